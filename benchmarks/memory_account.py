"""Where a fieldsplit run's memory is, in kB an unknown over all ranks, at the end of its last linear solve.

    mpiexec -n 2 python benchmarks/memory_account.py cavity3d cartesian:16x16x16 --degree 2 --viscosity 0.01

Arrays are booked to the file that made them. It needs Linux.
"""

import argparse
import re
import tracemalloc
from collections import Counter
from pathlib import Path

from hho_mpi.runtime.threads import limit_threads

PARTS = {
    "the smoothers' factors": "smoothing/schwarz",
    "the merged cells' eliminations": "coarsening/",
    "the solver's indices and vectors": "solver/linear/",
    "the cells' eliminations": "scheme/condensation",
    "the cells' operators": "scheme/",
    "the mesh, the problem and Newton's states": "",
}


def resident(key: str) -> int:
    return 1024 * int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case")
    parser.add_argument("mesh")
    parser.add_argument("--degree", type=int, default=2)
    parser.add_argument("--viscosity", type=float, default=0.01)
    options = parser.parse_args()
    limit_threads()

    from mpi4py import MPI

    import hho_mpi
    from hho_mpi.solver.linear.ladder import LinearSolver

    changes = {"mesh.source": options.mesh, "scheme.degree": options.degree, "fluid.viscosity": options.viscosity}
    account, destroy, at_start = Counter(), LinearSolver.destroy, resident("VmRSS")

    def book(solver: LinearSolver) -> None:
        account.clear()
        for line in tracemalloc.take_snapshot().statistics("filename"):
            account[next(part for part, files in PARTS.items() if re.search(files, str(line.traceback)))] += line.size
        account["PETSc's matrices and vectors, the coarsest level, and freed heap"] = (
            resident("VmRSS") - at_start - account.total()
        )
        account["Python and the libraries"] = at_start
        account["passing buffers, at the peak"] = resident("VmHWM") - account.total()
        destroy(solver)

    LinearSolver.destroy = book
    tracemalloc.start()
    unknowns = hho_mpi.solve(hho_mpi.Case(options.case, changes | {"solver.linear": "fieldsplit"})).unknowns
    if accounts := MPI.COMM_WORLD.gather(account):
        whole = sum(accounts, Counter())
        for part, size in [*whole.items(), (f"in all, for {unknowns:,} unknowns", whole.total())]:
            print(f"{size / 1000 / unknowns:6.2f}  {part}")


if __name__ == "__main__":
    main()
