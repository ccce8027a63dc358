"""Writing a mesh that is spread over the ranks as an `.h5` mesh, with no rank holding the whole."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hho_mpi.mesh.formats.native import text_and_attributes
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.piece import face_names, memberships
from hho_mpi.mesh.refinement.keys import Meeting
from hho_mpi.mesh.refinement.opening import point_keys
from hho_mpi.numerics.arrays import Array, Ints, Ragged
from hho_mpi.results.storage.hdf5 import hdf5_layout
from hho_mpi.results.storage.shared_file import Rows, Table, write_together
from hho_mpi.runtime.parallel import Comm, Exchange, collective_errors, even_offsets, owners, rank_offsets


def write_part(part: MeshPart, path: Path, scale: float = 1.0) -> None:
    """Collective. Cells and faces keep their ids, so the part's checkpoints fit the file. Lengths are over `scale`.

    Periodic sides must not have been joined.
    """
    comm, mesh = part.comm, part.mesh
    point_ids = Meeting(comm, point_keys(part)).numbers(np.ones(len(mesh.points), dtype=np.int64))
    points, faces, cells = (_Blocks(comm, ids) for ids in (point_ids, part.face_ids, part.cell_ids))
    text, attributes = text_and_attributes(mesh)
    blocks = {
        "text": text[: 0 if comm.rank else None],
        "points": points.of(mesh.points / scale),
        "face_is_extra": faces.of(mesh.face_is_extra.astype(np.uint8)),
        "cell_face_signs": cells.of_ragged(mesh.cell_faces.with_values(mesh.cell_face_signs)).values,
    }
    tables = {
        "face_points": faces.of_ragged(mesh.face_points.with_values(point_ids[mesh.face_points.values])),
        "face_boundaries": faces.of_ragged(face_names(mesh)),
        "cell_faces": cells.of_ragged(mesh.cell_faces.with_values(part.face_ids[mesh.cell_faces.values])),
        "cell_regions": cells.of_ragged(memberships(mesh.regions, mesh.n_cells)),
    }
    if mesh.bends:
        tables["face_shifts"] = faces.of_ragged(mesh.bends.shifts.with_values(mesh.bends.shifts.values / scale))
    for name, table in tables.items():
        offsets = rank_offsets(comm, len(table.values))[comm.rank] + table.offsets
        blocks |= {name: table.values, f"{name}_offsets": offsets[1:] if comm.rank else offsets}

    shapes: dict[str, Table] = {}
    rows: list[Rows] = []
    for name, block in blocks.items():
        firsts = rank_offsets(comm, len(block))
        shapes[name] = Table(block.dtype.newbyteorder("<").str, (int(firsts[-1]), *block.shape[1:]))
        rows.append((name, int(firsts[comm.rank]), block))
    with collective_errors(comm):
        layouts = {path: hdf5_layout(shapes, attributes, libver="v110")} if comm.rank == 0 else {}
    write_together(comm, layouts, rows)


class _Blocks:
    """Deals rows out in runs of consecutive ids, once each."""

    def __init__(self, comm: Comm, ids: Ints) -> None:
        total = max(comm.allgather(int(ids.max(initial=-1)))) + 1
        self._route = Exchange(comm, owners(even_offsets(total, comm.size), ids))
        self._order = np.unique(self._route.send(ids), return_index=True)[1]

    def of(self, rows: Array) -> Array:
        return self._route.send(rows)[self._order]

    def of_ragged(self, rows: Ragged) -> Ragged:
        return self._route.send_ragged(rows).take(self._order)
