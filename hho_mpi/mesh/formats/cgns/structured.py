"""A structured block, as hexahedra or quadrilaterals, and the faces and cells that its ranges of indices name."""

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.cgns.labels import Label
from hho_mpi.mesh.formats.pieces import Piece
from hho_mpi.mesh.formats.point_sets import face_pieces, faces_in_sets
from hho_mpi.mesh.formats.source import Budget, damaged
from hho_mpi.numerics.arrays import Floats, Ints

_SHAPES = {1: "line", 2: "quadrilateral", 3: "hexahedron"}
_STEPS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def read_zone(sizes: Ints, points: Floats, labels: list[Label], budget: Budget) -> list[Piece]:
    """`sizes` counts the points along each index."""
    axes = list(range(len(sizes)))
    cells = _boxes(sizes, _between(np.zeros_like(sizes), sizes - 2), axes)
    pieces, by_points = [cells], []
    for label in labels:
        indices = label.indices - 1
        if not len(indices):
            continue
        low, high = indices.min(axis=0), indices.max(axis=0)
        if (low < 0).any() or (high >= sizes).any():
            raise damaged(f"{(label.names or ['a join of zones'])[0]!r} reaches outside its block")
        budget.spend(32 * len(label.names) * int(np.prod(high - low + 1) if label.is_range else len(indices)))
        if label.location == "Vertex" and not label.is_range:
            by_points.append(label)
        elif label.is_region and (high < sizes - 1).all():
            rows = (_between(low, high) if label.is_range else indices) @ _strides(sizes - 1)
            cells.groups |= {name: np.union1d(cells.groups.get(name, rows), rows) for name in label.names}
        elif label.names and (faces := _faces(sizes, label, low, high)):
            faces.groups = dict.fromkeys(label.names, np.arange(len(faces.corners)))
            pieces.append(faces)
    sets = [(label.indices - 1) @ _strides(sizes) for label in by_points]
    for label, found in zip(by_points, faces_in_sets(points, pieces, sets) if sets else []):
        pieces += [piece for name in label.names for piece in face_pieces(name, found)]
    return pieces


def _strides(sizes: Ints) -> Ints:
    return np.cumprod([1, *sizes[:-1]])


def _faces(sizes: Ints, label: Label, low: Ints, high: Ints) -> Piece | None:
    """None for a range of points that spans no faces, such as an edge of a block."""
    is_flat = low == high
    if label.location == "Vertex":
        if is_flat.sum() != 1:
            return None
        high = high - ~is_flat
    elif label.location in ("IFaceCenter", "JFaceCenter", "KFaceCenter"):
        is_flat = np.arange(len(sizes)) == "IJK".index(label.location[0])
    elif (high == sizes - 1).any():  # only the index across a face counts points
        is_flat &= high == sizes - 1
    else:
        is_flat &= low == 0
    if is_flat.sum() != 1 or (high[~is_flat] > sizes[~is_flat] - 2).any():
        raise MeshError(
            f"the indices of {label.names[0]!r} do not tell which faces are meant. Export its conditions at vertices."
        )
    return _boxes(
        sizes, _between(low, high) if label.is_range else label.indices - 1, np.flatnonzero(~is_flat).tolist()
    )


def _between(low: Ints, high: Ints) -> Ints:
    """All the indices in a range, the first running fastest."""
    return low + np.indices((high - low + 1)[::-1]).reshape(len(low), -1)[::-1].T


def _boxes(sizes: Ints, lowest: Ints, axes: list[int]) -> Piece:
    """The cells or faces that reach one step along these axes from each lowest corner."""
    strides = _strides(sizes)
    steps = _STEPS[: 2 ** len(axes), : len(axes)] @ strides[axes]
    return Piece(_SHAPES[len(axes)], (lowest @ strides)[:, None] + steps)
