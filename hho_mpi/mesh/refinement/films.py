"""Thin films between curved walls, as in a bearing or a seal, and splitting their cells along the film.

A cell's polynomials are in x, y and z. They cannot follow a profile across a film that the cell bows by much of the
film's thickness. A boundary layer does no such harm, however thin its cells, since its profile spans many of them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hho_mpi.mesh.bends import Bends
from hho_mpi.mesh.blending import rim, zero_shifts
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.mesh.curving.curved_cells import needs_mending
from hho_mpi.mesh.curving.surface import outer
from hho_mpi.mesh.distribution.partition import CellCost
from hho_mpi.mesh.geometry import cell_geometry, face_geometry
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.mesh.refinement.edge_bisection import bisected, edge_keys
from hho_mpi.mesh.refinement.forest import Forest
from hho_mpi.mesh.refinement.opening import point_keys
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot
from hho_mpi.runtime.keyed import ByKey, component_keys, keys_of

MOST_BOW = 0.25
"""Of a film's thickness. At degree 2 a bearing's load is off by 1e-2 at a bow of 3, 3e-4 at 0.75, and 1e-5 at 0.19."""
_THIN = 4
"""A cell's width over its height."""
_MOST_ROUNDS = 5
"""Each quarters the bow. Where two walls touch, none would be enough."""


def may_be_bowed(part: MeshPart, has_shapes: bool) -> bool:
    """Collective. Whether some film is bowed, or could be once its walls are bent. It is far cheaper than bending."""
    mesh, thickness = part.mesh, _film_thickness(part)
    count = len(_bowed(mesh, thickness)[1])
    if has_shapes:
        faces = np.flatnonzero(np.isfinite(thickness) & (part.face_neighbours < 0))
        loops = mesh.face_points.take(faces)
        corners, normals = mesh.points[loops.values], face_geometry(mesh.points, loops).normals[loops.rows]
        sums = ByKey(part.comm, keys_of(*corners.T)).sum(outer(normals))
        for ends in loops.successors(), np.argsort(loops.successors()):
            # An edge rises over the faces round its corner by 5.7 times its arc's bulge, in the root mean square.
            squares = np.sum(outer(corners[ends] - corners) * sums, axis=(1, 2)) / np.trace(sums, axis1=1, axis2=2)
            count += np.count_nonzero(squares > (2 * MOST_BOW * thickness[faces][loops.rows]) ** 2)
    return part.comm.allreduce(count) > 0


def with_films_split(
    part: MeshPart, bent: Callable[[MeshPart], MeshPart], joined: Callable[[MeshPart], MeshPart], cell_cost: CellCost
) -> tuple[MeshPart | None, bool]:
    """Collective. The bent and split part, or None if no cell was split; and whether bowed cells had to stay whole.

    `bent` bends a part's walls, and `joined` joins its periodic sides.
    """
    comm, before, rounds, is_stuck = part.comm, part.total_cells, 0, False
    part = _bent_whole(part, bent, cell_cost)
    while rounds < _MOST_ROUNDS:
        is_bowed, edges = _bowed(part.mesh, _film_thickness(part))
        if not comm.allreduce(len(edges)):
            break
        forest, periodic, keys = Forest.of(part), joined(part), point_keys(part)
        cells = bisected(comm, forest.cells, edge_keys(part.mesh.face_points, keys)[edges], _images(periodic, keys))
        if cells is not None:
            finer = replace(forest, cells=cells).refined_everywhere(0, cell_cost).part
        else:  # polytopes can only be split in all directions
            finer = forest.refined(forest.graded(is_bowed, periodic), np.zeros((len(is_bowed), 0)), cell_cost)[0].part
            if is_stuck := finer.mesh.notes != part.mesh.notes or needs_mending(finer):
                break
        part, rounds = finer, rounds + 1
    note = (
        f"The cells of a thin film were bowed by more than {MOST_BOW:g} of its thickness, which polynomials fit badly. "
        f"They were halved up to {counted(rounds, 'time')}, so the mesh has {part.total_cells:,} cells for {before:,}."
    )
    return replace(part, mesh=replace(part.mesh, notes=(*part.mesh.notes, note))) if rounds else None, is_stuck


