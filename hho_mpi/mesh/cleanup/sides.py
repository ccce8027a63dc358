"""From blocks of cells to their sides: each cell's own copy of each of its faces."""

from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.dimension import fit_dimension
from hho_mpi.mesh.cleanup.loops import has_repeats, without_repeats
from hho_mpi.mesh.cleanup.wording import cell_at, counted, place
from hho_mpi.mesh.raw import SIDES, CellBlock, Elements, Polygons, Polyhedra, RawMesh
from hho_mpi.numerics.arrays import Array, Bools, Floats, Ints, Ragged

_LARGEST_COORDINATE = 1e60  # areas are squared
_DAMAGED = "The file is damaged, or counts from another number than its format does; export it again."


@dataclass(frozen=True)
class Sides:
    points: Floats
    loops: Ragged
    cells: Ints
    """The cell of each side, rising."""
    is_polyhedron: Bools
    """By cell: its sides may run any way."""

    @property
    def n_cells(self) -> int:
        return len(self.is_polyhedron)

    def with_corners_only(self) -> "Sides":
        """With the other nodes moved onto a corner, so that they cannot matter."""
        is_corner = np.bincount(self.loops.values, minlength=len(self.points)) > 0
        return replace(self, points=np.where(is_corner[:, None], self.points, self.points[self.loops.values[0]]))

    def name_first(self, cells: Ints) -> str:
        """The first of these cells and its place, for an error."""
        corners = self.loops.take(np.flatnonzero(self.cells == cells[0])).values
        return cell_at(cells[0], self.points[np.unique(corners)].mean(axis=0), len(cells))


def sides_of(raw: RawMesh, notes: list[str]) -> Sides:
    """The points keep their numbers. Those in no cell are moved onto one that is, so that they cannot matter."""
    blocks = [block for block in raw.blocks if len(block)]
    if not blocks:
        raise MeshError(
            "there are no cells. Mesh the surface (2D) or the volume (3D), and save its cells "
            "(in Gmsh: add a Physical Surface or Physical Volume)."
        )
    dimension = _dimension(blocks[0])
    if any(_dimension(block) != dimension for block in blocks):
        raise MeshError("there are both 2D and 3D cells. Save only the cells that the fluid fills.")
    if raw.points.ndim != 2 or raw.points.shape[1] not in (2, 3):
        raise MeshError("the points must have two or three coordinates. Export the mesh again as 2D or 3D.")

    parts = [_block_sides(block) for block in blocks]
    loops = parts[0][0] if len(parts) == 1 else Ragged.concatenate([loops for loops, _ in parts])
    loops = loops.with_values(loops.values.astype(np.int64, copy=False))
    side_counts = np.concatenate([counts for _, counts in parts])
    cells = np.repeat(np.arange(len(side_counts)), side_counts)
    is_polyhedron = np.repeat([isinstance(block, Polyhedra) for block in blocks], [len(block) for block in blocks])

    _check_indices(loops, cells, len(raw.points))
    _check_not_empty(np.bincount(cells, loops.counts, len(side_counts)))
    points = _usable_points(raw, loops, dimension, notes)
    return _without_collapsed(Sides(points, loops, cells, is_polyhedron), notes)


def _dimension(block: CellBlock) -> int:
    if isinstance(block, Elements):
        return 2 if block.shape in ("triangle", "quadrilateral") else 3
    return 2 if isinstance(block, Polygons) else 3


def _block_sides(block: CellBlock) -> tuple[Ragged, Ints]:
    """The sides, and how many each cell has."""
    if isinstance(block, Elements):
        pattern = Ragged.from_lists(SIDES[block.shape])
        if block.corners.ndim != 2 or block.corners.shape[1] != pattern.values.max() + 1:
            raise MeshError(f"a {block.shape} must have {pattern.values.max() + 1} corners. {_DAMAGED}")
        values = block.corners.take(pattern.values, axis=1).ravel()
        return Ragged.from_counts(np.tile(pattern.counts, len(block)), values), np.full(len(block), len(pattern))
    if isinstance(block, Polygons):
        starts = block.loops.values
        return Ragged.from_table(np.stack([starts, starts[block.loops.successors()]], axis=1)), block.loops.counts
    faces = block.cell_faces.values
    if len(unknown := faces[(faces < 0) | (faces >= len(block.face_points))]):
        raise MeshError(
            f"a cell has face {unknown[0]}, but there are {counted(len(block.face_points), 'face')}. {_DAMAGED}"
        )
    return _turned_take(block.face_points, faces, block.signs), block.cell_faces.counts


