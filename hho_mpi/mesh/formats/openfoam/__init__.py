"""OpenFOAM's polyMesh folders."""

from pathlib import Path

from hho_mpi.mesh.formats.openfoam.folder import find_poly_mesh, solid_regions
from hho_mpi.mesh.formats.openfoam.plane import flatten
from hho_mpi.mesh.formats.openfoam.poly_mesh import read_poly_mesh
from hho_mpi.mesh.raw import RawMesh

__all__ = ["read"]


def read(path: str | Path) -> RawMesh:
    """From a case folder, a polyMesh folder or a .foam file."""
    notes: list[str] = []
    folder = find_poly_mesh(Path(path), notes)
    mesh = read_poly_mesh(folder, notes)
    raw = flatten(mesh) or mesh.as_raw_mesh()
    raw.solid_groups = solid_regions(folder) & set(raw.cell_groups)
    return raw
