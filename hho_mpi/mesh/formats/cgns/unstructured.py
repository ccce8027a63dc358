"""An unstructured zone: its sections of elements, and their names."""

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.by_faces import faces_by_cell, is_catch_all, loops_of_edges
from hho_mpi.mesh.formats.catalogue import Catalogue, polygon_pieces
from hho_mpi.mesh.formats.cgns.elements import NFACE, NGON, lists, number_range, standard_pieces
from hho_mpi.mesh.formats.cgns.labels import Label
from hho_mpi.mesh.formats.cgns.parents import boundaries_of_cells, faces_by_position, parent_table
from hho_mpi.mesh.formats.cgns.tree import Node
from hho_mpi.mesh.formats.pieces import Piece
from hho_mpi.mesh.formats.point_sets import face_pieces, faces_in_sets
from hho_mpi.mesh.formats.records import check_indices
from hho_mpi.mesh.formats.source import Budget, damaged
from hho_mpi.mesh.raw import Polyhedra
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged

Numbered = list[tuple[Ints, Piece]]


def read_zone(
    zone: Node, points: Floats, dimension: int, labels: list[Label], budget: Budget, seams: set[str]
) -> list[Piece]:
    """Adds to `seams` the names that lie wholly on joins to other zones, and so must not make a wall."""
    sections = [section for section in zone.all("Elements_t") if number_range(section)[1] > 0]
    sections.sort(key=number_range)
    catalogue = Catalogue(_elements(sections, len(points), dimension))
    announced = int(zone.integers(3)[1])
    cell_count = sum(len(piece.corners) for piece in catalogue.pieces if piece.dimension == dimension)
    if cell_count < announced and announced != len(catalogue.numbers):  # some writers count all the elements
        raise damaged(f"the zone {zone.name!r} announces {announced} cells but lists {cell_count}")

    is_labelled = np.zeros(len(catalogue.numbers), dtype=bool)
    on_parents: list[str] = []
    for label in labels:
        if label.location != "Vertex":
            positions = _positions(catalogue, label)
            budget.spend(8 * len(positions) * len(label.names))
            if label.is_boundary and _is_layer(catalogue, positions, dimension, cell_count):
                on_parents.append(label.names[0])
                catalogue.name(label.names[0], positions)
                continue
            is_labelled[positions] = True
            for name in label.names:
                catalogue.name(name, positions)
    pieces = list(catalogue.pieces)
    if on_parents:
        budget.spend(len(on_parents) * len(points))
        for name, faces in boundaries_of_cells(points, pieces, list(dict.fromkeys(on_parents))).items():
            for piece in catalogue.pieces:
                piece.groups.pop(name, None)
            pieces += face_pieces(name, faces)
    if by_points := [label for label in labels if label.location == "Vertex"]:
        sets = [_points(label, len(points), budget) for label in by_points]
        for label, faces in zip(by_points, faces_in_sets(points, pieces, sets)):
            pieces += [piece for name in label.names for piece in face_pieces(name, faces)]
    _name_by_sections(
        catalogue, sections, is_labelled, dimension, with_faces=not any(label.names for label in by_points)
    )
    is_joined = _joined(catalogue, [label for label in labels if not label.names], points, dimension, budget)
    on_joins: dict[str, bool] = {}
    for start, piece in zip(catalogue.starts, catalogue.pieces):
        on_joins |= {
            name: on_joins.get(name, True) and is_joined[start + rows].all() for name, rows in piece.groups.items()
        }
    seams.update(name for name, is_seam in on_joins.items() if is_seam)
    return pieces


def _is_layer(catalogue: Catalogue, positions: Ints, dimension: int, cell_count: int) -> bool:
    """Whether these are cells, but not all."""
    return 0 < len(positions) < cell_count and all(
        piece.dimension == dimension for piece, _ in catalogue.rows(positions)
    )


def _elements(sections: list[Node], point_count: int, dimension: int) -> Numbered:
    numbered: Numbered = []
    by_faces, with_parents, by_position = [], [], []
    for section in sections:
        kind, first = int(section.integers(2)[0]), number_range(section)[0]
        if any(rind.integers().any() for rind in section.all("Rind_t")):
            raise MeshError(f"the section {section.name!r} has rind elements. Export the mesh without ghost cells.")
        if kind == NFACE:
            by_faces.append(section)
        elif not section.find("ElementConnectivity"):
            by_position.append(section)
        elif kind == NGON:
            loops = lists(section)
            loops = loops.with_values(check_indices(loops.values, point_count, first=1))
            numbered += [(first + rows, piece) for rows, piece in polygon_pieces(loops)]
            with_parents += [section] if section.find("ParentElements") or section.find("ParentData") else []
        else:
            numbered += [(first + rows, piece) for rows, piece in standard_pieces(section, kind, point_count)]
    if by_faces:
        cells = [lists(section) for section in by_faces]
        numbers = [number_range(section)[0] + np.arange(len(rows)) for section, rows in zip(by_faces, cells)]
        numbered += _from_faces(numbered, np.concatenate(numbers), Ragged.concatenate(cells), dimension)
    elif with_parents and all(piece.dimension < dimension for _, piece in numbered):
        numbered += _from_faces(numbered, *_from_parents(with_parents), dimension)
    for section in by_position:
        faces = faces_by_position(section, Catalogue([entry for entry in numbered if entry[1].dimension == dimension]))
        numbered += [(number_range(section)[0] + rows, piece) for rows, piece in polygon_pieces(faces)]
    return numbered


