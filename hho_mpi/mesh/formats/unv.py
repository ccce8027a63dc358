"""I-DEAS universal files, as Salome and Gmsh write them: data sets, each between two lines of −1."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.catalogue import Catalogue, spelled_piece
from hho_mpi.mesh.formats.lost_pyramids import lost_pyramids
from hho_mpi.mesh.formats.pieces import Piece, assemble, listing
from hho_mpi.mesh.formats.records import Numbering, members_by_label, record_starts, rows_at, scale_note, whole
from hho_mpi.mesh.formats.source import damaged, excerpt, integers, read_text, reals, text_precision
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.text import decode

_UNITS, _NODES = 164, (15, 781, 2411)
_ELEMENTS = {71: (2, 7, 0), 780: (1, 8, 5), 2412: (1, 6, 3)}
"""Of the numbers before an element's nodes: the place of its type, their count, and how many more a beam has."""
_GROUPS = {752: 2, 2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}
"""How many numbers each member takes."""
_AN_ELEMENT = 8
_BEAMS, _SURFACES, _SOLIDS = range(11, 33), range(41, 97), (*range(101, 120), 312)

# By dimension and number of nodes, as in `catalogue.USUAL_ORDER`. Gmsh keeps its own order where the format has none.
_ORDERS = {
    (1, 2): ("line", "0 1"),
    (1, 3): ("line", "0 01 1"),
    (2, 3): ("triangle", "0 1 2"),
    (2, 6): ("triangle", "0 01 1 12 2 20"),
    (2, 4): ("quadrilateral", "0 1 2 3"),
    (2, 8): ("quadrilateral", "0 01 1 12 2 23 3 30"),
    (2, 9): ("quadrilateral", "0 1 2 3 01 12 23 30 0123"),
    (3, 4): ("tetrahedron", "0 1 2 3"),
    (3, 10): ("tetrahedron", "0 01 1 12 2 20 03 13 23 3"),
    (3, 5): ("pyramid", "0 1 2 3 4"),
    (3, 13): ("pyramid", "0 01 1 12 2 23 3 30 04 14 24 34 4"),
    (3, 6): ("prism", "0 1 2 3 4 5"),
    (3, 15): ("prism", "0 01 1 12 2 20 03 14 25 3 34 4 45 5 53"),
    (3, 18): ("prism", "0 1 2 3 4 5 01 02 03 12 14 25 34 35 45 0143 0352 1254"),
    (3, 8): ("hexahedron", "0 1 2 3 4 5 6 7"),
    (3, 20): ("hexahedron", "0 01 1 12 2 23 3 30 04 15 26 37 4 45 5 56 6 67 7 74"),
    (3, 27): ("hexahedron", "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0374 1265 2376 4567"),
}
_DELIMITER = re.compile(rb"\n[ \t]*-1[ \t]*(?=\n|\Z)")


def read(path: Path) -> RawMesh:
    sets = _data_sets(read_text(path))
    if not any(sets[kind] for kind in _NODES) or not any(sets[kind] for kind in _ELEMENTS):
        raise MeshError("it lacks nodes or elements (the data sets 2411 and 2412). Export the whole mesh again.")
    points, numbering = _points(b"\n".join(body for kind in _NODES for body in sets[kind]))
    listed = {layout: integers(b"\n".join(sets[kind])) for kind, layout in _ELEMENTS.items()}
    catalogue = Catalogue([found for layout in listed for found in _elements(listed[layout], numbering, *layout)])
    groups = [group for kind, width in _GROUPS.items() for body in sets[kind] for group in _groups(body, width)]
    unlisted = [np.zeros(0, dtype=np.int64)]
    for name, numbers in groups:
        positions = catalogue.positions(numbers)
        unlisted.append(numbers[positions < 0])
        catalogue.name(name, positions)
    notes: list[str] = []
    pyramids = lost_pyramids(points, catalogue.pieces, notes)
    if len(lacking := np.unique(np.concatenate(unlisted))) > len(pyramids.corners):
        raise MeshError(
            f"its groups hold elements that it does not list, such as {lacking[0]}. "
            "This format has no pyramids or polyhedra: export the mesh as MED."
        )

    raw = assemble(points, [*catalogue.pieces, pyramids], text_precision(points))
    raw.notes += notes
    if empty := [name for name, numbers in groups if not len(numbers)]:
        raw.notes.append(f"Groups without elements were left out: {listing(empty)}.")
    for body in sets[_UNITS][:1]:
        factor = reals(body.lstrip().partition(b"\n")[2])[:1]
        raw.notes += scale_note(1 / float(factor[0])) if len(factor) and factor[0] > 0 else []
    if not groups:
        raw.notes.append("The file has no groups: it names no boundaries, or was cut short before them.")
    return raw


