"""A VTK XML file, and the values of its arrays in any of their encodings."""

from __future__ import annotations

import base64
import binascii
import re
from bisect import bisect_right
from xml.etree.ElementTree import Element, ParseError, XMLParser

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import Budget, damaged, excerpt, integers, reals
from hho_mpi.mesh.formats.vtk.compression import unpack
from hho_mpi.numerics.arrays import Array
from hho_mpi.runtime.text import decode

MAX_TAGS = 1_000_000

_TYPES = {
    **{f"Int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"UInt{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{"Float32": "f4", "Float64": "f8", "String": "u1"},
}
_APPENDED = re.compile(rb"<AppendedData\b([^<>]*)>\s*_")
_BLANKS = b" \t\r\n"


def whole_number(element: Element, attribute: str, default: int | None = None) -> int:
    text = element.get(attribute, "").strip()
    if not text and default is not None:
        return default
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise damaged(f"{attribute} of a {element.tag} is {text[:40]!r}, not a count")
    return int(text)


class Document:
    def __init__(self, data: bytes, budget: Budget) -> None:
        self._budget = budget
        markup, self._appended = _split(data)
        self.root = _parse(markup)
        order, header = self.root.get("byte_order", "LittleEndian"), self.root.get("header_type", "UInt32")
        if order not in ("LittleEndian", "BigEndian") or header not in ("UInt32", "UInt64", "Int32", "Int64"):
            raise damaged(f"the byte order {order[:40]!r} or the header type {header[:40]!r} is unknown")
        self._order = "<" if order == "LittleEndian" else ">"
        self._header_type = np.dtype(f"{self._order}u{_TYPES[header][1]}")
        self._appended_is_raw = self.root.find("AppendedData[@encoding='raw']") is not None
        appended = self.root.iterfind(".//*[@format='appended'][@offset]")
        self._offsets = sorted({whole_number(array, "offset") for array in appended})

    @staticmethod
    def is_text(array: Element) -> bool:
        return array.get("format", "ascii").lower() == "ascii"

    def values(self, array: Element, count: int | None = None) -> Array:
        """Flat numbers, or byte strings. There must be `count`, if that is given."""
        try:
            values = self._decode(array)
            if array.get("type") == "String":
                values = _strings(values)
            if count is not None and len(values) != count:
                raise damaged(f"found {len(values)} values where {count} should be")
        except MeshError as error:
            raise MeshError(f"in the array {array.get('Name', 'Points')[:80]!r}: {error}") from None
        return values

    def _decode(self, array: Element) -> Array:
        kind = array.get("type", "")
        if kind not in _TYPES:
            raise MeshError(f"the type {kind[:40]!r} is not supported. Save the array as integers or reals.")
        dtype = np.dtype(self._order + _TYPES[kind])
        if self.is_text(array):
            return (reals if dtype.kind == "f" else integers)(_text(array))
        stored = self._stored(array)
        data = self._unpacked(stored, dtype.itemsize) if self.root.get("compressor") else self._plain(stored)
        if len(data) % dtype.itemsize:
            raise damaged(f"{len(data)} bytes are no whole number of {kind} values")
        return np.frombuffer(data, dtype).astype(dtype.newbyteorder("="), copy=False)

    def _stored(self, array: Element) -> memoryview:
        form = array.get("format", "")
        if form.lower() == "binary":
            return _from_base64(_text(array))
        if form != "appended":
            raise damaged(f"the format {form[:40]!r} is unknown")
        start = whole_number(array, "offset")
        following = bisect_right(self._offsets, start)
        stored = self._appended[start : self._offsets[following] if following < len(self._offsets) else None]
        self._budget.spend(len(stored))  # many arrays may point at the same bytes
        return stored if self._appended_is_raw else _from_base64(bytes(stored))

    def _header(self, stored: memoryview, count: int) -> tuple[list[int], memoryview]:
        size = count * self._header_type.itemsize
        if size > len(stored):
            raise damaged("the data ends within its header")
        return np.frombuffer(stored[:size], self._header_type).tolist(), stored[size:]

    def _plain(self, stored: memoryview) -> memoryview:
        (size,), data = self._header(stored, 1)
        _check_size(size, data)
        return data[:size]

    def _unpacked(self, stored: memoryview, item_size: int) -> memoryview:
        (n_blocks,), stored = self._header(stored, 1)
        if n_blocks == 0:
            return stored[:0]
        (full, last, *packed_sizes), stored = self._header(stored, 2 + n_blocks)
        _check_size(sum(packed_sizes), stored)
        sizes = [full] * (n_blocks - 1) + [last or full]
        self._budget.spend(sum(sizes) * 8 // item_size)  # as they will be held, in 64 bits
        data = bytearray()
        for packed_size, size in zip(packed_sizes, sizes):
            data += unpack(self.root.attrib["compressor"], stored[:packed_size], size)
            stored = stored[packed_size:]
        return memoryview(data)


def _check_size(size: int, data: memoryview) -> None:
    # More than padding beyond the end shows bytes that were put in, as by a change of line ends.
    if size > len(data) or bytes(data[size:]).strip(_BLANKS + b"\0"):
        raise damaged(f"it announces {size} bytes, but has {len(data)}")


def _split(data: bytes) -> tuple[bytes, memoryview]:
    """The XML and the appended data, which may be any bytes at all."""
    start = _APPENDED.search(data)
    if start is None:
        return data.rstrip(_BLANKS + b"\x1a"), memoryview(b"")
    end = data.rfind(b"</AppendedData>")
    if end < start.end():
        raise damaged("the appended data has no end")
    return data[: start.end()] + data[end:].rstrip(_BLANKS + b"\x1a"), memoryview(data)[start.end() : end]


def _parse(markup: bytes) -> Element:
    markup = markup.lstrip()
    if b"<!DOCTYPE" in markup or b"<!ENTITY" in markup:
        raise MeshError("it declares an XML document type or entities, which VTK files never do. Remove that.")
    if not markup.startswith(b"<") or b"<VTKFile" not in markup:
        found = f"starts with {excerpt(markup)}" if markup else "is empty"
        raise MeshError(f"this is no VTK file: it {found}. Check the path, or export the mesh again.")
    if b"\0" in markup:
        raise damaged("its XML holds a zero byte")
    if markup.count(b"<") > MAX_TAGS:
        raise MeshError(f"it has more than {MAX_TAGS} XML tags, which is the limit. Save it in fewer pieces.")
    # Editors change the encoding and leave its declaration, so the bytes decide.
    parser = XMLParser(encoding="utf-8")
    try:
        parser.feed(markup if markup.isascii() else decode(markup).encode())
        root: Element = parser.close()
    except ParseError as error:
        raise damaged(f"its XML is broken ({error})") from None
    if root.tag != "VTKFile":
        raise damaged(f"its outermost element is {root.tag[:40]!r}, not VTKFile")
    return root


def _text(array: Element) -> bytes:
    return " ".join([array.text or "", *(child.tail or "" for child in array)]).encode()


def _from_base64(text: bytes) -> memoryview:
    # The header may be encoded apart from the data, with padding of its own.
    text = text.translate(None, _BLANKS)
    padding = text.find(b"=")
    split = padding // 4 * 4 + 4 if padding >= 0 else 0
    try:
        return memoryview(b"".join(base64.b64decode(part, validate=True) for part in (text[:split], text[split:])))
    except binascii.Error:
        raise damaged("its base64 text is broken") from None


def _strings(characters: Array) -> Array:
    return np.array(characters.astype(np.uint8).tobytes().split(b"\0")[:-1], dtype=object)
