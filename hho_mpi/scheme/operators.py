"""The velocity reconstruction r, the face residuals δ and the viscous form a, for unit viscosity.

The `gradient` and `reconstruction` forms act on each component alike, and are built for a scalar.
The `symmetric` form couples the components; `algebra.apply` takes either kind. So do all on an axisymmetric mesh,
where the `scalar` form is what is left of the `gradient` form without the hoop strain.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hho_mpi.numerics.arrays import Floats, Ints
from hho_mpi.scheme.algebra import for_each_component, least_squares, transposed
from hho_mpi.scheme.element import Element

THIN = 12
"""A face's diameter over the thickness of the cell behind it."""


@dataclass(frozen=True)
class Viscous:
    element: Element
    form: str
    stiffness: Floats

    @property
    def reconstruction(self) -> Floats:
        """Made anew each time, as it is large, and only results need it."""
        kept = vars(self).get("_kept")
        return _reconstruction(self.element, self.form) if kept is None else kept

    def keep_reconstruction(self) -> None:
        """For a run that takes results at every step."""
        vars(self)["_kept"] = self.reconstruction

    @cached_property
    def largest_entries(self) -> Floats:
        return np.einsum("cii->ci", self.stiffness).max(axis=1)


def viscous_operators(element: Element, form: str, stabilisation: str = "diameter") -> Viscous:
    weights = element.jump_weights() if stabilisation == "diameter" else _weights_by_thickness(element)
    if element.hoop is not None and form != "scalar":
        return Viscous(element, form, _revolved_stiffness(element, form, weights))
    if form == "symmetric":
        r = symmetric_reconstruction(element)
        strain = _symmetric_part(for_each_component(element.gradient, element.dimension))
        return Viscous(element, form, 2 * _energy(element, strain, face_residuals(element, r), weights))
    r = reconstruction(element)
    gradient = element.rich_derivatives @ r[:, None] if form == "reconstruction" else element.gradient
    return Viscous(element, form, _energy(element, gradient, face_residuals(element, r), weights))


def strain_parts(element: Element, form: str) -> tuple[Floats, Ints, Floats]:
    """The strain e, with a(u, v) = ∫ e(u)·e(v) + …, from scalar operators: each ∂_j, and about an axis 1 / r.

    Operator j of the velocity's component i goes into e's component `targets[i, j]`, times `factors[i, j]`.
    """
    d, operators = element.dimension, element.gradient
    targets, factors = np.arange(d * d).reshape(d, d), np.ones((d, d))
    if form == "reconstruction":
        operators = element.rich_derivatives @ reconstruction(element)[:, None]
    if form == "symmetric":
        upper = np.triu_indices(d)
        targets[upper] = targets.T[upper] = range(len(upper[0]))
        np.fill_diagonal(factors, np.sqrt(2))
    if element.hoop is None:
        return operators, targets, factors
    # The hoop strain is u_r / r. A swirl w has the true shears in every form: ∂w/∂x, and ∂w/∂r − w / r.
    hoop, size = targets.max() + 1, element.vector_size
    targets = np.block([[targets, np.full((2, 1), hoop)], [hoop + np.array([1, 2, 2])]])
    factors = np.block([[factors, np.array([[0], [factors[1, 1]]])], [np.array([1, 1, -1])]])
    return np.concatenate([operators, element.hoop[:, None]], axis=1), targets[:size], factors[:size]


def _revolved_stiffness(element: Element, form: str, weights: Floats) -> Floats:
    (operators, targets, factors), r = strain_parts(element, form), _reconstruction(element, form)
    table = (np.arange(targets.max() + 1)[:, None, None] == targets) * factors
    strain = np.einsum("sij,cjan->csain", table, operators).reshape(len(r), -1, len(targets) * element.size)
    r = r if form == "symmetric" else _as_matrices(for_each_component(r, len(targets)))
    return _energy(element, strain, face_residuals(element, r), (1 + (form == "symmetric")) * weights)


def reconstruction(element: Element) -> Floats:
    """rv ∈ P^{k+1} has the gradient nearest to Gv, and the mean of v_T."""
    derivatives = element.rich_derivatives
    r = np.zeros((len(derivatives), derivatives.shape[-1], element.size))
    r[:, 0, 0] = 1
    r[:, 1:] = least_squares(_as_matrices(derivatives[..., 1:]), _as_matrices(element.gradient))
    return r


def symmetric_reconstruction(element: Element) -> Floats:
    """rv has the symmetric gradient nearest to G_s v, the mean rotation of Gv, and the mean of v_T."""
    d, n, stack = element.dimension, element.size, len(element.measures)

    def strain_and_mean_rotation(gradient: Floats) -> Floats:
        tensor = for_each_component(gradient, d)
        tensor[:, :, :, 1:] = _symmetric_part(tensor[:, :, :, 1:])
        return _as_matrices(tensor)

    r = np.zeros((stack, d, element.rich_derivatives.shape[-1], d * n))
    r[:, range(d), 0, range(0, d * n, n)] = 1
    r[:, :, 1:] = least_squares(
        strain_and_mean_rotation(element.rich_derivatives[..., 1:]), strain_and_mean_rotation(element.gradient)
    ).reshape(stack, d, -1, d * n)
    if element.vector_size > d:  # the swirl has its own
        r, meridional = for_each_component(reconstruction(element), d + 1), r
        r[:, :d, :, : d * n] = meridional
    return _as_matrices(r)


def face_residuals(element: Element, r: Floats) -> Floats:
    """δ_F v = v_F − π_F (v_T + rv − π_T rv), as (components, faces, face modes, unknowns)."""
    stack, components, n = len(r), r.shape[-1] // element.size, element.cell_modes
    identity = np.eye(r.shape[-1]).reshape(components, element.size, -1)
    enriched = r.reshape(stack, components, -1, r.shape[-1]).copy()
    enriched[:, :, :n] = identity[:, :n]
    delta = element.rich_traces.reshape(stack, 1, element.size - n, -1) @ enriched
    return np.subtract(identity[:, n:], delta, out=delta).reshape(stack, components, element.n_faces, -1, r.shape[-1])


def _reconstruction(element: Element, form: str) -> Floats:
    return (symmetric_reconstruction if form == "symmetric" else reconstruction)(element)


def _weights_by_thickness(element: Element) -> Floats:
    """|F| / h_F, where h_F falls smoothly from the face's diameter to 3 |T| / |F| as the cell gets thin.

    By its diameter a long face holds u_T so loosely that convection along it spoils the solution, and stalls Newton.
    """
    aspects = element.shapes.faces.diameters * element.held_measures / element.measures[:, None]
    return element.jump_weights() * np.maximum(1, np.minimum((aspects / THIN) ** 4, aspects / 3))


def _energy(element: Element, gradient: Floats, delta: Floats, weights: Floats) -> Floats:
    """∫ gradient(u) : gradient(v) + s(u, v), where s(u, v) = Σ h_F⁻¹ ∫_F δ_F u · δ_F v."""
    in_cell = np.sqrt(element.measures)[:, None, None] * _as_matrices(gradient)
    on_faces = _as_matrices(np.sqrt(weights)[:, None, :, None, None] * delta)
    rows = np.concatenate([in_cell, on_faces], axis=1)
    return transposed(rows) @ rows


def _symmetric_part(tensor: Floats) -> Floats:
    return (tensor + tensor.swapaxes(1, 2)) / 2


def _as_matrices(operator: Floats) -> Floats:
    return operator.reshape(len(operator), -1, operator.shape[-1])
