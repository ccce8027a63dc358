"""From cells with sides of their own to a mesh, in which a side that the neighbour has split is several faces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.cleanup.tolerances import PLANAR, ROUND_OFF
from hho_mpi.mesh.cleanup.warped import GENTLE, triangulate, warps
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import Piece, face_groups, groups_from
from hho_mpi.mesh.refinement.centres import means
from hho_mpi.mesh.refinement.keys import Meeting, hashed
from hho_mpi.mesh.refinement.pieces import History, Points, split_sides
from hho_mpi.mesh.refinement.sides import Cells, Sides
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, ranges, sum_by
from hho_mpi.numerics.vectors import magnitudes
from hho_mpi.runtime.parallel import Comm

_OBLIQUE = np.array([0.1371942063, 0.5238814509, 1.0])
"""Faces and corners are ordered along this, so that cells that are translates are laid out alike."""


def join(comm: Comm, cells: Cells, history: History, names: Mesh) -> Piece:
    """Collective. `names` gives the names of faces and cells, and the notes."""
    cells = _with_hanging_faces(comm, cells, history)
    points = Meeting(comm, cells.point_keys).first(cells.points)  # alike to the last bit, as what follows must be
    heights = (points * _OBLIQUE[: cells.dimension]).sum(axis=1)
    sides, signs = _upright(cells.sides, heights)
    keys, firsts, side_faces = np.unique(cells.side_keys, return_index=True, return_inverse=True)
    faces, meeting = sides.take(firsts), Meeting(comm, keys)

    thickness = np.full(len(faces), np.inf)
    if cells.dimension == 3:
        np.minimum.at(thickness, side_faces, _thicknesses(cells)[sides.cells])
    points, point_keys, loops, parents = _planar(points, cells.point_keys, faces, keys, meeting.least(thickness))
    counts, faces = np.bincount(parents, minlength=len(faces)), faces.take(parents)
    starts = np.cumsum(counts) - counts

    order = np.lexsort((means(heights[:, None], sides.loops)[:, 0], sides.cells))
    sizes = counts[side_faces[order]]
    cell_sizes = np.bincount(sides.cells[order], sizes, len(cells)).astype(np.int64)
    mesh = replace(
        names,
        points=points,
        face_points=loops,
        cell_faces=Ragged.from_counts(cell_sizes, ranges(starts[side_faces[order]], sizes)),
        cell_face_signs=np.repeat(signs[order], sizes).astype(np.int8),
        face_is_extra=np.diff(parents, prepend=-1) == 0,
        regions=groups_from(names.regions, cells.regions),
        bends=names.bends and Bends(faces.order, faces.shifts),
        **face_groups(names.boundaries, names.inner_faces, faces.names),
    )
    point_ids = Meeting(comm, point_keys).numbers(np.ones(len(points), dtype=np.int64))
    return Piece(mesh, cells.ids, ranges(meeting.numbers(counts), counts), point_ids)


def _with_hanging_faces(comm: Comm, cells: Cells, history: History) -> Cells:
    while comm.allreduce(int((is_split := history.split.holds(cells.side_keys)).sum())):
        points = Points(cells.points, cells.point_keys)
        pieces = split_sides(cells.sides.where(is_split), points).sides
        sides = Sides.concatenate([cells.sides.where(~is_split), pieces])
        cells = Cells.merged(
            points.places, history.aliases.values(points.keys), sides, cells.ids, cells.levels, cells.regions
        )
    return cells


def _upright(sides: Sides, heights: Floats) -> tuple[Sides, Ints]:
    """Each loop from its lowest corner towards the lower of the two beside it, and −1 where that reverses it."""
    loops = sides.loops
    starts, counts, height = loops.offsets[:-1], loops.counts, heights[loops.values]
    lowest = np.flatnonzero(height == np.repeat(np.minimum.reduceat(height, starts), counts))
    firsts = lowest[np.searchsorted(lowest, starts)] - starts
    is_forward: Bools = height[starts + (firsts + 1) % counts] < height[starts + (firsts - 1) % counts]
    steps = np.where(np.where(counts == 2, firsts == 0, is_forward), 1, -1)
    return sides.turned(firsts, steps), steps


def _thicknesses(cells: Cells) -> Floats:
    faces, owners = face_geometry(cells.points, cells.sides.loops), cells.sides.cells
    spokes = faces.centroids - faces.centroids[cells.cell_sides.offsets[owners]]
    measures = sum_by(owners, faces.measures * np.sum(spokes * faces.normals, axis=1), len(cells)) / 3
    return 2 * measures / sum_by(owners, faces.measures, len(cells))


def _planar(
    points: Floats, point_keys: Ints, faces: Sides, keys: Ints, thickness: Floats
) -> tuple[Floats, Ints, Ragged, Ints]:
    """Cut warped faces into triangles, as the clean-up does: points, their keys, loops, and the face of each."""
    loops = faces.loops
    heights = warps(points, loops) * ~faces.is_curved
    noise = 4 * ROUND_OFF * magnitudes(points[loops.values[loops.offsets[:-1]]])
    rows = np.flatnonzero(heights > np.maximum(PLANAR * thickness, noise))
    if not len(rows):
        return points, point_keys, loops, np.arange(len(faces))
    wants_fan = (heights[rows] > GENTLE * thickness[rows]) | faces.on_boundary[rows]
    all_points, triangles, parents = triangulate(points, loops.take(rows), wants_fan)
    all_keys = np.append(point_keys, np.zeros(len(all_points) - len(points), dtype=np.int64))
    in_fan = triangles[:, 0] >= len(points)
    all_keys[triangles[in_fan, 0]] = hashed(keys[rows[parents[in_fan]]])
    whole = np.delete(np.arange(len(faces)), rows)
    parents = np.concatenate([whole, rows[parents]])
    order = np.argsort(parents, kind="stable")
    loops = Ragged.concatenate([loops.take(whole), Ragged.from_table(triangles)]).take(order)
    return all_points, all_keys, loops, parents[order]
