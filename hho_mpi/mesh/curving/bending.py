"""From a mesh part and the shapes of its boundaries to the bent part."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np

from hho_mpi.mesh.cleanup.wording import counted
from hho_mpi.mesh.curving.deformation import Deformation, Strategy
from hho_mpi.mesh.curving.diagnostics import describe_losses, describe_walls, first_place, refuse_far_shapes
from hho_mpi.mesh.curving.shapes import Shape
from hho_mpi.mesh.curving.surface import Surface, are_curved
from hho_mpi.mesh.curving.untangling import UNTANGLING_ORDER
from hho_mpi.mesh.curving.walls import RINGS, Walls
from hho_mpi.mesh.geometry import true_geometry
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.runtime.keyed import united

REACHES = (3, 9)
"""In bulges. Layers of quadrilaterals or prisms need more than 1, and layers that are cut by diagonals more than 4."""
DEPTH = 0.4
"""In widths of the wall's faces. Above degree 2 the pressure in thin cells loses an order if the bend fades in them."""
_FEW = 0.02
"""Of the boundary's faces. So few squeezed cells are slivers rather than layers."""


@dataclass
class Report:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Of faces that had to be left flat."""


def order_for(degree: int) -> int:
    """Faces of order k + 1 keep the scheme's order. An even one fits an arc as well as the odd one above it."""
    return min(2 * (degree // 2 + 1), 10)


def bend(
    part: MeshPart, groups: Mapping[str, Ints], shapes: Mapping[str, Shape], degree: int, least_order: int = 1
) -> tuple[MeshPart, Report]:
    """Collective. `groups` hold all outer faces, of which periodic ones are joined. With no shapes, it only mends."""
    stored, depth = part.mesh.bends.order if part.mesh.bends else 1, DEPTH * (degree > 2)
    enough = UNTANGLING_ORDER if part.mesh.dimension == 3 else 2
    order = max(stored, least_order, order_for(degree) if shapes else enough)
    bent, report = _bent(part, groups, shapes, order, depth)
    if report.warnings and order < enough:
        bent, report = _bent(part, groups, shapes, enough, depth)
    return bent, report


def _bent(
    part: MeshPart, groups: Mapping[str, Ints], shapes: Mapping[str, Shape], order: int, depth: float
) -> tuple[MeshPart, Report]:
    comm, report = part.comm, Report()
    surface = Surface.of(part, list(groups.values()), order, RINGS if shapes else 1)
    change = np.zeros_like(surface.old)
    if shapes:
        given = [shapes.get(name) for name in groups]
        curved = united(comm, surface.groups[surface.leaves_its_plane(surface.grid.moves(surface.old))])
        walls = Walls(surface, [None if s and not s.level and i in curved else s for i, s in enumerate(given)])
        refuse_far_shapes(walls)
        change, report = walls.change, Report(describe_walls(walls, list(groups), given), describe_losses(walls))

    return carried(part, surface, change, depth, report), report


def carried(part: MeshPart, surface: Surface, change: Floats, depth: float, report: Report) -> MeshPart:
    """Collective. With this change of the surface, and the cells bent to suit it."""
    comm, mesh = part.comm, _least_tangled(part.mesh, surface, change, depth, report)
    if not comm.allreduce(int(are_curved(mesh).sum())):
        mesh = replace(mesh, bends=None)
    measure = comm.allreduce(float(true_geometry(mesh)[1].measures.sum()))
    description = part.description | {"order": mesh.bends.order if mesh.bends else 1, "measure": measure}
    return replace(part, mesh=mesh, description=description)


def _least_tangled(mesh: Mesh, surface: Surface, change: Floats, depth: float, report: Report) -> Mesh:
    """Each remedy is tried only while some cell is squeezed, and kept only if it helps. The last is a flat face."""

    def attempt(strategy: Strategy) -> Deformation:
        return Deformation(mesh, surface, change, strategy)

    def untangled(other: Deformation) -> Deformation:
        return attempt(replace(other.strategy, loose=other.squeezed_points()))

    none, total = mesh.points[:0], surface.comm.allreduce
    reaches = REACHES if total(np.count_nonzero(change)) else REACHES[:1]
    strategies = [Strategy(reach, depth, False, none, none) for reach in reaches]
    strategies += [Strategy(reach, depth, True, none, none) for reach in REACHES if mesh.bends]
    best = attempt(strategies[0])
    at_first = best.faults
    if 0 < at_first.squeezed < _FEW * total(surface.is_own.sum()) and not (local := untangled(best)).faults.squeezed:
        best = local
    for strategy in strategies[1:]:
        if best.faults.squeezed:
            best = min(best, attempt(strategy), key=attrgetter("faults"))
    if best.faults.squeezed:
        best = min(best, untangled(best), key=attrgetter("faults"))
    if mesh.bends and best.faults < at_first:
        report.notes.append(
            f"Curved walls had folded or nearly closed {counted(at_first.squeezed, 'cell')}, so the faces beside them "
            "were bent too."
        )

    if best.eased:
        report.notes.append(f"To keep slivers open, a few edges of the walls gave way by up to {best.eased:.2g}.")

    folded = best.faults.folded
    while best.faults.folded and total(len(frozen := best.frozen_further())) > total(len(best.strategy.frozen)):
        if not total(len(best.strategy.frozen)):
            where = first_place(surface.comm, frozen)
            report.warnings.append(
                f"curved faces would turn {counted(folded, 'cell')} inside out, as near {where}, so the "
                "faces there are left flat. Use smaller faces along that wall, or thicker cells beside it"
            )
        best = attempt(replace(best.strategy, frozen=frozen))
    return best.mesh()
