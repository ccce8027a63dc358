"""How well the shapes suit their boundaries: a refusal if one is far off, and a note of what was done. Collective."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.cleanup.wording import counted, place
from hho_mpi.mesh.curving.face_mesh import largest
from hho_mpi.mesh.curving.shapes import Shape
from hho_mpi.mesh.curving.walls import Walls
from hho_mpi.mesh.distribution.parts import bounding_box
from hho_mpi.numerics.arrays import Floats
from hho_mpi.runtime.keyed import least_row
from hho_mpi.runtime.parallel import Comm

_FACETING = 0.04
"""Of the radius of curvature: how far inside a curve lie the points of facets that turn by about 30 degrees."""


def refuse_far_shapes(walls: Walls) -> None:
    """A vertex may be off by half a face, and most of them by what the facets of an earlier mesh would explain."""
    surface, grid, comm = walls.surface, walls.surface.grid, walls.surface.comm
    bent = surface.old + walls.change
    bent[: len(grid.points)] = 0
    bulges = largest(grid.nodes, np.linalg.norm(grid.moves(bent), axis=1)[grid.nodes.values])
    radii = np.minimum(
        grid.sizes**2 / np.maximum(8 * bulges, 1e-100), np.ptp(bounding_box(comm, grid.points), axis=0).min()
    )
    explained = np.maximum(2 * bulges, _FACETING * radii)
    distances = np.linalg.norm(walls.change, axis=1) + walls.misses

    for group, shape in enumerate(walls.shapes):
        if not shape or not shape.level:
            continue
        corners = grid.corners.take(elements := np.flatnonzero((surface.groups == group) & surface.is_own))
        points, own = corners.values, distances[corners.values]
        shares = own / walls.sizes[points]
        unexplained = comm.allreduce(np.count_nonzero(own > explained[elements[corners.rows]]))
        if not comm.allreduce(np.count_nonzero(shares > 0.5)) and 2 * unexplained <= comm.allreduce(len(own)):
            continue
        _, *vertex, distance, size = least_row(comm, np.c_[-shares, grid.points[points], own, walls.sizes[points]])
        where, value = place(np.array(vertex)), shape.level(np.array([vertex]))[0]
        if not np.isfinite(value):
            fault = f"is not finite at the boundary's vertex {where}"
        elif np.isinf(distance):
            fault = f"has no zero near the boundary's vertex {where}, where it is {value:.3g}"
        else:
            fault = (
                f"lies far from the boundary: {distance:.3g} from its vertex at {where}, "
                f"where the faces are {size:.3g} across"
            )
        raise shape.error(
            f"{fault}. Give an expression that is zero on all of this boundary, in the coordinates that the mesh has "
            'after `scale` and `box`; or use "smooth"'
        )


def describe_walls(walls: Walls, names: Sequence[str], given: Sequence[Shape | None]) -> list[str]:
    surface, grid, comm = walls.surface, walls.surface.grid, walls.surface.comm
    moves, notes = np.linalg.norm(grid.moves(walls.change), axis=1), []
    for group, (name, shape) in enumerate(zip(names, given)):
        is_member = surface.groups == group
        if not shape or not comm.allreduce(is_member.sum()):
            continue
        if not walls.shapes[group]:
            notes.append(f"'{name}' is curved already, and stays as it is.")
            continue
        most = comm.allreduce(moves[grid.nodes.values[is_member[grid.nodes.rows]]].max(initial=0), MPI.MAX)
        onto = "its shape" if shape.level else "a smooth surface"
        note = f"Bent '{name}' onto {onto}, by up to {most:.2g}, at order {grid.order}."
        points = np.intersect1d(grid.corners.values[is_member[grid.corners.rows]], grid.face_points.values)
        has_moved = (moves[points] > 1e-6 * walls.sizes[points]) & surface.is_counted[points]
        if shape.level and (count := comm.allreduce(np.count_nonzero(has_moved))):
            farthest = comm.allreduce(moves[points].max(initial=0), MPI.MAX)
            note += f" It moved {counted(count, 'point')} of the mesh, by up to {farthest:.2g}."
        note = note if most else f"'{name}' needed no bending."
        angles = np.degrees(walls.sharp[1][(is_member & surface.is_own)[walls.sharp[0]]])
        if not shape.level and (count := comm.allreduce(len(angles))):
            kind = "edge" if grid.points.shape[1] == 3 else "corner"
            gentlest = comm.allreduce(angles.min(initial=np.inf), MPI.MIN)
            note += f" Its feature_angle kept {counted(count, kind)} sharp, from {gentlest:.3g} degrees up."
        notes.append(note)
    return notes


def describe_losses(walls: Walls) -> list[str]:
    surface, grid = walls.surface, walls.surface.grid
    is_hit = surface.is_own & (grid.nodes.sum(walls.is_lost[grid.nodes.values]) > 0)
    if not (count := surface.comm.allreduce(len(np.unique(grid.faces[is_hit])))):
        return []
    return [
        f"no point of the shape was found near {first_place(surface.comm, grid.sites[walls.is_lost])}, so "
        f"{counted(count, 'face')} could not follow it all the way. Check the expression there, or use smaller faces"
    ]


def first_place(comm: Comm, points: Floats) -> str:
    """One of the points of all ranks, the same on any partition."""
    return place(np.array(least_row(comm, points)))
