"""Outer iterations of the fieldsplit solver, and its agreement with the direct one.

    mpiexec -n 2 python benchmarks/fieldsplit_counts.py cavities
    mpiexec -n 2 python benchmarks/fieldsplit_counts.py meshes --shared ../shared/meshes

A count is the mean of the last three linear solves, each to 1e-6.
"""

import argparse
from pathlib import Path

from hho_mpi.runtime.threads import limit_threads

FIELDSPLIT = {"solver.linear": "fieldsplit", "solver.linear_tolerance": 1e-6}
CAVITIES = {
    "32": ("cavity", "32x32", 1000),
    "128": ("cavity", "128x128", 1000),
    "64": ("cavity", "64x64", 5000),
    "3d": ("cavity3d", "12x12x12", 400),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["cavities", "meshes"])
    parser.add_argument("--only", nargs="+", help="the names of some rows")
    parser.add_argument("--shared", type=Path, default=Path("../shared/meshes"))
    options = parser.parse_args()
    limit_threads()

    import numpy as np
    from mpi4py import MPI

    import hho_mpi
    from hho_mpi.solver.linear import ladder

    rungs = ladder._ladder
    ladder._ladder = lambda *arguments: rungs(*arguments)[:1]  # no fall-back

    def say(text: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(text, flush=True)

    def count(solution: hho_mpi.Solution) -> str:
        counts = solution.summary["linear_iterations"]
        return f"{solution.unknowns:8} unknowns {np.mean(counts[-3:]):5.1f} iterations {counts[-3:]}"

    if options.study == "cavities":
        for name, grid, reynolds in (CAVITIES[row] for row in options.only or CAVITIES):
            changes = {"mesh.source": f"cartesian:{grid}", "fluid.viscosity": 1 / reynolds, "scheme.degree": 2}
            say(f"{name:9}{grid:9} Re {reynolds:5}{count(hho_mpi.solve(hho_mpi.Case(name, changes | FIELDSPLIT)))}")
        return

    flows = mesh_flows(options.shared)
    for row in options.only or flows:
        for degree in range(row == "jump", 4):  # the symmetric form starts at degree 1
            case = hho_mpi.Case(*flows[row]).replace({"scheme.degree": degree})
            direct, split = (hho_mpi.solve(case.replace(way)) for way in ({"solver.linear": "direct"}, FIELDSPLIT))
            low, high = np.array(case.mesh.box or [[0, 0], [1, 0.41 if row == "cylinder" else 1]])
            points = np.random.default_rng(0).uniform(low, high, (500, len(low)))
            exact, other = np.c_[direct.evaluate(points)], np.c_[split.evaluate(points)]
            difference = np.nanmax(abs(other - exact)) / np.nanmax(abs(exact))
            say(f"{row:11} k = {degree}{count(split)}, differ by {difference:.0e}")


def mesh_flows(shared: Path) -> dict[str, tuple[str, dict[str, object]]]:
    jump = {"fluid.viscosity": "where(y < 0.5, 10, 0.01)", "mesh.source": "cartesian:64x64", "mesh.grading": "uniform"}
    return {
        "hexagons": ("kovasznay", {"mesh.source": str(shared / "typ2/hexa1_3.typ2"), "fluid.viscosity": 0.025}),
        "kershaw": ("kovasznay", {"mesh.source": str(shared / "typ2/mesh4_1_3.typ2"), "fluid.viscosity": 0.025}),
        "voronoi": ("beltrami", {"mesh.source": str(shared / "rf/voro-6.ele")}),
        "tetrahedra": ("beltrami", {"mesh.source": "tetrahedral:6x6x6"}),
        "cylinder": ("cylinder", {}),
        "jump": ("cavity", jump),
    }


if __name__ == "__main__":
    main()
