"""From the directed edges around flat regions back to faces."""

import numpy as np

from hho_mpi.mesh.cleanup.loops import equal_pairs, measure_loops
from hho_mpi.mesh.cleanup.plane import crossing_depth, frames, winds_past
from hho_mpi.mesh.cleanup.warped import triangulate
from hho_mpi.numerics.arrays import Array, Floats, Ints, Ragged
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.vectors import dot


class UntraceableError(Exception):
    """The edges do not bound a region. The argument is a place on them."""


def trace_faces(points: Floats, edges: Ints, normals: Floats) -> tuple[Ragged, Ints]:
    """Faces, and the region of each, from rows (region, first point, second point) with the region on their left."""
    region, first, _ = edges.T
    following = _following_edges(points, edges, frames(normals))
    starts = connected_components(len(edges), np.arange(len(edges)), following)
    order = np.lexsort((-_steps_to_end(following, starts), starts))
    starts, counts = np.unique(starts, return_counts=True)
    loops, region = Ragged.from_counts(counts, first[order]), region[starts]

    is_hole = dot(measure_loops(points, loops)[0], normals[region]) < 0
    if is_hole.any():
        loops, region = _with_holes_bridged(points, loops, region, is_hole, frames(normals))

    # A loop that passes a point twice is no face that other programs would accept.
    corners, uses = np.unique(loops.rows * len(points) + loops.values, return_counts=True)
    pinched = np.unique(corners[uses > 1] // len(points))
    _, triangles, parents = triangulate(points, loops.take(pinched), np.zeros(len(pinched), dtype=bool))
    simple = np.delete(np.arange(len(loops)), pinched)
    faces = Ragged.concatenate([loops.take(simple), Ragged.from_table(triangles)])
    return faces, region[np.concatenate([simple, pinched[parents]])]


def _following_edges(points: Floats, edges: Ints, views: Array) -> Ints:
    """Where several edges go on from a point, the sharpest turn to the left stays in the same face."""
    region, first, second = edges.T
    order = np.argsort(leaving := region * len(points) + first)
    edge, found = equal_pairs(region * len(points) + second, leaving[order])
    headings = dot(points[second] - points[first], views[region])
    turns = np.angle(headings[order[found]] * headings[edge].conj())
    best = np.lexsort((-turns, edge))[np.flatnonzero(np.diff(edge, prepend=-1))]
    following = order[found[best]]
    if len(stray := np.flatnonzero(np.bincount(following, minlength=len(edges)) != 1)):
        raise UntraceableError(points[first[stray[0]]])
    return following


def _steps_to_end(following: Ints, starts: Ints) -> Ints:
    is_last = following == starts
    ahead, steps = np.where(is_last, np.arange(len(following)), following), (~is_last).astype(np.int64)
    while not is_last[ahead].all():
        steps, ahead = steps + steps[ahead], ahead[ahead]
    return steps


def _with_holes_bridged(
    points: Floats, loops: Ragged, region: Ints, is_hole: Array, views: Array
) -> tuple[Ragged, Ints]:
    """A hole is left where a whole block stands within one face, so there are few."""
    holed = np.unique(region[is_hole])
    plain = np.flatnonzero(~np.isin(region, holed))
    bridged, regions = [], []
    for number in holed:
        rows = np.flatnonzero(region == number)
        own = loops.take(rows)
        corners, local = np.unique(own.values, return_inverse=True)
        seen = (points[corners] - points[corners[0]]) @ views[number]
        rings = np.split(local, own.offsets[1:-1])
        rims = [ring for ring, hole in zip(rings, is_hole[rows]) if not hole]
        # From right to left, each hole can see a rim or a hole that is already part of one.
        holes = sorted((ring for ring, hole in zip(rings, is_hole[rows]) if hole), key=lambda h: -seen[h].real.max())
        while holes:
            if not _bridge_first_hole(seen, rims, holes):
                raise UntraceableError(points[corners[holes[0][0]]])
        bridged += [corners[rim].tolist() for rim in rims]
        regions += [number] * len(rims)
    return Ragged.concatenate([loops.take(plain), Ragged.from_lists(bridged)]), np.append(region[plain], regions)


def _bridge_first_hole(seen: Array, rims: list[Ints], holes: list[Ints]) -> bool:
    """Move it into the rim around it, by a cut that runs there and back."""
    hole = np.roll(holes[0], -seen[holes[0]].real.argmax())
    foot = seen[hole[0]]
    starts, ends = (seen[np.concatenate([np.roll(ring, -shift) for ring in rims + holes])] for shift in (0, 1))
    for number, rim in enumerate(rims):
        corners, ahead, behind = seen[rim], seen[np.roll(rim, -1)], seen[np.roll(rim, 1)]
        if not winds_past(foot, corners, ahead).sum():
            continue
        opening, bearing = (np.angle((to - corners) / (ahead - corners)) % (2 * np.pi) for to in (behind, foot))
        inward = np.flatnonzero((bearing > 1e-6) & (bearing < opening - 1e-6))
        for corner in inward[np.argsort(np.abs(corners[inward] - foot))]:
            head = corners[corner]
            along = (starts - foot) / (head - foot)
            grazed = (np.abs(along.imag) < 1e-6) & (along.real > 1e-6) & (along.real < 1 - 1e-6)
            if not grazed.any() and crossing_depth(foot, head, starts, ends).max() <= 0:
                rims[number] = np.concatenate([rim[: corner + 1], hole, hole[:1], rim[corner:]])
                del holes[0]
                return True
    return False
