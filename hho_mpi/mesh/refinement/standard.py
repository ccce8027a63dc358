"""Triangles, quadrilaterals, tetrahedra, pyramids, prisms and hexahedra, which split into their own kind.

Each corner keeps a half-size copy of the cell, so thin cells stay aligned. What is left between those is the core.
A new point is written as the corners that it is the middle of, and so is a child's label.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from hho_mpi.mesh.refinement.sides import Cells
from hho_mpi.numerics.arrays import Bools, Floats, Ints

Middle = tuple[int, ...]


@dataclass(frozen=True)
class Shape:
    places: tuple[tuple[float, ...], ...]
    sides: str
    """The first is the base, and its normal points outward as in `Sides`."""
    core: tuple[tuple[str, str], ...] = ()
    """The shape and the corners of each child that is at no corner."""

    @property
    def loops(self) -> list[Middle]:
        return _middles(self.sides)


_SQUARE = ((0, 0), (0, 1), (1, 1), (1, 0))
_TRIANGLE = ((0, 0), (0, 1), (1, 0))
SHAPES = {
    "triangle": Shape(_TRIANGLE[::-1], "01 12 20", (("triangle", "01 12 02"),)),
    "quadrilateral": Shape(_SQUARE[::-1], "01 12 23 30"),
    "tetrahedron": Shape(
        (*((*place, 0) for place in _TRIANGLE), (0, 0, 1)),
        "012 013 123 023",
        tuple(("tetrahedron", f"01 23 {edge}") for edge in ("02 03", "03 13", "13 12", "12 02")),
    ),
    "pyramid": Shape(
        (*((*place, 0) for place in _SQUARE), (0.5, 0.5, 1)),
        "0123 014 124 234 034",
        (
            ("pyramid", "04 14 24 34 0123"),
            *(("tetrahedron", f"{a}{b} {a}4 {b}4 0123") for a, b in ("01", "12", "23", "03")),
        ),
    ),
    "prism": Shape(
        tuple((*place, height) for height in (0, 1) for place in _TRIANGLE),
        "012 345 0143 1254 2035",
        (("prism", "01 12 02 0134 1245 0235"), ("prism", "34 45 35 0134 1245 0235")),
    ),
    "hexahedron": Shape(
        tuple((*place, height) for height in (0, 1) for place in _SQUARE), "0123 4567 0154 1265 2376 3047"
    ),
}


def _middles(text: str) -> list[Middle]:
    return [tuple(map(int, word)) for word in text.split()]


@cache
def inner_sides(name: str) -> list[tuple[list[Middle], Middle, Middle]]:
    """Each side between two children: its loop, the child that its normal leaves, and the one that it enters."""
    shape = SHAPES[name]
    places, whole = np.array(shape.places, dtype=float), tuple(range(len(shape.places)))
    edges = [pair for loop in shape.loops for pair in zip(loop, loop[1:] + loop[:1])]
    spans = [tuple(sorted(span)) for span in (*zip(whole), *edges, *shape.loops, whole)]

    def halfway(*corners: int) -> Middle:
        return next(span for span in spans if set(corners) <= set(span))

    children: list[tuple[Middle, Shape, list[Middle]]]
    children = [((corner,), shape, [halfway(corner, other) for other in whole]) for corner in whole]
    for kind, text in shape.core:
        corners = _middles(text)
        # A child of the core is known by the triangle whose core it stands on, if any.
        on = [span for span in spans if len(span) == 3 and sum(set(c) <= set(span) for c in corners) == 3]
        children.append((on[0] if on else whole, SHAPES[kind], corners))

    seen: dict[frozenset[Middle], Middle] = {}
    inner = []
    for label, child, corners in children:
        at = np.array([places[list(corner)].mean(axis=0) for corner in corners])
        for side in child.loops:
            loop = [corners[index] for index in side]
            if (other := seen.setdefault(frozenset(loop), label)) != label:
                faces_out = np.linalg.det(at[list(side[: places.shape[1]])] - at.mean(axis=0)) > 0
                inner.append((loop if faces_out else loop[::-1], label, other))
    return inner


def recognise(cells: Cells) -> Iterator[tuple[str, Ints, Ints]]:
    """Each shape, the sound cells that have it, and their corners in its order."""
    cell_sides, loops = cells.cell_sides, cells.sides.loops
    for name, shape in SHAPES.items():
        sizes = sorted(map(len, shape.loops))
        rows = np.flatnonzero(cell_sides.counts == len(sizes))
        sides = cell_sides.offsets[rows, None] + np.arange(len(sizes))
        is_like = (np.sort(loops.counts[sides], axis=1) == sizes).all(axis=1)
        if not is_like.any():
            continue
        rows, sides = rows[is_like], sides[is_like]
        base = sides[np.arange(len(rows)), (loops.counts[sides] == len(shape.loops[0])).argmax(axis=1)]
        slots = loops.positions(sides.ravel()).reshape(len(rows), -1)
        corners = _corners(shape, loops.padded(base), loops.values[slots], loops.values[loops.successors()[slots]])
        if name == "tetrahedron":
            corners = _with_short_diagonal(cells.points, corners)
        keys = cells.point_keys
        expected = np.stack([keys[corners[:, loop]].sum(axis=1) for loop in shape.loops], axis=1)
        found = np.add.reduceat(keys[loops.values], loops.offsets[:-1])[sides]
        is_sound = (np.sort(expected, axis=1) == np.sort(found, axis=1)).all(axis=1)
        is_sound &= _is_convex_at_corners(name, cells.points[corners])
        yield name, rows[is_sound], corners[is_sound]


def _corners(shape: Shape, base: Ints, starts: Ints, ends: Ints) -> Ints:
    """The base's corners, and then those that the edges lead to from them."""
    leaves_base = (ends[..., None] != base[:, None]).all(axis=2)
    cell, count = np.arange(len(base)), len(shape.places) - base.shape[1]
    above = [ends[cell, (leaves_base & (starts == base[:, [corner]])).argmax(axis=1)] for corner in range(count)]
    return np.column_stack([base, *(above[::-1] if base.shape[1] == 2 else above)])


def _with_short_diagonal(points: Floats, corners: Ints) -> Ints:
    """The core is cut along its shortest diagonal, or its children would flatten from level to level."""
    turns = corners[:, [[0, 1, 2, 3], [1, 2, 0, 3], [2, 0, 1, 3]]]
    lengths = np.linalg.norm(np.array([1, 1, -1, -1]) @ points[turns], axis=2)
    is_short = lengths <= (1 + 1e-6) * lengths.min(axis=1, keepdims=True)
    return turns[np.arange(len(corners)), is_short.argmax(axis=1)]


def _is_convex_at_corners(name: str, corners: Floats) -> Bools:
    shape = SHAPES[name]
    places, is_convex = np.array(shape.places, dtype=float), np.ones(len(corners), dtype=bool)
    edges = {frozenset(pair) for loop in shape.loops for pair in zip(loop, loop[1:] + loop[:1])}
    for corner in range(len(places)):
        ends = [end for end in range(len(places)) if frozenset((corner, end)) in edges]
        if len(ends) == places.shape[1]:
            ideal = np.linalg.det(places[ends] - places[corner])
            is_convex &= ideal * np.linalg.det(corners[:, ends] - corners[:, [corner]]) > 0
    return is_convex
