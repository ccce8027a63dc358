"""How well the shapes suit their boundaries: a refusal if one is far off, and a note of what was done."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hho_mpi.mesh.cleanup.wording import counted, place
from hho_mpi.mesh.curving.face_mesh import largest
from hho_mpi.mesh.curving.shapes import Shape
from hho_mpi.mesh.curving.walls import Walls

_FACETING = 0.04
"""Of the radius of curvature: how far inside a curve lie the points of facets that turn by about 30 degrees."""


def refuse_far_shapes(walls: Walls) -> None:
    """A vertex may be off by half a face, and most of them by what the facets of an earlier mesh would explain."""
    surface, grid = walls.surface, walls.surface.grid
    bent = surface.old + walls.change
    bent[: len(grid.points)] = 0
    bulges = largest(grid.nodes, np.linalg.norm(grid.moves(bent), axis=1)[grid.nodes.values])
    radii = np.minimum(grid.sizes**2 / np.maximum(8 * bulges, 1e-100), np.ptp(grid.points, axis=0).min())
    explained = np.maximum(2 * bulges, _FACETING * radii)
    distances = np.linalg.norm(walls.change, axis=1) + walls.misses

    for group, shape in enumerate(walls.shapes):
        if not shape or not shape.level or not len(elements := np.flatnonzero(surface.groups == group)):
            continue
        corners = grid.corners.take(elements)
        points, own = corners.values, distances[corners.values]
        shares = own / walls.sizes[points]
        if shares.max() <= 0.5 and np.mean(own > explained[elements[corners.rows]]) <= 0.5:
            continue
        worst = points[shares.argmax()]
        where, value = place(grid.points[worst]), shape.level(grid.points[[worst]])[0]
        if not np.isfinite(value):
            fault = f"is not finite at the boundary's vertex {where}"
        elif np.isinf(distances[worst]):
            fault = f"has no zero near the boundary's vertex {where}, where it is {value:.3g}"
        else:
            fault = (
                f"lies far from the boundary: {distances[worst]:.3g} from its vertex at {where}, "
                f"where the faces are {walls.sizes[worst]:.3g} across"
            )
        raise shape.error(
            f"{fault}. Give an expression that is zero on all of this boundary, in the coordinates that the mesh has "
            'after `scale` and `box`; or use "smooth"'
        )


def describe_walls(walls: Walls, names: Sequence[str], given: Sequence[Shape | None]) -> list[str]:
    surface, grid = walls.surface, walls.surface.grid
    moves, notes = np.linalg.norm(grid.moves(walls.change), axis=1), []
    for group, (name, shape) in enumerate(zip(names, given)):
        if not shape or not len(elements := np.flatnonzero(surface.groups == group)):
            continue
        if not walls.shapes[group]:
            notes.append(f"'{name}' is curved already, and stays as it is.")
            continue
        most = moves[grid.nodes.take(elements).values].max()
        onto = "its shape" if shape.level else "a smooth surface"
        note = f"Bent '{name}' onto {onto}, by up to {most:.2g}, at order {grid.order}."
        points = np.intersect1d(grid.corners.take(elements).values, grid.face_points.values)
        if shape.level and (count := np.count_nonzero(moves[points] > 1e-6 * walls.sizes[points])):
            note += f" It moved {counted(count, 'point')} of the mesh, by up to {moves[points].max():.2g}."
        note = note if most else f"'{name}' needed no bending."
        angles = np.degrees(walls.sharp[1][surface.groups[walls.sharp[0]] == group])
        if not shape.level and len(angles):
            kind = "edge" if grid.points.shape[1] == 3 else "corner"
            note += f" Its feature_angle kept {counted(len(angles), kind)} sharp, from {angles.min():.3g} degrees up."
        notes.append(note)
    return notes


def describe_losses(walls: Walls) -> list[str]:
    grid = walls.surface.grid
    count = len(np.unique(grid.faces[grid.nodes.rows[walls.is_lost[grid.nodes.values]]]))
    return [
        f"no point of the shape was found near {place(site)}, so {counted(count, 'face')} could not follow it all the "
        "way. Check the expression there, or use smaller faces"
        for site in grid.sites[walls.is_lost][:1]
    ]
