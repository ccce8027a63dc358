"""Abaqus input files. The instances are set side by side, and the clean-up joins those that touch."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.mesh.formats.abaqus.elements import SIDES
from hho_mpi.mesh.formats.abaqus.keywords import Block, Deck, fields, key_of
from hho_mpi.mesh.formats.abaqus.model import Members, Model, Scope
from hho_mpi.mesh.formats.catalogue import Catalogue, spelled_piece
from hho_mpi.mesh.formats.pieces import CORNERS, Piece, assemble, listing
from hho_mpi.mesh.formats.point_sets import face_pieces, faces_in_sets, free_faces
from hho_mpi.mesh.formats.records import Numbering, unfinished_line_note
from hho_mpi.mesh.formats.source import damaged
from hho_mpi.mesh.raw import Elements, RawMesh
from hho_mpi.numerics.arrays import Ints, Ragged
from hho_mpi.runtime.text import decode


def read(path: Path) -> RawMesh:
    deck = Deck(path)
    raw = _Assembly(Model(deck)).mesh()
    if deck.last_keyword == "ELEMENT" and (idle := _idle_points(raw)):
        raw.notes.append(f"The file ends among its elements, with {counted(idle, 'node')} in none: is it cut short?")
    if deck.ends_in_a_number:
        raw.notes.append(unfinished_line_note(path.name))
    return raw


def _idle_points(raw: RawMesh) -> int:
    """The format has no counts and no end mark, so these are the only sign of a cut between two elements."""
    is_idle = np.ones(len(raw.points), dtype=bool)
    for nodes in [cells.corners for cells in raw.blocks if isinstance(cells, Elements)]:
        is_idle[nodes] = False
    for cells in raw.high_order:
        is_idle[cells.nodes[cells.nodes >= 0]] = False
    return int(is_idle.sum())


class _Assembly:
    """The points and elements of all instances, in one numbering."""

    def __init__(self, model: Model) -> None:
        self._model, self._notes = model, list(model.notes)
        self._nodes: dict[str, tuple[Ints, int]] = {}
        self._catalogues: dict[str, Catalogue] = {}
        points, start = [], 0
        for key, scope in model.instances.items():
            if scope.elements and scope.nodes:
                numbers, places = map(np.concatenate, zip(*scope.nodes))
                self._nodes[key] = numbers, start
                self._catalogues[key] = Catalogue(list(_pieces(scope, Numbering(numbers), start)))
                points.append(scope.place.of(places))
                start += len(places)
            elif any(shape != "point" for shape, _, _ in scope.elements):
                raise damaged("it has elements without nodes")
        if not points:
            raise MeshError("it has no *NODE and *ELEMENT lines, as an Abaqus mesh does. Export the meshed model.")
        self._points = np.concatenate(points)
        self._pieces = [piece for catalogue in self._catalogues.values() for piece in catalogue.pieces]
        self._dimension = max(piece.dimension for piece in self._pieces)
        self._spellings: dict[str, str] = {}
        self._seams: set[str] = set()
        self._lacking: dict[str, None] = {}
        self._point_sets: dict[str, list[Ints]] = defaultdict(list)

    def mesh(self) -> RawMesh:
        for key, scope in self._model.instances.items():
            for (kind, _), found in scope.sets.items():
                if found.is_shown and kind == "ELSET":
                    name = self._name(found.name, key)
                    for catalogue, positions in self._positions(name, found.members, key):
                        catalogue.name(name, positions)
                elif found.is_shown and self._is_on_faces(points := self._indices(found.members, key)):
                    self._point_sets[self._name(found.name, key)].append(points)
            for block in scope.surfaces:
                with block.discreetly():
                    self._surface(block, scope, key)
        named = {name for piece in self._pieces if piece.dimension == self._dimension - 1 for name in piece.groups}
        sets = {name: np.concatenate(parts) for name, parts in self._point_sets.items() if name not in named}
        for name, faces in zip(sets, faces_in_sets(self._points, self._pieces, list(sets.values()))):
            self._pieces += face_pieces(name, faces)

        raw = assemble(self._points, self._pieces, self._model.precision)
        raw.seam_groups = self._seams
        if (sections := self._model.sections)["FLUIDSECTION"]:  # without one, any continuum has a solid section
            solid = sections["SOLIDSECTION"] - sections["FLUIDSECTION"]
            raw.solid_groups = {name for name in raw.cell_groups if key_of(name) in solid}
        raw.notes += self._notes
        if self._lacking:
            raw.notes.append(f"These sets list elements that the file does not have: {listing(list(self._lacking))}.")
        return raw

    def _name(self, name: str, instance: str) -> str:
        """As it is first spelt. A part's names say nothing of where its instances touch, and a tie joins them."""
        name = self._spellings.setdefault(key_of(name), name)
        if (instance and len(self._catalogues) > 1) or {key_of(name), f"{instance}.{key_of(name)}"} & self._model.tied:
            self._seams.add(name)
        return name

    def _by_instance(self, members: Members, instance: str) -> Iterator[tuple[str, Ints]]:
        parts = defaultdict(list)
        for owner, numbers in members:
            parts[owner or instance].append(numbers)
        return ((owner, np.concatenate(numbers)) for owner, numbers in parts.items() if owner in self._catalogues)

    def _positions(self, name: str, members: Members, instance: str) -> Iterator[tuple[Catalogue, Ints]]:
        for owner, numbers in self._by_instance(members, instance):
            positions = self._catalogues[owner].positions(numbers)
            if (positions < 0).any():
                self._lacking[name] = None
            yield self._catalogues[owner], positions

    def _indices(self, members: Members, instance: str) -> Ints:
        self._model.budget.spend(len(self._points))
        found = [np.zeros(0, dtype=np.int64)]
        for owner, numbers in self._by_instance(members, instance):
            listed, start = self._nodes[owner]
            found.append(start + np.flatnonzero(np.isin(listed, numbers)))
        return np.concatenate(found)

    def _is_on_faces(self, points: Ints) -> bool:
        """A set of nodes that holds a whole cell is meant as a body, and not as a boundary."""
        is_in = np.zeros(len(self._points), dtype=bool)
        is_in[points] = True
        self._model.budget.spend(500 * len(self._pieces))
        cells = (piece.corners for piece in self._pieces if piece.dimension == self._dimension >= 2)
        return not any(is_in[corners[is_in[corners[:, 0]]]].all(axis=1).any() for corners in cells)

    def _surface(self, block: Block, scope: Scope, instance: str) -> None:
        name, kind = self._name(block.required("NAME"), instance), block.options.get("TYPE", "ELEMENT").upper()
        by_side = defaultdict(list)
        for target, side, *_ in ([*fields(line), "", ""] for line in decode(block.body).split("\n")):
            by_side[side.upper() if kind == "ELEMENT" else ""].append(f'"{target}"' if "," in target else target)
        targets = {side: "\n".join(listed).encode() for side, listed in by_side.items()}
        if kind not in ("ELEMENT", "NODE") or {"COMBINE", "CROP"} & set(block.options):
            self._notes.append(f"The surface {name!r} was left out: it lists neither sides of elements nor nodes.")
        elif kind == "NODE":
            self._point_sets[name].append(self._indices(self._model.members(scope, "NSET", targets[""]), instance))
        else:
            for side, text in targets.items():
                for catalogue, positions in self._positions(name, self._model.members(scope, "ELSET", text), instance):
                    self._name_sides(name, side, catalogue, positions)

    def _name_sides(self, name: str, side: str, catalogue: Catalogue, positions: Ints) -> None:
        """Where no side is given, all the free ones are meant."""
        cells = []
        for piece, rows in catalogue.rows(positions):
            if piece.dimension < self._dimension:
                piece.groups[name] = np.union1d(piece.groups.get(name, rows), rows)
            elif piece.dimension >= 2 and side not in ("SPOS", "SNEG"):
                cells.append(Piece(piece.shape, piece.corners[rows]))
        if cells and not side:
            self._model.budget.spend(8 * len(self._points))
            self._pieces += face_pieces(name, free_faces(self._points, cells))
        for piece in cells if side else ():
            if not re.fullmatch(f"[SE][1-{len(SIDES[piece.shape])}]", side):
                raise damaged(f"the surface {name!r} is on the side {side[:20]!r}, which a {piece.shape} does not have")
            corners = SIDES[piece.shape][int(side[1]) - 1]
            self._pieces += face_pieces(name, Ragged.from_table(piece.corners[:, corners]))


def _pieces(scope: Scope, numbering: Numbering, start: int) -> Iterator[tuple[Ints, Piece]]:
    """One for each kind of element, however many keywords list them."""
    alike = defaultdict(list)
    for shape, order, table in scope.elements:
        alike[shape, order, table.shape[1]].append(table)
    for (shape, order, _), tables in alike.items():
        table = np.concatenate(tables)
        if shape == "point":  # they have no place in the mesh, but sets may list them
            yield table[:, 0], Piece(shape, np.zeros_like(table))
            continue
        nodes = table[:, 1:]
        is_omitted = nodes == 0
        is_omitted[:, : CORNERS[shape] + (shape == "line")] = False
        indices = numbering.indices(np.where(is_omitted, nodes[:, :1], nodes)) + start
        indices[is_omitted] = -1
        yield table[:, 0], spelled_piece(shape, order, indices)
