"""Refinement: cells stay closed and fill the domain, and nothing depends on the partition."""

import json
from dataclasses import replace

import numpy as np
import pytest
from curved_meshes import assert_closed, bend
from mesh_builders import octree, quadtree, warped_hexahedra
from mpi4py import MPI
from support import on_ranks, python

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.distribution import distribute, join_periodic
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.load import load_mesh, load_part
from hho_mpi.mesh.raw import Elements, Polygons, RawMesh
from hho_mpi.mesh.refinement import Forest
from hho_mpi.mesh.refinement.sides import no_rows
from hho_mpi.numerics.arrays import Ragged
from hho_mpi.results.storage.mesh_file import write_part

SELF = MPI.COMM_SELF
SOURCES = ["cartesian:2x2", "triangular:2x1", "voronoi:2x3", "cartesian:2x1x1", "tetrahedral:1x1x1", "voronoi:2x2x1"]
PYRAMID = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.4, 0.5, 1]]
PRISM = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1]]


def measures(part):
    """Having checked that cells are closed, and that a face has a name if and only if it has one cell."""
    mesh = part.mesh
    named = np.unique(np.concatenate(list(mesh.boundaries.values())))
    assert np.array_equal(named, np.flatnonzero(part.face_neighbours < 0))
    return assert_closed(replace(mesh, bends=mesh.bends or Bends(1, no_rows(mesh.n_faces, mesh.dimension))))


def split(forest, marked):
    return forest.refined(marked, np.zeros((len(marked), 0)))[0]


def towards_origin(forest, rounds):
    for _ in range(rounds):
        mesh = forest.part.mesh
        at_origin = mesh.face_points.sum(~mesh.points[mesh.face_points.values].any(axis=1))
        forest = split(forest, forest.graded(mesh.cell_faces.sum(at_origin[mesh.cell_faces.values]) > 0, forest.part))
    return forest


def forest_of(mesh):
    return Forest.of(distribute(SELF, mesh))


def one_cell(shape, points):
    return clean(RawMesh(np.array(points, dtype=float), [Elements(shape, np.arange(len(points))[None])]))


@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("source", SOURCES)
def test_children_fill_their_parents(source, is_curved):
    mesh = mapped(load_mesh(source), bend, 2) if is_curved else load_mesh(source)
    forest = towards_origin(forest_of(mesh), 2)
    assert forest.cells.levels.max() == 2
    # The children of a curved polygon follow its fan only to the order of the faces.
    assert measures(forest.part).sum() == pytest.approx(1, abs=1e-4 if is_curved and source == SOURCES[-1] else 1e-12)


@pytest.mark.parametrize(("shape", "points", "children"), [("pyramid", PYRAMID, 92), ("prism", PRISM, 64)])
def test_standard_cells_split_into_their_own_kinds(shape, points, children):
    forest = forest_of(one_cell(shape, points))
    part = forest.refined_everywhere(2).part
    assert part.total_cells == children
    assert part.mesh.cell_faces.counts.max() == 5
    assert measures(part).sum() == pytest.approx(measures(forest.part).sum())


def test_tetrahedra_do_not_flatten():
    part = forest_of(load_mesh("tetrahedral:1x1x1")).refined_everywhere(3).part
    assert face_geometry(part.mesh.points, part.mesh.face_points).measures.max() < 1 / 8**2


def test_warped_hexahedra_stay_hexahedra():
    forest = forest_of(clean(warped_hexahedra(2)))
    part = forest.refined_everywhere(2).part
    assert (part.description["cells"], part.description["faces"]) == (8**3, 3 * 9 * 8**2)
    assert measures(part).sum() == pytest.approx(measures(forest.part).sum())


@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("source", ["cartesian:2x2", "cartesian:2x2x1", "tetrahedral:1x1x1"])
def test_a_cell_with_hanging_nodes_splits_as_its_shape_even_when_saved(source, is_curved, tmp_path):
    mesh = mapped(load_mesh(source), bend, 2) if is_curved else load_mesh(source)
    forest = forest_of(mesh)
    forest = split(forest, forest.part.cell_ids == 0)
    write_part(forest.part, tmp_path / "mesh.h5")
    saved = load_part(SELF, tmp_path / "mesh.h5")
    assert saved.identity == forest.part.identity
    if is_curved and mesh.dimension == 3:
        assert saved.mesh.bends.is_curved.any()
    for start in (forest, Forest.of(saved)):
        part = start.refined_everywhere(1).part
        assert part.total_cells == 2**mesh.dimension * saved.total_cells
        assert measures(part).sum() == pytest.approx(1)


