"""The pressure that moves no fluid: the outflows' common level, and the hydrostatic pressure of a uniform force.

    P(x) = level + gravity·(x − origin), in each component

It may be 10¹³ times the pressure that drives the flow, which rounding would then swamp. So the solver never sees it:
a `State` holds p − P, and the data are those of that difference.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.case.sections.boundary import BoundarySection
from hho_mpi.case.timed import is_uniform_in_space
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.components import Components
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.interpolation import cell_samples, face_samples

ROUNDING = 16 * float(np.finfo(float).eps)
"""A difference this small, of what was subtracted, says nothing: it is zero."""


@dataclass(frozen=True)
class RestPressure:
    labels: Ints
    """The component of each local cell."""
    level: Floats
    """By component, as `gravity` and `origin` are."""
    gravity: Floats
    origin: Floats
    hydrostatic_modes: Floats
    """Of P − level, to degree 1: (cells, 1 + d)."""

    def __call__(self, cells: Ints, points: Floats) -> Floats:
        """P (n, q) at points (n, q, d) of these local cells."""
        components = self.labels[cells]
        heights = np.einsum("nqd,nd->nq", points - self.origin[components, None], self.gravity[components])
        return self.level[components, None] + heights

    def __bool__(self) -> bool:
        return bool(self.level.any() or self.gravity.any())

    def projected(self, cell_modes: int) -> Floats:
        """π_T P: (cells, cell modes)."""
        modes = np.zeros((len(self.labels), cell_modes))
        modes[:, : self.hydrostatic_modes.shape[1]] = self.hydrostatic_modes[:, :cell_modes]
        modes[:, 0] += self.level[self.labels]
        return modes


def take_out_rest_pressure(
    components: Components,
    batches: list[Batch],
    centroids: Floats,
    periods: Floats,
    force: Floats,
    boundary: Boundary,
    case: Case,
    assigned: dict[str, Ints],
) -> RestPressure:
    """Collective. Takes P's share out of the force's modes and the boundary's tractions, in place.

    `periods` are the translations (components, pairs, d) along which P cannot vary, so that a force drives a flow.
    """
    origin = components.sums(components.cell_measures[:, None] * centroids) / components.measures[:, None]
    gravity, modes = _take_out_gravity(components, periods, force), np.zeros((len(centroids), 1 + origin.shape[1]))
    rest = RestPressure(components.labels, np.zeros(components.count), gravity, origin, modes)
    for batch, samples in cell_samples(batches, 1) if gravity.any() else ():
        modes[batch.cells] = samples.project(rest(batch.cells, samples.points)[..., None])[:, 0]
    return replace(rest, level=_take_out_level(rest, components, boundary, case, assigned))


def _take_out_gravity(components: Components, periods: Floats, force: Floats) -> Floats:
    variation = force.copy()
    uniform = _middle(components, variation[:, :, 0], slice(None))
    variation[:, :, 0] -= uniform[components.labels]
    spread = np.sqrt(
        components.sums(components.cell_measures * np.sum(variation**2, axis=(1, 2))) / components.measures
    )
    uniform[np.linalg.norm(uniform, axis=1) <= 2 * spread] = 0  # such a force has no uniform part to speak of
    noise = ROUNDING * np.linalg.norm(uniform, axis=1, keepdims=True)

    inverse = np.linalg.pinv(periods, 1e-9)
    driving = (inverse @ periods @ uniform[..., None])[..., 0]
    blur = 1 + _reach(components) * np.linalg.norm(inverse, axis=(1, 2))[:, None]  # of a period's direction
    driving *= np.linalg.norm(driving, axis=1, keepdims=True) > blur * noise
    gravity = uniform - driving
    gravity *= np.abs(gravity) > noise

    force[:, :, 0] -= gravity[components.labels]
    force[np.abs(force) <= noise[components.labels, None]] = 0
    return gravity


def _take_out_level(
    hydrostatic: RestPressure, components: Components, boundary: Boundary, case: Case, assigned: dict[str, Ints]
) -> Floats:
    traction, has_traction = boundary.traction / boundary.measures[:, None, None], np.zeros(len(boundary.faces), bool)
    for name, condition in case.boundary.items():
        rows = boundary.rows(assigned[name])
        has_traction[rows] = condition.traction is not None
        if condition.type == "outflow" and hydrostatic:
            samples, cells = (
                face_samples(components.part.mesh, assigned[name], case.scheme.degree),
                boundary.cells[rows],
            )
            heights = hydrostatic(cells, samples.points)
            if _varies_with_depth(condition):  # then p − P is alike all over it, and P counts at its centroid
                sums = np.c_[np.sum(heights * samples.mean_weights, axis=1), np.ones(len(rows))]
                total, area = components.sums(samples.measures[:, None] * sums, cells)[components.labels[cells]].T
                heights[:] = (total / area)[:, None]
            traction[rows] += boundary.signs[rows, None, None] * samples.project(heights[..., None] * samples.normals)
    rows = np.flatnonzero(boundary.is_open)
    cells, measures = boundary.cells[rows], boundary.measures[rows, None, None]
    traction, normals = traction[rows], boundary.normal_modes[rows]

    def pressure_in(traction: Floats) -> Floats:
        return -np.sum(traction * normals, axis=(1, 2)) / np.sum(normals**2, axis=(1, 2))

    level = _middle(components, pressure_in(traction)[:, None], cells)[:, 0]
    labels, reach = components.labels[cells], _reach(components)
    traction += level[labels, None, None] * normals

    weight, size = np.linalg.norm(hydrostatic.gravity, axis=1), np.ptp(components.part.bounding_box, axis=0).max()
    noise, pushed = (ROUNDING * (np.abs(level) + weight * length)[labels, None, None] for length in (reach, size))
    # A normal is only as exact as its face is wide beside its coordinates, which leaves a given traction askew.
    along_normal = -pressure_in(traction)[:, None, None] * normals
    is_askew = np.abs(traction - along_normal) <= noise + pushed * reach / measures ** (1 / (normals.shape[1] - 1)) / 4
    traction = np.where((is_askew.all(axis=(1, 2)) & has_traction[rows])[:, None, None], along_normal, traction)
    boundary.traction[rows] = measures * traction * (np.linalg.norm(traction, axis=1, keepdims=True) > noise)
    return level


def _varies_with_depth(condition: BoundarySection) -> bool:
    """A pressure that is given as a field says for itself how it varies."""
    is_number = all(
        isinstance(value, float | None) or is_uniform_in_space(value)
        for value in (condition.pressure, condition.total_pressure)
    )
    return is_number and condition.traction is None if condition.hydrostatic is None else condition.hydrostatic


def _middle(components: Components, values: Floats, cells: Ints | slice) -> Floats:
    """By component, halfway between the least and the most: exact for a constant, and alike on any number of ranks."""
    extremes = np.full((components.count, 2, values.shape[1]), -np.inf)
    np.maximum.at(extremes, components.labels[cells], np.stack([values, -values], axis=1))
    most, minus_least = np.nan_to_num(reduced(components.part.comm, extremes, MPI.MAX), neginf=0).swapaxes(0, 1)
    return (most - minus_least) / 2


def _reach(components: Components) -> float:
    return float(np.abs(components.part.bounding_box).max())
