"""Where a plane cuts cells: rules on the cut, and on the parts of the cells' faces that lie behind it.

A cell's cut is known by its rim, which the plane draws on the cell's faces. Cones from a point of the cut to that rim,
with their signs, add up to the cut, however the cell is curved and however far from convex it is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.bends import area_vectors, node_steps
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.mesh.revolution import circumferences
from hho_mpi.numerics import gauss
from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.results.cells.facets import OVERSHOOT, Facets, facet_order
from hho_mpi.results.cells.simplices import cell_facets

ROUNDING = 2e-7
"""Of the mesh's extent. A point that is this near the plane lies in it."""
DIVISIONS = 4
"""Of a curved facet's edges, so that the plane crosses each tile once."""
ROOT_STEPS = 8


@dataclass(frozen=True)
class SurfaceRule:
    """Pieces of surface, each of one cell. Arrays are (pieces, q, …), and the weights have signs."""

    cells: Ints
    points: Floats
    areas: Floats
    """n dS"""

    def revolved(self, mesh: Mesh) -> SurfaceRule:
        """On the whole body, if the mesh is axisymmetric."""
        return replace(self, areas=self.areas * circumferences(mesh, self.points)[..., None])


@dataclass(frozen=True)
class Plane:
    point: Floats
    normal: Floats
    """Of unit length."""
    radius: float = np.inf


