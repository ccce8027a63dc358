"""A face's values are given + P unknowns, where P is 1 on most faces, and 0 on fixed ones."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hho_mpi.mesh.mesh import Turn
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.problem.boundary import Boundary
from hho_mpi.problem.slip import SlipWalls
from hho_mpi.scheme.algebra import on_blocks, transposed


@dataclass(frozen=True)
class Constraints:
    faces: Ints
    given: Floats
    """(those faces, components, face modes)"""
    is_fixed: Bools
    mapped: Ints
    maps: Floats
    """P on those faces, square in (components, face modes). It projects, or turns."""

    @classmethod
    def of(cls, boundary: Boundary, slip: SlipWalls, turns: Iterable[Turn]) -> Constraints:
        mapped, maps, identity = [slip.faces], [slip.tangential], np.eye(boundary.velocity.shape[-1])
        for turn in turns:
            mapped.append(turn.faces)
            maps.append(np.tile(np.kron(turn.rotation, identity), (len(turn.faces), 1, 1)))
        return cls(boundary.faces, boundary.velocity, boundary.is_fixed, np.concatenate(mapped), np.concatenate(maps))

    def to_faces(self, values: Floats) -> Floats:
        """P, in place, on all the rank's faces."""
        values[self.mapped] = on_blocks(self.maps, values[self.mapped])
        return values

    def to_unknowns(self, values: Floats) -> Floats:
        """Pᵀ, likewise."""
        values[self.mapped] = on_blocks(transposed(self.maps), values[self.mapped])
        return values

    def on_matrices(self, matrices: Floats, rows: Ints) -> None:
        """S becomes Pᵀ S P + σ (1 − Pᵀ P). `rows` is (cells, faces), and gives each one's map, or −1."""
        block = self.maps.shape[-1]
        for face in np.flatnonzero((rows >= 0).any(axis=0)):
            cells, own = np.flatnonzero(rows[:, face] >= 0), slice(face * block, (face + 1) * block)
            maps, sigma = self.maps[rows[cells, face]], np.abs(np.einsum("cii->ci", matrices[cells, own, own]))
            matrices[cells, own] = transposed(maps) @ matrices[cells, own]
            matrices[cells, :, own] = matrices[cells, :, own] @ maps
            matrices[cells, own, own] += sigma.mean(axis=1)[:, None, None] * (np.eye(block) - transposed(maps) @ maps)
