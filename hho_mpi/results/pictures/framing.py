"""Chooses what a picture shows, where the case does not say: the plane of the flow, its length, and a small body."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hho_mpi.case.sections.output import OutputSection
from hho_mpi.mesh.distribution.parts import bounding_box
from hho_mpi.mesh.geometry import true_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Floats
from hho_mpi.results.flow import Flow, sampled
from hho_mpi.results.pictures.bodies import find_bodies, symmetry_planes
from hho_mpi.results.pictures.view import Unrolled, View, cut_faces
from hho_mpi.runtime.parallel import Comm, collective_errors, reduced

SWIRL_WEIGHT, TIE = 0.02, 0.004
"""Shares of the flow's kinetic energy."""
SMALL = 1 / 5
"""A body under this share of the domain's shorter side is shown from near."""
WORTH_TURNING = 0.6
"""The picture turns if the domain then fits in this share of the area."""
THIN = 0.08
"""A ring under this share of its radius thick is unrolled."""


def choose_views(flow: Flow, output: OutputSection) -> tuple[View, View]:
    """The view to show, and that of the whole domain in its plane, which may be the same one. Collective."""
    part, comm, d = flow.part, flow.part.comm, flow.part.mesh.dimension
    window = None if output.window is None else np.array(output.window)
    bodies = find_bodies(part, flow.surface) if flow.surface is not None and window is None else []
    centre, drift, stillness = _averages(flow)
    axes = np.eye(2)
    if d == 3:
        if output.slice is not None:
            centre, normal = np.array(output.slice.point), _unit(np.array(output.slice.normal))
        elif window is None and (mirror := _plane_of_symmetry(flow, bodies, stillness)):
            centre, normal = mirror
        else:
            centre = bodies[0].mean(axis=0) if bodies else centre if window is None else window.mean(axis=0)
            normal = _quietest_direction(part, stillness)
        axes, centre = _axes_across(normal), _just_inside(part, centre, normal)
    with collective_errors(comm):
        faces = np.unique(np.concatenate([np.flatnonzero(part.face_neighbours < 0), *part.mesh.boundaries.values()]))
        is_periodic = part.face_neighbours[faces] >= 0
        walls, seams = (cut_faces(part.mesh, faces[chosen], axes, centre) for chosen in (~is_periodic, is_periodic))
    outline = np.concatenate([walls, seams])
    if not (np.diff(_bounds_over(comm, outline), axis=0) > 0).all():
        outline = _bounds(_box_corners(part.bounding_box) @ axes.T)[None]
    elif window is None and (ring := _unrolled(comm, outline, View(axes, centre, _bounds_over(comm, outline)))):
        return ring, ring
    turn = np.eye(2) if d == 2 and window is not None else _lengthwise(comm, outline, axes)
    whole = View(turn @ axes, centre, _bounds_over(comm, outline @ turn.T))
    if window is not None:
        return replace(whole, box=_bounds(_box_corners(window) @ whole.axes.T)), whole
    if comm.allreduce(len(seams)):  # a body's neighbours are then no further than the domain is wide
        return whole, whole
    return _near_bodies(whole, list(map(_box_corners, bodies)), whole.axes @ drift), whole


def _plane_of_symmetry(flow: Flow, bodies: list[Floats], stillness: Floats) -> tuple[Floats, Floats] | None:
    """It is the middle of the whole flow. Slip faces that miss the body are only its far field."""
    for point, normal in symmetry_planes(flow.part, flow.surface, flow.is_solid) if flow.surface is not None else []:
        heights = [(_box_corners(box) - point) @ normal for box in bodies[:1]]
        if normal @ stillness @ normal < 0.25 and all(each.max() > -1e-3 * np.ptp(each) for each in heights):
            return point, _snapped(normal, 1e-5)
    return None


