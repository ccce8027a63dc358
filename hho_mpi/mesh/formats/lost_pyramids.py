"""Pyramids that a writer left out: Gmsh and Salome do so in UNV files, and Gmsh with 14 nodes in MED files."""

import numpy as np

from hho_mpi.mesh.cleanup.loops import equal_pairs
from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.mesh.formats.pieces import Piece
from hho_mpi.mesh.formats.point_sets import free_faces
from hho_mpi.numerics.arrays import Floats, Ints


def lost_pyramids(points: Floats, pieces: list[Piece], notes: list[str]) -> Piece:
    """The hollows that a quadrilateral and four free sides of tetrahedra enclose, in the regions round their tips."""
    shapes = {piece.shape for piece in pieces if len(piece.corners)}
    if "tetrahedron" not in shapes or "pyramid" in shapes or not shapes & {"quadrilateral", "prism", "hexahedron"}:
        return Piece("pyramid", np.zeros((0, 5), dtype=np.int64))
    free = free_faces(points, [piece for piece in pieces if piece.dimension == 3])
    triangles, sides = (free.take(np.flatnonzero(free.counts == n)).values.reshape(-1, n) for n in (3, 4))
    bases = np.concatenate([sides, *(piece.corners for piece in pieces if piece.shape == "quadrilateral")])
    bases = bases[np.unique(np.sort(bases, axis=1), axis=0, return_index=True)[1]]

    edges, opposite = _edge_keys(triangles, len(points)), np.roll(triangles, 1, axis=1).ravel()
    order = np.argsort(edges)
    edge, found = equal_pairs(_edge_keys(bases, len(points)), edges[order])
    pairs, uses = np.unique(edge // 4 * len(points) + opposite[order[found]], return_counts=True)
    base, tips = np.divmod(pairs[uses == 4], len(points))

    piece = Piece("pyramid", np.column_stack([bases[base], tips]))
    for cells in (other for other in pieces if other.shape == "tetrahedron" and len(tips)):
        for name, rows in cells.groups.items():
            if len(inside := np.flatnonzero(np.isin(tips, cells.corners[rows]))):
                piece.groups[name] = np.union1d(piece.groups.get(name, inside), inside)
    if len(tips):
        notes.append(f"Put back {counted(len(tips), 'pyramid')} that the file's writer left out.")
    return piece


def _edge_keys(loops: Ints, point_count: int) -> Ints:
    following = np.roll(loops, -1, axis=1)
    return (np.minimum(loops, following) * point_count + np.maximum(loops, following)).ravel()
