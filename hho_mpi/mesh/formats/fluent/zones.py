"""From what both of Fluent's formats list, faces with the cells on their two sides in zones, to cells and names."""

from dataclasses import dataclass

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.loops import directions, keep_values, loop_keys, turned
from hho_mpi.mesh.formats.by_faces import faces_by_cell, is_catch_all, loops_of_edges, periodic_note
from hho_mpi.mesh.formats.pieces import listing
from hho_mpi.mesh.formats.records import check_indices, no_cells
from hho_mpi.mesh.formats.source import check_count, damaged
from hho_mpi.mesh.raw import CellBlock, Polygons, Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.hashing import mixed

# For files that give a zone's type by number alone.
_FACE_TYPES = {2: "interior", 3: "wall", 8: "shadow", 12: "periodic", 24: "interface", 31: "parent", 37: "axis"}
_CELL_TYPES = {0: "dead", 17: "solid", 32: "inactive"}
_OF_AN_INTERFACE = 1000
"""Added to the type of the faces that Fluent cuts from the two sides of a non-conformal interface."""

Tree = tuple[Ints, Ints]
"""Each parent that refinement has cut, as often as it has children, and those children. Counted from 0."""


@dataclass(frozen=True)
class Zone:
    """The faces or cells from `start` to before `stop`, counted from 0."""

    number: int
    start: int
    stop: int
    code: int
    type: str
    """Like the name, empty where the file has none."""
    own_name: str

    @property
    def name(self) -> str:
        return self.own_name or str(self.number)

    @property
    def face_type(self) -> str:
        return self.type or _FACE_TYPES.get(self.code % _OF_AN_INTERFACE, "")

    @property
    def cell_type(self) -> str:
        return "inactive" if self.code == 32 else self.type or _CELL_TYPES.get(self.code, "")


@dataclass(frozen=True)
class Listing:
    points: Floats
    precision: float
    faces: Ragged
    """Their points, counted from 1."""
    neighbours: Ints
    """The two cells of each face, counted from 1 and with 0 for none."""
    cell_count: int
    face_zones: list[Zone]
    cell_zones: list[Zone]
    face_tree: Tree
    cell_tree: Tree
    intersections: list[tuple[int, int]]
    """The first and last, counted from 1, of the faces that are cut from each non-conformal interface."""
    shadows: list[tuple[int, int]]
    """The numbers of the zones that are paired, face by face."""


def mesh_of(listed: Listing) -> RawMesh:
    notes = _notes(listed)
    is_active = _active_cells(listed, notes)
    faces, neighbours = _faces_in_use(listed)
    numbers = np.cumsum(is_active) * is_active
    if not is_active.all():
        neighbours = np.append(0, numbers)[neighbours]

    cells = _cells(faces, *faces_by_cell(neighbours, int(is_active.sum())))
    raw = RawMesh(listed.points, [cells], precision=listed.precision, notes=notes)
    is_solid = np.zeros(len(cells) + 1, dtype=bool)
    for name, zones in _by_name(listed.cell_zones).items():
        members = np.concatenate([numbers[zone.start : zone.stop] for zone in zones])
        if len(members := members[members > 0]):
            raw.cell_groups[name] = members - 1
            if zones[0].cell_type == "solid":
                raw.solid_groups.add(name)
                is_solid[members] = True
    _name_faces(raw, listed.face_zones, faces, neighbours, is_solid)
    named = {zone.own_name for zone in listed.face_zones + listed.cell_zones}
    if numbered := sorted({*raw.face_groups, *raw.cell_groups} - named):
        notes.append(f"The zones {listing(numbered)} go by number: the file has no names for them, or was cut short.")
    return raw


def _by_name(zones: list[Zone]) -> dict[str, list[Zone]]:
    found: dict[str, list[Zone]] = {}
    for zone in zones:
        found.setdefault(zone.name, []).append(zone)
    return found


def _active_cells(listed: Listing, notes: list[str]) -> Bools:
    """All but the parents of refined cells, and dead zones."""
    lowest, highest = listed.neighbours.min(), listed.neighbours.max()
    count = check_count(listed.cell_count, 1, listed.neighbours.size, "cells")
    if highest == 0:
        raise no_volume()
    if lowest < 0 or highest > count:
        raise damaged(f"a face lies on cell {lowest if lowest < 0 else highest}, but the cells are 1 to {count}")
    is_active = np.ones(count, dtype=bool)
    is_active[_checked(listed.cell_tree, count)[0]] = False
    has_live_zone = any(zone.code for zone in listed.cell_zones)
    for zone in listed.cell_zones:
        if zone.cell_type == "inactive" or (zone.cell_type == "dead" and has_live_zone):
            is_active[zone.start : zone.stop] = False
            if zone.cell_type == "dead":
                notes.append(f"The dead zone {zone.name!r} was left out, as Fluent does.")
    if not is_active.any():
        raise no_cells()
    return is_active


def no_volume() -> MeshError:
    return MeshError("it holds a boundary mesh, and no cells. Mesh the volume, and write the file again.")


