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
    "exodus": ".exo .e .ex2 .exoii .g .gen",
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
_STAR = "it is a file of STAR-CCM+, which is not read. Export the mesh from there as CGNS."
_COMSOL = "it is a file of COMSOL, which is not read. Export the mesh from there as NASTRAN (.nas or .bdf)."
_REFUSALS = {
    ".geo": "it is a Gmsh script, not a mesh. Mesh it with gmsh -2 or gmsh -3, and give the .msh file.",
    ".h5": "a .h5 mesh is read only in our own format, unpacked. For XDMF data, give the .xdmf file.",
    ".ccm": _STAR,
    ".ccmg": _STAR,
    ".sim": _STAR,
    ".neu": "it is a neutral file, which is not read. From GAMBIT or Cubit, export a Fluent .msh file; "
    "from Netgen, a .vol file. OpenFOAM's gambitToFoam converts GAMBIT's too.",
    ".mphtxt": _COMSOL,
    ".mphbin": _COMSOL,
    ".mph": _COMSOL,
    ".vtkhdf": "it is a VTKHDF file, which is not read. Open it in ParaView, and save it as .vtu.",
    ".hdf": "this suffix is not read. Save a VTKHDF file from ParaView as .vtu, or export from Salome as MED.",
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
        return "fluent.cff"
    if suffix in _REFUSALS:
        raise MeshError(_REFUSALS[suffix])
    if re.search(r"\.(e|exo|g|gen)\.[0-9]+\.[0-9]+$", path.name.lower()):
        raise MeshError("it is one part of a decomposed Exodus mesh. Join the parts with epu, and give that file.")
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
    """Our own meshes may have Fluent's suffixes too. Every rank asks this, so it is told without HDF5."""
    if format_suffix(path) != ".h5":
        return False
    try:
        start = read_start(path)
    except (OSError, MeshError):
        return False
    has_its_name = Path(path.name.lower().removesuffix(".gz")).stem.endswith((".cas", ".msh", ".dat"))
    return b"hho_mpi mesh" not in start and (has_its_name or b"zoneTopology" in start)


def _is_simvascular(folder: Path) -> bool:
    """An OpenFOAM case may hold results in the same formats."""
    if any((folder / name).exists() for name in ("constant", "polyMesh", "faces", "faces.gz")):
        return False
    return any(any(folder.glob(pattern)) for pattern in ("*.vtu", "mesh-surfaces", "mesh-complete"))