class Cut:
    """Of a rank's cells. `shares` says, by face, how much of it each of its cells counts if it lies in the plane."""

    def __init__(self, part: MeshPart, plane: Plane, shares: Floats, exactness: int) -> None:
        mesh, box, d = part.mesh, part.bounding_box, part.mesh.dimension
        self.plane, self.n_cells, self._mesh = plane, mesh.n_cells, mesh
        exactness += mesh.is_axisymmetric
        self._slack = ROUNDING * np.ptp(box, axis=0) @ np.abs(plane.normal) + 1e-14 * np.abs(box).max()
        cells = self._cells_near(part)
        facets, faces = cell_facets(mesh, cells)
        self._facets: Facets = replace(facets, owners=cells[facets.owners])
        self._exactness = exactness * min(facet_order(mesh), 2) + 2 * facets.order + 8 * bool(plane.radius < np.inf)

        # Tiles are the facets, or parts of curved ones, by the places of their corners.
        pattern = _tiling(d, DIVISIONS if facets.order > 1 else 1)
        rows, tiles = np.repeat(np.arange(len(faces)), len(pattern)), np.tile(pattern, (len(faces), 1, 1))
        heights = self._heights(self._at(rows, tiles)[0])
        ahead, owners = np.count_nonzero(heights > 0, axis=1), self._facets.owners[rows]
        is_cut = (np.bincount(owners, ahead, mesh.n_cells) > 0)[owners]
        is_level = ~self._heights(facets.nodes).any(axis=1)[rows]
        # The cut of a cell that lies ahead of the plane holds its level faces already.
        looks_back = area_vectors(facets.corners[:, 1:] - facets.corners[:, :1])[rows] @ plane.normal < 0
        level_weights = is_level * np.where(looks_back, 1 - shares[faces[rows]], shares[faces[rows]])

        crossed = np.flatnonzero((ahead > 0) & (ahead < d))
        is_apex_behind = ahead[crossed] > 1 if d == 3 else heights[crossed, 0] <= 0
        apex = ((heights[crossed] <= 0) == is_apex_behind[:, None]).argmax(axis=1) * (d == 3)
        turned = crossed[:, None], (apex[:, None] + np.arange(d)) % d
        apexes, sides = tiles[turned][:, :1], np.where(is_apex_behind, 1.0, -1.0)
        ends = self._roots(rows[crossed], tiles[turned], heights[turned])

        whole = np.flatnonzero(is_cut & (ahead == 0) | is_level)
        whole = np.append(whole, crossed[~is_apex_behind])
        self.faces: Ints = faces[rows[np.append(whole, crossed)]]
        """Of the pieces of `behind`."""
        behind = _joined(
            self._cones(rows[whole], tiles[whole, :1], tiles[whole, 1:], (level_weights - is_cut)[whole], False),
            self._cones(rows[crossed], apexes, ends, -sides, True),
        )
        self.behind = behind.revolved(mesh)
        """With each cell's cut, these close a volume. So a flux through them is that through the cut."""

        level = np.flatnonzero(level_weights)
        edges = np.stack([tiles[level], np.roll(tiles[level], -1, axis=1)], axis=2)[:, :, : d - 1]
        edge_weights = level_weights[level, None] * ([1, -1] if d == 2 else [1, 1, 1])
        self._rims = [
            (rows[crossed], ends, -sides * (-1) ** (d + 1), True),
            (np.repeat(rows[level], d), edges.reshape(-1, d - 1, d - 1), edge_weights.ravel(), False),
        ]

    def rule(self) -> tuple[SurfaceRule, Bools]:
        """On the cut, within the radius. Also, by cell, whether all of its cut is within that."""
        centre, normal, radius = self.plane.point, self.plane.normal, self.plane.radius * (1 + 1e-12)
        cells, points, steps, is_within = map(np.concatenate, zip(*(self._rim(*rim) for rim in self._rims)))
        d, size = len(normal), self.n_cells
        is_whole = np.bincount(cells, ~is_within, size) == 0
        if d == 2:
            tangent = normal[::-1] * [1, -1]
            points = centre + np.clip((points - centre) @ tangent, -radius, radius)[..., None] * tangent
            is_within[:] = True
        counts = np.bincount(cells[is_within], minlength=size)
        apexes = sum_by(cells[is_within], points[is_within].mean(axis=1), size) / np.maximum(counts, 1)[:, None]
        if d == 3 and not is_whole.all():  # a rim that stays outside the disc may run round it
            spokes = points - centre
            turns = np.cross(spokes, steps) @ normal / np.sum(spokes**2, axis=2)
            is_kept = ((counts > 0) | (np.abs(np.bincount(cells, turns.sum(axis=1), size)) > 1))[cells]
            apexes[counts == 0] = centre
            cells, points, steps = cells[is_kept], points[is_kept], steps[is_kept]

        apexes = apexes[cells, None]
        rays = points - apexes
        reach = (
            np.minimum(_circle_crossings(apexes - centre, rays, radius)[1], 1) if d == 3 else np.ones(rays.shape[:2])
        )
        bases = np.cross(rays, steps) @ normal if d == 3 else rays @ tangent * steps[..., 0]
        t, weights = gauss.on_segment(self._exactness, power=d - 2)
        places = apexes[:, None] + t[:, None, None] * (reach[..., None] * rays)[:, None]
        areas = (weights[:, None] * (reach ** (d - 1) * bases)[:, None])[..., None] * normal
        shape = len(cells), len(t) * rays.shape[1], d
        return SurfaceRule(cells, places.reshape(shape), areas.reshape(shape)).revolved(self._mesh), is_whole

    def _rim(self, rows: Ints, ends: Floats, signs: Floats, in_plane: bool) -> tuple[Ints, Floats, Floats, Bools]:
        """Cells, points, weighted steps along the rim, and whether each piece is within the radius."""
        centre, radius = self.plane.point, self.plane.radius * (1 + 1e-12)
        if len(centre) == 3 and radius < np.inf:
            first, last = self._at(rows, ends)[0].swapaxes(0, 1)
            stops = _stops(first - centre, last - first, radius)
            row, piece = np.nonzero(np.diff(stops, axis=1) > 0)
            spans = stops[row[:, None], piece[:, None] + [0, 1], None]
            rows, signs, ends = rows[row], signs[row], ends[row, :1] + spans * np.diff(ends[row], axis=1)
            ends = self._settled(rows, ends, _across(ends) * ((spans > 0) & (spans < 1))) if in_plane else ends
        places, steps = self._path(rows, ends, in_plane)
        points, tangents = self._at(rows, places)
        steps = (steps[..., None, :] @ tangents)[..., 0, :] if len(centre) == 3 else steps
        is_within = np.linalg.norm(points[:, points.shape[1] // 2] - centre, axis=1) <= radius
        return self._facets.owners[rows], points, signs[:, None, None] * steps, is_within

    def _cones(self, rows: Ints, apexes: Floats, ends: Floats, signs: Floats, in_plane: bool) -> SurfaceRule:
        """On facets, from a place to a path. The normals are the outward ones, times the signs."""
        (places, steps), n = self._path(rows, ends, in_plane), ends.shape[2]
        rays = places - apexes
        bases = rays[..., 0] * steps[..., -1] - (rays[..., -1] * steps[..., 0] if n == 2 else 0)
        t, weights = gauss.on_segment(self._exactness, power=n - 1)
        shape = len(rows), len(t) * rays.shape[1]
        points, tangents = self._at(rows, (apexes[:, None] + t[:, None, None] * rays[:, None]).reshape(*shape, n))
        weights = (weights[:, None] * (signs[:, None] * bases)[:, None]).reshape(*shape, 1)
        return SurfaceRule(self._facets.owners[rows], points, weights * area_vectors(tangents))

    def _path(self, rows: Ints, ends: Floats, in_plane: bool) -> tuple[Floats, Floats]:
        """Gauss places between two places of each facet, and weighted steps. In 2D there is one place, and no path."""
        if ends.shape[1] == 1:
            return ends, np.ones_like(ends)
        s, weights = gauss.on_segment(self._exactness)
        chords = np.diff(ends, axis=1)
        places, steps = ends[:, :1] + s[:, None] * chords, np.repeat(chords, len(s), axis=1)
        if in_plane and self._facets.order > 1:
            # The ends may lie off the plane by the rounding, and the path must meet them.
            first, last = ((self._at(rows, ends)[0] - self.plane.point) @ self.plane.normal).T[..., None]
            places = self._settled(rows, places, across := _across(ends), first + s * (last - first))
            slopes = self._at(rows, places)[1] @ self.plane.normal
            rises = np.sum(slopes * chords, axis=2) - (last - first)
            steps -= self._over_slopes(rises, np.sum(slopes * across, axis=2), 10)[..., None] * across
        return places, weights[:, None] * steps

    def _roots(self, rows: Ints, tiles: Floats, heights: Floats) -> Floats:
        """Where the plane crosses the edges from each tile's first corner."""
        edges = tiles[:, 1:] - tiles[:, :1]
        shares = (heights[:, :1] / (heights[:, :1] - heights[:, 1:]))[..., None]
        return self._settled(rows, tiles[:, :1] + shares * edges, edges * ((shares > 0) & (shares < 1)))

    def _settled(self, rows: Ints, places: Floats, directions: Floats, height: Floats | float = 0) -> Floats:
        """Moved into the plane by Newton's method, by at most these directions."""
        moves = np.zeros((*places.shape[:2], 1))
        for _ in range(ROOT_STEPS if self._facets.order > 1 else 0):
            points, tangents = self._at(rows, places + moves * directions)
            slopes = np.sum(tangents @ self.plane.normal * directions, axis=2)
            heights = (points - self.plane.point) @ self.plane.normal - height
            moves = np.clip(moves - self._over_slopes(heights, slopes, 2)[..., None], -1, 1)
        return places + moves * directions

    def _at(self, rows: Ints, places: Floats) -> tuple[Floats, Floats]:
        """Points (n, q, d) and tangents (n, q, d − 1, d) of these facets, each at its own places (n, q, d − 1)."""
        corners, q, d = self._facets.corners[rows], places.shape[1], len(self.plane.normal)
        spokes = corners[:, 1:] - corners[:, :1]
        points, tangents = corners[:, :1] + places @ spokes, np.repeat(spokes[:, None], q, axis=1)
        curved = np.flatnonzero(self._facets.shifts.any(axis=(1, 2))[rows])
        for some in np.array_split(curved, 1 + len(curved) * q // 2**14) if len(curved) else ():
            moves, slopes = self._facets.shifts_at(np.repeat(rows[some], q), places[some].reshape(-1, d - 1))
            points[some] += moves.reshape(-1, q, d)
            tangents[some] += slopes.reshape(-1, q, d - 1, d)
        return points, tangents

    def _over_slopes(self, heights: Floats, slopes: Floats, limit: float) -> Floats:
        """Zero where the plane only grazes a facet."""
        is_steep = np.abs(slopes) > np.maximum(np.abs(heights) / limit, self._slack)
        return np.divide(heights, slopes, out=np.zeros_like(heights), where=is_steep)

    def _heights(self, points: Floats) -> Floats:
        heights = (points - self.plane.point) @ self.plane.normal
        return heights * (np.abs(heights) > self._slack)

    def _cells_near(self, part: MeshPart) -> Ints:
        mesh, reach = part.mesh, np.zeros(part.mesh.n_faces)
        if mesh.bends:
            np.maximum.at(
                reach, mesh.bends.shifts.rows, OVERSHOOT * np.abs(mesh.bends.shifts.values @ self.plane.normal)
            )
        loops, sides = mesh.face_points, mesh.cell_faces
        heights, reach = self._heights(mesh.points)[loops.values], reach[loops.rows]
        behind, ahead = (sides.sum(loops.sum(way * heights <= reach)[sides.values]) > 0 for way in (1, -1))
        return np.flatnonzero(behind & ahead)


def _tiling(d: int, divisions: int) -> Floats:
    """(tiles, d, d − 1), all turning as the facet does."""
    if d == 2:
        return (np.arange(divisions)[:, None] + [0, 1])[..., None] / divisions
    steps = node_steps(3, divisions)
    upright, inverted = (steps[steps.sum(axis=1) < divisions - spare, None] for spare in (0, 1))
    corners = node_steps(3, 1)
    return np.concatenate([upright + corners, inverted + 1 - corners]) / divisions


def _across(ends: Floats) -> Floats:
    return np.diff(ends, axis=1)[..., ::-1] * [1, -1]


def _circle_crossings(starts: Floats, rays: Floats, radius: float) -> Floats:
    """The two t at which |start + t ray| is the radius. They are equal for a ray that misses the circle."""
    a, b = np.maximum(np.sum(rays**2, axis=-1), 1e-300), np.sum(starts * rays, axis=-1)
    root = np.sqrt(np.maximum(b**2 + a * (radius**2 - np.sum(starts**2, axis=-1)), 0))
    return np.array([-b - root, -b + root]) / a


def _stops(starts: Floats, chords: Floats, radius: float) -> Floats:
    """Where to divide each chord: on the circle, and in steps that grow away from the centre, as its angle varies."""
    crossings = _circle_crossings(starts, chords, radius).T
    feet = crossings.mean(axis=1, keepdims=True)
    distances, lengths = np.linalg.norm([starts + feet * chords, chords], axis=2, keepdims=True)
    steps = np.maximum(distances, radius) / np.maximum(lengths, 1e-12 * radius) * 3.0 ** np.arange(6)
    return np.sort(np.clip(np.c_[0 * feet, crossings, feet - steps, feet + steps, 0 * feet + 1], 0, 1), axis=1)


def _joined(*rules: SurfaceRule) -> SurfaceRule:
    return SurfaceRule(*map(np.concatenate, zip(*(vars(rule).values() for rule in rules))))
