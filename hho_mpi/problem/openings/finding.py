"""A case's outflows, laid onto one rank's faces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.case import Case
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Bools, Ints, sum_by
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.openings.terms import Openings
from hho_mpi.runtime.parallel import Comm, reduced
from hho_mpi.scheme.interpolation import face_samples


def find_openings(case: Case, part: MeshPart, assigned: dict[str, Ints], boundary: Boundary) -> Openings:
    """Collective."""
    conditions = {name: condition for name, condition in case.boundary.items() if condition.type == "outflow"}
    faces = np.concatenate([np.zeros(0, int), *(assigned[name] for name in conditions)])
    labels = np.repeat(np.arange(len(conditions)), np.array([len(assigned[name]) for name in conditions], int))
    rows, samples = boundary.rows(faces), face_samples(part.mesh, faces, case.scheme.degree)
    samples = replace(samples, normals=samples.normals * boundary.signs[rows, None, None])

    given = list(conditions.values())
    is_total = np.array([each.total_pressure is not None for each in given], bool)
    is_chosen = np.array([each.backflow is not None for each in given], bool)
    modes = [each.backflow or ("stable" if each.traction is None else "natural") for each in given]
    is_stable = np.array([mode != "natural" and case.scheme.convection != "none" for mode in modes], bool)
    may_be_inlet = _may_be_inlets(part.comm, boundary, rows, labels, len(given))
    return Openings(
        comm=part.comm,
        faces=faces,
        labels=labels,
        samples=samples,
        names=tuple(conditions),
        areas=np.maximum(reduced(part.comm, sum_by(labels, samples.measures, len(given))), 1e-300),
        resistance=np.array([each.resistance or 0.0 for each in given]) / case.fluid.density,
        has_traction=np.array([each.traction is not None for each in given], bool),
        is_total=is_total,
        is_stable=is_stable,
        may_be_inlet=may_be_inlet,
        keeps_mean=is_stable & np.array([mode == "mean" for mode in modes], bool),
        may_fade=may_be_inlet & is_stable & ~is_total & ~is_chosen,
    )


def _may_be_inlets(comm: Comm, boundary: Boundary, rows: Ints, labels: Ints, count: int) -> Bools:
    """Those at a higher pressure than another; and all, if the given velocities bring no fluid in."""
    pushes = -np.sum(boundary.traction * boundary.normal_modes, axis=(1, 2))
    push, area = reduced(comm, sum_by(labels, np.c_[pushes, boundary.measures][rows], count)).T
    fluxes = boundary.fluxes(boundary.velocity)
    motion = boundary.measures * np.linalg.norm(boundary.velocity[:, :, 0], axis=1)
    net, motion, crossed = reduced(comm, np.c_[fluxes, motion, boundary.measures * (motion > 0)].sum(axis=0))
    if net >= -1e-6 * motion:
        return np.ones(count, bool)
    pressure = push / np.where(area > 0, area, 1)
    return pressure > pressure[area > 0].min(initial=np.inf) + 1e-3 * (motion / crossed) ** 2
