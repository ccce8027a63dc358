"""The geometry of faces, flat or curved, behind one rule: points, weights, a normal at each, and the face's basis.

The scheme, the boundary data, the fluxes and the forces all ask here, so that they agree on ∫_F v·n to the last digit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.kernels import compiled
from hho_mpi.mesh.bends import Patches, lattice
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.revolution import face_circumferences
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.numerics.vectors import dot, magnitudes
from hho_mpi.scheme.basis import face_basis_values
from hho_mpi.scheme.quadrature import FaceRule, data_degree, face_normals, flat_face_rule


@dataclass(frozen=True)
class Faces:
    """A stack of faces, of any leading shape. A normal follows the order of the face's corners."""

    corners: Floats
    """(…, corners, d); a face with fewer repeats its last."""
    counts: Ints
    shifts: Floats | None = None
    """(…, nodes, d), padded with zeros, if any of them is curved."""
    order: int = 1
    offsets: Floats | None = None
    """(…), on an axisymmetric mesh: the radius at which each face's coordinates start. Weights then hold 2πr."""

    @classmethod
    def of(cls, mesh: Mesh, faces: Ints) -> Faces:
        loops = mesh.face_points
        flat = cls(mesh.points[loops.padded(faces)], loops.offsets[faces + 1] - loops.offsets[faces])
        if mesh.is_axisymmetric:
            flat = replace(flat, offsets=np.zeros(faces.shape))
        if mesh.bends is None or not (is_curved := mesh.bends.is_curved[faces]).any():
            return flat
        order = mesh.bends.order
        nodes = max(len(lattice(count, order)) for count in np.unique(flat.counts))
        moves, shifts = mesh.bends.shifts.padded(faces[is_curved]), np.zeros((*faces.shape, nodes, mesh.dimension))
        shifts[is_curved, : moves.shape[1]] = moves
        return replace(flat, shifts=shifts, order=order)

    @property
    def is_curved(self) -> bool:
        return self.shifts is not None

    @property
    def diameters(self) -> Floats:
        result = np.empty(self.counts.shape)
        compiled.diameters(np.ascontiguousarray(self.corners).reshape(-1, *self.corners.shape[-2:]), result.reshape(-1))
        return result

    def about(self, origins: Floats) -> Faces:
        """In coordinates that start at `origins`, which broadcast over the stack."""
        offsets = None if self.offsets is None else self.offsets + origins[..., 1]
        return replace(self, corners=self.corners - origins[..., None, :], offsets=offsets)

    def take(self, rows: Ints) -> Faces:
        counts, shifts = self.counts[rows], None if self.shifts is None else self.shifts[rows]
        offsets = None if self.offsets is None else self.offsets[rows]
        return Faces(self.corners[rows, ..., : counts.max(), :], counts, shifts, self.order, offsets)

    def rule(self, degree: int, exactness: int) -> FaceRule:
        """For a scheme of this degree. Shorter rules are padded with zero weights."""
        rules = [(self.counts == count, int(count)) for count in np.unique(self.counts)]
        exactness += self.offsets is not None and not self.is_curved
        rule = _joined([(chosen, self._rule_on(chosen, count, degree, exactness)) for chosen, count in rules])
        return self.weighted(rule)

    def weighted(self, rule: FaceRule, power: int = 1) -> FaceRule:
        """With this power of 2πr in its weights, if the mesh is axisymmetric."""
        if self.offsets is None:
            return rule
        factors = face_circumferences(self.corners, rule.points[..., 1], self.offsets) ** power
        return replace(rule, weights=rule.weights * factors)

    def basis_values(self, rule: FaceRule, degree: int) -> Floats:
        """(…, modes, q). On a curved face, polynomials of a point's shadow on the flat parent."""
        return face_basis_values(rule, self.corners, degree, self.is_curved or self.offsets is not None)

    def _rule_on(self, chosen: Bools, count: int, degree: int, exactness: int) -> FaceRule:
        corners = self.corners[chosen][:, :count]
        if self.shifts is None:
            return flat_face_rule(corners, exactness)
        patches = Patches(corners, self.shifts[chosen][:, : len(lattice(count, self.order))], self.order)
        points, areas = patches.rule(curved_exactness(self, degree, exactness))
        # A fan over a polygon that is not convex folds back, and those parts count against it.
        weights = np.copysign(magnitudes(areas), dot(areas, face_normals(corners)[:, None]))
        return FaceRule(points, weights, areas / np.where(weights == 0, 1, weights)[..., None])


def curved_exactness(faces: Faces, degree: int, exactness: int = 0) -> int:
    """No rule is exact on a curved face. This one closes each cell, and is the same for the scheme and its data."""
    exactness = max(exactness, data_degree(degree), 3 * degree)
    if faces.corners.shape[-1] == 2:  # where points are cheap, enough for the thinnest cells
        return 2 * exactness + 2 * faces.order
    return max(exactness + 2, 3 * faces.order - 1)


def _joined(rules: list[tuple[Bools, FaceRule]]) -> FaceRule:
    stack, (_, widest) = rules[0][0].shape, max(rules, key=lambda item: item[1].weights.shape[-1])
    if len(rules) == 1:
        return FaceRule(*(array.reshape(*stack, *array.shape[1:]) for array in vars(widest).values()))
    joined = FaceRule(*(np.zeros((*stack, *array.shape[1:])) for array in vars(widest).values()))
    for chosen, rule in rules:
        joined.points[chosen] = rule.points[:, :1]
        for target, source in zip(vars(joined).values(), vars(rule).values()):
            target[chosen, : source.shape[1]] = source
    return joined
