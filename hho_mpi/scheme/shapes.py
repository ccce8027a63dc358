"""Cells as dense stacks of like shape, sorted into batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.scheme.cell_rules import compact_rule, enclosed_rule
from hho_mpi.scheme.faces import Faces
from hho_mpi.scheme.quadrature import FaceRule, Rule

FEWEST_TRANSLATES = 48
"""Fewer are quicker in a batch with other cells than in one of their own."""


@dataclass(frozen=True)
class Shapes:
    """Cells with one number of faces, each about an origin of its own."""

    faces: Faces
    """(cells, faces)"""
    signs: Ints

    def surface(self, degree: int, exactness: int) -> FaceRule:
        """Quadrature on the faces, with outward normals, for a scheme of this degree."""
        rule = self.faces.rule(degree, exactness)
        return replace(rule, normals=rule.normals * self.signs[..., None, None])

    def rule_for_data(self, degree: int, exactness: int) -> Rule:
        """It is exact for no data, so stored solutions are solutions only as long as it stays the same."""
        return self._enclosed(self.surface(degree, exactness), exactness)

    def rule_for_polynomials(self, surface: FaceRule, exactness: int) -> Rule:
        if self.faces.is_curved:
            return self._enclosed(surface, exactness)
        return self.weighted(compact_rule(self.faces, self.signs, exactness + self.is_axisymmetric))

    @property
    def is_axisymmetric(self) -> bool:
        return self.faces.offsets is not None

    def radii(self, points: Floats) -> Floats:
        """Of points (cells, q, 2)."""
        assert self.faces.offsets is not None
        return points[..., 1] + self.faces.offsets[:, :1]

    def take(self, cells: Ints) -> Shapes:
        return Shapes(self.faces.take(cells), self.signs[cells])

    def _enclosed(self, surface: FaceRule, exactness: int) -> Rule:
        plain = self.faces.weighted(surface, -1)
        return self.weighted(enclosed_rule(plain, exactness + self.is_axisymmetric, self.faces.is_curved))

    def weighted(self, rule: Rule) -> Rule:
        return Rule(rule.points, 2 * np.pi * self.radii(rule.points) * rule.weights) if self.is_axisymmetric else rule


@dataclass(frozen=True)
class Placement:
    """Where a batch's cells lie in the mesh."""

    cells: Ints
    faces: Ints
    """(cells, faces)"""
    origins: Floats


def batches(mesh: Mesh, batch_size: Callable[[int], int]) -> Iterator[tuple[Shapes, list[Placement]]]:
    """Shapes, and the batches that have them. Cells that are translates of each other get one shape for all."""
    face_counts = mesh.cell_faces.counts
    is_curved = np.zeros(mesh.n_cells, dtype=bool)
    if mesh.bends is not None:
        is_curved[mesh.cell_faces.rows[mesh.bends.is_curved[mesh.cell_faces.values]]] = True
    kinds = 2 * face_counts + is_curved
    for kind in np.unique(kinds):
        cells, count = np.flatnonzero(kinds == kind), kind // 2
        slots = mesh.cell_faces.offsets[cells, None] + np.arange(count)
        faces = mesh.cell_faces.values[slots]
        stack = Faces.of(mesh, faces)
        corners, corner_counts = stack.corners, stack.counts
        is_corner = np.arange(corners.shape[2]) < corner_counts[..., None]
        origins = np.einsum("cfv,cfvd->cd", is_corner / corner_counts.sum(axis=1)[:, None, None], corners)
        shapes = Shapes(stack.about(origins[:, None]), mesh.cell_face_signs[slots])

        _, families, sizes = np.unique(_fingerprints(shapes), return_inverse=True, return_counts=True)
        is_common = sizes >= min(FEWEST_TRANSLATES, max(batch_size(int(count)), 2))
        for family in np.flatnonzero(is_common):
            members = np.flatnonzero(families == family)
            groups = _split(members, batch_size(int(count)))
            yield shapes.take(members[:1]), [Placement(cells[g], faces[g], origins[g]) for g in groups]
        others = np.flatnonzero(~is_common[families])
        others = others[
            np.lexsort((corner_counts[others].sum(axis=1), corner_counts[others].max(axis=1)))
        ]  # like with like
        for group in _split(others, batch_size(int(count))):
            yield shapes.take(group), [Placement(cells[group], faces[group], origins[group])]


def _split(items: Ints, size: int) -> list[Ints]:
    return np.array_split(items, -(-len(items) // size)) if len(items) else []


def _fingerprints(shapes: Shapes) -> Ints:
    """A hash of each shape, to 12 digits of its extent along each axis."""
    faces, (cells, _, _, d) = shapes.faces, shapes.faces.corners.shape
    corners = faces.corners if faces.shifts is None else np.concatenate([faces.corners, faces.shifts], axis=2)
    corners = corners.reshape(cells, -1, d)
    _, exponents = np.frexp(1.1 * np.abs(corners).max(axis=1))  # 1.1 keeps round sizes off the powers of two
    digits = np.rint(np.ldexp(corners, 40 - exponents[:, None])).astype(np.int64)
    words = np.hstack([digits.reshape(cells, -1), exponents, shapes.signs]).astype(np.uint64)
    if faces.offsets is not None:  # rings are alike only at one radius
        mantissas, powers = np.frexp(1.1 * faces.offsets[:, :1])
        words = np.hstack([words, np.c_[np.rint(np.ldexp(mantissas, 44)), powers].astype(np.int64).astype(np.uint64)])
    words ^= words >> np.uint64(21)
    multipliers = np.random.default_rng(0).integers(2**63, size=words.shape[1], dtype=np.uint64)
    return words @ (multipliers | np.uint64(1))