def _from_parents(sections: list[Node]) -> tuple[Ints, Ragged]:
    """Without a section of polyhedra, each face names its two cells."""
    ranges = [number_range(section) for section in sections]
    faces = np.concatenate([first + np.arange(count) for first, count in ranges])
    parents = np.concatenate([table for table in map(parent_table, sections) if table is not None])
    numbers, cells = np.unique(np.append(parents.clip(min=0), 0), return_inverse=True)
    cell_faces, signs = faces_by_cell(cells[:-1].reshape(-1, 2), len(numbers) - 1)
    numbers = numbers[1:]
    if len(numbers) and numbers[0] <= faces.max() and faces.min() <= numbers[-1]:  # counted apart from the faces
        numbers = numbers + faces.max()
    return numbers, cell_faces.with_values(faces[cell_faces.values] * signs)


def _from_faces(numbered: Numbered, numbers: Ints, cells: Ragged, dimension: int) -> Numbered:
    """Cells that list their faces by number. The sign only gives an orientation."""
    faces = Catalogue([entry for entry in numbered if entry[1].dimension == dimension - 1])
    positions = faces.positions(np.abs(cells.values))
    if (positions < 0).any():
        raise damaged(f"a cell has the face {abs(cells.values[positions.argmin()])}, which is not listed")
    if np.bincount(positions).max(initial=0) > 2:
        raise damaged(f"the face {faces.numbers[np.bincount(positions).argmax()]} belongs to more than two cells")
    loops = Ragged.concatenate([Ragged.from_table(piece.corners) for piece in faces.pieces])
    if dimension == 3:
        return [(numbers, Piece.of_polyhedra(Polyhedra(loops, cells.with_values(positions), np.sign(cells.values))))]
    polygons = loops_of_edges(loops.values.reshape(-1, 2), cells.with_values(positions))
    return [(numbers[rows], piece) for rows, piece in polygon_pieces(polygons)]


def _joined(catalogue: Catalogue, joins: list[Label], points: Floats, dimension: int, budget: Budget) -> Bools:
    """The faces that lead into another zone."""
    is_joined = np.zeros(len(catalogue.numbers), dtype=bool)
    for join in joins:
        if join.location != "Vertex":
            is_joined[_positions(catalogue, join)] = join.location != "CellCenter"
            continue
        budget.spend(len(points) + len(is_joined))
        is_on_join = np.zeros(len(points), dtype=bool)
        is_on_join[_points(join, len(points), budget)] = True
        for start, piece in zip(catalogue.starts, catalogue.pieces):
            if piece.dimension == dimension - 1:
                is_joined[start + np.flatnonzero(is_on_join[piece.corners].all(axis=1))] = True
    return is_joined


def _positions(catalogue: Catalogue, label: Label) -> Ints:
    numbers = label.indices[:, 0]
    if label.is_range:
        positions = catalogue.between(numbers.min(), numbers.max())
        is_whole = len(positions) == numbers.max() - numbers.min() + 1
    else:
        positions = catalogue.positions(numbers)
        is_whole = (positions >= 0).all()
    if not is_whole:
        raise damaged(f"{(label.names or ['a join of zones'])[0]!r} refers to elements that are not listed")
    return positions


def _points(label: Label, point_count: int, budget: Budget) -> Ints:
    points = check_indices(label.indices[:, 0], point_count, first=1)
    points = np.arange(points.min(), points.max() + 1) if label.is_range else points
    budget.spend(8 * len(points) * max(len(label.names), 1))
    return points


def _name_by_sections(
    catalogue: Catalogue, sections: list[Node], is_labelled: Bools, dimension: int, with_faces: bool
) -> None:
    """What has no other name takes that of its section, unless that holds all cells, or the bulk of faces."""
    sizes = [len(piece.corners) for piece in catalogue.pieces]
    dimensions = np.repeat(np.array([piece.dimension for piece in catalogue.pieces], dtype=np.int8), sizes)
    members = [catalogue.between(first, first + count - 1) for first, count in map(number_range, sections)]
    has_regions = sum((dimensions[positions] == dimension).any() for positions in members) > 1
    is_wanted = ~is_labelled & (
        ((dimensions == dimension) & has_regions) | ((dimensions == dimension - 1) & with_faces)
    )
    polygon_sections = [section for section in sections if section.integers(2)[0] == NGON]
    for section, positions in zip(sections, members):
        positions = positions[is_wanted[positions]]
        faces = [piece.corners[rows] for piece, rows in catalogue.rows(positions) if piece.dimension < dimension]
        is_bulk = faces and is_catch_all(Ragged.concatenate(list(map(Ragged.from_table, faces))))
        if polygon_sections != [section] and not is_bulk:
            catalogue.name(section.name, positions)
