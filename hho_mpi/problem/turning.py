"""The frames of a case's turning regions, by cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.mistakes import key_text
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.terms.turning import Frame, frame_velocity


@dataclass(frozen=True)
class Turning:
    spins: Floats
    """Ω ×, as (cells, components, d). It is zero in a cell that does not turn."""
    centres: Floats

    @classmethod
    def of(cls, case: Case, mesh: Mesh) -> Turning | None:
        """None on all ranks alike, if no region turns. Does not communicate, and may fail on one rank alone."""
        given = {name: each.rotation for name, each in case.region.items() if each.rotation and each.type != "solid"}
        if not given:
            return None
        d, is_taken = mesh.dimension, np.zeros(mesh.n_cells, bool)
        turning = cls(np.zeros((mesh.n_cells, mesh.vector_size, d)), np.zeros((mesh.n_cells, d)))
        for name, rotation in given.items():
            if mesh.is_axisymmetric and rotation.centre and rotation.centre[1]:
                raise case.error(f"region.{key_text(name)}.rotation.centre", "must lie on the axis, y = 0")
            cells, axis = mesh.regions[name], np.array(rotation.axis or np.eye(3)[0 if mesh.is_axisymmetric else 2])
            axis /= np.abs(axis).max()
            spin, centre = (
                np.cross(np.eye(3), rotation.rate * axis / np.linalg.norm(axis))[: mesh.vector_size, :d],
                rotation.centre or 0,
            )
            both = cells[is_taken[cells]]
            if (turning.spins[both] != spin).any() or (turning.centres[both] != centre).any():
                raise case.error(
                    f"region.{key_text(name)}.rotation",
                    "some of its cells are in another region too, which turns otherwise. Give each cell one rotation",
                )
            turning.spins[cells], turning.centres[cells], is_taken[cells] = spin, centre, True
        return turning

    def velocity(self, cells: Ints, points: Floats) -> Floats:
        """Ω × r at points (n, q, d) of these local cells."""
        return (points - self.centres[cells, None]) @ transposed(self.spins[cells])

    def frame(self, batches: list[Batch]) -> Frame:
        turning = [batch for batch in batches if self.spins[batch.cells].any()]
        return {batch: frame_velocity(batch, self.spins[batch.cells], self.centres[batch.cells]) for batch in turning}
