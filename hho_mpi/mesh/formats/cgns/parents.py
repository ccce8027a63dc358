"""Faces that a zone gives by the cells that they bound, their parents, and not by their points."""

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.by_faces import ridges
from hho_mpi.mesh.formats.catalogue import Catalogue
from hho_mpi.mesh.formats.cgns.elements import number_range
from hho_mpi.mesh.formats.cgns.tree import Node
from hho_mpi.mesh.formats.layouts import numbered
from hho_mpi.mesh.formats.pieces import Piece
from hho_mpi.mesh.formats.point_sets import free_sides
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, sum_by
from hho_mpi.numerics.vectors import dot, unit

_SIDES = {
    "tetrahedron": numbered("021 013 123 203"),
    "pyramid": numbered("0321 014 124 234 304"),
    "prism": numbered("0143 1254 2035 021 345"),
    "hexahedron": numbered("0321 0154 1265 2376 0473 4567"),
}


def parent_table(section: Node, name: str = "ParentElements") -> Ints | None:
    """(faces, 2): their cells, or their `ParentElementsPosition` there. Before version 3, one array held both."""
    count = number_range(section)[1]
    if stored := section.find(name):
        return stored.integers(2 * count).reshape(2, count).T
    if stored := section.find("ParentData"):
        return stored.integers(4 * count).reshape(2, 2, count)[int(name != "ParentElements")].T
    return None


def faces_by_position(section: Node, cells: Catalogue) -> Ragged:
    """The points of a section that says only which side of which cell each of its faces is."""
    parents, sides = parent_table(section), parent_table(section, "ParentElementsPosition")
    if parents is None or sides is None:
        raise damaged(f"{section.name!r} lacks its ElementConnectivity")
    first = np.arange(len(parents)), (parents[:, 0] == 0).astype(int)
    positions, sides = cells.positions(parents[first]), sides[first] - 1
    owners = np.searchsorted(cells.starts, positions, "right") - 1
    parts = []
    for owner in np.unique(owners):
        piece, own = cells.pieces[owner] if owner >= 0 else None, owners == owner
        faces = piece and piece.sides(positions[own] - cells.starts[owner], sides[own], _SIDES)
        if faces is None:
            raise damaged(f"a face of {section.name!r} is on a cell or a side that is not listed")
        parts.append(faces)
    return Ragged.concatenate(parts).take(np.argsort(np.argsort(owners, kind="stable")))


def boundaries_of_cells(points: Floats, pieces: list[Piece], names: list[str]) -> dict[str, Ragged]:
    """For groups of cells that stand for the boundary next to them: its faces.

    A cell in a corner has several boundary faces. Each goes with the faces that continue it without a bend.
    """
    faces, cells, groups = free_sides(points, pieces)
    may_be = np.stack([np.isin(cells, groups.get(name, [])) for name in names], axis=1)
    first, second = _smooth_pairs(points, faces)
    is_in = may_be & (np.bincount(cells)[cells] == 1)[:, None]
    while True:
        reached = may_be & (sum_by(first, is_in[second], len(faces)) > 0) & ~is_in.any(axis=1, keepdims=True)
        if not reached.any():
            break
        is_in |= reached
    is_left = may_be & (sum_by(cells, is_in, cells.max() + 1)[cells] == 0)
    if is_left.any():
        raise MeshError(
            f"the condition {names[is_left.any(axis=0).argmax()]!r} lists cells, which do not tell "
            "which of their faces are meant. Export the conditions on faces."
        )
    return {name: faces.take(np.flatnonzero(members)) for name, members in zip(names, is_in.T)}


def _smooth_pairs(points: Floats, faces: Ragged) -> tuple[Ints, Ints]:
    """The faces that meet at under 45 degrees, in both orders."""
    edges = ridges(faces)
    order = np.argsort(edges)
    first, second = faces.rows[np.stack([order[:-1], order[1:]])[:, np.diff(edges[order]) == 0]]
    spokes = points[faces.values] - points[faces.values[faces.offsets[:-1]]][faces.rows]
    # In 2D, the edges' own directions serve.
    axes = unit(faces.sum(spokes if (faces.counts == 2).all() else np.cross(spokes, spokes[faces.successors()])))
    is_smooth = np.abs(dot(axes[first], axes[second])) > np.sqrt(0.5)
    return np.append(first[is_smooth], second[is_smooth]), np.append(second[is_smooth], first[is_smooth])
