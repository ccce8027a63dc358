"""Keyword lines and the arrays between them, in a legacy VTK file."""

from __future__ import annotations

import re
from urllib.parse import unquote_to_bytes

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import check_count, damaged, excerpt, integers, reals, unix_lines, word_starts
from hho_mpi.numerics.arrays import Array

_TYPES = {
    **{b"char": "i1", b"signed_char": "i1", b"short": "i2", b"int": "i4", b"long": "i8", b"vtkidtype": "i4"},
    **{b"unsigned_char": "u1", b"unsigned_short": "u2", b"unsigned_int": "u4", b"unsigned_long": "u8"},
    **{b"float": "f4", b"double": "f8", b"vtktypefloat32": "f4", b"vtktypefloat64": "f8", b"bit": "u1"},
    **{b"vtktypeint%d" % (8 * size): f"i{size}" for size in (1, 2, 4, 8)},
    **{b"vtktypeuint%d" % (8 * size): f"u{size}" for size in (1, 2, 4, 8)},
}
_HEADER = re.compile(rb"\s*#[^\r\n]*(?:\r\n?|\n)(?:[^\r\n]*[\r\n])??\s*(ASCII|BINARY)(?=\s+DATASET)", re.IGNORECASE)
_WORD = re.compile(rb"\s*(\S*)")
_REST_OF_LINE = re.compile(rb"[^\n]*\n?")


class Cursor:
    def __init__(self, data: bytes) -> None:
        header = _HEADER.match(data)
        if header is None:
            raise damaged("its header does not go on with ASCII or BINARY, and DATASET")
        self.is_text = header[1].upper() == b"ASCII"
        self._data = unix_lines(data[header.end() :]) if self.is_text else data[header.end() :]
        self._position = 0
        self.may_be_cut = False
        """The format has no end marker, so a last number with no line break after it may have lost digits."""
        self._word_starts = np.flatnonzero(word_starts(self._data if self.is_text else b""))

    def peek(self) -> bytes:
        """The next word in upper case, which is empty at the end of the file."""
        position, word = self._position, self._next_word()
        self._position = position
        return word.upper()

    def word(self) -> bytes:
        if word := self._next_word():
            return word
        raise damaged("it ends in the middle of a section")

    def count(self) -> int:
        word = self.word()
        if not word.isdigit() or len(word) > 18:
            raise damaged(f"found {excerpt(word)} where a count should be")
        return int(word)

    def rest_of_line(self) -> bytes:
        line = _REST_OF_LINE.match(self._data, self._position)
        assert line
        self._position = line.end()
        return line[0]

    def values(self, tuples: int, components: int, kind: bytes) -> Array:
        """The array that follows, flat: numbers, or byte strings."""
        values = self._array(tuples * components, kind.lower(), wanted=True)
        self._skip_metadata(components)
        return values

    def skip(self, tuples: int, components: int, kind: bytes) -> None:
        self._array(tuples * components, kind.lower(), wanted=False)
        self._skip_metadata(components)

    def _skip_metadata(self, components: int) -> None:
        """It ends at a blank line, but a component without a name has one too."""
        if self.peek() != b"METADATA":
            return
        self.word()
        self.rest_of_line()
        while line := self.rest_of_line().strip():
            if line == b"COMPONENT_NAMES":
                for _ in range(check_count(components, 1, len(self._data) - self._position, "component names")):
                    self.rest_of_line()

    def _next_word(self) -> bytes:
        match = _WORD.match(self._data, self._position)
        assert match
        self._position = match.end()
        return match[1]

    def _array(self, count: int, kind: bytes, wanted: bool) -> Array:
        if kind in (b"string", b"utf8_string"):
            values = self._strings(count)
        elif kind not in _TYPES:
            raise MeshError(f"arrays of type {excerpt(kind)} are not supported. Save the mesh as .vtu.")
        elif self.is_text:
            text = self._words(count)
            values = (reals if _TYPES[kind][0] == "f" else integers)(text if wanted else b"")
            self.may_be_cut |= wanted and bool(text[-1:].strip())
        elif kind == b"bit":
            self.rest_of_line()
            values = np.unpackbits(np.frombuffer(self._bytes((count + 7) // 8), np.uint8))[:count]
        else:
            self.rest_of_line()
            dtype = np.dtype(_TYPES[kind])
            values = np.frombuffer(self._bytes(count * dtype.itemsize), dtype.newbyteorder(">")).astype(dtype)
        return values

    def _words(self, count: int) -> bytes:
        starts = self._word_starts[np.searchsorted(self._word_starts, self._position) :]
        if count > len(starts):
            raise damaged(f"it announces {count} values, but only {len(starts)} follow")
        if count == 0:
            return b""
        return self._bytes((int(starts[count]) if count < len(starts) else len(self._data)) - self._position)

    def _bytes(self, size: int) -> bytes:
        self._position += check_count(size, 1, len(self._data) - self._position, "bytes")
        return self._data[self._position - size : self._position]

    def _strings(self, count: int) -> Array:
        self.rest_of_line()
        check_count(count, 1, len(self._data) - self._position, "strings")
        return np.array([self._string() for _ in range(count)], dtype=object)

    def _string(self) -> bytes:
        if self.is_text:
            line = self.rest_of_line()
            if not line.endswith(b"\n"):
                raise damaged("it ends within a list of strings")
            return unquote_to_bytes(line.strip())
        # The two top bits tell how many bytes hold the length.
        first = self._bytes(1)[0]
        length = bytes([first & 0x3F]) + self._bytes((7, 3, 1, 0)[first >> 6])
        return self._bytes(int.from_bytes(length, "big"))
