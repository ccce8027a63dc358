"""`[output]`."""

import re
from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.expressions import Scope
from hho_mpi.case.keys import NamedTables, Table, key
from hho_mpi.case.mistakes import Mistake, under
from hho_mpi.case.values import FrozenDict


def _formats(value: Any, scope: Scope) -> tuple[str, ...]:
    read = values.list_of(values.choice("xdmf", "vtu", "png", "surface"), '["xdmf", "png"]')
    return tuple(dict.fromkeys(read([value] if isinstance(value, str) else value, scope)))


def _direction(value: Any, scope: Scope) -> values.Point:
    if not any(direction := values.point(value, scope)):
        raise Mistake("is zero, and so has no direction; write it as [0, 0, 1]")
    return direction


@dataclass(frozen=True)
class Reference:
    speed: float | None = key(
        values.positive, None, help="U, in the coefficients 2F / ρU²A and 2M / ρU²AL.", synonyms=("velocity", "u")
    )
    area: float | None = key(values.positive, None, help="A.", shown="in 2D, `length`")
    length: float | None = key(values.positive, None, help="L.", shown="in 2D, `area`", synonyms=("chord", "diameter"))
    centre: values.Point | None = key(
        values.point, None, help="The point that moments are about.", shown="the origin", synonyms=("center", "origin")
    )


@dataclass(frozen=True)
class Line:
    from_: values.Point = key(values.point, help="Its first point.", synonyms=("start",))
    to: values.Point = key(values.point, help="Its last point.", synonyms=("end",))
    points: int = key(values.integer(2, 1_000_000), 200, help="How many, evenly spaced.", synonyms=("n", "samples"))


@dataclass(frozen=True)
class Lines(NamedTables[Line]):
    def __call__(self, value: Any, scope: Scope) -> FrozenDict[Line]:
        if "from" in values.table(value) and not isinstance(value["from"], dict):
            raise Mistake("give each line a name, as lines = { wake = { from = [0, 0], to = [1, 0] } }")
        lines = super().__call__(value, scope)
        for name, line in lines.items():
            with under(name):
                if not re.fullmatch(r"[\w .,=+()-]+", name) or len(name.encode()) > 150:
                    raise Mistake(
                        "its file takes this name, so keep it short, and to letters, digits and . , = + - _ ( )"
                    )
                if line.from_ == line.to:
                    raise Mistake("it starts and ends at one point; for that, use output.probes")
        return lines


@dataclass(frozen=True)
class Slice:
    point: values.Point = key(values.point, help="A point of the plane.", synonyms=("origin",))
    normal: values.Point = key(_direction, help="Its normal, of any length.")


@dataclass(frozen=True)
class Section(Slice):
    radius: float | None = key(values.positive, None, help="Only this far from the point.", shown="no limit")


@dataclass(frozen=True)
class Sections(NamedTables[Section]):
    def __call__(self, value: Any, scope: Scope) -> FrozenDict[Section]:
        if "point" in values.table(value) and not isinstance(value["point"], dict):
            raise Mistake("give each section a name, as sections = { throat = { point = [0, 0], normal = [1, 0] } }")
        return super().__call__(value, scope)


@dataclass(frozen=True)
class OutputSection:
    probes: tuple[values.Point, ...] = key(
        values.points("[[0.5, 0.5]]"),
        (),
        help="Points at which to report the velocity and the pressure.",
    )
    formats: tuple[str, ...] = key(
        _formats,
        ("xdmf",),
        help='Any of `"xdmf"`, `"vtu"`, `"png"` and `"surface"`; `[]` for none.',
    )
    reference: Reference | None = key(
        Table(Reference),
        None,
        help="The scales of the [force and moment coefficients](results.md#boundaries).",
    )
    lines: FrozenDict[Line] = key(
        Lines(Line),
        FrozenDict(),
        help="[Lines](results.md#probes-and-lines) by name, each of which gives `line-NAME.csv`.",
        synonyms=("line",),
    )
    sections: FrozenDict[Section] = key(
        Sections(Section),
        FrozenDict(),
        help="[Planes](regions.md#sections) by name, each with its area, flux and mean pressure.",
        synonyms=("section", "cuts", "planes"),
    )
    window: tuple[values.Point, ...] | None = key(
        values.box,
        None,
        help="The lowest and the highest corner of what the [picture](results.md#the-picture) shows.",
        shown="the domain, or a small body",
        synonyms=("zoom", "view"),
    )
    slice: Slice | None = key(
        Table(Slice),
        None,
        help="The plane of the picture, in 3D.",
        shown="that of the flow",
        synonyms=("plane",),
    )
    show_mesh: bool = key(values.flag, False, help="Draw the mesh in the picture, over the pressure.")
