"""From our faces to VTK's cells: the mesh's cells in order, then its named faces."""

from __future__ import annotations

import numpy as np

from hho_mpi.errors import OutputError
from hho_mpi.mesh.formats.vtk import names
from hho_mpi.mesh.formats.vtk.grid import HEXAHEDRON, LINE, POLYGON, POLYHEDRON, QUAD, TETRA, TRIANGLE, Grid, no_faces
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Ints, Ragged, ranges


def to_grid(mesh: Mesh) -> Grid:
    boundary = np.unique(
        np.concatenate([np.zeros(0, dtype=np.int64), *mesh.boundaries.values(), *mesh.inner_faces.values()])
    )
    uses = np.flatnonzero(np.isin(mesh.cell_faces.values, boundary))
    boundary_points = _outward(mesh, uses[np.unique(mesh.cell_faces.values[uses], return_index=True)[1]])
    size = mesh.n_cells + len(boundary)

    if mesh.dimension == 2:
        cell_points = _loops(mesh)
        types, (face_points, cell_faces) = _flat_types(cell_points), no_faces(size)
    else:
        types, cell_points = _solids(mesh)
        counts = np.pad(np.where(types == POLYHEDRON, mesh.cell_faces.counts, 0), (0, len(boundary)))
        face_points = _outward(mesh, mesh.cell_faces.positions(np.flatnonzero(types == POLYHEDRON)))
        cell_faces = Ragged.from_counts(counts, np.arange(len(face_points)))

    members = {names.array_name("region", name): cells for name, cells in mesh.regions.items()}
    members |= {names.array_name("solid", name): mesh.regions[name] for name in mesh.solids}
    for name in mesh.boundaries | mesh.inner_faces:
        faces = np.concatenate([named[name] for named in (mesh.boundaries, mesh.inner_faces) if name in named])
        members[names.array_name("boundary", name)] = mesh.n_cells + np.searchsorted(boundary, faces)
    labels, lists = names.label(size, members)
    return Grid(
        np.pad(mesh.points, [(0, 0), (0, 3 - mesh.dimension)]),
        float(np.finfo(np.float64).eps),
        np.concatenate([types, _flat_types(boundary_points)]),
        Ragged.concatenate([cell_points, boundary_points]),
        face_points,
        cell_faces,
        cell_data={names.LABELS: labels},
        field_data=lists,
    )


def _flat_types(loops: Ragged) -> Ints:
    return np.select([loops.counts == size for size in (2, 3, 4)], [LINE, TRIANGLE, QUAD], POLYGON)


def _outward(mesh: Mesh, uses: Ints) -> Ragged:
    """The faces at these positions of `cell_faces.values`, each with its normal out of that cell."""
    faces = mesh.face_points.take(mesh.cell_faces.values[uses])
    forward = np.arange(len(faces.values))
    backward = np.repeat(faces.offsets[:-1] + faces.offsets[1:] - 1, faces.counts) - forward
    inward = np.repeat(mesh.cell_face_signs[uses] < 0, faces.counts)
    return faces.with_values(faces.values[np.where(inward, backward, forward)])


def _loops(mesh: Mesh) -> Ragged:
    """The points of each 2D cell, counter-clockwise."""
    cells = mesh.cell_faces
    tails, heads = _outward(mesh, np.arange(len(cells.values))).values.reshape(-1, 2).T
    shifts = cells.rows * len(mesh.points)
    following = np.empty(len(tails), dtype=np.int64)
    following[np.argsort(shifts + heads)] = np.argsort(shifts + tails)
    in_order = np.empty_like(tails)
    edges = slots = cells.offsets[:-1]
    ends = cells.offsets[1:]
    while len(edges):
        in_order[slots] = edges
        going_on = slots + 1 < ends
        edges, slots, ends = following[edges[going_on]], slots[going_on] + 1, ends[going_on]
    missed = np.bincount(in_order, minlength=len(tails)) == 0
    if missed.any():
        raise OutputError(
            f"cell {cells.rows[missed.argmax()]} (counting from 0) has a hole, which a VTK polygon cannot have. "
            "Write the mesh as .h5, or split that cell."
        )
    return cells.with_values(tails[in_order])


def _solids(mesh: Mesh) -> tuple[Ints, Ragged]:
    """Types and points. Tetrahedra and hexahedra are stored as such, which is smaller and faster to draw."""
    types = np.full(mesh.n_cells, POLYHEDRON)
    parts, owners = [], []
    for code, n_faces, face_size, corners_of in ((TETRA, 4, 3, _tetrahedra), (HEXAHEDRON, 6, 4, _hexahedra)):
        fitting = mesh.cell_faces.sum(mesh.face_points.counts[mesh.cell_faces.values] == face_size)
        cells = np.flatnonzero((mesh.cell_faces.counts == n_faces) & (fitting == n_faces))
        faces = _outward(mesh, mesh.cell_faces.positions(cells)).values.reshape(-1, n_faces, face_size)
        regular = _three_faces_at_each_point(faces)
        types[cells[regular]] = code
        parts.append(Ragged.from_table(corners_of(faces[regular])))
        owners.append(cells[regular])
    others = np.flatnonzero(types == POLYHEDRON)
    parts.append(_distinct_points(mesh, others))
    return types, Ragged.concatenate(parts).take(np.argsort(np.concatenate([*owners, others])))


def _three_faces_at_each_point(faces: Ints) -> Bools:
    size = faces.shape[1] * faces.shape[2]
    triples = np.sort(faces.reshape(-1, size), axis=1).reshape(-1, size // 3, 3)
    return (triples[:, :, 0] == triples[:, :, 2]).all(axis=1) & (triples[:, 1:, 0] != triples[:, :-1, 0]).all(axis=1)


def _tetrahedra(faces: Ints) -> Ints:
    base = faces[:, 0, ::-1]
    return np.column_stack([base, faces.sum(axis=(1, 2)) // 3 - base.sum(axis=1)])


def _hexahedra(faces: Ints) -> Ints:
    base = faces[:, 0, ::-1]
    following = np.roll(faces, -1, axis=2)
    # Of the three edges that leave a corner of the base, two lead to its neighbours there.
    neighbours = np.column_stack([(following * (faces == base[:, i, None, None])).sum(axis=(1, 2)) for i in range(4)])
    return np.hstack([base, neighbours - np.roll(base, 1, axis=1) - np.roll(base, -1, axis=1)])


def _distinct_points(mesh: Mesh, cells: Ints) -> Ragged:
    faces = mesh.cell_faces.take(cells)
    counts = mesh.face_points.counts[faces.values]
    points = mesh.face_points.values[ranges(mesh.face_points.offsets[faces.values], counts)]
    owners, points = np.divmod(np.unique(np.repeat(faces.rows, counts) * len(mesh.points) + points), len(mesh.points))
    return Ragged.from_counts(np.bincount(owners, minlength=len(cells)), points)
