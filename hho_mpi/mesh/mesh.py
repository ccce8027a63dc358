"""The polytopal mesh as flat arrays: whole, in consecutive slices, or as the part that one rank solves on."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hho_mpi.mesh.bends import Bends
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged

if TYPE_CHECKING:
    from hho_mpi.runtime.parallel import Comm


@dataclass(frozen=True)
class Mesh:
    """Cells bounded by faces, each face in one cell or two. Indices are 64-bit.

    A face's normal follows from the order of its points: by the right-hand rule in 3D, and to the right of
    the edge from the first point to the second in 2D. Consecutive points of a face are distinct.
    """

    points: Floats
    """(points, dimension)"""
    face_points: Ragged
    cell_faces: Ragged
    """In no particular order within a cell."""
    cell_face_signs: Ints
    """int8, laid out like `cell_faces.values`: +1 where the face's normal points out of the cell, else -1."""
    face_is_extra: Bools
    """True for all but one piece of a warped face that was split, so that reports count it once."""
    boundaries: dict[str, Ints] = field(default_factory=dict)
    """Sorted boundary faces by name. Names may overlap, and every boundary face has at least one."""
    regions: dict[str, Ints] = field(default_factory=dict)
    """Sorted cells by name."""
    notes: tuple[str, ...] = ()
    """What was repaired or dropped on the way from the file, a sentence each."""
    bends: Bends | None = None
    """The curved faces; the others are planar. None only if the whole mesh has none, so all ranks agree on it."""
    inner_faces: dict[str, Ints] = field(default_factory=dict)
    """Sorted faces between two cells, by name. A name may be a boundary's too."""
    solids: tuple[str, ...] = ()
    """The regions that the file marks as solid."""
    walls: tuple[str, ...] = ()
    """The boundaries that a solid left when it was taken out."""
    removed_measures: dict[str, float] = field(default_factory=dict)
    """Of the cells that were taken out of each region."""
    is_axisymmetric: bool = False
    """It stands for a body of revolution about x. A problem sets this and the next from its case."""
    has_swirl: bool = False

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def vector_size(self) -> int:
        """The components of a velocity."""
        return self.dimension + self.has_swirl

    @property
    def space_dimension(self) -> int:
        """That of the cells' measures."""
        return self.dimension + self.is_axisymmetric

    @property
    def n_cells(self) -> int:
        return len(self.cell_faces)

    @property
    def n_faces(self) -> int:
        return len(self.face_points)


@dataclass(frozen=True)
class Turn:
    faces: Ints
    """This rank's faces of the following side."""
    rotation: Floats
    """(d, d): a vector v on a leading face is `rotation @ v` on the face that follows it."""
    centre: Floats
    """A point of the axis."""


@dataclass(frozen=True)
class MeshPart:
    """The cells that one rank owns, with all their faces and points. It may be empty.

    A face between two ranks is on both, with the same points in the same order.
    Every rank has every name of faces and of cells, in the same order.
    """

    comm: Comm
    mesh: Mesh
    """Numbered locally."""
    cell_ids: Ints
    """Numbers in the whole mesh, which do not depend on the partition."""
    face_ids: Ints
    """Likewise. The two faces of a periodic pair share one, and match point for point."""
    face_neighbours: Ints
    """The rank of the cell across each face (this rank's own, mostly), or -1 where there is none."""
    total_cells: int
    total_faces: int
    """One more than the largest possible face id."""
    bounding_box: Floats
    """(2, dimension), of the whole mesh."""
    description: dict[str, Any]
    """Of the whole mesh, as `mesh --json` prints it."""
    identity: str
    """A digest of the whole mesh's numbering and geometry, the same for any partition."""
    turns: dict[str, Turn] = field(default_factory=dict)
    """By the name of the periodic side that follows, where it is a turned copy of its partner. Alike on all ranks."""
