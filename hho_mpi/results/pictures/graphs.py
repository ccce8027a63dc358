"""The pressure and the shear along the walls of a plane flow, and the flow along lines."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from hho_mpi.numerics.arrays import Floats
from hho_mpi.results.pictures.page import plain
from hho_mpi.results.pictures.scales import Scale, colour_limits, label_axis, level_of
from hho_mpi.results.pictures.scene import Scene
from hho_mpi.results.pictures.view import Unrolled, View, power_of
from hho_mpi.results.quantities.lines import Profile
from hho_mpi.results.surface.contours import Contour

MOST_WALLS = 10
FLAT = 0.03
"""A graph spans at least this share of the pressure in view, so that a constant does not show as its errors."""
MARK = "#d000d0"
ALONG_THE_WALL = "distance along the wall"


@dataclass(frozen=True)
class Curve:
    name: str
    is_underside: bool
    abscissa: str
    positions: Floats
    pressure: Floats
    """NaN where this curve is not drawn, as the shear is."""
    shear: Floats


def wall_curves(scene: Scene) -> list[Curve]:
    """Of the walls in view: against the picture's own abscissa if they and the flow run along it, else each its own."""
    view = scene.raster.view
    low, high = view.box + [[-1e-3], [1e-3]] * np.ptp(view.box, axis=0)
    seen = []
    for wall in scene.walls:
        points = view.seen(wall.points.reshape(-1, 2))
        if (is_seen := ((points >= low) & (points <= high)).all(axis=1)).any():
            seen.append((wall, points[:, 0], is_seen))
    if scene.is_through_flow and (bodies := {wall.name for wall, _, _ in seen if wall.is_closed}):
        seen = [each for each in seen if each[0].name in bodies]  # a body is what such a flow is about
    seen = sorted(seen, key=lambda each: -_length(each[0]))[:MOST_WALLS]
    seen = [(wall, each[1], each[2]) for wall, each in zip(_told_apart([each[0] for each in seen], view), seen)]
    if isinstance(view, Unrolled):
        return [_round_the_ring(wall, angles, view) for wall, angles, _ in seen]
    lengthwise = [each for each in seen if _runs_across(each[0], view)]
    share = sum(_length(wall) for wall, _, _ in lengthwise) / (sum(_length(wall) for wall, _, _ in seen) or 1)
    if not scene.is_through_flow or share < 0.8:
        return [_curve(wall, False, ALONG_THE_WALL, wall.distances.ravel(), is_seen, 1) for wall, _, is_seen in seen]
    curves = []
    for wall, positions, is_seen in lengthwise:
        is_forward = (wall.tangents @ view.axes[0]).ravel() >= -1e-9
        for sign, side in ((1, is_seen & is_forward), (-1, is_seen & ~is_forward)):
            if side.any():
                curves.append(_curve(wall, sign < 0 and wall.is_closed, view.axis_name(0), positions, side, sign))
    return curves


def _runs_across(wall: Contour, view: View) -> bool:
    width, height = np.ptp(view.seen(wall.points.reshape(-1, 2)), axis=0)
    return bool(width > max(0.25 * _length(wall), 0.5 * height))


def _told_apart(walls: list[Contour], view: View) -> list[Contour]:
    """Those that share a name are named also by what they are, or where."""
    middles, renamed = np.array([view.seen(wall.points).mean(axis=(0, 1)) for wall in walls]), list(walls)
    for name, is_closed in {(wall.name, wall.is_closed) for wall in walls}:
        if sum(wall.name == name for wall in walls) == 1:
            continue
        alike = [number for number, wall in enumerate(walls) if (wall.name, wall.is_closed) == (name, is_closed)]
        axis = int(np.ptp(middles[alike, 1]) >= 0.3 * np.ptp(middles[alike, 0]))
        places = {1: [""], 2: [["left", "right"], ["lower", "upper"]][axis]}.get(len(alike)) or [
            f"{count} from {('the left', 'below')[axis]}" for count in range(1, len(alike) + 1)
        ]
        for number, place in zip(sorted(alike, key=lambda number: middles[number, axis]), places):
            words = [name, "loop" * is_closed, place]
            renamed[number] = replace(walls[number], name=", ".join(filter(None, words)))
    return renamed


def _round_the_ring(wall: Contour, angles: Floats, view: Unrolled) -> Curve:
    steps = np.diff(angles, prepend=angles[0])
    return _curve(wall, False, view.axis_name(0), angles, np.abs(steps) < 180, 1 if np.median(steps) > 0 else -1)


