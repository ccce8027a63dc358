"""OpenFOAM's axisymmetric meshes: one cell thick, between two planes of type `wedge` that meet in the axis."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.openfoam.folder import find_poly_mesh, solid_regions
from hho_mpi.mesh.formats.openfoam.plane import base_as_mesh, unit_normals
from hho_mpi.mesh.formats.openfoam.poly_mesh import PolyMesh, patch_types, read_poly_mesh
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged

_ROUNDING = 1e-4
"""How far the planes' line may be from a coordinate axis, and still be that one: as an angle, and of the radius."""


def wedge_patches(source: str) -> list[str]:
    """Their names, from the small file `boundary` alone. There are none if the source is no OpenFOAM mesh."""
    try:
        return [name for name, kind in patch_types(find_poly_mesh(Path(source), [])).items() if kind == "wedge"]
    except (MeshError, OSError):  # which is for the reader to report
        return []


def read_meridian(path: Path) -> RawMesh:
    """One side of the wedge, with x along the axis and y the distance from it."""
    notes: list[str] = []
    folder = find_poly_mesh(path, notes)
    mesh = read_poly_mesh(folder, notes, is_meridian=True)
    wedges = [patch for patch in mesh.patches if patch.type == "wedge"]
    faces = np.concatenate([np.zeros(0, int), *(patch.faces for patch in wedges)])
    normals = unit_normals(mesh.points, mesh.face_points.take(faces))
    is_front = normals @ normals[:1].sum(axis=0) > 0
    for side in (faces[is_front], faces[~is_front]):
        cells = mesh.cell_faces.rows[np.isin(mesh.cell_faces.values, side)]
        if not np.array_equal(cells, np.arange(len(mesh.cell_faces))):
            raise MeshError("the mesh is not one cell thick between its wedge patches. Check it with checkMesh.")

    origin, axis = _axis(mesh, faces[is_front], faces[~is_front])
    radii = np.linalg.norm(np.cross(mesh.points - origin, axis), axis=1)
    front, back = (mesh.face_points.take(side) for side in (faces[is_front], faces[~is_front]))
    radii[np.intersect1d(front.values, back.values)] = 0
    radii[radii < 1e-9 * radii.max()] = 0
    edges = np.c_[front.values, front.values[front.successors()]]
    edges = edges[~radii[edges].any(axis=1)]

    collapsed = [patch.faces for patch in mesh.patches if patch.type == "empty"]
    on_axis = {"axis": Ragged.from_table(edges)} if len(edges) else {}
    raw = base_as_mesh(
        mesh, faces[is_front], np.concatenate([faces, *collapsed]), np.c_[mesh.points @ axis, radii], on_axis
    )
    along = ", ".join(f"{x + 0.0:.3g}" for x in axis)
    raw.notes.append(
        f"The wedge was read as half a meridian plane, without {', '.join(repr(patch.name) for patch in wedges)}: "
        f"x runs along ({along}), and y is the radius. Areas and flow rates are those of the whole body."
    )
    raw.solid_groups = solid_regions(folder) & set(raw.cell_groups)
    return raw


def _axis(mesh: PolyMesh, *sides: Ints) -> tuple[Floats, Floats]:
    """A point and the direction of the line in which the two sides' planes meet."""
    normals, heights = np.empty((2, 3)), np.empty(2)
    for i, faces in enumerate(sides):
        points = mesh.points[np.unique(mesh.face_points.take(faces).values)]
        normals[i] = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][-1]
        heights[i] = points.mean(axis=0) @ normals[i]
    axis = np.cross(*normals)
    if (sine := np.linalg.norm(axis)) < _ROUNDING:
        raise MeshError("its wedge patches are parallel, so there is no axis. Give them the type empty for a 2D flow.")
    origin = np.linalg.solve(np.vstack([normals, axis]), [*heights, 0])
    axis = np.where(np.abs(axis) > _ROUNDING * sine, axis, 0) * np.sign(axis[np.abs(axis).argmax()])
    axis /= np.linalg.norm(axis)
    reach = np.linalg.norm(np.cross(mesh.points - origin, axis), axis=1).max()
    return origin * (np.abs(origin) > _ROUNDING * reach), axis
