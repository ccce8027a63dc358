"""Properties of the local operators on random polygons and polyhedra, non-convex ones included."""

from itertools import product
from math import factorial, prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.geometry import cell_geometry
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Ragged
from hho_mpi.scheme.algebra import apply
from hho_mpi.scheme.batch import Scheme, make_batches
from hho_mpi.scheme.condensation import condensed
from hho_mpi.scheme.fields import PRESSURE, VELOCITY, Field, Layout, Local, State
from hho_mpi.scheme.interpolation import cell_samples, face_samples
from hho_mpi.scheme.operators import face_residuals
from hho_mpi.scheme.terms.convection import Convection
from hho_mpi.scheme.terms.stokes import Mass, Pressure, Viscosity
from hho_mpi.scheme.terms.term import Parameters, applied, jacobian_of

seeds, dimensions = st.integers(0, 10**6), st.sampled_from([2, 3])


def one_cell(points, loops, rng):
    """From outward faces, of which a random half is then reversed."""
    signs = rng.choice([-1, 1], len(loops)).astype(np.int8)
    faces = Ragged.from_lists([list(loop)[::sign] for loop, sign in zip(loops, signs)])
    return Mesh(points, faces, Ragged.from_lists([range(len(loops))]), signs, np.zeros(len(loops), bool))


def random_polygon(rng):
    if rng.random() < 0.25:  # a U, which no point sees whole
        return np.array([[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3], [0, 1.5]]) / 3
    n = rng.integers(3, 9)
    angles = 2 * np.pi * (np.arange(n) + rng.uniform(0, 0.4, n)) / n
    return rng.uniform(0.4, 1, (n, 1)) * np.stack([np.cos(angles), np.sin(angles)], axis=1)


def random_cell(rng, d):
    polygon = random_polygon(rng)
    n = len(polygon)
    if d == 2:
        points, loops = polygon, [(i, (i + 1) % n) for i in range(n)]
    elif rng.random() < 0.5:
        points = np.vstack([np.c_[polygon, np.zeros(n)], np.c_[0.7 * polygon, np.ones(n)]])
        sides = [(i, (i + 1) % n, n + (i + 1) % n, n + i) for i in range(n)]
        loops = [range(n - 1, -1, -1), range(n, 2 * n), *sides]
    else:
        directions = np.vstack([np.eye(3), -np.eye(3), [[0.6, 0.6, 0.5]]]) + rng.uniform(-0.1, 0.1, (7, 3))
        loops = [t if np.linalg.det(directions[t]) > 0 else t[::-1] for t in ConvexHull(directions).simplices]
        points = directions * rng.uniform(0.3, 1, (7, 1))
    shear = np.eye(d) + rng.uniform(-0.25, 0.25, (d, d))
    return one_cell(points @ shear + rng.uniform(-1, 1, d), loops, rng)


def bent(mesh):
    return mapped(mesh, lambda x: x + 0.05 * np.sin(np.roll(x, 1, axis=-1)), 3)


def batch_of(mesh, scheme, on_boundary=False):
    (batch,) = make_batches(mesh, scheme, np.full(mesh.n_faces, on_boundary))
    return batch


def both_rules(shapes, degree):
    return shapes.rule_for_data(0, degree), shapes.rule_for_polynomials(shapes.surface(0, degree), degree)


class Polynomial:
    def __init__(self, rng, d, degree):
        self.powers = np.array([p for p in product(range(degree + 1), repeat=d) if sum(p) <= degree])
        self.coefficients = rng.uniform(-1, 1, (len(self.powers), d))

    def __call__(self, x):
        return np.prod(x[..., None, :] ** self.powers, axis=-1) @ self.coefficients

    def divergence(self, x):
        return sum(self(x + 1e-30j * axis)[..., i].imag * 1e30 for i, axis in enumerate(np.eye(x.shape[-1])))


def interpolate(mesh, batch, field):
    return interpolant(mesh, batch, field)[VELOCITY]


def interpolant(mesh, batch, field):
    k = batch.element.degree
    ((_, in_cell),) = cell_samples([batch], k)
    on_faces = face_samples(mesh, np.arange(mesh.n_faces), k)
    state = State.zero(Layout.of_flow(mesh.dimension, k), mesh)
    for modes, samples in zip(state[VELOCITY], (in_cell, on_faces)):
        modes[:] = samples.project(field(samples.points))
    return state.on(batch)


@pytest.mark.parametrize("d", [2, 3])
def test_quadrature_integrates_monomials_on_the_unit_simplex(d):
    loops = [(0, 1), (1, 2), (2, 0)] if d == 2 else [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]
    batch = batch_of(one_cell(np.vstack([np.zeros(d), np.eye(d)]), loops, np.random.default_rng(1)), Scheme(0))
    for powers in product(range(6), repeat=d):
        for rule in both_rules(batch.element.shapes, sum(powers)):
            integral = np.sum(rule.weights * np.prod((rule.points + batch.origins) ** powers, axis=-1))
            assert integral == pytest.approx(prod(map(factorial, powers)) / factorial(sum(powers) + d), rel=1e-12)


@settings(max_examples=100)
@given(seeds, dimensions, st.integers(0, 17))
def test_the_lean_rules_agree_with_cones(seed, d, degree):
    rng = np.random.default_rng(seed)
    shapes, slope = batch_of(random_cell(rng, d), Scheme(0)).element.shapes, rng.normal(size=d)
    cones, lean = both_rules(shapes, degree)
    terms = [rule.weights * (0.3 + rule.points @ slope) ** degree for rule in (cones, lean)]
    assert terms[1].sum() == pytest.approx(terms[0].sum(), abs=1e-12 * np.abs(terms[0]).sum())
    assert lean.weights.size <= cones.weights.size or degree < 2


