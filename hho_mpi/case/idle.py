"""Keys that are given, and have no effect with the rest of the case as it is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import TYPE_CHECKING, Any

from hho_mpi.case.files import is_generator
from hho_mpi.case.keys import entries, keys_of
from hho_mpi.case.mistakes import key_text

if TYPE_CHECKING:
    from hho_mpi.case.case import Case

# The keys of a section, when they are idle, and the end of the sentence that says so.
_RULES: tuple[tuple[str, str, Callable[[Case], bool], str], ...] = (
    ("mesh", "scale", lambda case: case.mesh.box is not None, "under mesh.box, which sets the size"),
    ("mesh", "curved split_boundaries", lambda case: is_generator(case.mesh.source), "on a generated mesh"),
    ("mesh", "split_angle", lambda case: not case.mesh.split_boundaries, "without mesh.split_boundaries = true"),
    (
        "scheme",
        "eta",
        lambda case: case.scheme.convection != "hdg" and (case.scheme.convection, case.scheme.eta) != ("upwind", 1),
        'without scheme.convection = "hdg"',
    ),
    ("scheme", "damping", lambda case: case.scheme.convection == "none", "in Stokes flow"),
    ("boundary", "hydrostatic", lambda case: case.fluid.force is None, "without fluid.force"),
    ("boundary", "backflow", lambda case: case.scheme.convection == "none", "in Stokes flow"),
    (
        "accuracy",
        "goals max_unknowns max_degree",
        lambda case: case.accuracy.tolerance is None,
        "without accuracy.tolerance",
    ),
    ("stability", "modes critical follow", lambda case: not case.stability.check, "with stability.check = false"),
    (
        "output",
        "window slice show_mesh",
        lambda case: "png" not in case.output.formats,
        'without "png" in output.formats',
    ),
)


def idle_keys(case: Case) -> Iterator[str]:
    """A sentence for each. A key at its default gets none, as a stored case spells all of those out."""
    for name in case.parameters:
        if name not in case._names_used:
            yield f"parameters.{name} has no effect, as no expression uses it"
    for title, names, is_idle, reason in _RULES:
        for path, table in _tables(title, getattr(case, title)):
            for name in names.split():
                if (value := entries(table)[name]) != keys_of(table)[name].default and is_idle(case):
                    shown = f" = {value:g}" if isinstance(value, float) else ""
                    yield f"{path}.{name}{shown} has no effect {reason}"


def _tables(title: str, section: Any) -> list[tuple[str, Any]]:
    if is_dataclass(section):
        return [(title, section)]
    return [(f"{title}.{key_text(name)}", table) for name, table in (section or {}).items()]
