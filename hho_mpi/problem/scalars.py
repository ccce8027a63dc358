"""The temperature and the species of a case, laid onto one rank's cells. All is kinematic: heat is divided by ρc."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution import connected_parts
from hho_mpi.numerics.arrays import Bools, Floats, Ints, sum_by
from hho_mpi.problem.conditions import place
from hho_mpi.problem.measured import faces_by_exactness
from hho_mpi.runtime.parallel import collective_errors, reduced
from hho_mpi.scheme.fields import SPECIES, TEMPERATURE, Field
from hho_mpi.scheme.interpolation import cell_samples, face_samples

if TYPE_CHECKING:
    from hho_mpi.problem.problem import Problem

VALUE, FLUX, TRANSFER = 1, 2, 3
Condition = tuple[int, str, Any, float]
"""Its kind, its key, its data, and the coefficient of a transfer."""


@dataclass(frozen=True)
class Scalar:
    """Its values are the user's. `field` says how the solver's unknown measures them."""

    field: Field
    content: float
    """What turns its flux into the user's: the least ρc of the fluid, or 1."""
    capacity: Floats
    """By cell, as the next two are."""
    diffusivity: Floats
    decay: Floats
    source: Floats
    """∫ q v_T: (cells, 1, cell modes)."""
    kinds: Ints
    """By boundary face, as the next two are: VALUE, FLUX, TRANSFER or 0."""
    data: Floats
    """π_F of the value, of the flux inward, or of the ambient: (faces, 1, face modes)."""
    transfer: Floats
    bounds: tuple[float, float]
    """Of the values that are given. The first is the greater if there are none."""

    span: float = 1.0
    """Its typical range."""

    def truncated(self, n: int, m: int) -> Scalar:
        return replace(self, source=self.source[..., :n], data=self.data[..., :m])


def make_scalars(problem: Problem) -> dict[str, Scalar]:
    """Collective."""
    case = problem.case
    names = [TEMPERATURE] * (case.heat is not None) + [SPECIES + name for name in case.species]
    return {name: _in_units_of_speed(problem, _make_scalar(problem, name)) for name in names}


def renewed_scalars(problem: Problem) -> dict[str, Scalar]:
    """Collective. With the data of its case as that now is, and the units that they had."""
    return {name: replace(_make_scalar(problem, name), field=each.field) for name, each in problem.scalars.items()}


def refuse_free_levels(problem: Problem) -> None:
    """Collective. A steady scalar needs a given value, an ambient or a decay in each connected part."""
    for name, scalar in problem.scalars.items():
        is_heat, cells = name == TEMPERATURE, problem.cells
        labels, count = connected_parts(problem.solids.joined if is_heat else problem.part)
        holds = scalar.decay > 0
        holds[problem.boundary.cells[np.isin(scalar.kinds, (VALUE, TRANSFER))]] = True
        sums = reduced(problem.comm, sum_by(labels, np.c_[holds, np.ones(len(labels)), cells.centroids], count))
        for held, size, *centre in sums:
            if not held:
                where = f" in the part of the mesh around {place(np.array(centre) / size)}" * (count > 1)
                remedy = "a temperature or a transfer" if is_heat else f"a value of {name}, or the species a decay"
                raise problem.case.error(
                    "boundary", f"nothing sets the level of the steady {name}{where}. Give a boundary {remedy}"
                )


