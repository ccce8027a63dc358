"""Two streams side by side at a Péclet number of 1e4, on tetrahedra that do not follow them.

    python benchmarks/two_streams.py FOLDER [--size 0.2] [--degrees 2 3] [--foam PREFIX]

Prints the width of the mixing layer at the outlet, over that of the error function. For that profile
∫ c (1 − c) dy = √(2 D x / π U), so the width follows from the variance. `--foam` is a conda environment with OpenFOAM.
"""

import argparse
import os
import re
import subprocess
from pathlib import Path

import gmsh
import numpy as np

import hho_mpi

LENGTH, DEPTH, DIFFUSIVITY = 10, 0.2, 1e-4
EXACT = np.sqrt(2 * DIFFUSIVITY * LENGTH / np.pi)
STEP = "pos(pos().y() - 0.5)"
FOAM = {
    "system/controlDict": """application scalarTransportFoam; startFrom startTime; startTime 0; stopAt endTime;
        endTime 300; deltaT 1; writeControl timeStep; writeInterval 300; writePrecision 10;
        functions { outlet { type surfaceFieldValue; libs (fieldFunctionObjects); regionType patch; name outlet;
        operation CoV; fields (T); writeFields false; } }""",
    "system/fvSchemes": """ddtSchemes { default steadyState; } gradSchemes { default leastSquares;
        limited cellLimited leastSquares 1; }
        divSchemes { default Gauss SCHEME; } laplacianSchemes { default Gauss linear corrected; }
        interpolationSchemes { default linear; } snGradSchemes { default corrected; }""",
    "system/fvSolution": """solvers { T { solver PBiCGStab; preconditioner DILU; tolerance 1e-10; relTol 0.01; } }
        SIMPLE { nNonOrthogonalCorrectors 0; } relaxationFactors { equations { T 0.9; } }""",
    "constant/transportProperties": f"DT {DIFFUSIVITY};",
    "0/U": """dimensions [0 1 -1 0 0 0 0]; internalField uniform (1 0 0);
        boundaryField { ".*" { type fixedValue; value uniform (1 0 0); } }""",
    "0/T": f"""dimensions [0 0 0 1 0 0 0]; internalField uniform 0.5; boundaryField {{ ".*" {{ type zeroGradient; }}
        inlet {{ type uniformFixedValue; uniformValue {{ type expression; expression "{STEP}"; }} }} }}""",
}


def write_mesh(path: Path, size: float) -> None:
    """The inlet alone is split between the streams."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    line = occ.addLine(occ.addPoint(0, 0.5, 0), occ.addPoint(0, 0.5, DEPTH))
    occ.fragment([(3, occ.addBox(0, 0, 0, LENGTH, 1, DEPTH))], [(1, line)])
    occ.synchronize()
    groups: dict[str, list[int]] = {}
    for _, tag in gmsh.model.getEntities(2):
        x = occ.getCenterOfMass(2, tag)[0]
        groups.setdefault("inlet" if x < 1e-3 else "outlet" if x > LENGTH - 1e-3 else "sides", []).append(tag)
    for name, tags in groups.items():
        gmsh.model.addPhysicalGroup(2, tags, name=name)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="fluid")
    for option, value in {"Mesh.MeshSizeMax": size, "Mesh.MshFileVersion": 2.2}.items():
        gmsh.option.setNumber(option, value)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()


def ours(mesh: Path, degree: int) -> str:
    boundary = {"inlet": {"velocity": [1, 0, 0], "species": {"dye": "y > 0.5"}}, "outlet": {"type": "outflow"}}
    case = {
        "mesh": {"source": str(mesh)},
        "fluid": {"viscosity": 1},
        "species": {"dye": {"diffusivity": DIFFUSIVITY}},
        "scheme": {"degree": degree, "convection": "none"},
        "boundary": boundary | {"sides": {"type": "slip"}},
        "stability": {"check": False},
    }
    solution = hho_mpi.solve(case)
    dye, summary = solution.boundaries["outlet"]["species"]["dye"], solution.summary
    width = (dye["bulk"] * (1 - dye["bulk"]) - dye["variance"]) / EXACT
    return f"{width:.3f} on {summary['mesh']['cells']} cells, {summary['ranges']}, {summary['linear_iterations']}"


def openfoam(mesh: Path, prefix: Path, scheme: str) -> str:
    folder = mesh.parent / "foam"
    for name, body in FOAM.items():
        kind = {"0/U": "volVectorField", "0/T": "volScalarField"}.get(name, "dictionary")
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        head = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}\n"
        path.write_text(head + body.replace("SCHEME", scheme))
    environment = os.environ | {"WM_PROJECT_DIR": str(prefix), "FOAM_MPI": "sys-mpich"}
    for tool, *arguments in (["gmshToFoam", mesh], ["scalarTransportFoam"]):
        command = [prefix / "bin" / tool, *arguments]
        log = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True, text=True).stdout
    spread = float(re.findall(r"CoV\(outlet\) of T = (\S+)", log)[-1])
    return f"{(1 - spread**2) / 4 / EXACT:.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=float, default=0.2)
    parser.add_argument("--degrees", type=int, nargs="*", default=[2, 3])
    parser.add_argument("--foam", type=Path)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    write_mesh(mesh := options.folder.resolve() / "streams.msh", options.size)
    for degree in options.degrees:
        print(f"degree {degree}: {ours(mesh, degree)}", flush=True)
    for scheme in ("upwind", "linearUpwind limited", "limitedLinear 1") if options.foam else ():
        print(f"OpenFOAM, {scheme}: {openfoam(mesh, options.foam, scheme)}", flush=True)
