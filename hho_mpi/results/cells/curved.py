"""Cells with curved faces, which have no map of their own: which points they hold, and where their points move."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hho_mpi.mesh.bends import area_vectors
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged, sum_by
from hho_mpi.numerics.nearest import nearest_places
from hho_mpi.numerics.vectors import unit
from hho_mpi.results.cells.facets import OVERSHOOT
from hho_mpi.results.cells.search import PAIRS_AT_ONCE, PointIndex, batch_bounds
from hho_mpi.results.cells.simplices import cell_facets

PROJECTIONS = 4
"""Steps towards the nearest point of a curved facet. Each gains the ratio of its radius to the distance."""
TIE = 1e-3


def has_curved_face(mesh: Mesh) -> Bools:
    if mesh.bends is None:
        return np.zeros(mesh.n_cells, bool)
    return mesh.cell_faces.sum(mesh.bends.is_curved[mesh.cell_faces.values]) > 0


class CurvedCells:
    """Some cells, in rising order. The methods number them from 0."""

    def __init__(self, mesh: Mesh, cells: Ints) -> None:
        self.facets, self.faces = cell_facets(mesh, cells)
        self.order, self.bulges = mesh.bends.order if mesh.bends else 1, self.facets.bulges
        self.by_cell = Ragged.from_counts(np.bincount(self.facets.owners), np.arange(len(self.faces)))

    def moves(self, cells: Ints, points: Floats) -> Floats:
        """From the flat parent into the curved cell: the faces' moves, weighted by the inverse of their distances.

        That is each face's own move on it, and linear across a thin cell, which therefore keeps its thickness.
        """
        moves = np.empty_like(points)
        for span, pairs, places, distances in self._flat_distances(cells, points):
            point, facet = pairs.rows, pairs.values
            starts_a_face = np.r_[True, (np.diff(point) != 0) | (np.diff(self.faces[facet]) != 0)]
            nearest = np.lexsort((distances, np.cumsum(starts_a_face)))[starts_a_face]
            point, facet, places, distances = point[nearest], facet[nearest], places[nearest], distances[nearest]
            weights = 1 / (distances / sum_by(point, distances, len(pairs))[point] + 1e-16)
            weights /= sum_by(point, weights, len(pairs))[point]
            felt = (self.bulges[facet] > 0) & (weights > 1e-12)
            shifts = self.facets.shifts_at(facet[felt], places[felt])[0]
            moves[span] = sum_by(point[felt], weights[felt, None] * shifts, len(pairs))
        return moves

    def in_doubt(self, index: PointIndex, points: Floats, slack: Floats) -> Ints:
        """(2, pairs) of a cell and a point that one of its faces may have passed over as it bent."""
        curved = np.flatnonzero(self.bulges > 0)
        corners, cells = self.facets.corners[curved], self.facets.owners[curved]
        reach = self.bulges[curved] + slack[cells]
        normals = unit(area_vectors(corners[:, 1:] - corners[:, :1]))
        # Many faces move only within their own planes.
        rise = OVERSHOOT * np.abs(self.facets.shifts[curved] @ normals[..., None]).max(axis=(1, 2)) + slack[cells]
        low, high = corners.min(axis=1) - reach[:, None], corners.max(axis=1) + reach[:, None]
        found = [np.empty((2, 0), np.int64)]
        for facet, point in index.candidates(low, high):
            is_level = np.abs(np.einsum("pd,pd->p", points[point] - corners[facet, 0], normals[facet])) <= rise[facet]
            facet, point = facet[is_level], point[is_level]
            is_near = np.linalg.norm(nearest_places(corners[facet], points[point])[1], axis=1) <= reach[facet]
            found.append(np.stack([cells[facet[is_near]], point[is_near]]))
        return np.concatenate(found, axis=1)

    def hold(self, cells: Ints, points: Floats, slack: Floats, is_outer: Bools) -> Bools:
        """Whether each cell holds its point: whether that lies behind the facets that are nearest to it."""
        holds = np.empty(len(cells), bool)
        allowances = self._misfits() * is_outer[self.faces]
        for span, pairs, places, distances in self._flat_distances(cells, points):
            bulges, starts = self.bulges[pairs.values], pairs.offsets[:-1]
            kept = distances - bulges <= (1 + TIE) * np.minimum.reduceat(distances + bulges, starts)[pairs.rows]
            point, facet = pairs.rows[kept], pairs.values[kept]
            distances, heights = self._curved_distances(facet, places[kept], points[span][point])
            least = np.minimum.reduceat(distances, np.searchsorted(point, np.arange(len(pairs))))
            is_beyond = (distances <= (1 + TIE) * least[point]) & (heights > 0)
            is_on = (distances <= slack[cells[span]][point]) | (is_beyond & (distances <= allowances[facet]))
            holds[span] = (sum_by(point, is_on, len(pairs)) > 0) | (sum_by(point, is_beyond, len(pairs)) == 0)
        return holds

    def _flat_distances(self, cells: Ints, points: Floats) -> Iterator[tuple[slice, Ragged, Floats, Floats]]:
        """For a run of the points: the facets of each one's cell, the nearest places on those, and the distances."""
        for first, end in batch_bounds(self.by_cell.counts[cells], PAIRS_AT_ONCE):
            pairs = self.by_cell.take(cells[first:end])
            places, gaps = nearest_places(self.facets.corners[pairs.values], points[first:end][pairs.rows])
            yield slice(first, end), pairs, places, np.linalg.norm(gaps, axis=1)

    def _curved_distances(self, facets: Ints, places: Floats, points: Floats) -> tuple[Floats, Floats]:
        """And the heights, of which only the sign counts. Each step takes the nearest place on the tangent facet."""
        corners = self.facets.corners[facets]
        spokes, points = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
        gaps, tangents = points - (places[:, None] @ spokes)[:, 0], spokes.copy()
        moving = np.flatnonzero(self.bulges[facets] > 0)
        for _ in range(PROJECTIONS):
            shifts, slopes = self.facets.shifts_at(facets[moving], before := places[moving])
            origins, along = shifts[:, None] - before[:, None] @ slopes, spokes[moving] + slopes
            after, ways = nearest_places(np.concatenate([origins, origins + along], axis=1), points[moving])
            places[moving], gaps[moving], tangents[moving] = after, ways, along
            # A step leaves an error of about its square times the facet's bulge.
            errors = 8 * self.bulges[facets[moving]] * np.sum((after - before) ** 2, axis=1)
            moving = moving[errors > TIE / 10 * np.linalg.norm(ways, axis=1)]
        return np.linalg.norm(gaps, axis=1), np.sum(gaps * area_vectors(tangents), axis=1)

    def _misfits(self) -> Floats:
        """About how far each facet strays from the arc that it stands for. A point on the true wall must be found."""
        corners = self.facets.corners
        sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        return sizes * np.minimum(self.bulges / sizes, 0.15) ** (3 if self.order < 4 else self.order)
