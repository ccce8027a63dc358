"""The runs of a `[sweep]`, each from the last that converged, with one table and one plot of them all."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hho_mpi.case import Case
from hho_mpi.case.sweep import combinations
from hho_mpi.errors import CaseError, CheckpointError, ConvergenceError, HHOError, MeshError
from hho_mpi.results.fields.spreadsheets import records_text
from hho_mpi.results.storage.checkpoint import stored_mesh
from hho_mpi.runtime.files import atomic
from hho_mpi.runtime.lock import claimed
from hho_mpi.runtime.parallel import Comm, collective_errors, on_root
from hho_mpi.runtime.signals import Requests
from hho_mpi.simulation.driver import PathLike, Run, taken_in
from hho_mpi.simulation.inventory import SUMMARY, earlier_summary
from hho_mpi.simulation.log import Log, one_line
from hho_mpi.simulation.saving import CHECKPOINT
from hho_mpi.simulation.solution import Solution

TABLE, PLOT, ASKED = "sweep.csv", "sweep.png", "case.json"
RESULTS = ("time", "boundaries", "sections", "regions", "probes", "errors", "stability", "statistics", "estimates")
Row = dict[str, Any]


def sweep(
    case: Case | PathLike | dict[str, Any],
    comm: Comm | None = None,
    *,
    output: PathLike | None = None,
    verbose: bool = False,
) -> list[Row]:
    """Run every combination in a case's `[sweep]`, and return the rows of `sweep.csv`. Collective, as `solve` is.

    A run that fails has a `failure` in its row, and the rest go on. Those that `output` already holds are skipped.
    """
    case, comm, log = taken_in(case, comm, verbose)
    return Sweep(case, comm, None, None if output is None else Path(output), log).perform()


@dataclass
class Sweep:
    case: Case
    comm: Comm
    start: Solution | PathLike | None
    folder: Path | None
    log: Log
    requests: Requests = field(default_factory=Requests)
    errors: list[HHOError] = field(default_factory=list)

    def perform(self) -> list[Row]:
        runs = list(combinations(self.case.sweep))
        on_root(self.comm, lambda: all(map(self._case_of, runs)))  # so that no mistake waits for its run
        with claimed(self.comm, self.folder) if self.folder else nullcontext():
            return self._rows(runs)

    def _rows(self, runs: list[Row]) -> list[Row]:
        rows: list[Row] = []
        for number, changes in enumerate(runs, 1):
            if self.comm.allreduce(self.requests.stop):
                self.errors.append(ConvergenceError(f"{self.case.origin}: the sweep was stopped by a signal"))
                break
            self.log.say("\n" * (number > 1) + one_line(f"run {number} of {len(runs)}: {_shown(changes)}"))
            folder = self.folder and self.folder / f"{number:03d}"
            with collective_errors(self.comm):
                case = self._case_of(changes)
            summary, failure = self._outcome(case, folder)
            rows.append({"run": number, **changes, "converged": bool(summary.get("converged")), "failure": failure})
            rows[-1]["warnings"] = " ".join(dict.fromkeys(warning["kind"] for warning in summary.get("warnings", ())))
            if summary.get("converged"):  # the numbers of any other run are those of another flow
                for key in ("unknowns", "newton_iterations", *RESULTS):
                    rows[-1].update(_columns(key, summary.get(key, {})))
            if self.folder:
                on_root(self.comm, lambda: self._write(TABLE, records_text(rows).encode()))
        if self.folder and rows:
            on_root(self.comm, lambda: self._plot(rows))
        return rows

    def conclude(self, rows: list[Row]) -> None:
        """As a command ends: with an error if any run had one."""
        where = f"The table is {self.folder / TABLE}" if self.folder else ""
        if not self.errors:
            return self.log.say(f"\nAll {len(rows)} runs converged. {where}")
        failed = [str(row["run"]) for row in rows if row["failure"]]
        kind = type(self.errors[0]) if len(failed) == len(rows) else ConvergenceError
        count = f"{len(failed)} of {len(rows)} runs failed ({', '.join(failed[:20])}). " * bool(failed)
        raise kind(f"{count}{where}. The same command skips those that are done.\n{self.errors[0]}")

    def _case_of(self, changes: Row) -> Case:
        try:
            return self.case.replace({"sweep": None, **changes})
        except CaseError as error:
            raise CaseError(f"{error} (in the sweep's run with {_shown(changes)})") from None

    def _outcome(self, case: Case, folder: Path | None) -> tuple[Row, str]:
        """The summary, if there is one, and why the run failed."""
        if folder and (summary := on_root(self.comm, lambda: _finished(case, folder))):
            self.log.say(f"it is done already, in {folder}")
            self.start = folder / CHECKPOINT
            return summary, ""
        try:
            self.start = solution = self._solve(case, folder)
        except (ConvergenceError, CaseError, MeshError) as error:
            self.log.warn(f"this run failed: {error}")
            summary = error.solution.summary if isinstance(error, ConvergenceError) else {}
            self.errors.append(type(error)(str(error)))  # without its solution, which is large
            return summary, str(error)
        if folder:
            on_root(self.comm, lambda: self._write(f"{folder.name}/{ASKED}", json.dumps(case.to_dict()).encode()))
        return solution.summary, ""

    def _solve(self, case: Case, folder: Path | None) -> Solution:
        if case.time is not None:  # each has its own start, and goes on only from its own checkpoint
            return Run(case, self.comm, _unfinished(case, folder, self.comm), folder, self.log, self.requests).perform()
        if self.start is not None and case.accuracy.tolerance is None:  # one that adapts makes a mesh of its own
            with suppress(CheckpointError):
                return Run(case, self.comm, self.start, folder, self.log, self.requests).perform()
            self.log.say("the last solution does not fit this run, which starts from rest")
        return Run(case, self.comm, None, folder, self.log, self.requests).perform()

    def _plot(self, rows: list[Row]) -> None:
        from hho_mpi.results.pictures.sweep import draw

        self._write(PLOT, draw(rows, list(self.case.sweep), self.case.name))

    def _write(self, name: str, content: bytes) -> None:
        with atomic(Path(self.folder or "", name)) as temporary:
            temporary.write_bytes(content)


def _finished(case: Case, folder: Path) -> Row:
    """The summary of this very case, if no file that it reads has changed since. A Python function may have."""
    asked = json.dumps(case.to_dict())
    with suppress(OSError):
        if (folder / ASKED).read_text() == asked and "<callable" not in asked:
            inputs = [text for _, text in _columns("", case.to_dict()) if isinstance(text, str) and os.path.isabs(text)]
            files = [file for path in map(Path, inputs) for file in (path, *path.glob("**/points*"))]  # or OpenFOAM's
            if max(path.stat().st_mtime for path in [folder / SUMMARY, *files]) <= (folder / ASKED).stat().st_mtime:
                return earlier_summary(folder)
    return {}


def _unfinished(case: Case, folder: Path | None, comm: Comm) -> Path | None:
    """The checkpoint that this very case left on its way."""
    if folder is not None:
        with suppress(CheckpointError):
            stored, asked = stored_mesh(comm, folder / CHECKPOINT)[0], json.dumps(case.to_dict())
            is_same = all(stored.get(title) == section for title, section in json.loads(asked).items())
            if (
                is_same
                and "<callable" not in asked
                and not on_root(comm, lambda: earlier_summary(folder).get("converged"))
            ):
                return folder / CHECKPOINT
    return None


def _columns(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _columns(f"{name}.{key}", item)
    else:
        yield name, value


def _shown(changes: Row) -> str:
    return ", ".join(f"{key} = {json.dumps(value, default=repr, ensure_ascii=False)}" for key, value in changes.items())
