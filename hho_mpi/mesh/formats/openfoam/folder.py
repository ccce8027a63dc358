"""Finding the mesh in an OpenFOAM case."""

from __future__ import annotations

import re
from pathlib import Path

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.openfoam.scanner import JOIN_IT, as_name, without_comments
from hho_mpi.mesh.formats.source import read_bytes


def find_file(folder: Path, name: str) -> Path | None:
    """As in OpenFOAM, the plain file goes before the gzipped one. Netgen spells `neighbour` as Americans do."""
    spellings = (name, name.replace("neighbour", "neighbor"))
    files = (folder / f"{spelling}{suffix}" for spelling in spellings for suffix in ("", ".gz"))
    return next(filter(Path.is_file, files), None)


def find_poly_mesh(path: Path, notes: list[str]) -> Path:
    """From a case folder, any file in it, or a folder on the way down to the mesh."""
    if not path.exists():
        raise MeshError("there is no such file or folder. Give the case folder, or its constant/polyMesh.")
    case = path if path.is_dir() else path.parent
    for folder in (case, case / "polyMesh", case / "constant" / "polyMesh"):
        if _holds_mesh(folder):
            if later := _meshes_in(case, "[0-9]*/polyMesh"):
                notes.append(f"The case also has a mesh in {later[-1].relative_to(case)}; give that folder to use it.")
            if any(_is_meshed_in_parallel(part) for part in case.glob("processor*/*/polyMesh")):
                notes.append(f"Warning: the case also has the parts of a mesh that was made in parallel. {JOIN_IT}")
            return folder

    others = _meshes_in(case, "constant/*/polyMesh") or _meshes_in(case, "[0-9]*/polyMesh")
    listed = ", ".join(str(folder.relative_to(case)) for folder in others)
    if len(others) == 1:
        notes.append(f"The mesh was read from {listed}.")
        return others[0]
    if others:
        raise MeshError(f"the case has several meshes. Give the folder of one: {listed}.")
    if any(case.glob("processor*")):
        raise MeshError(f"the case has only the parts of a decomposed mesh. {JOIN_IT}")
    raise MeshError(
        "there is no OpenFOAM mesh here (points, faces, owner, neighbour and boundary in constant/polyMesh). "
        "Make it first, for example with blockMesh."
    )


def solid_regions(folder: Path) -> set[str]:
    """Those that the case of a polyMesh folder lists as solid, in the ways of openfoam.com and of openfoam.org."""
    case = folder.resolve().parent.parent
    names: list[bytes] = []
    if listed := re.search(rb"\bsolid\s*[0-9]*\s*\(([^()]*)\)", _text(case / "constant", "regionProperties")):
        names += listed[1].split()
    if listed := re.search(rb"\bregionSolvers\s*\{([^{}]*)\}", _text(case / "system", "controlDict")):
        names += re.findall(rb"([^\s;]+)\s+solid(?:Displacement)?\s*;", listed[1])
    return set(map(as_name, names))


def _text(folder: Path, name: str) -> bytes:
    return without_comments(read_bytes(file)) if (file := find_file(folder, name)) else b""


def _is_meshed_in_parallel(part: Path) -> bool:
    """snappyHexMesh leaves its background mesh in the case, and removes the parts' maps to it."""
    return _holds_mesh(part) and not find_file(part, "cellProcAddressing")


def _holds_mesh(folder: Path) -> bool:
    return any(find_file(folder, name) for name in ("faces", "owner"))


def _meshes_in(case: Path, pattern: str) -> list[Path]:
    return sorted(filter(_holds_mesh, case.glob(pattern)))
