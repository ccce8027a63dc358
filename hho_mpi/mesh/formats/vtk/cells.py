"""From VTK's cell types to our cells and named faces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.layouts import middles
from hho_mpi.mesh.formats.records import CURVATURE_NOTE, members_by_label, no_cells
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.mesh.formats.vtk import names
from hho_mpi.mesh.formats.vtk.grid import POLY_LINE, POLYGON, POLYHEDRON, TRIANGLE_STRIP, Grid
from hho_mpi.mesh.formats.vtk.nodes import TYPES_WITH_NODES, high_order
from hho_mpi.mesh.raw import CellBlock, Elements, HighOrder, Polygons, Polyhedra, RawMesh, Shape
from hho_mpi.numerics.arrays import Bools, Ints, Ragged, ranges

_DUPLICATE_OR_HIDDEN = 1 | 8 | 32  # bits of vtkGhostType: a copy from another piece, refined further, blanked
_QUADRATIC_POLYGON = 36
_REFUSED = {41: "convex point sets", **dict.fromkeys(range(51, 57), "parametric cells")}


@dataclass(frozen=True)
class _Kind:
    dimension: int
    corners: tuple[int, ...] = ()
    """Where the corners are among the cell's points; nothing where their number varies."""
    shape: Shape | None = None
    curved: bool = False


def _family(dimension: int, size: int, shape: Shape | None, straight: int, *curved: int) -> dict[int, _Kind]:
    return {code: _Kind(dimension, tuple(range(size)), shape, code != straight) for code in (straight, *curved)}


_KINDS = {
    **dict.fromkeys((0, 1, 2), _Kind(0)),
    **_family(1, 2, None, 3, 21, 35, 60, 68, 75),
    **_family(2, 3, "triangle", 5, 22, 34, 61, 69, 76),
    **_family(2, 4, "quadrilateral", 9, 23, 28, 30, 62, 70, 77),
    **_family(3, 4, "tetrahedron", 10, 24, 64, 71, 78),
    **_family(3, 8, "hexahedron", 12, 25, 29, 33, 67, 72, 79),
    **_family(3, 6, "prism", 13, 26, 31, 32, 65, 73, 80),
    **_family(3, 5, "pyramid", 14, 27, 37, 66, 74, 81),
    **_family(3, 10, None, 15),  # pentagonal prism
    **_family(3, 12, None, 16),  # hexagonal prism
    8: _Kind(2, (0, 1, 3, 2), "quadrilateral"),  # pixel
    11: _Kind(3, (0, 1, 3, 2, 4, 5, 7, 6), "hexahedron"),  # voxel
    POLY_LINE: _Kind(1),
    TRIANGLE_STRIP: _Kind(2, shape="triangle"),
    POLYGON: _Kind(2),
    _QUADRATIC_POLYGON: _Kind(2, curved=True),
    POLYHEDRON: _Kind(3),
}


def to_raw_mesh(grid: Grid) -> RawMesh:
    notes = list(grid.notes)
    real = _real_cells(grid, notes)
    by_type = {code: np.flatnonzero(real & (grid.types == code)) for code in _known_types(grid.types[real])}
    dimension = max((_KINDS[code].dimension for code in by_type), default=0)
    if dimension < 2:
        raise no_cells()

    def of_dimension(wanted: int) -> Iterator[tuple[int, Ints]]:
        return ((code, cells) for code, cells in by_type.items() if _KINDS[code].dimension == wanted)

    blocks, cell_origins = zip(*(_block(grid, code, cells) for code, cells in of_dimension(dimension)))
    mesh = RawMesh(grid.points, [block for block in blocks if len(block)], precision=grid.precision, notes=notes)
    mesh.cell_groups = names.groups(grid, np.concatenate(cell_origins), "region", notes)
    mesh.solid_groups = names.solids(grid) & set(mesh.cell_groups)

    if parts := [_corners(grid, code, cells) for code, cells in of_dimension(dimension - 1)]:
        faces = Ragged.concatenate([corners for corners, _ in parts])
        members = names.groups(grid, np.concatenate([origins for _, origins in parts]), "boundary", notes)
        mesh.face_groups = {name: faces.take(rows) for name, rows in members.items()}
        if not members:
            notes.append(f"No cell array names the {len(faces)} faces that are stored as cells; they were dropped.")
    if dropped := sum(len(cells) for lower in range(dimension - 1) for _, cells in of_dimension(lower)):
        notes.append(f"{dropped} {'vertex' if dimension == 2 else 'vertex or line'} cells were dropped.")
    for code, cells in of_dimension(dimension):
        if code in TYPES_WITH_NODES or code == _QUADRATIC_POLYGON:
            mesh.high_order += _high_order(grid, code, cells)
        elif _KINDS[code].curved and CURVATURE_NOTE not in notes:
            notes.append(CURVATURE_NOTE)
    return mesh


