"""The quadrature that measured data need: a table has kinks inside a face, which an ordinary rule misses."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.keys import leaves
from hho_mpi.case.tables.measured import Measured
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Ints
from hho_mpi.scheme.quadrature import data_degree

POINTS_ACROSS = 512
"""Gauss points across a table's extent. A kink costs the square of their spacing, which leaves about 1e-6."""
POINTS_AT_ONCE = 1 << 17


def fine_degree(degree: int, dimension: int) -> int:
    """Of a rule, on a cell or a face of this dimension, that finds the jumps and peaks that the ordinary one misses."""
    return data_degree(degree) + {1: 200, 2: 30, 3: 10}[dimension]


def faces_by_exactness(
    case: Case, mesh: Mesh, assigned: dict[str, Ints], exactness: int | None = None
) -> Iterator[tuple[str, Ints, int]]:
    """Each boundary's faces in groups, with the degree of the rule that its data need there."""
    least = exactness or data_degree(case.scheme.degree)
    for name, condition in case.boundary.items():
        values = [part for _, value in leaves(condition, "") for part in (value if type(value) is tuple else [value])]
        if (tables := [value for value in values if isinstance(value, Measured)]) and len(assigned[name]):
            yield from (
                (name, faces, max(least, fine + (exactness or 0)))
                for faces, fine in _groups(tables, mesh, assigned[name])
            )
        else:
            yield name, assigned[name], least


def _groups(tables: list[Measured], mesh: Mesh, faces: Ints) -> Iterator[tuple[Ints, int]]:
    corners = mesh.points[mesh.face_points.padded(faces)]
    shares = np.max([table.shares_spanned(corners) for table in tables], axis=0)
    counts = np.rint(2 ** (np.rint(2 * np.log2(np.maximum(POINTS_ACROSS * shares, 1))) / 2)).astype(int)
    for count in np.unique(counts).tolist():
        chosen, step = faces[counts == count], max(1, POINTS_AT_ONCE // count ** (mesh.dimension - 1))
        for first in range(0, len(chosen), step):
            yield chosen[first : first + step], 2 * count - 1
