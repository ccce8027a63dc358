"""Moving cells to other ranks, with their faces, points and names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.piece import Piece, compact, face_groups, face_names, groups_from, memberships
from hho_mpi.numerics.arrays import Ints, Ragged
from hho_mpi.runtime.parallel import Comm, Exchange


def migrate(comm: Comm, piece: Piece, destinations: Ints) -> Piece:
    """Send each cell to its rank. Cells arrive in the order of their senders, faces and points in that of their ids."""
    mesh = piece.mesh
    cell_route = Exchange(comm, destinations)
    cell_faces = cell_route.send_ragged(mesh.cell_faces.with_values(piece.face_ids[mesh.cell_faces.values]))
    signs = cell_route.send_ragged(mesh.cell_faces.with_values(mesh.cell_face_signs)).values
    regions = cell_route.send_ragged(memberships(mesh.regions, mesh.n_cells))

    face_route, faces = _following(cell_route, mesh.cell_faces, mesh.n_faces)
    face_ids, kept = np.unique(face_route.send(piece.face_ids[faces]), return_index=True)
    loops = mesh.face_points.take(faces)
    face_points = face_route.send_ragged(loops.with_values(piece.point_ids[loops.values])).take(kept)
    is_extra = face_route.send(mesh.face_is_extra[faces])[kept]
    names = face_route.send_ragged(face_names(mesh).take(faces)).take(kept)
    bends = mesh.bends and Bends(mesh.bends.order, face_route.send_ragged(mesh.bends.shifts.take(faces)).take(kept))

    point_route, points = _following(face_route, loops, len(mesh.points))
    point_ids, kept = np.unique(point_route.send(piece.point_ids[points]), return_index=True)
    arrived = replace(
        mesh,
        points=point_route.send(mesh.points[points])[kept],
        face_points=face_points.with_values(np.searchsorted(point_ids, face_points.values)),
        cell_faces=cell_faces.with_values(np.searchsorted(face_ids, cell_faces.values)),
        cell_face_signs=signs,
        face_is_extra=is_extra,
        regions=groups_from(mesh.regions, regions),
        bends=bends,
        **face_groups(mesh.boundaries, mesh.inner_faces, names),
    )
    return Piece(arrived, cell_route.send(piece.cell_ids), face_ids, point_ids)


def _following(route: Exchange, rows: Ragged, size: int) -> tuple[Exchange, Ints]:
    """A route, and its load, that takes the items named in `rows` once to each rank that those rows go to."""
    keys, _ = compact(np.repeat(route.destinations, rows.counts) * size + rows.values)
    destinations, items = np.divmod(keys, max(size, 1))
    return Exchange(route.comm, destinations), items
