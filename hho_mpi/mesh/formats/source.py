"""Bytes and numbers from a mesh file, read strictly and within limits.

The errors raised here give the cause and the remedy; `read_raw` adds the name of the mesh.
"""

import codecs
import gzip
import re
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints
from hho_mpi.runtime.text import decode, marked_encoding

# Compressed data may grow to this many times its size, or to the allowance if that is more.
MAX_EXPANSION = 200
EXPANSION_ALLOWANCE = 64 << 20
MAX_INTEGER = 10**18

_BLANKS = b" \t\n\r\v\f"
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_BARE_EXPONENT = re.compile(rb"(?<=[0-9])(?=[+-][0-9]{3}(?!\S))")
_NO_INTEGER = re.compile(rb"(?<!\S)(?![+-]?0*[0-9]{1,18}(?!\S))\S+")
_NO_REAL = re.compile(rb"(?<!\S)(?![+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?(?!\S))\S+")
_CHUNK = 4 << 20
_START = 1 << 16


def damaged(cause: str) -> MeshError:
    return MeshError(f"{cause}. The file is damaged or cut short: copy or export it again.")


def excerpt(data: bytes) -> str:
    """The start of some bytes, quoted for a message."""
    return repr(data[:40].decode("utf-8", errors="replace"))


def format_suffix(path: Path) -> str:
    """The suffix that names the format, in lower case and without `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def expansion_limit(compressed_size: int) -> int:
    return max(EXPANSION_ALLOWANCE, MAX_EXPANSION * compressed_size)


@dataclass
class Budget:
    """One limit for all that a mesh's files unpack to, link to or repeat."""

    file_size: int
    remedy: str = "save it again without compression"
    spent: int = 0

    def spend(self, size: int) -> None:
        self.spent += size
        if self.spent > expansion_limit(self.file_size):
            raise MeshError(
                f"its arrays unpack to more than {MAX_EXPANSION} times its size, which is the limit. "
                f"If it really is a mesh, {self.remedy}."
            )


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped. UTF-16 and UTF-32 become UTF-8, with no byte-order mark."""
    try:
        if path.exists() and not path.is_file():
            raise MeshError(f"{path.name} is not an ordinary file. Save the mesh to a file, and give its path.")
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        data = _gunzip(path) if packed else path.read_bytes()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise damaged(f"{path.name} cannot be unpacked ({error})") from None
    except OSError as error:
        raise MeshError(f"cannot read {path.name} ({error.strerror}). Check the path and permissions.") from None
    if marked_encoding(data) not in (None, "utf-8-sig"):
        data = decode(data).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def read_start(path: Path) -> bytes:
    """Enough of a file to tell its format by, unpacked, and in UTF-8 if it is marked as other text."""
    if not path.is_file():
        return read_bytes(path)  # which says what is wrong
    with path.open("rb") as file:
        start = file.read(_START)
    if start.startswith(b"\x1f\x8b"):
        try:
            start = zlib.decompressobj(wbits=31).decompress(start, _START)
        except zlib.error as error:
            raise damaged(f"{path.name} cannot be unpacked ({error})") from None
    return decode(start).encode() if marked_encoding(start) else start


def _gunzip(path: Path) -> bytes:
    limit = expansion_limit(path.stat().st_size)
    with gzip.open(path) as file:
        start = file.read(EXPANSION_ALLOWANCE)
        size = len(start)
        # Measure a large file before keeping it, so that a refusal takes little memory.
        while chunk := file.read(_CHUNK):
            size += len(chunk)
            if size > limit:
                raise MeshError(
                    f"{path.name} unpacks to more than {MAX_EXPANSION} times its size, which is the limit. "
                    "If it really is a mesh, unpack it with gunzip first."
                )
        if size == len(start):
            return start
        file.seek(0)
        return file.read(size)


def read_text(path: Path, comment: bytes | None = None) -> bytes:
    """As `read_bytes`, with newlines for line ends, and without what follows `comment` on each line."""
    data = unix_lines(read_bytes(path))
    if not data or data.isspace():
        raise damaged("it is empty")
    if comment and comment in data:
        data = re.sub(re.escape(comment) + rb"[^\n]*", b"", data)
    return data


def unix_lines(data: bytes) -> bytes:
    """Newlines for line ends, and no end-of-file mark of DOS."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def check_count(count: int, bytes_each: int, available: int, what: str) -> int:
    """Return a header's count, once that many things of at least `bytes_each` fit in the `available` bytes."""
    count = int(count)
    if count < 0 or count * int(bytes_each) > available:
        raise damaged(f"it announces {count} {what}, which {available} bytes cannot hold")
    return count


