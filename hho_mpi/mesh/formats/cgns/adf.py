"""ADF, the container of CGNS before HDF5. A node is known by where its header starts.

The layout is that in the notes at the head of the CGNS library's `ADF_internals.c`.
"""

import math
import re

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.hdf5 import COST_OF_A_NODE, text_of
from hho_mpi.mesh.formats.source import Budget, damaged
from hho_mpi.numerics.arrays import Array

_BLOCK, _POINTER, _TAG, _NAME = 4096, 12, 4, 32
_TYPES = {"I4": "i4", "I8": "i8", "U4": "u4", "U8": "u8", "R4": "f4", "R8": "f8", "C1": "i1", "B1": "i1", "LK": "i1"}


def is_adf(start: bytes) -> bool:
    return start.startswith(b"ADF Database Version", 4)


class Adf:
    def __init__(self, data: bytes, budget: Budget) -> None:
        self._data, self._budget = data, budget
        self._expect(182, b"AdF5")
        self._is_binary = data[25:26] != b"A"  # version A has its pointers and sizes in hexadecimal text
        if data[100:101] not in (b"L", b"B"):
            raise MeshError("its numbers are not in IEEE form. Convert it with: cgnsconvert -h OLD.cgns NEW.cgns")
        self._order = "<" if data[100:101] == b"L" else ">"
        self.root = self._pointer(134)
        if self._pointer(146) >= len(data):
            raise damaged("it is shorter than it announces")

    def describe(self, node: int) -> tuple[str, str, str]:
        """The name, the label and the type of data."""
        name, label, kind = (text_of(self._data[node + at : node + at + _NAME]) for at in (4, 36, 96))
        return name, label, kind.upper()

    def children(self, node: int) -> list[int]:
        self._expect(node, b"NoDe")
        if not (count := self._hexadecimal(node + 68, 8)):
            return []
        first = self._expect(self._pointer(node + 84), b"SNTb") + _TAG + _POINTER + _NAME
        if count * (_NAME + _POINTER) > len(self._data):
            raise damaged(f"a node announces {count} children")
        self._budget.spend(count * COST_OF_A_NODE)
        return [self._expect(self._pointer(first + child * (_NAME + _POINTER)), b"NoDe") for child in range(count)]

    def data(self, node: int) -> Array | None:
        kind, rank = self.describe(node)[2], self._hexadecimal(node + 128, 2)
        if kind not in _TYPES or not 0 < rank <= 12:
            return None
        dtype = np.dtype(self._order + _TYPES[kind])
        count = math.prod(self._number(node + 130 + 8 * axis, 8) for axis in range(rank))
        chunks = self._chunks(node)
        if count * dtype.itemsize > sum(map(len, chunks)):
            raise damaged(f"{self.describe(node)[0]!r} announces {count} values, but holds fewer")
        self._budget.spend(max(8 * count, sum(map(len, chunks))))
        stored = chunks[0] if len(chunks) == 1 else b"".join(chunks)
        return np.frombuffer(stored, dtype, count).astype(dtype.newbyteorder("="))

    def _chunks(self, node: int) -> list[memoryview]:
        """Data that grew after it was first written lies in several, which a table lists."""
        count, first = self._hexadecimal(node + 226, 4), self._pointer(node + 230)
        starts = [first][:count]
        if count > 1:
            self._budget.spend(count * COST_OF_A_NODE)
            table = self._expect(first, b"DCtb") + _TAG + _POINTER
            starts = [self._pointer(table + 2 * _POINTER * chunk) for chunk in range(count)]
        ends = [self._expect(self._pointer(self._expect(start, b"DaTa") + _TAG), b"dEnD") for start in starts]
        return [memoryview(self._data)[start + _TAG + _POINTER : end] for start, end in zip(starts, ends)]

    def _expect(self, position: int, tag: bytes) -> int:
        if self._data[position : position + _TAG] != tag:
            raise damaged(f"the mark {tag.decode()} is not where it should be")
        return position

    def _pointer(self, position: int) -> int:
        return self._number(position, 8) * _BLOCK + self._number(position + 8, 4)

    def _number(self, position: int, size: int) -> int:
        if not self._is_binary:
            return self._hexadecimal(position, size)
        return int.from_bytes(self._data[position : position + size], "little" if self._order == "<" else "big")

    def _hexadecimal(self, position: int, size: int) -> int:
        if not re.fullmatch(rb"[0-9A-Fa-f]{%d}" % size, digits := self._data[position : position + size]):
            raise damaged("a count or a pointer makes no sense")
        return int(digits, 16)
