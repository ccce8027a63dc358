"""Mesh a pipe of diameter 1, along x from 0 to 5, with OpenFOAM's own tools. Its boundaries are inlet, outlet and wall.

    python benchmarks/foam_pipes.py FOLDER --prefix ~/foam

FOLDER/snappy is from snappyHexMesh, with a refined wall and two layers, and FOLDER/dual is polyDualMesh's dual of
Gmsh's tetrahedra. `--prefix` is a conda environment with conda-forge's `openfoam` (v2412).
"""

import argparse
import os
import subprocess
from pathlib import Path

import numpy as np

LENGTH, RADIUS = 5, 0.5
COMMON = {
    "controlDict": "startTime 0; endTime 1; deltaT 1; writeControl timeStep; writeInterval 1; writePrecision 6;",
    "fvSchemes": "gradSchemes {} divSchemes {} laplacianSchemes {}",
    "fvSolution": "",
}
BLOCK = """vertices ((0 -.6 -.6) (5 -.6 -.6) (5 .6 -.6) (0 .6 -.6) (0 -.6 .6) (5 -.6 .6) (5 .6 .6) (0 .6 .6));
    blocks (hex (0 1 2 3 4 5 6 7) (%d %d %d) simpleGrading (1 1 1));
    boundary (inlet { type patch; faces ((0 4 7 3)); } outlet { type patch; faces ((1 2 6 5)); });"""
SNAPPY = """castellatedMesh true; snap true; addLayers true; mergeTolerance 1e-6;
    geometry { wall.stl { type triSurfaceMesh; name wall; } }
    castellatedMeshControls { maxLocalCells 1000000; maxGlobalCells 1000000; minRefinementCells 0;
        nCellsBetweenLevels 1; features (); refinementSurfaces { wall { level (1 1); } } resolveFeatureAngle 30;
        refinementRegions {} locationInMesh (2.51 0.013 0.017); allowFreeStandingZoneFaces true; }
    snapControls { nSmoothPatch 3; tolerance 2; nSolveIter 30; nRelaxIter 5; }
    addLayersControls { relativeSizes true; layers { wall { nSurfaceLayers 2; } } expansionRatio 1.3;
        finalLayerThickness 0.4; minThickness 0.1; nGrow 0; featureAngle 130; slipFeatureAngle 30; nRelaxIter 5;
        nSmoothSurfaceNormals 1; nSmoothNormals 3; nSmoothThickness 10; maxFaceThicknessRatio 0.5;
        maxThicknessToMedialRatio 0.3; minMedialAxisAngle 90; nBufferCellsNoExtrude 0; nLayerIter 50; }
    meshQualityControls { maxNonOrtho 65; maxBoundarySkewness 20; maxInternalSkewness 4; maxConcave 80; minVol 1e-13;
        minTetQuality 1e-15; minArea -1; minTwist 0.02; minDeterminant 0.001; minFaceWeight 0.05; minVolRatio 0.01;
        minTriangleTwist -1; nSmoothScale 4; errorReduction 0.75; }"""


def run_foam(case: Path, prefix: Path, dictionaries: dict[str, str], commands: str) -> None:
    (case / "system").mkdir(exist_ok=True)
    for name, body in (COMMON | dictionaries).items():
        header = f"FoamFile {{ version 2.0; format ascii; class dictionary; object {name}; }}"
        (case / "system" / name).write_text(f"{header}\n{body}\n")
    environment = {**os.environ, "CONDA_PREFIX": str(prefix), "PATH": f"{prefix}/bin:{os.environ['PATH']}"}
    script = f". $CONDA_PREFIX/etc/conda/activate.d/openfoam_activate.sh; {commands} && checkMesh"
    with (case / "log").open("w") as log:
        subprocess.run(["bash", "-c", script], cwd=case, env=environment, stdout=log, stderr=log, check=True)


def snappy(case: Path, prefix: Path, across: int) -> None:
    """The surface is a tube of 180 strips, which passes through the ends of the background grid."""
    import meshio

    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    points = [(x, RADIUS * np.cos(a), RADIUS * np.sin(a)) for a in angles for x in (-1, LENGTH + 1)]
    triangles = (2 * np.arange(180)[:, None, None] + [[0, 2, 1], [1, 2, 3]]).reshape(-1, 3) % 360
    (case / "constant/triSurface").mkdir(parents=True, exist_ok=True)
    meshio.write_points_cells(case / "constant/triSurface/wall.stl", points, [("triangle", triangles)])
    dictionaries = {"blockMeshDict": BLOCK % (2 * across, across, across), "snappyHexMeshDict": SNAPPY}
    run_foam(case, prefix, dictionaries, "blockMesh && snappyHexMesh -overwrite")


def dual(case: Path, prefix: Path, size: float) -> None:
    import gmsh

    case.mkdir(parents=True, exist_ok=True)
    gmsh.initialize()
    for key, value in {"General.Terminal": 0, "Mesh.MeshSizeMax": size, "Mesh.MshFileVersion": 2.2}.items():
        gmsh.option.setNumber(key, value)
    gmsh.model.occ.addCylinder(0, 0, 0, LENGTH, 0, 0, RADIUS)
    gmsh.model.occ.synchronize()
    for dimension, tag, name in ((2, 1, "wall"), (2, 2, "outlet"), (2, 3, "inlet"), (3, 1, "fluid")):
        gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(case / "tetrahedra.msh"))
    gmsh.finalize()
    commands = "gmshToFoam tetrahedra.msh && polyDualMesh -overwrite 60 && rm -rf constant/polyMesh/{cellZones,sets}"
    run_foam(case, prefix, {}, commands)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--prefix", type=Path, required=True)
    parser.add_argument("--across", type=int, default=6, help="cells across snappyHexMesh's grid (default: 6)")
    parser.add_argument("--size", type=float, default=0.2, help="of the tetrahedra (default: 0.2)")
    arguments = parser.parse_args()
    snappy(arguments.folder / "snappy", arguments.prefix, arguments.across)
    dual(arguments.folder / "dual", arguments.prefix, arguments.size)
