"""Words and binary blocks of one OpenFOAM file, and its header."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import check_count, damaged, excerpt, unix_lines
from hho_mpi.numerics.arrays import Array
from hho_mpi.runtime.text import decode

T = TypeVar("T")

JOIN_IT = "Join them with reconstructParMesh -constant in the case folder, and give that folder."
MAX_WORDS = 2_000_000
"""Outside the lists of numbers."""

_COMMENT = rb"/(?:/[^\r\n]*|\*.*?(?:\*/|\Z))"
_STRING = rb'"[^"\n]*"'
_TOKEN = re.compile(rb"\s*(?:(%s)|(%s|[(){};]|(?:[^\s(){};/\"]|/(?![/*])){1,4096}|.|\Z))" % (_COMMENT, _STRING), re.S)


class Scanner:
    def __init__(self, data: bytes) -> None:
        self.data, self.position, self._words = data, 0, 0
        if self.word() != b"FoamFile":
            raise MeshError("there is no FoamFile header. Check that it is an OpenFOAM file, or make the mesh again.")
        self.header = self._header()
        if self.header.get("class") == "decomposedBlockData":
            raise MeshError(f"it holds the collated parts of a decomposed mesh. {JOIN_IT}")
        self.is_binary = self.header.get("format", "ascii").lower() == "binary"
        if not self.is_binary:
            self.data, self.position = without_comments(unix_lines(data[self.position :])), 0
        architecture = self.header.get("arch", "")
        self.byte_order = ">" if "MSB" in architecture else "<"
        self.stated_bits = dict(re.findall(r"(label|scalar)=([0-9]+)", architecture))
        self.label_size, self.scalar_size = 4, 8

    def _header(self) -> dict[str, str]:
        self.expect(b"{")
        entries = {}
        while (key := self.word()) != b"}":
            if key != b";":
                entries[as_name(key)] = as_name(b" ".join(self.value()))
        return entries

    def value(self, on_labels: Callable[[Scanner], object] | None = None) -> list[bytes]:
        """The words up to a semicolon, or those of a whole sub-dictionary. `on_labels` passes over a binary list."""
        is_dictionary = self.peek() == b"{"
        words, depth = [], 0
        while (word := self.word()) != b";" or depth:
            words.append(word)
            depth += (word in (b"(", b"{")) - (word in (b")", b"}"))
            if depth < 0:
                raise damaged("an entry has no semicolon at its end")
            if word == b"List<label>" and on_labels:
                on_labels(self)
            if is_dictionary and depth == 0:
                break
        return words

    def peek(self) -> bytes:
        """The next word or bracket, which is empty at the end of the file."""
        while True:
            self._words += 1
            if self._words > MAX_WORDS:
                raise damaged(f"it has more than {MAX_WORDS} words outside its lists of numbers")
            match = _TOKEN.match(self.data, self.position)
            assert match
            if not match[1]:
                self.position = match.start(2)
                return match[2]
            self.position = match.end()

    def word(self) -> bytes:
        word = self.peek()
        if not word:
            raise damaged("it ends too early")
        self.position += len(word)
        return word

    def accept(self, word: bytes) -> bool:
        return self.peek() == word and bool(self.word())

    def expect(self, expected: bytes) -> None:
        if (word := self.word()) != expected:
            raise damaged(f"found {excerpt(word)} where {excerpt(expected)} should be")

    def count(self) -> int | None:
        """The length before a list, which text files may leave out."""
        if self.peek() == b"(" and not self.is_binary:
            return None
        word = self.word()
        if not word.isdigit() or len(word) > 18:
            raise damaged(f"found {excerpt(word)} where the length of a list should be")
        return int(word)

    def text_until(self, end: int) -> bytes:
        """From here to the closing bracket at `end`, which is -1 if there is none."""
        if end < self.position:
            raise damaged("a list has no closing bracket")
        text, self.position = self.data[self.position : end], end + 1
        return text

    def binary(self, count: int, dtype: str) -> Array:
        """From here to the closing bracket."""
        size = np.dtype(dtype).itemsize
        check_count(count, size, len(self.data) - self.position - 1, "numbers")
        values = np.frombuffer(self.data, self.byte_order + dtype, count, self.position)
        self.position += count * size + 1
        if self.data[self.position - 1] != ord(")"):
            raise damaged(f"a binary list does not end after its {count} numbers")
        return values


def as_name(word: bytes) -> str:
    return decode(word.strip(b'"'))


def without_comments(text: bytes) -> bytes:
    if b'"' in text:
        return re.sub(rb"(%s)|%s" % (_STRING, _COMMENT), rb"\1 ", text, flags=re.S)
    return re.sub(_COMMENT, b" ", text, flags=re.S)


def parse(data: bytes, content: Callable[[Scanner], T]) -> T:
    """Read all of a file. Where a binary one does not state the size of its numbers, the size that fits is taken."""
    scanner = Scanner(data)
    start, errors = scanner.position, []
    for sizes in _sizes(scanner):
        scanner.label_size, scanner.scalar_size = sizes
        scanner.position = start
        try:
            result = content(scanner)
            scanner.accept(b";")
            if rest := scanner.peek():
                raise damaged(f"found {excerpt(rest)} after the end of its list")
            return result
        except MeshError as error:
            errors.append(error)
    raise errors[0]


def _sizes(scanner: Scanner) -> list[tuple[int, int]]:
    """The sizes of a label and of a scalar that are worth trying. No file holds both."""
    if not scanner.is_binary:
        return [(8, 8)]
    if not scanner.stated_bits:
        return [(4, 8), (8, 4)]
    label, scalar = scanner.stated_bits.get("label", "32"), scanner.stated_bits.get("scalar", "64")
    if not {label, scalar} <= {"32", "64"}:
        raise MeshError("only binary numbers of 32 or 64 bits are supported. Convert it with foamFormatConvert.")
    return [(int(label) // 8, int(scalar) // 8)]
