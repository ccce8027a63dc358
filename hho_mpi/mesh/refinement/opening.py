"""From a rank's part of a mesh to cells with sides of their own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.piece import face_names, memberships
from hho_mpi.mesh.refinement.keys import Meeting, hashed, place_keys, places_of
from hho_mpi.mesh.refinement.pieces import polygon_centres
from hho_mpi.mesh.refinement.sides import Cells, Sides, by_count, no_rows
from hho_mpi.numerics.arrays import Floats, Ints, Ragged


def opened(part: MeshPart) -> Cells:
    """Collective. Periodic sides must not have been joined."""
    mesh, faces = part.mesh, part.mesh.cell_faces.values
    shifts = mesh.bends.shifts if mesh.bends else no_rows(mesh.n_faces, mesh.dimension)
    order, names = mesh.bends.order if mesh.bends else 1, face_names(mesh)
    sides = Sides(np.arange(mesh.n_faces), mesh.face_points, shifts, order, names).take(faces)
    sides = replace(sides, cells=mesh.cell_faces.rows).reversed(mesh.cell_face_signs < 0)
    keys = point_keys(part)
    # The pieces of a warped face have consecutive ids, so this makes them a run in each of their cells.
    by_id = np.lexsort((part.face_ids[faces], sides.cells))
    sides = _unsplit(sides.take(by_id), np.cumsum(~mesh.face_is_extra[faces[by_id]]) - 1, mesh.points, keys)
    levels = np.zeros(mesh.n_cells, dtype=np.int64)
    return Cells.merged(mesh.points, keys, sides, part.cell_ids, levels, memberships(mesh.regions, mesh.n_cells))


def point_keys(part: MeshPart) -> Ints:
    """A point is known by the first corner of a face that it is, which its rounding does not alter."""
    points, loops = part.mesh.points, part.mesh.face_points
    corners = hashed(hashed(part.face_ids)[loops.rows] + np.arange(len(loops.values)) - loops.offsets[loops.rows])
    keys = np.full(len(points), np.iinfo(np.int64).max)
    np.minimum.at(keys, loops.values, corners)
    return hashed(Meeting(part.comm, place_keys(points)).least(keys))


def _unsplit(sides: Sides, groups: Ints, points: Floats, keys: Ints) -> Sides:
    """Put each warped face together again, so that a warped hexahedron splits as a hexahedron."""
    sizes = np.bincount(groups)
    is_piece = (sizes[groups] > 1) & (np.bincount(groups, sides.is_curved)[groups] == 0)
    if not is_piece.any():
        return sides
    loops = sides.loops.take(np.flatnonzero(is_piece))
    group, starts = groups[is_piece][loops.rows], loops.values
    ends = starts[loops.successors()]
    first, second = hashed(group) + keys[starts], hashed(group) + keys[ends]
    on_rim = places_of(hashed(first) + second, hashed(second) + first) < 0
    group, starts, following = group[on_rim], starts[on_rim], places_of(first[on_rim], second[on_rim])

    whole, is_mended = [], np.zeros(len(sizes), dtype=bool)
    for count, rows in by_count(np.bincount(group)):
        walk = [np.searchsorted(group, rows)]
        for _ in range(count):
            walk.append(following[walk[-1]])
        steps = np.column_stack(walk)
        is_loop = (steps >= 0).all(axis=1) & ((steps == steps[:, :1]).sum(axis=1) == 2) & (steps[:, -1] == steps[:, 0])
        table = starts[steps[is_loop, :-1]]
        is_seen = polygon_centres(points[table])[1]
        is_mended[rows := rows[is_loop][is_seen]] = True
        whole.append(replace(sides.take(np.searchsorted(groups, rows)), loops=Ragged.from_table(table[is_seen])))
    return Sides.concatenate([sides.where(~is_mended[groups]), *whole])
