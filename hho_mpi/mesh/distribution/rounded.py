"""Making two periodic sides exact copies, where a file's rounding has left them only nearly so."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import lattice
from hho_mpi.mesh.distribution.nearest import Nearest
from hho_mpi.mesh.distribution.parts import bounding_box
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, sum_by
from hho_mpi.runtime.parallel import Comm

ROUND_OFF, SIX_DIGITS = 1e-13, 2e-5
"""Over the size of the coordinates."""


def moved(comm: Comm, mesh: Mesh, faces: Ints, corners: Floats, shifts: Ragged | None, size: float) -> Mesh:
    """With these corners, and moves of their nodes, for these faces, on every rank and face that shares a point."""
    loops = mesh.face_points.take(faces)
    points = _carried(comm, mesh.points, mesh.points[loops.values], corners, size)
    if mesh.bends is None or shifts is None:
        return replace(mesh, points=points)
    before, after = (_flat_nodes(replace(mesh, points=each)) for each in (mesh.points, points))
    own = mesh.bends.shifts
    both = np.flatnonzero((own.counts[faces] > 0) & (shifts.counts > 0))
    slots, nodes = own.positions(faces[both]), before + own.values
    carried = _carried(comm, nodes, nodes[slots], after[slots] + shifts.take(both).values, size)
    values = np.where((carried != nodes).any(axis=1, keepdims=True), carried - after, own.values)
    return replace(mesh, points=points, bends=replace(mesh.bends, shifts=own.with_values(values)))


def with_whole_faces(part: MeshPart, faces: Ints) -> tuple[MeshPart, Ints]:
    """Undo the splitting of these faces where only rounding had warped them, which it does to each side differently.

    Also returns the new number of each face.
    """
    mesh, faces = part.mesh, faces[np.argsort(part.face_ids[faces])]
    is_flat = ~mesh.bends.is_curved[faces] if mesh.bends else True
    faces = faces[(mesh.face_points.counts[faces] == 3) & is_flat]
    middles, starts, ends = mesh.face_points.take(faces).values.reshape(-1, 3).T
    # The pieces of a face follow one another, each from its middle to one of its edges.
    fans = Ragged(np.append(np.flatnonzero(~mesh.face_is_extra[faces]), len(faces)), starts)
    fan, firsts = fans.rows, fans.offsets[:-1]
    is_broken = (ends != starts[fans.successors()]) | (middles != middles[firsts][fan])
    normals = face_geometry(mesh.points, fans).normals
    heights = np.abs(np.sum((mesh.points[starts] - mesh.points[middles]) * normals[fan], axis=1))
    is_broken |= heights > SIX_DIGITS * np.abs(part.bounding_box).max()
    is_whole = sum_by(fan, is_broken, len(fans)) == 0

    parents, rows = np.arange(mesh.n_faces), np.arange(mesh.n_faces)
    parents[faces[is_whole[fan]]] = faces[firsts][fan][is_whole[fan]]
    rows[faces[firsts[is_whole]]] = mesh.n_faces + np.flatnonzero(is_whole)
    is_kept = parents == np.arange(mesh.n_faces)
    kept, numbers, slots = np.flatnonzero(is_kept), (np.cumsum(is_kept) - 1)[parents], is_kept[mesh.cell_faces.values]
    counts = np.bincount(mesh.cell_faces.rows[slots], minlength=mesh.n_cells)
    whole = replace(
        mesh,
        face_points=Ragged.concatenate([mesh.face_points, fans]).take(rows[kept]),
        cell_faces=Ragged.from_counts(counts, numbers[mesh.cell_faces.values[slots]]),
        cell_face_signs=mesh.cell_face_signs[slots],
        face_is_extra=mesh.face_is_extra[kept],
        boundaries={name: np.unique(numbers[members]) for name, members in mesh.boundaries.items()},
        inner_faces={name: numbers[members] for name, members in mesh.inner_faces.items()},
        bends=mesh.bends and mesh.bends.take(kept),
    )
    return replace(part, mesh=whole, face_ids=part.face_ids[kept], face_neighbours=part.face_neighbours[kept]), numbers


def _carried(comm: Comm, points: Floats, sources: Floats, targets: Floats, size: float) -> Floats:
    """The points, but for those that lie at a source on any rank, which go to its target."""
    if not comm.allreduce(len(sources)):
        return points
    low, high = bounding_box(comm, sources) + ROUND_OFF * size * np.array([[-1], [1]])
    near = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    nearest = Nearest(comm, sources, points[near], np.full(len(near), ROUND_OFF * size))
    result = points.copy()
    result[near[nearest.found]] = nearest.fetch(targets)[nearest.found]
    return result


def _flat_nodes(mesh: Mesh) -> Floats:
    """Of the curved faces' flat parents, laid out like their moves."""
    assert mesh.bends is not None
    nodes = np.zeros_like(mesh.bends.shifts.values)
    for faces, patches in mesh.bends.patches(mesh.points, mesh.face_points):
        flat = lattice(patches.corners.shape[1], patches.order) @ patches.corners
        nodes[mesh.bends.shifts.positions(faces)] = flat.reshape(-1, mesh.dimension)
    return nodes
