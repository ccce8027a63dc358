"""Fieldsplit in 3D on the meshes that engineers make: its counts, and its time against the direct solver's.

    mpiexec -n 2 python benchmarks/real_meshes.py FOLDER pipes --direct
    mpiexec -n 2 python benchmarks/real_meshes.py FOLDER snappy dual dfg3d --degrees 1 2 3
    mpiexec -n 2 python benchmarks/real_meshes.py FOLDER million
    python benchmarks/real_meshes.py FOLDER crossover --direct --adaptive

A count is the mean of the last three linear solves, each to 1e-6, with no fall-back. The Gmsh meshes are made in FOLDER
when they are missing, and `foam_pipes.py FOLDER` makes OpenFOAM's.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from hho_mpi.runtime.threads import limit_threads

KINDS = ("tetrahedra", "hexahedra", "prisms")
MESHES = {
    **{kind: f"pipe cells={kind}" for kind in KINDS},
    **{f"curved-{kind}": f"pipe cells={kind} order=2" for kind in KINDS},
    **{f"coarse-{kind}": f"pipe cells={kind} size=0.5 rings=3" for kind in KINDS},
    "short-tetrahedra": "pipe size=0.3 length=4",
    "tilted-cavity": "tilted_cavity",
    "million": "pipe cells=prisms size=0.18",
}
SETS = {
    "pipes": ["tilted-cavity", *KINDS, *(f"curved-{kind}" for kind in KINDS)],
    "crossover": ["4x4x4", "5x5x5", "6x6x6", "8x8x8", *(f"coarse-{kind}" for kind in KINDS), "short-tetrahedra"],
}


def described(row: str, folder: Path, cases: Path) -> tuple[object, dict[str, object]]:
    if row[0].isdigit():
        return "cavity3d", {"mesh.source": f"cartesian:{row}", "fluid.viscosity": 0.01}
    if row == "dfg3d":
        return row, {}
    path = folder / (f"{row}.msh" if row in MESHES else row)
    changes = {"mesh.source": str(path.absolute()), "mesh.refine": int(row == "million"), "output.probes": []}
    return cases / ("tilted-cavity.toml" if row == "tilted-cavity" else "pipe.toml"), changes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("rows", nargs="+", help=f"{', '.join([*SETS, *MESHES])}, snappy, dual, dfg3d, or as 12x12x12")
    parser.add_argument("--degrees", type=int, nargs="+", default=[None])
    parser.add_argument("--direct", action="store_true", help="time the direct solver too")
    parser.add_argument("--adaptive", action="store_true", help="leave the linear tolerance to Newton, as by default")
    parser.add_argument("--cases", type=Path, default=Path("../shared/cases"))
    options = parser.parse_args()
    limit_threads()

    from mpi4py import MPI

    import hho_mpi
    from hho_mpi.solver.linear import ladder

    rungs, is_root = ladder._ladder, MPI.COMM_WORLD.rank == 0
    ladder._ladder = lambda *arguments: rungs(*arguments)[:1]
    hho_mpi.solve(hho_mpi.Case("beltrami", {"mesh.source": "cartesian:7x7x7"}))  # so that no row pays for the imports
    for row in [row for name in options.rows for row in SETS.get(name, [name])]:
        if is_root and row in MESHES and not (path := options.folder / f"{row}.msh").exists():
            mesher, *settings = MESHES[row].split()
            subprocess.run([sys.executable, options.cases / "meshes.py", mesher, path, *settings], check=True)
        MPI.COMM_WORLD.barrier()
        for degree in options.degrees:
            source, changes = described(row, options.folder, options.cases)
            changes |= {} if degree is None else {"scheme.degree": degree}
            tolerance = {} if options.adaptive else {"solver.linear_tolerance": 1e-6}
            split = hho_mpi.solve(hho_mpi.Case(source, changes | tolerance | {"solver.linear": "fieldsplit"})).summary
            counts = split["linear_iterations"]
            line = f"{row:18} k = {split['case']['scheme']['degree']} {split['unknowns']:9,} unknowns "
            line += f"{sum(counts[-3:]) / len(counts[-3:]):5.1f} iterations {split['seconds']['solve']:6.2f} s"
            if options.direct:
                direct = hho_mpi.solve(hho_mpi.Case(source, changes | {"solver.linear": "direct"})).summary
                line += f", direct {direct['seconds']['solve']:6.2f} s"
            if is_root:
                print(f"{line}  {counts}, {sum(split['peak_memory_mb']):,.0f} MB so far", flush=True)


if __name__ == "__main__":
    main()
