"""A stored run as a `Solution` again."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.errors import CheckpointError, ConvergenceError
from hho_mpi.runtime.parallel import Comm, on_root
from hho_mpi.simulation.driver import PathLike, solve, taken_in
from hho_mpi.simulation.inventory import SUMMARY, earlier_summary
from hho_mpi.simulation.saving import CHECKPOINT
from hho_mpi.simulation.solution import Solution


def load(
    folder: PathLike, comm: Comm | None = None, *, case: Case | PathLike | dict[str, Any] | None = None
) -> Solution:
    """The run whose results are in this folder, on any number of ranks. Collective over `comm`, as `solve` is.

    It needs the run's mesh. Give the `case` if that has moved, or if the case had Python functions.
    """
    path, comm = Path(folder).expanduser(), MPI.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    summary = on_root(comm, lambda: _stored_summary(path))
    case = on_root(comm, lambda: _stored_case(path, summary)) if case is None else taken_in(case, comm, False)[0]
    # A solve of no steps lays the stored state onto the mesh.
    degree = summary["adaptation"][-1]["degree"] if summary.get("adaptation") else summary["case"]["scheme"]["degree"]
    idle = case.replace({"solver.max_iterations": 0, "scheme.degree": degree, "accuracy": None, "output": None})
    try:
        solution = solve(idle.replace({"stability": {"check": False}}), comm, start=path / CHECKPOINT)
    except ConvergenceError as error:
        solution = error.solution
    solution.case, solution.summary = case, summary
    return solution


def _stored_summary(folder: Path) -> dict[str, Any]:
    if not (summary := earlier_summary(folder)):
        is_sweep = "; of a sweep, load one of the numbered folders" * (folder / "sweep.csv").exists()
        raise CheckpointError(f"{folder}: there is no readable {SUMMARY} here. Give the folder of a run{is_sweep}")
    return summary


def _stored_case(folder: Path, summary: dict[str, Any]) -> Case:
    if "<callable" in json.dumps(summary["case"]):
        raise CheckpointError(f"{folder}: its case had Python functions, which are not stored. Give it as `case`")
    case = Case(summary["case"])
    vars(case).update(name=folder.resolve().name, origin=str(folder / SUMMARY))
    return case
