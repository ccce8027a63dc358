"""The velocity reconstruction r, the stabilisation s and the viscous form a, for unit viscosity.

The `gradient` and `reconstruction` forms act on each component alike, and are built for a scalar.
The `symmetric` form couples the components; `algebra.apply` takes either kind.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hho_mpi.arrays import Floats
from hho_mpi.scheme.algebra import for_each_component, least_squares, transposed
from hho_mpi.scheme.element import Element


@dataclass(frozen=True)
class Viscous:
    reconstruction: Floats
    stiffness: Floats

    @cached_property
    def largest_entries(self) -> Floats:
        return np.einsum("cii->ci", self.stiffness).max(axis=1)


def viscous_operators(element: Element, form: str) -> Viscous:
    if form == "symmetric":
        r = symmetric_reconstruction(element)
        strain = _symmetric_part(for_each_component(element.gradient, element.dimension))
        return Viscous(r, 2 * (_energy(element, strain) + stabilisation(element, r)))
    r = reconstruction(element)
    gradient = element.gradient if form == "gradient" else element.rich_derivatives @ r[:, None]
    return Viscous(r, _energy(element, gradient) + stabilisation(element, r))


def reconstruction(element: Element) -> Floats:
    """rv ∈ P^{k+1} has the gradient nearest to Gv, and the mean of v_T."""
    r = np.zeros((len(element.measures), element.rich_derivatives.shape[-1], element.size))
    r[:, 0, 0] = 1
    r[:, 1:] = least_squares(_as_matrices(element.rich_derivatives[..., 1:]), _as_matrices(element.gradient))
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
    return _as_matrices(r)


def stabilisation(element: Element, r: Floats) -> Floats:
    """s(u, v) = Σ h_F⁻¹ ∫_F δ_F u · δ_F v, where δ_F v = v_F − v_T − π_F (rv − π_T rv)."""
    stack, components = len(r), r.shape[-1] // element.size
    top_degree = slice(element.cell_modes, None)
    excess = r.reshape(stack, components, 1, -1, r.shape[-1])[..., top_degree, :]
    delta = for_each_component(element.jumps(), components) - element.rich_traces[:, None, ..., top_degree] @ excess
    weighted = _as_matrices(delta * np.sqrt(element.jump_weights())[:, None, :, None, None])
    return transposed(weighted) @ weighted


def _energy(element: Element, gradient: Floats) -> Floats:
    """∫ gradient(u) : gradient(v)"""
    rows = _as_matrices(gradient)
    return transposed(rows) @ (element.measures[:, None, None] * rows)


def _symmetric_part(tensor: Floats) -> Floats:
    return (tensor + tensor.swapaxes(1, 2)) / 2


def _as_matrices(operator: Floats) -> Floats:
    return operator.reshape(len(operator), -1, operator.shape[-1])
