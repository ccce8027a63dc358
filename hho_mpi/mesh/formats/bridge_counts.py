"""How many elements a file holds by its own account, to hold meshio's result against."""

import io
import re
from collections.abc import Callable

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.pieces import Piece


def check_elements(format_name: str, data: bytes, pieces: list[Piece]) -> None:
    least_dimension, count = _COUNTS.get(format_name, (0, lambda data: None))
    announced, found = count(data), sum(len(piece.corners) for piece in pieces if piece.dimension >= least_dimension)
    if announced is not None and announced != found:
        raise MeshError(
            f"it has {announced} elements by its own count, but meshio found {found}. It is cut short, or holds what "
            "meshio passes over. Export the mesh again, if possible as Gmsh .msh or as .vtu."
        )


def _matches(pattern: bytes) -> Callable[[bytes], int]:
    return lambda data: len(re.findall(pattern, data, re.MULTILINE))


def _stated(pattern: bytes) -> Callable[[bytes], int | None]:
    """The sum of the numbers that the pattern finds."""

    def count(data: bytes) -> int | None:
        found = re.findall(pattern.replace(b"%d", rb"([0-9]{1,18})"), data, re.MULTILINE | re.IGNORECASE)
        return sum(map(int, found)) if found else None

    return count


def _lines_in(start: bytes, end: bytes) -> Callable[[bytes], int]:
    """The lines that start with a number, in each block."""

    def count(data: bytes) -> int:
        blocks = (re.split(end, block, maxsplit=1)[0] for block in re.split(start, data)[1:])
        return sum(len(re.findall(rb"\n[ \t]*[0-9]", block)) for block in blocks)

    return count


def _stl(data: bytes) -> int:
    announced = int.from_bytes(data[80:84], "little")
    return announced if b"\0" in data else len(re.findall(rb"(?i)\bfacet\s+normal", data))


def _ugrid(data: bytes) -> int | None:
    """The points, and then the six kinds of face and cell. Fortran puts the length of that record round it."""
    if b"\0" not in data:
        return sum(int(word) for word in data.split(None, 7)[1:7] if word.isdigit() and len(word) < 19)
    is_framed = data[:4] == data[32:36] and data[:4].strip(b"\0") in (b"\x1c", b"\x38")
    for code in ("<u4", ">u4", "<u8", ">u8") if len(data) >= 64 else ():
        header = np.frombuffer(data, code, 7, 4 * is_framed).tolist()
        if header[0] > 2 and max(header) < len(data):
            return sum(header[1:])
    return None


def _moab(data: bytes) -> int | None:
    import h5py

    from hho_mpi.mesh.formats.hdf5 import library_errors

    with library_errors(), h5py.File(io.BytesIO(data), "r") as file:
        return sum(len(kind["connectivity"]) for kind in file["tstt/elements"].values())


# The least dimension of the elements that are counted, and the count.
_COUNTS: dict[str, tuple[int, Callable[[bytes], int | None]]] = {
    "avsucd": (0, _stated(rb"\A(?:[ \t]*(?:#[^\n]*)?\n)*[ \t]*[0-9]+[ \t]+%d")),
    "dolfin-xml": (0, _stated(rb"<cells\s+size\s*=\s*[\"']%d")),
    "flac3d": (3, lambda data: None if b"\0" in data else _matches(rb"^[ \t]*Z(?:ONE)?[ \t]")(data)),
    "h5m": (0, _moab),
    "mdpa": (0, _lines_in(rb"Begin (?:Elements|Conditions)", rb"End (?:Elements|Conditions)")),
    "obj": (2, _matches(rb"^[ \t]*f[ \t]")),
    "off": (2, _stated(rb"\A\s*OFF\s(?:\s|#[^\n]*\n)*[0-9]+\s+%d")),
    "permas": (0, _lines_in(rb"\$ELEMENT", rb"\$")),
    "ply": (0, _stated(rb"^element face %d")),
    "stl": (2, _stl),
    "tecplot": (0, _stated(rb"(?<![a-z])(?:E|ELEMENTS)[ \t]*=[ \t]*%d")),
    "ugrid": (0, _ugrid),
}
