"""What is reported of the temperature and the species, on boundaries, sections and regions and at probes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.problem import Problem
from hho_mpi.results.cells.planes import SurfaceRule
from hho_mpi.results.flow import Flow, Sampler
from hho_mpi.results.quantities import probes
from hho_mpi.results.quantities.extremes import extremes_by_cell, peak
from hho_mpi.results.quantities.sections import oriented_rules, runs
from hho_mpi.results.scalars import ScalarField
from hho_mpi.results.surface.motion import axis_rows
from hho_mpi.runtime.parallel import reduced
from hho_mpi.scheme.algebra import transposed
from hho_mpi.scheme.fields import TEMPERATURE
from hho_mpi.scheme.interpolation import face_samples

Path = tuple[str, ...]
Result = tuple[Path, Any, float]
"""Its place in the summary, its value, and the size that it would have if nothing cancelled."""
NO_FLUX = 1e-6
"""Of the top speed times the area. A smaller flux weights no mean."""


def transport_results(problem: Problem, flow: Flow, located: probes.Located) -> list[Result]:
    """Collective. A probe's result has a value for each probe."""
    results: list[Result] = []
    if not flow.scalars:
        return results
    assert flow.face_velocity is not None
    rules, comm = oriented_rules(flow, problem.case.output.sections, 3 * flow.degree + 3), problem.comm
    speed = max(problem.top_speed(flow.face_velocity), flow.noise[0] / NO_FLUX)
    for name, field in flow.scalars.items():
        low, high = extremes_by_cell(problem, field)
        span = max(comm.allgather(float(np.abs(np.r_[low, high] - field.offset).max(initial=0))))
        sums = {("boundaries", title): each for title, each in _on_boundaries(problem, flow, field).items()}
        sums |= {("sections", title): _on_section(flow, field, *each) for title, each in rules.items()}
        typical = max(abs(each[-1]) + abs(each[-2]) for each in sums.values())
        for place, each in sums.items():
            results += [((*place, *key), *rest) for key, *rest in _weighted(name, field, each, speed, span, typical)]  # type: ignore[misc]
        values = probes.mean_values(flow.part, Sampler((), field), located)
        results.append((("probes", *name.split(".", 1)), values, span))
        for title, cells in problem.mesh.regions.items() if name == TEMPERATURE else ():
            measures = problem.cells.measures[cells]
            volume, total = reduced(comm, np.array([measures.sum(), measures @ field.modes[cells, 0]]))
            if volume:
                results.append((("regions", title, "mean_temperature"), field.offset + total / volume, span))
                results.append((("regions", title, "max_temperature"), peak(problem, field, cells, high), span))
    return results


def add_results(summary: dict[str, Any], results: list[tuple[Path, Any]]) -> None:
    """To the summary, or to anything of its shape."""
    for path, value in results:
        is_probed = path[0] == "probes"
        for table, number in zip(summary["probes"], value) if is_probed else [(summary, value)]:
            for key in path[is_probed:-1]:
                table = table.setdefault(key, {})
            table[path[-1]] = float(number)


def _weighted(
    name: str, field: ScalarField, sums: Floats, speed: float, span: float, typical: float
) -> Iterator[Result]:
    area, total, flux, first, second, carried, diffused = sums
    is_heat, head = name == TEMPERATURE, tuple(name.split(".", 1))
    yield ("heat_flow",) if is_heat else (*head, "flow"), carried + diffused, typical
    if area:
        yield ("mean_temperature",) if is_heat else (*head, "mean"), field.offset + total / area, span
    if abs(flux) > NO_FLUX * speed * area:
        yield ("bulk_temperature",) if is_heat else (*head, "bulk"), field.offset + first / flux, span
        if not is_heat:
            yield (*head, "variance"), max(second / flux - (first / flux) ** 2, 0), span**2


def _integrals(field: ScalarField, cells: Ints, weights: Floats, fluxes: Floats, excess: Floats) -> Floats:
    """By row: of 1, θ, u·n, θ u·n and θ² u·n, and what is carried."""
    sums = np.stack([weights, weights * excess, fluxes, fluxes * excess, fluxes * excess**2], axis=-1).sum(axis=1)
    return np.c_[sums, field.stored(cells) * (sums[:, 3] + field.offset * sums[:, 2])]


def _on_boundaries(problem: Problem, flow: Flow, field: ScalarField) -> dict[str, Floats]:
    assert flow.face_velocity is not None
    boundary, k = problem.boundary, flow.degree
    rows, named = np.zeros((len(boundary.faces), 7)), problem.solids.joined.mesh.boundaries
    if len(rows):
        samples = face_samples(problem.mesh, boundary.faces, k, 3 * k)
        weights = samples.measures[:, None] * samples.mean_weights
        velocity = transposed(flow.face_velocity[boundary.faces] @ samples.basis_values)
        fluxes = (
            boundary.signs[:, None] * weights * np.sum(velocity * samples.normals[..., : problem.dimension], axis=-1)
        )
        excess = (field.on_boundary[:, None] @ samples.basis_values)[:, 0]
        weights *= field.stored(boundary.cells)[:, None] > 0
        rows[:] = np.c_[_integrals(field, boundary.cells, weights, fluxes, excess), field.diffused]
        rows[axis_rows(problem)] = 0
    local = np.array([rows[boundary.rows(faces)].sum(axis=0) for faces in named.values()])
    return dict(zip(named, reduced(problem.comm, local)))


def _on_section(flow: Flow, field: ScalarField, rule: SurfaceRule, weights: Floats, flux: float) -> Floats:
    """From the reconstructions, but for the offset, which the conserved `flux` carries."""
    sums = np.zeros(9)
    for some in runs(rule):
        at, areas = (rule.cells[some], rule.points[some]), rule.areas[some]
        fluxes, stored = (
            np.sum(flow.sample(*at)[0][..., : areas.shape[2]] * areas, axis=-1),
            field.stored(at[0])[:, None],
        )
        sums[:6] += _integrals(field, at[0], weights[some] * (stored > 0), fluxes, field.excess(*at)).sum(axis=0)
        sums[6:] += np.sum(field.diffusive_flux(*at) * areas), np.sum(stored * np.abs(fluxes)), np.abs(fluxes).sum()
    sums = reduced(flow.part.comm, sums)
    sums[5] += field.offset * (flux - sums[2]) * sums[7] / (sums[8] or 1)
    sums[2] *= abs(flux - sums[2]) < 0.5 * abs(flux)  # else it is the reconstruction's error alone
    return sums[:7]
