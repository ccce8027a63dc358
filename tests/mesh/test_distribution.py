"""One mpiexec for each rank count gathers all that the tests below then look at."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from mpi4py import MPI
from support import ROOT, measuring, on_ranks

from hho_mpi.errors import InputError
from hho_mpi.mesh.distribution import connected_parts, distribute, join_periodic, partition
from hho_mpi.mesh.distribution.cell_graph import CellGraph
from hho_mpi.mesh.distribution.locality import centres_and_widths
from hho_mpi.mesh.generators import parse_recipe
from hho_mpi.mesh.geometry import cell_geometry, face_geometry
from hho_mpi.mesh.load import load_mesh, load_part
from hho_mpi.mesh.piece import Piece
from hho_mpi.mesh.report import describe
from hho_mpi.numerics.arrays import Ragged

RANKS = [1, 2, 7]
SOURCES = [
    "cartesian:2x2",
    "cartesian:40x30",
    "cartesian:1x224",
    "tetrahedral:5x4x3",
    "hexagonal:19x17",
    "voronoi:4x3x3",
    str(ROOT / "tests/data/mesh-version-1.h5"),
    str(ROOT / "meshes/voronoi-8x8.vtu"),
]
PERIODIC = {
    "cartesian:1x1": "xy",
    "cartesian:1x9": "x",
    "triangular:16x12": "yx",
    "hexagonal:6x5": "xy",
    "cartesian:3x2x1": "xyz",
    "tetrahedral:4x3x4": "zxy",
}


def shuffled(mesh, seed=0):
    """The same cells in another order, with faces that start at any corner and run either way."""
    random = np.random.RandomState(seed)
    mesh = Piece.whole(mesh).take(random.permutation(mesh.n_cells)).mesh
    loops, face = mesh.face_points, mesh.face_points.rows
    turns = random.choice([1, -1], mesh.n_faces)
    firsts = random.randint(0, 9, mesh.n_faces) if mesh.dimension == 3 else (turns < 0).astype(int)
    steps = firsts[face] + turns[face] * (np.arange(len(face)) - loops.offsets[face])
    return replace(
        mesh,
        face_points=loops.with_values(loops.values[loops.offsets[face] + steps % loops.counts[face]]),
        cell_face_signs=(mesh.cell_face_signs * turns[mesh.cell_faces.values]).astype(np.int8),
    )


def without(source, is_gap):
    mesh = load_mesh(source)
    mesh = Piece.whole(mesh).take(np.flatnonzero(~is_gap(*cell_geometry(mesh).centroids.T))).mesh
    return shuffled(replace(mesh, boundaries={**mesh.boundaries, "all": np.flatnonzero(uses(mesh) == 1)}))


def strips():
    return without("cartesian:30x20", lambda x, y: (abs(x - 0.3) < 0.05) | (abs(x - 0.6) < 0.05))


def checkerboard():
    return without("cartesian:24x24", lambda x, y: (x * 24 // 1 + y * 24 // 1) % 2 == 1)


def uses(mesh):
    return np.bincount(mesh.cell_faces.values, minlength=mesh.n_faces)


def cubed(face_counts):
    return face_counts.astype(float) ** 3


def lopsided():
    """Cells on the left have 4 faces, and those on the right 3."""
    left, right = load_mesh("cartesian:20x20"), load_mesh("triangular:20x10")
    return replace(
        left,
        points=np.concatenate([left.points, right.points + np.array([2, 0])]),
        face_points=Ragged.concatenate(
            [left.face_points, right.face_points.with_values(right.face_points.values + len(left.points))]
        ),
        cell_faces=Ragged.concatenate(
            [left.cell_faces, right.cell_faces.with_values(right.cell_faces.values + left.n_faces)]
        ),
        cell_face_signs=np.concatenate([left.cell_face_signs, right.cell_face_signs]),
        face_is_extra=np.zeros(left.n_faces + right.n_faces, dtype=bool),
    )


def joined(part, *pairs):
    for first, second in pairs:
        part = join_periodic(part, part.mesh.boundaries[first], part.mesh.boundaries[second], (first, second))
    return part


def refusal(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except InputError as error:
        return str(error)
    return "accepted"


def observe(comm):
    def spread(mesh, cost=None):
        return distribute(comm, mesh if comm.rank == 0 else None, cost)

    parts = {source: load_part(comm, source) for source in SOURCES}
    parts["weighted"] = spread(lopsided(), cubed)
    parts["shuffled"] = spread(shuffled(load_mesh("cartesian:40x30")))
    with patch.object(partition, "available_partitioner", return_value=None):
        parts["bisected"] = load_part(comm, "cartesian:40x30")
        parts["stretched"] = load_part(comm, "cartesian:70x4", box=[[0, 0], [1, 100]])
    for source, axes in PERIODIC.items():
        mesh = shuffled(load_mesh(source, grading="cosine"))
        noise = np.random.RandomState(1).uniform(-1e-7, 1e-7, mesh.points.shape)
        part = spread(replace(mesh, points=mesh.points + noise))
        parts["periodic", source] = joined(part, *((f"{axis}min", f"{axis}max") for axis in axes))
        parts["swapped", source] = joined(part, *((f"{axis}max", f"{axis}min") for axis in axes))

    components = {
        "strips": spread(strips()),
        "joined strips": joined(spread(strips()), ("xmin", "xmax")),
        "checkerboard": spread(checkerboard()),
        "tiny": parts["cartesian:2x2"],
    }
    grid, bent = load_part(comm, "cartesian:6x6"), load_mesh("cartesian:6x6")
    bent.points[20, 1] += 0.01
    sliced = parse_recipe("cartesian:40x30").slice(comm.rank, comm.size)
    return {
        "parts": {name: replace(part, comm=None) for name, part in parts.items()},
        "components": {name: (part.cell_ids, *connected_parts(part)) for name, part in components.items()},
        "by graph": partition.partition_graph(CellGraph(comm, sliced, *centres_and_widths(sliced.mesh))),
        "has partitioner": partition.available_partitioner() is not None,
        "refusals": {
            "have 6 and 4 faces": refusal(joined, load_part(comm, "cartesian:4x6"), ("xmin", "ymin")),
            "'xmin' and 'ymin' do not match: turned by 90 degrees": refusal(
                joined, load_part(comm, "cartesian:4x4", box=[[0, 0], [2, 1]]), ("xmin", "ymin")
            ),
            "has no counterpart": refusal(joined, spread(bent), ("xmin", "xmax")),
            "faces in common": refusal(joined, grid, ("xmin", "xmin")),
            "another periodic pair": refusal(joined, grid, ("xmin", "xmax"), ("xmax", "xmin")),
            "absent.msh": refusal(load_part, comm, "absent.msh"),
            "absent.h5": refusal(load_part, comm, "absent.h5"),
            "mesh is 2D": refusal(load_part, comm, "hexagonal:2x2", box=[[0, 0, 0], [1, 1, 1]]),
            "for each process": refusal(load_part, comm, "cartesian:40000x40000"),
        },
    }


@cache
def outcome(ranks):
    """A failure is kept too, so that each test does not run it again."""
    try:
        return on_ranks(ranks, observe)
    except (AssertionError, pytest.fail.Exception) as failure:
        return str(failure)


def observed(ranks):
    results = outcome(ranks)
    assert isinstance(results, list), results
    return results


def parts_of(ranks, name):
    return [result["parts"][name] for result in observed(ranks)]


def cut(parts):
    return sum(((part.face_neighbours >= 0) & (part.face_neighbours < rank)).sum() for rank, part in enumerate(parts))


def sides_by_face_id(parts):
    """For each face id, a (rank, neighbour, sign, corners) for each cell that has it."""
    sides = {}
    for rank, part in enumerate(parts):
        mesh = part.mesh
        for face, sign in zip(mesh.cell_faces.values, mesh.cell_face_signs):
            corners = mesh.points[mesh.face_points.take(np.array([face])).values]
            sides.setdefault(part.face_ids[face], []).append((rank, part.face_neighbours[face], sign, corners))
    return sides


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.split("/")[-1])
@pytest.mark.parametrize("ranks", RANKS)
def test_parts_make_up_the_whole_mesh(ranks, source):
    whole, parts = load_mesh(source), parts_of(ranks, source)
    assert np.array_equal(np.sort(np.concatenate([part.cell_ids for part in parts])), np.arange(whole.n_cells))
    rank_sums = np.zeros(whole.n_faces, dtype=int)
    for rank, part in enumerate(parts):
        np.add.at(rank_sums, part.face_ids[part.mesh.cell_faces.values], rank)
    description = describe(whole)
    for rank, part in enumerate(parts):
        mesh, faces, cells = part.mesh, part.face_ids, part.cell_ids
        assert np.array_equal(mesh.points[mesh.face_points.values], whole.points[whole.face_points.take(faces).values])
        assert np.array_equal(faces[mesh.cell_faces.values], whole.cell_faces.take(cells).values)
        assert np.array_equal(mesh.cell_face_signs, whole.cell_face_signs[whole.cell_faces.positions(cells)])
        assert np.array_equal(mesh.face_is_extra, whole.face_is_extra[faces])
        assert len(np.unique(faces)) == mesh.n_faces and uses(mesh).all()
        assert np.array_equal(part.face_neighbours, np.where(uses(whole)[faces] == 2, rank_sums[faces] - rank, -1))
        for local, overall, ids in ((mesh.boundaries, whole.boundaries, faces), (mesh.regions, whole.regions, cells)):
            assert list(local) == list(overall)
            assert all(np.array_equal(local[name], np.flatnonzero(np.isin(ids, overall[name]))) for name in local)
        assert part.description == description | measuring(description["measure"])
        assert (part.total_cells, part.total_faces, mesh.notes) == (whole.n_cells, whole.n_faces, whole.notes)
        assert np.array_equal(part.bounding_box, [whole.points.min(axis=0), whole.points.max(axis=0)])
        assert part.identity == parts_of(1, source)[0].identity


@pytest.mark.parametrize("name", ["cartesian:40x30", "bisected", "shuffled"])
@pytest.mark.parametrize(("ranks", "most_cut"), [(2, 40), (7, 160)])
def test_parts_are_even_and_compact(ranks, most_cut, name):
    parts = parts_of(ranks, name)
    assert max(part.mesh.n_cells for part in parts) <= 1.05 * 1200 / ranks
    assert cut(parts) <= most_cut


def test_petsc_partitions_the_graph_where_it_can():
    results = observed(7)
    if not results[0]["has partitioner"]:
        pytest.skip("this PETSc has neither PT-Scotch nor ParMETIS")
    assert np.bincount(np.concatenate([result["by graph"] for result in results])) == pytest.approx([171] * 7, abs=9)


def test_bisection_counts_cells_not_lengths():
    assert cut(parts_of(7, "stretched")) == 6 * 4


@pytest.mark.parametrize("ranks", [2, 7])
def test_costs_are_balanced(ranks):
    costs = [cubed(part.mesh.cell_faces.counts).sum() for part in parts_of(ranks, "weighted")]
    assert max(costs) <= 1.05 * np.mean(costs)


def test_more_ranks_than_cells():
    assert sorted(part.mesh.n_cells for part in parts_of(7, "cartesian:2x2")) == [0, 0, 0, 1, 1, 1, 1]


def test_consecutive_cells_lie_close_whatever_the_order_of_the_file():
    for part in parts_of(2, "shuffled"):
        assert np.linalg.norm(np.diff(cell_geometry(part.mesh).centroids, axis=0), axis=1).mean() < 2.5 / 30


@pytest.mark.parametrize("source", PERIODIC)
@pytest.mark.parametrize("ranks", RANKS)
def test_periodic_pairs_become_one_face(ranks, source):
    parts, whole = parts_of(ranks, ("periodic", source)), load_mesh(source)
    sides, pairs = sides_by_face_id(parts), 0
    for first, *others in sides.values():
        if not others:
            assert first[1] == -1
            continue
        (second,) = others
        assert (first[0], first[1], first[2]) == (second[1], second[0], -second[2])
        shifts = first[3] - second[3]
        assert np.abs(shifts - shifts[0].round()).max() < 1e-6
        pairs += bool(shifts[0].round().any())
    assert pairs == sum(len(whole.boundaries[f"{axis}min"]) for axis in PERIODIC[source])
    assert sum(cell_geometry(part.mesh).measures.sum() for part in parts) == pytest.approx(1, abs=1e-5)
    for part in parts:
        mesh, faces = part.mesh, face_geometry(part.mesh.points, part.mesh.face_points)
        areas = (faces.measures[:, None] * faces.normals)[mesh.cell_faces.values]
        assert np.abs(mesh.cell_faces.sum(mesh.cell_face_signs[:, None] * areas)).max(initial=0) < 1e-12
    assert sides.keys() == sides_by_face_id(parts_of(1, ("swapped", source))).keys()


@pytest.mark.parametrize("ranks", RANKS)
def test_connected_parts_are_numbered_by_their_lowest_cells(ranks):
    x = cell_geometry(strips()).centroids[:, 0]
    strip = (x > 0.3).astype(int) + (x > 0.6)
    for name, groups in {
        "strips": strip,
        "joined strips": strip % 2,
        "checkerboard": range(288),
        "tiny": [0] * 4,
    }.items():
        numbers = {group: number for number, group in enumerate(dict.fromkeys(groups))}
        for result in observed(ranks):
            cell_ids, labels, count = result["components"][name]
            assert count == len(numbers) and labels.tolist() == [numbers[groups[cell]] for cell in cell_ids]


@pytest.mark.parametrize("ranks", RANKS)
def test_all_ranks_refuse_together(ranks):
    for result in observed(ranks):
        assert result["refusals"] == observed(ranks)[0]["refusals"]
        for cause, message in result["refusals"].items():
            assert cause in message


def identity(mesh):
    return distribute(MPI.COMM_SELF, mesh).identity


@pytest.mark.parametrize("source", ["cartesian:64x64", "voronoi:5x5x5"])
def test_identity_ignores_the_last_bits(source):
    mesh, random = load_mesh(source), np.random.RandomState(0)
    noisy = [replace(mesh, points=mesh.points + random.uniform(-4e-16, 4e-16, mesh.points.shape)) for _ in range(20)]
    assert set(map(identity, noisy)) == {identity(mesh)}


def test_identity_tells_meshes_apart():
    mesh, nudged = load_mesh("cartesian:8x8"), load_mesh("cartesian:8x8")
    nudged.points[40, 0] += 1e-4
    others = [
        nudged,
        shuffled(mesh),
        load_mesh("cartesian:16x4"),
        load_mesh("cartesian:8x8", grading="cosine"),
        *(load_mesh("cartesian:8x8", box) for box in ([[0, 0], [2, 2]], [[1, 0], [2, 1]], [[0, 0], [1, 1.001]])),
    ]
    assert len(set(map(identity, [mesh, *others]))) == len(others) + 1


KEPT_IDENTITIES = {
    "cartesian:5x4": "62c03b13a504a61dec00850d3d06af95",
    "cartesian:4x3x2": "0db4142b5b262f3553dd5b22ad6481e4",
    "triangular:5x4": "8339129484e81e49467cae761ad91058",
    "tetrahedral:4x3x2": "9216d39c391efee95071ad4212bee292",
    "hexagonal:5x4": "8eace6376b5e8eef91bae1d93808adf3",
    "voronoi:9x8": "7a8453481ca870860f51eed2bd3649a1",
    "voronoi:5x4x3": "9aa99c45616e1f1d5bdaa0495037af34",
}


@pytest.mark.parametrize("source", KEPT_IDENTITIES)
def test_generated_meshes_keep_the_identities_that_checkpoints_hold(source):
    assert load_part(MPI.COMM_SELF, source, grading="cosine").identity == KEPT_IDENTITIES[source]


def columns_of_thin_cells(comm):
    """Twelve layers on a 5 by 4 plate, with the cells numbered at random."""
    mesh = shuffled(load_mesh("cartesian:5x4x12", [[0, 0, 0], [5, 4, 0.5]]))
    part = distribute(comm, mesh if comm.rank == 0 else None)
    return np.unique(np.floor(cell_geometry(part.mesh).centroids[:, :2]), axis=0, return_counts=True)[1].tolist()


def test_a_partition_cuts_no_stack_of_thin_cells():
    assert on_ranks(4, columns_of_thin_cells) == [[12] * 5] * 4
