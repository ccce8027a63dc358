"""Planes through polytopes and curved cells."""

import numpy as np
import pytest
from curved_meshes import curved
from mesh_builders import distorted, grid, simplices
from mpi4py import MPI

import hho_mpi
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.distribution import distribute
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.load import load_mesh
from hho_mpi.results.cells.planes import Cut, Plane

MESHES = {
    "polygons": lambda: load_mesh("voronoi:5x5"),
    "darts": lambda: clean(distorted(2)),
    "curved triangles": lambda: clean(curved(simplices(grid((3, 3))))),
    "polyhedra": lambda: load_mesh("voronoi:3x3x3"),
    "not convex": lambda: clean(distorted(3, 2)),
    "curved hexahedra": lambda: clean(curved(grid((2, 2, 2)))),
    "curved tetrahedra": lambda: clean(curved(simplices(grid((2, 2, 1))))),
}


def cut(part, point, normal, radius=np.inf):
    """Points and weights; and the flux of (1, 2, 3) through the faces that close the cut."""
    d = part.mesh.dimension
    normal = np.array(normal[:d]) / np.linalg.norm(normal[:d])
    found = Cut(part, Plane(np.array(point[:d]), normal, radius), np.where(part.face_neighbours < 0, 1, 0.5), 2)
    rule, flow = found.rule()[0], np.arange(1, d + 1)
    return rule.points, rule.areas @ normal, np.sum(found.behind.areas @ flow) / (flow @ normal)


@pytest.mark.parametrize("name", MESHES)
def test_planes_cut_any_cell(name):
    part = distribute(MPI.COMM_SELF, MESHES[name]())
    d = part.mesh.dimension
    # The bending keeps areas in planes of one last coordinate, and moves their centroids as it moves their points.
    for height in 0.37, 0.5, 1:
        points, weights, area = cut(part, [height] * 3, np.eye(3)[d - 1] * (-1) ** (height == 1))
        shift = 0.2 * height**2 if d == 2 else 0.2 / 3 + 0.15 * height / 2
        expected = [1, 1, 0.5 + shift * ("curved" in name)]
        assert [weights.sum(), area, np.sum(weights * points[..., 0])] == pytest.approx(expected, abs=1e-10)
    _, weights, area = cut(part, [0.5, 0.45, 0.4], [3, 1, -1])
    assert weights.sum() == pytest.approx(area, abs=1e-10)
    for normal, radius in ([3, 1, -1], 0.3), ([0, 1, 0], 0.3), (np.eye(3)[d - 1], 0.3), ([1, 1, 1], 0.01):
        points, weights, _ = cut(part, centre := [0.55, 0.5, 0.5], normal, radius)
        inertia = np.sum(weights * np.sum((points - centre[:d]) ** 2, axis=2))
        exact = [2 * radius, 2 * radius**3 / 3] if d == 2 else [np.pi * radius**2, np.pi * radius**4 / 2]
        assert [weights.sum(), inertia] == pytest.approx(exact, rel=1e-5)


def test_every_plane_across_a_duct_has_the_flux_of_its_inlet(tmp_path):
    """The flow is far from resolved, and the last plane runs out through the inlet."""
    planes = {"a": [0.4, 0.5, 0.1], "b": [0.61, -0.2, 0.3], "c": [0.02, 0, 0]}
    write_mesh(MESHES["curved tetrahedra"](), tmp_path / "duct.h5")
    ends = {"in": {"where": "x < 0.01 + 0.2 * y^2 + 0.15 * y * z", "velocity": [1, 0, 0]}}
    ends["out"] = {"where": "x > 0.97 + 0.2 * y^2 + 0.15 * y * z", "type": "outflow"}
    sections = {name: {"point": [x + 0.2, 0.5, 0.5], "normal": [1, y / 3, z / 3]} for name, (x, y, z) in planes.items()}
    case = {"mesh": {"source": str(tmp_path / "duct.h5")}, "fluid": {"viscosity": 1}, "scheme": {"degree": 1}}
    case |= {"boundary": ends | {"default": {"type": "wall"}}, "output": {"sections": sections}}
    summary = hho_mpi.solve(case, MPI.COMM_SELF).summary
    fluxes = [summary["sections"][name]["flux"] / -summary["boundaries"]["in"]["flux"] for name in planes]
    assert fluxes[:2] == pytest.approx([1, 1], abs=1e-10) and 0.3 < fluxes[2] < 0.99
