"""Split warped faces into triangles. A face is stored once, so both its cells get the same ones."""

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.blending import zero_shifts
from hho_mpi.mesh.cleanup.faces import NONE, Faces
from hho_mpi.mesh.cleanup.loops import area_vectors, by_length
from hho_mpi.mesh.cleanup.plane import ear_triangles, is_star_shaped, seen_from_front
from hho_mpi.mesh.cleanup.tolerances import PLANAR, ROUND_OFF, have_no_area
from hho_mpi.mesh.cleanup.wording import counted, place
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot, magnitudes, unit

GENTLE = 0.25
"""Up to this warp, in thicknesses, the diagonals of a cell's opposite faces cannot meet."""


def warps(points: Floats, loops: Ragged) -> Floats:
    """How far each loop strays from its mean plane."""
    heights = np.zeros(len(loops))
    for rows, table in by_length(loops, shortest=4):
        corners = points.take(table, axis=0)
        spokes = corners - corners[0]
        heights[rows] = np.ptp(dot(spokes, unit(area_vectors(spokes))), axis=0) / 2
    return heights


def bends_of(faces: Faces) -> Bends | None:
    """A straight quadrilateral of a thin curved cell stays bilinear, since its triangles could cut through the cell."""
    if not faces.curvature:
        return None
    bends = faces.curvature.bends(faces.loops)
    curved = np.flatnonzero(bends.is_curved)
    if not len(curved):
        return None
    cells = np.setdiff1d([faces.owners[curved], faces.neighbours[curved]], [NONE])
    rows = np.flatnonzero((faces.loops.counts == 4) & (np.isin(faces.owners, cells) | np.isin(faces.neighbours, cells)))
    is_whole = bends.is_curved
    is_whole[rows] |= warps(faces.points, faces.loops.take(rows)) > GENTLE * faces.thinner_cell(rows)
    shifts = zero_shifts(faces.loops.counts * is_whole, bends.order, faces.dimension)
    shifts.values[shifts.positions(curved)] = bends.shifts.values
    return Bends(bends.order, shifts)


def split_warped(faces: Faces, bends: Bends | None, notes: list[str]) -> tuple[Faces, Ints]:
    """Curved faces stay whole. Also returns the face that each new one is, or is a piece of; pieces come in a run."""
    heights = warps(faces.points, faces.loops)
    if bends:
        heights[bends.is_curved] = 0
    rows = np.flatnonzero(heights)
    noise = ROUND_OFF * magnitudes(faces.points[faces.loops.values[faces.loops.offsets[rows]]])
    rows = rows[heights[rows] > np.maximum(PLANAR * faces.thinner_cell(rows), noise)]
    if not len(rows):
        return faces, np.arange(len(faces))

    # Diagonals make the fewest unknowns. A fan about the middle keeps the volume, and stays within a thin cell.
    severity = heights[rows] / faces.thinner_cell(rows)
    wants_fan = (severity > GENTLE) | (faces.neighbours[rows] == NONE)
    points, triangles, parents = triangulate(faces.points, faces.loops.take(rows), wants_fan)
    corners = points[triangles.T]
    kept = ~have_no_area(corners, area_vectors(corners))
    triangles, parents = triangles[kept], parents[kept]
    notes.append(
        f"Split {counted(len(rows), 'warped face')} into {counted(len(triangles), 'triangle')}. The worst, at "
        f"{place(faces.middle(rows[severity.argmax()]))}, is {heights[rows[severity.argmax()]]:.2g} off its plane."
    )
    whole = np.delete(np.arange(len(faces)), rows)
    loops = Ragged.concatenate([faces.loops.take(whole), Ragged.from_table(triangles)])
    parents = np.concatenate([whole, rows[parents]])
    order = np.argsort(parents, kind="stable")
    return replace(faces.take(parents[order], loops.take(order)), points=points), parents[order]


def triangulate(points: Floats, loops: Ragged, wants_fan: Bools) -> tuple[Floats, Ints, Ints]:
    """The points with the middles of the fans added, the triangles, and the loop of each."""
    all_points, triangles, parents = [points], [np.zeros((0, 3), dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    n_points = len(points)
    for rows, table in by_length(loops):
        corners = points.take(table, axis=0)
        outline = seen_from_front(corners, unit(area_vectors(corners)))
        fan = wants_fan[rows] & is_star_shaped(outline)
        if fan.any():
            rims = table.T[fan]
            middles = np.broadcast_to(n_points + np.arange(len(rims))[:, None], rims.shape)
            triangles.append(np.stack([middles, rims, np.roll(rims, -1, axis=1)], axis=2).reshape(-1, 3))
            parents.append(np.repeat(rows[fan], len(table)))
            all_points.append(corners[:, fan].mean(axis=0))
            n_points += len(rims)
        if not fan.all():
            triangles.append(table[ear_triangles(outline[:, ~fan]), np.flatnonzero(~fan)[:, None, None]].reshape(-1, 3))
            parents.append(np.repeat(rows[~fan], len(table) - 2))
    return np.concatenate(all_points), np.concatenate(triangles), np.concatenate(parents)
