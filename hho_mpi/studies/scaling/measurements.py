"""What a study's runs measured, from their summaries and PETSc's reports."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, replace
from math import comb
from pathlib import Path
from typing import Any

from hho_mpi.errors import InputError
from hho_mpi.studies.scaling.plan import Study, run_folder
from hho_mpi.studies.scaling.stages import Traffic, read_stages

CORES, RESTARTED, PETSC_LOG, SOLVER_VIEW = "cores", "restarted", "petsc.log", "solver.txt"
TIMED, OVERSUBSCRIBED = "timed", "oversubscribed"


@dataclass(frozen=True)
class Coarsest:
    """The level that is factorised."""

    unknowns: int
    factor_entries: float
    factor_flops: float


@dataclass(frozen=True)
class Measurement:
    ranks: int
    status: str
    """`timed`, or the reason why the run gives no times."""
    dimension: int
    linear_solver: str
    unknowns: int
    state_unknowns: int
    """Before condensation."""
    newton_iterations: int
    linear_iterations: list[int]
    imbalance: float
    """The most unknowns on a rank, over the mean."""
    halo_faces: int
    neighbours: int
    peak_memory_mb: float
    traffic: Traffic | None
    """The busiest rank's, over the whole run."""
    stages: dict[str, Traffic]
    written: int
    """Bytes, of the results and the checkpoint."""
    coarsest: Coarsest | None
    seconds: dict[str, float]
    """Empty unless timed."""

    @property
    def unknowns_a_rank(self) -> float:
        return self.unknowns / self.ranks

    @property
    def total_iterations(self) -> int:
        return max(sum(self.linear_iterations), 1)

    @property
    def iterations_a_solve(self) -> float:
        return self.total_iterations / max(len(self.linear_iterations), 1)


def gather(study: Study, folder: Path) -> tuple[list[Measurement], dict[int, str]]:
    """The runs that count, and for each other number of ranks the reason why its run does not."""
    runs, left_out = [], {}
    for ranks in study.ranks:
        place = run_folder(folder, ranks)
        summary = read_summary(place)
        if summary is None:
            left_out[ranks] = "no summary yet"
        elif not summary["converged"]:
            left_out[ranks] = "not converged"
        elif summary["ranks"] != ranks:
            left_out[ranks] = f"it ran on {summary['ranks']} rank(s)"
        elif (place / RESTARTED).exists():
            left_out[ranks] = "restarted, so it measured part of a solve: remove its folder, and allow it more time"
        else:
            runs.append(_measurement(summary, place))
    return runs, left_out


def read_summary(folder: Path) -> dict[str, Any] | None:
    path = folder / "summary.json"
    if not path.exists():
        return None
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        if {"converged", "ranks", "partition", "seconds"} <= summary.keys():
            return summary
    except (OSError, ValueError, AttributeError):
        pass
    raise InputError(f"{path} is not the summary of a run. Remove {folder}, and run the study again")


def read_traffic(log: str) -> Traffic | None:
    """From the head of `-log_view`, whose labels changed in PETSc 3.17."""
    labels = ("MPI (?:Msg Count|Messages)", r"MPI (?:Msg Len \(bytes\)|Message Lengths)", "MPI Reductions", "Flops?")
    found = [re.search(rf"^{label}:\s+(\S+)", log, re.MULTILINE) for label in labels]
    if not all(found):
        return None
    messages, size, reductions, flops = (float(match[1]) for match in found if match)
    # PETSc books two factorisations' flops for each solve by MUMPS, and the model has its own term for that level.
    levels = re.findall(r"^MGSmooth Level (\d+) +(?:\S+ +){4}(\S+) +(\S+)", log, re.MULTILINE)
    flops -= sum(float(most) for level, most, _ in levels if level == "0")
    # Small levels move onto different ranks, which work one after another. The busiest rank has one of them.
    moved = sorted(float(most) for level, most, ratio in levels if level != "0" and ratio in ("0.0", "Inf"))
    return Traffic(messages, size, reductions, flops + sum(moved[:-1]))


def read_coarsest(view: str) -> Coarsest | None:
    """From the last solve in `-condensed_ksp_view`."""
    _, title, section = view.rpartition("Coarse grid solver")
    section = section.partition("Down solver")[0]
    factor = re.search(r"Factored matrix.*?rows=(\d+).*?nonzeros=(\d+)", section, re.DOTALL)
    if not title or not factor:
        return None
    rows, entries = int(factor[1]), float(factor[2])
    flops = re.search(r"RINFOG\(3\).*: *(\S+)", section)
    return Coarsest(rows, entries, float(flops[1]) if flops else entries**2 / max(2 * rows, 1))


def _measurement(summary: dict[str, Any], folder: Path) -> Measurement:
    ranks, partition, mesh = summary["ranks"], summary["partition"], summary["mesh"]
    cores = _text(folder / CORES).strip()
    status = "cores unknown" if not cores.isdecimal() else TIMED if ranks <= int(cores) else OVERSUBSCRIBED
    dimension = mesh["dimension"]
    in_cell = (dimension + 1) * comb(summary["case"]["scheme"]["degree"] + dimension, dimension)
    log, checkpoint = _text(folder / PETSC_LOG), folder / "checkpoint.h5"
    if traffic := read_traffic(log):
        messages, size = (max(partition.get(name, [0])) for name in ("messages", "bytes"))
        traffic = replace(traffic, messages=traffic.messages + messages, bytes=traffic.bytes + size)
    return Measurement(
        ranks=ranks,
        status=status,
        dimension=dimension,
        linear_solver=summary["linear_solver"],
        unknowns=summary["unknowns"],
        state_unknowns=summary["unknowns"] + (in_cell - 1) * mesh["cells"],
        newton_iterations=summary["newton_iterations"],
        linear_iterations=summary["linear_iterations"],
        imbalance=max(partition["unknowns"]) * ranks / sum(partition["unknowns"]),
        halo_faces=max(partition["shared_faces"]),
        neighbours=max(partition["neighbours"]),
        peak_memory_mb=max(summary["peak_memory_mb"]),
        traffic=traffic,
        stages=read_stages(log, summary),
        written=sum(summary.get("files", {}).values()) + (checkpoint.stat().st_size if checkpoint.exists() else 0),
        coarsest=read_coarsest(_text(folder / SOLVER_VIEW)),
        seconds=summary["seconds"] if status == TIMED else {},
    )


def _text(path: Path) -> str:
    return path.read_text(errors="replace") if path.is_file() else ""
