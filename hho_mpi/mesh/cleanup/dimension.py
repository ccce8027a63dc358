"""Points in as many coordinates as the cells have dimensions."""

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup.wording import place
from hho_mpi.numerics.arrays import Floats

_FLATNESS = 1e-8


def fit_dimension(points: Floats, dimension: int, precision: float, notes: list[str]) -> Floats:
    if points.shape[1] == dimension:
        return points
    if dimension == 3:
        raise MeshError("the cells are 3D, but the points have two coordinates. Save the mesh with all three.")

    extents = np.ptp(points, axis=0)
    rounding = min(4 * precision * np.abs(points).max(), 1e-3 * extents.max())
    tolerance = max(_FLATNESS * extents.max(), rounding)
    if extents[2] <= tolerance and extents[2] <= 1e-3 * extents[:2].min():
        return points[:, :2].copy()
    if extents.min() <= tolerance:
        constant = 2 - int(extents[::-1].argmin())
        first, second = (axis for axis in range(3) if axis != constant)
        notes.append(
            f"The mesh lies in a plane of constant {'xyz'[constant]}: "
            f"its {'xyz'[first]} and {'xyz'[second]} became x and y."
        )
        return points[:, [first, second]]

    centred = points - points.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    heights = np.abs(centred @ normal)
    if heights.max() > tolerance:
        raise MeshError(
            f"the cells form a surface in space: the point {place(points[heights.argmax()])} is {heights.max():.3g} "
            "off their mean plane. A 2D mesh must be flat. For a 3D flow, mesh the volume and save its cells "
            "(in Gmsh: -3, with a Physical Volume)."
        )
    axes = _plane_axes(normal)
    notes.append(f"The mesh lies in a tilted plane: x now runs along {place(axes[0])} and y along {place(axes[1])}.")
    return points @ axes.T


def _plane_axes(normal: Floats) -> Floats:
    """Orthonormal, and as near to two of the file's axes as the plane allows."""
    first, second = np.delete(np.eye(3), np.abs(normal).argmax(), axis=0)
    first = first - (first @ normal) * normal
    first /= np.linalg.norm(first)
    across = np.cross(normal, first)
    return np.stack([first, across * np.sign(across @ second)])
