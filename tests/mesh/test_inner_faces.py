"""Named inner faces and solids through files, ranks and refinement; and periodic sides that are turned copies."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from curved_meshes import curved
from mesh_builders import grid, simplices
from mpi4py import MPI
from support import on_ranks

import hho_mpi
from hho_mpi.errors import InputError, MeshError
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.distribution import distribute, join_periodic
from hho_mpi.mesh.distribution.cutting import fluid_and_solid
from hho_mpi.mesh.distribution.parts import scatter
from hho_mpi.mesh.formats import vtk
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.load import load_mesh, load_part
from hho_mpi.mesh.orientation import oriented_pieces
from hho_mpi.mesh.refinement import Forest
from hho_mpi.mesh.report import describe
from hho_mpi.numerics.arrays import Ragged
from hho_mpi.results.storage.mesh_file import write_part

SECTORS = [(2, 60, 0), (2, 0.5, 0), (3, 180, 0), (3, 30, 0.4)]
"""Dimension, degrees and twist."""
TILT = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def boxed(d):
    """The middle half of a grid is `core`, which the file marks as solid, and the faces round it are `box`."""
    mesh = load_mesh("cartesian:" + "x".join("4" * d))
    offsets = np.abs(face_geometry(mesh.points, mesh.face_points).centroids - 0.5).max(axis=1)
    core = np.flatnonzero(mesh.cell_faces.sum(offsets[mesh.cell_faces.values] > 0.25) == 0)
    return replace(mesh, inner_faces={"box": np.flatnonzero(offsets == 0.25)}, regions={"core": core}, solids=("core",))


def sector(d, degrees, twist):
    """Curved, about an axis that is none of the coordinates'."""

    def wrapped(points):
        radius, angle = 1 + points[:, 0], np.radians(degrees) * points[:, 1] + twist * points[:, 0] * points[:, -1]
        wound = np.c_[radius * np.cos(angle), radius * np.sin(angle), points[:, 2:]]
        return (wound @ TILT if d == 3 else wound) + 0.7

    raw = simplices(grid((2, 6, 1)[:d]))
    flat = clean(raw)
    sides = {name: flat.face_points.take(flat.boundaries[name]) for name in ("ymin", "ymax")}
    return clean(curved(replace(raw, face_groups=sides), wrapped))


def on_several_ranks(comm, folder):
    found = {}
    for d in 2, 3:
        pieces = fluid_and_solid(comm, scatter(comm, boxed(d)), ["core"])
        found["shared", d] = [
            {int(piece.face_ids[f]): piece.mesh.points[piece.mesh.face_points.padded(f)].tolist() for f in faces}
            for piece in pieces
            for faces in [piece.mesh.boundaries["box"]]
        ]
        part = distribute(comm, boxed(d))
        for _ in range(2):  # the second time from a file that comes with hanging nodes
            marked = part.cell_ids % 5 == 0
            write_part(Forest.of(part).refined(marked, np.zeros((len(marked), 0)))[0].part, folder / "mesh.h5")
            part = load_part(comm, str(folder / "mesh.h5"))
        faces = part.mesh.inner_faces["box"]
        signs, _, count = oriented_pieces(part, faces)
        flat = face_geometry(part.mesh.points, part.mesh.face_points.take(faces))
        shares = np.where(part.face_neighbours[faces] == comm.rank, 1, 0.5)
        cones = shares * signs * flat.measures * np.sum(flat.centroids * flat.normals, axis=1) / d
        found["enclosed", d] = count, abs(comm.allreduce(cones.sum())), part.mesh.solids
    for shape in SECTORS:
        part = distribute(comm, sector(*shape) if comm.rank == 0 else None)
        part = join_periodic(part, *(part.mesh.boundaries[name] for name in ("ymin", "ymax")), ("ymin", "ymax"))
        found[shape] = replace(part, comm=None)
    return found


@pytest.fixture(scope="module")
def by_rank(tmp_path_factory):
    return on_ranks(3, on_several_ranks, tmp_path_factory.mktemp("inner"))


