"""A problem at any time: the data that change are projected again, and all else is shared."""

from __future__ import annotations

import re
from copy import copy
from dataclasses import replace

import numpy as np

from hho_mpi.case.moments import SCALAR_DATA
from hho_mpi.case.sections.initial import InitialSection
from hho_mpi.case.settings import dotted
from hho_mpi.case.timed import Timed
from hho_mpi.errors import CaseError
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.boundary import Boundary, project_boundary
from hho_mpi.problem.inlets.rates import develop_profiles, spread_flow_rates
from hho_mpi.problem.problem import Problem
from hho_mpi.problem.scalars import inflows_of, renewed_scalars
from hho_mpi.problem.schedule import Schedule
from hho_mpi.problem.solvability import balance_fluxes
from hho_mpi.runtime.parallel import collective_errors
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.fields import SPECIES, TEMPERATURE, VELOCITY, State
from hho_mpi.scheme.interpolation import cell_samples


class ProblemInTime:
    """Collective. What is decided from the data, such as a rheology's typical rate, stays as it is in `typical`."""

    def __init__(self, typical: Problem, schedule: Schedule) -> None:
        self.typical, self.schedule, case = typical, schedule, typical.case

        def changes(*entries: str) -> list[str]:
            given = {name: [getattr(table, entry) for entry in entries] for name, table in case.boundary.items()}
            return [name for name, values in given.items() if any(map(_is_timed, values))]

        self._moving = changes("velocity", "speed")
        self._pushes = bool(changes("pressure", "total_pressure", "traction")) or _is_timed(case.fluid.force)
        self._profiles = self._unit_profiles([name for name in changes("flow_rate") if not case.boundary[name].partner])
        self._top_speed = typical.top_speed(typical.boundary.velocity)
        self._last: tuple[float, Problem] = np.nan, typical
        self._has_timed_scalars = any(re.search(SCALAR_DATA, key) for key in schedule.peaks)
        if typical.scalars and (self._moving or self._profiles):
            self._require_values_on_inflows()

    def at(self, time: float) -> Problem:
        if time != self._last[0]:
            try:
                self._last = time, self._projected(time)
            except CaseError as error:
                raise CaseError(f"{error} (at t = {time:.6g})") from None
        return self._last[1]

    def initial_state(self, steady: State | None) -> State:
        """In the cells, as the case gives it. The faces and the pressure follow from the equations."""
        problem = self.at(0)
        case, state = problem.case, steady or problem.at_rest()
        initial, fields = case.initial or InitialSection(), {each.name: each for each in problem.layout.fields}
        given = {VELOCITY: initial.velocity} | {SPECIES + name: it for name, it in (initial.species or {}).items()}
        if case.heat is not None:
            given[TEMPERATURE] = (
                case.heat.reference if initial.temperature is None and not steady else initial.temperature
            )
        with collective_errors(problem.comm):
            for name, value in given.items():
                if value is not None and not isinstance(value, str):
                    for batch, samples in cell_samples(problem.batches, problem.scheme.degree):
                        values = case.field(f"initial.{name}", value)(samples.points)
                        modes = fields[name].measured(samples.project(values.reshape(*values.shape[:2], -1)))
                        modes[problem.solids.cells[batch.cells]] *= name == TEMPERATURE
                        state.cells[batch.cells, problem.layout.components[name]] = modes
        return state

    def _projected(self, time: float) -> Problem:
        typical, now = self.typical, copy(self.typical)
        now.case = case = typical.case.at(time)
        if not self.schedule.peaks:
            return now
        if self._has_timed_scalars:  # while the boundary is the typical one, so that the same faces count as inflows
            now.scalars = renewed_scalars(now)
        now.boundary = boundary = replace(
            typical.boundary, velocity=typical.boundary.velocity.copy(), traction=typical.boundary.traction.copy()
        )
        if self._moving:
            fresh = self._on(now, self._moving)
            boundary.velocity[boundary.rows(fresh.faces)] = fresh.velocity
        for name, profile in self._profiles.items():
            boundary.velocity[boundary.rows(now.assigned[name])] = case.boundary[name].flow_rate * profile
        # Where the data pass through zero, only their rounding is left to balance.
        if now.components.is_closed.any() and now.top_speed(boundary.velocity) > 1e-6 * self._top_speed:
            balance_fluxes(case, now.assigned, boundary, now.components, Warnings())
        if self._pushes:
            fresh = self._on(now, [name for name, table in case.boundary.items() if table.type == "outflow"])
            boundary.traction[boundary.rows(fresh.faces)] = fresh.traction
            now.project_loads()
        else:
            now.rest_pressure = replace(now.rest_pressure, level=now.rest_pressure.level - typical.fluxes.levels)
        now.restate(has_same_force=not _is_timed(case.fluid.force))
        return now

    def _require_values_on_inflows(self) -> None:
        """A boundary that lets fluid out at the typical time may let it in at another."""
        for time in self.schedule.times[17::97].tolist():
            now = self.at(time)
            for title, faces in inflows_of(now).items():
                for name, scalar in now.scalars.items():
                    if now.comm.allreduce(int(np.sum(scalar.kinds[now.boundary.rows(faces)] == 0))):
                        raise now.case.error(
                            f"boundary.{title}", f"fluid enters here at t = {time:g}, so it needs its {name}"
                        )

    def _on(self, problem: Problem, names: list[str]) -> Boundary:
        """The data of these boundaries alone."""
        chosen = {name: faces if name in names else faces[:0] for name, faces in problem.assigned.items()}
        with collective_errors(problem.comm):
            return project_boundary(problem.case, problem.mesh, chosen)

    def _unit_profiles(self, names: list[str]) -> dict[str, Floats]:
        """Each inlet keeps the shape that it has at its largest flow rate."""
        if not names:
            return {}
        problem, peaks = copy(self.typical), {}
        for name in names:
            rates = problem.case.boundary[name].flow_rate.signal(self.schedule.times, np.zeros((1, 0)))  # type: ignore[union-attr]
            peaks[name] = float(rates.flat[np.abs(rates).argmax()]) or 1.0
        case = problem.case.replace({dotted("boundary", name, "flow_rate"): peak for name, peak in peaks.items()})
        problem.case = case.at(self.schedule.typical)
        boundary = self._on(problem, list(case.boundary))
        spread_flow_rates(problem.case, problem.part, problem.assigned, boundary)
        develop_profiles(problem.case, problem.part, problem.assigned, boundary, problem.rheology)
        return {name: boundary.velocity[boundary.rows(problem.assigned[name])] / peak for name, peak in peaks.items()}


def _is_timed(value: object) -> bool:
    return any(isinstance(part, Timed) for part in (value if type(value) is tuple else [value]))
