"""Draws the speed with streamlines, the pressure, the other fields, and graphs under them. Serial."""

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
from hho_mpi.results.pictures.scales import ROUND_OFF, Scale, colour_limits, label_axis, level_of
from hho_mpi.results.pictures.scene import Scene
from hho_mpi.results.pictures.view import Unrolled
from hho_mpi.results.pictures.walls import WallImage

MOST_LINES, MOST_OTHERS = 6, 8
THROUGH_THE_PLANE = 0.01
"""Flow in a slice that is slower than this share of the speed may be the scheme's error alone, and is not traced."""
RED = "#c00000"
SPEED_COLOURS, PRESSURE_COLOURS, OTHER_COLOURS = "viridis", "RdYlBu_r", "plasma"


def draw(scene: Scene, title: str, notice: str = "") -> bytes:
    """The bytes of a PNG file. The notice says why the flow is not to be trusted."""
    view, lines = scene.raster.view, dict(list(scene.lines.items())[:MOST_LINES])
    raster, others = scene.raster, list(scene.raster.others)[:MOST_OTHERS]
    aspects = [view.aspect] * (2 + len(others)) + ([scene.wall_image.view.aspect] if scene.wall_image else [])
    speed = Scale.of("speed", raster.speed, True, scene.noise[0])
    limits = colour_limits(raster.pressure, False, scene.noise[1])
    pressure = Scale(scene.pressure_name, *limits, level_of(*limits, scene.outlet_pressure))
    walls = graphs.wall_curves(scene)
    pairs = bool(walls) + len(lines) + (scene.overview is not None)
    page = Page.for_aspects(aspects, 2 * pairs, bool(notice))
    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=page.size, dpi=DOTS_PER_INCH)
        figure.suptitle(plain(_fitted(title, page)), y=1 - 0.12 / page.size[1], fontsize=12)
        if notice:
            banner = {"facecolor": RED, "linewidth": 0, "pad": 4}
            place = 0.5, 1 - (TITLE + 0.22) / page.size[1]
            figure.text(*place, plain(_fitted(notice, page)), color="white", weight="bold", ha="center", bbox=banner)
        strips = [_draw_speed(figure, page, scene, speed), _draw_pressure(figure, page, scene, pressure)]
        strips += [_draw_other(figure, page, number, raster, name) for number, name in enumerate(others, 2)]
        for panel in strips:
            panels.draw_outline(panel, raster)
            for axes in panel:
                graphs.mark_lines(axes, view, lines)
        if scene.wall_image:
            _draw_wall_shear(figure, page, scene.wall_image, scene.noise[1], view.power)
        if notice:
            for axes in (strips[0][0], strips[1][0]):
                stamp = {"color": RED, "size": 16, "weight": "bold", "ha": "center", "va": "center", "zorder": 9}
                box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0}
                axes.text(0.5, 0.5, notice.partition(":")[0], transform=axes.transAxes, bbox=box, **stamp)

        boxes = iter([figure.add_axes(page.graph_box(number)) for number in range(2 * pairs)])
        if walls:
            graphs.draw_walls(next(boxes), next(boxes), walls, scene, pressure.level)
        for name, profile in lines.items():
            graphs.draw_line(next(boxes), next(boxes), name, profile, scene, pressure.level)
        if scene.overview is not None:
            _draw_overview(next(boxes), next(boxes), scene, scene.overview, speed, pressure)
        content = io.BytesIO()
        figure.savefig(content, format="png")
    return content.getvalue()


def _fitted(text: str, page: Page) -> str:
    return textwrap.fill(text, int(10 * page.size[0]), max_lines=1, placeholder="…")