def _data_sets(text: bytes) -> dict[int, list[bytes]]:
    parts = _DELIMITER.split(b"\n" + text)
    if len(parts) == 1:
        raise MeshError("it has no line of -1, with which each data set of a universal file starts. Export it again.")
    if len(parts) % 2 == 0 or parts[-1].strip():
        raise damaged("its last data set has no end")
    sets = defaultdict(list)
    for part in parts[1::2]:
        if not (head := re.match(rb"\s*([0-9]{1,5})(?![0-9])[^\n]*", part)):
            raise damaged(f"found {excerpt(part.lstrip())} where the number of a data set should be")
        sets[int(head[1])].append(part[head.end() :])
    return sets


def _points(body: bytes) -> tuple[Floats, Numbering]:
    """A node has its number, two coordinate systems and a colour, and then its place in the part's own system."""
    numbers = reals(body)
    if len(numbers) % 7:
        raise damaged("its nodes do not have seven numbers each")
    table = numbers.reshape(-1, 7)
    return table[:, 4:], Numbering(whole(table[:, :4], "the label of a node")[:, 0])


def _elements(
    numbers: Ints, numbering: Numbering, type_at: int, head: int, of_beam: int
) -> Iterator[tuple[Ints, Piece]]:
    """The numbers before an element's nodes start with its own, and end with the count of its nodes."""

    def length_at(positions: Ints) -> Ints:
        kinds, counts = (numbers.take(positions + column, mode="clip") for column in (type_at, head - 1))
        is_beam = (kinds >= _BEAMS.start) & (kinds < _BEAMS.stop)
        is_sound = (counts > 0) & (counts < 1000) & (kinds > 0) & (kinds < 1000)
        return np.where(is_sound, head + of_beam * is_beam + counts, 0)

    starts = record_starts(len(numbers), length_at, "element")
    for code, rows in members_by_label(1000 * numbers[starts + type_at] + numbers[starts + head - 1]).items():
        kind, count = divmod(code, 1000)
        dimension = (kind in _BEAMS) + 2 * (kind in _SURFACES) + 3 * (kind in _SOLIDS)
        nodes = numbering.indices(rows_at(numbers, starts[rows] + head + of_beam * (kind in _BEAMS), count))
        is_cubic = kind in _SURFACES and kind % 10 in (3, 6) and count > 8
        if dimension == 0:  # masses, springs and the like
            piece = Piece("point", nodes[:, :1])
        elif (dimension, count) in _ORDERS and not is_cubic:
            piece = spelled_piece(*_ORDERS[dimension, count], nodes)
        else:
            raise MeshError(f"its elements of type {kind} with {count} nodes are not read. Export order 1 or 2.")
        yield numbers[starts[rows]], piece


def _groups(body: bytes, width: int) -> Iterator[tuple[str, Ints]]:
    """A line of six to eight numbers that ends in the count of members, a line with the name, and the members."""
    lines = [line for line in body.split(b"\n") if line.strip()]
    at = 0
    while at < len(lines):
        head = integers(lines[at])
        if not 6 <= len(head) <= 8 or head[-1] < 0 or at + 1 == len(lines):
            raise damaged(f"found {excerpt(lines[at].strip())} where a group should start")
        count, name = int(head[-1]), decode(lines[at + 1]).strip()
        per_line = max(len(b"".join(lines[at + 2 : at + 3]).split()), 1)
        end = at + 2 + -(-count * width // per_line)
        members = integers(b" ".join(lines[at + 2 : end]))
        if len(members) != count * width:
            raise damaged(f"the group {name!r} announces {count} members, but lists another number")
        members = members.reshape(-1, width)
        yield name, members[members[:, 0] == _AN_ELEMENT, 1]
        at = end
