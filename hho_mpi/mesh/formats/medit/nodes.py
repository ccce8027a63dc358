"""Where the nodes of Medit's high-order elements lie. Each writer has its own order, so their places must tell."""

from itertools import product

import numpy as np

from hho_mpi.mesh.formats.catalogue import USUAL_ORDER
from hho_mpi.mesh.formats.layouts import middles
from hho_mpi.mesh.formats.pieces import CORNERS, Piece
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.numerics.arrays import Floats, Ints

_HIGHEST_ORDER = 4
_SAMPLE = 200


def piece_of(shape: str, nodes: Ints, points: Floats) -> Piece:
    corner_count = CORNERS[shape]
    if nodes.shape[1] == corner_count or not len(nodes):
        return Piece(shape, nodes[:, :corner_count])
    from scipy.optimize import linear_sum_assignment

    weights = _lattice(shape, nodes.shape[1] - corner_count)
    places = points[nodes[:: 1 + len(nodes) // _SAMPLE]]
    places = places / max(np.abs(places).max(), 1e-300)
    places = (places - places[:, :1]) / np.maximum(np.ptp(places, axis=1).max(axis=1), 1e-300)[:, None, None]
    found, straight = places[:, corner_count:], weights @ places[:, :corner_count]
    # The pairing of least squared distance is not upset by a bulge that carries a thin cell's nodes along together.
    _, pairing = linear_sum_assignment(-np.einsum("eid,ejd->ij", found, straight))
    return Piece.of_nodes(shape, nodes, weights[pairing])


def _lattice(shape: str, count: int) -> Floats:
    """The weights of an element that has this many nodes beyond its corners, complete or on its edges alone."""
    for order in range(2, _HIGHEST_ORDER + 1):
        weights = _complete(shape, order)
        corners_used = np.count_nonzero(weights, axis=1)
        for chosen in (corners_used > 1, corners_used == 2):
            if chosen.sum() == count:
                return weights[chosen]
    raise damaged(f"no {shape} of order 1 to {_HIGHEST_ORDER} has {count + CORNERS[shape]} nodes")


def _complete(shape: str, order: int) -> Floats:
    if shape == "pyramid":
        return middles(5, [list(map(int, word)) for word in USUAL_ORDER[shape].split()])
    if base := {"quadrilateral": "line", "prism": "triangle", "hexahedron": "quadrilateral"}.get(shape):
        weights = np.kron(_complete("line", order), _complete(base, order))
        return weights[:, [0, 1, 3, 2]] if shape == "quadrilateral" else weights
    steps = np.array(list(product(range(order + 1), repeat=CORNERS[shape])))
    return steps[steps.sum(axis=1) == order] / order
