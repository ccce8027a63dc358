"""Convection, t(w, u, v). `kernels/convection.hpp` has its formula, with the residual and the Jacobian under it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from hho_mpi.kernels import compiled
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.batch import Batch
from hho_mpi.scheme.fields import VELOCITY, Local
from hho_mpi.scheme.terms.term import Operator, Parameters, Term
from hho_mpi.scheme.terms.turning import Frame, relative_velocity


@dataclass(frozen=True)
class Convection(Term):
    """Of a field by the velocity, which in a turning region is that relative to its frame."""

    field: str
    is_hdg: bool
    eta: float
    frame: Frame | None = None

    def residual(self, x: Local, parameters: Parameters) -> Local:
        result = x.tested()
        if not parameters.is_linear:
            compiled.convection_residual(*self._arguments(x, parameters), result[self.field])
        return result

    def jacobian(self, x: Local, parameters: Parameters) -> list[Operator]:
        if parameters.is_linear:
            return []
        return [compiled.convection_jacobian(*self._arguments(x, parameters), x.span(VELOCITY), x.span(self.field))]

    def remainder(self, x: Local, step: Local, parameters: Parameters) -> Floats:
        """The form is quadratic."""
        return replace(self, frame=None).residual(step, parameters).values

    def _arguments(self, x: Local, parameters: Parameters) -> tuple[Any, Floats, Floats]:
        form = convective_form(x.batch, self.is_hdg, self.eta, parameters.damping)
        return form, relative_velocity(x, self.frame or {})[:, : x.layout.dimension], x[self.field]


def convective_form(batch: Batch, is_hdg: bool, eta: float, damping: float) -> tuple[Any, ...]:
    element = batch.element
    on_faces = element.traces, element.face_values, element.normals, element.face_weights, batch.on_boundary
    return *element.products, element.derivatives, *on_faces, is_hdg, eta, damping
