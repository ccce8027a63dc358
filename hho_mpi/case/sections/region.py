"""`[region.NAME]`."""

from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.expressions import Scope
from hho_mpi.case.keys import Table, key
from hho_mpi.case.mistakes import Mistake


def _along_axes(read: values.Reader[float]) -> values.Reader[Any]:
    def read_all(value: Any, scope: Scope) -> float | tuple[float, ...]:
        return (values.list_of(read, "[1e-9, 1e-12]") if isinstance(value, list) else read)(value, scope)

    return read_all


@dataclass(frozen=True)
class RotationSection:
    rate: float = key(values.number, help="In rad/s, anticlockwise about the axis.", synonyms=("omega", "rpm", "speed"))
    axis: values.Point | None = key(values.point, None, help="Its direction. 2D has none.", shown="`[0, 0, 1]`")
    centre: values.Point | None = key(
        values.point, None, help="A point of the axis.", shown="the origin", synonyms=("center", "origin")
    )

    def __post_init__(self) -> None:
        if self.axis is not None and (len(self.axis) != 3 or not any(self.axis)):
            raise Mistake("must be a direction in 3D, such as [0, 0, 1]. In 2D, leave it out", "axis")


@dataclass(frozen=True)
class RegionSection:
    type: str | None = key(
        values.choice("fluid", "solid", synonyms={"liquid": "fluid", "gas": "fluid", "wall": "solid"}),
        None,
        help='`"fluid"`, or `"solid"`, which has no flow in it.',
        shown='`"fluid"`, unless the mesh calls it solid',
    )
    permeability: float | tuple[float, ...] | None = key(
        _along_axes(values.positive),
        None,
        help="K, an area, which adds the force `−(μ/K) u`. A list gives it along each axis.",
        synonyms=("darcy", "porosity", "porous"),
    )
    forchheimer: float | tuple[float, ...] | None = key(
        _along_axes(values.not_negative),
        None,
        help="F, an inverse length, which adds `−ρF u` times the speed. It may be a list too.",
    )
    rotation: RotationSection | None = key(
        Table(RotationSection),
        None,
        help="The region's flow is steady in a frame that turns, and its walls turn with it.",
        synonyms=("mrf", "omega", "rotating"),
    )
    conductivity: float | None = key(values.positive, None, help="Its own k.", shown="`heat.conductivity`")
    capacity: float | None = key(values.positive, None, help="Its own c.", shown="`heat.capacity`")
    source: values.Scalar | None = key(values.scalar, None, help="Its own source of heat.", shown="`heat.source`")
    density: float | None = key(values.positive, None, help="A solid's own ρ.", shown="`fluid.density`")
