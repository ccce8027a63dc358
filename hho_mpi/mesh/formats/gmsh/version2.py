"""Nodes and elements of Gmsh's format 2.2, in which every element carries its own type and tags."""

import numpy as np

from hho_mpi.mesh.formats.gmsh.elements import node_counts, piece_of, shape_and_nodes
from hho_mpi.mesh.formats.gmsh.groups import GroupNames
from hho_mpi.mesh.formats.gmsh.sections import Sections
from hho_mpi.mesh.formats.pieces import Piece, without_repeats
from hho_mpi.mesh.formats.records import Numbering, check_listed, members_by_label, record_starts, rows_at, whole
from hho_mpi.mesh.formats.source import damaged, integers, reals
from hho_mpi.numerics.arrays import Array, Floats, Ints, ranges

_MAX_TAGS = 1 << 20


def read(sections: Sections, names: GroupNames, notes: list[str]) -> tuple[Floats, list[Piece]]:
    tags, points = _nodes(sections)
    numbering = Numbering(tags)
    count, numbers = _count_and_numbers(sections, "Elements")
    kinds, tag_counts, first_tags = _binary_elements(numbers) if sections.binary else _text_elements(numbers)
    check_listed(count, len(kinds), "elements")
    notes += _single_partition_notes(numbers, tag_counts, first_tags)
    pieces = []
    for kind, rows in members_by_label(kinds).items():
        first, tag_count = first_tags[rows], tag_counts[rows]
        piece = piece_of(kind, rows_at(numbers, first + tag_count, shape_and_nodes(kind)[1]), numbering)
        physical = np.where(tag_count > 0, np.abs(numbers[first]), 0)
        entity = np.where(tag_count > 1, numbers.take(first + 1, mode="clip"), 0)
        pieces.append(_with_groups(piece, physical, entity, names))
    return points, pieces


def _single_partition_notes(numbers: Ints, tag_counts: Ints, first_tags: Ints) -> list[str]:
    """This format does not say how many partitions there are, so one of several cannot be told from the whole."""
    if len(tag_counts) == 0 or tag_counts.min() < 4:
        return []
    owners = numbers[first_tags + 3]
    if owners.min() != owners.max() or owners[0] <= 0:
        return []
    return [f"All elements are in partition {owners[0]}: if Gmsh split the mesh into files, this is only one of them."]


def _count_and_numbers(sections: Sections, name: str) -> tuple[int, Array]:
    """A binary section comes as 32-bit words, of which a coordinate takes two."""
    body = sections.body(name)
    words = bytes(body[:4096]).split(maxsplit=1)
    if not words:
        raise damaged(f"${name} is empty")
    count = int(integers(words[0])[0])
    if not sections.binary:
        return count, (integers if name == "Elements" else reals)(bytes(body))[1:]
    body = body[len(words[0]) + 1 :]
    if bytes(body[len(body) // 4 * 4 :]).strip():
        raise damaged(f"${name} has the wrong length")
    return count, np.frombuffer(body, f"{sections.byte_order}i4", len(body) // 4)


def _nodes(sections: Sections) -> tuple[Ints, Floats]:
    parametric = "ParametricNodes" in sections
    count, numbers = _count_and_numbers(sections, "ParametricNodes" if parametric else "Nodes")
    real_width = 2 if sections.binary else 1
    width = 1 + 3 * real_width

    def length_at(positions: Ints) -> Ints:
        if not parametric:
            return np.full(len(positions), width)
        dimension = numbers.take(positions + width, mode="clip")
        return width + 2 + real_width * ((dimension == 1) + 2 * (dimension == 2))

    starts = record_starts(len(numbers), length_at, "node")
    check_listed(count, len(starts), "nodes")
    coordinates = rows_at(numbers, starts + 1, width - 1)
    if sections.binary:
        return numbers[starts].astype(np.int64), coordinates.view(f"{sections.byte_order}f8")
    return whole(numbers[starts], "a node's tag"), coordinates


def _element_lengths(kinds: Ints, tag_counts: Ints) -> Ints:
    """The tags and nodes of an element, or 0 if it makes no sense."""
    nodes = node_counts(kinds)
    return np.where((nodes > 0) & (tag_counts >= 0) & (tag_counts < _MAX_TAGS), nodes + tag_counts, 0)


def _text_elements(numbers: Ints) -> tuple[Ints, Ints, Ints]:
    """For each element: its type, its number of tags, and where those start."""

    def length_at(positions: Ints) -> Ints:
        lengths = _element_lengths(numbers.take(positions + 1, mode="clip"), numbers.take(positions + 2, mode="clip"))
        return np.where(lengths > 0, lengths + 3, 0)

    starts = record_starts(len(numbers), length_at, "element")
    return numbers[starts + 1], numbers[starts + 2], starts + 3


def _binary_elements(numbers: Ints) -> tuple[Ints, Ints, Ints]:
    """As for text. Here a header leads each run of like elements, and Gmsh makes runs of one."""

    def length_at(positions: Ints) -> Ints:
        lengths = _element_lengths(numbers[positions], numbers.take(positions + 2, mode="clip"))
        counts = numbers.take(positions + 1, mode="clip")
        return np.where((lengths > 0) & (counts >= 0), 3 + counts * (1 + lengths), 0)

    numbers = np.require(numbers, np.int32, "A")  # `take` would copy an unaligned array at every call
    runs = record_starts(len(numbers), length_at, "element")
    counts = numbers[runs + 1]
    kinds, tag_counts = np.repeat(numbers[runs], counts), np.repeat(numbers[runs + 2], counts)
    within_run = ranges(np.zeros_like(runs), counts)
    return kinds, tag_counts, np.repeat(runs + 4, counts) + within_run * (1 + tag_counts + node_counts(kinds))


def _with_groups(piece: Piece, physical: Ints, entity: Ints, names: GroupNames) -> Piece:
    members = members_by_label(physical)
    for tag, rows in members.items():
        if name := names.of(piece.dimension, tag):
            piece.groups[name] = np.union1d(piece.groups[name], rows) if name in piece.groups else rows
    if len(members) < 2:
        return piece
    # Gmsh writes the elements of an entity again for each group that it is in.
    entities = np.concatenate([np.unique(entity[rows]) for rows in members.values()])
    return without_repeats(piece) if len(np.unique(entities)) < len(entities) else piece
