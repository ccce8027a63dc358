"""Medit's binary files. Each section has the code of its keyword, and where the next one starts."""

import numpy as np

from hho_mpi.mesh.formats.medit.keywords import Tables, element_kind
from hho_mpi.mesh.formats.source import check_count, damaged, stored_precision
from hho_mpi.numerics.arrays import Array

_DIMENSION, _VERTICES, _END = 3, 4, 54
_TYPES = {1: ("f4", "i4", "u4"), 2: ("f8", "i4", "u4"), 3: ("f8", "i4", "i8"), 4: ("f8", "i8", "i8")}
"""Of reals, whole numbers and positions in the file, by version."""
_CODES = {
    "edges": (5, 25, 92, 93),
    "triangles": (6, 24, 90, 91),
    "quadrilaterals": (7, 27, 88, 89),
    "tetrahedra": (8, 30, 96, 97),
    "pyramids": (49, 87, 100, 101),
    "prisms": (9, 86, 102, 103),
    "hexahedra": (10, 33, 98, 99),
    "polyhedra": (46,),
    "polygons": (47,),
}
_KEYWORDS = {code: f"{name}p{order}" for name, codes in _CODES.items() for order, code in enumerate(codes, start=1)}


def is_binary(data: bytes) -> bool:
    return data[:4] in (b"\1\0\0\0", b"\0\0\0\1")


def read_tables(data: bytes) -> Tables:
    position = 4

    def take(dtype: np.dtype | str, count: int = 1) -> Array:
        nonlocal position
        dtype = np.dtype(dtype).newbyteorder("<" if data[0] else ">")
        check_count(count, dtype.itemsize, len(data) - position, "more entries")
        position += count * dtype.itemsize
        return np.frombuffer(data, dtype, count, position - count * dtype.itemsize)

    version = int(take("i4")[0])
    if version not in _TYPES:
        raise damaged(f"its version is {version}")
    real, integer, offset = _TYPES[version]
    dimension, points, elements = 0, None, []
    while position < len(data) and (code := int(take("i4")[0])) != _END:
        following = int(take(offset)[0])
        if code == _DIMENSION:
            dimension = int(take("i4")[0])
        elif code == _VERTICES and dimension in (2, 3):
            row = np.dtype([("place", real, dimension), ("reference", integer)])
            points = take(row, int(take(integer)[0]))["place"]
        elif kind := element_kind(_KEYWORDS.get(code, "")):
            width = kind[1] + 1
            elements.append((kind[0], take(integer, int(take(integer)[0]) * width).astype(np.int64).reshape(-1, width)))
        elif position <= following <= len(data):
            position = following
        else:
            raise damaged("a section has no end")
        if position == len(data):
            raise damaged("it has no end mark")
    if points is None or not np.isfinite(points).all():
        raise damaged("it lacks its vertices, or they are not all finite")
    return Tables(points.astype(np.float64), stored_precision(points), elements)