def _make_scalar(problem: Problem, name: str) -> Scalar:
    case, is_solid, comm = problem.case, problem.solids.cells, problem.comm
    if name == TEMPERATURE:
        with collective_errors(comm):
            stored = _by_region(problem, "capacity") * _by_region(problem, "density")
            conductivity, decay = _by_region(problem, "conductivity"), np.zeros(len(stored))
        content = comm.allreduce(float(stored[~is_solid].min(initial=np.inf)), MPI.MIN)
        content = content if np.isfinite(content) else 1.0
        sources = [("heat.source", vars(case.heat)["source"], np.arange(len(stored)))]
        sources += [
            (f"region.{title}.source", region.source, problem.mesh.regions[title])
            for title, region in case.region.items()
            if region.source is not None
        ]
    else:  # in a solid, a decay alone holds it at zero
        section, content, stored = case.species[name.removeprefix(SPECIES)], 1.0, np.where(is_solid, 0.0, 1.0)
        conductivity, decay = section.diffusivity * stored, np.where(is_solid, 1.0, section.decay)
        sources = [(f"{name}.source", section.source, np.flatnonzero(stored))]
    with collective_errors(comm):
        source = _projected_source(problem, sources) / content
    kinds, data, transfer, bounds = _boundary_data(problem, name)
    data[kinds == FLUX] /= content
    by_cell = stored / content, conductivity / content, decay
    return Scalar(Field(name), content, *by_cell, source, kinds, data, transfer / content, bounds)


def _by_region(problem: Problem, key: str) -> Floats:
    case, mesh = problem.case, problem.mesh
    values = np.full(mesh.n_cells, np.nan)
    for name, region in case.region.items():
        if (value := getattr(region, key)) is not None:
            cells = mesh.regions[name]
            for cell in cells[~np.isnan(values[cells]) & (values[cells] != value)][:1]:
                where = place(problem.cells.centroids[cell])
                raise case.error(f"region.{name}.{key}", f"another region gives the cell at {where} another value")
            values[cells] = value
    return np.where(np.isnan(values), getattr(case.fluid if key == "density" else case.heat, key), values)


def _projected_source(problem: Problem, sources: list[tuple[str, Any, Ints]]) -> Floats:
    """A later one takes the place of an earlier one."""
    modes, holder = np.zeros((problem.mesh.n_cells, 1, problem.cell_modes)), np.full(problem.mesh.n_cells, -1)
    for number, (_, _, cells) in enumerate(sources):
        holder[cells] = number
    for number, (key, value, _) in enumerate(sources):
        if isinstance(value, float):
            modes[holder == number, 0, 0] = value
            continue
        for batch, samples in cell_samples(problem.batches, problem.scheme.degree):
            values, rows = np.zeros(samples.points.shape[:2]), holder[batch.cells] == number
            values[rows] = problem.case.field(key, value)(samples.points[rows])
            modes[batch.cells] += samples.project(values[..., None])
    return modes * problem.cells.measures[:, None, None]


def _condition(table: Any, title: str, name: str) -> Condition | None:
    key, short = f"boundary.{title}", name.removeprefix(SPECIES)
    if name != TEMPERATURE:
        choices = [(VALUE, "species", table.species or {}), (FLUX, "species_flux", table.species_flux or {})]
        return next(((kind, f"{key}.{word}.{short}", by[short], 0) for kind, word, by in choices if short in by), None)
    if table.transfer is not None:
        return TRANSFER, f"{key}.transfer.ambient", table.transfer.ambient, table.transfer.coefficient
    if table.heat_flux is not None:
        return FLUX, f"{key}.heat_flux", table.heat_flux, 0
    return None if table.temperature is None else (VALUE, f"{key}.temperature", table.temperature, 0)


