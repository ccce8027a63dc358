"""A field in colour, with its streamlines or isobars."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hho_mpi.numerics.arrays import Array, Floats
from hho_mpi.results.pictures.page import Page
from hho_mpi.results.pictures.raster import Raster
from hho_mpi.results.pictures.streamlines import streamlines
from hho_mpi.results.pictures.view import View

LINE_SPACING = 0.11
SHORTEST_WITH_ARROW = 0.5
ROUND_OFF = 1e-13
"""Of a field, relative to its largest value."""
SOLID = "0.88"


def colour_limits(values: Floats, from_zero: bool, noise: float = 0.0) -> tuple[float, float]:
    """The whole range, but for an end that a singularity stretches far beyond the rest."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return 0.0, 1.0
    least, low, high, most = np.percentile(values, [0, 0.5, 99.5, 100])
    if from_zero:
        least = low = 0.0
    noise += ROUND_OFF * max(abs(least), abs(most))
    if most - least <= noise:
        margin = 0.1 * abs(most) if abs(most) > noise else 1.0
        return (0.0 if from_zero else least - margin), most + margin
    if high - low <= noise:
        return least, most
    reach = high - low
    return (least if low - least < reach else low), (most if most - high < reach else high)


def draw_panel(
    figure: Figure, page: Page, panel: int, raster: Raster, values: Floats, colours: str, limits: tuple[float, float]
) -> list[Any]:
    """The axes of its strips."""
    (left, bottom), (right, top) = raster.view.box
    ends, strips = np.linspace(left, right, page.strips + 1), []
    for strip in range(page.strips):
        axes = figure.add_axes(page.strip_box(panel, strip))
        image = draw_field(axes, raster, values, colours, limits)
        axes.set(xlim=ends[strip : strip + 2], ylim=(bottom, top))
        if page.strips > 1:  # a common factor above the axis would lie over the strip before
            axes.yaxis.set_major_formatter("{x:.6g}")
        strips.append(axes)
    label_axes(strips[-1], strips[len(strips) // 2], raster.view)
    is_cut = (bool((values < limits[0]).any()), bool((values > limits[1]).any()))
    extend = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}[is_cut]
    bar = figure.colorbar(image, cax=figure.add_axes(page.bar_box(panel)), extend=extend)
    bar.ax.yaxis.set_offset_position("left")
    return strips


def draw_field(axes: Any, raster: Raster, values: Floats, colours: str, limits: tuple[float, float]) -> Any:
    # The usual 256 shades show as bands along a channel.
    shades = LinearSegmentedColormap.from_list(colours, colormaps[colours](np.arange(256)), N=2048)
    axes.set_facecolor(SOLID)
    image = axes.imshow(
        _spread(values),
        cmap=shades,
        vmin=limits[0],
        vmax=limits[1],
        origin="lower",
        extent=tuple(raster.view.box.T.ravel()),
        aspect="auto",  # the page has already given the axes the domain's own
        interpolation="bilinear",
    )
    draw_segments(axes, raster.outline, color="black", linewidth=0.9, solid_capstyle="round", zorder=4)
    return image


def draw_segments(axes: Any, segments: Floats, **style: Any) -> None:
    """As one broken line, which takes no object for each."""
    points = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*points.T, scalex=False, scaley=False, **style)


def label_axes(lowest: Any, middle: Any, view: View) -> None:
    across, up = view.axis_name(0), view.axis_name(1)
    lowest.set_xlabel(across, style="italic" if len(across) == 1 else "normal", labelpad=2)
    if len(up) == 1:
        middle.set_ylabel(up, style="italic", rotation=0, labelpad=8, va="center")
    else:
        middle.set_ylabel(up, fontsize=8)


def _spread(values: Floats) -> Floats:
    """Carry the values one pixel into the holes, so that the colour reaches the outline."""
    padded = np.pad(values, 1, mode="edge")
    for neighbours in (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]):
        values = np.where(np.isnan(values), neighbours, values)
    return values


def draw_streamlines(strips: list[Any], raster: Raster, length_per_inch: float, noise: float) -> None:
    pixel = (raster.view.box[1] - raster.view.box[0]) / raster.pressure.shape[::-1]
    in_plane = raster.velocity @ raster.view.axes.T @ [1, 1j * pixel[0] / pixel[1]]
    is_moving = np.isfinite(in_plane) & (abs(in_plane) > noise)
    spacing = min(LINE_SPACING * length_per_inch / pixel[0], min(in_plane.shape) / 13)
    lines = streamlines(np.where(is_moving, in_plane, np.nan), max(spacing, 4))

    def placed(points: Array) -> Floats:
        return raster.view.box[0] + (np.column_stack([points.real, points.imag]) + 0.5) * pixel

    head = 0.045 * length_per_inch / pixel[0] * np.array([0.6, -0.6 + 0.36j, -0.35, -0.6 - 0.36j])
    arrows = []
    for number, line in enumerate(lines):
        if len(line) * pixel[0] < SHORTEST_WITH_ARROW * length_per_inch:
            continue
        gap = min(len(line) - 1, int(3 * length_per_inch / pixel[0]) + 1)
        staggered = int(gap * (0.2 + 0.6 * (0.618 * number % 1)))
        arrows += [
            placed(line[i] + head * np.exp(1j * np.angle(line[i + 1] - line[i])))
            for i in range(staggered, len(line) - 1, gap)
        ]
    for axes in strips:
        axes.add_collection(
            LineCollection([placed(line) for line in lines], colors="white", linewidths=0.5, alpha=0.85), autolim=False
        )
        axes.add_collection(PolyCollection(arrows, facecolors="white", linewidths=0, zorder=3), autolim=False)


def draw_isobars(strips: list[Any], raster: Raster, noise: float) -> None:
    pressure = np.ma.masked_invalid(raster.pressure)
    if pressure.count() == 0 or pressure.max() - pressure.min() <= noise + ROUND_OFF * abs(pressure).max():
        return
    levels = MaxNLocator(24).tick_values(*strips[0].images[0].get_clim())
    for axes in strips:
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        axes.contour(
            pressure,
            levels,
            origin="lower",
            extent=tuple(raster.view.box.T.ravel()),
            colors="black",
            linewidths=0.35,
            linestyles="solid",
            alpha=0.55,
        )
        axes.set(**limits)
