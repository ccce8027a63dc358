"""Mesh files of other tools. Each reader returns the mesh as the file states it, for the clean-up to check."""

import importlib
from pathlib import Path

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import format_suffix
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.text import printable

_READERS = {
    ".typ2": "typ2",
    ".ele": "rf",
    ".node": "rf",
    ".msh": "gmsh",
    ".msh2": "gmsh",
    ".msh4": "gmsh",
    ".su2": "su2",
    ".mesh": "medit",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".vtu": "vtk",
    ".pvtu": "vtk",
    ".vtk": "vtk",
    ".foam": "openfoam",
}


def read_raw(path: Path) -> RawMesh:
    """Read a mesh file or an OpenFOAM folder. Every failure is a MeshError that names the file."""
    try:
        reader = importlib.import_module(f"{__name__}.{_reader_name(path)}")
        raw: RawMesh = reader.read(path)
    except MeshError as error:
        message = str(error)
    except OSError as error:
        message = f"cannot read {error.filename or 'it'} ({error.strerror or error}). Check the path and permissions."
    except MemoryError:
        message = "there is not enough memory to read it. Convert it to .h5 on a larger machine, and use that."
    else:
        return raw
    raise MeshError(printable(message if message.startswith(str(path)) else f"{path}: {message}"))


def _reader_name(path: Path) -> str:
    if path.is_dir():
        return "openfoam"
    if not path.exists():
        raise MeshError("there is no such file or folder. Check the path.")
    suffix = format_suffix(path)
    if suffix in _READERS:
        return _READERS[suffix]
    if suffix == ".geo":
        raise MeshError("it is a Gmsh script, not a mesh. Mesh it with gmsh -2 or gmsh -3, and give the .msh file.")
    if suffix == ".h5":
        raise MeshError("a .h5 mesh is read only in our own format, unpacked. For XDMF data, give the .xdmf file.")
    others = importlib.import_module(f"{__name__}.bridge").FORMATS
    if suffix not in others:
        raise MeshError(
            f"its suffix {suffix!r} names no mesh format. Give an OpenFOAM folder, or a file that ends in one of: "
            f"{' '.join([*_READERS, '.h5', *others])}."
        )
    return "bridge"
