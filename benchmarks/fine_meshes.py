"""The DFG 3D cylinder on meshes made for finite volumes, by OpenFOAM and by our lowest degrees, in turn on one core.

    python benchmarks/fine_meshes.py hexahedra:16 hexahedra:32 snappy:27 tetrahedra:29 --prefix OPENFOAM --degrees 0 1

The number sets the fineness. Our time is that of the whole run, and OpenFOAM's that to its own stop.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import gmsh

sys.path.insert(0, str(Path(__file__).resolve().parent / "comparison"))
import dfg_mesh
import openfoam_cylinder as openfoam
from comparison.runs import PUBLISHED, ROOT, RunFailed, execute, our_path
from foam_pipes import SNAPPY

BLOCK = """vertices ((0 0 0) (2.5 0 0) (2.5 .41 0) (0 .41 0) (0 0 .41) (2.5 0 .41) (2.5 .41 .41) (0 .41 .41));
    blocks (hex (0 1 2 3 4 5 6 7) (%d %d %d) simpleGrading (1 1 1));
    boundary (inlet { type patch; faces ((0 4 7 3)); } outlet { type patch; faces ((1 2 6 5)); }
        walls { type wall; faces ((0 1 5 4) (3 7 6 2) (0 3 2 1) (4 5 6 7)); });"""
CYLINDER = "cylinder { type cylinder; point1 (0.5 0.2 -1); point2 (0.5 0.2 1); radius 0.05; }"


def hexahedra(case: Path, prefix: Path, cells: int) -> None:
    dfg_mesh.write(case / "mesh.msh", 3, cells, grading=40)
    openfoam.foam(case, prefix, "gmshToFoam mesh.msh")


def snappy(case: Path, prefix: Path, across: int) -> None:
    settings = SNAPPY.replace("wall.stl { type triSurfaceMesh; name wall; }", CYLINDER).replace("wall {", "cylinder {")
    settings = settings.replace("2.51 0.013 0.017", "1.01 0.213 0.217")
    files = {"system/blockMeshDict": BLOCK % (5 * across, across, across), "system/snappyHexMeshDict": settings}
    openfoam.write_case(case, files)
    openfoam.foam(case, prefix, "blockMesh && snappyHexMesh -overwrite")


def tetrahedra(case: Path, prefix: Path, round_a_quarter: int) -> None:
    gmsh.initialize(["gmsh", "-v", "0"])
    occ, near = gmsh.model.occ, 0.3 / round_a_quarter
    occ.cut([(3, occ.addBox(0, 0, 0, 2.5, 0.41, 0.41))], [(3, occ.addCylinder(0.5, 0.2, 0, 0, 0, 0.41, 0.05))])
    occ.synchronize()
    groups = {"inlet": [], "outlet": [], "cylinder": [], "walls": []}
    for _, tag in gmsh.model.getEntities(2):
        low, _, _, high, _, _ = gmsh.model.getBoundingBox(2, tag)
        groups["inlet" if high < 0.1 else "outlet" if low > 2.4 else "cylinder" if low > 0.4 else "walls"].append(tag)
    for name, tags in groups.items():
        gmsh.model.addPhysicalGroup(2, tags, name=name)
    gmsh.model.addPhysicalGroup(3, [1], name="fluid")
    gmsh.model.mesh.setSizeCallback(lambda d, t, x, y, z, _: near * min(0.5 + 10 * abs(x - 0.5 + (y - 0.2) * 1j), 3))
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(case / "mesh.msh"))
    gmsh.finalize()
    openfoam.foam(case, prefix, "gmshToFoam mesh.msh")


def ours(case: Path, degree: int) -> dict:
    command = [sys.executable, "-m", "hho_mpi.run", "dfg3d", "--mesh", case, "--degree", degree]
    execute([*command, "--set", "output.formats=[]", "--output", "ours"], 1, 3600, case, PYTHONPATH=our_path(ROOT))
    return json.loads((case / "ours/summary.json").read_text())


def compare(case: Path, prefix: Path, degrees: list[int]) -> None:
    theirs = openfoam.solve_meshed(case, prefix)
    their_seconds, cells = theirs["seconds_to_its_own_stop"], theirs["cells"]

    def say(name: str, seconds: float, megabytes: float, drag: float) -> None:
        print(
            f"  {name:<10}{cells:,} cells {seconds:7.1f} s {seconds / their_seconds:6.2f} of OpenFOAM's "
            f"{megabytes * 2**20 / 1000 / cells:6.1f} kB a cell, drag {drag / PUBLISHED['dfg3d'][0] - 1:.1e}",
            flush=True,
        )

    say("OpenFOAM", their_seconds, theirs["peak_mb"], theirs["drag"])
    for degree in degrees:
        try:
            summary = ours(case, degree)
        except RunFailed as failure:
            print(f"  degree {degree} failed: {failure}")
            continue
        seconds, drag = summary["seconds"], summary["boundaries"]["cylinder"]["force_coefficients"][0]
        say(f"degree {degree}", seconds["total"], summary["peak_memory_mb"][0], drag)
        print(f"    {summary['linear_iterations']}; {', '.join(f'{name} {it:.1f}' for name, it in seconds.items())}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("meshes", nargs="+", metavar="KIND:FINENESS")
    parser.add_argument("--prefix", type=Path, default=ROOT / "build/peers/openfoam")
    parser.add_argument("--degrees", type=int, nargs="+", default=[0, 1])
    options, meshers = parser.parse_args(), {each.__name__: each for each in (hexahedra, snappy, tetrahedra)}
    for mesh in options.meshes:
        print(mesh, flush=True)
        kind, fineness = mesh.split(":")
        with tempfile.TemporaryDirectory() as name:
            openfoam.write_case(Path(name))
            meshers[kind](Path(name), options.prefix.absolute(), int(fineness))
            compare(Path(name), options.prefix.absolute(), options.degrees)
