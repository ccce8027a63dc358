"""CGNS files, in HDF5 or ADF. The zones are set side by side, and the clean-up joins those that touch."""

import math
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import hdf5
from hho_mpi.mesh.formats.by_faces import periodic_note
from hho_mpi.mesh.formats.cgns import structured, unstructured
from hho_mpi.mesh.formats.cgns.joining import side_by_side
from hho_mpi.mesh.formats.cgns.labels import Label, families_of, family_names, labels_of, solid_families
from hho_mpi.mesh.formats.cgns.tree import Files, Node
from hho_mpi.mesh.formats.pieces import Piece, assemble, listing
from hho_mpi.mesh.formats.records import check_listed, metres_in, no_cells, scale_note
from hho_mpi.mesh.formats.source import Budget, damaged, stored_precision
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Array, Floats, Ints


def read(path: Path) -> RawMesh:
    with hdf5.library_errors(), Files() as files:
        return _mesh(files.root(path), files.budget)


def _mesh(root: Node, budget: Budget) -> RawMesh:
    bases = [(base, int(base.integers(2)[0])) for base in root.all("CGNSBase_t") if base.all("Zone_t")]
    if not bases:
        raise MeshError("it has no base with zones, as a CGNS mesh does. (meshio's .cgns files have none: use .vtu.)")
    dimension = max(own for _, own in bases)
    if dimension not in (2, 3):
        raise no_cells()
    zones = [(base, zone) for base, own in bases if own == dimension for zone in base.all("Zone_t")]
    families = {base.name: families_of(base) for base, _ in bases}

    parts: list[tuple[Floats, list[Piece]]] = []
    notes, labels, precision = [], [], RawMesh.precision
    seams: set[str] = set()
    first_bases: dict[int, Node] = {}
    for base, zone in zones:
        is_structured = zone.text_of("ZoneType_t") == "Structured"
        rank = dimension if is_structured else 1
        sizes = zone.integers(3 * rank)[:rank]
        stored = _coordinates(zone, sizes)
        points, precision = stored.astype(np.float64), max(precision, stored_precision(stored))
        if len(bases) > 1 and first_bases.setdefault(hash(points.tobytes()), base) is not base:
            notes.append(f"The base {base.name!r} repeats zones of an earlier one, which were read once.")
            continue
        own = labels_of(zone, families[base.name], rank)
        if is_structured:
            pieces = structured.read_zone(sizes, points, own, budget)
        else:
            pieces = unstructured.read_zone(zone, points, dimension, own, budget, seams)
        for name in family_names(zone, families[base.name]) or [zone.name] * (len(zones) > 1):
            for piece in (piece for piece in pieces if piece.dimension == dimension):
                piece.groups[name] = np.arange(len(piece.corners))
        parts.append((points, pieces))
        labels += own
        notes += _unit_notes(base, zone)
    if not any(piece.dimension == dimension for _, pieces in parts for piece in pieces):
        raise no_cells()
    raw = assemble(*side_by_side(parts), precision)
    raw.seam_groups = seams
    raw.solid_groups = {name for base, _ in bases for name in solid_families(base)} & set(raw.cell_groups)
    if lower := [base.name for base, own in bases if own != dimension]:
        notes.append(f"Bases of a lower dimension were left out: {listing(lower)}.")
    raw.notes += dict.fromkeys(notes + _label_notes(raw, labels))
    return raw


def _coordinates(zone: Node, sizes: Ints) -> Array:
    grid = zone["GridCoordinates"]
    if grid.find("CoordinateR") or not grid.find("CoordinateY"):
        raise MeshError(f"the zone {zone.name!r} lacks Cartesian coordinates. Export it with CoordinateX, Y and Z.")
    rind = np.zeros((len(sizes), 2), dtype=np.int64)
    for node in grid.all("Rind_t"):
        rind = node.integers(rind.size).reshape(-1, 2)
    if (sizes < 2).any() or (rind < 0).any():
        raise damaged(f"the size of the zone {zone.name!r} makes no sense")
    whole = (sizes + rind.sum(axis=1)).tolist()[::-1]
    inner = tuple(slice(before, before + size) for before, size in zip(rind[:, 0], sizes))[::-1]
    columns = []
    for node in filter(None, (grid["CoordinateX"], grid["CoordinateY"], grid.find("CoordinateZ"))):
        values = node.numbers()
        check_listed(math.prod(whole), len(values), f"points in the zone {zone.name!r}")
        columns.append(values.reshape(whole)[inner].ravel())
    points = np.stack([*columns, np.zeros_like(columns[0])][:3], axis=1)
    if not np.isfinite(points).all():
        raise damaged("a coordinate is not a finite number")
    return points


def _unit_notes(base: Node, zone: Node) -> list[str]:
    """The units that are stated nearest to the coordinates count."""
    grid = zone["GridCoordinates"]
    stated = [units for node in (grid["CoordinateX"], grid, zone, base) for units in node.all("DimensionalUnits_t")]
    data = stated[0].load() if stated else None
    length = "" if data is None else hdf5.text_of(data.tobytes()[32:64])
    metres = metres_in(length)
    for conversion in grid["CoordinateX"].all("DataConversion_t"):
        metres *= float(np.prod(conversion.numbers()[:1]))
    return scale_note(metres)


def _label_notes(raw: RawMesh, labels: list[Label]) -> list[str]:
    shifts = {label.names[0]: label.shift for label in labels if any(label.shift)}
    by_shift = {shift: name for name, shift in shifts.items()}
    partners = {name: by_shift.get(tuple(-step for step in shift), "") for name, shift in shifts.items()}
    notes = [periodic_note("periodic joins", name, partner) for name, partner in partners.items() if name < partner]
    at_points = {name for label in labels if label.location == "Vertex" for name in label.names}
    if empty := sorted(at_points - set(raw.face_groups)):
        notes.append(f"Boundary conditions whose points make up no face were left out: {listing(empty)}.")
    return notes
