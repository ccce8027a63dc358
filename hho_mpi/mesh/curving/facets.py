"""Finding walls whose flat faces look like the facets of a curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.cleanup.loops import dot, unit
from hho_mpi.mesh.curving.creases import Hinges
from hho_mpi.mesh.curving.surface import Surface, are_curved
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats, Ints, sum_by
from hho_mpi.numerics.graph import connected_components

_LEVEL = 2e-3
"""A smaller kink may be the rounding of a plane's points."""
_GENTLE, _GENTLE_BETWEEN_CHORDS = np.radians([40, 46])
"""An octagon is a coarse circle if each side is one face, and else a duct."""
_LEAST_TURN = np.radians(4)


@dataclass(frozen=True)
class Faceting:
    angle: float
    """Of the sharpest kink that looks like part of a curve, in degrees."""
    where: Floats


def find_faceting(part: MeshPart, groups: Mapping[str, Ints]) -> dict[str, Faceting]:
    """Collective. A curve shows as three facets in a row, each with gentle kinks the same way at two of its sides."""
    is_flat = ~are_curved(part.mesh)
    flat = replace(part, mesh=replace(part.mesh, bends=None))
    surface = Surface.gather(flat, [faces[is_flat[faces]] for faces in groups.values()], 1)
    grid, hinges = surface.grid, Hinges.of_elements(surface)
    is_level, is_gentle = hinges.angles < _LEVEL, hinges.angles < _GENTLE_BETWEEN_CHORDS
    is_gentle &= (hinges.angles < _GENTLE) | ~hinges.planes(is_gentle, is_level)[hinges.elements].any(axis=0)
    facets = hinges.facets(is_level)
    pairs = np.sort(facets[hinges.elements], axis=0)
    kinks = np.flatnonzero(is_gentle & (pairs[0] != pairs[1]))
    kinks = kinks[np.unique(pairs[0, kinks] * len(facets) + pairs[1, kinks], return_index=True)[1]]

    centres = grid.corners.sum(grid.points[grid.corners.values]) / grid.kinds[:, None]
    one, other = hinges.elements[:, kinks]
    is_convex = dot(centres[other] - centres[one], surface.normals[one]) < 0
    counts = np.bincount((2 * pairs[:, kinks] + is_convex).ravel(), minlength=2 * len(facets))
    is_round = counts.reshape(-1, 2).max(axis=1, initial=0) >= 2
    curves = connected_components(len(facets), *pairs[:, kinks[is_round[pairs[:, kinks]].all(axis=0)]])

    means = unit(sum_by(curves[facets], surface.normals, len(facets)))
    has_turned = dot(means[curves[facets]], surface.normals) < np.cos(_LEAST_TURN)
    is_curve = (np.bincount(curves, minlength=len(facets)) >= 3) & (sum_by(curves[facets], has_turned, len(facets)) > 0)
    found = {}
    for group, name in enumerate(groups):
        own = kinks[
            (is_curve[curves[pairs[:, kinks]]] & (surface.groups[hinges.elements[:, kinks]] == group)).all(axis=0)
        ]
        if len(own):
            worst = own[hinges.angles[own].round(9).argmax()]
            found[name] = Faceting(
                np.degrees(hinges.angles[worst]), grid.points[grid.corners.values[hinges.first[worst]]]
            )
    return found
