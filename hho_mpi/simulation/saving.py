"""The order in which a run's files are written, so that a failure loses neither the old results nor the new."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hho_mpi.case import Case
from hho_mpi.errors import OutputError
from hho_mpi.files import atomic, write_failure
from hho_mpi.parallel import Comm, on_root
from hho_mpi.results.checkpoint import Checkpoint, write_checkpoint
from hho_mpi.results.flow import Flow
from hho_mpi.results.output import write_fields
from hho_mpi.stopwatch import Stopwatch

CHECKPOINT, SPARE_CHECKPOINT = "checkpoint.h5", "checkpoint-new.h5"


def write_results(
    folder: Path,
    checkpoint: Checkpoint,
    flow: Flow,
    case: Case,
    summary: Callable[[], dict[str, Any]],
    stopwatch: Stopwatch,
) -> None:
    """The checkpoint is written first, as it can make the rest again, but it replaces an earlier one last."""
    comm = flow.part.comm
    saved = folder / (SPARE_CHECKPOINT if on_root(comm, (folder / CHECKPOINT).exists) else CHECKPOINT)
    with stopwatch.phase("checkpoints"):
        write_checkpoint(flow.part, checkpoint, saved)
    try:
        with stopwatch.phase("output"):
            write_fields(flow, folder, case.output.formats, case.name)
        write_summary(comm, folder, summary())
    except OutputError as error:
        raise OutputError(f"{error} The solution itself is safe: go on with --restart {saved}") from None
    on_root(comm, lambda: _rename(saved, folder / CHECKPOINT))


def write_summary(comm: Comm, folder: Path, summary: dict[str, Any]) -> None:
    def write() -> None:
        with atomic(folder / "summary.json") as temporary:
            temporary.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")

    on_root(comm, write)


def _rename(source: Path, target: Path) -> None:
    try:
        os.replace(source, target)
    except OSError as error:
        raise write_failure(target, error) from None
