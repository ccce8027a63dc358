"""Separate parts that take up the same space, as when an obstacle is meshed instead of being cut out."""

import numpy as np

from hho_mpi.mesh.cleanup.faces import Faces
from hho_mpi.mesh.cleanup.loops import measure_loops
from hho_mpi.mesh.cleanup.wording import place
from hho_mpi.numerics.arrays import Floats, Ragged
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.vectors import dot, magnitudes, unit

_MOST_SAMPLES = 48


def warn_of_overlapping_parts(faces: Faces, notes: list[str]) -> None:
    """By sampling, so a small overlap may pass."""
    rows = faces.open
    loops = faces.loops.take(rows)
    corners, local = np.unique(loops.values, return_inverse=True)
    shells = connected_components(len(corners), local, local[loops.successors()])[local[loops.offsets[:-1]]]
    if not shells.any():
        return
    areas, middles = measure_loops(faces.points, loops)
    is_outer = np.bincount(shells, dot(areas, middles - faces.points[corners[shells]])) > 0  # else around a hole
    if is_outer.sum() < 2:
        return

    # Overlaps are likeliest at the parts with few faces, so every part gets the same share of the samples.
    order = np.flatnonzero(is_outer[shells])
    order = order[np.argsort(shells[order], kind="stable")]
    shares = np.cumsum(1 / np.bincount(shells)[shells[order]])
    picks = np.unique(order[np.searchsorted(shares, (np.arange(_MOST_SAMPLES) + 0.5) / _MOST_SAMPLES * shares[-1])])
    for sample in middles[picks] - unit(areas[picks]) * faces.thinner_cell(rows[picks])[:, None] / 2:
        if _times_enclosed(sample, faces.points, loops, middles) > 1.5:
            notes.append(
                f"Warning: separate parts of the mesh overlap at {place(sample)}, and no flow passes between them. "
                "Fuse them, or cut one out of the other, before meshing (in Gmsh: BooleanUnion or BooleanDifference)."
            )
            return


def _times_enclosed(point: Floats, points: Floats, loops: Ragged, middles: Floats) -> float:
    """The angle, or solid angle, that the faces fill as seen from the point, in full turns."""
    a = points[loops.values] - point
    if len(point) == 2:
        ends = a[:, 0] + 1j * a[:, 1]
        return float(np.angle(ends[1::2] * ends[::2].conj()).sum() / (2 * np.pi))
    b, c = a[loops.successors()], (middles - point)[loops.rows]
    to_a, to_b, to_c = magnitudes(a), magnitudes(b), magnitudes(c)
    spread = to_a * to_b * to_c + dot(a, b) * to_c + dot(b, c) * to_a + dot(c, a) * to_b
    return float(np.arctan2(dot(a, np.cross(b, c)), spread).sum() / (2 * np.pi))
