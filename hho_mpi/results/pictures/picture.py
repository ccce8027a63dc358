"""Draws the speed with streamlines, and the pressure. Serial. Lengths on the page are in inches."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hho_mpi.arrays import Array, Floats
from hho_mpi.results.pictures.raster import Raster
from hho_mpi.results.pictures.streamlines import streamlines

DOTS_PER_INCH = 200
STYLE = {
    "font.size": 9,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}
LEFT, RIGHT, ABOVE, BELOW, BETWEEN, TITLE = 0.8, 1.05, 0.32, 0.5, 0.3, 0.35
"""Margins of a panel, the gap between its strips, and the room for the title."""
LINE_SPACING = 0.11
SHORTEST_WITH_ARROW = 0.5
ROUND_OFF = 1e-10
"""Of a field, relative to its largest value."""


@dataclass(frozen=True)
class _Page:
    """Two panels, side by side or one above the other. A long domain is cut into strips."""

    width: float
    height: float
    """Of one strip."""
    strips: int
    is_stacked: bool

    @classmethod
    def for_aspect(cls, aspect: float) -> _Page:
        if aspect <= 1.6:
            height = min(3.8 / math.sqrt(aspect), 8.0)
            return cls(height * aspect, height, 1, False)
        strips = min(math.ceil(aspect / 12), 4)
        width = min(3.4 * aspect, 8.5)
        return cls(width, width * strips / aspect, strips, True)

    @property
    def panel_height(self) -> float:
        return self.strips * (self.height + BETWEEN) - BETWEEN

    @property
    def bar_height(self) -> float:
        return max(self.panel_height, 1.0)

    @property
    def size(self) -> tuple[float, float]:
        width, height = LEFT + self.width + RIGHT, ABOVE + self.bar_height + BELOW
        return (width, 2 * height + TITLE) if self.is_stacked else (2 * width, height + TITLE)

    def strip_box(self, panel: int, strip: int) -> tuple[float, float, float, float]:
        return self._box(panel, 0, strip * (self.height + BETWEEN), self.width, self.height)

    def bar_box(self, panel: int) -> tuple[float, float, float, float]:
        return self._box(panel, self.width + 0.18, 0, 0.14, self.bar_height)

    def _box(self, panel: int, right: float, down: float, width: float, height: float) -> Any:
        page_width, page_height = self.size
        left = LEFT + right + (0 if self.is_stacked else panel * page_width / 2)
        top = TITLE + ABOVE + down + (panel * (page_height - TITLE) / 2 if self.is_stacked else 0)
        return left / page_width, 1 - (top + height) / page_height, width / page_width, height / page_height


def draw(raster: Raster, title: str) -> bytes:
    """The bytes of a PNG file."""
    width, height = raster.box[1] - raster.box[0]
    page = _Page.for_aspect(width / height)
    where = "" if raster.z is None else f" at z = {raster.z:.4g}"
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=page.size, dpi=DOTS_PER_INCH)
        title = textwrap.fill(title, int(10 * page.size[0]), max_lines=1, placeholder="…")
        figure.suptitle(title.replace("$", r"\$"), y=1 - 0.12 / page.size[1], fontsize=12)

        speed = np.linalg.norm(raster.velocity, axis=2)
        strips = _panel(figure, page, 0, raster, speed, "viridis", from_zero=True)
        strips[0].set_title(f"Speed and {'in-plane ' if where else ''}streamlines{where}", loc="left", fontsize=10)
        _draw_streamlines(strips, raster, width / page.strips / page.width)

        strips = _panel(figure, page, 1, raster, raster.pressure, "RdYlBu_r", from_zero=False)
        strips[0].set_title(f"Pressure{where}", loc="left", fontsize=10)
        _draw_isobars(strips, raster)

        content = io.BytesIO()
        figure.savefig(content, format="png")
    return content.getvalue()


def colour_limits(values: Floats, from_zero: bool) -> tuple[float, float]:
    """The whole range, but for an end that a singularity stretches far beyond the rest."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return 0.0, 1.0
    least, low, high, most = np.percentile(values, [0, 0.5, 99.5, 100])
    if from_zero:
        least = low = 0.0
    noise = ROUND_OFF * max(abs(least), abs(most))
    if most - least <= noise:
        margin = 0.1 * abs(most) or 1.0
        return (0.0 if from_zero else least - margin), most + margin
    if high - low <= noise:
        return least, most
    reach = high - low
    return (least if low - least < reach else low), (most if most - high < reach else high)