def _checked(tree: Tree, count: int) -> Tree:
    if any(((numbers < 0) | (numbers >= count)).any() for numbers in tree):
        raise damaged("a refinement tree refers to a cell or face that is not listed")
    return tree


def _faces_in_use(listed: Listing) -> tuple[Ragged, Ints]:
    """A cell lists both a refined face and its children, and both an interface and Fluent's cuts of it.

    The cuts may have no points. They are emptied, and the clean-up cuts the two sides anew.
    """
    faces, neighbours = listed.faces, listed.neighbours
    parents, children = _checked(listed.face_tree, len(faces))
    pair, side = np.nonzero((neighbours[parents][:, :, None] == neighbours[children][:, None, :]).any(axis=2))
    neighbours[parents[pair], side] = 0
    is_cut = faces.offsets[1:] == faces.offsets[:-1]
    cut_zones = [(zone.start + 1, zone.stop) for zone in listed.face_zones if zone.code >= _OF_AN_INTERFACE]
    for first, last in listed.intersections + cut_zones:
        if not 0 < first <= last + 1 <= len(faces) + 1:
            raise damaged("an interface refers to faces that are not listed")
        is_cut[first - 1 : last] = True
    if is_cut.any():
        faces, neighbours[is_cut] = keep_values(faces, ~is_cut[faces.rows]), 0
    return faces.with_values(check_indices(faces.values, len(listed.points), first=1)), neighbours


def _cells(faces: Ragged, cell_faces: Ragged, signs: Ints) -> CellBlock:
    if not (sizes := faces.counts).all():
        cell_faces = cell_faces.with_values((np.cumsum(sizes > 0) - 1)[cell_faces.values])
        faces, sizes = faces.take(np.flatnonzero(sizes)), sizes[sizes > 0]
    are_edges = sizes <= 2
    if (sizes == 2).all():
        return Polygons(loops_of_edges(faces.values.reshape(-1, 2), cell_faces))
    if are_edges.any() and are_edges[cell_faces.values].any():
        raise damaged("it has both edges and faces round its cells")
    if (counts := cell_faces.counts).min() < 4:
        raise damaged(f"cell {counts.argmin()} (counting from 0) has only {counts.min()} faces")
    return Polyhedra(faces, cell_faces, -signs)  # a face's normal points into its first cell


def _name_faces(raw: RawMesh, zones: list[Zone], faces: Ragged, neighbours: Ints, is_solid: Bools) -> None:
    """Each face runs as it does for a first cell. A wall within the fluid is listed for both, to keep them apart."""
    inner_count = np.count_nonzero(np.minimum(*neighbours.T))
    is_coupled = _coupled_walls(zones, faces, neighbours, is_solid, len(raw.points))
    for name, alike in _by_name(zones).items():
        kind = alike[0].face_type
        is_interior, size = kind.startswith("interior"), sum(zone.stop - zone.start for zone in alike)
        if kind.startswith("parent") or (is_interior and 2 * size > inner_count):
            continue
        rows = np.concatenate([np.arange(zone.start, zone.stop) for zone in alike])
        has_cell, on_solid = neighbours[rows] > 0, is_solid[neighbours[rows]].any(axis=1)
        has_cell[:, 1] &= ~has_cell[:, 0] | ((kind == "wall") & ~on_solid)
        used, side = np.nonzero(has_cell)
        named = faces.take(rows[used])
        named = turned(named, np.where(is_coupled[rows[used]], directions(named), side == 1))
        if len(named) and not (is_interior and is_catch_all(named, inner_count)):
            raw.face_groups[name] = named
            # A solid's wall is joined to a shadow with points of its own, too.
            is_joinable = is_interior or "interface" in kind or (kind == "wall" and on_solid.all())
            if is_joinable and not (neighbours[rows].all(axis=1) | is_coupled[rows]).any():
                raw.seam_groups.add(name)


def _coupled_walls(zones: list[Zone], faces: Ragged, neighbours: Ints, is_solid: Bools, point_count: int) -> Bools:
    """The faces of walls and their shadows between a solid and another cell. Heat must pass, so they are no baffles."""
    is_wall = np.zeros(len(faces), dtype=bool)
    for zone in zones:
        is_wall[zone.start : zone.stop] = zone.face_type == "wall"
    rows = np.flatnonzero(is_wall)
    keys = loop_keys(faces.take(rows), mixed(np.arange(point_count)))
    _, twins, counts = np.unique(keys, return_inverse=True, return_counts=True)
    is_coupled = np.zeros_like(is_wall)
    is_coupled[rows] = (counts == 2)[twins] & np.isin(twins, twins[is_solid[neighbours[rows]].any(axis=1)])
    return is_coupled


def _notes(listed: Listing) -> list[str]:
    zones = {zone.number: zone for zone in listed.face_zones}
    pairs = [(zones[own], zones[other]) for own, other in dict.fromkeys(listed.shadows) if {own, other} <= set(zones)]
    notes = [periodic_note("periodic zones", own.name, other.name) for own, other in pairs if own.face_type != "wall"]
    if axes := [zone.name for zone in listed.face_zones if zone.face_type == "axis"]:
        notes.append(f"The axis {listing(axes)} is an ordinary boundary, whose condition the case must give.")
    return notes
