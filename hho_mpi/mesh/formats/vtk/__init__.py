"""VTK's unstructured grids: .vtu, .pvtu and legacy .vtk files."""

from pathlib import Path

from hho_mpi.mesh.formats.source import read_bytes
from hho_mpi.mesh.formats.vtk import legacy, vtu
from hho_mpi.mesh.formats.vtk.cells import to_raw_mesh
from hho_mpi.mesh.formats.vtk.writer import write_mesh
from hho_mpi.mesh.raw import RawMesh

__all__ = ["read", "write_mesh"]


def read(path: str | Path) -> RawMesh:
    """The content decides which of the three formats it is."""
    path = Path(path)
    data = read_bytes(path)
    return to_raw_mesh(legacy.read_grid(data) if legacy.is_legacy(data) else vtu.read_grid(data, path))
