"""The order in which a run's files are written, so that a failure loses neither the old results nor the new."""

from __future__ import annotations

import json
import math
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hho_mpi.case import Case
from hho_mpi.errors import InputError, OutputError
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.results.flow import Flow
from hho_mpi.results.output import file_names, write_fields
from hho_mpi.results.storage.checkpoint import Checkpoint, write_checkpoint
from hho_mpi.runtime.files import atomic, discard, prepare_folder, publish, temporary_path, write_failure
from hho_mpi.runtime.parallel import Comm, on_root
from hho_mpi.runtime.stopwatch import Stopwatch

SUMMARY = "summary.json"
CHECKPOINT, SPARE_CHECKPOINT, START_CHECKPOINT = "checkpoint.h5", "checkpoint-new.h5", "checkpoint-start.h5"
ADAPTED_MESH, ADAPTATION_PLOT = "mesh.h5", "adaptation.png"
SUMMARY_GROWTH = 4096
"""Bytes by which the final timings may lengthen the summary."""


def prepare_results(folder: Path, case: Case) -> None:
    """Serial. Refuse now what would otherwise fail, or do harm, after the solve."""
    prepare_folder(folder)
    adapted = (ADAPTED_MESH, ADAPTATION_PLOT) if case.accuracy.tolerance else ()
    for path in (folder / name for name in (SUMMARY, CHECKPOINT, SPARE_CHECKPOINT, *adapted, *file_names(case.output))):
        if path.is_dir():
            raise OutputError(f"{path}: a folder has the name of this result. Move it, or choose another --output.")
        if _is_same_file(path, case.mesh.source):
            raise OutputError(f"{path}: the results would replace the mesh. Move it, or choose another --output.")


def keep_start(folder: Path, start: Path) -> bool:
    """Serial. Give a finished solution a second name, if the run that starts from it is going to replace it."""
    if not _is_same_file(start, folder / CHECKPOINT):
        return False
    discard(folder / START_CHECKPOINT)
    with atomic(folder / START_CHECKPOINT) as temporary:
        try:
            os.link(start.resolve(), temporary)
        except OSError:
            shutil.copyfile(start, temporary)
    return True


@contextmanager
def checkpoint_secured(
    folder: Path, part: MeshPart, checkpoint: Checkpoint, stopwatch: Stopwatch, has_saved: bool = False
) -> Iterator[None]:
    """The checkpoint is written first, as it can make the rest again, but it replaces an earlier run's last."""
    saved = folder / (
        SPARE_CHECKPOINT if not has_saved and on_root(part.comm, (folder / CHECKPOINT).exists) else CHECKPOINT
    )
    with stopwatch.phase("checkpoints"):
        write_checkpoint(part, checkpoint, saved)
    try:
        yield
    except InputError as error:
        cause = str(error).rstrip(".")
        raise type(error)(f"{cause}. The solution itself is safe: go on with --restart {saved}") from None
    on_root(part.comm, lambda: _rename(saved, folder / CHECKPOINT))


def write_results(
    folder: Path, flow: Flow, case: Case, summary: Callable[[], dict[str, Any]], stopwatch: Stopwatch
) -> None:
    """The summary holds the time that the fields take, so it comes last, into room that is taken for it first."""
    comm, path = flow.part.comm, folder / SUMMARY
    temporary = temporary_path(path)

    def reserve(draft: dict[str, Any]) -> None:
        with _reported(path), temporary.open("wb") as file:
            file.write(_json(draft) + b" " * SUMMARY_GROWTH)
            file.flush()
            os.fsync(file.fileno())

    def fill(final: dict[str, Any]) -> None:
        with _reported(path):
            with temporary.open("r+b") as file:
                file.write(_json(final))
                file.truncate()
            publish([temporary], [path])

    try:
        draft = summary()
        on_root(comm, lambda: reserve(draft))
        with stopwatch.phase("output"):
            write_fields(flow, folder, case.output, case.name, _notice(draft))
        final = summary()
        on_root(comm, lambda: fill(final))
    finally:
        discard(temporary)


def write_summary(comm: Comm, folder: Path, summary: dict[str, Any]) -> None:
    def write() -> None:
        with atomic(folder / SUMMARY) as temporary:
            temporary.write_bytes(_json(summary))

    on_root(comm, write)


def _notice(summary: dict[str, Any]) -> str:
    """For the face of the picture, which may travel without its summary."""
    if summary["converged"]:
        return ""
    if (factor := summary["viscosity_factor"]) != 1:
        return f"NOT CONVERGED: this is the flow at {factor:.3g} times the viscosity"
    return "NOT CONVERGED: this is the last state reached, and no solution"


def _json(summary: dict[str, Any]) -> bytes:
    return (json.dumps(_finite(summary), indent=2) + "\n").encode()


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, which a diverged state may give."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _is_same_file(one: str | Path, other: str | Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


def _rename(source: Path, target: Path) -> None:
    with _reported(target):
        os.replace(source, target)


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_failure(path, error) from None
