"""Show that 50 solves in one process do not grow in memory. For Linux, on any number of ranks.

python benchmarks/sweep_memory.py [direct | fieldsplit]
"""

from __future__ import annotations

import resource
import sys
from pathlib import Path

from mpi4py import MPI

import hho_mpi

SOLVES, SETTLED = 50, 10
MOST_GROWTH_MIB = 5


def resident_mib() -> float:
    """Of the rank that holds most."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return MPI.COMM_WORLD.allreduce(pages * resource.getpagesize() / 2**20, MPI.MAX)


def main(linear: str = "direct") -> int:
    case = hho_mpi.Case("cavity", {"mesh.source": "cartesian:16x16", "scheme.degree": 2, "solver.linear": linear})
    solution, sizes = None, []
    for index in range(SOLVES):
        solution = hho_mpi.solve(case.replace({"fluid.viscosity": 1 / (100 + 5 * index)}), start=solution)
        sizes.append(resident_mib())
    growth = max(sizes[-SETTLED:]) - max(sizes[:SETTLED])
    if MPI.COMM_WORLD.rank == 0:
        print("MiB after solve", ", ".join(f"{n}: {sizes[n - 1]:.1f}" for n in (1, *range(10, SOLVES + 1, 10))))
        print(f"growth from the first {SETTLED} to the last {SETTLED}: {growth:.1f} MiB")
    return int(growth > MOST_GROWTH_MIB)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