def _draw_speed(figure: Figure, page: Page, scene: Scene, scale: Scale) -> list[Any]:
    raster, view, noise, speed = scene.raster, scene.raster.view, scene.noise[0], scene.raster.speed
    strips = panels.draw_panel(figure, page, 0, view, speed, SPEED_COLOURS, scale)
    fastest, in_plane = (
        np.nan_to_num(values).max() for values in (speed, np.linalg.norm(raster.velocity @ view.axes.T, axis=2))
    )
    if not np.isfinite(speed).any():
        heading = f"No fluid in this window{view.plane_name()}"
    elif fastest <= noise:
        heading = f"Speed{view.plane_name()}: at rest"
    elif in_plane < THROUGH_THE_PLANE * fastest:
        heading = f"Speed{view.plane_name()}: all but {THROUGH_THE_PLANE:.0%} is across the plane"
    elif isinstance(view, Unrolled) and view.normal is None:
        heading = "Speed and stream function"
        panels.draw_stream_function(strips[0], raster)
    else:
        heading = f"Speed and {'' if view.normal is None else 'in-plane '}streamlines{view.plane_name()}"
        length_per_inch = np.ptp(view.box[:, 0]) / page.panels[0].strips / page.panels[0].width
        panels.draw_streamlines(strips, raster, length_per_inch, noise + ROUND_OFF * fastest)
    if raster.is_meridian:
        heading = (
            heading.replace("Speed", "Meridional speed" if "swirl" in raster.others else "Speed") + ", about y = 0"
        )
    _entitle(strips[0], heading + view.remark(), page)
    return strips


def _draw_pressure(figure: Figure, page: Page, scene: Scene, scale: Scale) -> list[Any]:
    """The mesh, if it is shown, takes the place of the isobars."""
    raster, noise = scene.raster, scene.noise[1]
    strips = panels.draw_panel(figure, page, 1, raster.view, raster.pressure, PRESSURE_COLOURS, scale)
    if len(raster.edges):
        for axes in strips:
            panels.draw_segments(axes, raster.edges, color="0.15", linewidth=0.25)
    else:
        panels.draw_isobars(strips, raster, scale, noise)
    _entitle(strips[0], f"Pressure{' and mesh' if len(raster.edges) else ''}{raster.view.plane_name()}", page)
    return strips


def _draw_other(figure: Figure, page: Page, number: int, raster: Raster, name: str) -> list[Any]:
    values, name = raster.others[name], plain(name.replace("_", " "))
    strips = panels.draw_panel(figure, page, number, raster.view, values, OTHER_COLOURS, Scale.of(name, values))
    _entitle(strips[0], name[:1].upper() + name[1:] + raster.view.plane_name(), page)
    return strips


def _draw_wall_shear(figure: Figure, page: Page, image: WallImage, noise: float, power: int) -> None:
    """Darker where the wall turns away, which shows its shape."""
    scale, shadow = Scale.of("wall shear", image.shear, True, noise, wide=10), np.zeros((*image.shear.shape, 4))
    shadow[..., 3] = 0.4 * np.nan_to_num(1 - image.facing.clip(0, 1))
    strips = panels.draw_panel(figure, page, len(page.panels) - 1, image.view, image.shear, "turbo", scale)
    for axes in strips:
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        panels.draw_image(axes, image.view, shadow)
        axes.set(**limits, yticks=[], ylabel="", facecolor="white")
        label_axis(axes.xaxis, image.view.axis_name(0) * (axes is strips[-1]), power)
        axes.spines[["left", "right", "top"]].set_visible(False)
    _entitle(strips[0], "Wall shear, on the far walls and on bodies", page)


def _entitle(axes: Any, heading: str, page: Page) -> None:
    room = page.size[0] / page.columns - 0.9
    axes.set_title(heading, loc="left", fontsize=min(10, 125 * room / len(heading)))


def _draw_overview(left: Any, right: Any, scene: Scene, whole: Raster, speed: Scale, pressure: Scale) -> None:
    """In the panels' colours, with a frame round what they show."""
    box = scene.raster.view.box
    fields = (left, whole.speed, SPEED_COLOURS, speed), (right, whole.pressure, PRESSURE_COLOURS, pressure)
    for axes, values, colours, scale in fields:
        panels.draw_field(axes, whole.view, values, colours, scale)
        panels.draw_outline([axes], whole)
        axes.add_artist(Rectangle(box[0], *(box[1] - box[0]), fill=False, edgecolor="black", linewidth=0.8, zorder=5))
        axes.set_aspect("equal", anchor="NW")
        axes.set_title(f"{scale.name.split()[0].capitalize()} in the whole domain", loc="left", fontsize=10)
        panels.label_axes(axes, whole.view)