def _bent_whole(part: MeshPart, bent: Callable[[MeshPart], MeshPart], cell_cost: CellCost) -> MeshPart:
    """Warped quadrilaterals that were cut into triangles are bent in one piece, so that a prism stays a prism."""
    if not part.comm.allreduce(part.mesh.face_is_extra.sum()):
        return bent(part)
    forest = Forest.of(part)
    sides = forest.cells.sides
    shifts = zero_shifts(sides.loops.counts * (sides.is_curved | (sides.loops.counts == 4)), sides.order, 3)
    shifts.values[sides.is_curved[shifts.rows]] = sides.shifts.values
    with_bends = replace(part, mesh=replace(part.mesh, bends=Bends(sides.order, shifts)))
    cells = replace(forest.cells, sides=replace(sides, shifts=shifts))
    part = bent(Forest(with_bends, cells, forest.history).refined_everywhere(0, cell_cost).part)
    if (bends := part.mesh.bends) is None:
        return part
    is_bent = bends.shifts.sum(bends.shifts.values.any(axis=1)) > 0  # the others will be cut again
    shifts = Ragged.from_counts(bends.shifts.counts * is_bent, bends.shifts.values[is_bent[bends.shifts.rows]])
    return replace(part, mesh=replace(part.mesh, bends=Bends(bends.order, shifts)))


def _film_thickness(part: MeshPart) -> Floats:
    """By face: the thickness of the stack of thin cells that it lies across, or infinity."""
    comm, mesh, loops = part.comm, part.mesh, part.mesh.face_points
    faces, face, cell = face_geometry(mesh.points, loops), mesh.cell_faces.values, mesh.cell_faces.rows
    volumes, areas = cell_geometry(mesh, faces).measures, faces.measures
    spokes = np.linalg.norm(mesh.points[loops.values] - faces.centroids[loops.rows], axis=1)
    widths = 2 * np.maximum.reduceat(spokes, loops.offsets[:-1])
    largest = face[np.lexsort((part.face_ids[face], -areas[face], cell))[mesh.cell_faces.offsets[:-1]]]
    heights = volumes / areas[largest] * np.where(mesh.cell_faces.counts == mesh.dimension + 1, mesh.dimension, 1)
    is_parallel = np.abs(dot(faces.normals[face], faces.normals[largest[cell]])) > 0.8
    is_across = is_parallel & (_THIN * heights < widths[largest])[cell]
    face, cell = face[is_across], cell[is_across]

    face_keys = keys_of(part.face_ids[face])
    stacks = component_keys(comm, keys_of(part.cell_ids[cell], 0), face_keys, face_keys)
    ends = areas[face] * (ByKey(comm, face_keys).sum(np.ones(len(face))) == 1)
    beyond = ends * widths[face] * (part.face_neighbours[face] >= 0)  # a thick cell, as over a boundary layer
    volume, area = ByKey(comm, stacks).sum(np.c_[volumes[cell] / np.bincount(cell)[cell] + beyond, ends]).T
    thickness = np.full(mesh.n_faces, np.inf)
    thickness[face[area > 0]] = 2 * volume[area > 0] / area[area > 0]
    return thickness


def _bowed(mesh: Mesh, thickness: Floats) -> tuple[Bools, Ints]:
    """The cells that are bowed too much, and the edges that do it, by their places in `face_points.values`."""
    loops = mesh.face_points
    normals, bows = face_geometry(mesh.points, loops).normals, np.zeros(len(loops.values))
    for faces, patches in mesh.bends.patches(mesh.points, loops) if mesh.bends else ():
        count = patches.corners.shape[1]
        heights = np.abs(dot(patches.shifts, normals[faces, None]))[:, rim(count, patches.order)].max(axis=2)
        bows[loops.positions(faces)] = np.broadcast_to(heights, (len(faces), count)).ravel()
    is_bowed = bows > MOST_BOW * thickness[loops.rows]
    return mesh.cell_faces.sum(loops.sum(is_bowed)[mesh.cell_faces.values]) > 0, np.flatnonzero(is_bowed)


def _images(periodic: MeshPart, keys: Ints) -> tuple[Ints, Ints]:
    """The keys of the edges on periodic sides, and for each a key that it shares with its image."""
    mesh = periodic.mesh
    faces = np.concatenate([np.zeros(0, np.int64), *mesh.boundaries.values()])
    loops = mesh.face_points.take(faces := faces[periodic.face_neighbours[faces] >= 0])
    sides = np.arange(len(loops.values)) - loops.offsets[loops.rows]
    return edge_keys(loops, keys), keys_of(periodic.face_ids[faces][loops.rows], sides)
