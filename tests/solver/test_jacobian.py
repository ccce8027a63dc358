"""Every term's Jacobian against differences of its residual, and the whole as the linear solvers see it."""

from dataclasses import replace

import numpy as np
import pytest
from curved_meshes import bend
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.mesh.distribution import distribute
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.load import load_mesh
from hho_mpi.problem.face_terms import FaceTerm
from hho_mpi.problem.problem import Problem
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.scheme.fields import State
from hho_mpi.scheme.terms.swirl import SwirlInertia
from hho_mpi.scheme.terms.term import Parameters, Term, applied
from hho_mpi.simulation.libraries import start_petsc

CARREAU = {"model": "carreau", "zero": 2, "infinite": 0.1, "time": 0.3, "index": 0.4, "yasuda": 1.5}
BOUNDARY = {
    "xmin": {"pressure": 3},
    "xmax": {"resistance": 5},
    "ymax": {"total_pressure": 1, "resistance": 2},
    "default": {"type": "wall"},
}
MESHES = [
    ("cartesian:2x2", 1),
    ("hexagonal:2x2", 1),
    ("triangular:2x1", 3),
    ("voronoi:2x1x2", 1),
    ("cartesian:2x1x1", 2),
]
PHYSICS = [
    {"fluid.rheology": CARREAU, "mesh.axisymmetric": True, "boundary.default": {"velocity": [0, 0, "y"]}},
    {"scheme.convection": "hho", "fluid.viscosity": 0.7},
    {"scheme.viscous": "reconstruction", "fluid.viscosity": 0.7},
    {"fluid.viscosity": "1 + x * y"},
    {"fluid.rheology": CARREAU},
    {"fluid.viscosity": 0.7, "region.odd": {"permeability": 0.01, "forchheimer": 3, "rotation": {"rate": 2}}},
    {
        "fluid.viscosity": "0.7 * exp(-temperature / 9) + x / 9",
        "region.odd.capacity": 3,
        "heat": {"conductivity": 0.3, "expansion": 0.4, "reference": 2, "source": "x"},
        "species.dye": {"diffusivity": 0.2, "decay": 3},
        "boundary.default.transfer": {"coefficient": 2, "ambient": "y"},
    },
]
"""Between them, with the boundaries of `problem_on`, they must have every term."""


def problem_on(source, changes, order=1):
    mesh = load_mesh(source)
    mesh = replace(mesh, regions={"odd": np.arange(1, mesh.n_cells, 2)})
    force = ["y^2", "sin(x)", "x"][: mesh.dimension]
    tables = {"mesh": {"source": source}, "boundary": BOUNDARY, "scheme": {"degree": 1}, "fluid": {"force": force}}
    return Problem(Case(tables, changes), distribute(MPI.COMM_SELF, mapped(mesh, bend, order) if order > 1 else mesh))


def concrete(kind):
    ours = {each for each in kind.__subclasses__() if each.__module__.startswith("hho_mpi")}
    return {each for each in ours if not each.__abstractmethods__}.union(*map(concrete, ours))


@pytest.mark.parametrize(("source", "order"), MESHES)
def test_each_terms_jacobian_is_the_derivative_of_its_residual(source, order):
    rng, seen, h = np.random.default_rng(0), set(), 1e-7
    parameters = Parameters(viscosity_factor=1.2, damping=1.0, backflow=(("xmin", "mean"),) * (order - 1))

    def check(term, product, ahead, behind):
        seen.add(type(term))
        assert np.abs((ahead - behind) / (2 * h) - product).max(initial=0) <= 1e-6 * np.abs(product).max(initial=0), (
            term
        )

    is_meridian = source.count("x") - source.count("hex") == 1 and order == 1
    for changes in (each for each in PHYSICS if is_meridian or "mesh.axisymmetric" not in each):
        slip = {"boundary.ymin": {"type": "slip", "slip_length": "1 + x^2"}}
        may_slip = not any(key.startswith("region") for key in changes)
        problem = problem_on(source, (slip if may_slip else {}) | {"boundary.xmax": {"type": "wall"}} | changes, order)
        rest = problem.at_rest()
        state, step = (
            State(rest.layout, rng.normal(size=rest.cells.shape), rng.normal(size=rest.faces.shape)) for _ in "xy"
        )
        ends = state.moved(step, h), state.moved(step, -h)
        for batch in problem.batches:
            for term in (*problem.terms, *problem.masses):
                product = applied(term.jacobian(state.on(batch), parameters), step.on(batch)).values
                check(term, product, *(term.residual(end.on(batch), parameters).values for end in ends))
        for term in problem.face_terms:
            own = term.faces, rest.layout.components[term.field]
            product = term.jacobian(state.faces[own], parameters)(step.faces[own])
            check(term, product, *(term.residual(end.faces[own], parameters) for end in ends))
    assert seen >= (concrete(Term) | concrete(FaceTerm)) - (set() if is_meridian else {SwirlInertia})


@pytest.mark.parametrize(
    ("source", "changes", "linear"),
    [
        ("hexagonal:2x2", {"fluid.viscosity": 1}, "fieldsplit"),
        ("hexagonal:2x2", {"fluid.rheology": {"model": "power_law", "consistency": 1, "index": 1.5}}, "direct"),
        (
            "cartesian:8x8",
            {"fluid.rheology": {"model": "expression", "viscosity": "0.1 + 1 / sqrt(1 + rate)"}},
            "fieldsplit",
        ),
        ("cartesian:2x1x1", {"fluid.rheology": CARREAU, "fluid.density": 2}, "direct"),
    ],
)
@pytest.mark.parametrize("shift", [0, 3])
def test_a_step_by_the_shifted_jacobian_is_exact(source, changes, linear, shift):
    start_petsc(MPI.COMM_SELF)
    from hho_mpi.solver.linear.ladder import LinearSolver
    from hho_mpi.solver.system.jacobian import Jacobian
    from hho_mpi.solver.system.system import System

    with System(problem := problem_on(source, changes), Stopwatch()) as system:
        parameters = Parameters(viscosity_factor=1.2, damping=float(linear == "direct"))
        parameters = replace(parameters, backflow=(("xmin", "mean"),)) if problem.dimension == 3 else parameters
        x, wanted = np.random.default_rng(1).normal(size=(2, system.local_size))
        system.views(x)[1][system.skeleton.numbers[problem.openings.faces], 0, 0] += 0.3  # so that β fades on xmin
        state, (step, ahead, behind, derivative, mass) = system.state(x), np.empty((5, len(x)))
        solver = system.own(LinearSolver(system, linear, print, []))
        solver.update(Jacobian(system, state, parameters, shift))
        assert solver.solve(wanted, step, 1e-10)
        length = 1e-7 / np.abs(system.views(step)[1]).max()
        system.residual(system.state(x + length * step), parameters, ahead)
        system.residual(system.state(x - length * step), parameters, behind)
        system.derivative(state, parameters, step, derivative)
        system.mass(step, mass)
    assert (ahead - behind) / (2 * length) + shift * mass == pytest.approx(wanted, abs=1e-5)
    assert derivative + shift * mass == pytest.approx(wanted, abs=1e-6)
