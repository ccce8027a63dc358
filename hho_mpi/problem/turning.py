"""The frames of a case's turning regions, by cell."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.mistakes import key_text
from hho_mpi.mesh.distribution.faces import Crossing
from hho_mpi.mesh.geometry import FaceGeometry
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.runtime.parallel import reduced
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.terms.turning import Frame, frame_velocity

ASKEW = 0.15
"""Of a frame's speed: more than this crosses a surface that is not one of revolution, and less a faceted one."""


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

    def check_outlines(
        self, case: Case, part: MeshPart, faces: FaceGeometry, outer: Ints, slip: Ints, warnings: Warnings
    ) -> None:
        """Collective. What bounds a frame and does not turn with it must look the same at every angle."""
        mesh, sides = part.mesh, part.mesh.cell_faces
        speeds = self.velocity(sides.rows, faces.centroids[sides.values, None])[:, 0, : mesh.dimension]
        jumps = sum_by(sides.values, mesh.cell_face_signs[:, None] * speeds, mesh.n_faces)
        inner = np.setdiff1d(np.arange(mesh.n_faces), outer)
        shared = inner[part.face_neighbours[inner] != part.comm.rank]
        crossing = Crossing(part.comm, part.face_ids[shared])
        for component in jumps.T:  # of which each rank counts half
            component[shared] = (component[shared] + crossing.swap(component[shared])) / 2
        both = np.c_[np.abs(np.sum(jumps * faces.normals, axis=1)), np.linalg.norm(jumps, axis=1)]
        groups = [inner, *(np.intersect1d(each, slip) for each in mesh.boundaries.values())]
        across, whole = reduced(part.comm, np.array([faces.measures[each] @ both[each] for each in groups])).T
        is_askew = across > ASKEW * whole
        for name in compress(mesh.boundaries, is_askew[1:]):
            raise case.error(
                "boundary",
                f"the slip wall '{name}' is in a turning region, and is not round about its axis. Only a wall turns "
                'with its region: give it type = "wall"',
            )
        if is_askew[0]:
            warnings.add(
                "frame",
                "a turning region's border with the other fluid is not round about its axis, so no flow is steady in "
                "both frames. Check the rotation's axis and centre, or mesh the region as a cylinder",
            )

    def frame(self, batches: list[Batch]) -> Frame:
        turning = [batch for batch in batches if self.spins[batch.cells].any()]
        return {batch: frame_velocity(batch, self.spins[batch.cells], self.centres[batch.cells]) for batch in turning}
