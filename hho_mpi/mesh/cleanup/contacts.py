"""Pairs of open faces that lie against each other, and their outlines in a common view."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from hho_mpi.mesh.cleanup.faces import NONE, Faces
from hho_mpi.mesh.cleanup.loops import bounds, measure_loops
from hho_mpi.mesh.cleanup.names import box_sides
from hho_mpi.mesh.cleanup.plane import frames, winds_past
from hho_mpi.mesh.cleanup.search import batches, facing_boxes
from hho_mpi.mesh.cleanup.tolerances import NEVER_COINCIDENT
from hho_mpi.mesh.cleanup.warped import warps
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged, ranges
from hho_mpi.numerics.vectors import dot, magnitudes, unit

_TOUCHING = 1e-3
"""A gap of fewer thicknesses than this is a contact."""
_SLIVER = 1e-4
"""Outlines that pass within this many thicknesses are made to meet, lest a sliver be cut between them."""
_NEAR = 0.1
"""A gap of fewer face widths than this may be a contact that the mesher missed."""


@dataclass(frozen=True)
class Contacts:
    """Pairs of faces with opposite normals. They need not overlap."""

    large: Ints
    small: Ints
    origins: Floats
    """The middle of the small face."""
    normals: Floats
    """Of the large face."""
    tolerances: Floats
    """Within which points coincide, seen along the normal."""
    thickness: Floats
    """Of the thinner cell."""
    gaps: Floats
    """From the large face's plane to the origin; negative behind it."""
    touching: Bools
    """Otherwise the faces are only near."""
    named: Bools
    """The file names both faces as boundaries."""

    def __len__(self) -> int:
        return len(self.large)

    def take(self, chosen: Array) -> Contacts:
        return Contacts(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def joinable(self) -> Contacts:
        return self.take(self.touching & ~self.named)


def find_contacts(faces: Faces) -> Contacts:
    rows = faces.open
    rows = rows[box_sides(faces, rows) == NONE]
    loops = faces.loops.take(rows)
    areas, middles = measure_loops(faces.points, loops)
    normals, measures, warp = unit(areas), magnitudes(areas), warps(faces.points, loops)
    widths = measures ** (1 / (faces.dimension - 1))
    low, high = bounds(faces.points, loops)
    tolerances = faces.tolerances(rows)
    margins = (_NEAR * widths / 2)[:, None] * np.abs(normals) + tolerances[:, None]
    a, b = facing_boxes(low - margins, high + margins, normals) if len(rows) else (rows, rows)
    apart = faces.owners[rows[a]] != faces.owners[rows[b]]
    large, small = np.where(measures[a] >= measures[b], [a, b], [b, a])[:, apart]

    corners = loops.take(small)
    heights = dot(faces.points[corners.values] - middles[large][corners.rows], normals[large][corners.rows])
    highest = np.maximum.reduceat(np.abs(heights), corners.offsets[:-1])
    gaps = dot(middles[small] - middles[large], normals[large])
    thickness = np.minimum(faces.thinner_cell(rows[large]), faces.thinner_cell(rows[small]))
    tolerance = np.maximum(tolerances[large], tolerances[small])
    slack = _TOUCHING * thickness + 2 * tolerance
    # The last condition tells a contact from the two walls of a thin, twisted channel.
    touching = (highest <= slack + 3 * (warp[large] + warp[small])) & (np.abs(gaps) <= slack + thickness / 2)
    near = (highest <= _NEAR * widths[small]) & (gaps > -thickness / 4)
    tolerance = np.clip(np.maximum(tolerance, 4 * highest), _SLIVER * thickness, NEVER_COINCIDENT * thickness)
    named = faces.are_kept_apart(rows[large], rows[small])
    contacts = Contacts(
        rows[large], rows[small], middles[small], normals[large], tolerance, thickness, gaps, touching, named
    )
    return contacts.take(touching | near)


@dataclass(frozen=True)
class Outlines:
    """One face of each contact, as edges in the contact's view."""

    loops: Ragged
    contact: Ints
    first: Ints
    second: Ints
    start: Array
    end: Array

    @classmethod
    def of(cls, faces: Faces, rows: Ints, contacts: Contacts) -> Outlines:
        loops = faces.loops.take(rows)
        contact, following = loops.rows, loops.successors()
        start = dot(faces.points[loops.values] - contacts.origins[contact], frames(contacts.normals)[contact])
        return cls(loops, contact, loops.values, loops.values[following], start, start[following])

    @classmethod
    def of_both(cls, faces: Faces, contacts: Contacts) -> tuple[Outlines, Outlines]:
        return cls.of(faces, contacts.large, contacts), cls.of(faces, contacts.small, contacts)

    def against(self, other: Outlines) -> Iterator[tuple[Ints, Ints]]:
        """In batches, each edge here with each edge of the other face of its contact."""
        counts = other.loops.counts[self.contact]
        for edges in batches(counts):
            yield np.repeat(edges, counts[edges]), ranges(other.loops.offsets[self.contact[edges]], counts[edges])

    def hold_origin(self) -> Bools:
        size = len(self.loops)
        if self.start.imag.any():
            return np.bincount(self.contact, winds_past(0 * self.start, self.start, self.end), size) != 0
        return np.bincount(self.contact, self.start.real * self.end.real <= 0, size) > 0


def overlapping(faces: Faces, contacts: Contacts) -> Contacts:
    """Those in which both faces cover the small one's middle. Every interface has some."""
    large, small = Outlines.of_both(faces, contacts)
    return contacts.take(large.hold_origin() & small.hold_origin())
