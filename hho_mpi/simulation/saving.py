"""A run's folder. Its files are written aside, and replace an earlier run's together or not at all.

Only the checkpoint comes sooner, as it can make the rest again. Beside earlier results, it has another name.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hho_mpi.case import Case
from hho_mpi.errors import InputError, OutputError
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.results.flow import Flow
from hho_mpi.results.output import file_names, write_fields
from hho_mpi.results.storage.checkpoint import Checkpoint, write_checkpoint
from hho_mpi.runtime import files
from hho_mpi.runtime.lock import FolderLock, claimed
from hho_mpi.runtime.parallel import Comm, on_root
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.simulation.inventory import (
    FILES,
    SUMMARY,
    earlier_files,
    earlier_summary,
    is_named_in,
    is_same_file,
    sizes_in,
)

CHECKPOINT, NEW_CHECKPOINT = "checkpoint.h5", "checkpoint-new.h5"
START_CHECKPOINT, EARLIER_CHECKPOINT = "checkpoint-start.h5", "checkpoint-earlier.h5"
ADAPTED_MESH, ADAPTATION_PLOT = "mesh.h5", "adaptation.png"
SPECTRUM_PLOT = "spectrum.png"
HISTORY, HISTORY_PLOT, SERIES = "history.csv", "history.png", "series.xdmf"

Writer = Callable[[Path], object]
"""Collective. It writes some of the results into the folder that it is given."""


@dataclass
class ResultsFolder:
    """This job's own while it is `held`. Its methods are collective, and rank 0 alone looks at the disk."""

    comm: Comm
    path: Path
    case: Case
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    checkpoint: Path | None = field(default=None, init=False)
    """This run's last."""
    kept_start: Path | None = field(default=None, init=False)
    """Where a failed run has left the solution that it started from, which had been in this folder."""
    _lock: FolderLock = field(init=False)
    _spares_checkpoint: bool = field(default=False, init=False)
    _solved_start: Path | None = field(default=None, init=False)

    @contextmanager
    def held(self) -> Iterator[ResultsFolder]:
        on_root(self.comm, self._check_names)
        with claimed(self.comm, self.path) as lock:
            if lock:
                self._lock = lock
                self._spares_checkpoint = (self.path / CHECKPOINT).exists() and (self.path / SUMMARY).exists()
            yield self

    def starts_from(self, start: Path, is_solved: bool) -> None:
        """A run that goes on with the folder's unfinished one takes over its checkpoint."""
        if self.comm.rank > 0:
            return
        own = [path for name in (CHECKPOINT, NEW_CHECKPOINT) if is_same_file(start, path := self.path / name)]
        is_adapting = self.case.accuracy.tolerance and not earlier_summary(self.path).get("accuracy_met")
        if own and is_solved and not is_adapting:
            self._solved_start = own[0]
        if self.path / CHECKPOINT in own:
            self._spares_checkpoint = self._solved_start is not None

    def growing(self, name: str) -> Path:
        """Where a file is while the run adds to it. As the checkpoint does, it spares that of earlier results."""
        return self.path / (_as_new(name) if self._spares_checkpoint else name)

    def save(self, part: MeshPart, checkpoint: Checkpoint, is_last: bool = False) -> Path:
        with self.stopwatch.phase("checkpoints"):
            path = on_root(self.comm, lambda: self._room_for_checkpoint(is_last, checkpoint.converged))
            write_checkpoint(part, checkpoint, path)
        self.checkpoint = path
        return path

    @contextmanager
    def secured(self, part: MeshPart, checkpoint: Checkpoint) -> Iterator[None]:
        """Whatever fails in the block, the solution is not lost, and the error says so."""
        path = self.save(part, checkpoint, is_last=True)
        try:
            yield
        except InputError as error:
            cause = str(error).rstrip(".")
            raise type(error)(f"{cause}. The solution itself is safe: go on with --restart {path}") from None

    def publish(self, summary: Callable[[], dict[str, Any]], *writers: Writer) -> None:
        """The summary is asked for last, as it holds the time that the writers take. It gains the list of files."""
        stage = self.comm.bcast(files.temporary_path(self.path / "results"))
        try:
            on_root(self.comm, lambda: self._make(stage))
            for write in writers:
                with self.stopwatch.phase("output"):
                    write(stage)
            final = summary()
            final[FILES], self.kept_start = on_root(self.comm, lambda: (self._install(stage, final), self.kept_start))
        finally:
            if self.comm.rank == 0:
                files.discard(stage)
        if self.checkpoint:
            self.checkpoint = self.path / CHECKPOINT

    def _check_names(self) -> None:
        """Refuse now what would otherwise fail, or do harm, after the solve."""
        adapted = (ADAPTED_MESH, ADAPTATION_PLOT) if self.case.accuracy.tolerance else ()
        in_time = (HISTORY, HISTORY_PLOT, SERIES) if self.case.time else ()
        for name in (
            SUMMARY,
            CHECKPOINT,
            NEW_CHECKPOINT,
            SPECTRUM_PLOT,
            *in_time,
            *adapted,
            *file_names(self.case.output),
        ):
            if os.path.isdir(path := self.path / name):
                raise OutputError(f"{path}: a folder has the name of this result. Move it, or choose another --output.")
            if is_named_in(self.case.to_dict(), path):
                what = "the mesh" if is_same_file(path, self.case.mesh.source) else "a file that the case reads"
                raise OutputError(f"{path}: the results would replace {what}. Move it, or choose another --output.")

    def _room_for_checkpoint(self, is_last: bool, is_solved: bool) -> Path:
        if not self._lock.is_held():
            return self.path / f"checkpoint-{self._lock.token}.h5"
        is_another_runs = self.checkpoint != self.path / CHECKPOINT and (self.path / CHECKPOINT).exists()
        path = self.path / (NEW_CHECKPOINT if is_another_runs and (self._spares_checkpoint or is_last) else CHECKPOINT)
        if path == self._solved_start and not is_solved:
            with files.reported(path):
                self.kept_start, self._solved_start = path.replace(self.path / START_CHECKPOINT), None
        return path

    def _make(self, stage: Path) -> None:
        self._require_lock()
        with files.reported(self.path):
            stage.mkdir()

    def _require_lock(self) -> None:
        if not self._lock.is_held():
            raise OutputError(f"{self.path}: another job has taken this folder, as this one was silent for long.")

    def _install(self, stage: Path, summary: dict[str, Any]) -> dict[str, int]:
        self._require_lock()
        folder, earlier = self.path, earlier_summary(self.path)
        with files.reported(folder):
            arriving = {name: stage / name for name in sizes_in(stage)}
            listed, stale = sizes_in(stage), earlier_files(folder, earlier)
            if _encoded(earlier | {FILES: 0}) == _encoded(summary | {FILES: 0}):  # one solution, in further formats
                listed, stale = stale | listed, {}
            leaving = [name for name in stale if not is_named_in(self.case.to_dict(), folder / name)]

            leaving += [_as_new(name) for name in (HISTORY, SERIES) if name in arriving]
            if summary["converged"]:
                leaving += [NEW_CHECKPOINT, START_CHECKPOINT, EARLIER_CHECKPOINT]
            elif self._solved_start == folder / CHECKPOINT:
                arriving[START_CHECKPOINT] = self._solved_start
            elif self.checkpoint is None and (folder / CHECKPOINT).exists():
                arriving[EARLIER_CHECKPOINT] = folder / CHECKPOINT
            if self.checkpoint == folder / NEW_CHECKPOINT:
                arriving[CHECKPOINT] = self.checkpoint

            arriving[SUMMARY] = stage / SUMMARY
            with files.atomic(stage / SUMMARY) as temporary:
                temporary.write_bytes(_encoded(summary | {FILES: listed}))
            files.replace_together(stage, arriving, leaving)
        if START_CHECKPOINT in arriving:
            self.kept_start = folder / START_CHECKPOINT
        return listed


def _as_new(name: str) -> str:
    return name.replace(".", "-new.")


def fields_writer(flow: Flow, case: Case, summary: dict[str, Any]) -> Writer:
    return lambda folder: write_fields(flow, folder, case.output, case.name, notice(summary))


def notice(summary: dict[str, Any]) -> str:
    """For the face of the picture, which may travel without its summary."""
    if summary["converged"]:
        is_stable = summary.get("stability", {}).get("stable", True)
        return "" if is_stable else "UNSTABLE: the real flow will not stay like this"
    if "time" in summary:
        return f"NOT FINISHED: this is the flow at t = {summary['time']['end']:.6g}"
    if (factor := summary["viscosity_factor"]) != 1:
        return f"NOT CONVERGED: this is the flow at {factor:.3g} times the viscosity"
    return "NOT CONVERGED: this is the last state reached, and no solution"


def _encoded(summary: dict[str, Any]) -> bytes:
    return (json.dumps(_finite(summary), indent=2) + "\n").encode()


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, which a diverged state may give."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
