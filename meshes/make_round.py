"""Make the curved meshes of the built-in cases with Gmsh:  python meshes/make_round.py [dfg2d] [dfg3d] [pipe]"""

import gzip
import math
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from pathlib import Path

import gmsh
import numpy as np

PACKAGED = Path(__file__).resolve().parents[1] / "hho_mpi" / "case" / "builtin"
HEIGHT, RADIUS = 0.41, 0.05
geo = gmsh.model.geo


class Blocks:
    """Structured blocks in a plane, which share the points and the sides that they have in common."""

    def __init__(self, place: Callable[[float, float], tuple[float, float, float]]) -> None:
        self._place = place
        self._points: dict[complex, int] = {}
        self._sides: dict[tuple[complex, complex], int] = {}
        self.surfaces: list[tuple[int, int]] = []

    def point(self, at: complex) -> int:
        if at not in self._points:
            self._points[at] = geo.addPoint(*self._place(at.real, at.imag))
        return self._points[at]

    def side(self, a: complex, b: complex, cells: int = 1, growth: float = 1, centre: complex | None = None) -> int:
        if (a, b) not in self._sides:
            start, end = self.point(a), self.point(b)
            curve = geo.addLine(start, end) if centre is None else geo.addCircleArc(start, self.point(centre), end)
            geo.mesh.setTransfiniteCurve(curve, cells + 1, "Progression", growth)
            self._sides[a, b], self._sides[b, a] = curve, -curve
        return self._sides[a, b]

    def fill(self, *corners: complex) -> None:
        surface = geo.addPlaneSurface(
            [geo.addCurveLoop([self.side(a, b) for a, b in pairwise([*corners, corners[0]])])]
        )
        geo.mesh.setTransfiniteSurface(surface)
        geo.mesh.setRecombine(2, surface)
        self.surfaces.append((2, surface))


def channel_section(
    x: float, half: float, cells: int, growth: float, xs: Sequence[float], ys: Sequence[float]
) -> Blocks:
    """Three rings from the cylinder at (x, 0.2) to a square, inside a grid with the further lines `xs` and `ys`.

    The rings mirror each other about the cylinder's axis, so that most of their error in the small lift cancels.
    """
    blocks, centre = Blocks(lambda x, y: (x, y, 0)), complex(x, 0.2)
    across = np.linspace(-half, half, cells + 1)
    xs, ys = sorted({*xs, *(x + across)}), sorted({0, HEIGHT, *ys, *(0.2 + across)})
    for (x0, x1), (y0, y1) in product(pairwise(xs), pairwise(ys)):
        if max(abs(x0 + x1 - 2 * x), abs(y0 + y1 - 0.4)) > 2 * half:
            blocks.fill(complex(x0, y0), complex(x1, y0), complex(x1, y1), complex(x0, y1))
    steps = [(i, 0) for i in range(cells)] + [(cells, j) for j in range(cells)]
    steps += [(cells - i, cells - j) for i, j in steps]
    outer = [complex(x + across[i], 0.2 + across[j]) for i, j in steps]
    inner = [centre + RADIUS * np.exp(0.5j * math.pi * (step / cells - 1.5)) for step in range(4 * cells)]
    for a, b in zip(inner, outer):
        blocks.side(a, b, 3, growth)
    for step in range(4 * cells):
        blocks.side(inner[step - 1], inner[step], centre=centre)
        blocks.fill(inner[step - 1], outer[step - 1], outer[step], inner[step])
    return blocks


def dfg2d() -> None:
    channel_section(0.2, half=0.1, cells=4, growth=1.3, xs=[0, 0.05, 0.38, 0.52, 0.85, 2.2], ys=[0.05, 0.355])
    finish(order=8, length=2.2, walls="walls")


def dfg3d() -> None:
    section = channel_section(0.5, half=0.11, cells=3, growth=1.6, xs=[0, 0.2, 0.34, 0.68, 0.82, 1.15, 2.5], ys=[])
    levels = np.array([0.02, 0.08, HEIGHT / 2, HEIGHT - 0.08, HEIGHT - 0.02, HEIGHT])
    geo.extrude(section.surfaces, 0, 0, HEIGHT, [1] * len(levels), levels / HEIGHT, recombine=True)
    finish(order=4, length=2.5, walls="walls")


def pipe() -> None:
    """Of diameter 1 and length 5: a square core in two rings."""
    blocks, turns = Blocks(lambda y, z: (0, y, z)), [1, 1j, -1, -1j]
    core, wall = ([radius * turn for turn in turns] for radius in (0.25, 0.5))
    for i in range(4):
        blocks.side(core[i - 1], core[i], 3)
        blocks.side(wall[i - 1], wall[i], 3, centre=0)
        blocks.side(core[i], wall[i], 2)
    for i in range(4):
        blocks.fill(core[i - 1], wall[i - 1], wall[i], core[i])
    blocks.fill(*core)
    geo.extrude(blocks.surfaces, 5, 0, 0, [8], recombine=True)
    finish(order=4, length=5, walls="wall")


def finish(order: int, length: float, walls: str) -> None:
    """Name the boundaries by their bounding boxes, and mesh."""
    geo.synchronize()
    dimension, groups = gmsh.model.getDimension(), defaultdict(list)
    domain = gmsh.model.getEntities(dimension)
    for _, tag in gmsh.model.getBoundary(domain, oriented=False):
        x0, y0, z0, x1, y1, z1 = gmsh.model.getBoundingBox(dimension - 1, tag)
        is_cylinder = max(abs(y0 - 0.2), abs(y1 - 0.2)) < 1.01 * RADIUS and (dimension == 2 or z1 > z0 + HEIGHT / 2)
        name = "inlet" if x1 < 1e-6 else "outlet" if x0 > length - 1e-6 else "cylinder" if is_cylinder else walls
        groups[name].append(tag)
    for name, tags in groups.items():
        gmsh.model.addPhysicalGroup(dimension - 1, tags, name=name)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in domain], name="fluid")
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)


def main(names: list[str], target: Path = PACKAGED) -> None:
    builders = {build.__name__: build for build in (dfg2d, dfg3d, pipe)}
    for name in names or builders:
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)  # on a cylinder, the edges say all
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        builders[name]()
        with tempfile.TemporaryDirectory() as folder:
            gmsh.write(plain := str(Path(folder) / "mesh.msh"))
            (target / f"{name}.msh.gz").write_bytes(gzip.compress(Path(plain).read_bytes(), mtime=0))
        gmsh.finalize()


if __name__ == "__main__":
    main(sys.argv[1:])