def _turned_take(loops: Ragged, rows: Ints, signs: Ints | None) -> Ragged:
    """These loops, running backwards where the sign is negative."""
    if signs is None:
        return loops.take(rows)
    # The values in reverse hold every loop backwards, and in the reverse order.
    size = len(loops.values)
    offsets = np.concatenate([loops.offsets, 2 * size - loops.offsets[-2::-1]])
    both = Ragged(offsets, np.concatenate([loops.values, loops.values[::-1]]))
    return both.take(np.where(signs < 0, len(both) - 1 - rows.astype(np.int64), rows))


def _check_indices(loops: Ragged, cells: Ints, n_points: int) -> None:
    if len(loops.values) and (loops.values.min() < 0 or loops.values.max() >= n_points):
        corner = np.argmax((loops.values < 0) | (loops.values >= n_points))
        raise MeshError(
            f"cell {cells[loops.rows[corner]]} has point {loops.values[corner]} (both counting from 0), "
            f"but there are {counted(n_points, 'point')}. {_DAMAGED}"
        )


def _check_not_empty(corner_counts: Array) -> None:
    if not corner_counts.all():
        raise MeshError(f"cell {corner_counts.argmin()} (counting from 0) has no points. Remove it, or mesh again.")


def _usable_points(raw: RawMesh, loops: Ragged, dimension: int, notes: list[str]) -> Floats:
    used = np.zeros(len(raw.points), dtype=bool)
    used[loops.values] = True
    for block in raw.high_order:
        if len(unknown := block.nodes[(block.nodes < -1) | (block.nodes >= len(used))]):
            raise MeshError(f"a cell has node {unknown[0]}, but there are {counted(len(used), 'point')}. {_DAMAGED}")
        used[block.nodes[block.nodes >= 0]] = True
    if not used.all():
        notes.append(f"Dropped {counted(np.count_nonzero(~used), 'point')} that no cell has as a corner.")
    points = np.where(used[:, None], raw.points, raw.points[loops.values[0]]).astype(np.float64, copy=False)
    if len(wild := np.flatnonzero(used & ~(np.abs(points) < _LARGEST_COORDINATE).all(axis=1))):
        fault = "far too large" if np.isfinite(points[wild[0]]).all() else "not finite"
        raise MeshError(
            f"point {wild[0]} (counting from 0) is at {place(points[wild[0]])}, which is {fault}. "
            "Correct it, or export the mesh again."
        )
    return fit_dimension(points, dimension, raw.precision, notes)


def _without_collapsed(sides: Sides, notes: list[str]) -> Sides:
    """A hexahedron with repeated corners is a prism or a pyramid, and so on."""
    dimension = sides.points.shape[1]
    if not has_repeats(sides.loops) and sides.loops.counts.min() >= dimension:
        return sides
    loops = without_repeats(sides.loops)
    kept = np.flatnonzero(loops.counts >= dimension)
    if len(flat := np.flatnonzero(np.bincount(sides.cells[kept], minlength=sides.n_cells) <= dimension)):
        raise MeshError(f"{sides.name_first(flat)} is flat: too many of its corners repeat. Remove it, or mesh again.")
    changed = np.unique(sides.cells[loops.counts != sides.loops.counts])
    notes.append(f"Removed the repeated corners of {counted(len(changed), 'collapsed cell')}.")
    return Sides(sides.points, loops.take(kept), sides.cells[kept], sides.is_polyhedron)
