"""Grow a faceted pipe with the ranks, and report for each phase the most bytes that any rank receives and holds.

    python benchmarks/growing_pipe.py 1 8 64

Each rank has an equal length of the pipe. The wall has a `shape`, the inlet a `flow_rate`, and the run has an estimate
and all outputs. It fails if a figure grows by more than 1.5 times between the last two runs.

The ranks talk by TCP on the loopback, so that Linux counts all that they receive, from PETSc and from files too. Held
bytes are the peak of Python's and NumPy's allocations. One rank writes for its node, and `--node` ranks make a node.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections import defaultdict
from functools import partial
from pathlib import Path

from hho_mpi.runtime.threads import limit_threads

MOST_GROWTH = 1.5
SIZE, LENGTH = 0.4, 1.5
"""Of a cell, and of a rank's part of the pipe, in diameters."""
BY_SOCKETS = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}


def write_pipe(path: Path, length: float) -> None:
    """Of prisms, so that every length of it is meshed alike."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for bound in ("Min", "Max"):
        gmsh.option.setNumber(f"Mesh.MeshSize{bound}", SIZE)
    occ = gmsh.model.occ
    inlet = occ.addDisk(0, 0, 0, 0.5, 0.5)
    outlet, fluid, wall = occ.extrude([(2, inlet)], 0, 0, length, [round(length / 0.25)], recombine=True)
    occ.synchronize()
    for name, (dimension, tag) in {"inlet": (2, inlet), "outlet": outlet, "wall": wall, "fluid": fluid}.items():
        gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path.with_suffix(".msh")))
    gmsh.finalize()
    convert = [sys.executable, "-m", "hho_mpi", "mesh", path.with_suffix(".msh"), "--output", path]
    subprocess.run(convert, check=True, stdout=subprocess.DEVNULL)


def case_on(mesh: Path) -> dict:
    return {
        "mesh": {"source": str(mesh)},
        "fluid": {"viscosity": 0.1},
        "scheme": {"degree": 1},
        "solver": {"linear": "fieldsplit"},
        "stability": {"check": False},
        "accuracy": {"estimate": True},
        "boundary": {
            "inlet": {"flow_rate": 0.785},
            "outlet": {"type": "outflow"},
            "wall": {"type": "wall", "shape": "x^2 + y^2 - 0.25"},
        },
        "output": {
            "formats": ["xdmf", "vtu", "png", "surface"],
            "probes": [[0.01, 0.02, 0.7]],
            "lines": {"across": {"from": [-0.4, 0, 0.7], "to": [0.4, 0, 0.7]}},
            "sections": {"middle": {"point": [0, 0, 0.7], "normal": [0, 0, 1]}},
        },
    }


def bytes_read() -> int:
    """From files and from sockets."""
    return int(Path("/proc/self/io").read_text().split()[1])


class Account:
    """A phase within another counts for itself, but the estimate keeps its own solves."""

    def __init__(self) -> None:
        self.before, self.open = bytes_read(), ["between"]
        self.received, self.held = defaultdict(int), defaultdict(int)

    def begin(self, phase: str) -> None:
        self.book()
        self.open.append("estimate" if "estimate" in self.open else phase)

    def end(self) -> None:
        self.book()
        self.open.pop()

    def book(self) -> None:
        phase, now = self.open[-1], bytes_read()
        self.received[phase], self.before = self.received[phase] + now - self.before, now
        self.held[phase] = max(self.held[phase], tracemalloc.get_traced_memory()[1])
        tracemalloc.reset_peak()


def measure(folder: Path, node: int) -> None:
    limit_threads()
    from mpi4py import MPI

    import hho_mpi
    from hho_mpi.results import output
    from hho_mpi.results.storage import shared_file
    from hho_mpi.runtime.stopwatch import PROFILERS, STAGES
    from hho_mpi.simulation.libraries import start_petsc

    comm = MPI.COMM_WORLD
    start_petsc(comm)
    if comm.rank == 0:  # so that no phase pays for the imports
        hho_mpi.solve(case_on(folder / "1.h5"), MPI.COMM_SELF, output=folder / "first")
    loaded = [name for name in comm.bcast(list(sys.modules)) if name.startswith(("hho_mpi.", "scipy.", "numpy."))]
    for name in loaded:
        if ".pictures." not in name and name not in sys.modules:
            importlib.import_module(name)

    account, gather_scene = Account(), output.gather_scene

    def picture(*arguments):
        account.begin("picture")
        try:
            return gather_scene(*arguments)
        finally:
            account.end()

    output.gather_scene, shared_file.node_of = picture, lambda comm: comm.Split(comm.rank // node, comm.rank)
    PROFILERS.update({name: (partial(account.begin, name), account.end) for name in STAGES})
    tracemalloc.start()
    summary = hho_mpi.solve(case_on(folder / f"{comm.size}.h5"), output=folder / str(comm.size)).summary
    account.book()

    figures = {}
    for phase in (*STAGES, "picture", "between"):
        figures[f"{phase} receives"] = comm.allreduce(account.received[phase], MPI.MAX)
        figures[f"{phase} holds"] = comm.allreduce(account.held[phase], MPI.MAX)
    figures["resident peak"] = max(summary["peak_memory_mb"]) * 2**20
    if comm.rank == 0:
        (folder / f"{comm.size}.json").write_text(json.dumps(figures))
        print(f"{comm.size} rank(s): {summary['mesh']['cells']:,} cells, iterations {summary['linear_iterations']}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("ranks", type=int, nargs="*", default=[1, 8, 64])
    parser.add_argument("--node", type=int, default=8, help="the ranks that share a writer")
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        return measure(options.inside, options.node)

    runs = []
    with tempfile.TemporaryDirectory() as name:
        for ranks in {1, *options.ranks}:
            write_pipe(Path(name, f"{ranks}.h5"), LENGTH * ranks)
        for ranks in options.ranks:
            inside = [sys.executable, __file__, "--inside", name, "--node", str(options.node)]
            subprocess.run(["mpiexec", "-n", str(ranks), *inside], check=True, env=os.environ | BY_SOCKETS)
            runs.append(json.loads(Path(name, f"{ranks}.json").read_text()))

    growths = {name: last / max(runs[-2:][0][name], 1) for name, last in runs[-1].items()}
    print(f"{'kB':22}{''.join(f'{ranks:10}' for ranks in options.ranks)}    growth")
    for name, growth in growths.items():
        print(f"{name:22}{''.join(f'{run[name] / 1000:10,.0f}' for run in runs)}{growth:10.2f}")
    if grown := [name for name, growth in growths.items() if growth > MOST_GROWTH and not name.startswith("picture")]:
        sys.exit(f"more than {MOST_GROWTH} times: {', '.join(grown)}")


if __name__ == "__main__":
    main()
