"""The nodes, faces and zones of a Fluent file, held against the totals that it declares."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.fluent.sections import CELLS, DIMENSION, FACES, NODES, ZONES, Section, sections
from hho_mpi.mesh.formats.fluent.zones import Tree, Zone
from hho_mpi.mesh.formats.records import check_listed, record_starts
from hho_mpi.mesh.formats.source import damaged, stored_precision, text_precision
from hho_mpi.numerics.arrays import Array, Floats, Ints, Ragged, ranges
from hho_mpi.runtime.text import decode

_NOUNS = {NODES: "nodes", CELLS: "cells", FACES: "faces"}


@dataclass(frozen=True)
class Span:
    """The nodes, faces or cells from `start` to before `stop`, counted from 0, which are all in one zone."""

    zone: int
    start: int
    stop: int
    type: int
    form: int
    """The coordinates of a node, the corners of a face, or the shape of a cell. 0 where it varies or is not given."""
    section: Section

    def __len__(self) -> int:
        return self.stop - self.start


class Grid:
    def __init__(self, data: bytes) -> None:
        if not data or data.isspace():
            raise damaged("it is empty")
        self.sections: dict[int, list[Section]] = defaultdict(list)
        for section in sections(data):
            self.sections[section.kind].append(section)
        self.byte_order = self._byte_order()
        self.node_spans, self.face_spans = self._spans(NODES), self._spans(FACES)
        self.cell_spans = self._spans(CELLS) if self.face_spans else []
        self.names, self.types = self._zones()

    def declared(self, kind: int) -> list[list[int]]:
        """The headers that only give a total."""
        return [header for section in self.sections[kind] if (header := section.numbers(3))[0] == 0]

    def points(self) -> tuple[Floats, float]:
        """With the precision that they were stored in."""
        if not self.node_spans:
            raise MeshError("it holds no nodes. Give the mesh or case file, and not Fluent's data file.")
        stated = [section.numbers(1)[0] for section in self.sections[DIMENSION]]
        parts: list[Array] = []
        for span in self.node_spans:
            values = span.section.reals(self.byte_order)
            width = span.form or (stated[0] if stated else len(values) // len(span))
            if width not in (2, 3) or (parts and parts[0].shape[1] != width):
                raise damaged("its nodes do not all have two coordinates, or all three")
            check_listed(len(span) * width, len(values), "coordinates")
            parts.append(values.reshape(-1, width))
        if not all(np.isfinite(part).all() for part in parts):
            raise damaged("a coordinate is not a finite number")
        points = np.concatenate(parts, dtype=np.float64)
        is_text = not all(span.section.real_size for span in self.node_spans)
        return points, max(*map(stored_precision, parts), text_precision(points) if is_text else 0)

    def zones(self, spans: list[Span]) -> list[Zone]:
        return [
            Zone(
                span.zone,
                span.start,
                span.stop,
                span.type,
                self.types.get(span.zone, ""),
                self.names.get(span.zone, ""),
            )
            for span in spans
        ]

    def faces(self) -> tuple[Ragged, Ints]:
        """Their points and their two cells, as in `Listing`."""
        counts, corners, cells = zip(*map(self._face_records, self.face_spans))
        return Ragged.from_counts(np.concatenate(counts), _joined(corners)), _joined(cells).reshape(-1, 2)

    def _face_records(self, span: Span) -> tuple[Ints, Array, Array]:
        numbers = span.section.integers(self.byte_order)
        if len(numbers) == 2 * len(span):  # the faces of an interface, by their cells alone
            return np.zeros(len(span), dtype=np.int64), numbers[:0, None], numbers.reshape(-1, 2)
        if span.form in (2, 3, 4):
            check_listed(len(span) * (span.form + 2), len(numbers), f"numbers for the faces of zone {span.zone}")
            table = numbers.reshape(len(span), -1)
            return np.full(len(span), span.form), table[:, :-2], table[:, -2:]
        if span.form not in (0, 5):
            raise damaged(f"the faces of zone {span.zone} are of the unknown type {span.form}")
        width = len(numbers) // len(span)
        if 4 < width < 8 and width * len(span) == len(numbers) and (numbers[::width] == width - 3).all():
            table = numbers.reshape(len(span), -1)
            return table[:, 0], table[:, 1:-2], table[:, -2:]

        def length_at(positions: Ints) -> Ints:
            counts = numbers[positions].astype(np.int64)
            return np.where((counts >= 2) | (counts == 0), counts + 3, 0)

        starts = record_starts(len(numbers), length_at, f"in zone {span.zone}, face")
        check_listed(len(span), len(starts), f"faces in zone {span.zone}")
        counts = numbers[starts]
        return counts, numbers[ranges(starts + 1, counts), None], numbers[(starts + counts)[:, None] + [1, 2]]

    def tree(self, kind: int) -> Tree:
        parents, children = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
        for section in self.sections[kind]:
            first, last = section.numbers(2)[:2]
            numbers = section.integers(self.byte_order).astype(np.int64)
            heads = record_starts(len(numbers), (numbers.clip(min=-1) + 1).take, "in a refinement tree, entry")
            check_listed(last - first + 1, len(heads), "parents in a refinement tree")
            parents.append(np.repeat(np.arange(first, last + 1), numbers[heads]) - 1)
            children.append(np.delete(numbers, heads) - 1)
        return np.concatenate(parents), np.concatenate(children)

    def _byte_order(self) -> str:
        """Not every file states it, but counts and indices are smaller in the right one."""
        for section in self.sections[FACES] + self.sections[CELLS]:
            if section.real_size and len(section.body):
                return min("<>", key=lambda order: section.integers(order)[:64].astype(np.uint32).max(initial=0))
        return "<"

    def _spans(self, kind: int) -> list[Span]:
        spans = []
        for section in self.sections[kind]:
            zone, first, last, condition, form = [*section.numbers(3), 0, 0][:5]
            if (zone or len(section.body) > 2) and last >= max(first, 1):
                spans.append(Span(zone, first - 1, last, condition, form, section))
        spans.sort(key=lambda span: span.start)
        listed = 0
        for span in spans:
            if span.start != listed:
                raise damaged(f"its zones of {_NOUNS[kind]} overlap, or leave a gap, after number {listed}")
            listed = span.stop
        for header in self.declared(kind):
            if spans or kind != CELLS:  # cells need no zone
                check_listed(header[2], listed, _NOUNS[kind])
        return spans

    def _zones(self) -> tuple[dict[int, str], dict[int, str]]:
        """The name and the type of each zone. Fluent numbers them in decimal here, but not all writers do."""
        entries = [decode(section.header).split() for kind in ZONES for section in self.sections[kind]]
        if not all(len(entry) >= 2 and re.fullmatch(r"[0-9a-fA-F]{1,10}", entry[0]) for entry in entries):
            raise damaged("a zone lacks its number or its type")
        used = {span.zone for span in self.face_spans + self.cell_spans}
        bases = (10, 16) if all(entry[0].isdecimal() for entry in entries) else (16,)
        base = min(bases, key=lambda base: len(used - {int(entry[0], base) for entry in entries}))
        names = {int(entry[0], base): _name(entry[2:]) for entry in entries if len(entry) > 2}
        return names, {int(entry[0], base): entry[1].lower() for entry in entries}


def _joined(tables: tuple[Array, ...]) -> Array:
    """Flat. NumPy copies the few columns of a table more quickly one by one."""
    joined, start = np.empty(sum(table.size for table in tables), np.result_type(*{t.dtype for t in tables})), 0
    for table in tables:
        for column, values in enumerate(table.T):
            joined[start + column : start + table.size : table.shape[1]] = values
        start += table.size
    return joined


def _name(words: list[str]) -> str:
    """A last number is that of the domain."""
    return " ".join(words[:-1] if len(words) > 1 and words[-1].isdecimal() else words).strip('"')
