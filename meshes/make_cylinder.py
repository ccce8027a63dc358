"""Make the mesh of the built-in `cylinder` case (DFG 2D-1) with Gmsh:  python meshes/make_cylinder.py [FILE]"""

import gzip
import math
import sys
import tempfile
from pathlib import Path

import gmsh

PACKAGED = Path(__file__).resolve().parents[1] / "hho_mpi" / "case" / "builtin" / "cylinder.msh.gz"

LENGTH, HEIGHT = 2.2, 0.41
CENTRE, RADIUS = (0.2, 0.2), 0.05
SIDES = 384
GROWTH = 0.25  # of the cell size with the distance from the cylinder
LARGEST_CELL = 0.025


def cylinder_corners() -> list[tuple[float, float]]:
    """A regular polygon with the circle's area, which cancels the leading geometric error in the drag.

    Its corners lie just outside the circle and the middles of its sides just inside. The benchmark's two pressure
    points face the middle of a side, so they are in the fluid.
    """
    step = 2 * math.pi / SIDES
    radius = RADIUS * math.sqrt(step / math.sin(step))
    angles = [(index + 0.5) * step for index in range(SIDES)]
    return [(CENTRE[0] + radius * math.cos(angle), CENTRE[1] + radius * math.sin(angle)) for angle in angles]


def cell_size(x: float, y: float) -> float:
    distance = max(math.dist((x, y), CENTRE) - RADIUS, 0)
    return min(2 * math.pi * RADIUS / SIDES + GROWTH * distance, LARGEST_CELL)


def add_polygon(corners: list[tuple[float, float]]) -> list[int]:
    points = [gmsh.model.geo.addPoint(x, y, 0) for x, y in corners]
    return [gmsh.model.geo.addLine(start, end) for start, end in zip(points, points[1:] + points[:1])]


def build_model() -> None:
    geometry = gmsh.model.geo
    channel = bottom, outlet, top, inlet = add_polygon([(0, 0), (LENGTH, 0), (LENGTH, HEIGHT), (0, HEIGHT)])
    cylinder = add_polygon(cylinder_corners())
    for side in cylinder:
        geometry.mesh.setTransfiniteCurve(side, 2)
    fluid = geometry.addPlaneSurface([geometry.addCurveLoop(channel), geometry.addCurveLoop(cylinder)])
    geometry.synchronize()
    for name, lines in {"inlet": [inlet], "outlet": [outlet], "noslip": [bottom, top], "cylinder": cylinder}.items():
        gmsh.model.addPhysicalGroup(1, lines, name=name)
    gmsh.model.addPhysicalGroup(2, [fluid], name="fluid")


def main(target: Path) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    build_model()
    gmsh.model.mesh.setSizeCallback(lambda dimension, tag, x, y, z, size: cell_size(x, y))
    gmsh.model.mesh.generate(2)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "cylinder.msh"
        gmsh.write(str(plain))
        target.write_bytes(gzip.compress(plain.read_bytes(), mtime=0))
    print(f"{target}: {len(gmsh.model.mesh.getElementsByType(2)[0])} triangles")
    gmsh.finalize()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else PACKAGED)