@pytest.mark.parametrize("tree", [quadtree, octree])
def test_a_file_with_hanging_nodes(tree):
    forest = forest_of(clean(tree(2)))
    finer = forest.refined_everywhere(1).part
    assert finer.total_cells >= 2**finer.mesh.dimension * forest.part.total_cells
    assert measures(finer).sum() == pytest.approx(measures(forest.part).sum())


@pytest.mark.parametrize(
    "outline", [[0, 5, 5 + 1j, 1 + 1j, 1 + 5j, 5j], [0, 3, 3 + 3j, 2 + 3j, 2 + 1j, 1 + 1j, 1 + 3j, 3j]], ids="LU"
)
def test_polygons_that_are_not_convex(outline):
    points = np.c_[np.real(outline), np.imag(outline)]
    forest = forest_of(clean(RawMesh(points, [Polygons(Ragged.from_lists([range(len(points))]))])))
    part = forest.refined_everywhere(2).part
    assert part.total_cells >= 4 * len(points)
    assert not part.mesh.notes
    assert measures(part).sum() == pytest.approx(measures(forest.part).sum())


@pytest.mark.parametrize(("source", "arc"), [("cartesian:1x2", 0.6), ("triangular:1x2", 0.3), ("cartesian:1x2x1", 0.6)])
def test_thin_layers_follow_a_wall_that_bulges_far_more_than_their_thickness(source, arc):
    def wrap(points):
        radius, angle = 1 + 0.004 * points[..., 1], arc * points[..., 0]
        return np.concatenate([np.stack([radius * np.sin(angle), radius * np.cos(angle)], -1), points[..., 2:]], -1)

    forest = forest_of(mapped(load_mesh(source), wrap, 6))
    part = forest.refined_everywhere(2).part
    found = measures(part)
    assert part.total_cells == 4**part.mesh.dimension * forest.part.total_cells
    assert found.max() < (2 if "tri" in source else 1.01) * found.min()
    wall = part.mesh.face_points.take(part.mesh.boundaries["ymin"]).values
    assert np.linalg.norm(part.mesh.points[wall, :2], axis=1) == pytest.approx(1, abs=1e-8)


def test_regions_and_periodic_sides_are_kept():
    def joined(part):
        return join_periodic(part, part.mesh.boundaries["xmin"], part.mesh.boundaries["xmax"], ("xmin", "xmax"))

    forest = forest_of(replace(load_mesh("cartesian:3x2x1"), regions={"first": np.array([0])}))
    for _ in range(2):
        marked = np.isin(np.arange(forest.part.mesh.n_cells), forest.part.mesh.regions["first"])
        forest = split(forest, forest.graded(marked, joined(forest.part)))
    assert forest.part.description["regions"] == {"first": 64}
    assert joined(forest.part).description["boundaries"]["xmax"] == 16 + 4


def _identities(comm):
    meshes = [mapped(load_mesh("tetrahedral:1x1x1"), bend, 2), load_mesh("voronoi:2x2x1"), load_mesh("cartesian:1x1")]
    forests = [towards_origin(Forest.of(distribute(comm, mesh)), 2).refined_everywhere(1) for mesh in meshes]
    return [(forest.part.identity, forest.part.total_cells) for forest in forests], forests[1].part.mesh.n_cells


def test_ranks_make_the_same_mesh_and_share_it_evenly():
    identities, cells = zip(*on_ranks(3, _identities))
    assert identities[0] == _identities(SELF)[0]
    assert max(cells) < 1.2 * np.mean(cells)


def test_the_command_writes_in_parallel_and_refuses_what_cannot_fit(tmp_path):
    command = ("-m", "hho_mpi", "mesh", "triangular:1x1", "--refine")
    done = python(*command, 3, "--json", "--output", tmp_path / "fine.h5", ranks=2)
    assert json.loads(done.stdout)["cells"] == load_mesh(tmp_path / "fine.h5").n_cells == 128
    refused = python(*command, 20)
    assert refused.returncode == 2
    assert "Refine fewer times" in refused.stderr
