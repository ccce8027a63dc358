"""Draws the speed with streamlines, the pressure, and graphs under them. Serial."""

from __future__ import annotations

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from hho_mpi.results.pictures import graphs, panels
from hho_mpi.results.pictures.page import DOTS_PER_INCH, STYLE, TITLE, Page, plain
from hho_mpi.results.pictures.raster import Raster
from hho_mpi.results.pictures.scene import Scene

MOST_LINES = 6
THROUGH_THE_PLANE = 0.01
"""Flow in a slice that is slower than this share of the speed may be the scheme's error alone, and is not traced."""
RED = "#c00000"


def draw(scene: Scene, title: str, notice: str = "") -> bytes:
    """The bytes of a PNG file. The notice says why the flow is not to be trusted."""
    view, lines = scene.raster.view, dict(list(scene.lines.items())[:MOST_LINES])
    width, height = view.box[1] - view.box[0]
    walls = graphs.wall_curves(scene)
    pairs = bool(walls) + len(lines) + (scene.overview is not None)
    page = Page.for_aspect(width / height, 2 * pairs, bool(notice))
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=page.size, dpi=DOTS_PER_INCH)
        figure.suptitle(plain(_fitted(title, page)), y=1 - 0.12 / page.size[1], fontsize=12)
        if notice:
            banner = {"facecolor": RED, "linewidth": 0, "pad": 4}
            place = 0.5, 1 - (TITLE + 0.22) / page.size[1]
            figure.text(*place, plain(_fitted(notice, page)), color="white", weight="bold", ha="center", bbox=banner)
        strips = _draw_speed(figure, page, scene), _draw_pressure(figure, page, scene)
        for axes in (*strips[0], *strips[1]):
            graphs.mark_lines(axes, view, lines)
        if notice:
            for axes in (strips[0][0], strips[1][0]):
                stamp = {"color": RED, "size": 16, "weight": "bold", "ha": "center", "va": "center", "zorder": 9}
                box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0}
                axes.text(0.5, 0.5, notice.partition(":")[0], transform=axes.transAxes, bbox=box, **stamp)

        boxes = iter([figure.add_axes(page.graph_box(number)) for number in range(2 * pairs)])
        if walls:
            graphs.draw_walls(next(boxes), next(boxes), walls, scene)
        for name, profile in lines.items():
            graphs.draw_line(next(boxes), next(boxes), name, profile, scene)
        if scene.overview is not None:
            _draw_overview(next(boxes), next(boxes), scene, scene.overview, strips)
        content = io.BytesIO()
        figure.savefig(content, format="png")
    return content.getvalue()


def _fitted(text: str, page: Page) -> str:
    return textwrap.fill(text, int(10 * page.size[0]), max_lines=1, placeholder="…")


def _draw_speed(figure: Figure, page: Page, scene: Scene) -> list[Any]:
    raster, view, noise = scene.raster, scene.raster.view, scene.noise[0]
    speed = np.linalg.norm(raster.velocity, axis=2)
    strips = panels.draw_panel(figure, page, 0, raster, speed, "viridis", panels.colour_limits(speed, True, noise))
    fastest, in_plane = (
        np.nan_to_num(values).max() for values in (speed, np.linalg.norm(raster.velocity @ view.axes.T, axis=2))
    )
    if not np.isfinite(speed).any():
        heading = f"No fluid in this window{view.plane_name()}"
    elif fastest <= noise:
        heading = f"Speed{view.plane_name()}: at rest"
    elif in_plane < THROUGH_THE_PLANE * fastest:
        heading = f"Speed{view.plane_name()}: all but {THROUGH_THE_PLANE:.0%} is across the plane"
    else:
        heading = f"Speed and {'' if view.normal is None else 'in-plane '}streamlines{view.plane_name()}"
        length_per_inch = np.ptp(view.box[:, 0]) / page.strips / page.width
        panels.draw_streamlines(strips, raster, length_per_inch, noise + panels.ROUND_OFF * fastest)
    _entitle(strips[0], heading, page)
    return strips


def _draw_pressure(figure: Figure, page: Page, scene: Scene) -> list[Any]:
    """The mesh, if it is shown, takes the place of the isobars."""
    raster, noise = scene.raster, scene.noise[1]
    limits = panels.colour_limits(raster.pressure, False, noise)
    strips = panels.draw_panel(figure, page, 1, raster, raster.pressure, "RdYlBu_r", limits)
    if len(raster.edges):
        for axes in strips:
            panels.draw_segments(axes, raster.edges, color="0.15", linewidth=0.25)
    else:
        panels.draw_isobars(strips, raster, noise)
    _entitle(strips[0], f"Pressure{' and mesh' if len(raster.edges) else ''}{raster.view.plane_name()}", page)
    return strips


def _entitle(axes: Any, heading: str, page: Page) -> None:
    room = page.width + 0.9 if page.is_stacked else page.size[0] / 2 - 0.9
    axes.set_title(heading, loc="left", fontsize=min(10, 125 * room / len(heading)))


def _draw_overview(left: Any, right: Any, scene: Scene, whole: Raster, strips: tuple[list[Any], list[Any]]) -> None:
    """In the panels' colours, with a frame round what they show."""
    box, fields = scene.raster.view.box, {"Speed": np.linalg.norm(whole.velocity, axis=2), "Pressure": whole.pressure}
    for axes, (name, values), (panel, *_) in zip((left, right), fields.items(), strips):
        image = panel.images[0]
        panels.draw_field(axes, whole, values, image.get_cmap().name, image.get_clim())
        axes.add_artist(Rectangle(box[0], *(box[1] - box[0]), fill=False, edgecolor="black", linewidth=0.8, zorder=5))
        axes.set_aspect("equal", anchor="NW")
        axes.set_title(f"{name} in the whole domain", loc="left", fontsize=10)
        panels.label_axes(axes, axes, whole.view)
