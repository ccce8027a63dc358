"""The contents of `summary.json`."""

from __future__ import annotations

from dataclasses import astuple
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from hho_mpi import __version__
from hho_mpi.case import Case
from hho_mpi.problem.path import as_solved
from hho_mpi.problem.problem import Problem
from hho_mpi.results.flow import Flow
from hho_mpi.results.quantities import probes
from hho_mpi.results.quantities.extremes import scalar_ranges
from hho_mpi.results.quantities.forces import boundary_loads, open_ends, pressure_drops
from hho_mpi.results.quantities.norms import error_norms
from hho_mpi.results.quantities.regions import region_reports
from hho_mpi.results.quantities.resolution import warn_if_under_resolved
from hho_mpi.results.quantities.sections import section_reports
from hho_mpi.results.quantities.shearing import unyielded_share
from hho_mpi.results.quantities.transport import add_results, transport_results
from hho_mpi.runtime.memory import peak_bytes
from hho_mpi.runtime.parallel import Comm, reduced
from hho_mpi.runtime.stopwatch import Stopwatch

if TYPE_CHECKING:
    from hho_mpi.solver.steady import Outcome

FORMAT_VERSION = 1
SOLVE_PHASES = ("mesh", "setup", "residual", "condensation", "assembly", "preconditioner", "krylov")
PHASES = (*SOLVE_PHASES, "results", "checkpoints", "output")


def summarise(case: Case, problem: Problem, outcome: Outcome, flow: Flow, located: probes.Located) -> dict[str, Any]:
    path, comm = outcome.path, problem.comm
    if not path.failure:
        warn_if_under_resolved(problem, path.end, flow)
    loads = comm.allgather(outcome.load)
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "converged": not path.failure,
        "ranks": comm.size,
        "case": as_solved(case, path.end.parameters).to_dict(),
        "mesh": problem.part.description,
        "unknowns": outcome.unknowns,
        "linear_solver": outcome.linear_solver,
        "newton_iterations": path.newton_iterations,
        "linear_iterations": outcome.linear_iterations,
        "residual": path.residual if isfinite(path.residual) else None,
        "viscosity_factor": path.end.viscosity_factor,
        "continuation": path.viscosity_factors,
        "warnings": problem.warnings.listed,
        "partition": {name: [load[name] for load in loads] for name in outcome.load},
        **reports(case, problem, flow, located),
    }
    if flow.scalars:
        summary["ranges"] = scalar_ranges(problem, flow, may_warn=not path.failure)
    if path.failure:
        summary["failure"] = path.failure
    elif problem.has_yield_stress:
        summary["unyielded"] = unyielded_share(problem, path.end.state)
    if case.exact is not None:
        velocity, pressure = (case.field(f"exact.{name}", value) for name, value in vars(problem.case.exact).items())
        summary["errors"] = error_norms(problem, path.end.state, velocity, pressure)
    return summary


def reports(
    case: Case, problem: Problem, flow: Flow, located: probes.Located, is_brief: bool = False
) -> dict[str, Any]:
    """The results of one flow. A brief one has no lists whose entries come and go, nor a lone region."""
    summary: dict[str, Any] = {
        "boundaries": boundary_loads(flow.surface, case.output.reference, with_reversals=not is_brief)
        if flow.surface
        else {},
        "sections": section_reports(flow, case.output.sections),
        "regions": region_reports(problem, flow)
        if not is_brief or len(problem.mesh.regions) > 1 or flow.scalars
        else {},
        "probes": [
            {"point": list(point), "velocity": velocity.tolist(), "pressure": float(pressure)}
            for point, velocity, pressure in zip(case.output.probes, *probes.evaluate(flow, located))
        ],
    }
    if not is_brief:
        summary["pressure_drops"] = pressure_drops(
            summary["boundaries"], open_ends(summary["boundaries"], flow.noise[0])
        )
    if flow.scalars:
        add_results(summary, [result[:2] for result in transport_results(problem, flow, located)])
    return summary


def costs(comm: Comm, stopwatch: Stopwatch, solve_seconds: float) -> dict[str, Any]:
    phases = (*PHASES, *(name for name in ("estimate", "stability") if stopwatch.seconds[name]))
    mine = {name: stopwatch.seconds[name] for name in phases} | {"solve": solve_seconds, "total": stopwatch.elapsed}
    seconds = reduced(comm, np.array(list(mine.values())), MPI.MAX).tolist()
    sent = reduced(comm, np.array([astuple(stopwatch.sent[name]) for name in phases]), MPI.MAX).tolist()
    return {
        "seconds": {name: round(most, 4) for name, most in zip(mine, seconds)},
        "exchanges": {name: {"messages": count, "bytes": size} for name, (count, size) in zip(phases, sent)},
        "peak_memory_mb": [round(size / 2**20, 1) for size in comm.allgather(peak_bytes())],
    }
