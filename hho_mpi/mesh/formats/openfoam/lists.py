"""OpenFOAM's lists of points, labels, faces and dictionaries, as text or binary."""

from __future__ import annotations

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.openfoam.scanner import Scanner, as_name
from hho_mpi.mesh.formats.records import chain
from hho_mpi.mesh.formats.source import damaged, integers, reals, text_precision, word_starts
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, ranges

Entries = dict[str, "str | Ints"]

_NO_BRACKETS = bytes.maketrans(b"()", b"  ")
_MAX_COUNT_DIGITS = 5
_MAX_UNIFORM = 1000
"""The length of a list `N{value}` where nothing else bounds it. A zone has no cause to repeat a cell."""


def points(scanner: Scanner) -> tuple[Floats, float]:
    """With the precision that they were stored in."""
    count = scanner.count()
    if not _opens(scanner, count):
        return np.zeros((0, 3)), 0.0
    if scanner.is_binary:
        stored = scanner.binary(3 * (count or 0), f"f{scanner.scalar_size}")
        if not np.isfinite(stored).all():
            raise damaged("a coordinate is not a finite number")
        return stored.astype(np.float64).reshape(-1, 3), float(np.finfo(stored.dtype).eps)
    text, opens, closes = _nested(scanner, count)
    values = reals(text)
    if len(values) != 3 * len(opens) or (opens != 3 * np.arange(len(opens))).any() or (closes != opens + 3).any():
        raise damaged("a point does not have three coordinates in brackets")
    return values.reshape(-1, 3), text_precision(values)


def labels(scanner: Scanner, longest_uniform: int = _MAX_UNIFORM) -> Ints:
    count = scanner.count()
    if count is not None and scanner.accept(b"{"):
        value = integers(scanner.word())
        scanner.expect(b"}")
        if count > longest_uniform:
            raise damaged(f"it repeats one label {count} times")
        return np.repeat(value, count)
    if not _opens(scanner, count):
        return np.zeros(0, dtype=np.int64)
    if scanner.is_binary:
        return scanner.binary(count or 0, f"i{scanner.label_size}").astype(np.int64)
    values = integers(scanner.text_until(scanner.data.find(b")", scanner.position)))
    _check_length(count, len(values))
    return values


def faces(scanner: Scanner) -> Ragged:
    if "Compact" in scanner.header.get("class", ""):
        offsets, values = labels(scanner), labels(scanner)
        if len(offsets) == 0 and len(values) == 0:
            return Ragged.from_lists([])
        if offsets[:1].tolist() != [0] or offsets[-1] != len(values) or (offsets[1:] < offsets[:-1]).any():
            raise damaged(f"the offsets of the faces do not rise from 0 to {len(values)}")
        return Ragged(offsets, values)
    count = scanner.count()
    if not _opens(scanner, count):
        return Ragged.from_lists([])
    return _binary_faces(scanner, count or 0) if scanner.is_binary else _text_faces(scanner, count)


def dictionaries(scanner: Scanner) -> dict[str, Entries]:
    """Patches or zones by name, each with its one-word entries and its `cellLabels` or `faceLabels`."""
    count = scanner.count()
    found: dict[str, Entries] = {}
    if not _opens(scanner, count):
        return found
    while not scanner.accept(b")"):
        name = as_name(scanner.word())
        while scanner.peek() != b"{":  # a name such as wall(1)
            if len(name) > 1000 or scanner.peek() in (b";", b"}") or scanner.data[scanner.position - 1] <= ord(" "):
                scanner.expect(b"{")
            name += as_name(scanner.word())
        if name in found:
            raise MeshError(f"the name {name!r} is there twice. Rename one of the two.")
        found[name] = _entries(scanner)
    _check_length(count, len(found))
    return found


def _entries(scanner: Scanner) -> Entries:
    scanner.expect(b"{")
    entries: Entries = {}
    while not scanner.accept(b"}"):
        if scanner.accept(b";"):
            continue
        key = as_name(scanner.word())
        if key in ("cellLabels", "faceLabels"):
            scanner.accept(b"List<label>")
            entries[key] = labels(scanner)
            scanner.expect(b";")
        elif scanner.accept(b"List<bool>"):
            _pass_flags(scanner)
        elif len(words := scanner.value(labels if scanner.is_binary else None)) == 1:
            entries[key] = as_name(words[0])
    return entries