def _panel(
    figure: Figure, page: _Page, panel: int, raster: Raster, values: Floats, colours: str, from_zero: bool
) -> list[Any]:
    (left, bottom), (right, top) = raster.box
    low, high = colour_limits(values, from_zero)
    ends = np.linspace(left, right, page.strips + 1)
    # The usual 256 shades show as bands along a channel.
    shades = LinearSegmentedColormap.from_list(colours, colormaps[colours](np.arange(256)), N=2048)
    strips = []
    for strip in range(page.strips):
        axes = figure.add_axes(page.strip_box(panel, strip), facecolor="0.88")
        image = axes.imshow(
            _spread(values),
            cmap=shades,
            vmin=low,
            vmax=high,
            origin="lower",
            extent=(left, right, bottom, top),
            aspect="auto",  # the page has already given the axes the domain's own
            interpolation="bilinear",
        )
        axes.add_collection(
            LineCollection(list(raster.outline), colors="black", linewidths=0.9, capstyle="round", zorder=4)
        )
        axes.set(xlim=ends[strip : strip + 2], ylim=(bottom, top))
        axes.set_ylabel("y", style="italic", rotation=0, labelpad=8, va="center")
        strips.append(axes)
    strips[-1].set_xlabel("x", style="italic", labelpad=2)
    is_cut = (bool((values < low).any()), bool((values > high).any()))
    extend = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}[is_cut]
    bar = figure.colorbar(image, cax=figure.add_axes(page.bar_box(panel)), extend=extend)
    bar.ax.yaxis.set_offset_position("left")
    return strips


def _spread(values: Floats) -> Floats:
    """Carry the values one pixel into the holes, so that the colour reaches the outline."""
    padded = np.pad(values, 1, mode="edge")
    for neighbours in (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]):
        values = np.where(np.isnan(values), neighbours, values)
    return values


def _draw_streamlines(strips: list[Any], raster: Raster, length_per_inch: float) -> None:
    pixel = (raster.box[1] - raster.box[0]) / raster.pressure.shape[::-1]
    in_plane = raster.velocity[..., 0] + 1j * raster.velocity[..., 1] * (pixel[0] / pixel[1])
    fastest = np.nan_to_num(np.linalg.norm(raster.velocity, axis=2)).max()
    is_moving = np.isfinite(in_plane) & (abs(in_plane) > ROUND_OFF * fastest)
    spacing = min(LINE_SPACING * length_per_inch / pixel[0], min(in_plane.shape) / 13)
    lines = streamlines(np.where(is_moving, in_plane, np.nan), max(spacing, 4))

    def placed(points: Array) -> Floats:
        return raster.box[0] + (np.column_stack([points.real, points.imag]) + 0.5) * pixel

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


def _draw_isobars(strips: list[Any], raster: Raster) -> None:
    pressure = np.ma.masked_invalid(raster.pressure)
    if pressure.count() == 0 or pressure.max() - pressure.min() <= ROUND_OFF * abs(pressure).max():
        return
    levels = MaxNLocator(24).tick_values(*strips[0].images[0].get_clim())
    for axes in strips:
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        axes.contour(
            pressure,
            levels,
            origin="lower",
            extent=tuple(raster.box.T.ravel()),
            colors="black",
            linewidths=0.35,
            linestyles="solid",
            alpha=0.55,
        )
        axes.set(**limits)
