"""What is reported on sections, which are named inner faces or planes: the area, the flux and the mean pressure.

A flux is taken from the velocities on faces, which the scheme conserves. So all sections of a duct give the same.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hho_mpi.case.sections.output import Section
from hho_mpi.mesh.bends import area_vectors
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.orientation import oriented_pieces
from hho_mpi.mesh.piece import is_in_any
from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.results.cells.planes import Cut, Plane, SurfaceRule
from hho_mpi.results.cells.simplices import face_facets
from hho_mpi.results.flow import POINTS_AT_ONCE, Flow
from hho_mpi.results.surface.tractions import face_polynomials
from hho_mpi.runtime.parallel import reduced


def section_reports(flow: Flow, planes: Mapping[str, Section]) -> dict[str, dict[str, float]]:
    """The `sections` of the summary. Collective."""
    sums = {name: _over_faces(flow, faces) for name, faces in flow.part.mesh.inner_faces.items()}
    sums |= {name: _over_plane(flow, plane_of(section)) for name, section in planes.items()}
    return {
        name: {"area": float(area), "flux": float(flux), "mean_pressure": float(pressure / (area or np.nan))}
        for name, (area, flux, pressure) in sums.items()
    }


def plane_of(section: Section) -> Plane:
    normal = np.array(section.normal) / np.abs(section.normal).max()
    return Plane(np.array(section.point), normal / np.linalg.norm(normal), section.radius or np.inf)


def cut_area(part: MeshPart, plane: Plane) -> tuple[float, Ints]:
    """Collective. Also this rank's cells that the plane cuts."""
    rule = Cut(part, plane, _shares(part, _are_outer(part), True), 0).rule()[0]
    return part.comm.allreduce(float(np.sum(rule.areas @ plane.normal))), np.unique(rule.cells)


def cell_weights(part: MeshPart, planes: Mapping[str, Section]) -> dict[tuple[str, str], Floats]:
    """By section and result: how much each cell's own pressure or velocity counts in it. Collective."""
    mesh, weights, areas = part.mesh, {}, {}
    for name, faces in mesh.inner_faces.items():
        measures = sum_by(faces, face_geometry(mesh.points, mesh.face_points.take(faces)).measures, mesh.n_faces)
        areas[name] = mesh.cell_faces.sum(measures[mesh.cell_faces.values])
    for name, section in planes.items():
        rule, is_whole = Cut(part, plane := plane_of(section), _shares(part, _are_outer(part), True), 0).rule()
        areas[name] = sum_by(rule.cells, (rule.areas @ plane.normal).sum(axis=1), mesh.n_cells)
        weights[name, "flux"] = areas[name] * ~is_whole
    return weights | {(name, "mean_pressure"): a / part.comm.allreduce(float(a.sum())) for name, a in areas.items()}


def oriented_rules(
    flow: Flow, planes: Mapping[str, Section], exactness: int
) -> dict[str, tuple[SurfaceRule, Floats, float]]:
    """By section: a rule whose normals are those of its flux, the weights of its area, and that flux. Collective."""
    assert flow.surface is not None
    part, reports = flow.part, section_reports(flow, planes)
    rules = {name: _rule_on_faces(flow, faces, exactness)[:2] for name, faces in part.mesh.inner_faces.items()}
    for name, section in planes.items():
        plane = plane_of(section)
        rule = Cut(part, plane, _shares(part, _are_outer(part), ~flow.surface.is_wall), exactness).rule()[0]
        rules[name] = rule, rule.areas @ plane.normal
    return {name: (*each, reports[name]["flux"]) for name, each in rules.items()}


def _over_faces(flow: Flow, faces: Ints) -> Floats:
    rule, weights, flux = _rule_on_faces(flow, faces, flow.degree)
    area, pressure = reduced(flow.part.comm, np.array([weights.sum(), np.sum(weights * _values(flow, rule)[..., -1])]))
    return np.array([area, flux, pressure])


