"""High-order elements from the real Gmsh."""

import gmsh
import numpy as np
import pytest
from curved_meshes import assert_closed, assert_follows, bend
from formats.gmsh_models import ENCODINGS, all_shapes, save, session, set_options

from hho_mpi.mesh.formats.gmsh.elements import _TYPES, node_weights
from hho_mpi.mesh.formats.pieces import CORNERS
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.report import describe


@pytest.fixture
def model():
    with session() as model:
        yield model


def move_nodes(model, move):
    tags, coordinates, _ = model.mesh.getNodes()
    for tag, point in zip(tags, move(coordinates.reshape(-1, 3))):
        model.mesh.setNode(tag, point, [])


def gmsh_measure(model, dimension):
    total = 0
    for kind in model.mesh.getElementTypes(dimension):
        places, weights = model.mesh.getIntegrationPoints(kind, "Gauss12")
        total += np.abs(model.mesh.getJacobians(kind, places)[1].reshape(-1, len(weights)) @ weights).sum()
    return total


def test_nodes_lie_where_gmsh_says(model):
    checked = set()
    for kind, (shape, count) in _TYPES.items():
        if shape == "point" or (shape == "prism" and count > 18):  # which Gmsh does not describe; they are meshed below
            continue
        _, dimension, order, nodes, places, _ = model.mesh.getElementProperties(kind)
        corners, others = np.split(places.reshape(nodes, dimension), [CORNERS[shape]])
        weights = node_weights(kind)
        assert weights @ corners == pytest.approx(others[: len(weights)], abs=1e-12), kind
        checked.add(order)
    assert checked == set(range(1, 11))


@pytest.mark.parametrize(("order", "incomplete"), [(2, 0), (2, 1), (3, 0), (3, 1), (4, 0), (6, 0), (6, 1)])
def test_all_shapes_follow_a_quadratic_map(model, tmp_path, order, incomplete):
    all_shapes()
    set_options(SecondOrderIncomplete=incomplete)
    model.mesh.setOrder(order)
    straight = load_mesh(save(tmp_path / "straight.msh", binary=1))
    assert straight.bends is None
    move_nodes(model, bend)
    mesh = load_mesh(save(tmp_path / "bent.msh", *ENCODINGS[(order + incomplete) % 4]))
    assert describe(mesh)["order"] == order
    assert not any("Dropped" in note or "dropped" in note for note in mesh.notes)
    assert_closed(mesh)
    assert_follows(mesh)


@pytest.mark.parametrize(
    ("dimension", "order", "quadrilaterals"), [(2, 2, 0), (2, 5, 1), (2, 10, 0), (3, 2, 0), (3, 4, 0)]
)
def test_round_bodies_have_the_measure_that_gmsh_finds(model, tmp_path, dimension, order, quadrilaterals):
    model.occ.addDisk(0, 0, 0, 1, 1) if dimension == 2 else model.occ.addSphere(0, 0, 0, 1)
    model.occ.synchronize()
    set_options(MeshSizeMin=0.7, MeshSizeMax=0.7, RecombineAll=quadrilaterals)
    model.mesh.generate(dimension)
    flat = describe(load_mesh(save(tmp_path / "flat.msh")))
    model.mesh.setOrder(order)
    facts = describe(load_mesh(save(tmp_path / "round.msh")))
    assert facts["measure"] == pytest.approx(gmsh_measure(model, dimension), rel=1e-9)
    assert facts["straight_measure"] == pytest.approx(flat["measure"]) == flat["straight_measure"]
    assert (flat["order"], facts["order"]) == (1, order)


def test_disc_in_a_tilted_plane(model, tmp_path):
    model.occ.rotate([(2, model.occ.addDisk(3, 2, 1, 1, 1))], 0, 0, 0, 1, 2, 0.5, 0.7)
    model.occ.synchronize()
    set_options(MeshSizeMin=0.5, MeshSizeMax=0.5, ElementOrder=6)
    gmsh.model.mesh.generate(2)
    mesh = load_mesh(save(tmp_path / "disc.msh"))
    assert describe(mesh)["measure"] == pytest.approx(np.pi, rel=1e-8)
    assert mesh.bends.is_curved.sum() == describe(mesh)["boundary_faces"]
