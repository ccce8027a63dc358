"""What one solution gives for each quantity, and how that changes from one degree to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hho_mpi.accuracy.bounds import Change, Path
from hho_mpi.accuracy.carried import Carried
from hho_mpi.case import Case
from hho_mpi.case.sections.accuracy import BOUNDARY_GOALS, DROPS, SHEARS, goal_path
from hho_mpi.mesh.bends import lattice
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.path import PathPoint
from hho_mpi.problem.problem import Problem
from hho_mpi.results.quantities import probes
from hho_mpi.results.quantities.forces import boundary_loads, face_loads, open_ends, pressure_drops
from hho_mpi.results.quantities.regions import region_reports
from hho_mpi.results.quantities.sections import cell_weights, section_reports
from hho_mpi.results.sampling import flow_of
from hho_mpi.runtime.parallel import collective_errors, reduced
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
    shear: Floats
    """By cell, the shear on its walls: its integral, its peak, and its size at some fixed places."""
    walls: dict[str, tuple[Ints, float]]
    """The cells and the area of each boundary that has a wall."""
    carried: Carried

    @property
    def drops(self) -> list[tuple[str, str]]:
        return [(path[1], path[2]) for path in self.values if path[0] == DROPS]


def names_in(path: Path) -> Path:
    """The boundaries, the section or the region that a quantity is read on."""
    return path[1 : 3 if path[0] == DROPS else 2]


def drop_named(goal: str, names: list[str]) -> tuple[str, str]:
    """The two boundaries of a goal. Their names may hold dots."""
    ends = ((name, goal.removeprefix(f"{DROPS}.{name}.")) for name in names)
    return next((pair for pair in ends if pair[1] in names), (goal_path(goal)[1], goal_path(goal)[2]))


def read(
    case: Case, problem: Problem, point: PathPoint, located: probes.Located, drops: list[tuple[str, str]] | None = None
) -> Reading:
    """Collective. The pressure drops are between these boundaries, or else the open ends and those of the goals."""
    comm, d, degree, measures = problem.comm, problem.dimension, problem.scheme.degree, problem.cells.measures
    state, velocity = point.state, np.empty((problem.mesh.n_cells, problem.mesh.vector_size, modes(degree + 1, d)))
    for batch in problem.batches:
        velocity[batch.cells] = problem.velocity(batch, state)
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
    with collective_errors(comm):
        by_face = face_loads(flow.surface, reference.centre if reference else None)
    boundaries, walls = boundary_loads(flow.surface, reference, by_face), {}
    holders, places = problem.boundary.cells, lattice(d, 2)[:, 1:]
    shear = np.zeros((problem.mesh.n_cells, 2 + len(places)))
    np.add.at(shear[:, 0], holders, by_face["shear"])
    np.maximum.at(shear[:, 1], holders, by_face["largest_shear"])
    for at in flow.surface.stresses(places):
        np.maximum.at(shear[:, 2:], holders[at.rows], np.linalg.norm(at.shear, axis=2))
    for name, loads in boundaries.items():
        area = loads["area"]
        force, length = pressure * area, area ** (1 / (problem.mesh.space_dimension - 1))
        sizes = {"flux": speed * area, "moment": force * length, "power": force * speed}
        sizes |= dict.fromkeys(("mean_pressure", "pressure_drop"), pressure)
        for kind in loads.keys() & BOUNDARY_GOALS:
            load = kind.removesuffix("_coefficients")
            values["boundaries", name, kind] = np.nan_to_num(np.array(loads[kind], dtype=np.float64))
            ratio = np.linalg.norm(loads[kind]) / (np.linalg.norm(loads[load]) or 1) if load != kind else 1
            scales["boundaries", name, kind] = float(ratio * sizes.get(load, force))
        if "wall_shear" in loads:
            rows = flow.surface.named[name]
            walls[name] = np.unique(holders[rows[flow.surface.is_wall[rows]]]), area
            for kind in SHEARS:
                path = "boundaries", name, "wall_shear", kind
                values[path], scales[path] = np.array(loads["wall_shear"][kind]), problem.density * speed * friction
    if drops is None:
        asked = [drop_named(goal, list(boundaries)) for goal in case.accuracy.goals if goal_path(goal)[0] == DROPS]
        drops = open_ends(boundaries, flow.noise[0]) + asked
    for start, ends in pressure_drops(boundaries, drops).items():
        for end, drop in ends.items():
            values[DROPS, start, end], scales[DROPS, start, end] = np.nan_to_num(drop), pressure
    for name, section in section_reports(flow, case.output.sections).items():
        for kind, size in ("area", 0), ("flux", speed * section["area"]), ("mean_pressure", pressure):
            values["sections", name, kind], scales["sections", name, kind] = np.nan_to_num(section[kind]), size
    for name, region in region_reports(problem, flow).items():
        power = problem.density * friction * speed**2 * region["volume"] / problem.width()
        for kind, size in ("mean_velocity", speed), ("dissipation", power):
            values["regions", name, kind], scales["regions", name, kind] = np.array(region[kind]), size
    carried = Carried.read(problem, flow, located)
    for place, value, size in carried.results:
        values[place], scales[place] = np.asarray(value), size
    weights = cell_weights(problem.part, case.output.sections)
    return Reading(degree, state, velocity, dict(sorted(values.items())), scales, weights, shear, walls, carried)


def change(lower: Reading, higher: Reading, problem: Problem, located: probes.Located) -> Change:
    """Collective. A lower degree is a prefix of the basis, so the fields are compared by their coefficients."""
    comm, measures = problem.comm, problem.cells.measures
    velocity = _squares(_less(higher.velocity, lower.velocity))
    pressure = problem.density**2 * _squares(_less(higher.state[PRESSURE].cells, lower.state[PRESSURE].cells))
    sizes = {path: np.abs(value - lower.values.get(path, 0)) for path, value in higher.values.items()}
    sizes[VELOCITY_NORM], pressure_size = np.sqrt(reduced(comm, np.array([measures @ velocity, measures @ pressure])))
    for (name, kind), weights in higher.section_weights.items():  # few cells count, and may cancel by chance
        scatter = np.sqrt(comm.allreduce(float(weights**2 @ (velocity if kind == "flux" else pressure))))
        sizes["sections", name, kind] = np.maximum(sizes["sections", name, kind], scatter / 2)

    around = np.zeros((len(located.points), 2))
    np.maximum.at(around, located.indices, np.c_[velocity, pressure][located.cells])
    around = np.sqrt(reduced(comm, around, MPI.MAX))
    nearby: dict[Path, Floats] = {PROBED_VELOCITY: around[:, :1], PROBED_PRESSURE: around[:, 1]}
    shear = np.abs(higher.shear - lower.shear)
    integrals, peaks = shear[:, 0], shear[:, 1:].max(axis=1)
    for name, (cells, area) in higher.walls.items():
        mean, peak = (("boundaries", name, "wall_shear", kind) for kind in SHEARS)
        rivals = cells[higher.shear[cells, 1] + 2 * peaks[cells] >= 0.9 * higher.values[peak]]
        nearby[mean] = np.array(comm.allreduce(float(integrals[cells].sum())) / area / 2)
        nearby[peak] = np.array(comm.allreduce(float(peaks[rivals].max(initial=0)), MPI.MAX))
    of_scalars, at_points = higher.carried.changes_from(lower.carried, problem, located)
    sizes |= {path: np.array(size) for path, size in of_scalars.items() if ".".join(path) in higher.carried.modes}
    return Change(higher.degree, sizes, nearby | at_points, float(pressure_size), of_scalars)


def _less(higher: Floats, lower: Floats) -> Floats:
    difference = higher.copy()
    difference[..., : lower.shape[-1]] -= lower
    return difference


def _squares(coefficients: Floats) -> Floats:
    """The mean square on each cell."""
    return np.sum(coefficients**2, axis=tuple(range(1, coefficients.ndim)))
