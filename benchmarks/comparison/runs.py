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
OURS, NGSOLVE, DOLFINX = "hho_mpi", "NGSolve", "DOLFINx"
DIMENSIONS = {"kovasznay": 2, "beltrami": 3}
OUR_SETTINGS = {
    "kovasznay": ["--viscosity", "0.025", "--set", "scheme.convection=hdg", "--set", "scheme.eta=0"],
    "beltrami": ["--viscosity", "0.1", "--set", "scheme.convection=hdg", "--set", "scheme.eta=1"],
}


class RunFailed(Exception):
    pass


@dataclass(frozen=True)
class Run:
    solver: str
    flow: str
    degree: int
    """Ours of degree k converges as a peer of degree k + 1 does."""
    size: int | str
    """The cells along a side, or for hho_mpi any mesh."""
    cores: int = 1
    factorisation: str = ""
    """NGSolve's."""

    def __str__(self) -> str:
        solver = f"{self.solver} {self.factorisation}".strip()
        return f"{solver:<16} {self.flow:<9}  degree {self.degree}  size {self.size:<3}  {self.cores} core(s)"


@dataclass(frozen=True)
class Result:
    seconds: float
    """From before the mesh is made to the converged solution."""
    error: float
    """Of the velocity, in L2."""
    unknowns: int


@dataclass
class Bench:
    """Performs runs, and keeps the best time of each."""

    pythons: dict[str, str]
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
        return _our_result(run, limit) if run.solver == OURS else _peer_result(run, self.pythons[run.solver], limit)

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


def _our_result(run: Run, limit: float) -> Result:
    mesh = run.size if isinstance(run.size, str) else "cartesian:" + "x".join([str(run.size)] * DIMENSIONS[run.flow])
    command = [*_launched(sys.executable, run.cores), "-m", "hho_mpi.run", run.flow, *OUR_SETTINGS[run.flow]]
    command += ["--mesh", mesh, "--degree", run.degree, "--set", "output.formats=[]", "--output", "."]
    with tempfile.TemporaryDirectory() as folder:
        execute(command, run.cores, limit, folder, PYTHONPATH=our_path(ROOT))
        summary = json.loads(Path(folder, "summary.json").read_text())
    return Result(summary["seconds"]["solve"], summary["errors"]["reconstruction_l2"], summary["unknowns"])


def our_path(root: Path) -> str:
    return os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))


def _peer_result(run: Run, python: str, limit: float) -> Result:
    threads = {}
    if run.solver == NGSOLVE:
        command = [python, HERE / "ngsolve_flow.py", "--threads", run.cores, "--inverse", run.factorisation]
        threads = {"MKL_NUM_THREADS" if run.factorisation == "pardiso" else "OPENBLAS_NUM_THREADS": str(run.cores)}
    else:
        command = [*_launched(python, run.cores), HERE / "dolfinx_flow.py"]
    command += [run.flow, "--cells", run.size, "--order", run.degree]
    with tempfile.TemporaryDirectory() as folder:
        output = execute(command, run.cores, limit, folder, **threads)
    report = json.loads(next(line for line in output.splitlines() if line.startswith("{")))
    return Result(round(report["seconds"], 4), report["velocity_l2"], report["coupled_unknowns"])
