"""Salome's MED files. Each element is in one family, and a family in any number of named groups."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import hdf5
from hho_mpi.mesh.formats.catalogue import USUAL_ORDER, Catalogue, polygon_pieces, spelled_piece
from hho_mpi.mesh.formats.lost_pyramids import lost_pyramids
from hho_mpi.mesh.formats.pieces import Piece, assemble, listing
from hho_mpi.mesh.formats.records import check_indices, check_listed, members_by_label, metres_in, scale_note
from hho_mpi.mesh.formats.source import Budget, damaged, read_start, stored_precision
from hho_mpi.mesh.raw import Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Floats, Ints, Ragged

_NODES_BY_SHAPE = {
    "point": {"PO1": 1},
    "line": {"SE2": 2, "SE3": 3},
    "triangle": {"TR3": 3, "TR6": 6, "TR7": 7},
    "quadrilateral": {"QU4": 4, "QU8": 8, "QU9": 9},
    "tetrahedron": {"TE4": 4, "T10": 10},
    "pyramid": {"PY5": 5, "P13": 13},
    "prism": {"PE6": 6, "P15": 15, "P18": 18},
    "hexahedron": {"HE8": 8, "H20": 20, "H27": 27},
}
_TYPES = {kind: (shape, nodes) for shape, kinds in _NODES_BY_SHAPE.items() for kind, nodes in kinds.items()}
_NAME_LENGTH = 80


def read(path: Path) -> RawMesh:
    if not hdf5.is_hdf5(read_start(path)):
        raise MeshError("it is not in HDF5, as a MED file is. For a Medit mesh, end the name with .mesh.")
    with hdf5.library_errors(), hdf5.open_file(path) as file:
        return _Reader(file, Budget(path.stat().st_size)).mesh()


class _Reader:
    def __init__(self, file: h5py.File, budget: Budget) -> None:
        self._file, self._budget = file, budget

    def mesh(self) -> RawMesh:
        meshes = self._groups(self._file, "ENS_MAA")
        if not meshes:
            raise MeshError("it holds no mesh. Export the mesh itself, and not only its fields.")
        name = max(meshes, key=lambda name: hdf5.attribute(meshes[name], "DIM") == 3)
        mesh = meshes[name]
        if hdf5.attribute(mesh, "TYP") or hdf5.attribute(mesh, "REP"):
            raise MeshError("its mesh is structured, or not Cartesian. Export it unstructured, in x, y and z.")
        # Since version 3 a mesh holds its steps in time, and the first is whole.
        step = next((group for group in (mesh, *self._groups(mesh).values()) if "NOE" in self._groups(group)), None)
        if step is None:
            raise damaged("its mesh has no nodes")
        points, precision = self._points(self._groups(step)["NOE"], hdf5.attribute(mesh, "ESP"))
        families = self._families(self._groups(self._file, "FAS").get(name) or self._groups(mesh).get("FAS"))
        pieces = []
        for kind, group in self._groups(step, "MAI").items():
            catalogue = Catalogue(list(self._elements(kind, group, len(points))))
            self._name(catalogue, group, families)
            pieces += catalogue.pieces
        notes: list[str] = []
        raw = assemble(points, [*pieces, lost_pyramids(points, pieces, notes)], precision)
        raw.notes += notes + self._unit_notes(mesh, self._groups(step)["NOE"])
        if others := [other for other in meshes if other != name]:
            raw.notes.append(f"The mesh {name!r} was read. To use another ({listing(others)}), export it alone.")
        return raw

    def _groups(self, group: h5py.Group | None, inside: str = "") -> dict[str, h5py.Group]:
        if inside and group is not None:
            group = hdf5.member(group, inside, h5py.Group)
        return hdf5.subgroups(group, self._budget)

    def _array(self, group: h5py.Group, name: str, kinds: str = "iu") -> Ints:
        values = hdf5.array(group, name, self._budget)
        if values is None or values.dtype.kind not in kinds:
            raise damaged(f"its array {name} is missing, or does not hold numbers")
        return values.astype(np.int64) if kinds == "iu" else values

    def _table(self, group: h5py.Group, name: str, kinds: str, width: int | None) -> Ints:
        """Stored column by column."""
        values, count = self._array(group, name, kinds), hdf5.attribute(group[name], "NBR")
        if not isinstance(count, int) or count < 0:
            raise damaged(f"its array {name} lacks its count")
        width = width if isinstance(width, int) else len(values) // max(count, 1)
        check_listed(count * width, len(values), f"numbers in {name}")
        return values.reshape(width, count).T

    def _points(self, nodes: h5py.Group, width: int | None) -> tuple[Floats, float]:
        points = self._table(nodes, "COO", "iuf", width)
        if points.shape[1] not in (2, 3) or not np.isfinite(points).all():
            raise damaged("its points are not all two or three finite numbers")
        return points.astype(np.float64), stored_precision(points)

    def _unit_notes(self, mesh: h5py.Group, nodes: h5py.Group) -> list[str]:
        """Each axis has 16 characters for its unit, which were with the coordinates before version 3."""
        units = str(hdf5.attribute(mesh, "UNI") or hdf5.attribute(nodes["COO"], "UNI") or "")[:16].split()
        return scale_note(metres_in(units[0])) if units else []

    def _elements(self, kind: str, group: h5py.Group, point_count: int) -> Iterator[tuple[Ints, Piece]]:
        """Pieces, each with its rows among the elements of this type."""
        if kind in _TYPES:
            shape, width = _TYPES[kind]
            nodes = check_indices(self._table(group, "NOD", "iu", width), point_count, first=1)
            yield np.arange(len(nodes)), spelled_piece(shape, USUAL_ORDER[shape], nodes)
        elif kind in ("POG", "POE"):
            of_faces, of_cells = "INN", "IFN"
            if kind == "POE" and len(self._array(group, "INN")) < len(self._array(group, "IFN")):
                of_faces, of_cells = of_cells, of_faces  # as before version 3
            loops = self._lists(group, of_faces, check_indices(self._array(group, "NOD"), point_count, first=1))
            if kind == "POG":
                yield from polygon_pieces(loops)
            else:
                cells = self._lists(group, of_cells, np.arange(len(loops)))
                yield np.arange(len(cells)), Piece.of_polyhedra(Polyhedra(loops, cells))
        elif not kind.startswith("MED_"):  # balls and other structural elements
            raise MeshError(f"its elements of type {kind!r} are not read. Convert them to standard or polyhedral ones.")

    def _lists(self, group: h5py.Group, name: str, values: Ints) -> Ragged:
        offsets = self._array(group, name) - 1
        if not len(offsets) or offsets[0] != 0 or offsets[-1] != len(values) or (offsets[1:] <= offsets[:-1]).any():
            raise damaged(f"its offsets {name} do not rise from 1 to the end of their list")
        return Ragged(offsets, values)

    def _families(self, families: h5py.Group | None) -> dict[int, list[str]]:
        found = {}
        for family in (self._groups(families, "ELEME") or self._groups(families)).values():  # the latter until 2.1
            groups = self._groups(family).get("GRO")
            names = b"" if groups is None else self._array(groups, "NOM", "iuS").tobytes()
            starts = range(0, len(names), _NAME_LENGTH)
            found[hdf5.attribute(family, "NUM")] = [hdf5.text_of(names[at : at + _NAME_LENGTH]) for at in starts]
        return found

    def _name(self, catalogue: Catalogue, group: h5py.Group, families: dict[int, list[str]]) -> None:
        if hdf5.member(group, "FAM", h5py.Dataset) is None or not catalogue.pieces:
            return
        labels = self._array(group, "FAM")
        check_listed(len(catalogue.numbers), len(labels), "elements with a family")
        members: dict[str, list[Ints]] = {}
        for family, rows in members_by_label(labels).items():
            for name in filter(None, families.get(family, [str(family)] if family else [])):
                self._budget.spend(8 * len(rows))
                members.setdefault(name, []).append(rows)
        for name, parts in members.items():
            catalogue.name(name, catalogue.positions(np.concatenate(parts)))
