"""`Case`: one flow problem, checked, with its defaults filled in."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from hho_mpi.case import fields, files, schema
from hho_mpi.case.expressions import Expression
from hho_mpi.case.keys import entries, leaves
from hho_mpi.case.mistakes import Mistake, describe, under
from hho_mpi.case.moments import at_time, timed_values
from hho_mpi.case.reading import read_case
from hho_mpi.case.sections.initial import STEADY
from hho_mpi.case.settings import anchored, overridden
from hho_mpi.case.sweep import combinations, read_sweep
from hho_mpi.case.tables.measured import Measured
from hho_mpi.case.timed import Timed, TimedFunction, TimedNumber
from hho_mpi.case.toml_text import parse_toml
from hho_mpi.case.values import Auto
from hho_mpi.errors import CaseError
from hho_mpi.numerics.arrays import Array, Floats
from hho_mpi.runtime.text import printable

Overrides = Mapping[str, Any] | None


class Case:
    """A flow problem, from a built-in name, a TOML file or a dictionary. It cannot be changed: see `replace`.

    `overrides` maps dotted keys to values, as {"scheme.degree": 3}. A mistake raises `CaseError`.
    """

    name: str  # the file's stem, or the built-in name
    origin: str  # what messages call it
    mesh: schema.MeshSection
    parameters: dict[str, float | Expression]
    fluid: schema.FluidSection
    heat: schema.HeatSection | None
    species: dict[str, schema.SpeciesSection]
    region: dict[str, schema.RegionSection]
    scheme: schema.SchemeSection
    boundary: dict[str, schema.BoundarySection]
    time: schema.TimeSection | None
    initial: schema.InitialSection | None
    exact: schema.ExactSection | None
    solver: schema.SolverSection
    accuracy: schema.AccuracySection
    stability: schema.StabilitySection
    output: schema.OutputSection
    sweep: dict[str, tuple[Any, ...]]  # empty for one run; the sections are those of the first
    _written: dict[str, Any]  # with no defaults filled in, so that `replace` works them out afresh
    _names_used: frozenset[str]  # by its expressions

    def __init__(
        self, source: str | os.PathLike[str] | Mapping[str, Any] | Case = "kovasznay", overrides: Overrides = None
    ) -> None:
        if isinstance(source, Case):
            vars(self).update(name=source.name, origin=source.origin)
            written = source._written
        else:
            written = self._load(source)
        with self._reporting():
            data = overridden(written, overrides or {})
            added = [name for name in _parameter_names(data) if name not in _parameter_names(written)]
            with under("sweep"):
                sweep = read_sweep(data.get("sweep", {}))
            first = overridden(data, next(combinations(sweep))) if sweep else data
            vars(self).update(read_case(first, added), sweep=sweep, _written=data)

    def _load(self, source: object) -> dict[str, Any]:
        with self._reporting():
            if isinstance(source, Mapping):
                vars(self).update(name="case", origin="case")
                return anchored(source, os.curdir)
            if isinstance(source, str) and source.lower() in files.builtin_names():
                vars(self).update(name=source.lower(), origin=source.lower())
                return parse_toml(files.builtin_text(source))
            if isinstance(source, str | os.PathLike):
                path = os.fspath(source)
                vars(self).update(name=Path(path).stem, origin=path)
                path = os.path.expanduser(path)
                return anchored(files.read_case_file(path), os.path.dirname(path))
        raise CaseError(f"a case is a built-in name, a path or a dictionary, not {describe(source)}")

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], overrides: Overrides = None) -> Case:
        """From a TOML file, even one that has a built-in case's name."""
        return cls(Path(path), overrides)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], overrides: Overrides = None) -> Case:
        """From a dictionary with the keys of a case file."""
        return cls(dict(data), overrides)

    @classmethod
    def builtin(cls, name: str, overrides: Overrides = None) -> Case:
        """One of the cases that `hho-mpi case` lists."""
        files.builtin_text(name)  # refuses any other name, even that of a file
        return cls(name, overrides)

    def replace(self, overrides: Mapping[str, Any]) -> Case:
        """A new case with these dotted keys set. None removes a key or a table."""
        return type(self)(self, overrides)

    @property
    def needs_steady_flow(self) -> bool:
        """As its result, or as its start."""
        return self.time is None or (self.initial is not None and self.initial.velocity == STEADY)

    def at(self, time: float) -> Case:
        """The same case, with its data taken at this time and not at 0."""
        later = copy(self)
        vars(later).update({name: at_time(getattr(self, name), time) for name in schema.SECTIONS})
        return later

    def timed_values(self) -> list[tuple[str, Timed]]:
        """Those that change in time, with their keys."""
        return list(timed_values({name: getattr(self, name) for name in schema.SECTIONS}))

    def to_dict(self) -> dict[str, Any]:
        """The case as JSON can hold it, with defaults filled in. `Case` reads it back, unless it shows callables."""
        data = {"version": schema.FORMAT_VERSION, **_plain(self._sections())}
        data["mesh"]["source"] = files.portable_mesh(self.mesh.source)
        return data

    @property
    def heat_moves_fluid(self) -> bool:
        return self.heat is not None and bool(self.heat.expansion or self.fluid.thermal_law)

    def error(self, key: str, message: str) -> CaseError:
        """The error to raise for a mistake at this key."""
        return CaseError(printable(": ".join(filter(None, (self.origin, key, message)))))

    def field(self, key: str, value: Any) -> Callable[[Floats], Array]:
        """The value found at `key`, as a function from points (..., d) to values (...) or (..., d)."""
        return fields.Field(key, value, self.error, self.has_swirl)

    def check_dimension(self, dimension: int) -> None:
        """Refuse vectors, points and expressions that do not fit a mesh of this dimension."""
        if self.mesh.axisymmetric and dimension != 2:
            raise self.error("mesh.axisymmetric", "needs a 2D mesh of half a meridian plane, and this mesh is 3D")
        for key, value in self._spatial_values():
            with self._reporting(key):
                fields.check_dimension(value, dimension, self.mesh.axisymmetric and fields.is_vector_key(key))

    @cached_property
    def has_swirl(self) -> bool:
        """The flow is axisymmetric, and a region turns or some vector has a third component."""
        return self.mesh.axisymmetric and (
            any(region.rotation for region in self.region.values())
            or any(fields.is_vector_key(key) and fields.has_third_component(v) for key, v in self._spatial_values())
        )

    def _spatial_values(self) -> Iterator[tuple[str, Any]]:
        for title in schema.SECTIONS:
            yield from leaves(getattr(self, title), title)

    def _sections(self) -> dict[str, Any]:
        sections = {name: getattr(self, name) for name in ("parameters", *schema.SECTIONS)}
        return sections | {"species": self.species or None, "sweep": self.sweep or None}

    @contextmanager
    def _reporting(self, key: str = "") -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            raise self.error(key or mistake.key, mistake.message) from None

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("a case cannot be changed; make another with case.replace({key: value})")

    __delattr__ = __setattr__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self._sections() == other._sections()

    def __hash__(self) -> int:
        return hash((self.mesh, self.scheme))

    def __repr__(self) -> str:
        return f"<Case {self.name!r}: mesh {files.portable_mesh(self.mesh.source)!r}, degree {self.scheme.degree}>"


def _parameter_names(data: dict[str, Any]) -> Mapping[str, Any]:
    parameters = data.get("parameters")
    return parameters if isinstance(parameters, dict) else {}


def _plain(value: Any) -> Any:
    if isinstance(value, TimedNumber | TimedFunction):
        return _plain(value.source if isinstance(value, TimedNumber) else value.function)
    if isinstance(value, Expression):
        return value.text
    if isinstance(value, Auto):
        return "auto"
    if isinstance(value, Measured):
        return _plain(value.written())
    if callable(value):
        return f"<callable {getattr(value, '__name__', type(value).__name__)}>"
    if is_dataclass(value):
        return _plain(entries(value))
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items() if item is not None}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value
