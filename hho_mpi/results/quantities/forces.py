"""What is reported on each boundary: its flux, area and pressure, and the force, moment and shear of the fluid."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from hho_mpi.case.sections.output import Reference
from hho_mpi.numerics.arrays import Floats
from hho_mpi.numerics.vectors import magnitudes
from hho_mpi.results.surface.contours import shear_reversals
from hho_mpi.results.surface.peaks import peaks
from hho_mpi.results.surface.stresses import Surface
from hho_mpi.runtime.parallel import collective_errors, reduced


def face_loads(surface: Surface, centre: tuple[float, ...] | None = None) -> dict[str, Floats]:
    """By boundary face. All are integrals, but for the largest shear. Local."""
    count, d = len(surface.fluxes), surface.dimension
    loads = {name: np.zeros(count) for name in ("area", "pressure", "shear", "largest_shear", "power")}
    loads |= {name: np.zeros((count, d)) for name in ("rest", "excess", "transposed")}
    loads["moment"] = np.zeros((count, 3) if d == 3 else count)
    places, weights = surface.facets.places(surface.exactness)
    fitted = max(surface.degree, min(surface.degree + 2, 8))
    for at in surface.stresses(places):
        shear, arms = magnitudes(at.shear), at.points - (centre or 0)
        traction = at.traction
        integrands = {
            "area": np.ones_like(shear),
            "pressure": at.pressure,
            "shear": shear,
            "rest": at.rest_pressure[..., None] * at.normals,
            "excess": at.excess_pressure[..., None] * at.normals,
            "transposed": at.transposed_part,
            "moment": _about_axis(at.points, traction) if surface.mesh.is_axisymmetric else _cross(arms, traction),
            "power": np.sum(traction * at.velocity, axis=2),
        }
        for name, values in integrands.items():
            np.add.at(loads[name], at.rows, np.einsum("fq,fq...->f...", weights * at.jacobians, values))
        np.maximum.at(loads["largest_shear"], at.rows, peaks(at.shear, places, fitted))
    # The pressure at rest may dwarf the rest, so it comes last.
    rest, excess, force = loads.pop("rest"), loads.pop("excess"), surface.residual_forces + loads.pop("transposed")
    forces = {"force": force + rest, "pressure_force": excess + rest, "viscous_force": force - excess}
    for vectors in forces.values() if surface.mesh.is_axisymmetric else ():
        vectors[:, 1] = 0  # round the axis, radial forces cancel
    return {"flux": surface.fluxes, **forces, **loads}


def boundary_loads(
    surface: Surface,
    reference: Reference | None = None,
    by_face: dict[str, Floats] | None = None,
    with_reversals: bool = True,
) -> dict[str, dict[str, Any]]:
    """The `boundaries` of the summary, from the `face_loads` if those are at hand. Collective."""
    comm, named = surface.comm, surface.named
    with collective_errors(comm):
        loads = dict(by_face or face_loads(surface, reference.centre if reference else None))
    largest = loads.pop("largest_shear")
    largest = reduced(comm, np.array([largest[rows].max(initial=0) for rows in named.values()]), MPI.MAX)
    loads["wall_area"] = loads["area"] * surface.is_wall
    sums = {
        key: reduced(comm, np.array([values[rows].sum(axis=0) for rows in named.values()])) + 0.0
        for key, values in loads.items()
    }
    sums["mean_pressure"] = sums["pressure"] / np.where(sums["area"] > 0, sums["area"], np.nan)
    for key in ("area", "power"):  # on the axis they have only served as weights
        sums[key][np.abs(sums[key]) < 1e-80] = 0
    keys = ["flux", "force", "area", "mean_pressure", "pressure_force", "viscous_force", "moment", "power"]
    for key, load, scale in _coefficients(reference, surface):
        sums[key] = sums[load] / scale
        keys.append(key)

    reversals = _shear_reversals(surface) if surface.dimension == 2 and with_reversals else None
    reports = {}
    for number, name in enumerate(named):
        reports[name] = {key: sums[key][number].tolist() for key in keys}
        if name in surface.pressure_drops:
            reports[name]["pressure_drop"] = surface.pressure_drops[name]
        if (area := sums["wall_area"][number]) > 0:
            reports[name]["wall_shear"] = {"mean": float(sums["shear"][number] / area), "max": float(largest[number])}
            if reversals is not None:
                reports[name]["shear_reversals"] = reversals[name]
    return reports


def open_ends(boundaries: dict[str, dict[str, Any]], noise: float) -> list[tuple[str, str]]:
    """Each boundary that fluid enters by with each that it leaves by, at a mean speed above this noise."""
    speeds = {name: load["flux"] / load["area"] for name, load in boundaries.items() if load["area"]}
    return [(start, end) for start in speeds if speeds[start] < -noise for end in speeds if speeds[end] > noise]


def pressure_drops(boundaries: dict[str, dict[str, Any]], pairs: list[tuple[str, str]]) -> dict[str, dict[str, float]]:
    """The `pressure_drops` of the summary: the mean pressure on the first of each pair, less that on the second."""
    drops: dict[str, dict[str, float]] = {}
    for start, end in pairs:
        drops.setdefault(start, {})[end] = boundaries[start]["mean_pressure"] - boundaries[end]["mean_pressure"]
    return drops


def _coefficients(reference: Reference | None, surface: Surface) -> list[tuple[str, str, float]]:
    if reference is None or reference.speed is None:
        return []
    area, length = reference.area, reference.length
    if surface.mesh.space_dimension == 2:  # where an area is a length, by unit depth
        area, length = area or length, length or area
    if area is None:
        return []
    force = surface.density * reference.speed**2 * area / 2
    moments = [("moment_coefficients", "moment", force * length)] if length else []
    return [("force_coefficients", "force", force), *moments]


def _shear_reversals(surface: Surface) -> dict[str, list[list[float]]]:
    sticks = surface.is_wall & ~surface.is_slip
    return shear_reversals(surface, {name: rows[sticks[rows]] for name, rows in surface.named.items()})


def _about_axis(points: Floats, traction: Floats) -> Floats:
    return points[..., 1] * traction[..., 2:].sum(axis=-1)


def _cross(a: Floats, b: Floats) -> Floats:
    return np.cross(a, b) if a.shape[-1] == 3 else a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
