"""Exodus II, as Cubit writes it, in classic netCDF or in netCDF-4. Blocks are regions, and side sets boundaries."""

import io
import itertools
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.loops import directions, turned
from hho_mpi.mesh.formats import hdf5
from hho_mpi.mesh.formats.catalogue import Catalogue, polygon_pieces
from hho_mpi.mesh.formats.layouts import numbered
from hho_mpi.mesh.formats.pieces import CORNERS, Piece, assemble, without_repeats
from hho_mpi.mesh.formats.point_sets import face_pieces, faces_in_sets
from hho_mpi.mesh.formats.records import check_indices, check_listed, members_by_label, no_cells
from hho_mpi.mesh.formats.source import Budget, damaged, read_bytes, read_start, stored_precision
from hho_mpi.mesh.raw import Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Array, Floats, Ints, Ragged

_SHAPES = {
    "point": "SPH|CIR",
    "line": "BAR|BEA|TRU|ROD|EDG|LIN|SHELL2|SHELLLINE",
    "triangle": "TRI|SHELL[36]",
    "quadrilateral": "QUA|SHE",
    "tetrahedron": "TET",
    "pyramid": "PYR",
    "prism": "WED",
    "hexahedron": "HEX",
}
_SIDES = {
    "tetrahedron": numbered("013 123 032 021"),
    "pyramid": numbered("014 124 234 304 0321"),
    "prism": numbered("0143 1254 0352 021 345"),
    "hexahedron": numbered("0154 1265 2376 0473 0321 4567"),
}
# The elements whose last node is in their middle, which gives no shape to a face.
_WITH_A_CENTRE = {"triangle": (4,), "quadrilateral": (5,), "tetrahedron": (5, 11), "prism": (16,), "hexahedron": (9,)}


def read(path: Path) -> RawMesh:
    with hdf5.library_errors(), ExitStack() as stack:
        start = read_start(path)
        if start.startswith((b"CDF\x01", b"CDF\x02")):
            return _Reader(_Classic(path)).mesh()
        if hdf5.is_hdf5(start):
            return _Reader(_Hierarchical(stack.enter_context(hdf5.open_file(path)), path)).mesh()
    if start.startswith(b"CDF\x05"):
        raise MeshError("it is in netCDF's CDF-5 format, which is not read. Convert it with nccopy -k nc4.")
    raise MeshError("it is not in netCDF, as an Exodus II file is. Export the mesh again.")


class _Classic:
    def __init__(self, path: Path) -> None:
        from scipy.io import netcdf_file

        stream = io.BytesIO(read_bytes(path))
        try:
            self._file = netcdf_file(stream, mmap=False)
        except Exception as error:  # SciPy has no errors of its own
            raise damaged(f"netCDF cannot read it ({str(error)[:200]})") from None

    def size(self, dimension: str) -> int:
        return self._file.dimensions.get(dimension) or 0

    def array(self, name: str) -> Array | None:
        return np.ravel(self._file.variables[name].data) if name in self._file.variables else None

    def element_type(self, name: str) -> str:
        stated = getattr(self._file.variables[name], "elem_type", None)
        return hdf5.text_of(stated) if isinstance(stated, bytes) else ""


