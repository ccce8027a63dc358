"""OpenFOAM's simpleFoam on DFG 3D-1Z: a yardstick for time to a drag coefficient.

    python openfoam_cylinder.py --cells 24 --prefix ~/foam

`--prefix` is a conda environment with conda-forge's `openfoam` (v2412), as scripts/setup-peers makes.
Prints one JSON line. Second-order central differences, SIMPLEC and GAMG, on one core, on the hexahedra of
`dfg_mesh.py`. `seconds` is the solver's own clock when drag and lift have settled to a fifth of their final errors,
which no user could know in advance; meshing is left out.

Use it for its time alone. Under refinement this set-up's drag tends to a value 1.9% too high, for a reason not found
(least-squares gradients, less relaxation and a tighter stop do not cure it). Credit `--cells 32`, 426,000 cells, with
the errors that Bayraktar, Mierka and Turek (2012) published for OpenFOAM on 393,000: 0.13% in drag and 6.5% in lift.
"""

# ruff: noqa: E501
import argparse
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

import dfg_mesh

DRAG, LIFT = 6.18533, 0.009401
INFLOW = "vector(7.2*pos().y()*pos().z()*(0.41-pos().y())*(0.41-pos().z())/0.02825761, 0, 0)"
FILES = {
    "system/controlDict": """application simpleFoam; startFrom startTime; startTime 0; stopAt endTime; endTime 3000; deltaT 1;
        writeControl timeStep; writeInterval 100000; writePrecision 10;
        functions { forces { type forces; libs (forces); patches (cylinder); rho rhoInf; rhoInf 1; CofR (0 0 0); log no; } }""",
    "system/fvSchemes": """ddtSchemes { default steadyState; } gradSchemes { default Gauss linear; }
        divSchemes { default Gauss linear; div(phi,U) bounded Gauss linear; } laplacianSchemes { default Gauss linear corrected; }
        interpolationSchemes { default linear; } snGradSchemes { default corrected; }""",
    "system/fvSolution": """solvers { p { solver GAMG; smoother GaussSeidel; tolerance 1e-10; relTol 0.1; }
        U { solver smoothSolver; smoother symGaussSeidel; tolerance 1e-10; relTol 0.1; } }
        SIMPLE { consistent yes; nNonOrthogonalCorrectors 0; residualControl { p 1e-5; U 1e-6; } }
        relaxationFactors { equations { U 0.95; } }""",
    "constant/transportProperties": "transportModel Newtonian; nu 1e-3;",
    "constant/turbulenceProperties": "simulationType laminar;",
    "0/U": f"""dimensions [0 1 -1 0 0 0 0]; internalField uniform (0.2 0 0); boundaryField {{
        inlet {{ type uniformFixedValue; uniformValue {{ type expression; expression "{INFLOW}"; }} }}
        outlet {{ type zeroGradient; }} "(walls|cylinder)" {{ type noSlip; }} }}""",
    "0/p": """dimensions [0 2 -2 0 0 0 0]; internalField uniform 0; boundaryField {
        outlet { type fixedValue; value uniform 0; } "(inlet|walls|cylinder)" { type zeroGradient; } }""",
}


def write_case(case, files=FILES):
    for path, body in files.items():
        kind = {"0/U": "volVectorField", "0/p": "volScalarField"}.get(path, "dictionary")
        (case / path).parent.mkdir(parents=True, exist_ok=True)
        (case / path).write_text(
            f"FoamFile {{ version 2.0; format ascii; class {kind}; object {Path(path).name}; }}\n{body}\n"
        )


def foam(case, prefix, commands):
    """What the commands print, and the peak memory of the largest in MB."""
    script = f". $CONDA_PREFIX/etc/conda/activate.d/openfoam_activate.sh; {commands}"
    environment = {**os.environ, "CONDA_PREFIX": str(prefix), "PATH": f"{prefix}/bin:{os.environ['PATH']}"}
    job = subprocess.Popen(["bash", "-c", script], cwd=case, env=environment, stdout=subprocess.PIPE, text=True)
    log, (_, status, usage) = job.stdout.read(), os.wait4(job.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, commands, log)
    return log, usage.ru_maxrss / 1024


def solve(cells, prefix, grading):
    with tempfile.TemporaryDirectory() as name:
        write_case(case := Path(name))
        dfg_mesh.write(case / "mesh.msh", 3, cells, grading=grading)
        foam(case, prefix, "gmshToFoam mesh.msh")
        return solve_meshed(case, prefix)


def solve_meshed(case, prefix):
    cells = int(re.search(r"size: (\d+)", foam(case, prefix, "renumberMesh -overwrite")[0])[1])
    log, peak_mb = foam(case, prefix, "simpleFoam")
    lines = (case / "postProcessing/forces/0/force.dat").read_text().splitlines()
    rows = [line.split() for line in lines if line[0] != "#"]
    drags, lifts = ([float(row[i]) * 500 / 0.41 for row in rows] for i in (1, 2))
    settled = 1 + max(
        i
        for values, right in ((drags, DRAG), (lifts, LIFT))
        for i, value in enumerate(values)
        if abs(value - values[-1]) > abs(values[-1] - right) / 5
    )
    clock = [float(t) for t in re.findall(r"ExecutionTime = (\S+) s", log)]
    return {
        "cells": cells,
        "peak_mb": peak_mb,
        "iterations": settled + 1,
        "drag": drags[-1],
        "lift": lifts[-1],
        "drag_error": abs(drags[-1] / DRAG - 1),
        "lift_error": abs(lifts[-1] / LIFT - 1),
        "seconds": clock[settled],
        "seconds_to_its_own_stop": clock[-1],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, required=True, help="along a quarter of the circle")
    parser.add_argument("--prefix", type=lambda text: Path(text).expanduser().absolute(), required=True)
    parser.add_argument("--grading", type=float, default=40, help="as in dfg_mesh.py")
    print(json.dumps(solve(**vars(parser.parse_args()))))
