"""The bracketed sections of a Fluent file, and the numbers in them, as text or binary."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import damaged, excerpt, reals
from hho_mpi.numerics.arrays import Array, Ints

DIMENSION, NODES, CELLS, FACES, PERIODIC, CELL_TREE, FACE_TREE, INTERSECTIONS = 2, 10, 12, 13, 18, 58, 59, 61
ZONES = (39, 45)

_GRID = (NODES, CELLS, FACES, PERIODIC, CELL_TREE, FACE_TREE, INTERSECTIONS)
_OPENING = re.compile(rb"[\s\0\x1a]*(?:\(\s*([0-9]{1,4})(?![0-9])|\Z)")
_HEADER = re.compile(rb"\s*\(([^()]{0,2000})\)\s*(\()?")
_PLAIN_COMMENT = re.compile(rb'\s*"[^"]*"\s*\)')
_BRACKET = re.compile(rb'[()"]|#\\.')
_STRING_END = re.compile(rb'\\.|"', re.DOTALL)
_BINARY_END = b"End of Binary Section"

_BLANK, _WRONG = 16, 17
_DIGITS = bytes(
    int(chr(byte), 16) if chr(byte) in "0123456789abcdefABCDEF" else _BLANK if chr(byte) in " \t\n\r\v\f" else _WRONG
    for byte in range(256)
)
_CHUNK = 1 << 17


@dataclass(frozen=True)
class Section:
    kind: int
    header: bytes
    body: memoryview
    real_size: int = 0
    """The bytes of a real number in a binary section, and 0 in text."""

    def numbers(self, count: int) -> list[int]:
        """The header, which must have at least this many numbers."""
        found: list[int] = hexadecimals(self.header).tolist()
        if len(found) < count:
            raise damaged(f"the header {excerpt(self.header)} of a section {self.kind} is incomplete")
        return found

    def integers(self, byte_order: str, size: int = 4) -> Array:
        return self._binary(f"{byte_order}i{size}") if self.real_size else hexadecimals(self.body)

    def reals(self, byte_order: str) -> Array:
        return self._binary(f"{byte_order}f{self.real_size}") if self.real_size else reals(bytes(self.body))

    def _binary(self, code: str) -> Array:
        body, dtype = self.body, np.dtype(code)
        # Some writers break the line inside the brackets.
        if len(body) % dtype.itemsize and body[-1:] == b"\n":
            body = body[:-1]
        if len(body) % dtype.itemsize and body[:1] == b"\n":
            body = body[1:]
        if len(body) % dtype.itemsize:
            raise damaged(f"a binary section {self.kind} holds no whole number of values")
        return np.frombuffer(body, dtype).astype(dtype.newbyteorder("="), copy=False)


def sections(data: bytes) -> Iterator[Section]:
    """Those that describe the mesh. The solver's settings, which fill most of a case file, are passed over."""
    position, view = 0, memoryview(data)
    while (opening := _OPENING.match(data, position)) and opening[1]:
        form, kind = divmod(int(opening[1]), 1000)
        header = _HEADER.match(data, opening.end())
        start = header.end() if header else opening.end()
        if kind in (*_GRID, *ZONES) and not header:
            raise damaged(f"a section {kind} has no header")
        if kind in _GRID and form not in (0, 2, 3):
            raise MeshError(f"its sections {int(opening[1])} are of a kind that is not read. Write the file as text.")
        if form >= 2 and header and header[2]:
            mark = _find(data, _BINARY_END, start)
            end, position = max(data.rfind(b")", start, mark), start), _find(data, b")", mark) + 1
        elif kind in _GRID and header and header[2]:
            end = _find(data, b")", start)
            position = _closing(data, end + 1)
        else:
            comment = _PLAIN_COMMENT.match(data, opening.end())
            end, position = start, comment.end() if comment else _closing(data, opening.end())
        if header and kind in (*_GRID, *ZONES):
            yield Section(kind, header[1], view[start:end], {2: 4, 3: 8}.get(form, 0))
        elif (form, kind) == (0, DIMENSION):
            yield Section(kind, data[opening.end() : position - 1], view[:0])
    if not opening:
        raise damaged(f"found {excerpt(data[position : position + 200].lstrip())} where a section should start")


def _find(data: bytes, mark: bytes, start: int) -> int:
    if (found := data.find(mark, start)) < 0:
        raise damaged("a section has no end")
    return found


def _closing(data: bytes, position: int) -> int:
    """Just past the bracket that closes the one we are in."""
    depth = 1
    while found := _BRACKET.search(data, position):
        position = found.end()
        if found[0] == b'"':
            ends = (end.end() for end in _STRING_END.finditer(data, position) if end[0] == b'"')
            position = next(ends, len(data))
        depth += (found[0] == b"(") - (found[0] == b")")
        if depth == 0:
            return position
    raise damaged("a section has no end")


def hexadecimals(text: bytes | memoryview) -> Ints:
    """All the blank-separated hexadecimal numbers, in chunks that fit the cache."""
    found, start = [np.zeros(0, dtype=np.int64)], 0
    while start < len(text):
        digits = bytes(text[start : start + _CHUNK]).translate(_DIGITS)
        if start + _CHUNK < len(text):
            digits = digits[: digits.rfind(_BLANK) + 1 or None]
        if (wrong := digits.find(_WRONG)) >= 0:
            word = bytes(text[start + digits.rfind(_BLANK, 0, wrong) + 1 : start + wrong + 20]).split()[0]
            raise damaged(f"found {excerpt(word)} where a hexadecimal number should be")
        found.append(_values(bytes([_BLANK]) + digits + 8 * bytes([_BLANK])))
        start += len(digits)
    return np.concatenate(found)


def _values(digits: bytes) -> Ints:
    """Each number's digits are loaded as one 64-bit word, and joined in pairs, fours and eights."""
    is_digit = np.frombuffer(digits, np.uint8) < _BLANK
    edges = np.flatnonzero(is_digit[1:] != is_digit[:-1])
    lengths = edges[1::2] - edges[::2]
    if lengths.max(initial=0) > 8:
        raise damaged("it holds a number that is too large")
    words = np.ndarray(len(digits) - 8, "<u8", digits, offset=1, strides=(1,))[edges[::2]]
    words <<= (64 - 8 * lengths).view(np.uint64)
    for bits, mask in ((4, 0x00FF00FF00FF00FF), (8, 0x0000FFFF0000FFFF), (16, 0x00000000FFFFFFFF)):
        words = ((words << np.uint64(bits)) | (words >> np.uint64(2 * bits))) & np.uint64(mask)
    return words.view(np.int64)