def _high_order(grid: Grid, code: int, cells: Ints) -> Iterator[HighOrder]:
    shape = _KINDS[code].shape
    for count, rows in members_by_label(grid.cell_points.counts[cells]).items():
        nodes = grid.cell_points.padded(cells[rows])
        if shape:
            blocks = high_order(code, shape, nodes, grid.points)
        else:
            starts, mids = np.array_split(nodes, 2, axis=1)
            edges = None if count % 2 else np.stack([starts, np.roll(starts, -1, axis=1), mids], axis=2)
            blocks = None if edges is None else [HighOrder("line", edges.reshape(-1, 3), middles(2, [(0, 1)]))]
        if blocks is None:
            raise damaged(f"cell {cells[rows[0]]}, of VTK type {code}, has {count} points")
        yield from blocks


def _real_cells(grid: Grid, notes: list[str]) -> Bools:
    marks = grid.cell_data.get(names.GHOSTS)
    if marks is None or marks.dtype.kind not in "iu":
        return np.ones(len(grid.types), dtype=bool)
    ghosts = (marks & _DUPLICATE_OR_HIDDEN) != 0
    if ghosts.any():
        notes.append(f"{ghosts.sum()} ghost or hidden cells were dropped.")
    return ~ghosts


def _known_types(types: Ints) -> list[int]:
    codes = np.unique(types).tolist()
    for code in codes:
        if code not in _KINDS:
            raise MeshError(
                f"{_REFUSED.get(code, 'cells')} of VTK type {code} are not supported. "
                "Convert them first, for example with ParaView's Tetrahedralize filter."
            )
    return codes


def _block(grid: Grid, code: int, cells: Ints) -> tuple[CellBlock, Ints]:
    """These cells, and the cell of the grid that each comes from."""
    if code == POLYHEDRON:
        return _polyhedra(grid, cells), cells
    kind = _KINDS[code]
    corners, origins = _corners(grid, code, cells)
    if kind.shape:
        return Elements(kind.shape, corners.values.reshape(-1, len(kind.corners) or 3)), origins
    if kind.dimension == 2:
        return Polygons(corners), origins
    return _prisms(corners.values.reshape(len(cells), -1)), origins


def _corners(grid: Grid, code: int, cells: Ints) -> tuple[Ragged, Ints]:
    """Strips and poly-lines give several rows for a cell, so each row comes with its cell."""
    kind, rows = _KINDS[code], grid.cell_points
    starts = rows.offsets[cells]
    counts = rows.offsets[cells + 1] - starts
    least = len(kind.corners) or (6 if code == _QUADRATIC_POLYGON else kind.dimension + 1)
    wrong = counts != least if kind.corners and not kind.curved else counts < least
    if wrong.any():
        raise damaged(f"cell {cells[wrong.argmax()]}, of VTK type {code}, has {counts[wrong.argmax()]} points")
    if kind.corners:
        return Ragged.from_table(rows.values[starts[:, None] + kind.corners]), cells
    if code in (POLY_LINE, TRIANGLE_STRIP):
        windows = counts - least + 1
        table = rows.values[ranges(starts, windows)[:, None] + np.arange(least)]
        proper = (table != np.roll(table, 1, axis=1)).all(axis=1)  # a strip repeats a point to turn or to jump
        return Ragged.from_table(table[proper]), np.repeat(cells, windows)[proper]
    if code == _QUADRATIC_POLYGON:
        counts = counts // 2
    return Ragged.from_counts(counts, rows.values[ranges(starts, counts)]), cells


def _polyhedra(grid: Grid, cells: Ints) -> Polyhedra:
    cell_faces = grid.cell_faces.take(cells)
    few = cell_faces.counts < 4
    if few.any():
        raise damaged(f"cell {cells[few.argmax()]} is a polyhedron with {cell_faces.counts[few.argmax()]} faces")
    used, renumbered, uses = np.unique(cell_faces.values, return_inverse=True, return_counts=True)
    if uses.max() > 2:
        raise damaged(f"face {used[uses.argmax()]} belongs to {uses.max()} polyhedra")
    faces = grid.face_points.take(used)
    if faces.counts.min() < 3:
        raise damaged(f"a face of a polyhedron has {faces.counts.min()} points")
    return Polyhedra(faces, cell_faces.with_values(renumbered))


def _prisms(corners: Ints) -> Polyhedra:
    """From rows that hold one base, then the other."""
    n_cells, sides = len(corners), corners.shape[1] // 2
    walls = [[i, (i + 1) % sides, (i + 1) % sides + sides, i + sides] for i in range(sides)]
    pattern = Ragged.from_lists([range(sides), range(sides, 2 * sides), *walls])
    faces = Ragged.from_counts(np.tile(pattern.counts, n_cells), corners[:, pattern.values].ravel())
    return Polyhedra(faces, Ragged.from_table(np.arange(len(faces)).reshape(n_cells, -1)))
