"""Mesh files of other tools. Each reader returns the mesh as the file states it, for the clean-up to check."""

import importlib
from pathlib import Path

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.detection import reader_name
from hho_mpi.mesh.formats.isolation import isolated
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.runtime.text import printable

_BY_HDF5 = ("cgns", "med", "exodus", "fluent.cff", "xdmf")


def read_raw(path: Path) -> RawMesh:
    """Read a mesh file or folder. Every failure is a MeshError that names the file."""
    try:
        name = reader_name(path)
        reader = f"{__name__}.{name}"
        raw: RawMesh = isolated(reader, path) if name in _BY_HDF5 else importlib.import_module(reader).read(path)
    except MeshError as error:
        message = str(error)
    except OSError as error:
        message = f"cannot read {error.filename or 'it'} ({error.strerror or error}). Check the path and permissions."
    except MemoryError:
        message = "there is not enough memory to read it. Convert it to .h5 on a larger machine, and use that."
    else:
        return raw
    raise MeshError(printable(message if message.startswith(str(path)) else f"{path}: {message}"))
