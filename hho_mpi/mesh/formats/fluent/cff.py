"""Fluent's `.msh.h5` and `.cas.h5` files, in its Common Fluids Format: the tables of a `.cas` file, in HDF5."""

import re
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import hdf5
from hho_mpi.mesh.formats.fluent.zones import Listing, Tree, Zone, mesh_of, no_volume
from hho_mpi.mesh.formats.records import check_listed
from hho_mpi.mesh.formats.source import Budget, damaged, stored_precision, text_precision
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Array, Floats, Ints, Ragged


def read(path: Path) -> RawMesh:
    with hdf5.library_errors(), hdf5.open_file(path) as file:
        listed = _Reader(file, Budget(path.stat().st_size)).listing()
    return mesh_of(listed)


class _Reader:
    def __init__(self, file: h5py.File, budget: Budget) -> None:
        self._file, self._budget = file, budget
        if (mesh := hdf5.group_at(file, "meshes/1")) is None:
            raise MeshError("it holds no mesh of Fluent's. Give the .msh.h5 or .cas.h5 file, and not the data file.")
        self._mesh = mesh
        # Only the solver's settings tell a solid from a fluid.
        settings = self._text(hdf5.group_at(file, "settings"), "Thread Variables")
        self._types = {int(zone): kind for zone, kind in re.findall(r"\((?:39|45) \(([0-9]{1,10}) (\S+) ", settings)}

    def listing(self) -> Listing:
        if hdf5.group_at(self._file, "special/Overset_DCI"):
            raise MeshError("its zones are overset, and overlap. Write a mesh whose zones only touch.")
        if not hdf5.attribute(self._mesh, "cellCount"):
            raise no_volume()
        points, precision = self._points()
        faces = self._faces()
        face_zones, cell_zones = self._zones("faces", len(faces)), self._zones("cells", self._count("cell"))
        shadows = self._column("faces", "shadowZoneId", len(face_zones), 0)
        return Listing(
            points,
            precision,
            faces,
            np.stack([self._neighbours(side, len(faces)) for side in ("c0", "c1")], axis=1),
            self._count("cell"),
            face_zones,
            cell_zones,
            self._tree("faces"),
            self._tree("cells"),
            self._intersections(),
            [(zone.number, other) for zone, other in zip(face_zones, shadows) if zone.face_type == "periodic"],
        )

    def _count(self, noun: str) -> int:
        return _number(self._mesh, f"{noun}Count")

    def _array(self, group: h5py.Group | None, name: str, kinds: str = "iu") -> Array:
        values = None if group is None else hdf5.array(group, name, self._budget)
        if values is None or values.dtype.kind not in kinds:
            raise damaged(f"its array {name} is missing, or does not hold numbers")
        return values.astype(np.int64) if kinds == "iu" else values

    def _text(self, group: h5py.Group | None, name: str) -> str:
        data = None if group is None else hdf5.array(group, name, self._budget)
        return "" if data is None else hdf5.text_of(data.tobytes())

    def _sections(self, place: str, kind: type) -> Iterator[tuple[h5py.Group, str, int, int]]:
        """The numbered parts of a table, in order: their group and name, and from where to before where they reach."""
        if (group := hdf5.group_at(self._mesh, place)) is not None:
            self._budget.spend(hdf5.COST_OF_A_NODE * len(group))
            parts = {name: part for name in group if (part := hdf5.member(group, name, kind)) is not None}
            spans = [(_number(part, "minId") - 1, _number(part, "maxId"), name) for name, part in parts.items()]
            yield from ((group, name, start, stop) for start, stop, name in sorted(spans) if stop > start >= 0)

    def _points(self) -> tuple[Floats, float]:
        width, parts, listed = _number(self._mesh, "dimension"), [], 0
        for group, name, start, stop in self._sections("nodes/coords", h5py.Dataset):
            listed = _next(listed, start, stop, "nodes")
            parts.append(self._array(group, name, "f"))
            check_listed(width * (stop - start), len(parts[-1]), "coordinates")
        check_listed(self._count("node"), listed, "nodes")
        if width not in (2, 3) or not all(np.isfinite(part).all() for part in parts):
            raise damaged("its nodes are not all two or three finite numbers")
        points = np.concatenate(parts, dtype=np.float64).reshape(-1, width)
        # Most meshes have passed through text, or single precision, on their way into Fluent.
        return points, max(*map(stored_precision, parts), text_precision(points))

    def _faces(self) -> Ragged:
        """Those of a non-conformal interface may have no nodes, or no section at all."""
        self._budget.spend(16 * self._count("face"))
        counts, nodes, listed = np.zeros(self._count("face"), dtype=np.int64), [], 0
        for group, name, start, stop in self._sections("faces/nodes", h5py.Group):
            listed, sizes = _next(max(listed, start), start, stop, "faces"), self._array(group[name], "nnodes")
            check_listed(len(counts[start:stop]), len(sizes), "faces in a section")
            if sizes.min() < 0 or sizes.max() > self._count("node"):
                raise damaged("a face has an impossible number of nodes")
            if sizes.any():
                counts[start:stop] = sizes
                nodes.append(self._array(group[name], "nodes"))
                check_listed(sizes.sum(), len(nodes[-1]), "nodes of faces")
        if not nodes:
            raise damaged("it has cells, but no faces")
        return Ragged.from_counts(counts, np.concatenate(nodes))

    def _neighbours(self, side: str, face_count: int) -> Ints:
        cells = np.zeros(face_count, dtype=np.int64)
        for group, name, start, stop in self._sections(f"faces/{side}", h5py.Dataset):
            values = self._array(group, name)
            check_listed(len(cells[start:stop]), len(values), f"cells in {side}")
            cells[start:stop] = values
        return cells

    def _column(self, noun: str, name: str, count: int | None = None, default: int | None = None) -> list[int]:
        """A number for each zone."""
        table = hdf5.group_at(self._mesh, f"{noun}/zoneTopology")
        if count and default is not None and table is not None and hdf5.member(table, name, h5py.Dataset) is None:
            return [default] * count
        values: list[int] = self._array(table, name).tolist()
        check_listed(count or len(values), len(values), f"zones of {noun}")
        return values

    def _zones(self, noun: str, total: int) -> list[Zone]:
        numbers = self._column(noun, "id")
        firsts, lasts = (self._column(noun, name, len(numbers)) for name in ("minId", "maxId"))
        codes = self._column(noun, "zoneType", len(numbers), 1)
        names = self._text(hdf5.group_at(self._mesh, f"{noun}/zoneTopology"), "name").split(";") + [""] * len(numbers)
        zones, listed = [], 0
        for first, last, number, code, name in sorted(zip(firsts, lasts, numbers, codes, names)):
            if last >= max(first, 1):
                listed = _next(listed, first - 1, last, noun)
                zones.append(Zone(number, first - 1, last, code, self._types.get(number, ""), name.strip()))
        check_listed(total, listed, noun)
        return zones

    def _tree(self, noun: str) -> Tree:
        parents, children = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
        for group, name, start, stop in self._sections(f"{noun}/tree", h5py.Group):
            counts, kids = self._array(group[name], "nkids"), self._array(group[name], "kids")
            check_listed(stop - start, len(counts), "parents in a refinement tree")
            check_listed(counts.clip(0, len(kids) + 1).sum(), len(kids), "children in a refinement tree")
            parents.append(np.repeat(np.arange(start, stop), counts))
            children.append(kids - 1)
        return np.concatenate(parents), np.concatenate(children)

    def _intersections(self) -> list[tuple[int, int]]:
        """A row for each zone of them starts with its number, its first face and its last."""
        if (group := hdf5.group_at(self._mesh, "faces/interface")) is None or not _number(group, "nZones"):
            return []
        rows = self._array(group, "nciTopology").reshape(_number(group, "nZones"), -1)
        return [(first, last) for first, last in rows[:, 1:3].tolist()]


def _number(node: h5py.Group, name: str) -> int:
    if not isinstance(value := hdf5.attribute(node, name), int) or value < 0:
        raise damaged(f"it lacks the number {name}")
    return value


def _next(listed: int, start: int, stop: int, noun: str) -> int:
    if start != listed:
        raise damaged(f"its zones of {noun} overlap, or leave a gap, after number {listed}")
    return stop
