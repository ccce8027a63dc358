"""The same cells with a better surface. The change in a result between the two estimates the error of the geometry.

    better = with_better_surface(case, part)     # of `problem.walls`; `part` is what `Problem` was given
    if better is not None:                       # else every boundary is flat, or of an order above `HIGHEST_ORDER`
        problem = Problem(case, better)

The numbers of cells and faces stay the same, so a state on `part` is a start on `better`. Call it on the mesh that
gave the geometry: the nodes that refinement adds lie on the old faces, and know no more than those. A mesh with
hanging nodes on edges cannot be bent, and gets a `MeshError`.

| Boundary                    | The better surface                                                             |
|-----------------------------|--------------------------------------------------------------------------------|
| High-order nodes of a file  | A smooth fit through all those nodes, and likewise its rims; twice the order   |
| An expression for a `shape` | The same, at two orders more                                                   |
| `"smooth"`                  | A fit of two degrees more through the vertices, at two orders more             |
| Flat facets of a curve      | As `"smooth"` would make it                                                    |
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.bends import HIGHEST_ORDER, SIDE_MIDDLES, area_vectors, lattice, node_steps
from hho_mpi.mesh.curving.bending import DEPTH, Report, bend, carried, order_for
from hho_mpi.mesh.curving.creases import Hinges
from hho_mpi.mesh.curving.face_mesh import FaceMesh
from hho_mpi.mesh.curving.facets import find_faceting
from hho_mpi.mesh.curving.shapes import Shape
from hho_mpi.mesh.curving.surface import Surface
from hho_mpi.mesh.curving.walls import RINGS, Walls
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.refinement.hanging import has_hanging_edges
from hho_mpi.numerics.arrays import Bools, Floats, Ints, Ragged
from hho_mpi.numerics.vectors import dot, unit

_CREASE = np.radians(12)
"""Curved faces of one smooth wall meet at less, however coarse they are."""
_THROUGH_NODES = Shape(None, 45, MeshError, extra_degree=2)


def improved(part: MeshPart, groups: Mapping[str, Ints], shapes: Mapping[str, Shape], degree: int) -> MeshPart | None:
    """Collective. It takes what `bend` does: a part that has its names and its periodic sides, but is not yet bent."""
    unshaped = {name: faces for name, faces in groups.items() if name not in shapes}
    faceted = find_faceting(part, {name: faces[part.face_neighbours[faces] < 0] for name, faces in unshaped.items()})
    better = {name: Shape(None, max(found.angle + 1, 30), MeshError) for name, found in faceted.items()}
    better |= {name: replace(shape, extra_degree=2) for name, shape in shapes.items()}
    has_nodes = part.mesh.bends is not None and part.mesh.bends.order <= HIGHEST_ORDER
    if (better or has_nodes) and has_hanging_edges(part):
        raise MeshError("the mesh has hanging nodes on edges, and cannot be bent onto a better surface")
    is_exact = np.array([name in shapes and shapes[name].level is not None for name in groups])
    fitted = _through_nodes(part, list(groups.values()), ~is_exact, degree) if has_nodes else None
    if not better:
        return fitted
    return bend(fitted or part, groups, better, degree, min(order_for(degree) + 2 * bool(shapes), 10))[0]


def _through_nodes(part: MeshPart, groups: list[Ints], is_chosen: Bools, degree: int) -> MeshPart | None:
    """The nodes become the vertices of smaller, flat faces. Bent smooth at order 2, those give the new nodes."""
    order = part.mesh.bends.order if part.mesh.bends else 1
    surface = Surface.of(part, groups, 2 * order, RINGS // order + 2)
    grid, moves = surface.grid, surface.grid.moves(surface.old)
    is_curved = surface.leaves_its_plane(moves) & is_chosen[surface.groups]
    if not part.comm.allreduce(np.count_nonzero(is_curved)):
        return None
    places = surface.shared(grid.sites + moves)
    pieces, nodes = _subdivided(surface, places, is_curved, _smooth_patches(surface, places))
    fitted = pieces.grid.sites + pieces.grid.moves(Walls(pieces, [None, _THROUGH_NODES]).change)

    uses, change = np.flatnonzero(pieces.groups[pieces.grid.nodes.rows]), np.zeros_like(places)
    change[nodes[uses]] = fitted[pieces.grid.nodes.values[uses]] - places[nodes[uses]]
    change = grid.surplus(change) * np.isin(np.arange(len(change)), nodes[uses])[:, None]
    return carried(part, surface, surface.periodic(change), DEPTH * (degree > 2), Report())


def _smooth_patches(surface: Surface, places: Floats) -> Ints:
    """A key for each element, which changes where the curved faces meet at an angle."""
    grid, hinges = surface.grid, Hinges.of_elements(surface)
    elements, d = grid.corners.rows, places.shape[1]
    middles = np.empty((len(elements), d - 1))
    for kind, rows in grid.by_kind():
        middles[grid.corners.positions(rows)] = np.tile(np.array(SIDE_MIDDLES[kind]), (len(rows), 1))
    normals = unit(area_vectors(grid.at(places, elements, middles)[1]))
    normals *= np.sign(dot(normals, surface.normals[elements]))[:, None]
    is_smooth = dot(normals[hinges.first], normals[hinges.second]) > np.cos(_CREASE)
    return hinges.facets(is_smooth & np.equal(*surface.patches[hinges.elements]))


def _subdivided(surface: Surface, places: Floats, is_curved: Bools, patches: Ints) -> tuple[Surface, Ints]:
    """Elements of order 2 on the same nodes, in group 1 where curved; and the old number of each of their nodes."""
    grid, order = surface.grid, surface.grid.order // 2
    count, sizes = order ** (places.shape[1] - 1), np.array([0, 0, 3, 6, 9])
    parents, births = np.divmod(np.arange(count * len(grid.kinds)), count)
    kinds = grid.kinds[parents]
    nodes = Ragged.from_counts(sizes[kinds], np.empty(sizes[kinds].sum(), dtype=np.int64))
    corners = Ragged.from_counts(kinds, np.empty(kinds.sum(), dtype=np.int64))
    for kind, elements in grid.by_kind():
        table, rows = grid.nodes.padded(elements)[:, _pieces(kind, order)], np.flatnonzero(kinds == kind)
        nodes.values[nodes.positions(rows)] = table.ravel()
        corners.values[corners.positions(rows)] = table[..., lattice(kind, 2).argmax(axis=0)].ravel()

    fine = FaceMesh.of(corners.with_values(places[corners.values]), 2)
    normals = face_geometry(fine.points, fine.face_points).normals
    normals *= np.sign(dot(normals, surface.normals[parents]))[:, None]
    groups, ids, is_own = 1 * is_curved[parents], count * surface.ids[parents] + births, surface.is_own[parents]
    patches, none = 2 * patches[parents] + groups, np.zeros(len(ids), dtype=bool)
    pieces = Surface(surface.comm, fine, groups, patches, normals, ids, none - 1, none, is_own, 0 * fine.sites)
    return pieces, nodes.values


@cache
def _pieces(kind: int, order: int) -> Ints:
    """(pieces, nodes): of the lattice of twice this order, the nodes of each small element of order 2."""
    steps, small = node_steps(kind, 2 * order), node_steps(kind, 2)
    starts = 2 * node_steps(kind, order - 1)[:, None]
    wanted = starts + small
    if kind == 3:  # and those that point the other way
        wanted = np.vstack([wanted, 2 * node_steps(3, order - 2)[:, None] + 2 - small])
    return (wanted[:, :, None] == steps).all(axis=-1).argmax(axis=-1)
