"""One timed solve by hho_mpi or by a peer, in a fresh process that is held to its cores."""

import csv
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
OURS, NGSOLVE, DOLFINX, OPENFOAM = "hho_mpi", "NGSolve", "DOLFINx", "OpenFOAM"
DIMENSIONS = {"kovasznay": 2, "beltrami": 3, "dfg2d": 2, "dfg3d": 3}
OUR_SETTINGS = {
    "kovasznay": ["--viscosity", "0.025", "--set", "scheme.convection=upwind"],
    "beltrami": ["--viscosity", "0.1", "--set", "scheme.convection=upwind"],
    "dfg2d": [],
    "dfg3d": [],
}
"""The first two cases name the paper's convection, so they are set back to the default."""
PUBLISHED = {"dfg2d": (5.57953523384, 0.010618948146), "dfg3d": (6.18533, 0.009401)}
"""Drag and lift coefficients."""
OPENFOAM_ERRORS = 1.3e-3, 6.5e-2
"""Bayraktar, Mierka and Turek's (2012), which openfoam_cylinder.py explains."""


class RunFailed(Exception):
    pass


@dataclass(frozen=True)
class Run:
    solver: str
    flow: str
    degree: int
    """Ours of degree k converges as a peer of degree k + 1 does."""
    size: int | str
    """Cells along a side. For hho_mpi also any mesh, or "" for the case's; for NGSolve's cylinder, "size/near"."""
    cores: int = 1
    factorisation: str = ""
    """NGSolve's."""

    def __str__(self) -> str:
        solver, size = f"{self.solver} {self.factorisation}".strip(), Path(str(self.size)).name
        return f"{solver:<16} {self.flow:<9}  degree {self.degree}  size {size:<3}  {self.cores} core(s)"


@dataclass(frozen=True)
class Result:
    seconds: float
    """From before the mesh is made to the converged solution."""
    error: float
    """Of the velocity in L2, or for a cylinder that of the drag, relative."""
    unknowns: int
    lift_error: float = 0.0
    peak_mb: float = 0.0


