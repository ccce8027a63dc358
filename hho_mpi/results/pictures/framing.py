"""Chooses what a picture shows, where the case does not say: the plane of the flow, its length, and a small body."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hho_mpi.case.sections.output import OutputSection
from hho_mpi.mesh.geometry import true_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats
from hho_mpi.results.flow import Flow, sampled
from hho_mpi.results.pictures.bodies import gather_bodies
from hho_mpi.results.pictures.view import View, cut_faces
from hho_mpi.runtime.parallel import collective_errors, on_root, reduced

SWIRL_WEIGHT, TIE = 0.02, 0.004
"""Shares of the flow's kinetic energy."""
SMALL = 1 / 5
"""A body under this share of the domain's shorter side is shown from near."""
WORTH_TURNING = 0.6
"""The picture turns if the domain then fits in this share of the area."""


def choose_views(flow: Flow, output: OutputSection) -> tuple[View, View]:
    """The view to show, and that of the whole domain in its plane, which may be the same one. Collective."""
    part, d = flow.part, flow.part.mesh.dimension
    window = None if output.window is None else np.array(output.window)
    bodies = gather_bodies(flow.surface) if flow.surface is not None and window is None else []
    centre, drift, stillness = _averages(flow)
    axes = np.eye(2)
    if d == 3:
        if output.slice is not None:
            centre, normal = np.array(output.slice.point), _unit(np.array(output.slice.normal))
        else:
            centre = part.comm.bcast(_middle(bodies[0]) if bodies else centre if window is None else _middle(window))
            normal = _quietest_direction(part, stillness)
        axes, centre = _axes_across(normal), _just_inside(part, centre, normal)
    with collective_errors(part.comm):
        outline = cut_faces(part.mesh, np.flatnonzero(part.face_neighbours < 0), axes, centre)
    outlines = part.comm.gather(outline) or []

    def frame() -> tuple[View, View]:
        outline = np.concatenate(outlines)
        if len(outline) == 0 or not np.ptp(outline, axis=(0, 1)).all():
            outline = _bounds(_box_corners(part.bounding_box) @ axes.T)[None]
        turn = np.eye(2) if d == 2 and window is not None else _lengthwise(outline, axes)
        whole = View(turn @ axes, centre, _bounds(outline.reshape(-1, 2) @ turn.T))
        if window is not None:
            return replace(whole, box=_bounds(_box_corners(window) @ whole.axes.T)), whole
        return _near_bodies(whole, bodies, whole.axes @ drift), whole

    return on_root(part.comm, frame)


def _averages(flow: Flow) -> tuple[Floats, Floats, Floats]:
    """The centroid; the mean velocity over the typical speed; and a form that is least across the flow's plane.

    That plane holds the velocity. Where that leaves a choice, as in a channel, it is normal to the vorticity.
    """
    comm, d = flow.part.comm, flow.part.mesh.dimension
    with collective_errors(comm):
        cells, numbers = true_geometry(flow.part.mesh)[1], np.arange(flow.part.mesh.n_cells)
        velocity = flow.values_at(numbers, cells.centroids)[:, :d]
        has_swirl = d == 3 and "vorticity" in flow.derived
        swirl = sampled(flow.derived["vorticity"], numbers, cells.centroids) if has_swirl else 0 * velocity
        offsets = cells.centroids - flow.part.bounding_box[0]
        values = np.nan_to_num(np.c_[np.ones(len(numbers)), offsets, velocity, swirl], posinf=0, neginf=0)
    moments = np.nan_to_num(reduced(comm, values.T * cells.measures @ values), posinf=0, neginf=0)
    moments /= moments[0, 0]
    middle, mean, _ = moments[0, 1:].reshape(3, d)
    spread, energy, enstrophy = np.einsum("aiaj->aij", moments[1:, 1:].reshape(3, d, 3, d))
    centre, speed = flow.part.bounding_box[0] + middle, np.sqrt(np.trace(energy))
    if speed <= flow.noise[0]:
        spread = spread - np.outer(middle, middle)
        return centre, 0 * mean, spread / np.trace(spread)
    return centre, mean / speed, energy / speed**2 - SWIRL_WEIGHT * enstrophy / (np.trace(enstrophy) or 1)


