"""Records of unequal length in a flat array of numbers, found without a loop over them."""

import re
from collections.abc import Callable

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import MAX_INTEGER, damaged, word_starts
from hho_mpi.numerics.arrays import Array, Floats, Ints, offsets_of

CURVATURE_NOTE = "Curvature was dropped: cells of higher order are used by their corners, with straight sides."

_WINDOW = 1 << 16
_LENGTHS = {
    "km|kilom.*": 1e3,
    "dm|d[eé]cim.*": 0.1,
    "cm|centim.*": 0.01,
    "mm|millim.*": 1e-3,
    "[uµμ]m|micro.*": 1e-6,
    "nm|nanom.*": 1e-9,
    "ft|foot|feet": 0.3048,
    "in|inch.*": 0.0254,
}


def chain(following: Ints) -> Ints:
    """0, following[0], following[following[0]], … while inside the array. Every step must lead forward."""
    end = len(following)
    jump = np.append(np.minimum(following, end), end)
    visited = np.zeros(1, dtype=np.int64)
    while visited[-1] < end:
        visited = np.concatenate([visited, jump[visited]])
        jump = jump[jump]
    return visited[visited < end]


def record_starts(size: int, length_at: Callable[[Ints], Ints], what: str) -> Ints:
    """Where the records start that exactly fill `size` numbers.

    `length_at(positions)` gives the length that a record would have at each position, or 0 if none can start there.
    """
    found = [np.zeros(0, dtype=np.int64)]
    position = 0
    while position < size:
        stop = min(position + _WINDOW, size)
        length = max(int(length_at(np.array([position]))[0]), 1)
        starts = np.arange(position, stop, length)
        lengths = length_at(starts)
        if (lengths != length).any():
            lengths = length_at(np.arange(position, stop))
            steps = chain(np.arange(len(lengths)) + np.where(lengths > 0, lengths, size))
            starts, lengths = position + steps, lengths[steps]
        found.append(starts)
        position = int(starts[-1]) + int(lengths[-1])
        if lengths[-1] <= 0 or position > size:
            raise damaged(f"{what} {sum(map(len, found))} is incomplete or makes no sense")
    return np.concatenate(found)


def rows_at(numbers: Array, starts: Ints, width: int) -> Array:
    """A table of the `width` numbers from each start."""
    if len(starts) == 0:
        return np.zeros((0, width), dtype=numbers.dtype)
    return np.lib.stride_tricks.sliding_window_view(numbers, width)[starts]


def lines_of(text: bytes) -> tuple[Ints, Ints]:
    """For each line that is not blank, the index of its first word and its number of words."""
    line_ends = np.append(np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")), len(text))
    widths = np.diff(np.searchsorted(np.flatnonzero(word_starts(text)), line_ends), prepend=0)
    widths = widths[widths > 0]
    return offsets_of(widths)[:-1], widths


def check_listed(announced: int, listed: int, what: str) -> None:
    if announced != listed:
        raise damaged(f"it announces {announced} {what} but lists {listed}")


def whole(values: Floats, what: str) -> Ints:
    """Whole numbers that were read among real ones."""
    if ((values != np.rint(values)) | (np.abs(values) > 2.0**53)).any():
        raise damaged(f"{what} is not a whole number")
    return values.astype(np.int64)


def check_indices(indices: Ints, point_count: int, first: int = 0) -> Ints:
    """Point numbers that start at `first`, as indices."""
    if indices.size and (indices.min() < first or indices.max() >= first + point_count):
        wrong = indices.min() if indices.min() < first else indices.max()
        raise damaged(f"a cell or face uses point {wrong}, but the points are {first} to {first + point_count - 1}")
    return indices - first if first else indices


def members_by_label(labels: Array) -> dict[int, Ints]:
    """The positions of each label, in rising order."""
    order = np.argsort(labels, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return {int(labels[part[0]]): part for part in parts if len(part)}


def no_cells() -> MeshError:
    return MeshError("it holds no 2D or 3D cells. Mesh the surface or the volume, and export it again.")


def metres_in(unit: str) -> float:
    """From a unit's symbol or its name in English or French, and 1 if it is unknown."""
    return next((metres for names, metres in _LENGTHS.items() if re.fullmatch(names, unit.lower())), 1.0)


def scale_note(metres: float) -> list[str]:
    """For a file that states its unit of length. The coordinates are kept as they are."""
    if abs(metres - 1) < 1e-9:
        return []
    return [f"The file's unit of length is {metres:.6g} m. For SI units, set mesh.scale = {metres:.6g}."]


def unfinished_line_note(name: str) -> str:
    return f"{name} ends without a line break: if it was cut short, its last number is wrong."


class Numbering:
    """From the numbers that a file gives its points, in any order and with any gaps, to their indices."""

    def __init__(self, tags: Ints) -> None:
        if len(tags) and not 0 <= tags.min() <= tags.max() < MAX_INTEGER:
            raise damaged("a point has a negative or enormous number")
        self._table: Ints | None = None
        self._order = np.argsort(tags, kind="stable")
        self._sorted = tags[self._order]
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise damaged(f"point {repeated[0]} is listed twice")
        largest = int(tags.max(initial=0))
        if largest < 8 * len(tags) + 8:
            self._table = np.full(largest + 1, -1)
            self._table[tags] = np.arange(len(tags))

    def indices(self, tags: Array) -> Ints:
        if self._table is not None and tags.min(initial=0) >= 0 and tags.max(initial=0) < len(self._table):
            indices = self._table[tags]
            if indices.min(initial=0) >= 0:
                return indices
        places = np.searchsorted(self._sorted, tags)
        unknown = (places == len(self._sorted)) | (np.append(self._sorted, 0)[places] != tags)
        if unknown.any():
            raise damaged(f"a cell or face uses point {tags[unknown][0]}, which is not listed")
        return self._order[places]
