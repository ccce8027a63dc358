"""XDMF 2 and 3, with data inline or in HDF5, and with the tag grids that DOLFINx writes after the mesh."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.pieces import CORNERS, Piece, assemble, merged, numbered_groups, without_repeats
from hho_mpi.mesh.formats.records import check_indices, check_listed, members_by_label, record_starts, rows_at
from hho_mpi.mesh.formats.source import (
    damaged,
    integers,
    read_text,
    stored_precision,
    text_precision,
)
from hho_mpi.mesh.formats.xdmf_data import USE_VTU, Data
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.text import decode

# By its code in a mixed topology: a cell's name, shape and number of nodes (0 where the file gives it).
_TYPES = {
    1: ("polyvertex", "point", 0),
    2: ("polyline", "line", 0),
    3: ("polygon", "polygon", 0),
    4: ("triangle", "triangle", 3),
    5: ("quadrilateral", "quadrilateral", 4),
    6: ("tetrahedron", "tetrahedron", 4),
    7: ("pyramid", "pyramid", 5),
    8: ("wedge", "prism", 6),
    9: ("hexahedron", "hexahedron", 8),
    34: ("edge_3", "line", 3),
    35: ("quadrilateral_9", "quadrilateral", 9),
    36: ("triangle_6", "triangle", 6),
    37: ("quadrilateral_8", "quadrilateral", 8),
    38: ("tetrahedron_10", "tetrahedron", 10),
    39: ("pyramid_13", "pyramid", 13),
    40: ("wedge_15", "prism", 15),
    41: ("wedge_18", "prism", 18),
    48: ("hexahedron_20", "hexahedron", 20),
    49: ("hexahedron_24", "hexahedron", 24),
    50: ("hexahedron_27", "hexahedron", 27),
}
_NODES = np.array([_TYPES.get(code, ("", "", -1))[2] for code in range(max(_TYPES) + 2)])
_TAG_NAME = re.compile(r"tag|physical|marker|region|material|domain|boundar|name_to_read|:ref|^f$", re.IGNORECASE)


def read(path: Path) -> RawMesh:
    root = _parse(read_text(path))
    data = Data(root, path.parent)
    point_sets: list[Floats] = []
    pieces, high_order, precisions, first, overlaid = [], [], [], 0, False
    for grid in _grids(root):
        geometry = grid.find("Geometry")
        is_overlay = geometry is None or "Reference" in geometry.attrib
        if geometry is not None and not is_overlay:
            first = sum(map(len, point_sets))
            points, precision = _points(geometry, data)
            point_sets.append(points)
            precisions.append(precision)
        elif len(point_sets) != 1:
            raise MeshError(f"it is not clear which points grid {grid.get('Name')!r} uses. {USE_VTU}")
        overlaid |= is_overlay
        for piece in _pieces(grid, data, is_overlay, point_sets[-1]):
            if piece.high_order and not is_overlay:
                high_order.append((piece.dimension, replace(piece.high_order, nodes=first + piece.high_order.nodes)))
            pieces.append(replace(piece, corners=first + piece.corners))
    if not point_sets or len({points.shape[1] for points in point_sets}) > 1:
        raise MeshError(f"it holds no grid with cells, or mixes 2D and 3D points. {USE_VTU}")
    if overlaid:
        pieces = [without_repeats(piece) for piece in merged(pieces)]
    raw = assemble(np.concatenate(point_sets), pieces, max(precisions))
    highest = max(piece.dimension for piece in pieces)
    return replace(raw, high_order=[block for dimension, block in high_order if dimension == highest])


def _parse(data: bytes) -> Element:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode(data))
    if "<!ENTITY" in text:
        raise MeshError("it defines XML entities, which are not read. Write their values in place.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise damaged(f"it is not well-formed XML ({error})") from None
    if root.tag != "Xdmf":
        raise MeshError("its XML does not start with <Xdmf>. Check that it is an XDMF mesh.")
    return root


def _grids(root: Element) -> Iterator[Element]:
    """The grids that have cells. Of a time series, only the first step counts."""
    pending = root.findall("Domain/Grid")[::-1]
    while pending:
        grid = pending.pop()
        children = grid.findall("Grid")
        pending += children[:1] if grid.get("CollectionType", "").lower() == "temporal" else children[::-1]
        if grid.find("Topology") is not None:
            yield grid


def _points(geometry: Element, data: Data) -> tuple[Floats, float]:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("XY", "XYZ"):
        raise MeshError(f"its geometry is of type {layout!r}, and only XY and XYZ are read. {USE_VTU}")
    values = data.read(geometry, real=True)
    if len(values) % len(layout) or not np.isfinite(values).all():
        raise damaged(f"its points are not all {len(layout)} finite numbers")
    points = values.astype(np.float64).reshape(-1, len(layout))
    if data.item(geometry).get("Format", "XML").upper() == "XML":
        return points, text_precision(points)
    return points, stored_precision(values)


def _pieces(grid: Element, data: Data, is_overlay: bool, points: Floats) -> list[Piece]:
    kinds = list(_cells(grid.findall("Topology")[0], data))
    labels = _labels(grid, data, is_overlay)
    if labels is not None:
        check_listed(sum(len(rows) for _, _, rows in kinds), len(labels), "tagged cells")
    pieces = []
    for shape, nodes, rows in kinds:
        if nodes.shape[1] < CORNERS.get(shape, 3):
            raise damaged(f"a {shape} has only {nodes.shape[1]} points")
        pieces.append(Piece.of_unsorted_nodes(shape, check_indices(nodes, len(points)), points))
        pieces[-1].groups = {} if labels is None else numbered_groups(labels[rows])
    return pieces


def _labels(grid: Element, data: Data, is_overlay: bool) -> Ints | None:
    """The first array of whole numbers on cells that is meant as tags: a rank or a cell's own number is not."""
    for attribute in grid.findall("Attribute"):
        if attribute.get("Center") == "Cell" and (is_overlay or _TAG_NAME.search(attribute.get("Name", ""))):
            values = data.read(attribute, real=True)
            if (np.abs(values) < 2**53).all() and (values % 1 == 0).all():
                return values.astype(np.int64)
    return None


