"""OpenFOAM's 2D meshes: one cell thick, between patches of type `empty`."""

from __future__ import annotations

import numpy as np

from hho_mpi.mesh.formats.openfoam.poly_mesh import PolyMesh
from hho_mpi.mesh.raw import Polygons, RawMesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged

_PARALLEL = 0.9
"""The cosine above which an empty face counts as a front or a back."""
_ALONG_AXIS = 1e-3
"""The variation of a coordinate, relative to the thickness, that is put down to rounding."""


def flatten(mesh: PolyMesh) -> RawMesh | None:
    """The 2D mesh that this one stands for, if any."""
    empty = [patch.faces for patch in mesh.patches if patch.type == "empty"]
    if not empty:
        return None
    found = _bases(mesh, np.concatenate(empty))
    if found is None:
        mesh.notes.append("The mesh is not one cell thick between its empty patches, so it stays 3D.")
        return None
    bases, lids = found
    points, plane = _plane_coordinates(mesh.points, _marks(mesh.face_points.take(bases).values, len(mesh.points)))
    raw = base_as_mesh(mesh, bases, np.concatenate([bases, lids]), points, {})
    dropped = ", ".join(repr(patch.name) for patch in mesh.patches if patch.name not in raw.face_groups)
    note = f"The mesh is one cell thick, and was read as 2D in {plane}" + (f", without {dropped}." if dropped else ".")
    raw.notes.append(note)
    return raw


def base_as_mesh(mesh: PolyMesh, bases: Ints, dropped: Ints, points: Floats, edges: dict[str, Ragged]) -> RawMesh:
    """One face of each cell becomes a cell, at these points. Its edges have the sides' names, and these others."""
    loops = mesh.face_points.take(bases)
    in_plane, is_side = _marks(loops.values, len(mesh.points)), ~_marks(dropped, len(mesh.face_points))
    numbers = np.cumsum(in_plane) - 1
    groups = {name: each.with_values(numbers[each.values]) for name, each in edges.items()}
    for name, faces in mesh.face_groups.items():
        if len(sides := faces[is_side[faces]]):
            groups[name] = Ragged.from_table(numbers[_edges(mesh.face_points.take(sides), in_plane)])
    cells = Polygons(loops.with_values(numbers[loops.values]))
    return RawMesh(points[in_plane], [cells], groups, mesh.zones, mesh.precision, list(mesh.notes))


def _marks(indices: Ints, size: int) -> Bools:
    marks = np.zeros(size, dtype=bool)
    marks[indices] = True
    return marks


def _bases(mesh: PolyMesh, empty: Ints) -> tuple[Ints, Ints] | None:
    """Each cell's lower and upper empty face, if it has just these two across the mesh."""
    uses = np.flatnonzero(_marks(empty, len(mesh.face_points))[mesh.cell_faces.values])
    cells, faces = mesh.cell_faces.rows[uses], mesh.cell_faces.values[uses]
    normals = unit_normals(mesh.points, mesh.face_points.take(faces))
    each_cell = np.arange(len(mesh.cell_faces))
    # A 1D mesh has two such directions; the one nearer z goes.
    for direction in sorted(normals[:4], key=lambda normal: (-abs(normal[2]), -abs(normal[1]))):
        cosines = normals @ direction * np.sign(direction[np.abs(direction).argmax()])
        lower, upper = cosines < -_PARALLEL, cosines > _PARALLEL
        if np.array_equal(cells[lower], each_cell) and np.array_equal(cells[upper], each_cell):
            return faces[lower], faces[upper]
    return None


def unit_normals(points: Floats, faces: Ragged) -> Floats:
    """Out of the mesh, for boundary faces. Zero for a face without area."""
    with np.errstate(all="ignore"):
        spokes = points[faces.values] - points[faces.values[faces.offsets[:-1]]][faces.rows]
        areas = faces.sum(np.cross(spokes, spokes[faces.successors()]))
        return np.nan_to_num(areas / np.linalg.norm(areas, axis=1, keepdims=True), posinf=0, neginf=0)


def _edges(faces: Ragged, in_plane: Bools) -> Ints:
    edges = np.column_stack([faces.values, faces.values[faces.successors()]])
    return edges[in_plane[edges].all(axis=1)]


def _plane_coordinates(points: Floats, in_plane: Bools) -> tuple[Floats, str]:
    with np.errstate(all="ignore"):
        spreads = np.ptp(points[in_plane], axis=0)
        flat = np.flatnonzero(spreads < _ALONG_AXIS * np.ptp(points, axis=0))
    if len(flat) != 1:
        return points, "the plane of its empty faces"
    return np.delete(points, flat, axis=1), " and ".join("xyz".replace("xyz"[flat[0]], ""))
