"""The sections of a case. Each key is declared once, with its reader and its default."""

# ruff: noqa: RUF009
# `key` is `dataclasses.field` under another name.

from dataclasses import MISSING, dataclass, field, fields
from typing import Any, TypeVar

from hho_mpi.case import values
from hho_mpi.case.expressions import Scope
from hho_mpi.case.files import find_mesh
from hho_mpi.case.mistakes import Mistake, suggest, under
from hho_mpi.case.values import FrozenDict, Point, Reader, Scalar, Vector, choice

MAX_DEGREE = 12
VECTOR_KEYS = ("velocity", "force", "traction")

Section = TypeVar("Section")

_TYPE_SYNONYMS = {
    **dict.fromkeys(("inlet", "inflow", "dirichlet"), "velocity"),
    **dict.fromkeys(("noslip", "no-slip", "no_slip", "no slip"), "wall"),
    **dict.fromkeys(("outlet", "neumann", "pressure", "traction", "do-nothing", "open"), "outflow"),
    **dict.fromkeys(("symmetry", "free-slip"), "slip"),
    "cyclic": "periodic",
}
_KEY_SYNONYMS = {
    **dict.fromkeys(("nu", "mu", "re", "reynolds"), "viscosity"),
    **dict.fromkeys(("file", "path", "filename"), "source"),
    **dict.fromkeys(("order", "k"), "degree"),
    **dict.fromkeys(("tol", "rtol"), "tolerance"),
    **dict.fromkeys(("u", "value"), "velocity"),
    "p": "pressure",
    "bc": "boundary",
}


def key(read: Reader[Any], default: Any = MISSING) -> Any:
    return field(default=default, metadata={"read": read})


def _formats(value: Any, scope: Scope) -> tuple[str, ...]:
    read = values.list_of(choice("xdmf", "vtu", "png"), '["xdmf", "png"]')
    return tuple(dict.fromkeys(read([value] if isinstance(value, str) else value, scope)))


@dataclass(frozen=True)
class MeshSection:
    source: str = key(lambda value, scope: find_mesh(values.text(value, scope)))
    box: tuple[Point, Point] | None = key(values.box, None)
    grading: str = key(choice("uniform", "cosine"), "uniform")


@dataclass(frozen=True)
class FluidSection:
    viscosity: Scalar | FrozenDict[float] = key(values.viscosity)
    force: Vector | None = key(values.vector, None)


@dataclass(frozen=True)
class SchemeSection:
    degree: int = key(values.integer(0, MAX_DEGREE), 2)
    viscous: str = key(choice("gradient", "reconstruction", "symmetric"), "gradient")
    convection: str = key(choice("upwind", "hho", "hdg", "none", synonyms={"stokes": "none"}), "upwind")
    eta: float = key(values.number_that(lambda eta: eta >= 0, "zero or positive"), 0.0)


@dataclass(frozen=True)
class BoundarySection:
    # Where it is left out, the type follows from the other keys.
    type: str = key(choice("velocity", "wall", "outflow", "slip", "periodic", synonyms=_TYPE_SYNONYMS), "")
    velocity: Vector | None = key(values.vector, None)
    pressure: Scalar | None = key(values.scalar, None)
    traction: Vector | None = key(values.vector, None)
    partner: str | None = key(values.group_name, None)
    where: Scalar | None = key(values.condition, None)


@dataclass(frozen=True)
class ExactSection:
    velocity: Vector = key(values.vector)
    pressure: Scalar = key(values.scalar)


@dataclass(frozen=True)
class SolverSection:
    linear: str = key(choice("auto", "direct", "fieldsplit", synonyms={"lu": "direct", "mumps": "direct"}), "auto")
    tolerance: float = key(values.fraction, 1e-10)
    linear_tolerance: float | None = key(values.fraction, None)
    max_iterations: int = key(values.integer(0, 1_000_000), 200)


@dataclass(frozen=True)
class OutputSection:
    probes: tuple[Point, ...] = key(values.points("[[0.5, 0.5]]"), ())
    formats: tuple[str, ...] = key(_formats, ("xdmf",))


SECTIONS: dict[str, Any] = {
    "mesh": MeshSection,
    "fluid": FluidSection,
    "scheme": SchemeSection,
    "boundary": BoundarySection,
    "exact": ExactSection,
    "solver": SolverSection,
    "output": OutputSection,
}


def keys_of(section: Any) -> list[str]:
    return [declared.name for declared in fields(section)]


def check_keys(table: dict[str, Any], known: list[str]) -> None:
    for name in table:
        if name not in known:
            homes = [title for title, section in SECTIONS.items() if name in keys_of(section)]
            headers = " or ".join("[boundary.NAME]" if title == "boundary" else f"[{title}]" for title in homes)
            remedy = f"it belongs under {headers}" if homes else suggest(name, known, _KEY_SYNONYMS)
            with under(name):
                raise Mistake(f"unknown key; {remedy}")


def read_section(section: type[Section], value: Any, scope: Scope) -> Section:
    table = values.table(value)
    declarations: Any = section
    check_keys(table, keys_of(section))
    found = {}
    for declared in fields(declarations):
        with under(declared.name):
            if declared.name in table:
                found[declared.name] = declared.metadata["read"](table[declared.name], scope)
            elif declared.default is MISSING:
                raise Mistake("this key is required, and is missing")
    return section(**found)