def _cells(topology: Element, data: Data) -> Iterator[tuple[str, Ints, Ints]]:
    """For each kind of cell: its shape, its nodes, and its rows among all cells."""
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    types = {type_name: (shape, nodes) for type_name, shape, nodes in _TYPES.values()}
    if name != "mixed" and name not in types:
        raise MeshError(f"its topology is of type {name!r}, which is not read. {USE_VTU}")
    numbers = data.read(topology)
    if base := integers(topology.get("BaseOffset", "0").encode()).sum():
        raise MeshError(f"its points are counted from {base}, not from 0. {USE_VTU}")
    if name == "mixed":
        yield from _mixed_cells(numbers)
        return
    shape, width = types[name]
    width = width or int(integers(topology.get("NodesPerElement", str(CORNERS.get(shape, 0))).encode()).sum())
    if width <= 0 or len(numbers) % width:
        raise damaged(f"its cells of type {name} do not have {width} points each")
    if len(numbers):
        yield shape, numbers.reshape(-1, width), np.arange(len(numbers) // width)


def _mixed_cells(numbers: Ints) -> Iterator[tuple[str, Ints, Ints]]:
    def length_at(positions: Ints) -> Ints:
        nodes, given = _NODES.take(numbers[positions], mode="clip"), numbers.take(positions + 1, mode="clip")
        return np.where(nodes == 0, np.where(given > 0, np.minimum(given, len(numbers)) + 2, 0), nodes + 1)

    try:
        starts = record_starts(len(numbers), length_at, "cell")
    except MeshError:
        raise MeshError(f"its mixed topology holds polyhedra, which are not read, or is damaged. {USE_VTU}") from None
    for code, rows in members_by_label(numbers[starts]).items():
        _, shape, nodes = _TYPES[code]
        if nodes:
            yield shape, rows_at(numbers, starts[rows] + 1, nodes), rows
            continue
        for size, alike in members_by_label(numbers[starts[rows] + 1]).items():
            yield shape, rows_at(numbers, starts[rows[alike]] + 2, size), rows[alike]
