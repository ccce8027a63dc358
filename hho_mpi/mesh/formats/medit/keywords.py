"""Medit's keywords for elements, and what its text and binary files both come to."""

import re
from dataclasses import dataclass, field

from hho_mpi.errors import MeshError
from hho_mpi.numerics.arrays import Floats, Ints

# The shape, and its nodes at the orders 1 to 4.
_SHAPES = {
    "edges": ("line", (2, 3, 4, 5)),
    "triangles": ("triangle", (3, 6, 10, 15)),
    "quadrilaterals": ("quadrilateral", (4, 9, 16, 25)),
    "tetrahedra": ("tetrahedron", (4, 10, 20, 35)),
    "pyramids": ("pyramid", (5, 14, 30, 55)),
    **dict.fromkeys(("prisms", "pentahedra"), ("prism", (6, 18, 40, 75))),
    **dict.fromkeys(("hexahedra", "hexaedra"), ("hexahedron", (8, 27, 64, 125))),
}
_KEYWORD = re.compile(r"(poly[gh][a-z]*|[a-z]+?)(?:[pq]([0-9]{1,2}))?")


@dataclass
class Tables:
    points: Floats
    precision: float
    elements: list[tuple[str, Ints]] = field(default_factory=list)
    """A shape, and a row for each element: its nodes, counted from 1, and its reference."""
    notes: list[str] = field(default_factory=list)


def element_kind(keyword: str) -> tuple[str, int, int] | None:
    """The shape, its nodes and its corners, if this is a keyword for elements."""
    found = _KEYWORD.fullmatch(keyword)
    if not found or not (found[1] in _SHAPES or found[1].startswith(("polyg", "polyh"))):
        return None
    if found[1] not in _SHAPES or not 1 <= (order := int(found[2] or 1)) <= 4:
        raise MeshError(f"its {keyword!r} cannot be read. Export standard cells of order 1 to 4, or use .vtu.")
    shape, counts = _SHAPES[found[1]]
    return shape, counts[order - 1], counts[0]
