"""One level: cells, the faces between them, and the matrix that the cells' own matrices add up to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hho_mpi.mesh.distribution.locality import centres_and_widths
from hho_mpi.numerics.arrays import Floats, Ragged
from hho_mpi.scheme.interpolation import face_samples
from hho_mpi.solver.linear.blocks.matrix import BlockMatrix
from hho_mpi.solver.linear.multilevel.profile import Profile
from hho_mpi.solver.system.skeleton import Skeleton
from hho_mpi.solver.system.unknowns import Unknowns

FACES_AT_ONCE = 4096


@dataclass(frozen=True)
class Geometry:
    """Enough of a level's shape to group its cells, and to carry linear functions to its faces."""

    cell_centres: Floats
    cell_widths: Floats
    """(cells, d)"""
    face_centres: Floats
    face_measures: Floats
    face_profiles: Floats
    """(faces, modes, 1 + d): the coefficients of the profile w, and of w (x − centre), in a face's basis."""

    @classmethod
    def of(cls, unknowns: Unknowns) -> Geometry:
        problem, skeleton, profile = unknowns.problem, unknowns.skeleton, Profile(unknowns)
        faces, degree, d = skeleton.mesh_faces, min(problem.scheme.degree, 1), problem.dimension
        centres, parts = problem.faces.centroids[faces], np.empty((len(faces), d**degree, 1 + d))
        for start in range(0, len(faces), FACES_AT_ONCE):
            some = slice(start, start + FACES_AT_ONCE)
            samples = face_samples(problem.mesh, faces[some], degree, 2 * degree + 2)
            linear = np.insert(samples.points - centres[some, None], 0, 1, axis=-1)
            parts[some] = samples.project(profile.at(some, samples.points)[..., None] * linear).swapaxes(1, 2)
        _, widths = centres_and_widths(problem.mesh)
        # What is not finite is for the residual to report, on all ranks.
        return cls(
            *map(np.nan_to_num, (problem.cells.centroids, widths, centres, problem.faces.measures[faces], parts))
        )


@dataclass
class Level:
    skeleton: Skeleton
    geometry: Geometry
    shape: tuple[int, int]
    """The components and the modes of a face."""
    stars: Ragged
    """The global faces round each edge, on one rank each. Only 3D has them."""
    precision: type = np.float64
    matrix: BlockMatrix = field(init=False)
    """The cycle makes it, once it knows which rows the smoother needs."""

    @property
    def dimension(self) -> int:
        return self.geometry.cell_centres.shape[1]

    @property
    def modes(self) -> int:
        return self.shape[1]

    @property
    def block(self) -> int:
        return self.shape[0] * self.modes

    @property
    def size(self) -> int:
        return int(self.skeleton.offsets[-1]) * self.block

    @property
    def local_size(self) -> int:
        return self.skeleton.n_owned * self.block