class _Hierarchical:
    """In netCDF-4, a dimension is a dataset of that length."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self._file, self._budget = file, Budget(path.stat().st_size)

    def size(self, dimension: str) -> int:
        return 0 if (found := hdf5.member(self._file, dimension, h5py.Dataset)) is None else len(found)

    def array(self, name: str) -> Array | None:
        return hdf5.array(self._file, name, self._budget)

    def element_type(self, name: str) -> str:
        return str(hdf5.attribute(self._file[name], "elem_type") or "")


class _Reader:
    def __init__(self, file: _Classic | _Hierarchical) -> None:
        self._file = file
        self._points, self._precision = self._coordinates()
        self._shells: set[int] = set()

    def mesh(self) -> RawMesh:
        blocks, start = [], 0
        for index, name in self._named("eb", "num_el_blk"):
            count = self._file.size(f"num_el_in_blk{index}")
            blocks += [(start + rows, piece, name) for rows, piece in (self._block(index, count) if count else ())]
            start += count
        check_listed(self._file.size("num_elem"), start, "elements")
        catalogue = Catalogue([(numbers + 1, piece) for numbers, piece, _ in blocks])
        dimension = max((piece.dimension for piece in catalogue.pieces), default=0)
        if dimension < 2:
            raise no_cells()

        faces = [piece for found in self._side_sets(catalogue, dimension) for piece in face_pieces(*found)]
        faces = [without_repeats(piece) for piece in faces]
        taken = {name for piece in faces for name in piece.groups}
        for _, piece, name in blocks:
            is_taken = piece.dimension < dimension and name in taken
            piece.groups[f"block {name}" if is_taken else name] = np.arange(len(piece.corners))
        for index, name in self._named("els", "num_elem_sets"):
            catalogue.name(name, self._positions(catalogue, f"elem_els{index}", f"num_ele_els{index}"))
        faces = faces or self._node_sets(catalogue.pieces)
        return assemble(self._points, catalogue.pieces + faces, self._precision)

    def _numbers(self, name: str, count: int, kinds: str = "iu") -> Array:
        values = self._file.array(name) if count else np.zeros(0, dtype=np.int64)
        if values is None or values.dtype.kind not in kinds:
            raise damaged(f"its array {name} is missing, or does not hold numbers")
        check_listed(count, len(values), f"numbers in {name}")
        return values.astype(np.int64) if kinds == "iu" else values

    def _indices(self, name: str, count: int) -> Ints:
        return check_indices(self._numbers(name, count), len(self._points), first=1)

    def _coordinates(self) -> tuple[Floats, float]:
        width, count = self._file.size("num_dim"), self._file.size("num_nodes")
        if width not in (2, 3) or not count:
            raise no_cells()
        if self._file.array("coordx") is None:
            stored = self._numbers("coord", width * count, "f").reshape(width, count)
        else:
            stored = np.array([self._numbers(f"coord{axis}", count, "f") for axis in "xyz"[:width]])
        if not np.isfinite(stored).all():
            raise damaged("a coordinate is not a finite number")
        return stored.T.astype(np.float64), stored_precision(stored)

    def _named(self, prefix: str, dimension: str) -> Iterator[tuple[int, str]]:
        """The blocks or sets of one kind, counted from 1, each with its name or else its number."""
        numbers = self._numbers(f"{prefix}_prop1", self._file.size(dimension)).tolist()
        stored = self._file.array(f"{prefix}_names") if numbers else None
        names = [] if stored is None else [hdf5.text_of(row.tobytes()) for row in stored.reshape(len(numbers), -1)]
        return enumerate((name or str(number) for number, name in itertools.zip_longest(numbers, names)), start=1)

    def _block(self, index: int, count: int) -> Iterator[tuple[Ints, Piece]]:
        """Its pieces, each with its rows in the block."""
        width = self._file.size(f"num_nod_per_el{index}")
        if not width and (entries := self._file.size(f"num_fac_per_el{index}")):
            yield np.arange(count), self._polyhedra(index, count, entries)
            return
        if self._file.array(f"ebepecnt{index}") is not None:
            yield from polygon_pieces(self._lists(f"ebepecnt{index}", count, self._indices(f"connect{index}", width)))
            return
        nodes = self._indices(f"connect{index}", count * max(width, 1)).reshape(count, -1)
        kind = self._file.element_type(f"connect{index}").upper()
        shape = next((shape for shape, words in _SHAPES.items() if re.match(words, kind)), "")
        shape = "triangle" if kind == "SHELL" and width in (3, 6) else shape
        if not shape or width < CORNERS[shape]:
            raise MeshError(
                f"its elements of type {kind[:40]!r} with {width} nodes are not read. Export standard ones."
            )
        # Some writers keep VTK's order of the middle nodes, so it is found from their places.
        nodes = nodes[:, :-1] if width in _WITH_A_CENTRE.get(shape, ()) else nodes
        piece = Piece.of_unsorted_nodes(shape, nodes, self._points)
        if "SHE" in kind:
            self._shells.add(id(piece))
        yield np.arange(count), piece

    def _lists(self, name: str, count: int, values: Ints) -> Ragged:
        counts = self._numbers(name, count)
        if counts.min(initial=1) < 1 or counts.clip(max=len(values) + 1).sum() != len(values):
            raise damaged(f"the counts in {name} do not add up to the length of their list")
        return Ragged.from_counts(counts, values)

    def _polyhedra(self, index: int, count: int, entries: int) -> Piece:
        parts = []
        for block, _ in self._named("fa", "num_fa_blk"):
            size, width = self._file.size(f"num_fa_in_blk{block}"), self._file.size(f"num_nod_per_fa{block}")
            if self._file.array(f"fbepecnt{block}") is not None:
                parts.append(self._lists(f"fbepecnt{block}", size, self._indices(f"fbconn{block}", width)))
            elif size:
                parts.append(Ragged.from_table(self._indices(f"fbconn{block}", size * width).reshape(size, width)))
        loops, faces = Ragged.concatenate(parts), self._numbers(f"facconn{index}", entries)
        if faces.min() < 1 or faces.max() > len(loops):
            raise damaged("a polyhedron has a face that is not listed")
        return Piece.of_polyhedra(Polyhedra(loops, self._lists(f"ebepecnt{index}", count, faces - 1)))

    def _positions(self, catalogue: Catalogue, name: str, dimension: str) -> Ints:
        positions = catalogue.positions(self._numbers(name, self._file.size(dimension)))
        if (positions < 0).any():
            raise damaged(f"its set {name} holds an element that is not listed")
        return positions

    def _side_sets(self, catalogue: Catalogue, dimension: int) -> Iterator[tuple[str, Ragged]]:
        """Cubit lists an inner face from both its cells. All run one way here, lest they be taken for a baffle."""
        for index, name in self._named("ss", "num_side_sets"):
            positions = self._positions(catalogue, f"elem_ss{index}", f"num_side_ss{index}")
            sides, parts = self._numbers(f"side_ss{index}", len(positions)), []
            for at, own in members_by_label(np.searchsorted(catalogue.starts, positions, "right") - 1).items():
                piece, rows = catalogue.pieces[at], positions[own] - catalogue.starts[at]
                if piece.dimension == dimension:
                    parts.append(self._sides(piece, rows, sides[own], name))
                elif piece.dimension == dimension - 1:  # the sides 1 and 2 of a shell are the shell itself
                    parts.append(Ragged.from_table(piece.corners[rows[sides[own] <= 2]]))
            faces = Ragged.concatenate(parts)
            yield name, turned(faces, directions(faces))

    def _sides(self, piece: Piece, rows: Ints, sides: Ints, name: str) -> Ragged:
        # The edges of a shell follow its front and its back. A triangle in space is a shell for most writers.
        is_triangle_in_space = piece.shape == "triangle" and self._points.shape[1] == 3
        if id(piece) in self._shells or (is_triangle_in_space and (sides.min() > 2 or sides.max() > 3)):
            rows, sides = rows[sides > 2], sides[sides > 2] - 2
        if (faces := piece.sides(rows, sides - 1, _SIDES)) is None:
            raise damaged(f"the side set {name!r} is on a side that a {piece.shape} does not have")
        return faces

    def _node_sets(self, pieces: list[Piece]) -> list[Piece]:
        """They name the boundaries of a file without side sets."""
        named, taken = list(self._named("ns", "num_node_sets")), {name for piece in pieces for name in piece.groups}
        sets = [self._indices(f"node_ns{index}", self._file.size(f"num_nod_ns{index}")) for index, _ in named]
        names = [f"nodeset {name}" if name in taken else name for _, name in named]
        return [
            piece for found in zip(names, faces_in_sets(self._points, pieces, sets)) for piece in face_pieces(*found)
        ]