def _boundary_data(problem: Problem, name: str) -> tuple[Ints, Floats, Floats, tuple[float, float]]:
    case, boundary, solids = problem.case, problem.boundary, problem.solids
    conditions = {title: found for title, table in case.boundary.items() if (found := _condition(table, title, name))}
    faces = {title: (solids.assigned if name == TEMPERATURE else problem.assigned)[title] for title in conditions}
    for title, inflow in inflows_of(problem).items():
        if title not in conditions and name == TEMPERATURE:
            raise case.error(f"boundary.{title}", "fluid enters here, so it needs a temperature")
        if title not in conditions:
            conditions[title], faces[title] = (VALUE, "", 0.0, 0), inflow
    holder = np.full(problem.mesh.n_faces, -1)  # a value on the fluid's side of a solid is one on its other side too
    for number, (title, condition) in enumerate(conditions.items()):
        holder[faces[title]] = number if condition[0] == VALUE else -1
    holder[solids.cut] = np.maximum(holder[solids.cut], solids.across(holder))
    faces = {
        title: np.union1d(own, np.flatnonzero(holder == number)) for number, (title, own) in enumerate(faces.items())
    }

    rows = np.zeros(0, int)
    kinds, transfer = np.zeros(len(boundary.faces), int), np.zeros(len(boundary.faces))
    data, extremes = np.zeros((len(kinds), 1, problem.face_modes)), np.full(2, np.inf)
    with collective_errors(problem.comm):
        for title, some, exactness in faces_by_exactness(
            case, problem.mesh, dict.fromkeys(case.boundary, rows) | faces
        ):
            if len(some):
                rows, samples = boundary.rows(some), face_samples(problem.mesh, some, problem.scheme.degree, exactness)
                kinds[rows], key, value, transfer[rows] = conditions[title]
                values = case.field(key, value)(samples.points)
                data[rows] = samples.project(values[..., None])
                if conditions[title][0] != FLUX:
                    extremes = np.minimum(extremes, [values.min(), -values.max()])
    low, minus_high = reduced(problem.comm, extremes, MPI.MIN).tolist()
    return kinds, data, transfer, (low, -minus_high)


def inflows_of(problem: Problem) -> dict[str, Ints]:
    """The faces by which a given velocity enters, unless it only grazes its boundary."""
    boundary, inflows = problem.boundary, {}
    entering = np.maximum(-boundary.fluxes(boundary.velocity), 0)
    motion = boundary.measures * np.linalg.norm(boundary.velocity[:, :, 0], axis=1)
    for title, faces in problem.assigned.items():
        rows = boundary.rows(faces)
        inflow, moving = reduced(problem.comm, np.array([entering[rows].sum(), motion[rows].sum()]))
        if inflow > 1e-3 * moving:
            inflows[title] = faces[entering[rows] > 1e-9 * motion[rows]]
    return inflows


def _in_units_of_speed(problem: Problem, scalar: Scalar) -> Scalar:
    """Its typical range becomes the flow's typical speed. Then its equation has the size of the momentum's."""
    case, comm, width, (low, high) = problem.case, problem.comm, problem.width(), scalar.bounds
    is_wet: Bools = ~problem.solids.cells
    local = [np.max(each[is_wet], initial=0) for each in (problem.viscosity, scalar.diffusivity)]
    viscosity, diffusivity = reduced(comm, np.array(local), MPI.MAX)
    diffusivity = diffusivity or comm.allreduce(float(scalar.diffusivity.max(initial=0)), MPI.MAX)
    speed = max(problem.top_speed(problem.boundary.velocity), max(viscosity, diffusivity) / width)
    fluxes = problem.boundary.measures * scalar.data[:, 0, 0] * (scalar.kinds == FLUX)
    gains = comm.allreduce(float(np.abs(fluxes).sum() + np.abs(scalar.source[:, 0, 0]).sum()))
    conductance = np.sqrt(speed * diffusivity / width) * problem.components.measures.sum() / width
    offset, span = (low + high) / 2 if low <= high else 0.0, max(high - low, gains / conductance)
    if scalar.field.name != TEMPERATURE:  # whose zero is that of the decay, and of the solids
        offset, span = 0.0, max(span, abs(offset))
    span = span or abs(offset) or 1.0
    if scalar.field.name == TEMPERATURE and case.heat and case.heat.expansion:
        with collective_errors(comm):
            gravity = np.abs(case.field("fluid.force", case.fluid.force)(problem.cells.centroids[is_wet])).max(
                initial=0
            )
        free_fall = np.sqrt(comm.allreduce(float(gravity), MPI.MAX) * abs(case.heat.expansion) * span * width)
        speed = max(speed, min(free_fall, free_fall**2 * width / (100 * viscosity or 1)))
    return replace(
        scalar, span=float(span), field=replace(scalar.field, offset=float(offset), unit=float(span / speed))
    )
