"""Meshes that list their faces, each with the cells on its two sides, as finite-volume codes do."""

import json
import re

import numpy as np

from hho_mpi.arrays import Ints, Ragged, ranges
from hho_mpi.mesh.formats.source import damaged


def faces_by_cell(neighbours: Ints, cell_count: int) -> Ragged:
    """From the two cells of each face, (faces, 2), with −1 for none."""
    # One sort of cell and face in a single word is several times as quick as argsort.
    bits = len(neighbours).bit_length()
    packed = neighbours.astype(np.int64) << bits
    packed |= np.arange(len(neighbours))[:, None]
    packed = packed.ravel()
    packed.sort()
    offsets = np.searchsorted(packed, np.arange(cell_count + 1) << bits)
    packed &= 2**bits - 1
    return Ragged(offsets - offsets[0], packed[offsets[0] : offsets[-1]])


def loops_of_edges(edges: Ints, cell_edges: Ragged) -> Ragged:
    """Each 2D cell's loop of points, from its edges (edges, 2) in any order and direction."""
    _refuse_open(np.flatnonzero(cell_edges.counts < 3))
    # Dart 2u runs along the use u of an edge as it is listed, and dart 2u + 1 runs back.
    cells = cell_edges.rows
    tails = edges[cell_edges.values].ravel()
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
