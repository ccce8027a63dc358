"""From the nodes of high-order elements, complete or not, to the arcs of their edges and the bubbles of their faces."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hho_mpi.mesh.bends import Bends, lagrange, lattice
from hho_mpi.mesh.blending import blend
from hho_mpi.mesh.cleanup.curvature import Curvature
from hho_mpi.mesh.cleanup.loops import area_vectors
from hho_mpi.mesh.cleanup.tolerances import ROUND_OFF, Rounding, straightness
from hho_mpi.mesh.raw import SIDES, HighOrder
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot, magnitudes, unit

_NODES_PER_BATCH = 200_000
_UNIT_FACES = {3: np.array([[0, 0], [1, 0], [0, 1]]), 4: np.array([[0, 0], [1, 0], [1, 1], [0, 1]])}


def curvature_of(blocks: list[HighOrder], points: Floats, rounding: Rounding) -> Curvature | None:
    """None if every element is straight, to the precision of the file."""
    layouts = [_Layout(block, points.shape[1]) for block in blocks]
    order, d = max((layout.order for layout in layouts), default=1), points.shape[1]
    edges, arcs, loops, bubbles = [], [], [], []
    for block, layout in zip(blocks, layouts):
        for corners, moves in _moved_elements(block, points):
            own_arcs, is_bent = {}, {}
            for a, b in layout.edges:
                own_arcs[a, b] = arc = layout.arcs(a, b, moves, order)
                own_arcs[b, a] = arc[:, ::-1]
                is_bent[a, b] = is_bent[b, a] = bent = _leave_line(points[corners[:, [a, b]].T], arc, rounding)
                edges.append(corners[bent][:, [a, b]])
                arcs.append(arc[bent])
            for face in layout.faces:
                rim = list(zip(face, face[1:] + face[:1]))
                bubble = layout.bubbles(face, moves, np.concatenate([own_arcs[edge] for edge in rim], axis=1), order)
                bent = _leave_plane(points[corners[:, face].T], bubble, rounding)
                bent |= np.any([is_bent[edge] for edge in rim], axis=0)
                loops.append(Ragged.from_table(corners[bent][:, face]))
                bubbles.append(Ragged.from_counts(np.full(bent.sum(), bubble.shape[1]), bubble[bent].reshape(-1, d)))
    if not any(map(len, edges + loops)):
        return None
    shifts = Ragged.concatenate([Ragged.from_counts(np.zeros(0, dtype=np.int64), np.zeros((0, d))), *bubbles])
    return Curvature(np.concatenate(edges), np.concatenate(arcs), Ragged.concatenate(loops), Bends(order, shifts))


def _moved_elements(block: HighOrder, points: Floats) -> Iterator[tuple[Ints, Floats]]:
    """In batches, the corners of the elements that may be curved, and the moves of their other nodes."""
    others, count = block.weights.shape
    step = max(1, _NODES_PER_BATCH // (others + count))
    for start in range(0, len(block.nodes), step):
        corners, nodes = np.split(block.nodes[start : start + step, : count + others].astype(np.int64), [count], axis=1)
        origins = points[corners[:, :1]]
        moves = (points[nodes] - origins - block.weights @ (points[corners] - origins)) * (nodes >= 0)[..., None]
        moved = magnitudes(moves).max(axis=1) > ROUND_OFF * magnitudes(origins[:, 0])
        if moved.any():
            yield corners[moved], moves[moved]


def _leave_line(ends: Floats, arcs: Floats, rounding: Rounding) -> Bools:
    """Nodes that only slide along an edge do not bend it."""
    chords = ends[1] - ends[0]
    along = unit(chords)[:, None]
    across = magnitudes(arcs - dot(arcs, along)[..., None] * along).max(axis=1)
    return (across > straightness(np.abs(ends).max(axis=0), magnitudes(chords), rounding)) & chords.any(axis=1)


def _leave_plane(corners: Floats, bubbles: Floats, rounding: Rounding) -> Bools:
    heights = np.abs(dot(bubbles, unit(area_vectors(corners))[:, None])).max(axis=1)
    return heights > straightness(np.abs(corners).max(axis=0), magnitudes(corners[2] - corners[0]), rounding)


class _Layout:
    """Which of an element's nodes lie on each edge and in each face, and the polynomials that they determine."""

    def __init__(self, block: HighOrder, dimension: int) -> None:
        self._weights = block.weights
        sides = SIDES.get(block.shape, [[0, 1]])
        self.edges = sorted({(min(ends), max(ends)) for side in sides for ends in zip(side, side[1:] + side[:1])})
        if dimension == 3 and len(sides[0]) == 2:  # the element is itself a face
            sides = [list(range(block.weights.shape[1]))]
        self.faces = [side for side in sides if len(side) > 2 and len(self._inside(side))]
        """Those with nodes inside."""
        orders = [len(self._inside(list(edge))) + 1 for edge in self.edges]
        for face in self.faces:
            orders.append(int(self._exponents(face).max()) + (3 if len(face) == 3 else 2))
        self.order = max(orders)

    def arcs(self, a: int, b: int, moves: Floats, order: int) -> Floats:
        nodes = self._inside([a, b])
        degrees = np.arange(len(nodes))

        def basis(t: Floats) -> Floats:
            return (t * (1 - t))[:, None] * (2 * t[:, None] - 1) ** degrees

        return basis(np.arange(order + 1) / order) @ np.linalg.inv(basis(self._weights[nodes, b])) @ moves[:, nodes]

    def bubbles(self, face: list[int], moves: Floats, arcs: Floats, order: int) -> Floats:
        nodes, count, exponents = self._inside(face), len(face), self._exponents(face)
        given = self._weights[nodes][:, face]

        def basis(weights: Floats) -> Floats:
            vanishing = weights.prod(axis=1) if count == 3 else weights[:, 0] * weights[:, 2]
            return vanishing[:, None] * ((2 * weights @ _UNIT_FACES[count] - 1)[:, None] ** exponents).prod(axis=2)

        blended = lagrange(count, order, given @ _UNIT_FACES[count])[0] @ blend(count, order) @ arcs
        return basis(lattice(count, order)) @ np.linalg.pinv(basis(given)) @ (moves[:, nodes] - blended)

    def _inside(self, corners: list[int]) -> Ints:
        is_corner = np.isin(np.arange(self._weights.shape[1]), corners)
        return np.flatnonzero(((self._weights > 1e-9) == is_corner).all(axis=1))

    def _exponents(self, face: list[int]) -> Ints:
        """(terms, 2): a quadrilateral's inner nodes are a grid, and a triangle's a smaller triangle."""
        places = self._weights[self._inside(face)][:, face] @ _UNIT_FACES[len(face)]
        if len(face) == 4:
            return np.indices([len(np.unique(column.round(9))) for column in places.T]).reshape(2, -1).T
        rows = int(np.sqrt(2 * len(places)))
        return np.argwhere(np.add.outer(np.arange(rows), np.arange(rows)) < rows)
