"""All that a picture shows, gathered on the rank that draws it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hho_mpi.case.sections.output import OutputSection
from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.results.flow import Flow
from hho_mpi.results.pictures.framing import choose_views
from hho_mpi.results.pictures.raster import Raster, gather_raster
from hho_mpi.results.pictures.view import Unrolled, View
from hho_mpi.results.pictures.walls import WallImage, gather_walls
from hho_mpi.results.quantities.lines import Profile
from hho_mpi.results.surface.contours import Contour, gather_contours
from hho_mpi.results.surface.stresses import Surface
from hho_mpi.runtime.parallel import collective_errors, reduced

STRETCHES_ACROSS = 1000
ROUNDED = 1e-10
HIDDEN = 0.1
"""The hydrostatic pressure is taken out if the rest varies by less than this share of the whole."""


@dataclass(frozen=True)
class Scene:
    raster: Raster
    overview: Raster | None = None
    """The whole domain, if the raster shows only a part."""
    walls: Sequence[Contour] = ()
    is_through_flow: bool = False
    lines: Mapping[str, Profile] = field(default_factory=dict)
    noise: tuple[float, float] = (0.0, 0.0)
    wall_image: WallImage | None = None
    outlet_pressure: float | None = None
    pressure_name: str = "pressure"


def gather_scene(flow: Flow, output: OutputSection, lines: Mapping[str, Profile]) -> Scene | None:
    """Collective; rank 0 alone gets it."""
    view, whole = choose_views(flow, output)
    raster = gather_raster(flow, view, output.show_mesh, 1 + isinstance(view, Unrolled))
    is_part = np.ptp(np.clip(view.box, *whole.box), axis=0).prod() < 0.8 * np.ptp(whole.box, axis=0).prod()
    overview = gather_raster(flow, whole, coarsening=3) if is_part else None
    walls, is_through_flow, image = [], False, None
    if (surface := flow.surface) is not None and surface.dimension == 2:
        sticks = surface.is_wall & ~surface.is_slip
        groups = {
            name: np.flatnonzero(sticks & (surface.labels == number)) for number, name in enumerate(surface.named)
        }
        walls = gather_contours(surface, groups, 4 * (surface.degree + 1), partial(_stretches, view, whole))
        is_through_flow = surface.comm.allreduce(np.count_nonzero(~surface.is_wall)) > 0
    elif surface is not None:
        image = gather_walls(surface, view, is_part)
    level = None if surface is None else _outlet_pressure(surface)
    if raster is None:
        return None
    scene = Scene(raster, overview, walls, is_through_flow, lines, flow.noise, image, level)
    return scene if flow.hydrostatic is None else _less_hydrostatic(scene, flow.hydrostatic)


def _less_hydrostatic(scene: Scene, hydrostatic: Callable[[Floats], Floats]) -> Scene:
    """Only where it hides the pressure of the flow."""

    def less(raster: Raster) -> Raster:
        return replace(raster, pressure=raster.pressure - hydrostatic(raster.view.placed(raster.coordinates)))

    raster, is_fluid = less(scene.raster), np.isfinite(scene.raster.pressure)
    whole, rest = (np.ptp(each.pressure[is_fluid]) if is_fluid.any() else 0 for each in (scene.raster, raster))
    if not scene.noise[1] + ROUNDED * whole < rest < HIDDEN * whole:
        return scene
    lines = scene.lines.items()
    return replace(
        scene,
        raster=raster,
        overview=scene.overview and less(scene.overview),
        walls=[replace(wall, pressure=wall.pressure - hydrostatic(wall.points)) for wall in scene.walls],
        lines={name: replace(line, pressure=line.pressure - hydrostatic(line.points)) for name, line in lines},
        outlet_pressure=None,
        pressure_name="pressure − hydrostatic",
    )


def _outlet_pressure(surface: Surface) -> float | None:
    """The mean over the faces where fluid leaves."""
    sums, is_outlet = np.zeros(2), ~surface.is_wall & (surface.fluxes > 0)
    places, weights = surface.facets.places(surface.degree)
    with collective_errors(surface.comm):
        for at in surface.stresses(places):
            areas = weights * at.jacobians * is_outlet[at.rows, None]
            sums += np.sum(areas * at.pressure), areas.sum()
    force, area = reduced(surface.comm, sums)
    return force / area if area and np.isfinite(force) else None


def _stretches(view: View, whole: View, wall: Contour) -> Ints:
    """Faces that are too short to show in a graph are taken together."""
    ends = view.seen(wall.points[:, [0, -1]])
    is_seen = ((ends.max(axis=1) >= view.box[0]) & (ends.min(axis=1) <= view.box[1])).all(axis=1)
    sizes = np.where(is_seen, np.ptp(view.box, axis=0).max(), np.ptp(whole.box, axis=0).max())
    return np.cumsum(STRETCHES_ACROSS * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / sizes).astype(np.int64)