def _quietest_direction(part: MeshPart, form: Floats) -> Floats:
    """Of those that tie, the nearest to z, y or x; and that axis itself if the picture would hardly differ."""
    values, vectors = np.linalg.eigh(form)
    tied = vectors[:, values < values[0] + TIE]
    normal = _unit(next(shadow for shadow in (tied @ tied.T)[::-1] if np.linalg.norm(shadow) > 0.55))
    axis, extents = np.abs(normal).argmax(), np.ptp(part.bounding_box, axis=0)
    return np.eye(3)[axis] if np.delete(np.abs(normal) * extents, axis).sum() < 0.1 * extents[axis] else normal


def _axes_across(normal: Floats) -> Floats:
    """The two coordinate axes that lie most nearly in the plane, laid into it."""
    first, second = np.delete(np.eye(3) - np.outer(normal, normal), np.abs(normal).argmax(), axis=0)
    first = _unit(first)
    return np.array([first, _unit(second - (second @ first) * first)])


def _just_inside(part: MeshPart, point: Floats, normal: Floats) -> Floats:
    """Moved a hair, since a plane that lies in faces, as a plane of symmetry does, cuts them nowhere or anywhere."""
    heights = (part.mesh.points - point) @ normal
    above, below = reduced(part.comm, np.array([heights, -heights]).max(axis=1, initial=-np.inf), MPI.MAX)
    margin = 1e-6 * (above + below)
    return point + np.clip(margin, margin - below, above - margin) * normal


def _lengthwise(outline: Floats, axes: Floats) -> Floats:
    """The turn within the plane that lays a long domain on its side."""
    is_oblique, points = np.count_nonzero(axes) > 2 and axes.shape[1] == 3, outline.reshape(-1, 2)
    middles, edges = outline.mean(axis=1), outline[:, 1] - outline[:, 0]
    lengths = np.linalg.norm(edges, axis=1)
    spokes = middles - lengths @ middles / lengths.sum()
    longest = np.linalg.eigh(spokes.T * lengths @ spokes + edges.T * lengths @ edges / 12)[1][:, 1]
    cosine, sine = longest if longest[0] > 0 else -longest
    turn = np.array([[cosine, sine], [-sine, cosine]])
    upright, turned = np.ptp(points, axis=0), np.ptp(points @ turn.T, axis=0)
    if turned[0] > 1.5 * turned[1] and (is_oblique or turned.prod() < WORTH_TURNING * upright.prod()):
        return turn
    return np.eye(2)[::-1] if axes.shape[1] == 3 and upright[1] > 2 * upright[0] else np.eye(2)


def _near_bodies(whole: View, bodies: list[Floats], drift: Floats) -> View:
    """With room for their wake."""
    if (normal := whole.normal) is not None:
        bodies = [points for points in bodies if np.prod(_bounds((points - whole.point) @ normal)) <= 0]
    if not bodies:
        return whole
    low, high = _bounds(np.concatenate(bodies) @ whole.axes.T)
    if (high - low).max() > SMALL * np.ptp(whole.box, axis=0).min():
        return whole
    margin = 0.5 * (high - low).max() + (high - low).min()
    box = np.array([low + margin * (2 * np.minimum(drift, 0) - 1), high + margin * (2 * np.maximum(drift, 0) + 1)])
    return replace(whole, box=np.clip(box, *whole.box))


def _bounds(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _middle(points: Floats) -> Floats:
    return _bounds(points).mean(axis=0)


def _box_corners(box: Floats) -> Floats:
    return np.stack(np.meshgrid(*box.T), axis=-1).reshape(-1, box.shape[1])


def _unit(vector: Floats) -> Floats:
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)
