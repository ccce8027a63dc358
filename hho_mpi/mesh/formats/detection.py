"""Which reader a file or a folder needs: by its suffix and, where that has several meanings, by its content."""

import re
from pathlib import Path

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.source import format_suffix, read_start

_READERS = {
    "typ2": ".typ2",
    "rf": ".ele .node",
    "gmsh": ".msh .msh2 .msh4",
    "fluent": ".cas",
    "cgns": ".cgns .adf",
    "abaqus": ".inp",
    "med": ".med .rmed",
    "unv": ".unv",
    "netgen": ".vol",
    "nastran": ".bdf .fem .nas",
    "su2": ".su2",
    "medit": ".mesh .meshb",
    "xdmf": ".xdmf .xmf",
    "vtk": ".vtu .pvtu .vtk",
    "openfoam": ".foam",
}
_MESHIO_FORMATS = {
    "avsucd": ".avs",
    "dolfin-xml": ".xml",
    "exodus": ".e .ex2 .exo",
    "flac3d": ".f3grid",
    "h5m": ".h5m",
    "mdpa": ".mdpa",
    "obj": ".obj",
    "off": ".off",
    "permas": ".dato .post",
    "ply": ".ply",
    "stl": ".stl",
    "tecplot": ".dat .tec",
    "ugrid": ".ugrid",
}
_BY_SUFFIX = {suffix: name for name, suffixes in (_READERS | _MESHIO_FORMATS).items() for suffix in suffixes.split()}

_FLUENT = rb"\A\s*\(\s*[0-9]"
# The other meanings of a suffix, each with what gives it away at the start of a file.
_BY_CONTENT = {
    ".msh": {"fluent": _FLUENT},
    ".mesh": {"fluent": _FLUENT, "netgen": rb"^mesh3d\s"},
    ".inp": {"avsucd": rb"\A(?:[ \t]*(?:#[^\n]*)?\r?\n)*(?:[ \t]*[0-9]+\b){5}[ \t]*\r?$"},
    ".dat": {
        "fluent": _FLUENT,
        "nastran": rb"^(?:GRID[*, ]|BEGIN BULK|CEND\b)",
        "permas": rb"^[ \t]*\$ENTER COMP",
    },
}
_REFUSALS = {
    ".geo": "it is a Gmsh script, not a mesh. Mesh it with gmsh -2 or gmsh -3, and give the .msh file.",
    ".h5": "a .h5 mesh is read only in our own format, unpacked. For XDMF data, give the .xdmf file.",
    ".vtp": "it holds a surface. For a SimVascular mesh, give the folder with the .vtu file and its mesh-surfaces.",
}


def reader_name(path: Path) -> str:
    name = format_name(path)
    return "bridge" if name in _MESHIO_FORMATS else name


def format_name(path: Path) -> str:
    if path.is_dir():
        return "simvascular" if _is_simvascular(path) else "openfoam"
    if not path.exists():
        raise MeshError("there is no such file or folder. Check the path.")
    suffix = format_suffix(path)
    if is_fluent_hdf5(path):
        raise MeshError(
            "it is in Fluent's HDF5 format, which is not read. In Fluent, enter /file/cff-files no, "
            "and write the mesh or the case again as .msh or .cas."
        )
    if suffix in _REFUSALS:
        raise MeshError(_REFUSALS[suffix])
    if suffix not in _BY_SUFFIX:
        raise MeshError(
            f"its suffix {suffix!r} names no mesh format. Give an OpenFOAM or SimVascular folder, "
            f"or a file that ends in one of: .h5 {' '.join(_BY_SUFFIX)}."
        )
    if path.name.lower().endswith(".mesh.vtu") and path.with_name("mesh-surfaces").is_dir():
        return "simvascular"
    start = read_start(path) if suffix in _BY_CONTENT else b""
    marked = (name for name, mark in _BY_CONTENT.get(suffix, {}).items() if re.search(mark, start, re.MULTILINE))
    return next(marked, _BY_SUFFIX[suffix])


def is_fluent_hdf5(path: Path) -> bool:
    """Our own meshes may have such a name too, but no group `meshes`."""
    if not path.name.lower().endswith((".cas.h5", ".msh.h5")):
        return False
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "meshes" in file
    except (OSError, KeyError, RuntimeError):
        return False


def _is_simvascular(folder: Path) -> bool:
    """An OpenFOAM case may hold results in the same formats."""
    if any((folder / name).exists() for name in ("constant", "polyMesh", "faces", "faces.gz")):
        return False
    return any(any(folder.glob(pattern)) for pattern in ("*.vtu", "mesh-surfaces", "mesh-complete"))
