"""The connected parts of a distributed mesh."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.faces import Crossing, twins
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Ints
from hho_mpi.numerics.graph import connected_components
from hho_mpi.runtime.parallel import Comm, Exchange, even_offsets, owners, rank_offsets


def connected_parts(part: MeshPart) -> tuple[Ints, int]:
    """A label for each local cell, and their count. Parts are joined by faces, periodic ones included.

    They are numbered in the order of their lowest cell ids, whatever the partition.
    """
    comm, cell_faces = part.comm, part.mesh.cell_faces
    cells, face_ids = cell_faces.rows, part.face_ids[cell_faces.values]
    twin = twins(face_ids)
    inner = twin > np.arange(len(twin))
    roots, islands = np.unique(
        connected_components(len(cell_faces), cells[inner], cells[twin[inner]]), return_inverse=True
    )
    lowest = np.full(len(roots), part.total_cells)
    np.minimum.at(lowest, islands, part.cell_ids)

    # Each round carries the lowest id one rank further.
    shared = (twin < 0) & (part.face_neighbours[cell_faces.values] >= 0)
    crossing, touching = Crossing(comm, face_ids[shared]), islands[cells[shared]]
    while True:
        beyond = crossing.swap(lowest[touching])
        if not comm.allreduce(bool((beyond < lowest[touching]).any()), MPI.LOR):
            break
        np.minimum.at(lowest, touching, beyond)
    labels, count = consecutive(comm, lowest, part.total_cells)
    return labels[islands], count


def consecutive(comm: Comm, ids: Ints, total: int) -> tuple[Ints, int]:
    """The place of each id among the distinct ones of all ranks, and their count."""
    route = Exchange(comm, owners(even_offsets(total, comm.size), ids))
    distinct, places = np.unique(route.send(ids), return_inverse=True)
    offsets = rank_offsets(comm, len(distinct))
    return route.reply(offsets[comm.rank] + places), int(offsets[-1])
