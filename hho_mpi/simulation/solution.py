"""What `solve` returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hho_mpi.case import Case
from hho_mpi.errors import ConvergenceError, InputError
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.numerics.arrays import Array, Floats
from hho_mpi.results.flow import Flow, Sampler
from hho_mpi.results.quantities import probes
from hho_mpi.results.storage.checkpoint import Checkpoint
from hho_mpi.results.surface.samples import gather_samples
from hho_mpi.scheme.fields import SPECIES, TEMPERATURE
from hho_mpi.simulation.saving import CHECKPOINT, ResultsFolder, fields_writer
from hho_mpi.simulation.viewing import notebook_html, pyvista_grid

if TYPE_CHECKING:
    from hho_mpi.mesh.refinement import Forest


class Solution:
    """A computed flow, spread over the ranks that solved for it. Its methods are collective over those."""

    def __init__(
        self,
        case: Case,
        summary: dict[str, Any],
        mesh_part: MeshPart,
        flow: Flow,
        checkpoint: Checkpoint,
        forest: Forest | None = None,
        write_spectrum: Callable[[Case, Path], None] = lambda case, folder: None,
    ) -> None:
        self.case = case
        self.summary = summary
        """What `summary.json` holds, the same on every rank."""
        self._mesh_part, self._flow, self._checkpoint = mesh_part, flow, checkpoint
        self._forest, self._write_spectrum = forest, write_spectrum

    @property
    def converged(self) -> bool:
        """Whether the solver's tolerance was met, at the case's own viscosity."""
        return self.summary["converged"]

    @property
    def newton_iterations(self) -> int:
        """Newton steps in all, failed attempts included."""
        return self.summary["newton_iterations"]

    @property
    def unknowns(self) -> int:
        """The size of the condensed system."""
        return self.summary["unknowns"]

    @property
    def errors(self) -> dict[str, float]:
        """Empty where the case has no exact solution."""
        return self.summary.get("errors", {})

    @property
    def boundaries(self) -> dict[str, dict[str, Any]]:
        """By name: the outward `flux`, the `force` of the fluid, `mean_pressure`, `wall_shear` and the rest."""
        return self.summary["boundaries"]

    @property
    def sections(self) -> dict[str, dict[str, float]]:
        """By name: the `area`, the `flux` and the `mean_pressure`."""
        return self.summary.get("sections", {})

    @property
    def regions(self) -> dict[str, dict[str, Any]]:
        """By name: the `volume`, the `mean_velocity` and the `dissipation`."""
        return self.summary.get("regions", {})

    @property
    def probes(self) -> list[dict[str, Any]]:
        """For each of `output.probes`: its `point`, `velocity` and `pressure`."""
        return self.summary["probes"]

    @property
    def estimates(self) -> dict[str, Any]:
        """How wrong `boundaries`, `probes` and the `velocity` may be. Empty unless `[accuracy]` asks for them."""
        return self.summary.get("estimates", {})

    @property
    def adaptation(self) -> list[dict[str, Any]]:
        """The cycles of refinement towards `accuracy.tolerance`."""
        return self.summary.get("adaptation", [])

    @property
    def accuracy_met(self) -> bool | None:
        """None without a tolerance."""
        return self.summary.get("accuracy_met")

    @property
    def stability(self) -> dict[str, Any]:
        """Whether it is `stable`, its `eigenvalues` and the rest. Empty if that was not checked."""
        return self.summary.get("stability", {})

    def check_stability(self, modes: int = 1, critical: str | None = None, follow: bool = False) -> Solution:
        """This flow with its `stability` and its modes; or with `follow`, the stable flow that it leads to."""
        from hho_mpi.simulation.driver import solve

        if not self.converged:
            raise InputError("this solution did not converge, so there is no steady flow whose stability to check")
        asked = {"check": True, "modes": modes, "critical": critical, "follow": follow}
        case = self.case.replace({"stability": asked, "accuracy": None, "scheme.degree": self._flow.degree})
        return solve(case, self._flow.part.comm, start=self)

    def mode(self, points: ArrayLike, number: int = 1) -> Array:
        """The complex velocity of the mode of this eigenvalue, counted from 1 as in the files."""
        real, imaginary = (self._flow.derived.get(f"mode_{number}{part}") for part in ("", "_imaginary"))
        if real is None:
            raise InputError(f"this solution has no mode {number}. check_stability(modes=...) gives one that has")
        return self._sampled(real, points) + 1j * (self._sampled(imaginary, points) if imaginary else 0)

    def evaluate(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The velocity (…, d) and the pressure (…) at points (…, d), which every rank gives alike. NaN outside."""
        values = self._sampled(self._flow.primitive, points)
        return values[..., :-1], values[..., -1]

    def velocity(self, points: ArrayLike) -> Floats:
        """At points (…, d), as `evaluate` gives it."""
        return self.evaluate(points)[0]

    def pressure(self, points: ArrayLike) -> Floats:
        """At points (…, d), as `evaluate` gives it."""
        return self.evaluate(points)[1]

    def vorticity(self, points: ArrayLike) -> Floats:
        """A number in 2D, and a vector in 3D."""
        return self._sampled(self._flow.derived["vorticity"], points)

    def temperature(self, points: ArrayLike) -> Floats:
        """At points (…, d), where the case has `[heat]`."""
        return self._scalar(TEMPERATURE, points)

    def species(self, name: str, points: ArrayLike) -> Floats:
        """The concentration of this species at points (…, d)."""
        return self._scalar(SPECIES + name, points)

    def _scalar(self, name: str, points: ArrayLike) -> Floats:
        if name not in self._flow.scalars:
            raise InputError(f"the case has no {name}; it has {', '.join(self._flow.scalars) or 'only a flow'}")
        return self._sampled(Sampler((), self._flow.scalars[name]), points)

    def surface(self, name: str, local: bool = False) -> dict[str, Floats]:
        """A boundary's quadrature `points` and `weights`, with `normals`, `pressure`, `traction` and `wall_shear`.

        With `local`, each rank gets only its own part.
        """
        surface = self._flow.surface
        if surface is None or name not in surface.named:
            raise InputError(f"the mesh has no boundary {name!r}; it has {', '.join(map(repr, self.boundaries))}")
        return gather_samples(surface, surface.named[name], local)

    def to_pyvista(self) -> Any:
        """The fields as a `pyvista.UnstructuredGrid`, the same as `solution.vtu` holds. Every rank gets all of it."""
        return pyvista_grid(self._flow)

    def write(self, folder: str | os.PathLike[str], formats: Collection[str] | None = None) -> None:
        """The summary, a checkpoint, and the fields in these formats or the case's."""
        case = self.case if formats is None else self.case.replace({"output.formats": formats})
        part = self._flow.part
        with ResultsFolder(part.comm, Path(folder), case).held() as results, results.secured(part, self._checkpoint):
            fields = fields_writer(self._flow, case, self.summary)
            results.publish(lambda: self.summary, fields, partial(self._write_spectrum, case))

    def _sampled(self, field: Sampler, points: ArrayLike) -> Floats:
        array, part = np.asarray(points, dtype=np.float64), self._flow.part
        if array.shape[-1:] != (d := part.mesh.dimension,):
            raise InputError(f"points need {d} coordinates along their last axis, but have the shape {array.shape}")
        values = probes.mean_values(part, field, probes.locate(part, array.reshape(-1, d)))
        return values.reshape(array.shape[:-1] + field.shape)

    def _repr_html_(self) -> str:
        return notebook_html(repr(self)[1:-1], self._flow, self.case, self.summary)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Solution of {self.case.name!r}: {self.unknowns} unknowns, {state}>"


def missed_tolerance(solution: Solution, reason: str, folder: Path | None) -> ConvergenceError:
    case, kept = solution.case, f"in {folder}" if folder else "this error's `solution`"
    again = (
        f". Go on with --restart {folder / CHECKPOINT}" if folder and ("signal" in reason or "pass" in reason) else ""
    )
    error = ConvergenceError(
        f"{case.origin}: accuracy.tolerance = {case.accuracy.tolerance:g} is not met: {reason}. "
        f"The best result is {kept}{again}"
    )
    error.solution = solution
    return error
