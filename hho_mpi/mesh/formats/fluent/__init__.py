"""Fluent's `.msh` and `.cas` files, as text or binary. They list faces, each with the cells on its two sides."""

from pathlib import Path

import numpy as np

from hho_mpi.mesh.formats.fluent.grid import Grid
from hho_mpi.mesh.formats.fluent.sections import CELL_TREE, CELLS, FACE_TREE, INTERSECTIONS, PERIODIC
from hho_mpi.mesh.formats.fluent.zones import Listing, mesh_of
from hho_mpi.mesh.formats.pieces import CORNERS, Piece, assemble
from hho_mpi.mesh.formats.records import check_indices, check_listed
from hho_mpi.mesh.formats.source import damaged, read_bytes
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats

_SHAPES = {1: "triangle", 2: "tetrahedron", 3: "quadrilateral", 4: "hexahedron", 5: "pyramid", 6: "prism"}


def read(path: Path) -> RawMesh:
    grid = Grid(read_bytes(path))
    points, precision = grid.points()
    if not grid.face_spans:
        return _from_corners(grid, points, precision)
    faces, neighbours = grid.faces()
    totals = [span.stop for span in grid.cell_spans] or [header[2] for header in grid.declared(CELLS)]
    cuts = [section.numbers(2) for section in grid.sections[INTERSECTIONS]]
    pairs = [section.numbers(4) for section in grid.sections[PERIODIC]]
    listed = Listing(
        points,
        precision,
        faces,
        neighbours,
        max(totals, default=neighbours.max()),
        grid.zones(grid.face_spans),
        grid.zones(grid.cell_spans),
        grid.tree(FACE_TREE),
        grid.tree(CELL_TREE),
        [(header[0], header[1]) for header in cuts],
        [(header[2], header[3]) for header in pairs],
    )
    return mesh_of(listed)


def _from_corners(grid: Grid, points: Floats, precision: float) -> RawMesh:
    """meshio writes no faces, and lists each cell's corners instead."""
    pieces = []
    for section in grid.sections[CELLS]:
        zone, first, last, _, form = [*section.numbers(3), 0, 0][:5]
        corners, shape = section.integers(grid.byte_order, section.real_size).astype(np.int64), _SHAPES.get(form)
        if shape and len(corners) == (last - first + 1) * CORNERS[shape]:
            pieces.append(Piece(shape, check_indices(corners.reshape(-1, CORNERS[shape]), len(points), first=1)))
        elif zone:
            raise damaged("it has cells, but no faces")
    for header in grid.declared(CELLS):
        check_listed(header[2], sum(len(piece.corners) for piece in pieces), "cells")
    return assemble(points, pieces, precision)
