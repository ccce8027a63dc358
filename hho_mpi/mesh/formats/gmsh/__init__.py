"""Gmsh's `.msh` files, in the formats 2.2 and 4.1, as text or binary."""

from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.gmsh import version2, version4
from hho_mpi.mesh.formats.gmsh.groups import GroupNames
from hho_mpi.mesh.formats.gmsh.sections import Sections
from hho_mpi.mesh.formats.pieces import Piece, assemble, listing
from hho_mpi.mesh.formats.source import damaged, read_bytes, text_precision
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats

_ONLY_GROUPS_ARE_SAVED = "Once there are physical groups, Gmsh saves only what is in them"


def read(path: Path) -> RawMesh:
    sections = Sections(read_bytes(path))
    names = GroupNames(sections.physical_names())
    notes: list[str] = []
    points, pieces = (version2 if sections.version < 3 else version4).read(sections, names, notes)
    if not (np.abs(points) < 1e100).all():
        raise damaged("a coordinate is enormous or not a number")
    dimension = max((piece.dimension for piece in pieces), default=0)
    _check_domain_was_saved(points, pieces, dimension)

    raw = assemble(points, pieces, RawMesh.precision if sections.binary else text_precision(points))
    raw.notes += notes + _empty_group_notes(raw, names, dimension, sections.version)
    if "Periodic" in sections:
        raw.notes.append("The file's periodic links were not read: periodic boundaries are set in the case.")
    return raw


def _check_domain_was_saved(points: Floats, pieces: list[Piece], dimension: int) -> None:
    if dimension < 2:
        raise MeshError(
            f"it holds no 2D or 3D cells. {_ONLY_GROUPS_ARE_SAVED}: "
            "add a Physical Surface (in 3D, a Physical Volume) for the domain, and mesh with -2 or -3."
        )
    if dimension == 2 and np.ptp(points[:, 2]) > 0:
        corners = points[np.concatenate([piece.corners.ravel() for piece in pieces if piece.dimension == 2])]
        spread = np.linalg.eigvalsh(np.cov(corners.T))
        if spread[0] > 1e-4 * spread[2]:
            raise MeshError(
                f"it holds a surface in space, and no 3D cells. {_ONLY_GROUPS_ARE_SAVED}: "
                "add a Physical Volume for the domain, and mesh with -3."
            )


def _empty_group_notes(raw: RawMesh, names: GroupNames, dimension: int, version: float) -> list[str]:
    filled = {dimension: raw.cell_groups.keys(), dimension - 1: raw.face_groups.keys()}
    empty = sorted({name for (rank, _), name in names.named.items() if rank in filled and name not in filled[rank]})
    if not empty:
        return []
    note = f"These groups are named in the file but empty: {listing(empty)}."
    if version < 3 and not raw.cell_groups and not raw.face_groups:
        note += " With Mesh.SaveAll = 1, format 2.2 loses them: save without it, or in format 4.1."
    return [note]
