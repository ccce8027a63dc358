"""HDF5's Fletcher-32 checksum, as sums to which each rank adds its own bytes.

Over the n big-endian 16-bit words w of a chunk, they are Σ wᵢ and Σ (n − i) wᵢ, modulo 65535.
"""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Array

BYTES = 4
_MODULUS, _ROW = 65535, 256


def partial_sums(content: Array, start: int, chunk_bytes: int) -> tuple[int, int]:
    """What these bytes add, `start` bytes into their chunk. The first sum is zero only if they all are."""
    lead = start % 2
    padded = np.zeros(-(-(lead + len(content)) // (2 * _ROW)) * 2 * _ROW, np.uint8)
    padded[lead : lead + len(content)] = content
    words = padded.view("<u2").reshape(-1, _ROW)
    by_row, by_column = words.sum(axis=1, dtype=np.int64), words.sum(axis=0, dtype=np.int64)
    total = int(by_row.sum())
    moment = _ROW * int(by_row % _MODULUS @ np.arange(len(words))) + int(by_column % _MODULUS @ np.arange(_ROW))
    words_left = (chunk_bytes + 1) // 2 - start // 2
    # Swapping a word's two bytes multiplies it by 256, modulo 65535.
    return total and _residue(256 * total), 256 * (words_left * total - moment) % _MODULUS


def checksum(first: int, second: int) -> bytes:
    """As it follows a chunk in the file."""
    return (first and _residue(second) << 16 | _residue(first)).to_bytes(BYTES, "little")


def _residue(number: int) -> int:
    """From 1 to 65535: HDF5 keeps 0 for a chunk of zeros."""
    return (number - 1) % _MODULUS + 1
