"""Points that are stored twice: at the ends of an edge without length, and on the seams between pieces."""

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.cleanup.faces import Faces
from hho_mpi.mesh.cleanup.loops import by_length, without_repeats
from hho_mpi.mesh.cleanup.search import close_points
from hho_mpi.mesh.cleanup.tolerances import FLAT, ROUND_OFF
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.numerics.arrays import Ints
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.vectors import magnitudes


def collapse_empty_edges(faces: Faces, notes: list[str]) -> Faces:
    """Only edges as short as the round-off go: the tiny edges of a Voronoi mesh are real."""
    noise = ROUND_OFF * magnitudes(faces.points)
    ends = []
    for rows, table in by_length(faces.loops):
        corners = faces.points.take(table, axis=0)
        lengths = magnitudes(corners - np.roll(corners, 1, axis=0))
        empty = lengths <= np.maximum(noise[table[0]], FLAT * faces.thinner_cell(rows))
        if empty.any():
            ends.append(np.sort([table[empty], np.roll(table, 1, axis=0)[empty]], axis=0))
    if not ends:
        return faces
    first, second = np.unique(np.concatenate(ends, axis=1), axis=1)
    notes.append(f"Collapsed {counted(len(first), 'edge')} without length.")
    return welded(faces, first, second).joined()[0]


def merge_seams(faces: Faces, notes: list[str]) -> Faces:
    rows = faces.open
    loops = faces.loops.take(rows)
    following = loops.successors()
    corners = faces.points[loops.values]
    quarter_edges = magnitudes(corners[following] - corners) / 4
    reach = np.minimum(np.repeat(faces.tolerances(rows), loops.counts), quarter_edges)
    reach[following] = np.minimum(reach[following], quarter_edges)

    order = np.argsort(loops.values)
    starts = np.flatnonzero(np.diff(loops.values[order], prepend=-1))
    candidates = loops.values[order[starts]]
    first, second = close_points(faces.points[candidates], np.minimum.reduceat(reach[order], starts))
    if not len(first):
        return faces
    faces, joined = welded(faces, candidates[first], candidates[second]).joined()
    outcome = f", which joined {counted(joined, 'face')} on seams" if joined else ""
    notes.append(f"Merged {counted(len(first), 'repeated point')}{outcome}.")
    return faces


def welded(faces: Faces, first: Ints, second: Ints) -> Faces:
    """With each pair of points made one, and without the faces that this leaves nothing of."""
    kept_points = connected_components(len(faces.points), first, second)
    loops = without_repeats(faces.loops.with_values(kept_points[faces.loops.values]))
    curvature = faces.curvature and faces.curvature.renumbered(kept_points)
    return replace(faces, points=faces.points[kept_points], loops=loops, curvature=curvature).take(
        np.flatnonzero(loops.counts >= faces.dimension)
    )
