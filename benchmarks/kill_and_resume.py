"""Kill the cavity at Re 5000 at random moments, and check that each run resumes to the same solution.

python benchmarks/kill_and_resume.py [--kills 20] [--ranks 1] [--mesh cartesian:24x24] [--degree 2] [--seed 0]
"""

from __future__ import annotations

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

AGREEMENT = 1e-7
"""Between velocity coefficients, the lid's speed being 1."""
TIME_LIMIT = 3600


def run(options: argparse.Namespace, folder: Path, *more: str | Path, seconds: float = TIME_LIMIT) -> int | None:
    """The exit status, or None if the time ran out and the job was killed."""
    launcher = ["mpiexec", "-n", str(options.ranks)] if options.ranks > 1 else []
    case = ["cavity", "--viscosity", "2e-4", "--mesh", options.mesh, "--degree", options.degree]
    command = [*launcher, sys.executable, "-m", "hho_mpi.run", *case, "--output", folder, *more]
    with subprocess.Popen([*command, "--set", "output.formats=[xdmf]"], stdout=subprocess.DEVNULL) as process:
        try:
            return process.wait(seconds)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.poll() is None:
                kill(process.pid)


def kill(launcher: int) -> None:
    """With its ranks, which would outlive it for a while."""
    children = subprocess.run(["pgrep", "-P", str(launcher)], capture_output=True).stdout.split()
    for process in [*map(int, children), launcher]:
        with suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)


def velocity(folder: Path) -> np.ndarray:
    with h5py.File(folder / "checkpoint.h5") as file:
        return np.concatenate([file[name][()].ravel() for name in ("cell_velocity", "face_velocity")])


def newton_steps(folder: Path) -> int:
    return json.loads((folder / "summary.json").read_text())["newton_iterations"]


def resume(options: argparse.Namespace, folder: Path, reference: np.ndarray) -> tuple[bool, str]:
    """Whether what the killed run left is sound, and an account of it. A restart checks the checksums."""
    checkpoint = folder / "checkpoint.h5"
    if not checkpoint.exists():
        return True, "no checkpoint"
    with h5py.File(checkpoint) as file:
        found = f"checkpoint at Re {5000 / file.attrs['viscosity_factor']:4.0f}"
    if (status := run(options, folder, "--restart", checkpoint)) != 0:
        return False, f"{found}, but the restart ended with status {status}"
    difference = np.abs(velocity(folder) - reference).max()
    leftovers = "".join(f", left {path.name}" for path in folder.glob(".partial-*"))
    account = f"{found}, resumed in {newton_steps(folder):2d} steps, differs by {difference:.1e}{leftovers}"
    return difference < AGREEMENT and not leftovers, account


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--mesh", default="cartesian:24x24")
    parser.add_argument("--degree", default="2")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    moments, failures = random.Random(options.seed), 0

    with tempfile.TemporaryDirectory() as scratch:
        whole, began = Path(scratch, "whole"), time.monotonic()
        if run(options, whole) != 0:
            sys.exit("the run that was left alone did not converge")
        duration, reference = time.monotonic() - began, velocity(whole)
        print(f"left alone: {newton_steps(whole)} Newton steps in {duration:.1f} s", flush=True)
        for number in range(1, options.kills + 1):
            while True:
                folder, moment = Path(tempfile.mkdtemp(dir=scratch)), moments.uniform(0, duration)
                if (status := run(options, folder, seconds=moment)) is None:
                    break
                if status != 0:
                    sys.exit(f"a run ended by itself with status {status}")
                duration = moment  # it finished first, so the machine is quicker than it was
            is_sound, account = resume(options, folder, reference)
            failures += not is_sound
            print(f"{number:3d}  killed at {moment:5.1f} s: {account}{'' if is_sound else '  FAILED'}", flush=True)
    print(f"{options.kills - failures} of {options.kills} kills left no checkpoint, or one that gave the same solution")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
