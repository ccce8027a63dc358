"""The equations of the temperature and the species, and the stages in which a steady problem can be solved."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.problem.constraints import Constraints
from hho_mpi.problem.face_terms import FaceJacobian, FaceLoad, FaceTerm
from hho_mpi.problem.forces import buoyancy_weights
from hho_mpi.problem.scalars import FLUX, TRANSFER, VALUE, Scalar
from hho_mpi.scheme.fields import PRESSURE, TEMPERATURE, VELOCITY, State
from hho_mpi.scheme.operators import viscous_operators
from hho_mpi.scheme.terms.stokes import Load
from hho_mpi.scheme.terms.term import Parameters, Term
from hho_mpi.scheme.terms.transport import Advection, Buoyancy, Capacity, Diffusion

if TYPE_CHECKING:
    from hho_mpi.problem.problem import Problem


@dataclass(frozen=True)
class Transfer(FaceTerm):
    """∫_F h θ_F v_F"""

    faces: Ints
    conductances: Floats
    field: str = TEMPERATURE

    def jacobian(self, u: Floats, parameters: Parameters) -> FaceJacobian:
        return FaceJacobian(self.conductances[:, None, None] * np.eye(u.shape[-1]))


def add_scalars(problem: Problem) -> None:
    """To the flow's equations, those of the scalars in its layout."""
    scalars = [scalar for name, scalar in problem.scalars.items() if name in problem.layout.components]
    if not problem.scalars:
        return
    stiffness = {batch.element: batch.viscous.stiffness for batch in problem.batches}
    if scalars and (problem.scheme.viscous == "symmetric" or problem.mesh.is_axisymmetric):
        stiffness = {
            each: viscous_operators(each, "scalar", problem.scheme.stabilisation).stiffness for each in stiffness
        }
    for scalar in scalars:
        name, boundary, is_open = scalar.field.name, problem.boundary, scalar.kinds >= FLUX
        carried = np.where(problem.solids.cells, 1, scalar.capacity)
        problem.terms += [Diffusion(name, scalar.diffusivity, stiffness), Advection(name, carried, problem.frame)]
        problem.terms += [Capacity(name, by_cell=scalar.decay)] * bool(scalar.decay.any())
        problem.terms += [Load(name, scalar.source / scalar.field.unit)] * bool(scalar.source.any())
        problem.masses.append(Capacity(name, by_cell=scalar.capacity))
        faces, measures = boundary.faces[is_open], boundary.measures[is_open]
        problem.face_terms.append(FaceLoad(faces, measures[:, None, None] * _gains(scalar)[is_open], name))
        problem.face_terms.append(Transfer(faces, measures * scalar.transfer[is_open], name))
    if (heat := problem.case.heat) and heat.expansion:
        field = problem.scalars[TEMPERATURE].field
        neutral = 0.0 if heat.reference is None else (heat.reference - field.offset) / field.unit
        expansion = heat.expansion * field.unit * ~problem.solids.cells
        buoyancy = Buoyancy(expansion, neutral, buoyancy_weights(problem), problem.is_forced())
        problem.terms.append(buoyancy)
        problem.loads.append(buoyancy)
    problem.constraints = _constraints(problem)


def passive_scalars(problem: Problem) -> list[str]:
    """Those that do not act on the flow."""
    return [name for name in problem.scalars if name != TEMPERATURE or not problem.case.heat_moves_fluid]


def without_passive_scalars(problem: Problem) -> Problem:
    passive = passive_scalars(problem)
    return (
        _restricted(problem, [name for name in problem.layout.components if name not in passive])
        if passive
        else problem
    )


def carried_by(problem: Problem, name: str, flow: State) -> Problem:
    """The linear problem of one scalar in a given flow."""
    stage = _restricted(problem, [name])
    stage.terms = [replace(term, carrier=flow) if isinstance(term, Advection) else term for term in stage.terms]
    stage.rheology = None
    return stage


def peclet_number(problem: Problem, state: State) -> float:
    """Or the Reynolds number, where that is the larger."""
    local = problem.scalars[TEMPERATURE].diffusivity[~problem.solids.cells].min(initial=np.inf)
    faces, diffusivity = state[VELOCITY].faces, problem.comm.allreduce(float(local), MPI.MIN)
    return max(problem.top_speed(faces) * problem.width() / diffusivity, problem.reynolds_number(faces))


def _restricted(problem: Problem, names: list[str]) -> Problem:
    def is_kept(term: Term | FaceTerm) -> bool:
        return getattr(term, "field", VELOCITY) in names

    stage = copy(problem)
    stage.layout = replace(problem.layout, fields=tuple(each for each in problem.layout.fields if each.name in names))
    stage.terms, stage.masses = list(filter(is_kept, problem.terms)), list(filter(is_kept, problem.masses))
    stage.face_terms, stage.constraints = list(filter(is_kept, problem.face_terms)), _constraints(stage)
    return stage


def _gains(scalar: Scalar) -> Floats:
    """The flux inward where the unknown is zero."""
    by_transfer = scalar.transfer[:, None, None] * scalar.field.measured(scalar.data)
    return np.where(scalar.kinds[:, None, None] == TRANSFER, by_transfer, scalar.data / scalar.field.unit)


def _constraints(problem: Problem) -> Constraints:
    """Of all the layout's fields together. A face is fixed only if they all are."""
    layout, solids, faces, flow = problem.layout, problem.solids, problem.boundary.faces, problem.flow_constraints
    given, is_fixed = (
        np.zeros((len(faces), *layout.face_shape)),
        np.zeros((len(solids.faces), layout.face_shape[0]), bool),
    )
    is_mapped = np.zeros(len(is_fixed), bool)
    for name, components in layout.components.items():
        if name == VELOCITY:
            given[:, components], is_mapped[flow.mapped] = flow.given, True
            is_fixed[faces[flow.is_fixed], components] = is_fixed[solids.faces, components] = True
        elif name != PRESSURE:
            scalar = problem.scalars[name]
            is_fixed[:, components.start] = solids.faces & (name != TEMPERATURE)
            is_fixed[solids.cut, components] = False  # the fluid's side decides
            is_given = scalar.kinds == VALUE
            given[is_given, components] = scalar.field.measured(scalar.data[is_given])
            is_fixed[faces[is_given], components] = True
    is_whole = is_fixed.all(axis=1)
    mapped = np.flatnonzero((is_mapped | is_fixed.any(axis=1)) & ~is_whole)
    maps = np.repeat(~is_fixed[mapped], layout.face_shape[1], axis=1)[:, None] * np.eye(layout.block)
    if VELOCITY in layout.components:
        own, is_wet = layout.in_block(VELOCITY), ~solids.faces[flow.mapped]
        maps[np.searchsorted(mapped, flow.mapped[is_wet]), own, own] = flow.maps[is_wet]
    listed = np.union1d(faces, np.flatnonzero(is_whole))
    values = np.zeros((len(listed), *layout.face_shape))
    values[np.searchsorted(listed, faces)] = given
    return Constraints(listed, values, is_whole[listed], mapped, maps)
