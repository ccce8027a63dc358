"""SimVascular's folder: the cells in one `.vtu` file, and a `.vtp` file for each named boundary."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.loops import keep_values
from hho_mpi.mesh.formats import vtk
from hho_mpi.mesh.formats.pieces import listing
from hho_mpi.mesh.formats.records import check_indices
from hho_mpi.mesh.formats.source import Budget, damaged, read_bytes
from hho_mpi.mesh.formats.vtk.document import Document, whole_number
from hho_mpi.mesh.formats.vtk.grid import as_indices, as_points, rows_from_ends
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats, Ragged

_SINGLE = float(np.finfo(np.float32).eps)


def read(path: Path) -> RawMesh:
    volume = _volume_file(path) if path.is_dir() else path
    try:
        raw = vtk.read(volume)
    except MeshError as error:
        raise MeshError(f"in {volume.name!r}: {error}") from None
    # Beside mesh-surfaces lie the whole surface and all the walls together, which are no boundaries of their own.
    folder = next(filter(Path.is_dir, [volume.with_name("mesh-surfaces"), volume.parent]))
    files = [file for file in sorted(folder.glob("*.[vV][tT][pP]")) if not file.match("*.exterior.vtp")]
    if not files:
        raw.notes.append(f"No .vtp file in {folder.name!r} names a boundary.")
    tree, is_corner = KDTree(raw.points, balanced_tree=False), np.ones(len(raw.points), dtype=bool)
    for cells in raw.high_order:
        is_corner[cells.nodes[:, cells.weights.shape[1] :]] = False
    for file in files:
        try:
            faces = Ragged.concatenate([_matched(*piece, tree, raw.precision) for piece in _polygons(file)])
        except MeshError as error:
            raise MeshError(f"in {file.name!r}: {error}") from None
        raw.face_groups[file.stem] = keep_values(faces, is_corner[faces.values])
    return raw


def _volume_file(folder: Path) -> Path:
    if (folder / "mesh-complete").is_dir():
        folder /= "mesh-complete"
    files = sorted(folder.glob("*.mesh.vtu")) or sorted(folder.glob("*.vtu"))
    if len(files) != 1:
        found = f"several: {listing([file.name for file in files])}" if files else "none"
        raise MeshError(f"a SimVascular folder has one .vtu file of cells, and this has {found}. Give the mesh's own.")
    return files[0]


def _polygons(file: Path) -> list[tuple[Floats, float, Ragged]]:
    """The points, their precision and the polygons of each piece."""
    document = Document(read_bytes(file), Budget(file.stat().st_size))
    if document.root.get("type") != "PolyData":
        raise MeshError("it holds no VTK poly data. Export the mesh from SimVascular again.")
    pieces = []
    for piece in document.root.iterfind("PolyData/Piece"):
        if whole_number(piece, "NumberOfStrips", 0):
            raise MeshError("it holds triangle strips. In ParaView, apply Triangulate and save it again.")
        if not (count := whole_number(piece, "NumberOfPolys", 0)):
            continue
        stored = piece.find("Points/DataArray")
        offsets, values = (piece.find(f"Polys/DataArray[@Name='{name}']") for name in ("offsets", "connectivity"))
        if stored is None or offsets is None or values is None or stored.get("type") == "String":
            raise damaged("a piece lacks its points or its polygons")
        coordinates = document.values(stored, 3 * whole_number(piece, "NumberOfPoints")).reshape(-1, 3)
        points, precision = as_points(coordinates, document.is_text(stored), stored.get("type") == "Float32")
        corners = check_indices(as_indices(document.values(values), "'connectivity'"), len(points))
        ends = as_indices(document.values(offsets, count), "'offsets'")
        pieces.append((points, precision, rows_from_ends(ends, corners, "its polygons")))
    return pieces


def _matched(points: Floats, precision: float, polygons: Ragged, tree: KDTree, own_precision: float) -> Ragged:
    """By place, since not every tool keeps the array GlobalNodeID. One file may be in single precision."""
    tolerance = 4 * max(precision, own_precision, _SINGLE) * np.abs([tree.mins, tree.maxes]).max()
    distances, nearest = tree.query(points[:, : tree.m], distance_upper_bound=tolerance)
    if np.isinf(distances[polygons.values]).any():
        raise MeshError("its points are not those of the cells. Export the mesh and its surfaces together.")
    return polygons.with_values(nearest[polygons.values])
