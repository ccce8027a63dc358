"""A picture of a mesh, with each boundary, and each group of inner faces, in its own colour and under its name."""

from __future__ import annotations

import warnings
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path as Outline

from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import is_in_any
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, ranges, sum_by
from hho_mpi.numerics.vectors import unit
from hho_mpi.results.pictures.page import plain
from hho_mpi.runtime.files import atomic

_MOST_NAMES = 30
_WIDTH = 11.0
_COLOURS = colormaps["tab20"](np.r_[0:20:2, 1:20:2])[:, :3]
_EYES = unit(np.array([[0.55, 0.42, 0.72], [-0.55, 0.42, 0.72], [0.3, 0.7, 0.65], [0.8, 0.3, 0.5], [0.3, 0.3, 0.9]]))
_STEPS = 8
"""Along a curved edge."""


def write_picture(mesh: Mesh, path: Path, source: str) -> None:
    figure = Figure(layout="constrained")
    inner = {f"{name} (inner)": faces for name, faces in mesh.inner_faces.items()}
    mesh = replace(mesh, boundaries=mesh.boundaries | inner)
    colour_of = np.zeros(mesh.n_faces, dtype=np.int64)
    groups = list(mesh.boundaries.values())
    for index in sorted(range(len(groups)), key=lambda index: -len(groups[index])):  # the smaller name lies on top
        colour_of[groups[index]] = index
    height = (_draw_plane if mesh.dimension == 2 else _draw_solid)(figure, mesh, colour_of)
    names = [plain(name) for name in mesh.boundaries][:_MOST_NAMES]
    handles = [Patch(color=_colours(index).tolist()) for index in range(len(names))]
    columns = max(1, min(len(names), 100 // (6 + max(map(len, names)))))
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)
    figure.suptitle(f"{plain(Path(source).name)}: {mesh.n_cells:,} cells")
    figure.set_size_inches(_WIDTH, height + 1.2 + 0.25 * len(names) / columns)
    with atomic(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(temporary, dpi=150)


def _draw_plane(figure: Figure, mesh: Mesh, colour_of: Ints) -> float:
    """Returns the height that it needs, in inches."""
    axes, faces = figure.subplots(), _boundary(mesh)
    lines = _outlines(mesh, np.arange(mesh.n_faces))
    broken = np.insert(lines.values, lines.offsets[1:], np.nan, axis=0)
    for part in np.array_split(np.arange(len(broken)), 1 + len(broken) // 30_000):  # the renderer limits a path
        axes.plot(*broken[max(part[0] - 1, 0) : part[-1] + 1].T, color="0.6", linewidth=_line_width(mesh.n_faces))
    segments = lines.padded(faces)
    axes.add_collection(LineCollection(list(segments), colors=_colours(colour_of[faces]), linewidths=3, zorder=3))
    _label(axes, mesh, faces, segments.mean(axis=1))
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    return _height(mesh.points, _WIDTH - 1)


def _draw_solid(figure: Figure, mesh: Mesh, colour_of: Ints) -> float:
    """The second view leaves out the faces that look at the eye, and so shows the far side and all that is inside."""
    faces, signs = _boundary(mesh), np.zeros(mesh.n_faces)
    signs[mesh.cell_faces.values] = mesh.cell_face_signs
    flat = face_geometry(mesh.points, mesh.face_points.take(faces))
    eye = _eye(sum_by(colour_of[faces], signs[faces, None] * flat.normals, len(mesh.boundaries)), colour_of[faces])
    right = unit(np.cross([0, 1, 0], eye))
    screen = np.array([right, np.cross(eye, right)]).T
    facing, depths = signs[faces] * (flat.normals @ eye), -flat.centroids @ eye
    is_inner = is_in_any(mesh.inner_faces.values(), mesh.n_faces)[faces]
    outlines = _outlines(mesh, faces)
    seen = outlines.values @ screen
    is_wide = np.ptp(seen[:, 0]) > 1.6 * np.ptp(seen[:, 1])
    views = figure.subplots(*((2, 1) if is_wide else (1, 2)))
    for axes, title, most in zip(views, ("From outside", "With the near side taken away"), (np.inf, 0)):
        rows = np.flatnonzero(np.where(is_inner, most == 0, facing < most))
        rows = rows[np.argsort(-depths[rows])]
        colours = _colours(colour_of[faces[rows]]) * (0.65 + 0.35 * np.abs(facing[rows, None]))
        polygons, width = outlines.with_values(seen).padded(rows), _line_width(len(faces))
        axes.add_collection(PolyCollection(list(polygons), facecolors=colours, edgecolors=colours / 2, lw=width))
        _label(axes, mesh, faces[rows], flat.centroids[rows] @ screen, polygons)
        axes.update_datalim(seen)
        axes.autoscale_view()
        axes.set(aspect="equal", title=title)
        axes.set_axis_off()
        for name, direction in zip("xyz", 24 * screen):
            arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0, "color": "0.3"}
            axes.annotate(name, (0, 0), direction, "axes fraction", "offset points", arrow, ha="center", va="center")
    return 2 * min(_height(seen, _WIDTH - 1), 4.5) if is_wide else _height(seen, _WIDTH / 2)


def _eye(normal_sums: Floats, boundary_of: Ints) -> Floats:
    """The first direction from which no flat boundary is seen nearly edge on, or else the best."""
    means = normal_sums / np.bincount(boundary_of, minlength=len(normal_sums)).clip(min=1)[:, None]
    facing = np.abs(means[np.linalg.norm(means, axis=1) > 0.9] @ _EYES.T)
    return _EYES[facing.min(axis=0, initial=0.25).argmax()]


def _label(axes: Axes, mesh: Mesh, faces: Ints, places: Floats, polygons: Floats | None = None) -> None:
    """Each name stands near the middle of its faces, on one that none of the later `polygons` hides."""

    def is_seen(row: int) -> bool:
        if polygons is None:
            return True
        covers = np.flatnonzero(((lows[row + 1 :] < places[row]) & (places[row] < highs[row + 1 :])).all(axis=1))
        return not any(Outline(polygons[row + 1 + cover]).contains_point(places[row]) for cover in covers)

    lows, highs = (places, places) if polygons is None else (polygons.min(axis=1), polygons.max(axis=1))
    for index, (name, members) in enumerate(list(mesh.boundaries.items())[:_MOST_NAMES]):
        rows = np.flatnonzero(np.isin(faces, members))
        rows = rows[np.argsort(np.linalg.norm(places[rows] - places[rows].sum(axis=0) / max(len(rows), 1), axis=1))]
        for place in places[list(islice(filter(is_seen, rows[:: 1 + len(rows) // 30]), 1))]:
            box = {"boxstyle": "round", "facecolor": "white", "edgecolor": _colours(index), "alpha": 0.9}
            arrow = {"arrowstyle": "-", "color": "black", "shrinkB": 0}
            offset = (14, 20 if index % 2 else -24)
            axes.annotate(plain(name), place, offset, "data", "offset points", arrow, bbox=box, size=9, zorder=5)


def _boundary(mesh: Mesh) -> Ints:
    return np.flatnonzero(is_in_any(mesh.boundaries.values(), mesh.n_faces))


def _outlines(mesh: Mesh, faces: Ints) -> Ragged:
    """Points round each face, or along each edge of a 2D mesh."""
    loops = mesh.face_points.take(faces)
    if mesh.bends is None:
        return loops.with_values(mesh.points[loops.values])
    bends = mesh.bends.take(faces)
    counts = np.where(bends.is_curved, _STEPS * loops.counts, loops.counts)
    outlines = Ragged.from_counts(counts, np.zeros((counts.sum(), mesh.dimension)))
    outlines.values[ranges(outlines.offsets[:-1], loops.counts)] = mesh.points[loops.values]
    for rows, patches in bends.patches(mesh.points, loops):
        points, _ = patches.at(_round_a_patch(patches.corners.shape[1]))
        outlines.values[outlines.positions(rows)] = points.reshape(-1, mesh.dimension)
    return outlines


def _round_a_patch(corner_count: int) -> Floats:
    """Of a polygon's fan of triangles, only the outer edges."""
    if corner_count == 2:
        return np.linspace(0, 1, 2 * _STEPS)[:, None]
    path = {3: [[0, 0], [1, 0], [0, 1], [0, 0]], 4: [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]}.get(corner_count)
    corners = np.array(path or [[1, 0], [0, 1]])
    steps = np.arange(_STEPS)[:, None] / _STEPS
    return (corners[:-1, None] + steps * np.diff(corners, axis=0)[:, None]).reshape(-1, 2)


def _colours(indices: Ints | int) -> Floats:
    return _COLOURS[indices % len(_COLOURS)]


def _line_width(face_count: int) -> float:
    return float(np.clip(25 / np.sqrt(face_count), 0.05, 0.6))


def _height(points: Floats, width: float) -> float:
    across, up = np.ptp(points, axis=0)
    return float(np.clip(width * up / across, 1.5, 9))
