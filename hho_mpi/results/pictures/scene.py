"""All that a picture shows, gathered on the rank that draws it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hho_mpi.case.sections.output import OutputSection
from hho_mpi.results.flow import Flow
from hho_mpi.results.pictures.framing import choose_views
from hho_mpi.results.pictures.raster import Raster, gather_raster
from hho_mpi.results.quantities.lines import Profile
from hho_mpi.results.surface.contours import Contour, gather_contours


@dataclass(frozen=True)
class Scene:
    raster: Raster
    overview: Raster | None = None
    """The whole domain, if the raster shows only a part."""
    walls: Sequence[Contour] = ()
    is_through_flow: bool = False
    lines: Mapping[str, Profile] = field(default_factory=dict)
    noise: tuple[float, float] = (0.0, 0.0)


def gather_scene(flow: Flow, output: OutputSection, lines: Mapping[str, Profile]) -> Scene | None:
    """Collective; rank 0 alone gets it."""
    view, whole = choose_views(flow, output)
    raster = gather_raster(flow, view, output.show_mesh)
    is_part = np.ptp(np.clip(view.box, *whole.box), axis=0).prod() < 0.8 * np.ptp(whole.box, axis=0).prod()
    overview = gather_raster(flow, whole, coarsening=3) if is_part else None
    walls, is_through_flow = [], False
    if (surface := flow.surface) is not None and surface.dimension == 2:
        sticks = surface.is_wall & ~surface.is_slip
        groups = {
            name: np.flatnonzero(sticks & (surface.labels == number)) for number, name in enumerate(surface.named)
        }
        walls = gather_contours(surface, groups, 4 * (surface.degree + 1))
        is_through_flow = surface.comm.allreduce(np.count_nonzero(~surface.is_wall)) > 0
    return None if raster is None else Scene(raster, overview, walls, is_through_flow, lines, flow.noise)
