"""Finding walls whose flat faces look like the facets of a curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hho_mpi.mesh.curving.creases import Hinges
from hho_mpi.mesh.curving.surface import Surface, are_curved
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.numerics.vectors import dot, unit
from hho_mpi.runtime.keyed import ByKey, component_keys, keys_of, least_row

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
    comm, surface = part.comm, Surface.of(flat, [faces[is_flat[faces]] for faces in groups.values()], 1)
    grid, hinges = surface.grid, Hinges.of_elements(surface)
    is_level, is_gentle = hinges.angles < _LEVEL, hinges.angles < _GENTLE_BETWEEN_CHORDS
    is_gentle &= (hinges.angles < _GENTLE) | ~hinges.planes(is_gentle, is_level)[hinges.elements].any(axis=0)
    facets = hinges.facets(is_level)

    # One hinge stands for the kink between two facets.
    pairs = np.sort(facets[hinges.elements], axis=0)
    kinks = np.flatnonzero(is_gentle & (pairs[0] != pairs[1]) & surface.is_own[hinges.elements[0]])
    names = keys_of(*surface.ids[hinges.elements[:, kinks]])
    kinks = kinks[ByKey(comm, keys_of(*pairs[:, kinks])).reduce(np.minimum, names) == names]
    pairs, (one, other) = pairs[:, kinks], hinges.elements[:, kinks]

    is_convex = np.tile(dot(grid.centres[other] - grid.centres[one], surface.normals[one]) < 0, 2)
    turns = ByKey(comm, pairs.ravel()).sum(1.0 * np.c_[is_convex, ~is_convex])
    is_round = (turns.max(axis=1) >= 2).reshape(2, -1).all(axis=0)
    curves = component_keys(comm, pairs[0, is_round], pairs[1, is_round], facets)

    by_curve, is_own = ByKey(comm, curves), surface.is_own
    has_turned = dot(unit(by_curve.sum(surface.normals * is_own[:, None])), surface.normals) < np.cos(_LEAST_TURN)
    is_curve = (by_curve.sum(1.0 * (is_own & (facets == hinges.keys))) >= 3) & by_curve.any(has_turned)
    table = np.c_[-hinges.angles[kinks].round(9), grid.points[grid.corners.values[hinges.first[kinks]]]]
    found = {}
    for group, name in enumerate(groups):
        is_member = is_curve & (surface.groups == group)
        angle, *where = least_row(comm, table[is_member[one] & is_member[other]])
        if where:
            found[name] = Faceting(np.degrees(-angle), np.array(where))
    return found
