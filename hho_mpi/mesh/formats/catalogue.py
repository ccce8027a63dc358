"""Elements as finite-element formats list them: each with a number, and its nodes in the format's own order."""

from collections.abc import Iterator

import numpy as np

from hho_mpi.mesh.formats.layouts import middles
from hho_mpi.mesh.formats.pieces import CORNERS, Piece
from hho_mpi.mesh.formats.records import members_by_label
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.numerics.arrays import Ints, Ragged, offsets_of

# A word for each node: the number of a corner, or those of the corners that it is the middle of.
# This order is that of MED and, but for the last nodes of a hexahedron, of Abaqus. Smaller elements stop early.
USUAL_ORDER = {
    "point": "0",
    "line": "0 1 01",
    "triangle": "0 1 2 01 12 20 012",
    "quadrilateral": "0 1 2 3 01 12 23 30 0123",
    "tetrahedron": "0 1 2 3 01 12 20 03 13 23",
    "pyramid": "0 1 2 3 4 01 12 23 30 04 14 24 34 0123",
    "prism": "0 1 2 3 4 5 01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 0123 0154 1265 2376 3047 4567 01234567",
}


def spelled_piece(shape: str, order: str, nodes: Ints) -> Piece:
    """From rows of point indices whose columns are spelled out as in `USUAL_ORDER`."""
    words = order.split()[: nodes.shape[1]]
    corners = [words.index(str(corner)) for corner in range(CORNERS[shape])]
    others = [column for column, word in enumerate(words) if len(word) > 1]
    if not others:
        return Piece(shape, nodes)
    weights = middles(len(corners), [list(map(int, words[column])) for column in others])
    return Piece.of_nodes(shape, nodes[:, corners + others], weights)


def polygon_pieces(loops: Ragged) -> Iterator[tuple[Ints, Piece]]:
    """A piece for each number of corners, with its rows among the loops. Loops of two points are lines."""
    for count, rows in members_by_label(loops.counts).items():
        if count < 2:
            raise damaged(f"a polygon has {count} points")
        yield rows, Piece("polygon" if count > 2 else "line", loops.padded(rows))


class Catalogue:
    """Finds elements by their numbers. A position counts through the pieces in order."""

    def __init__(self, numbered: list[tuple[Ints, Piece]]) -> None:
        self.pieces = [piece for _, piece in numbered]
        self.numbers = np.concatenate([np.zeros(0, dtype=np.int64), *(numbers for numbers, _ in numbered)])
        self.starts = offsets_of(np.array([len(numbers) for numbers, _ in numbered], dtype=np.int64))
        self._order = np.argsort(self.numbers, kind="stable")
        self._sorted = self.numbers[self._order]
        if len(repeated := self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]):
            raise damaged(f"element {repeated[0]} is listed twice")

    def positions(self, numbers: Ints) -> Ints:
        """−1 for a number that no element has."""
        if not len(self._sorted):
            return np.full(len(numbers), -1)
        places = np.searchsorted(self._sorted, numbers).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[places] == numbers, self._order[places], -1)

    def between(self, first: int, last: int) -> Ints:
        """The positions of the elements that have a number from `first` to `last`."""
        return self._order[np.searchsorted(self._sorted, first) : np.searchsorted(self._sorted, last, "right")]

    def rows(self, positions: Ints) -> Iterator[tuple[Piece, Ints]]:
        """The pieces that hold these elements, each with its rows, rising and once each."""
        positions = np.sort(positions, kind="stable")
        positions = positions[(np.diff(positions, prepend=-1) > 0) & (positions >= 0)]
        cuts = np.searchsorted(positions, self.starts)
        for index in np.flatnonzero(np.diff(cuts)):
            yield self.pieces[index], positions[cuts[index] : cuts[index + 1]] - self.starts[index]

    def name(self, name: str, positions: Ints) -> None:
        for piece, rows in self.rows(positions):
            piece.groups[name] = np.union1d(piece.groups[name], rows) if name in piece.groups else rows