def integers(data: bytes) -> Ints:
    """All the blank-separated whole numbers in `data`, as int64. Anything else in it is an error."""
    signs = data.translate(None, b"0123456789" + _BLANKS)
    if not signs or (not signs.strip(b"+-") and not re.search(rb"[+-](?![0-9])", data)):
        values = _parse(data, np.int64)
        if values is not None and values.min(initial=0) > -MAX_INTEGER and values.max(initial=0) < MAX_INTEGER:
            return values
    raise _unexpected(_NO_INTEGER, data, "a whole number")


def reals(data: bytes) -> Floats:
    """All the blank-separated finite numbers in `data`. Fortran's `1.5D-3` and `1.5-100` are accepted."""
    if not data.translate(None, b"0123456789+-.eEdD" + _BLANKS):
        if b"d" in data or b"D" in data:
            data = data.translate(_FORTRAN_EXPONENTS)
        values = _parse(data, np.float64)
        if values is None:
            data = _BARE_EXPONENT.sub(b"e", data)
            values = _parse(data, np.float64)
        if values is not None and np.isfinite(values).all():
            return values
    raise _unexpected(_NO_REAL, data, "a finite number")


def word_starts(data: bytes) -> Bools:
    """For each byte, whether a blank-separated word starts there."""
    starts = np.frombuffer(data, np.uint8) > ord(" ")
    starts[1:] &= ~starts[:-1]
    return starts


def _parse(data: bytes, dtype: type) -> Array | None:
    # numpy stops at a bad word with only a warning, or takes its valid start: a last word of ours shows either.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            values: Array = np.fromstring(data + b" 0", dtype=dtype, sep=" ")
        except ValueError:
            return None
    return values[:-1] if len(values) == np.count_nonzero(word_starts(data)) + 1 else None


def _unexpected(pattern: re.Pattern[bytes], data: bytes, expected: str) -> MeshError:
    match = pattern.search(data)
    if match is None:
        return damaged("it holds a number that is too large")
    cause = f"found {excerpt(match[0])} where {expected} should be"
    if re.fullmatch(rb"[-+0-9.eE]+,[-+0-9.eE,]*", match[0]):
        return MeshError(f"{cause}. Write numbers with a decimal point, and with blanks between them.")
    return damaged(cause)


def stored_precision(values: Array) -> float:
    """The relative rounding of numbers that were stored in binary, once they are float64."""
    return float(max(np.finfo(values.dtype if values.dtype.kind == "f" else np.float64).eps, np.finfo(np.float64).eps))


def text_precision(points: Floats) -> float:
    """The relative rounding of coordinates that were read from text, judged by the digits that they use."""
    exact = float(np.finfo(np.float64).eps)
    values = points.ravel()
    if len(values) > 6000:
        values = values[np.random.default_rng(0).integers(len(values), size=6000)]
    values = np.abs(values)
    values = np.unique(values[(values > 1e-30) & (values < 1e30)])
    if (np.frexp(values)[0] * 2**16 % 1 == 0).all():  # the fractions that halving gives, such as 0.515625
        return exact
    decade = 10.0 ** np.floor(np.log10(values))
    for digits in range(1, 18):
        scaled = values / decade * 10.0 ** (digits - 1)
        if (np.abs(scaled - np.rint(scaled)) <= 2 * exact * scaled).all():
            break
    if digits < 6 and not _look_rounded(values, np.rint(scaled) % 10, digits):
        return exact
    rounding = 5 * 10.0**-digits
    if digits > 7 and (np.abs(values.astype(np.float32) - values) <= rounding * decade).all():
        return float(np.finfo(np.float32).eps)
    return exact if digits >= 15 else rounding


def _look_rounded(values: Floats, last_digits: Floats, digits: int) -> bool:
    """Short numbers are mostly meant as written (0.25, 0.41, a regular grid); rounded ones end in any digit."""
    if digits < 3 or len(np.unique(last_digits)) < 7:
        return False
    steps = np.diff(values)
    return bool(np.mean(np.isclose(steps, np.median(steps), rtol=1e-6, atol=0)) < 0.9)
