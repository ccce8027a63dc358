"""Fluent's `.msh` and `.cas` files, as text or binary. They list faces, each with the cells on its two sides."""

from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.loops import turned
from hho_mpi.mesh.formats.by_faces import faces_by_cell, loops_of_edges, periodic_note
from hho_mpi.mesh.formats.fluent.grid import Grid, Span
from hho_mpi.mesh.formats.fluent.sections import CELL_TREE, CELLS, FACE_TREE, INTERSECTIONS, PERIODIC
from hho_mpi.mesh.formats.pieces import CORNERS, Piece, assemble, listing
from hho_mpi.mesh.formats.records import check_indices, check_listed, no_cells
from hho_mpi.mesh.formats.source import check_count, damaged, read_bytes
from hho_mpi.mesh.raw import CellBlock, Polygons, Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged

# For files that give a zone's type by number alone.
_FACE_TYPES = {2: "interior", 3: "wall", 24: "interface", 31: "parent", 37: "axis"}
_CELL_TYPES = {0: "dead", 32: "inactive"}
_SHAPES = {1: "triangle", 2: "tetrahedron", 3: "quadrilateral", 4: "hexahedron", 5: "pyramid", 6: "prism"}


def read(path: Path) -> RawMesh:
    grid = Grid(read_bytes(path))
    points, precision = grid.points()
    if not grid.face_spans:
        return _from_corners(grid, points, precision)
    faces, neighbours = grid.faces(len(points))
    notes = _notes(grid)
    is_active = _active_cells(grid, neighbours, notes)
    _drop_replaced_faces(grid, neighbours)
    numbers = np.cumsum(is_active) * is_active
    if not is_active.all():
        neighbours = np.append(0, numbers)[neighbours]

    raw = RawMesh(points, [_cells(faces, *faces_by_cell(neighbours, int(is_active.sum())))], precision=precision)
    raw.notes = notes
    for name, spans in _by_name(grid, grid.cell_spans).items():
        cells = np.concatenate([numbers[span.start : span.stop] for span in spans])
        if len(cells := cells[cells > 0] - 1):
            raw.cell_groups[name] = cells
    for name, spans in _by_name(grid, grid.face_spans).items():
        kind = _face_type(grid, spans[0])
        if len(named := Ragged.concatenate([_named_faces(faces, neighbours, span, kind) for span in spans])):
            raw.face_groups[name] = named
            if "interface" in kind:
                raw.seam_groups.add(name)
    if numbered := sorted({*raw.face_groups, *raw.cell_groups} - set(grid.names.values())):
        notes.append(f"The zones {listing(numbered)} go by number: the file has no names for them, or was cut short.")
    return raw


def _by_name(grid: Grid, spans: list[Span]) -> dict[str, list[Span]]:
    found: dict[str, list[Span]] = {}
    for span in spans:
        found.setdefault(_zone_name(grid, span.zone), []).append(span)
    return found


def _zone_name(grid: Grid, zone: int) -> str:
    return grid.names.get(zone) or str(zone)


def _face_type(grid: Grid, span: Span) -> str:
    """1000 is added to the type of a zone that is part of a non-conformal interface."""
    return grid.types.get(span.zone) or _FACE_TYPES.get(span.type % 1000, "")


def _active_cells(grid: Grid, neighbours: Ints, notes: list[str]) -> Bools:
    """All but the parents of refined cells, and dead zones."""
    totals = [span.stop for span in grid.cell_spans] or [header[2] for header in grid.declared(CELLS)]
    lowest, highest = neighbours.min(), neighbours.max()
    count = check_count(max(totals, default=highest), 1, neighbours.size, "cells")
    if highest == 0:
        raise MeshError("it holds a boundary mesh, and no cells. Mesh the volume, and write the file again.")
    if lowest < 0 or highest > count:
        raise damaged(f"a face lies on cell {lowest if lowest < 0 else highest}, but the cells are 1 to {count}")
    is_active = np.ones(count, dtype=bool)
    is_active[grid.tree(CELL_TREE, count)[0]] = False
    has_live_zone = any(span.type for span in grid.cell_spans)
    for span in grid.cell_spans:
        kind = "inactive" if span.type == 32 else grid.types.get(span.zone) or _CELL_TYPES.get(span.type)
        if kind == "inactive" or (kind == "dead" and has_live_zone):
            is_active[span.start : span.stop] = False
            if kind == "dead":
                notes.append(f"The dead zone {_zone_name(grid, span.zone)!r} was left out, as Fluent does.")
    if not is_active.any():
        raise no_cells()
    return is_active


def _drop_replaced_faces(grid: Grid, neighbours: Ints) -> None:
    """A cell lists both a refined face and its children, and both an interface and Fluent's cuts of it."""
    parents, children = grid.tree(FACE_TREE, len(neighbours))
    pair, side = np.nonzero((neighbours[parents][:, :, None] == neighbours[children][:, None, :]).any(axis=2))
    neighbours[parents[pair], side] = 0
    for section in grid.sections[INTERSECTIONS]:
        first, last = section.numbers(2)[:2]
        if not 0 < first <= last + 1 <= len(neighbours) + 1:
            raise damaged("an interface refers to faces that are not listed")
        neighbours[first - 1 : last] = 0


def _cells(faces: Ragged, cell_faces: Ragged, signs: Ints) -> CellBlock:
    are_edges = faces.counts == 2
    if are_edges.all():
        return Polygons(loops_of_edges(faces.values.reshape(-1, 2), cell_faces))
    if are_edges.any() and are_edges[cell_faces.values].any():
        raise damaged("it has both edges and faces round its cells")
    if (counts := cell_faces.counts).min() < 4:
        raise damaged(f"cell {counts.argmin()} (counting from 0) has only {counts.min()} faces")
    return Polyhedra(faces, cell_faces, -signs)  # a face's normal points into its first cell


def _named_faces(faces: Ragged, neighbours: Ints, span: Span, kind: str) -> Ragged:
    """Each face runs as it does for a first cell. A wall between two cells is listed for both, to keep them apart."""
    if kind.startswith(("interior", "parent")):
        return Ragged.from_lists([])
    has_cell = neighbours[span.start : span.stop] > 0
    if kind != "wall":
        has_cell[:, 1] &= ~has_cell[:, 0]
    rows, side = np.nonzero(has_cell)
    return turned(faces.take(span.start + rows), side == 1)


def _notes(grid: Grid) -> list[str]:
    pairs = dict.fromkeys(tuple(section.numbers(4)[2:4]) for section in grid.sections[PERIODIC])
    notes = [periodic_note("periodic zones", *(_zone_name(grid, zone) for zone in pair)) for pair in pairs]
    if axes := [_zone_name(grid, span.zone) for span in grid.face_spans if _face_type(grid, span) == "axis"]:
        notes.append(f"The axis {listing(axes)} is an ordinary boundary: axial symmetry is not modelled.")
    if solids := [_zone_name(grid, zone) for zone, kind in grid.types.items() if kind == "solid"]:
        notes.append(f"Zones that Fluent calls solid are filled with fluid like the others: {listing(solids)}.")
    return notes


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
