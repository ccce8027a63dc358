"""Starting a study's runs: here, one after another, or through a job script."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hho_mpi.errors import InputError
from hho_mpi.studies.scaling.measurements import CORES, PETSC_LOG, RESTARTED, SOLVER_VIEW, read_summary
from hho_mpi.studies.scaling.plan import Study, run_folder

Starter = Callable[[int, Path, list[str]], None]
"""Takes the ranks, the run's folder, and the arguments of `run` but for --output."""


def start_unfinished(study: Study, folder: Path, grading: str, start: Starter) -> None:
    for ranks, mesh in zip(study.ranks, study.meshes):
        place = run_folder(folder, ranks)
        if (summary := read_summary(place)) and summary["converged"]:
            print(f"{ranks} rank(s): finished already")
            continue
        print(f"{ranks} rank(s): {mesh}", flush=True)
        place.mkdir(exist_ok=True)
        arguments = [*study.arguments, "--mesh", mesh]
        if study.converts_meshes and not mesh.lower().endswith(".h5"):
            converted = study.converted_mesh(folder, ranks)
            _convert(mesh, grading, converted)
            arguments = [*study.arguments, "--mesh", str(converted), "--set", "mesh.grading=uniform"]
        reports = ["-log_view", f":{place / PETSC_LOG}", "-condensed_ksp_view", f":{place / SOLVER_VIEW}"]
        start(ranks, place, [*arguments, *reports, "-condensed_fieldsplit_velocity_pc_mg_log"])


@dataclass(frozen=True)
class Locally:
    launcher: str
    cores: int
    seconds: float | None
    """The limit on each run."""

    def __call__(self, ranks: int, folder: Path, arguments: list[str]) -> None:
        launcher = _command(self.launcher, "--launcher")
        (folder / CORES).write_text(f"{self.cores}\n")
        for stale in (RESTARTED, "summary.json"):
            (folder / stale).unlink(missing_ok=True)
        environment = dict(os.environ)
        if ranks > self.cores:  # Open MPI 4 and 5 need consent, and waiting ranks must give way
            environment.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
            environment.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
            environment.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
        command = [*launcher, "-n", str(ranks), sys.executable, "-m", "hho_mpi.run", *arguments]
        log = folder / "run.log"
        with log.open("w") as stream:
            process = subprocess.Popen(
                [*command, "--output", folder], stdin=subprocess.DEVNULL, stdout=stream, stderr=stream, env=environment
            )
        try:
            status = process.wait(self.seconds)
        except subprocess.TimeoutExpired:
            print(f"  stopped at the time limit of {self.seconds:g} s. See {log}")
            return
        finally:
            _end(process)
        if status == InputError.exit_status:
            raise InputError(_complaint(log.read_text(errors="replace"), f"the run was refused. See {log}"))
        if status:
            print(f"  ended with status {status}. See {log}")


@dataclass(frozen=True)
class ThroughScript:
    script: str

    def __call__(self, ranks: int, folder: Path, arguments: list[str]) -> None:
        if status := subprocess.call([*_command(self.script, "--submit"), str(ranks), str(folder), *arguments]):
            raise InputError(f"{self.script} ended with status {status} for {ranks} rank(s), as shown above")


def physical_cores() -> int:
    """Those that this process may use. Two threads of one core are one core."""
    with suppress(OSError, AttributeError):
        topology = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
        return len({Path(topology.format(cpu)).read_text() for cpu in os.sched_getaffinity(0)})
    return os.cpu_count() or 1


def _command(text: str, flag: str) -> list[str]:
    words = [text]
    if not os.path.exists(text):
        with suppress(ValueError):
            words = shlex.split(text)
    if not words or not shutil.which(words[0]):
        raise InputError(f"'{text}' is not a command that can be run here. Give another with {flag}")
    return words


def _convert(source: str, grading: str, path: Path) -> None:
    """In a process of its own: one that has loaded MPI may be unable to start an MPI job."""
    if not path.exists():
        command = [sys.executable, "-m", "hho_mpi", "mesh", source, "--grading", grading, "--output", str(path)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise InputError(_complaint(done.stderr, f"{source} could not be converted: {done.stderr}"))


def _complaint(output: str, otherwise: str) -> str:
    return next((line.removeprefix("error: ") for line in output.splitlines() if line.startswith("error: ")), otherwise)


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(30)
    except subprocess.TimeoutExpired:
        process.kill()
