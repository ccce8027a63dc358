"""Faults that a cell's measure does not show: outlines that cross themselves, and cells that are not closed."""

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.faces import NONE, Faces
from hho_mpi.mesh.cleanup.loops import area_vectors, by_length, measure_loops
from hho_mpi.mesh.cleanup.plane import crossing_depth, is_star_shaped, seen_from_front
from hho_mpi.mesh.cleanup.sides import Sides
from hho_mpi.mesh.cleanup.tolerances import NEVER_COINCIDENT, have_no_area
from hho_mpi.mesh.cleanup.wording import counted, place
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot, magnitudes, unit

_REMEDY = "Check the order of its corners, or mesh again there."


def refuse_far_points(sides: Sides, thickness: Floats) -> None:
    """Double precision cannot hold a cell beside a point that is 10¹⁶ times as far out as the cell is thick."""
    point = sides.points[sides.loops.values[np.abs(sides.points).max(axis=1)[sides.loops.values].argmax()]]
    if 1e-16 * np.abs(point).max() > thickness.min():
        raise MeshError(
            f"the point at {place(point)} is too far out for a mesh with cells {thickness.min():.2g} thick. "
            "Check its coordinates."
        )


def refuse_crossed_polygons(sides: Sides, thickness: Floats) -> None:
    """For a 2D mesh whose sides still follow one another around each cell."""
    polygons = Ragged.from_counts(np.bincount(sides.cells), sides.loops.values[::2])
    points = sides.points[:, 0] + 1j * sides.points[:, 1]
    crossed = np.zeros(len(polygons), dtype=bool)
    for cells, table in by_length(polygons, shortest=4):
        outline = points[table]
        crossed[cells] = _crosses_itself(outline - outline.mean(axis=0), thickness[cells])
    if crossed.any():
        raise MeshError(f"{sides.name_first(np.flatnonzero(crossed))} is tangled: its edges cross. {_REMEDY}")


def refuse_crossed_faces(faces: Faces) -> None:
    for rows, table in by_length(faces.loops, shortest=4):
        corners = faces.points.take(table, axis=0)
        if len(table) == 4:  # no edges cross if the triangles on both sides of a diagonal face the same way
            a, b, c, d = np.roll(corners, -1, axis=0) - corners
            doubtful = dot(a, c) * dot(b, d) <= dot(a, d) * dot(b, c)
            rows, corners = rows[doubtful], corners[:, doubtful]
        normals = area_vectors(corners)
        # The two halves of a bow tie cancel, so its plane must come from one of them.
        half = area_vectors(corners[:3])
        normals = np.where((magnitudes(normals) < 1e-6 * magnitudes(half))[:, None], half, normals)
        crossed = _crosses_itself(seen_from_front(corners, unit(normals)), faces.thinner_cell(rows))
        if crossed.any():
            face = rows[crossed.argmax()]
            raise MeshError(
                f"{faces.name_first(faces.owners[[face]])} is tangled: the edges of its face at "
                f"{place(faces.middle(face))} cross. {_REMEDY}"
            )


def _crosses_itself(outline: Array, thickness: Floats) -> Bools:
    """Crossings too shallow to matter are let pass: rounding alone makes them at tiny edges."""
    crossed = np.zeros(outline.shape[1], dtype=bool)
    suspects = np.flatnonzero(~(is_star_shaped(outline) | is_star_shaped(outline[::-1])))
    starts = outline[:, suspects]
    ends = np.roll(starts, -1, axis=0)
    for shift in range(2, len(outline) // 2 + 1):
        depths = crossing_depth(starts, ends, np.roll(starts, shift, axis=0), np.roll(ends, shift, axis=0))
        crossed[suspects] |= depths.max(axis=0) > NEVER_COINCIDENT * thickness[suspects]
    return crossed


def closed_without_empty_faces(faces: Faces, notes: list[str]) -> Faces:
    """Check that every cell is closed, and drop the faces whose points lie on one line, as they have no normal."""
    areas, empty = np.zeros((faces.dimension, len(faces))), np.zeros(len(faces), dtype=bool)
    for rows, table in by_length(faces.loops):
        corners = faces.points.take(table, axis=0)
        areas[:, rows] = (vectors := area_vectors(corners)).T
        if faces.dimension == 3:
            empty[rows] = have_no_area(corners, vectors)

    gaps = sum(np.abs(faces.net_by_cell(component)) for component in areas)
    sizes = np.abs(areas).sum(axis=0)
    n_cells = len(faces.thickness)
    surfaces = np.bincount(faces.owners, sizes, n_cells) + np.bincount(faces.neighbours + 1, sizes, n_cells + 1)[1:]
    if len(broken := np.flatnonzero(gaps > 1e-10 * surfaces)):
        raise MeshError(f"{faces.name_first(broken)} is tangled: its faces do not close around it. {_REMEDY}")
    if not surfaces.all():
        raise MeshError(f"cell {surfaces.argmin()} (counting from 0) is flat: its corners coincide. {_REMEDY}")
    if not empty.any():
        return faces
    _refuse_folded_faces(faces, np.flatnonzero(empty))
    notes.append(f"Dropped {counted(np.count_nonzero(empty), 'face')} without area.")
    return faces.take(np.flatnonzero(~empty))


def _refuse_folded_faces(faces: Faces, empty: Ints) -> None:
    """These have no area either, but only because their parts cancel."""
    for rows, table in by_length(faces.loops.take(empty), shortest=4):
        corners = faces.points[table]
        spokes = corners - corners.mean(axis=0)
        folded = ~have_no_area(corners, np.abs(np.cross(spokes, np.roll(spokes, 1, axis=0))).max(axis=0) / 8)
        if folded.any():
            cell = faces.owners[empty[rows[folded]]][:1]
            raise MeshError(f"{faces.name_first(cell)} is tangled: one of its faces folds over. {_REMEDY}")


def refuse_inverted_cells(faces: Faces) -> None:
    """A repair can turn a badly twisted cell inside out."""
    areas, middles = measure_loops(faces.points, faces.loops)
    shared = faces.neighbours != NONE
    apexes = np.zeros((len(faces.thickness), faces.dimension))
    apexes[faces.owners] = middles
    apexes[faces.neighbours[shared]] = middles[shared]
    behind = np.bincount(faces.owners, dot(areas, middles - apexes[faces.owners]), len(apexes))
    ahead = np.bincount(faces.neighbours[shared], dot(areas, middles - apexes[faces.neighbours])[shared], len(apexes))
    if len(inverted := np.flatnonzero(behind - ahead <= 1e-3 * faces.thickness**faces.dimension)):
        raise MeshError(f"{faces.name_first(inverted)} is tangled: it is too twisted to have an inside. {_REMEDY}")
