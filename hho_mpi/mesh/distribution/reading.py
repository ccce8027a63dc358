"""Reading an `.h5` mesh in parallel: each rank reads its own block, and asks the others for what its cells use."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.formats.native import naming_damage, read_block, read_mesh
from hho_mpi.mesh.formats.native_checks import check_cells, check_face_uses, check_point_uses
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import Piece, compact
from hho_mpi.runtime.parallel import Comm, Lookup, collective_errors, even_offsets


def read_slices(comm: Comm, path: Path) -> Piece:
    """An even run of the cells on each rank."""
    if comm.size == 1:
        return Piece.whole(read_mesh(path))
    with collective_errors(comm):
        block = read_block(path, comm.rank, comm.size)
    header = block.header
    face_offsets = even_offsets(header.faces, comm.size)

    uses = Lookup(comm, face_offsets, block.cell_faces.values)
    signs = uses.route.send(block.cell_face_signs)
    with collective_errors(comm), naming_damage(path):
        check_face_uses(uses.asked, signs, block.face_names)
    del uses, signs

    face_ids, local_faces = compact(block.cell_faces.values)
    faces = Lookup(comm, face_offsets, face_ids)
    face_points = faces.fetch_ragged(block.face_points)
    point_ids, local_points = compact(face_points.values)
    points = Lookup(comm, even_offsets(header.points, comm.size), point_ids)
    mesh = Mesh(
        points.fetch(block.points),
        face_points.with_values(local_points),
        block.cell_faces.with_values(local_faces),
        block.cell_face_signs,
        faces.fetch(block.face_is_extra),
        bends=block.bends and Bends(header.order, faces.fetch_ragged(block.bends.shifts)),
        **header.named(faces.fetch_ragged(block.face_names), block.cell_regions),
    )
    with collective_errors(comm), naming_damage(path):
        check_point_uses(points.asked, len(block.points))
        check_cells(mesh)
    first_cell = even_offsets(header.cells, comm.size)[comm.rank]
    return Piece(mesh, first_cell + np.arange(mesh.n_cells), face_ids, point_ids)
