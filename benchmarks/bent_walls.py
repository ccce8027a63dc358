"""The error in a pipe's pressure drop at degree 2, on flat meshes with and without a `shape`.

    python benchmarks/bent_walls.py CASES FOAM [NAME...]

CASES holds pipe.toml and meshes.py, and FOAM is a folder that foam_pipes.py has filled.
"""

import argparse
import runpy
import tempfile
from pathlib import Path

import hho_mpi

DROP = 1.28
GMSH, FOAM = ("hexahedra", "tetrahedra", "prisms"), ("snappy", "dual")
SHAPES = {"flat": {}, "smooth": {"boundary.wall.shape": "smooth"}, "exact": {"boundary.wall.shape": "y^2 + z^2 - 0.25"}}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("foam", type=Path)
    parser.add_argument("names", nargs="*", default=GMSH + FOAM, help=f"of {', '.join(GMSH + FOAM)}")
    arguments = parser.parse_args()
    case = hho_mpi.Case(arguments.cases / "pipe.toml")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names:
            source = arguments.foam.resolve() / name
            if name in GMSH:
                source = runpy.run_path(str(arguments.cases / "meshes.py"))["pipe"](
                    Path(folder) / "pipe.msh", cells=name
                )
            for title, keys in SHAPES.items():
                summary = hho_mpi.solve(case.replace({"mesh.source": str(source), **keys})).summary
                first, last = (probe["pressure"] for probe in summary["probes"])
                error = (first - last) / DROP - 1
                print(f"{name:11} {summary['mesh']['cells']:5} cells  {title:7} {error:8.1e}", flush=True)
