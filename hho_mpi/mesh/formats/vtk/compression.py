"""Unpacking the blocks of a compressed VTK array, within a limit."""

from __future__ import annotations

import lzma
import zlib
from collections.abc import Callable

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import damaged

_LZMA_MEMORY = 256 << 20
_LZ4_MAX_RATIO = 255


def _zlib(block: memoryview, size: int) -> bytes | None:
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(block, size + 1)
    except zlib.error:
        return None
    return data if stream.eof else None


def _lzma(block: memoryview, size: int) -> bytes | None:
    stream = lzma.LZMADecompressor(memlimit=_LZMA_MEMORY)
    try:
        data = stream.decompress(block, size + 1)
    except lzma.LZMAError:
        return None
    return data if stream.eof else None


def _lz4(block: memoryview, size: int) -> bytes | None:
    try:
        from lz4.block import LZ4BlockError, decompress
    except ImportError:
        raise MeshError("it is compressed with LZ4. Run 'pip install lz4', or save it with zlib.") from None
    if size > min(_LZ4_MAX_RATIO * len(block), 2**31 - 1):
        return None
    try:
        data: bytes = decompress(block, uncompressed_size=size)
    except (LZ4BlockError, ValueError):
        return None
    return data


_METHODS: dict[str, Callable[[memoryview, int], bytes | None]] = {
    "vtkZLibDataCompressor": _zlib,
    "vtkLZMADataCompressor": _lzma,
    "vtkLZ4DataCompressor": _lz4,
}


def unpack(compressor: str, block: memoryview, size: int) -> bytes:
    if compressor not in _METHODS:
        raise MeshError(f"the compressor {compressor[:40]!r} is not supported. Save it with zlib, LZMA, LZ4 or none.")
    data = _METHODS[compressor](block, size)
    if data is None or len(data) != size:
        raise damaged("a compressed block cannot be unpacked")
    return data
