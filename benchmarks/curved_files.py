"""Round walls from high-order files, against exact values:  python benchmarks/curved_files.py CASES [NAME]...

CASES is a folder with `meshes.py`, `pipe.toml` and `sphere.toml`. Each flow is solved with the
file's curvature and by its corners alone. It needs Gmsh.
"""

import runpy
import sys
import tempfile
from pathlib import Path

from hho_mpi import Case, solve


def pressure_drop(solution):
    return solution.probes[0]["pressure"] - solution.probes[1]["pressure"]


def drag(solution):
    return solution.boundaries["body"]["force"][0]


RUNS = {
    **{
        cells: ("pipe", {"order": 2, "cells": cells}, 2, pressure_drop, 1.28)
        for cells in ("tetrahedra", "hexahedra", "prisms")
    },
    "sphere": ("sphere", {"order": 3}, 3, drag, 13.40254),
}
"""The case, its mesh, the degree, the quantity and its value."""


def main(cases, names):
    meshers = runpy.run_path(str(cases / "meshes.py"))
    with tempfile.TemporaryDirectory() as folder:
        for name in names or RUNS:
            flow, options, degree, quantity, exact = RUNS[name]
            mesh = meshers[flow](Path(folder, f"{name}.msh"), **options)
            for curved in (True, False):
                overrides = {"mesh.source": str(mesh), "mesh.curved": curved, "scheme.degree": degree}
                solution = solve(Case(cases / f"{flow}.toml", overrides))
                title, error = f"{name}, {'curved' if curved else 'by corners'}", quantity(solution) / exact - 1
                print(f"{title:<24} {solution.unknowns:>8,} unknowns, off by {error:+.1e}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
