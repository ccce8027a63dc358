"""The errors do not depend on how a mesh is numbered, or on which way its faces run."""

from dataclasses import replace

import numpy as np
import pytest
from flows.solving import saved
from mesh_builders import distorted

import hho_mpi
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.load import load_mesh
from hho_mpi.numerics.arrays import Ragged

MESHES = {
    "non-convex polygons": lambda: clean(distorted(2)),
    "Voronoi polygons": lambda: load_mesh("voronoi:4x4"),
    "non-convex polyhedra": lambda: clean(distorted(3, 2)),
    "Voronoi polyhedra": lambda: load_mesh("voronoi:2x2x2"),
}


def renumber_cells(mesh, random):
    order = random.permutation(mesh.n_cells)
    slots = mesh.cell_faces.with_values(np.arange(len(mesh.cell_faces.values))).take(order)
    shuffled = slots.values[np.lexsort((random.random(len(slots.values)), slots.rows))]
    faces = slots.with_values(mesh.cell_faces.values[shuffled])
    return replace(mesh, cell_faces=faces, cell_face_signs=mesh.cell_face_signs[shuffled])


def renumber_vertices(mesh, random):
    order = random.permutation(len(mesh.points))
    loops = mesh.face_points.with_values(np.argsort(order)[mesh.face_points.values])
    return replace(mesh, points=mesh.points[order], face_points=loops)


def reverse_faces(mesh, random):
    signs = random.choice(np.array([-1, 1], dtype=np.int8), mesh.n_faces)
    loops = np.split(mesh.face_points.values, mesh.face_points.offsets[1:-1])
    turned = Ragged.from_counts(mesh.face_points.counts, np.concatenate([a[::s] for a, s in zip(loops, signs)]))
    return replace(mesh, face_points=turned, cell_face_signs=mesh.cell_face_signs * signs[mesh.cell_faces.values])


def errors_on(mesh, path, viscous):
    """A cubic flow at degree 1. The quadrature points follow the numbering, but integrate its data exactly."""
    if mesh.dimension == 2:
        velocity, force = ["y^3", "x^3"], ["-6*nu*y + 3*y^2*x^3 + 2*x*y", "-6*nu*x + 3*x^2*y^3 + x^2"]
    else:
        velocity = ["y^3", "z^3", "x^3"]
        force = ["-6*nu*y + 3*y^2*z^3 + 2*x*y", "-6*nu*z + 3*z^2*x^3 + x^2", "-6*nu*x + 3*x^2*y^3"]
    case = {
        "mesh": {"source": saved(mesh, path)},
        "fluid": {"viscosity": 0.2, "force": force},
        "scheme": {"degree": 1, "viscous": viscous},
        "boundary": {"default": {"velocity": velocity}},
        "exact": {"velocity": velocity, "pressure": "x^2 * y"},
        "solver": {"tolerance": 1e-12},
    }
    return hho_mpi.solve(case).errors


@pytest.mark.parametrize("viscous", ["gradient", "symmetric"])
@pytest.mark.parametrize("name", MESHES)
def test_renumbering_and_reversing_change_no_error(tmp_path, name, viscous):
    mesh, random = MESHES[name](), np.random.default_rng(0)
    expected = errors_on(mesh, tmp_path / "original", viscous)
    assert min(expected.values()) > 1e-5
    for change in (renumber_cells, renumber_vertices, reverse_faces):
        errors = errors_on(change(mesh, random), tmp_path / change.__name__, viscous)
        assert errors == pytest.approx(expected, rel=1e-9), change.__name__
