"""The message of a run that did not converge: why, how far it got, what may help, and where its files are."""

from __future__ import annotations

from pathlib import Path

from hho_mpi.errors import ConvergenceError
from hho_mpi.simulation.saving import CHECKPOINT
from hho_mpi.simulation.solution import Solution
from hho_mpi.simulation.supervisor import viscosity_text


def failure(solution: Solution, folder: Path | None, has_state: bool, kept_start: Path | None) -> ConvergenceError:
    case, summary = solution.case, solution.summary
    reached, target = (viscosity_text(case, factor) for factor in (summary["viscosity_factor"], 1))
    if "time" in summary:
        kept = f"It got as far as t = {summary['time']['end']:.6g}" + ", and that state is kept" * has_state
    elif summary["continuation"]:
        kept = f"It got as far as viscosity {reached}, on the way to {target}, and that state is kept"
    else:
        kept = f"No steady state was reached, at viscosity {target} or above"
    if "advice" in summary:
        kept += f". {summary['advice']}"
    was_cut_short = any(cause in summary["failure"] for cause in ("signal", "max_iterations"))
    if folder and has_state and was_cut_short:
        kept += f". Go on with --restart {folder / CHECKPOINT}"
    else:
        kept += f". See {f'{folder} and ' if folder else ''}docs/troubleshooting.md"
    if kept_start:
        kept += f"; the solution that this run started from is now {kept_start}"
    error = ConvergenceError(f"{case.origin}: not converged: {summary['failure']}. {kept}")
    error.solution = solution
    return error