def _unrolled(comm: Comm, outline: Floats, whole: View) -> Unrolled | None:
    """If the domain is a thin ring or an arc of one, such as a bearing's film. Its inner wall becomes the floor."""
    middle, size = whole.box.mean(axis=0), np.ptp(whole.box, axis=0).max()
    points = (outline.reshape(-1, 2) - middle) / size
    lengths = np.repeat(np.linalg.norm(outline[:, 1] - outline[:, 0], axis=1), 2) / size
    for _ in range(2):  # a circle through all the points parts the inner wall from the outer
        terms = np.c_[2 * points, np.ones(len(points)), np.sum(points**2, axis=1)]
        products = reduced(comm, terms.T * lengths @ terms)
        *centre, rest = np.linalg.lstsq(products[:3, :3], products[:3, 3], rcond=None)[0]
        radius, radii = np.sqrt(rest + np.dot(centre, centre)), np.linalg.norm(points - centre, axis=1)
        least, most = _bounds_over(comm, radii[:, None])[:, 0]
        if not 1e-9 < most - least < THIN * min(radius, np.ptp(whole.box, axis=0).min() / size):
            return None
        heading, lengths = products[2, :2] / 2 - products[2, 2] * np.array(centre), lengths * (radii < radius)
    is_arc = np.linalg.norm(heading) > 0.03 * radius * products[2, 2]
    towards = np.angle(heading @ [1, 1j], deg=True) if is_arc else 180.0
    box = np.array([[towards - 180, least - radius], [towards + 180, most - radius]]) * [1, size]
    ring = Unrolled(whole.axes, whole.placed(middle + size * np.array(centre)), box, size * radius)
    if is_arc:
        ring = replace(ring, box=_bounds_over(comm, ring.seen(whole.placed(outline))))
    swept = comm.allreduce(np.ptp(ring.drawn(outline)[..., 0], axis=1).sum())
    return ring if swept > 1.7 * np.ptp(ring.box[:, 0]) else None  # a disc has one wall, and a ring two


def _averages(flow: Flow) -> tuple[Floats, Floats, Floats]:
    """The fluid's centroid; its mean velocity over the typical speed; and a form that is least across its plane.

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
    is_solid = flow.is_solid if flow.is_solid is not None else np.zeros(len(numbers), bool)
    weights = cells.measures * np.where(is_solid, 1e-12, 1)  # which still serve where all is solid
    moments = np.nan_to_num(reduced(comm, values.T * weights @ values), posinf=0, neginf=0)
    moments /= moments[0, 0]
    middle, mean, _ = moments[0, 1:].reshape(3, d)
    spread, energy, enstrophy = np.einsum("aiaj->aij", moments[1:, 1:].reshape(3, d, 3, d))
    centre, speed = flow.part.bounding_box[0] + middle, np.sqrt(np.trace(energy))
    if speed <= flow.noise[0]:
        spread = spread - np.outer(middle, middle)
        return centre, 0 * mean, spread / np.trace(spread)
    least, next_least = np.linalg.eigvalsh(energy / speed**2)[:2]
    weight = 0 if next_least > max(TIE, 10 * least) else SWIRL_WEIGHT
    return centre, mean / speed, energy / speed**2 - weight * enstrophy / (np.trace(enstrophy) or 1)


def _quietest_direction(part: MeshPart, form: Floats) -> Floats:
    """Of those that tie, the nearest to z, y or x; and that axis itself if the picture would hardly differ."""
    values, vectors = np.linalg.eigh(form)
    tied = vectors[:, values < values[0] + TIE]
    normal = _unit(next(shadow for shadow in (tied @ tied.T)[::-1] if np.linalg.norm(shadow) > 0.55))
    axis, extents = np.abs(normal).argmax(), np.ptp(part.bounding_box, axis=0)
    return (
        np.eye(3)[axis]
        if np.delete(np.abs(normal) * extents, axis).sum() < 0.1 * extents[axis]
        else _snapped(normal, 0.02)
    )


def _snapped(direction: Floats, least: float) -> Floats:
    return _unit(np.where(np.abs(direction) < least, 0.0, direction))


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


def _lengthwise(comm: Comm, outline: Floats, axes: Floats) -> Floats:
    """The turn within the plane that lays a long domain on its side."""
    is_oblique, box = np.count_nonzero(axes) > 2 and axes.shape[1] == 3, _bounds_over(comm, outline)
    middles, edges = outline.mean(axis=1) - box[0], outline[:, 1] - outline[:, 0]
    lengths = np.linalg.norm(edges, axis=1)
    sums = reduced(comm, np.r_[lengths @ middles, lengths.sum()])
    spokes = middles - sums[:2] / sums[2]
    longest = np.linalg.eigh(reduced(comm, spokes.T * lengths @ spokes + edges.T * lengths @ edges / 12))[1][:, 1]
    cosine, sine = _snapped(longest if longest[0] > 0 else -longest, 0.02 * is_oblique)
    turn = np.array([[cosine, sine], [-sine, cosine]])
    upright, turned = np.ptp(box, axis=0), np.ptp(_bounds_over(comm, outline @ turn.T), axis=0)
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


def _bounds_over(comm: Comm, points: Floats) -> Floats:
    return bounding_box(comm, points.reshape(-1, points.shape[-1]))


def _box_corners(box: Floats) -> Floats:
    return np.stack(np.meshgrid(*box.T), axis=-1).reshape(-1, box.shape[1])


def _unit(vector: Floats) -> Floats:
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)
