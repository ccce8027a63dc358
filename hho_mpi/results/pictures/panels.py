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
from hho_mpi.results.pictures.scales import ROUND_OFF, Scale, label_axis
from hho_mpi.results.pictures.streamlines import streamlines
from hho_mpi.results.pictures.view import View

LINE_SPACING = 0.11
SHORTEST_WITH_ARROW = 0.5
SOLID = "0.88"
NARROW = 3.5
"""Inches. A narrower panel gets few ticks, so that their labels stay apart."""


def draw_panel(
    figure: Figure, page: Page, number: int, view: View, values: Floats, colours: str, scale: Scale
) -> list[Any]:
    """The axes of its strips."""
    (left, bottom), (right, top), count = *view.box, page.panels[number].strips
    ends, strips = np.linspace(left, right, count + 1), []
    for strip in range(count):
        axes = figure.add_axes(page.strip_box(number, strip))
        image = draw_field(axes, view, values, colours, scale)
        axes.set(xlim=ends[strip : strip + 2], ylim=(bottom, top))
        label_axes(axes, view, strip == count - 1, strip == count // 2)
        if page.panels[number].width < NARROW:
            axes.locator_params(axis="x", nbins=4)
        strips.append(axes)
    is_cut = (bool((values < scale.low).any()), bool((values > scale.high).any()))
    extend = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}[is_cut]
    scale.label(figure.colorbar(image, cax=figure.add_axes(page.bar_box(number)), extend=extend).ax.yaxis)
    return strips


def draw_field(axes: Any, view: View, values: Floats, colours: str, scale: Scale) -> Any:
    # The usual 256 shades show as bands along a channel.
    shades = LinearSegmentedColormap.from_list(colours, colormaps[colours](np.arange(256)), N=2048)
    axes.set_facecolor(SOLID)
    return draw_image(axes, view, scale.shown(_spread(values)), cmap=shades, norm=scale.norm)


def draw_image(axes: Any, view: View, pixels: Floats, **style: Any) -> Any:
    """The page has already given the axes the view's aspect."""
    extent = tuple(view.box.T.ravel())
    return axes.imshow(pixels, origin="lower", extent=extent, aspect="auto", interpolation="bilinear", **style)


def draw_outline(strips: list[Any], raster: Raster) -> None:
    for axes in strips:
        draw_segments(axes, raster.outline, color="black", linewidth=0.9, solid_capstyle="round", zorder=4)


def draw_segments(axes: Any, segments: Floats, **style: Any) -> None:
    """As one broken line, which takes no object for each."""
    points = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*points.T, scalex=False, scaley=False, **style)


def label_axes(axes: Any, view: View, is_lowest: bool = True, is_middle: bool = True) -> None:
    for number, (axis, is_named) in enumerate(((axes.xaxis, is_lowest), (axes.yaxis, is_middle))):
        label_axis(axis, view.axis_name(number) * is_named, view.axis_power(number))
        axis.labelpad = 2


def _spread(values: Floats) -> Floats:
    """Carry the values one pixel into the holes, so that the colour reaches the outline."""
    padded = np.pad(values, 1, mode="edge")
    for neighbours in (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]):
        values = np.where(np.isnan(values), neighbours, values)
    return values


def draw_streamlines(strips: list[Any], raster: Raster, length_per_inch: float, noise: float) -> None:
    pixel = (raster.view.box[1] - raster.view.box[0]) / raster.pressure.shape[::-1]
    in_plane = raster.rates @ [1, 1j * pixel[0] / pixel[1]]
    is_moving = np.linalg.norm(raster.velocity @ raster.view.axes.T, axis=2) > noise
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


def draw_stream_function(axes: Any, raster: Raster) -> None:
    """For a film. Its height is so magnified that a tracer would follow the errors of the small velocity across it."""
    along = raster.rates[..., 0]
    stream = np.ma.masked_invalid(np.nancumsum(along, axis=0) - along / 2)
    look = {"colors": "white", "linewidths": 0.5, "linestyles": "solid", "alpha": 0.85}
    axes.contour(stream, 16, origin="lower", extent=tuple(raster.view.box.T.ravel()), **look)


def draw_isobars(strips: list[Any], raster: Raster, scale: Scale, noise: float) -> None:
    pressure = np.ma.masked_invalid(raster.pressure)
    if pressure.count() == 0 or pressure.max() - pressure.min() <= noise + ROUND_OFF * abs(pressure).max():
        return
    levels = MaxNLocator(24).tick_values(*strips[0].images[0].get_clim())
    for axes in strips:
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        axes.contour(
            pressure - scale.level,
            levels,
            origin="lower",
            extent=tuple(raster.view.box.T.ravel()),
            colors="black",
            linewidths=0.35,
            linestyles="solid",
            alpha=0.55,
        )
        axes.set(**limits)
