"""What a rheology costs: `python benchmarks/die.py [--estimate]`, in processor time on one rank.

A polymer melt of power-law index 0.3 in a pipe of curved tetrahedra, against a Newtonian fluid in the same.
"""

import argparse
import tempfile
import time
from pathlib import Path

import gmsh
import numpy as np
from ducts import meshing

import hho_mpi

RADIUS, LENGTH, FLOW_RATE, CONSISTENCY, INDEX = 1e-3, 1e-2, 1e-7, 2e4, 0.3
FLUIDS = {
    "Newtonian": {"dynamic_viscosity": 1e3},
    "power law": {"rheology": {"model": "power_law", "consistency": CONSISTENCY, "index": INDEX}},
}


def timed(mesh, fluid, overrides):
    data = {
        "mesh": {"source": str(mesh), "scale": 2 * RADIUS},
        "fluid": {"density": 780, **fluid},
        "boundary": {"inlet": {"flow_rate": FLOW_RATE}, "outlet": {"pressure": 0}, "wall": {"type": "wall"}},
    }
    began = time.process_time()
    summary = hho_mpi.solve(hho_mpi.Case(data, overrides)).summary
    return time.process_time() - began, summary


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--estimate", action="store_true", help="with error bars")
    overrides = {"accuracy.estimate": parser.parse_args().estimate}
    with tempfile.TemporaryDirectory() as folder:
        with meshing(mesh := Path(folder) / "die.msh", 5, order=2):
            gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 5, 0.5)
            gmsh.model.occ.synchronize()
            gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
        timed(mesh, FLUIDS["Newtonian"], {"scheme.degree": 1})  # which loads the libraries
        runs = {name: timed(mesh, fluid, overrides) for name, fluid in FLUIDS.items()}
    for name, (seconds, summary) in runs.items():
        ratio = seconds / runs["Newtonian"][0]
        print(f"{name}: {seconds:.1f} s, {ratio:.1f} times, {summary['newton_iterations']} Newton steps")
    wall_rate = (3 + 1 / INDEX) * FLOW_RATE / (np.pi * RADIUS**3)
    found = runs["power law"][1]["boundaries"]["inlet"]["mean_pressure"]
    print(f"pressure {found:.7g}, exact {2 * LENGTH / RADIUS * CONSISTENCY * wall_rate**INDEX:.7g}")


if __name__ == "__main__":
    main()