@dataclass
class Bench:
    """Performs runs, and keeps the best time of each."""

    pythons: dict[str, str]
    """By peer; for OpenFOAM, its conda environment."""
    best: dict[Run, Result] = field(default_factory=dict)
    timings: dict[Run, int] = field(default_factory=dict)

    def time(self, run: Run, limit: float) -> Result:
        result = self.perform(run, limit)
        print(f"{run}  {result.seconds:7.2f} s  error {result.error:.2e}", flush=True)
        self.timings[run] = self.timings.get(run, 0) + 1
        if run not in self.best or result.seconds < self.best[run].seconds:
            self.best[run] = result
        return result

    def perform(self, run: Run, limit: float) -> Result:
        return our_result(run, limit) if run.solver == OURS else _peer_result(run, self.pythons[run.solver], limit)

    def factorisations(self, solver: str) -> list[str]:
        """Which of NGSolve's two is the faster depends on the size, the cores and the machine, so both are run."""
        if solver != NGSOLVE:
            return [""]
        try:
            self.perform(Run(NGSOLVE, "kovasznay", 3, 8, 1, "pardiso"), 60)
        except RunFailed:
            print("NGSolve has no Pardiso here, and runs with UMFPACK alone.")
            return ["umfpack"]
        return ["umfpack", "pardiso"]

    def write_csv(self, path: Path) -> None:
        rows = [asdict(run) | asdict(result) | {"best_of": self.timings[run]} for run, result in self.best.items()]
        with path.open("w", newline="") as stream:
            writer = csv.DictWriter(stream, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def execute(command: Iterable[object], cores: int, limit: float, folder: str, **variables: str) -> str:
    """Returns the standard output. `variables` go into the environment."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", **variables}
    environment["OMPI_MCA_hwloc_base_binding_policy"] = "none"  # or it would choose cores of its own
    chosen = physical_cores()[-cores:]
    with subprocess.Popen(
        list(map(str, command)),
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, chosen),
    ) as process:
        try:
            output, complaints = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            process.terminate()
            try:
                process.communicate(timeout=5)
            except subprocess.TimeoutExpired:
                process.kill()
            raise RunFailed(f"stopped after {limit:.0f} s") from None
    if process.returncode:
        raise RunFailed(f"status {process.returncode}: {complaints.strip()[-300:]}")
    return output


def physical_cores() -> list[int]:
    """One hardware thread of each core that this process may use."""
    siblings = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
    return sorted({Path(siblings.format(cpu)).read_text(): cpu for cpu in os.sched_getaffinity(0)}.values())


def _launched(python: str, ranks: int) -> list[object]:
    bundled = Path(python).with_name("mpiexec")
    return [bundled if bundled.exists() else "mpiexec", "-n", ranks, python] if ranks > 1 else [python]


def our_result(run: Run, limit: float, checkout: Path = ROOT) -> Result:
    mesh = run.size if isinstance(run.size, str) else "cartesian:" + "x".join([str(run.size)] * DIMENSIONS[run.flow])
    command = [*_launched(sys.executable, run.cores), "-m", "hho_mpi.run", run.flow, *OUR_SETTINGS[run.flow]]
    command += ["--mesh", mesh] if mesh else []
    command += ["--degree", run.degree, "--set", "output.formats=[]", "--output", "."]
    with tempfile.TemporaryDirectory() as folder:
        execute(command, run.cores, limit, folder, PYTHONPATH=our_path(checkout))
        summary = json.loads(Path(folder, "summary.json").read_text())
    if run.flow in PUBLISHED:
        coefficients = summary["boundaries"]["cylinder"]["force_coefficients"]
        error, lift_error = (abs(ours / right - 1) for ours, right in zip(coefficients, PUBLISHED[run.flow]))
    else:
        error, lift_error = summary["errors"]["reconstruction_l2"], 0.0
    return Result(summary["seconds"]["solve"], error, summary["unknowns"], lift_error, sum(summary["peak_memory_mb"]))


def our_path(root: Path) -> str:
    return os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))


def _peer_result(run: Run, python: str, limit: float) -> Result:
    threads, command = {}, [run.flow, "--cells", run.size, "--order", run.degree]
    if run.solver == OPENFOAM:
        command = [sys.executable, HERE / "openfoam_cylinder.py", "--cells", run.size, "--prefix", python]
    elif run.flow in PUBLISHED:
        largest, nearest = str(run.size).split("/")
        command = [python, HERE / "ngsolve_cylinder.py", DIMENSIONS[run.flow], "--order", run.degree]
        command += ["--size", largest, "--near", nearest]
    elif run.solver == NGSOLVE:
        command = [python, HERE / "ngsolve_flow.py", "--threads", run.cores, "--inverse", run.factorisation, *command]
        threads = {"MKL_NUM_THREADS" if run.factorisation == "pardiso" else "OPENBLAS_NUM_THREADS": str(run.cores)}
    else:
        command = [*_launched(python, run.cores), HERE / "dolfinx_flow.py", *command]
    with tempfile.TemporaryDirectory() as folder:
        output = execute(command, run.cores, limit, folder, **threads)
    report = json.loads(next(line for line in output.splitlines() if line.startswith("{")))
    seconds = round(report["seconds"], 4)
    if run.solver == OPENFOAM:
        return Result(seconds, OPENFOAM_ERRORS[0], 4 * report["cells"], OPENFOAM_ERRORS[1])
    if run.flow in PUBLISHED:
        return Result(seconds, report["drag_error"], report["coupled_unknowns"], report["lift_error"])
    return Result(seconds, report["velocity_l2"], report["coupled_unknowns"])


def read_csv(path: Path) -> dict[Run, Result]:
    """What `Bench.write_csv` wrote."""
    with path.open(newline="") as stream:
        return {
            Run(row["solver"], row["flow"], int(row["degree"]), row["size"], int(row["cores"]), row["factorisation"]): (
                Result(float(row["seconds"]), float(row["error"]), int(row["unknowns"]))
            )
            for row in csv.DictReader(stream)
        }
