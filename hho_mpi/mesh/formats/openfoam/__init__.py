"""OpenFOAM's polyMesh folders."""

from pathlib import Path

from hho_mpi.mesh.formats.openfoam.folder import find_poly_mesh
from hho_mpi.mesh.formats.openfoam.plane import flatten
from hho_mpi.mesh.formats.openfoam.poly_mesh import read_poly_mesh
from hho_mpi.mesh.raw import RawMesh

__all__ = ["read"]


def read(path: str | Path) -> RawMesh:
    """From a case folder, a polyMesh folder or a .foam file."""
    notes: list[str] = []
    mesh = read_poly_mesh(find_poly_mesh(Path(path), notes), notes)
    return flatten(mesh) or mesh.as_raw_mesh()