def _pass_flags(scanner: Scanner) -> None:
    """A face zone has one for each face, which are too many to take word by word."""
    count = scanner.count()
    if not scanner.accept(b"("):
        scanner.value()
    elif scanner.is_binary:
        scanner.binary(count or 0, "i1")
    else:
        scanner.text_until(scanner.data.find(b")", scanner.position))


def _opens(scanner: Scanner, count: int | None) -> bool:
    """An empty list may come without brackets."""
    if count == 0 and scanner.peek() != b"(":
        return False
    scanner.expect(b"(")
    return True


def _check_length(announced: int | None, found: int) -> None:
    if announced not in (None, found):
        raise damaged(f"a list announces {announced} entries, but has {found}")


def _nested(scanner: Scanner, count: int | None) -> tuple[bytes, Ints, Ints]:
    """The rest of a list of lists, without brackets, and the number of words before each that opens or closes."""
    text = scanner.text_until(scanner.data.rfind(b")"))
    characters = np.frombuffer(text, np.uint8)
    opens, closes = np.flatnonzero(characters == ord("(")), np.flatnonzero(characters == ord(")"))
    if len(opens) != len(closes) or (closes < opens).any() or (opens[1:] < closes[:-1]).any():
        raise damaged("its brackets do not match")
    _check_length(count, len(opens))
    text = text.translate(_NO_BRACKETS)
    words = np.flatnonzero(word_starts(text))
    return text, np.searchsorted(words, opens), np.searchsorted(words, closes)


def _text_faces(scanner: Scanner, count: int | None) -> Ragged:
    text, opens, closes = _nested(scanner, count)
    values, sizes = integers(text), closes - opens
    between = np.append(opens, len(values)) - np.append(0, closes)
    stated = between[:-1] == 1
    if between.max() > 1 or between[-1] or (values[opens[stated] - 1] != sizes[stated]).any():
        raise damaged("a face does not have the number of points that it states")
    return Ragged.from_counts(sizes, values[ranges(opens, sizes)])


def _binary_faces(scanner: Scanner, count: int) -> Ragged:
    """The layout of foam-extend and early OpenFOAM: each face is its size as text, then its bytes in brackets."""
    data = np.frombuffer(scanner.data, np.uint8)[scanner.position :]
    opens = np.flatnonzero(data == ord("("))  # among them, bytes of labels that only look like a bracket
    sizes = _numbers_before(data, opens)
    closes = opens + 1 + sizes * scanner.label_size
    real = chain(np.searchsorted(opens, closes))[:count]
    opens, sizes, closes = opens[real], sizes[real], closes[real]
    if len(real) != count or (closes >= len(data)).any() or (data[closes] != ord(")")).any():
        raise damaged(f"its binary list does not hold the {count} faces that it announces")
    scanner.position += int(closes.max(initial=-1)) + 1
    scanner.expect(b")")
    starts = np.repeat(opens + 1, sizes) + ranges(np.zeros_like(sizes), sizes) * scanner.label_size
    stored = np.stack([data[starts + byte] for byte in range(scanner.label_size)], axis=1)
    return Ragged.from_counts(sizes, stored.view(f"{scanner.byte_order}i{scanner.label_size}").ravel().astype(np.int64))


def _numbers_before(data: Ints, positions: Ints) -> Ints:
    """The decimal number that ends at each position, or a line break before it."""
    for blank in b"\n ":
        positions = positions - (data[np.maximum(positions - 1, 0)] == blank)
    numbers, going_on = np.zeros(len(positions), dtype=np.int64), np.ones(len(positions), dtype=bool)
    for place in range(_MAX_COUNT_DIGITS):
        digits = data[np.maximum(positions - 1 - place, 0)].astype(np.int64) - ord("0")
        going_on &= (positions > place) & (digits >= 0) & (digits <= 9)
        numbers += going_on * digits * 10**place
    return numbers