@pytest.mark.parametrize("d", [2, 3])
def test_a_closed_section_keeps_its_name_and_is_turned_one_way(by_rank, d):
    """Only then is ∮ x·n / d the measure within it."""
    assert by_rank[0]["enclosed", d] == (1, pytest.approx(0.5**d), ("core",))


@pytest.mark.parametrize("d", [2, 3])
def test_fluid_and_solid_share_faces_by_id(by_rank, d):
    fluid, solid = ({id: loop for found in by_rank for id, loop in found["shared", d][i].items()} for i in (0, 1))
    assert fluid == solid and len(fluid) == d * 2**d


@pytest.mark.parametrize("shape", SECTORS)
def test_a_turn_is_found_unasked(by_rank, shape):
    parts, (d, degrees, _) = [found[shape] for found in by_rank], shape
    ((follower, turn),) = parts[0].turns.items()
    assert np.trace(turn.rotation) == pytest.approx(2 * np.cos(np.radians(degrees)) + d - 2, abs=1e-12)
    loops = {"ymin": {}, "ymax": {}}
    for part in parts:
        assert np.array_equal(part.turns[follower].faces, part.mesh.boundaries[follower])
        for name, by_id in loops.items():
            faces = part.mesh.boundaries[name]
            by_id.update(zip(part.face_ids[faces], part.mesh.points[part.mesh.face_points.padded(faces)] - turn.centre))
    following, (leading,) = loops.pop(follower), loops.values()
    assert leading.keys() == following.keys() and len(leading) == 2 * (d - 1)
    for number, corners in leading.items():
        assert np.abs(corners @ turn.rotation.T - following[number]).max() < 1e-10


def test_each_mesh_is_written_in_the_first_version_that_holds_it(tmp_path):
    for version, mesh in (1, load_mesh("cartesian:2x2")), (2, sector(2, 60, 0)), (3, boxed(3)):
        write_mesh(mesh, path := tmp_path / "mesh.h5")
        with h5py.File(path) as file:
            assert file.attrs["version"] == version
        assert describe(again := load_mesh(str(path))) == describe(mesh) and again.solids == mesh.solids
    vtk.write_mesh(mesh, tmp_path / "mesh.vtu")
    assert describe(load_mesh(str(tmp_path / "mesh.vtu")))["inner_faces"] == {"box": 24}


def test_a_refined_mesh_refuses_a_flipped_byte_in_any_dataset(tmp_path):
    write_part(Forest.of(distribute(MPI.COMM_SELF, boxed(2))).refined_everywhere(1).part, path := tmp_path / "mesh.h5")
    with h5py.File(path) as file:
        chunks = [dataset.id.get_chunk_info(0) for dataset in file.values()]
    data = path.read_bytes()
    for place in (chunk.byte_offset + step for chunk in chunks for step in (0, chunk.size // 2, chunk.size - 1)):
        path.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        with pytest.raises(MeshError, match="damaged"):
            load_mesh(str(path))


def test_a_region_that_the_file_marks_as_solid_is_refused_unless_it_is_all_there_is(tmp_path):
    write_mesh(mesh := boxed(2), path := tmp_path / "mesh.h5")
    case = hho_mpi.Case("cavity", {"mesh": {"source": str(path)}, "fluid.viscosity": 1, "output": None})
    with pytest.raises(InputError, match=r'the mesh marks .* region\.core\.type = "solid"'):
        hho_mpi.solve(case, MPI.COMM_SELF)
    write_mesh(replace(mesh, regions={"core": np.arange(16)}), path)
    assert hho_mpi.solve(case, MPI.COMM_SELF).sections["box"]["flux"] < 1e-12


def test_a_group_of_all_faces_is_no_plate():
    faces = clean(raw := grid((3, 3))).face_points
    assert not clean(replace(raw, face_groups={"0": faces})).inner_faces
    assert list(clean(replace(raw, face_groups={"0": Ragged.from_lists([[5, 6]])})).inner_faces) == ["0"]