def _rule_on_faces(flow: Flow, faces: Ints, exactness: int) -> tuple[SurfaceRule, Floats, float]:
    """Each of a face's two cells counts half of it."""
    mesh, (signs, pieces, count) = flow.part.mesh, oriented_pieces(flow.part, faces)
    sides = np.flatnonzero(is_in_any([faces], mesh.n_faces)[mesh.cell_faces.values])
    facets = face_facets(mesh, mesh.cell_faces.values[sides])
    sides = sides[facets.owners]
    own = mesh.cell_faces.values[sides]
    points, areas = np.zeros((2, 0, 1, mesh.dimension))
    if len(sides):
        points, areas = facets.rule(exactness * min(facets.order, 2) + 2 * facets.order + 4 * (facets.order > 1))
    rule, rows = SurfaceRule(mesh.cell_faces.rows[sides], points, areas / 2).revolved(mesh), np.searchsorted(faces, own)
    fluxes = reduced(flow.part.comm, sum_by(pieces[rows], signs[rows] * _face_fluxes(flow, own, rule), count))
    # A fan over a polygon that is not convex folds back, and those parts count against it.
    flat = area_vectors(facets.corners[:, 1:] - facets.corners[:, :1])
    ways = np.sum(flat * sum_by(rows, flat, len(faces))[rows], axis=1, keepdims=True)
    weights = np.copysign(np.linalg.norm(rule.areas, axis=2), ways)
    turns = signs[rows] * np.where(fluxes < 0, -1, 1)[pieces[rows]]
    return replace(rule, areas=turns[:, None, None] * rule.areas), weights, float(np.abs(fluxes).sum())


def _over_plane(flow: Flow, plane: Plane) -> Floats:
    """Walls that lie in the plane, as the face of a step does, count only if nothing else does."""
    assert flow.surface is not None
    part, is_outer = flow.part, _are_outer(flow.part)
    for counts in (~flow.surface.is_wall, True):
        cut = Cut(part, plane, _shares(part, is_outer, counts), flow.degree + 1)
        rule, is_whole = cut.rule()
        values, weights = _values(flow, rule), rule.areas @ plane.normal
        if flow.is_solid is not None and part.comm.allreduce(int(np.count_nonzero(~flow.is_solid[rule.cells]))):
            weights[flow.is_solid[rule.cells]] = 0
        # Where the radius ends within a cell, its faces do not close the cut, and the reconstruction serves.
        conserved = _face_fluxes(flow, cut.faces, cut.behind)[is_whole[cut.behind.cells]].sum()
        flux = conserved + (values[..., : len(plane.normal)] * rule.areas)[~is_whole[rule.cells]].sum()
        local = [weights.sum(), flux, np.sum(weights * values[..., -1]), np.abs(weights).sum()]
        *sums, unsigned = reduced(part.comm, np.array(local))
        if sums[0] > 1e-9 * unsigned:
            break
    return np.array(sums)


def _are_outer(part: MeshPart) -> Bools:
    return is_in_any(part.mesh.boundaries.values(), part.mesh.n_faces)


def _shares(part: MeshPart, is_outer: Bools, of_outer: Bools | bool) -> Floats:
    shares = np.full(part.mesh.n_faces, 0.5)
    shares[is_outer] = of_outer
    return shares


def _values(flow: Flow, rule: SurfaceRule) -> Floats:
    """The velocity and then the pressure."""
    values = np.empty((*rule.points.shape[:2], *flow.primitive.shape))
    for some in runs(rule):
        values[some] = flow.primitive.at(rule.cells[some], rule.points[some])
    return values


def _face_fluxes(flow: Flow, faces: Ints, rule: SurfaceRule) -> Floats:
    """Through each piece of the rule, which lies on its one of these faces."""
    assert flow.face_velocity is not None
    distinct, rows = np.unique(faces, return_inverse=True)
    whole, fluxes = (
        face_polynomials(flow.part.mesh, distinct, flow.degree, flow.face_velocity[distinct]),
        np.zeros(len(faces)),
    )
    for some in runs(rule):
        own = {name: getattr(whole, name)[rows[some]] for name in ("centre", "frame", "coefficients")}
        fluxes[some] = np.einsum("fdq,fqd->f", replace(whole, **own)(rule.points[some]), rule.areas[some])
    return fluxes


def runs(rule: SurfaceRule) -> list[slice]:
    step = max(1, POINTS_AT_ONCE // rule.points.shape[1])
    return [slice(first, first + step) for first in range(0, len(rule.cells), step)]
