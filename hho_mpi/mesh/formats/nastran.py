"""Nastran bulk data, in small, large or free fields. The numbers of the properties become groups."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.catalogue import USUAL_ORDER, spelled_piece
from hho_mpi.mesh.formats.pieces import CORNERS, Piece, assemble, listing, numbered_groups
from hho_mpi.mesh.formats.records import Numbering, check_listed, no_cells
from hho_mpi.mesh.formats.source import damaged, integers, read_text, reals, text_precision
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.text import decode

# The shape, and the most nodes. Gmsh writes more of them than Nastran knows.
_ELEMENTS = {
    **dict.fromkeys((b"CROD", b"CBAR", b"CBEAM"), ("line", 2)),
    **dict.fromkeys((b"CTRIA3", b"CTRIAR", b"CTRAX3"), ("triangle", 3)),
    **dict.fromkeys((b"CTRIA6", b"CTRAX6"), ("triangle", 6)),
    **dict.fromkeys((b"CQUAD4", b"CQUADR", b"CSHEAR"), ("quadrilateral", 4)),
    **dict.fromkeys((b"CQUAD", b"CQUAD9"), ("quadrilateral", 9)),
    **dict.fromkeys((b"CPYRAM", b"CPYRA"), ("pyramid", 14)),
    b"CQUAD8": ("quadrilateral", 8),
    b"CTETRA": ("tetrahedron", 10),
    b"CPENTA": ("prism", 18),
    b"CHEXA": ("hexahedron", 27),
}
_ORDERS = USUAL_ORDER | {
    "prism": "0 1 2 3 4 5 01 12 20 03 14 25 34 45 53",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 04 15 26 37 45 56 67 74",
}
_OTHER_CELLS = re.compile(rb"C(?:TRIA|TRAX|QUAD|PLST|TET|PYR|PENT|HEX)")
_BARE_EXPONENT = re.compile(rb"(?<=[0-9.])(?=[+-])")

Cards = list[list[bytes]]


def read(path: Path) -> RawMesh:
    cards = _cards(read_text(path, comment=b"$").upper())
    if any(name.startswith(b"INCLUDE") for name in cards):
        raise MeshError("it includes other files, which are not read from Nastran. Export the mesh as one file.")
    if others := [decode(name) for name in cards if _OTHER_CELLS.match(name) and name not in _ELEMENTS]:
        raise MeshError(f"its elements {listing(others)} are not read. Export standard shells or solids.")
    if b"GRID" not in cards:
        raise no_cells()
    if _integers(cards[b"GRID"] + cards.get(b"GRDSET", []), 1, 2).any():
        raise MeshError("its points are in local coordinate systems. Export them in the basic one.")
    points, numbering = _places(cards[b"GRID"]), Numbering(_integers(cards[b"GRID"], 0, 1)[:, 0])
    pieces = [_piece(*_ELEMENTS[name], own, points, numbering) for name, own in cards.items() if name in _ELEMENTS]
    raw = assemble(points, pieces, text_precision(points))
    is_fluid = {decode(card[0]).strip(): b"FLUID" in card[6] for card in cards[b"PSOLID"]}
    if any(is_fluid.values()):  # else any continuum has such a property
        raw.solid_groups = {name for name in raw.cell_groups if not is_fluid.get(name, True)}
    return raw


def _cards(text: bytes) -> dict[bytes, Cards]:
    """By name, the fields of each card, over all of its lines."""
    text, mark, _ = text.split(b"BEGIN BULK", 1)[-1].partition(b"ENDDATA")
    if not mark:
        raise damaged("it has no ENDDATA")
    cards: dict[bytes, Cards] = defaultdict(list)
    card: list[bytes] = []
    for line in filter(bytes.strip, text.expandtabs(8).split(b"\n")):
        name, *fields = line.split(b",") if b"," in line else [line[:8]]
        count = 4 if b"*" in name else 8
        if not fields:
            fields = [line[at : at + 64 // count] for at in range(8, 72, 64 // count)]
        elif len(fields) == count + 1 and not fields[-1].strip()[:1].isdigit():
            fields.pop()  # the mark that the next line repeats
        if (name := name.strip(b" *_")) and not name.startswith(b"+") and not line.startswith(b"*"):
            cards[name].append(card := [])
        card += fields + [b""] * (count - len(fields))
    return cards


def _words(cards: Cards, start: int, stop: int) -> bytes:
    """These fields of each card, with 0 for a blank one."""
    blanks = [b""] * stop
    return b" ".join([field.strip() or b"0" for card in cards for field in (card + blanks)[start:stop]])


def _integers(cards: Cards, start: int, stop: int) -> Ints:
    numbers = integers(_words(cards, start, stop))
    check_listed(len(cards) * (stop - start), len(numbers), "fields")
    return numbers.reshape(len(cards), -1)


def _places(cards: Cards) -> Floats:
    """An exponent may lack its letter, as in `1.5-3`."""
    numbers = reals(_BARE_EXPONENT.sub(b"E", _words(cards, 2, 5)))
    check_listed(3 * len(cards), len(numbers), "coordinates")
    return numbers.reshape(-1, 3)


def _piece(shape: str, most: int, cards: Cards, points: Floats, numbering: Numbering) -> Piece:
    """After its number and its property come an element's nodes. Any but the corners may be left out."""
    table = _integers(cards, 1, 2 + min(most, max(CORNERS[shape], *(len(card) - 2 for card in cards))))
    is_omitted = (table[:, 1:] == 0) & (np.arange(table.shape[1] - 1) >= CORNERS[shape])
    nodes = np.where(is_omitted, -1, numbering.indices(np.where(is_omitted, table[:, 1:2], table[:, 1:])))
    nodes = nodes[:, : 1 + np.flatnonzero(~is_omitted.all(axis=0))[-1]]
    if (nodes >= 0).all():  # not every writer keeps to Nastran's order
        piece = Piece.of_unsorted_nodes(shape, nodes, points)
    else:
        piece = spelled_piece(shape, _ORDERS[shape], nodes)
    piece.groups = numbered_groups(table[:, 0])
    return piece