def draw_walls(left: Any, right: Any, curves: list[Curve], scene: Scene, level: float) -> None:
    names, abscissa = list(dict.fromkeys(curve.name for curve in curves)), curves[0].abscissa
    towards = "along it" if abscissa == ALONG_THE_WALL else "to the right"
    span = _span(scene.raster.pressure)
    least = {"pressure": FLAT * span + scene.noise[1], "shear": FLAT**2 * span / 10 + scene.noise[1]}
    for axes, field, title in ((left, "pressure", "Pressure on the wall"), (right, "shear", f"Wall shear, {towards}")):
        values = np.concatenate([_evenly(curve, field) for curve in curves] + [np.zeros(50)] * (field == "shear"))
        name, taken = (scene.pressure_name, level) if field == "pressure" else (field, 0.0)
        scale, handles = _scale(name, values, least[field], taken), {}
        for curve in curves:
            look = {"color": f"C{names.index(curve.name)}", "linestyle": "--" if curve.is_underside else "-"}
            label = plain(curve.name) + ", underside" * curve.is_underside
            handles[label] = axes.plot(curve.positions, scale.shown(getattr(curve, field)), linewidth=1, **look)[0]
        _dress(axes, title, abscissa, scale, scene.raster.view)
    right.axhline(0, color="black", linewidth=0.5)
    _legend(right, dict(sorted(handles.items())))


def draw_line(left: Any, right: Any, name: str, profile: Profile, scene: Scene, level: float) -> None:
    """Against the one coordinate that varies, if only one does."""
    varying = np.flatnonzero(profile.points[0] != profile.points[-1])
    abscissa, positions = "distance along the line", profile.distances
    if len(varying) == 1:
        abscissa, positions = "xyz"[varying[0]], profile.points[:, varying[0]]
    least = FLAT * _span(scene.raster.pressure) + scene.noise[1]
    velocity = _scale("velocity", profile.velocity.ravel(), scene.noise[0])
    pressure = _scale(scene.pressure_name, profile.pressure, least, level)
    _legend(left, dict(zip("uvw", left.plot(positions, velocity.shown(profile.velocity), linewidth=1))))
    right.plot(positions, pressure.shown(profile.pressure), linewidth=1, color="black")
    for axes, scale in ((left, velocity), (right, pressure)):
        _dress(axes, f"{scale.name.split()[0].capitalize()} on {plain(name)}", abscissa, scale, scene.raster.view)


def mark_lines(axes: Any, view: View, lines: Mapping[str, Profile]) -> None:
    """Those that lie in the picture's plane."""
    for name, profile in lines.items():
        ends = profile.points[[0, -1]]
        seen = view.seen(ends)
        if np.abs(view.placed(seen) - ends).max() < 0.02 * np.ptp(view.box, axis=0).min():
            axes.add_artist(Line2D(*seen.T, color=MARK, linewidth=1, linestyle="--", zorder=6))
            tag = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            axes.annotate(
                plain(name), seen.mean(axis=0), (3, 3), textcoords="offset points", size=7, bbox=tag, zorder=7
            )


def _span(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(np.ptp(np.percentile(values, [0.5, 99.5]))) if len(values) else 0.0


def _length(wall: Contour) -> float:
    return float(wall.distances[-1, -1])


def _curve(wall: Contour, is_underside: bool, abscissa: str, positions: Floats, is_drawn: Floats, sign: int) -> Curve:
    pressure, shear = (np.where(is_drawn, values.ravel(), np.nan) for values in (wall.pressure, sign * wall.shear))
    return Curve(wall.name, is_underside, abscissa, positions, pressure, shear)


def _evenly(curve: Curve, field: str) -> Floats:
    """Samples that do not crowd where the faces do, as at a singular corner."""
    values = getattr(curve, field)
    is_drawn = ~np.isnan(values)
    if not is_drawn.any():
        return values
    along = np.cumsum(np.abs(np.diff(curve.positions, prepend=0))[is_drawn])
    return np.interp(np.linspace(along[0], along[-1], 2000), along, values[is_drawn])


def _scale(name: str, values: Floats, least_span: float, level: float = 0.0) -> Scale:
    values = values[np.isfinite(values)]
    is_flat = len(values) and np.ptp(values) < least_span
    low, high = values.mean() + least_span * np.array([-0.5, 0.5]) if is_flat else colour_limits(values, False)
    return Scale(name, low - 0.08 * (high - low), high + 0.08 * (high - low), level or level_of(low, high))


def _dress(axes: Any, title: str, abscissa: str, scale: Scale, view: View) -> None:
    axes.set_ylim(scale.low - scale.level, scale.high - scale.level)
    scale.label(axes.yaxis)
    axes.set_title(title, fontsize=10)
    label_axis(axes.xaxis, abscissa, power_of(axes.dataLim.width) if isinstance(view, Unrolled) else view.power)
    axes.xaxis.labelpad = 2
    axes.margins(x=0.01)
    axes.grid(linewidth=0.3, color="0.85")


def _legend(axes: Any, handles: Mapping[str, Any]) -> None:
    """A name that starts with an underscore would be left out."""
    labels = [" " + label for label in handles]
    axes.legend(list(handles.values()), labels, fontsize=7, framealpha=0.7, ncols=1 + (len(labels) > 4))
