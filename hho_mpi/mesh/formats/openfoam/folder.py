"""Finding the mesh in an OpenFOAM case."""

from __future__ import annotations

from pathlib import Path

from hho_mpi.errors import MeshError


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
            return folder

    others = _meshes_in(case, "constant/*/polyMesh") or _meshes_in(case, "[0-9]*/polyMesh")
    listed = ", ".join(str(folder.relative_to(case)) for folder in others)
    if len(others) == 1:
        notes.append(f"The mesh was read from {listed}.")
        return others[0]
    if others:
        raise MeshError(f"the case has several meshes. Give the folder of one: {listed}.")
    if any(case.glob("processor*")):
        raise MeshError("the case has a decomposed mesh only. Join it first, with reconstructParMesh -constant.")
    raise MeshError(
        "there is no OpenFOAM mesh here (points, faces, owner, neighbour and boundary in constant/polyMesh). "
        "Make it first, for example with blockMesh."
    )


def _holds_mesh(folder: Path) -> bool:
    return any(find_file(folder, name) for name in ("faces", "owner"))


def _meshes_in(case: Path, pattern: str) -> list[Path]:
    return sorted(filter(_holds_mesh, case.glob(pattern)))
