"""The unknown fields, and their modes: on a rank's mesh as a `State`, and on a batch of cells as a `Local`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.batch import Batch

VELOCITY, PRESSURE, TEMPERATURE = "velocity", "pressure", "temperature"
SPECIES = "species."
"""With its name, that of a species' field."""


@dataclass(frozen=True)
class Field:
    name: str
    components: int | None = None
    """None for a scalar."""
    is_hybrid: bool = True
    """It has modes on the faces too. Otherwise it is a pressure, whose mean in each cell is not condensed."""
    offset: float = 0.0
    unit: float = 1.0
    """The user's value is offset + unit × the unknown."""

    def measured(self, values: Floats) -> Floats:
        """The unknown's modes, from those of the user's values."""
        return (values - self.offset * (np.arange(values.shape[-1]) == 0)) / self.unit

    def for_user(self, unknown: Floats) -> Floats:
        return self.unit * unknown + self.offset * (np.arange(unknown.shape[-1]) == 0)


@dataclass(frozen=True)
class Layout:
    """The fields' components in one sequence, the hybrid ones first. All have one degree."""

    fields: tuple[Field, ...]
    dimension: int
    degree: int

    @classmethod
    def of_flow(cls, dimension: int, degree: int, has_swirl: bool = False) -> Layout:
        return cls((Field(VELOCITY, dimension + has_swirl), Field(PRESSURE, is_hybrid=False)), dimension, degree)

    def with_scalars(self, scalars: Iterable[Field]) -> Layout:
        return replace(self, fields=(*self.fields[:-1], *scalars, self.fields[-1]))

    @property
    def scalars(self) -> list[Field]:
        """The temperature and the species."""
        return [each for each in self.fields if each.name not in (VELOCITY, PRESSURE)]

    @property
    def has_flow(self) -> bool:
        return PRESSURE in self.components

    @cached_property
    def components(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(each.components or 1 for each in self.fields)]).tolist()
        return {each.name: slice(*ends[i : i + 2]) for i, each in enumerate(self.fields)}

    @cached_property
    def cell_shape(self) -> tuple[int, int]:
        return sum(each.components or 1 for each in self.fields), modes(self.degree, self.dimension)

    @cached_property
    def face_shape(self) -> tuple[int, int]:
        hybrid = sum(each.components or 1 for each in self.fields if each.is_hybrid)
        return hybrid, modes(self.degree, self.dimension - 1)

    @property
    def block(self) -> int:
        """The unknowns of one face."""
        return self.face_shape[0] * self.face_shape[1]

    def in_block(self, name: str) -> slice:
        components, m = self.components[name], self.face_shape[1]
        return slice(components.start * m, components.stop * m)


class Modes(NamedTuple):
    """Views of one field: (cells or faces, components, modes). A scalar has no axis of components."""

    cells: Floats
    faces: Floats


@dataclass(frozen=True)
class State:
    """Its pressure is kinematic, and less the problem's `rest_pressure`."""

    layout: Layout
    cells: Floats
    faces: Floats

    @classmethod
    def zero(cls, layout: Layout, mesh: Mesh) -> State:
        return cls(layout, np.zeros((mesh.n_cells, *layout.cell_shape)), np.zeros((mesh.n_faces, *layout.face_shape)))

    def __getitem__(self, name: str) -> Modes:
        span, own = self.layout.components[name], next(each for each in self.layout.fields if each.name == name)
        index = span if own.components else span.start
        return Modes(self.cells[:, index], self.faces[:, index if own.is_hybrid else span])

    def moved(self, direction: State | None, distance: float) -> State:
        if direction is None:
            return self
        return State(self.layout, self.cells + distance * direction.cells, self.faces + distance * direction.faces)

    def at_degree(self, degree: int) -> State:
        """The L² projection, as a lower degree is a prefix of the basis."""
        layout = replace(self.layout, degree=degree)
        return State(layout, resized(self.cells, layout.cell_shape[1]), resized(self.faces, layout.face_shape[1]))

    def with_fields_of(self, other: State) -> State:
        """A copy, with the other's values of the fields that both have."""
        result = State(self.layout, self.cells.copy(), self.faces.copy())
        for name in self.layout.components.keys() & other.layout.components.keys():
            for own, values in zip(result[name], other[name]):
                own[:] = values
        return result

    def on(self, batch: Batch) -> Local:
        local = Local.zero(self.layout, batch)
        compiled.gather(self.cells, self.faces, batch.cells, batch.faces, local.values)
        return local

    def add(self, local: Local) -> None:
        """In place, which is how a residual is summed."""
        compiled.scatter(self.cells, self.faces, local.batch.cells, local.batch.faces, local.values)


@dataclass(frozen=True)
class Local:
    """A row for each cell. Each component has the cell's modes, and then those of each face if it is hybrid."""

    layout: Layout
    batch: Batch
    values: Floats
    memo: dict[Any, Any] = field(default_factory=dict)
    """What terms have worked out from these values."""

    @classmethod
    def zero(cls, layout: Layout, batch: Batch) -> Local:
        size = layout.cell_shape[0] * layout.cell_shape[1] + batch.element.n_faces * layout.block
        return cls(layout, batch, np.zeros((len(batch.cells), size)))

    def span(self, name: str) -> tuple[int, int]:
        """Where the field starts in a row, and the length of each of its components."""
        first, element = self.layout.components[name].start, self.batch.element
        return first * element.size, element.size if first < self.layout.face_shape[0] else element.cell_modes

    def __getitem__(self, name: str) -> Floats:
        """A view: (cells, components, local modes)."""
        (first, size), components = self.span(name), self.layout.components[name]
        count = components.stop - components.start
        return self.values[:, first : first + count * size].reshape(-1, count, size)

    def tested(self, name: str | None = None, values: Floats | None = None) -> Local:
        """A residual on this batch: zero, but for the leading modes of one field."""
        result = Local.zero(self.layout, self.batch)
        if name is not None and values is not None:
            result[name][..., : values.shape[-1]] = values
        return result

    def moved(self, direction: Local, distance: float) -> Local:
        return Local(self.layout, self.batch, self.values + distance * direction.values)


def resized(coefficients: Floats, count: int) -> Floats:
    result = np.zeros((*coefficients.shape[:-1], count))
    result[..., : coefficients.shape[-1]] = coefficients[..., :count]
    return result