@given(seeds, dimensions, st.integers(0, 6), st.sampled_from(["gradient", "symmetric"]))
def test_reconstruction_is_exact_and_stabilisation_vanishes_on_degree_k_plus_one(seed, d, k, form):
    rng, k = np.random.default_rng(seed), max(k if d == 2 else k % 5, form == "symmetric")
    mesh, field = random_cell(rng, d), Polynomial(rng, d, k + 1)
    batch = batch_of(mesh, Scheme(k, form))
    u = interpolate(mesh, batch, field)
    ((_, samples),) = cell_samples([batch], k + 1)
    exact = field(samples.points).swapaxes(1, 2)
    assert batch.element.measures == pytest.approx(cell_geometry(mesh).measures)
    assert np.abs(batch.reconstruct(u) @ samples.basis_values - exact).max() < 1e-8 * np.abs(exact).max()
    delta = face_residuals(batch.element, batch.viscous.reconstruction)
    delta = delta.reshape(1, -1, delta.shape[-1])
    assert np.abs(apply(delta, u)).max() < 1e-10 * np.abs(delta).max() * np.abs(u).max()


@given(seeds, dimensions, st.integers(0, 3))
def test_divergence_commutes_with_the_interpolant(seed, d, k):
    rng = np.random.default_rng(seed)
    mesh, field = random_cell(rng, d), Polynomial(rng, d, k + 3)
    batch = batch_of(mesh, Scheme(k))
    ((_, samples),) = cell_samples([batch], k)
    projected = samples.project(field.divergence(samples.points)[..., None])[:, 0]
    divergence = (
        -Pressure().residual(interpolant(mesh, batch, field), Parameters())[PRESSURE][:, 0] / batch.element.measures
    )
    assert np.abs(divergence - projected).max() < 1e-10 * np.abs(projected).max()


@given(seeds, dimensions, st.integers(1, 3))
def test_only_rigid_motions_have_no_symmetric_energy(seed, d, k):
    rng = np.random.default_rng(seed)
    mesh, spin = random_cell(rng, d), rng.normal(size=(d, d))
    batch = batch_of(mesh, Scheme(k, "symmetric"))
    u = interpolate(mesh, batch, lambda x: 1 + x @ (spin - spin.T))
    energies = np.linalg.eigvalsh(batch.viscous.stiffness[0])
    assert np.abs(apply(batch.viscous.stiffness, u)).max() < 1e-12 * energies[-1]
    assert np.count_nonzero(energies < 1e-12 * energies[-1]) == d * (d + 1) // 2


CARRIED = "carried"


def random_local(rng, batch):
    """With a second field of two components beside the flow's."""
    d = batch.element.dimension
    x = Local.zero(
        Layout((Field(VELOCITY, d), Field(CARRIED, 2), Field(PRESSURE, None, False)), d, batch.element.degree), batch
    )
    x.values[:] = rng.normal(size=x.values.shape)
    return x


@given(seeds, dimensions, st.integers(0, 3), st.sampled_from(["hho", "hdg"]))
def test_convection_does_no_work_without_upwinding(seed, d, k, form):
    rng = np.random.default_rng(seed)
    x = random_local(rng, batch_of(random_cell(rng, d), Scheme(k)))
    force, v = Convection(CARRIED, form == "hdg", 0).residual(x, Parameters())[CARRIED], x[CARRIED]
    assert abs(np.sum(force * v)) < 1e-13 * np.sum(np.abs(force * v))


forms = st.sampled_from([("gradient", "hho", 0), ("reconstruction", "hdg", 0), ("symmetric", "hdg", 0.7)])


@given(seeds, dimensions, st.integers(0, 3), forms, st.booleans(), st.booleans())
def test_condensed_jacobian_matches_finite_differences(seed, d, k, form, on_boundary, is_curved):
    rng, k = np.random.default_rng(seed), max(k, form[0] == "symmetric")
    batch = batch_of(bent(random_cell(rng, d)) if is_curved else random_cell(rng, d), Scheme(k, *form), on_boundary)
    x, step, parameters, h = random_local(rng, batch), random_local(rng, batch), Parameters(damping=seed % 2), 1e-7
    step[PRESSURE][..., 0] = 0
    terms = [Convection(name, form[1] == "hdg", form[2]) for name in (VELOCITY, CARRIED)]
    terms += [Viscosity(np.array([0.3])), Pressure(), Mass(CARRIED, 1e3)]
    for term in terms:
        ahead, behind = (term.residual(x.moved(step, way), parameters).values for way in (h, -h))
        product = applied(term.jacobian(x, parameters), step).values
        assert np.abs(product - (ahead - behind) / (2 * h)).max() < 1e-6 * np.abs(product).max()

    # From the exact product J δ, condensation must give δ's inner part back, and the Schur complement its outer rows.
    operators = jacobian_of(terms, x, parameters)
    schur, elimination, singular = condensed(operators, x, np.ones(batch.faces.shape, bool))
    vector, inner, outer, step = applied(operators, step), elimination.inner, elimination.outer, step.values[0]
    product = vector.values[0].copy()
    elimination.reduce(vector)
    assert np.abs(schur[0] @ step[outer] - product[outer] - vector.values[0, outer]).max() < 1e-9 * np.abs(schur).max()
    vector.values[0, outer] = step[outer]
    elimination.recover(vector)
    assert singular == -1 and np.abs(vector.values[0, inner] - step[inner]).max() < 1e-7
