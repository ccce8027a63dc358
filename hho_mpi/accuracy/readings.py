"""What one solution gives for each quantity, and how that changes from one degree to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.accuracy.bounds import Change, Path
from hho_mpi.case import Case
from hho_mpi.case.sections.accuracy import BOUNDARY_GOALS
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.results.quantities import probes
from hho_mpi.results.quantities.forces import boundary_loads
from hho_mpi.results.quantities.regions import region_reports
from hho_mpi.results.quantities.sections import cell_weights, section_reports
from hho_mpi.results.sampling import flow_of
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.basis import modes
from hho_mpi.scheme.fields import PRESSURE, VELOCITY, State

VELOCITY_NORM, PROBED_VELOCITY, PROBED_PRESSURE = ("velocity",), ("probes", "velocity"), ("probes", "pressure")


@dataclass(frozen=True)
class Reading:
    """It holds none of the problem's operators."""

    degree: int
    state: State
    velocity: Floats
    """The reconstruction: (cells, d, modes of one degree more)."""
    values: dict[Path, Floats]
    """By their places in the summary, and alike on all ranks. That of the velocity is its L² norm."""
    scales: dict[Path, float]
    """The size that the flow would give each, if nothing cancelled."""
    section_weights: dict[tuple[str, str], Floats]


def read(case: Case, problem: Problem, point: PathPoint, located: probes.Located) -> Reading:
    """Collective."""
    comm, d, degree, measures = problem.comm, problem.dimension, problem.scheme.degree, problem.cells.measures
    state, velocity = point.state, np.empty((problem.mesh.n_cells, d, modes(degree + 1, d)))
    for batch in problem.batches:
        velocity[batch.cells] = batch.reconstruct(state.on(batch)[VELOCITY])
    flow = flow_of(case, problem, state, point.parameters)
    assert flow.surface is not None
    volume, squared_speed, squared_pressure = reduced(
        comm, np.array([measures.sum(), measures @ _squares(velocity), measures @ _squares(state[PRESSURE].cells)])
    )
    speed = max(problem.top_speed(state[VELOCITY].faces), flow.noise[0])
    friction = comm.allreduce(float(problem.viscosity.max(initial=0)), MPI.MAX) / problem.width()
    pressure = problem.density * (np.sqrt(squared_pressure / volume) + speed * friction)

    values: dict[Path, Floats] = {VELOCITY_NORM: np.array(np.sqrt(squared_speed))}
    values[PROBED_VELOCITY], values[PROBED_PRESSURE] = probes.evaluate(flow, located)
    scales: dict[Path, float] = {
        VELOCITY_NORM: speed * np.sqrt(volume),
        PROBED_VELOCITY: speed,
        PROBED_PRESSURE: pressure,
    }
    reference = case.output.reference
    for name, loads in boundary_loads(flow.surface, reference).items():
        area = loads["area"]
        force, length = pressure * area, area ** (1 / (d - 1))
        sizes = {"flux": speed * area, "mean_pressure": pressure, "moment": force * length, "power": force * speed}
        for kind in loads.keys() & BOUNDARY_GOALS:
            load = kind.removesuffix("_coefficients")
            values["boundaries", name, kind] = np.nan_to_num(np.array(loads[kind], dtype=np.float64))
            ratio = np.linalg.norm(loads[kind]) / (np.linalg.norm(loads[load]) or 1) if load != kind else 1
            scales["boundaries", name, kind] = float(ratio * sizes.get(load, force))
    for name, section in section_reports(flow, case.output.sections).items():
        for kind, size in ("area", 0), ("flux", speed * section["area"]), ("mean_pressure", pressure):
            values["sections", name, kind], scales["sections", name, kind] = np.nan_to_num(section[kind]), size
    for name, region in region_reports(problem, flow).items():
        power = problem.density * friction * speed**2 * region["volume"] / problem.width()
        for kind, size in ("mean_velocity", speed), ("dissipation", power):
            values["regions", name, kind], scales["regions", name, kind] = np.array(region[kind]), size
    weights = cell_weights(problem.part, case.output.sections)
    return Reading(degree, state, velocity, dict(sorted(values.items())), scales, weights)


def change(lower: Reading, higher: Reading, problem: Problem, located: probes.Located) -> Change:
    """Collective. A lower degree is a prefix of the basis, so the fields are compared by their coefficients."""
    comm, measures = problem.comm, problem.cells.measures
    velocity = _squares(_less(higher.velocity, lower.velocity))
    pressure = problem.density**2 * _squares(_less(higher.state[PRESSURE].cells, lower.state[PRESSURE].cells))
    sizes = {path: np.abs(value - lower.values[path]) for path, value in higher.values.items()}
    sizes[VELOCITY_NORM], pressure_size = np.sqrt(reduced(comm, np.array([measures @ velocity, measures @ pressure])))
    for (name, kind), weights in higher.section_weights.items():  # few cells count, and may cancel by chance
        scatter = np.sqrt(comm.allreduce(float(weights**2 @ (velocity if kind == "flux" else pressure))))
        sizes["sections", name, kind] = np.maximum(sizes["sections", name, kind], scatter / 2)

    around = np.zeros((len(located.points), 2))
    np.maximum.at(around, located.indices, np.c_[velocity, pressure][located.cells])
    around = np.sqrt(reduced(comm, around, MPI.MAX))
    return Change(
        higher.degree, sizes, {PROBED_VELOCITY: around[:, :1], PROBED_PRESSURE: around[:, 1]}, float(pressure_size)
    )


def _less(higher: Floats, lower: Floats) -> Floats:
    difference = higher.copy()
    difference[..., : lower.shape[-1]] -= lower
    return difference


def _squares(coefficients: Floats) -> Floats:
    """The mean square on each cell."""
    return np.sum(coefficients**2, axis=tuple(range(1, coefficients.ndim)))
