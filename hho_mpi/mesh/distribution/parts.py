"""From a whole mesh, or slices of one, to the part that each rank solves on."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.bulges import gained_measures
from hho_mpi.mesh.distribution.faces import face_neighbours
from hho_mpi.mesh.distribution.identity import identity
from hho_mpi.mesh.distribution.locality import morton_order
from hho_mpi.mesh.distribution.migration import migrate
from hho_mpi.mesh.distribution.partition import CellCost, partition
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.mesh.piece import Piece
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.runtime.parallel import Comm, even_offsets, owners, reduced


def distribute(comm: Comm, mesh: Mesh | None, cell_cost: CellCost | None = None) -> MeshPart:
    """Share out the mesh that rank 0 holds."""
    return part_from_slices(comm, scatter(comm, mesh), cell_cost)


def scatter(comm: Comm, mesh: Mesh | None) -> Piece:
    """Even runs of the cells of rank 0's mesh."""
    whole = Piece.whole(mesh) if mesh is not None and comm.rank == 0 else None
    if whole and comm.size == 1:
        return whole
    nothing = comm.bcast(whole and whole.take(np.arange(0)))  # but for the names and the dimension
    piece = whole or nothing
    return migrate(comm, piece, owners(even_offsets(piece.mesh.n_cells, comm.size), piece.cell_ids))


def part_from_slices(comm: Comm, piece: Piece, cell_cost: CellCost | None, in_order: bool = False) -> MeshPart:
    """Partition, and move the cells to their owners. `in_order` says that the cells' ids already have locality."""
    if comm.size > 1:
        piece = migrate(comm, piece, partition(comm, piece, cell_cost))
    return part_of(comm, piece if in_order else piece.take(morton_order(piece.mesh)))


def part_of(comm: Comm, piece: Piece) -> MeshPart:
    """For cells that are with their owners."""
    mesh = piece.mesh
    neighbours = face_neighbours(comm, mesh, piece.face_ids)
    counted = (neighbours < 0) | (neighbours >= comm.rank)
    box = bounding_box(comm, mesh.points)
    description = _describe(comm, mesh, neighbours, counted, box)
    return MeshPart(
        comm=comm,
        mesh=mesh,
        cell_ids=piece.cell_ids,
        face_ids=piece.face_ids,
        face_neighbours=neighbours,
        total_cells=description["cells"],
        total_faces=comm.allreduce(int(piece.face_ids.max(initial=-1)), MPI.MAX) + 1,
        bounding_box=box,
        description=description,
        identity=identity(comm, piece, counted, box),
    )


def bounding_box(comm: Comm, points: Floats) -> Floats:
    """(2, dimension), of the points of all ranks."""
    extremes = [[column.min(initial=np.inf), -column.max(initial=-np.inf)] for column in points.T]
    return reduced(comm, np.array(extremes).T, MPI.MIN) * [[1], [-1]]


def _describe(comm: Comm, mesh: Mesh, neighbours: Ints, counted: Bools, box: Floats) -> dict[str, Any]:
    counted = counted & ~mesh.face_is_extra
    local = [mesh.n_cells, counted.sum(), counted[neighbours < 0].sum()]
    local += [counted[faces].sum() for faces in (*mesh.boundaries.values(), *mesh.inner_faces.values())]
    local += [len(cells) for cells in mesh.regions.values()]
    cells, faces, boundary_faces, *named = reduced(comm, np.array(local, dtype=np.int64)).tolist()
    counts = iter(named)
    straight_measure = comm.allreduce(_cones_over_boundary(mesh, neighbours < 0, box.mean(axis=0)))
    return {
        "dimension": mesh.dimension,
        "order": comm.allreduce(mesh.bends.order if mesh.bends else 1, MPI.MAX),
        "cells": cells,
        "faces": faces,
        "boundary_faces": boundary_faces,
        "measure": straight_measure + comm.allreduce(float(gained_measures(mesh).sum())),
        "straight_measure": straight_measure,
        "boundaries": dict(zip(mesh.boundaries, counts)),
        **({"inner_faces": dict(zip(mesh.inner_faces, counts))} if mesh.inner_faces else {}),
        "regions": dict(zip(mesh.regions, counts)),
    }


def _cones_over_boundary(mesh: Mesh, on_boundary: Bools, apex: Floats) -> float:
    """Over all ranks, these signed measures add up to the domain's."""
    sides = np.flatnonzero(on_boundary[mesh.cell_faces.values])
    loops = mesh.face_points.take(mesh.cell_faces.values[sides])
    corners = mesh.points[loops.values] - apex
    faces = face_geometry(corners, Ragged(loops.offsets, np.arange(len(loops.values))))
    heights = (loops.sum(corners) * faces.normals).sum(axis=1) / loops.counts
    return float((mesh.cell_face_signs[sides] * faces.measures * heights).sum()) / mesh.dimension
