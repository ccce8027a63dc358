"""Meshes that list their faces, each with the cells on its two sides, as finite-volume codes do."""

import json
import re

import numpy as np

from hho_mpi.mesh.formats.source import damaged
from hho_mpi.numerics.arrays import Ints, Ragged, ranges


def faces_by_cell(neighbours: Ints, cell_count: int) -> tuple[Ragged, Ints]:
    """From the two cells of each face, (faces, 2), counted from 1 and with 0 for none.

    Also returns a sign for each of a cell's faces: +1 if it is the face's first cell, and else −1.
    """
    from scipy.sparse import csr_array

    # A transposition sorts by counting, several times as quickly as argsort.
    signs, starts = (
        np.tile(np.array([1, -1], np.int8), len(neighbours)),
        np.arange(0, neighbours.size + 1, 2, neighbours.dtype),
    )
    by_cell = csr_array((signs, neighbours.ravel(), starts), shape=(len(neighbours), cell_count + 1)).tocsc()
    first = by_cell.indptr[1]
    return Ragged(by_cell.indptr[1:].astype(np.int64) - first, by_cell.indices[first:]), by_cell.data[first:]


def ridges(faces: Ragged) -> Ints:
    """Laid out like the faces' points: a number for each edge of a face, or in 2D for each of its ends."""
    ends = np.sort([faces.values, faces.values[faces.successors()]], axis=0).astype(np.int64)
    keys = faces.values if (faces.counts == 2).all() else ends[0] * (ends.max(initial=0) + 1) + ends[1]
    return np.unique(keys, return_inverse=True)[1]


def is_catch_all(faces: Ragged, inner_count: int | None = None) -> bool:
    """Whether these faces are the bulk of a volume's inner ones. On a surface, few edges have more than two faces."""
    if inner_count is not None and 2 * len(faces) > inner_count:
        return True
    sharing = np.bincount(ridges(faces))
    return 3 * int(sharing[sharing > 2].sum()) > len(faces.values)


def loops_of_edges(edges: Ints, cell_edges: Ragged) -> Ragged:
    """Each 2D cell's loop of points, from its edges (edges, 2) in any order and direction."""
    _refuse_open(np.flatnonzero(cell_edges.counts < 3))
    # Dart 2u runs along the use u of an edge as it is listed, and dart 2u + 1 runs back.
    cells = cell_edges.rows
    tails = edges[cell_edges.values].ravel().astype(np.int64)
    corners = np.repeat(cells, 2) * (tails.max(initial=0) + 1) + tails
    order = np.argsort(corners, kind="stable")
    _refuse_open(cells[order[::2][corners[order[::2]] != corners[order[1::2]]] // 2])
    following = np.empty_like(order)
    following[order ^ 1] = order.reshape(-1, 2)[:, ::-1].ravel()

    darts = 2 * cell_edges.offsets[cells]
    steps = ranges(np.zeros(len(cell_edges), dtype=np.int64), cell_edges.counts)
    while steps.any():  # take the steps a power of two at a time
        darts = np.where(steps & 1, following[darts], darts)
        steps, following = steps >> 1, following[following]
    _refuse_open(cells[np.bincount(darts // 2, minlength=len(darts)) != 1])
    return cell_edges.with_values(tails[darts])


def _refuse_open(cells: Ints) -> None:
    if len(cells):
        raise damaged(f"the edges of cell {cells[0]} (counting from 0) do not form one closed loop")


def periodic_note(kind: str, name: str, partner: str) -> str:
    """The table of a case that links a pair which the file calls periodic."""
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    return (
        f"The {kind} {name!r} and {partner!r} are not linked by the mesh. If they are translates, link them in the "
        f'case: write the table [boundary.{key}] with type = "periodic" and '
        f"partner = {json.dumps(partner, ensure_ascii=False)}."
    )
