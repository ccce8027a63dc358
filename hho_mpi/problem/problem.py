"""The discrete problem on one rank's cells. Making it checks all of the case that needs the mesh."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.revolution import circumferences, whole_geometry
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.problem.boundary import project_boundary
from hho_mpi.problem.components import Components
from hho_mpi.problem.constraints import Constraints
from hho_mpi.problem.face_terms import FaceLoad, FaceTerm
from hho_mpi.problem.fluid import given_viscosity, make_rheology, newtonian_term
from hho_mpi.problem.fluxes import flux_conditions
from hho_mpi.problem.forces import force_terms
from hho_mpi.problem.friction import NavierSlip, slip_lengths
from hho_mpi.problem.inlets.rates import develop_profiles, spread_flow_rates
from hho_mpi.problem.measured import fine_degree
from hho_mpi.problem.openings import find_openings
from hho_mpi.problem.porous import porous_terms
from hho_mpi.problem.rest_pressure import take_out_rest_pressure
from hho_mpi.problem.scalars import make_scalars
from hho_mpi.problem.slip import slip_walls
from hho_mpi.problem.solids import set_solids_apart
from hho_mpi.problem.solvability import balance_fluxes, periods_of, refuse_rigid_motions, remove_net_flux
from hho_mpi.problem.thermal_viscosity import thermal_viscosity, typical_viscosity
from hho_mpi.problem.transport import add_scalars
from hho_mpi.problem.turning import Turning
from hho_mpi.problem.walls import lay_out, warn_of_flat_faces
from hho_mpi.runtime.parallel import collective_errors
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.batch import Batch, Scheme, make_batches
from hho_mpi.scheme.fields import VELOCITY, Layout, State
from hho_mpi.scheme.interpolation import cell_samples, face_samples
from hho_mpi.scheme.terms.convection import Convection
from hho_mpi.scheme.terms.porous import seeping
from hho_mpi.scheme.terms.rheology import shear_viscosity
from hho_mpi.scheme.terms.stokes import Mass, Pressure, Viscosity
from hho_mpi.scheme.terms.swirl import SwirlInertia
from hho_mpi.scheme.terms.term import Parameters, Term
from hho_mpi.scheme.terms.turning import Coriolis


class Problem:
    """Collective. It holds no PETSc object, so it needs no cleaning up."""

    viscosity_at: Callable[[Ints, Floats], Floats]
    """Of a Newtonian fluid, at points of local cells. Where it follows the temperature, this is at a typical one."""

    def __init__(
        self,
        case: Case,
        part: MeshPart,
        warnings: Warnings | None = None,
        added: Sequence[Term] = (),
        samples_finely: bool = False,
        softening: Floats | None = None,
    ) -> None:
        """`added` are terms of the weak form beyond the case's own. The others serve the estimates."""
        self.case, self.warnings, self.added = case, warnings or Warnings(), added
        self.comm, self.dimension = part.comm, part.mesh.dimension
        self.scheme = _scheme_of(case)
        finer = (fine_degree(self.scheme.degree, self.dimension - i) if samples_finely else None for i in (0, 1))
        (self.cell_exactness, face_exactness), self.softening = finer, softening
        self.layout = Layout.of_flow(self.dimension, self.scheme.degree, case.has_swirl)
        self.parameters = Parameters(damping=float(case.scheme.damping))
        """Those of the flow that is asked for."""
        self.density = case.fluid.density
        """All here is kinematic. Given stresses are divided by this, and reported ones multiplied."""
        part, assigned = lay_out(case, part, self.warnings)
        part = replace(part, mesh=replace(part.mesh, is_axisymmetric=case.mesh.axisymmetric, has_swirl=case.has_swirl))
        self.part, assigned, self.solids = set_solids_apart(case, part, assigned)
        self.mesh, self.assigned = self.part.mesh, assigned
        self.faces, self.cells = whole_geometry(self.mesh)
        self.perimeters = self.mesh.cell_faces.sum(self.faces.measures[self.mesh.cell_faces.values])
        if case.fluid.thermal_law:
            self.viscosity = typical_viscosity(self)
        with collective_errors(self.comm):
            if case.fluid.rheology is None and not case.fluid.thermal_law:
                self.viscosity = given_viscosity(case, self.mesh, self.cells.centroids)
                """At the cells' centroids, for scales. With a rheology, it is that at the typical rate."""
            self.turning = Turning.of(case, self.mesh)
            self.boundary = project_boundary(case, self.mesh, assigned, face_exactness)
        self.boundary.is_fixed[self.solids.faces[self.boundary.faces]] = True
        if self.turning:
            outer = self.boundary.faces
            self.turning.check_outlines(case, self.part, self.faces, outer, outer[self.boundary.is_slip], self.warnings)
        spread_flow_rates(case, self.part, assigned, self.boundary)
        self.components = Components(self.part, self.boundary, self.cells.measures)
        balance_fluxes(case, assigned, self.boundary, self.components, self.warnings)
        self.periods = periods_of(case, assigned, self.boundary, self.components)
        if case.needs_steady_flow:
            refuse_rigid_motions(case, self.periods, self.boundary, self.components)
        warn_of_flat_faces(case, self.part, self.solids.assigned, self.boundary, self.warnings)

        with collective_errors(self.comm):
            self.batches = self._make_batches()
        self.project_loads()
        self.openings = find_openings(case, self.part, assigned, self.boundary)
        self.rheology = make_rheology(case, assigned, self.boundary, self.openings, self.body_force, self.width())
        if self.rheology is not None:
            self.viscosity = np.full(self.mesh.n_cells, self.rheology.typical_viscosity)
        develop_profiles(case, self.part, assigned, self.boundary, self.rheology)
        self.slip = slip_walls(self.part, self.boundary, self.scheme, self.viscosity)
        self.scalars = make_scalars(self)
        """The temperature and the species."""
        self.layout = self.layout.with_scalars(scalar.field for scalar in self.scalars.values())
        self.viscous = self._viscous_term()
        self.restate()

    def project_loads(self) -> None:
        """The force; and the pressure at rest, which is taken out of it and of the boundary's tractions."""
        case, assigned = self.case, self.assigned
        with collective_errors(self.comm):
            self.body_force = self._projected_force(case) * ~self.solids.cells[:, None, None]
            """π_T f; and once its hydrostatic part is out, ∫ f·v_T."""
        self.rest_pressure = take_out_rest_pressure(
            self.components,
            self.batches,
            self.cells.centroids,
            self.periods.moves.reshape(self.components.count, -1, self.dimension),
            self.body_force[:, : self.dimension],
            self.boundary,
            case,
            assigned,
        )
        for batch in self.batches:
            self.body_force[batch.cells] *= batch.element.measures[:, None, None]

    def restate(self, has_same_force: bool = False) -> None:
        """The equations, from the data as they now are."""
        if has_same_force and not self.scalars:
            remove_net_flux(self.boundary, self.components)
            self._state_conditions()
        else:
            self._state_equations()
        self.rest_pressure = replace(self.rest_pressure, level=self.rest_pressure.level + self.fluxes.levels)

    def _state_equations(self) -> None:
        """The weak form: a(u, v) + t(u, u, v) + b(v, p) + b(u, q) − ∫ f·v_T, and what the boundaries add."""
        boundary, scheme, is_hdg = self.boundary, self.scheme, self.scheme.convection == "hdg"
        remove_net_flux(boundary, self.components)
        self.pressure = Pressure()
        self.frame = self.turning.frame(self.batches) if self.turning else {}
        self.convection = [] if self.is_stokes else [Convection(VELOCITY, is_hdg, is_hdg * scheme.eta, self.frame)]
        self.forces, self.resistance = porous_terms(self)
        """The other terms that load the faces, and so the walls; and by cell, the drag over the velocity."""
        if self.mesh.has_swirl and not self.is_stokes:  # which is the same in any frame
            self.forces.append(SwirlInertia(dict(cell_samples(self.batches, scheme.degree, 3 * scheme.degree))))
        elif self.turning and not self.is_stokes:
            self.forces.append(Coriolis(self.turning.spins))
        self.loads = force_terms(self)
        self.terms: list[Term] = [self.viscous, *self.convection, *self.forces, self.pressure, *self.loads, *self.added]
        self.masses = [Mass(VELOCITY)]
        """The terms that the rate of change is in."""
        self._state_conditions()
        add_scalars(self)

    def _state_conditions(self) -> None:
        boundary = self.boundary
        tractions = FaceLoad(boundary.faces[boundary.is_open], boundary.traction[boundary.is_open])
        self.face_terms: list[FaceTerm] = [tractions, self.openings, self.slip, *self._frictions()]
        self.constraints = self.flow_constraints = Constraints.of(boundary, self.slip, self.part.turns.values())
        self.fluxes = flux_conditions(self.case, self.assigned, boundary, self.components)

    def at_lower_degree(self, degree: int) -> Problem:
        """The data need no new projection, as a lower degree is a prefix of the basis."""
        lower = copy(self)
        lower.scheme, lower.layout = replace(self.scheme, degree=degree), replace(self.layout, degree=degree)
        n, m = lower.cell_modes, lower.face_modes
        lower.boundary, lower.slip = self.boundary.truncated(m), self.slip.truncated(m)
        lower.body_force, lower.openings = self.body_force[..., :n], self.openings.truncated(m)
        lower.scalars = {name: scalar.truncated(n, m) for name, scalar in self.scalars.items()}
        lower.batches = lower._make_batches()
        lower.viscous = lower._viscous_term()
        lower._state_equations()
        return lower

    @property
    def cell_modes(self) -> int:
        return self.layout.cell_shape[1]

    @property
    def face_modes(self) -> int:
        return self.layout.face_shape[1]

    @property
    def cell_sizes(self) -> Floats:
        """The side of a square or a cube like each cell."""
        return (self.cells.measures / circumferences(self.mesh, self.cells.centroids)) ** (1 / self.dimension)

    @property
    def is_stokes(self) -> bool:
        return self.scheme.convection == "none"

    @property
    def is_linear(self) -> bool:
        return all(term.is_linear for term in self.terms) and all(term.is_linear for term in self.face_terms)

    @property
    def has_yield_stress(self) -> bool:
        return self.rheology is not None and self.rheology.yield_stress > 0

    @property
    def may_damp(self) -> bool:
        return self.case.scheme.convection == "upwind"

    @property
    def has_free_level(self) -> Bools:
        """By component: the equations hold for any level of the pressure."""
        return self.components.is_closed | self.fluxes.is_floating

    def velocity(self, batch: Batch, state: State) -> Floats:
        """The modes of the velocity that is reported: the reconstruction, but for cells in Darcy's limit."""
        u = state.on(batch)[VELOCITY]
        if not (drag := self.resistance[batch.cells]).any():
            return batch.reconstruct(u)
        return seeping(batch.element, u, batch.reconstruct(u), drag / self.viscosity[batch.cells])

    def at_rest(self) -> State:
        return State.zero(self.layout, self.mesh)

    def is_forced(self) -> bool:
        """Forces and tractions alone drive the flow."""
        return not self.comm.allreduce(bool(self.boundary.velocity.any()), MPI.LOR)

    def width(self) -> float:
        """A length for the Reynolds number: the side of a box, the diameter of a pipe, twice a channel's height."""
        volume = self.components.measures.sum()
        return float(2 * self.dimension * volume / self.comm.allreduce(self.boundary.measures.sum()))

    def top_speed(self, face_velocity: Floats) -> float:
        return self.comm.allreduce(float(np.linalg.norm(face_velocity[:, :, 0], axis=1).max(initial=0)), MPI.MAX)

    def reynolds_number(self, face_velocity: Floats) -> float:
        least_viscosity = self.comm.allreduce(float(self.viscosity.min(initial=np.inf)), MPI.MIN)
        return self.top_speed(face_velocity) * self.width() / least_viscosity

    def is_gentle(self) -> bool:
        """No cell is thin, and at the given velocities none has a large Péclet number."""
        d, measures = self.dimension, self.cells.measures
        thickness = 2 * d * measures / self.perimeters
        is_thin = thickness < 0.7 * self.cell_sizes  # as a rectangle of 6 by 1
        is_fast = self.top_speed(self.boundary.velocity) * thickness > 10 * self.viscosity
        return not self.comm.allreduce(bool(is_thin.any() or (is_fast.any() and not self.is_stokes)), MPI.LOR)

    def _make_batches(self) -> list[Batch]:
        # Periodic faces count as boundary: a pair's convective terms cancel, and make each side's force the true one.
        # So do all where a region turns, as the carrier's flux may jump from one frame to the next.
        on_boundary = np.full(self.mesh.n_faces, self.turning is not None)
        on_boundary[self.boundary.faces] = True
        return make_batches(self.mesh, self.scheme, on_boundary)

    def _viscous_term(self) -> Viscosity:
        if self.case.fluid.thermal_law:
            typical = self.viscosity
            self.viscosity_at = lambda cells, points: np.broadcast_to(typical[cells, None], points.shape[:2])
            return thermal_viscosity(self)
        if self.rheology is None:
            with collective_errors(self.comm):
                term, self.viscosity_at = newtonian_term(
                    self.case, self.batches, self.cells.centroids, self.viscosity, self.softening
                )
            return term
        is_outlet = np.zeros(self.mesh.n_faces, dtype=bool)
        is_outlet[self.openings.faces] = ~self.openings.has_traction[self.openings.labels]
        return shear_viscosity(self.rheology, self.batches, is_outlet, self.viscosity)

    def _frictions(self) -> list[NavierSlip]:
        terms = []
        for name in (name for name, condition in self.case.boundary.items() if condition.slip_length is not None):
            samples = face_samples(self.mesh, faces := self.assigned[name], self.scheme.degree)
            with collective_errors(self.comm):
                lengths = slip_lengths(self.case, name, samples.points)
            cells = self.boundary.cells[self.boundary.rows(faces)]
            viscosity = self.viscosity[cells, None] if self.rheology else self.viscosity_at(cells, samples.points)
            terms.append(NavierSlip(faces, samples, lengths, viscosity, self.rheology))
        return terms

    def _projected_force(self, case: Case) -> Floats:
        load = np.zeros((self.mesh.n_cells, self.mesh.vector_size, self.cell_modes))
        given = case.fluid.force
        if given is not None and (callable(given) or any(component != 0 for component in given)):
            force = case.field("fluid.force", given)
            for batch, samples in cell_samples(self.batches, self.scheme.degree, self.cell_exactness):
                load[batch.cells] = samples.project(force(samples.points))
        return load


def _scheme_of(case: Case) -> Scheme:
    given = case.scheme
    convection, eta = ("hdg", 1.0) if given.convection == "upwind" else (given.convection, given.eta)
    return Scheme(given.degree, given.viscous, convection, eta, given.stabilisation)
