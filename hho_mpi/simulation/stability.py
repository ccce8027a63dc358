"""A run's side of `[stability]`: how much to check, and what is told of it. No failure here loses the solve."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hho_mpi.accuracy.degrees import Solved, Unsolved, Workshop, as_unsolved
from hho_mpi.case import Case
from hho_mpi.problem.problem import Problem
from hho_mpi.results.flow import Flow, Sampler
from hho_mpi.results.polynomials import Polynomials
from hho_mpi.runtime.files import atomic
from hho_mpi.runtime.parallel import Comm, on_root
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.fields import State
from hho_mpi.simulation.log import Log, one_line, with_estimate
from hho_mpi.simulation.reynolds import body_size
from hho_mpi.simulation.saving import SPECTRUM_PLOT
from hho_mpi.stability.analysis import Analysis
from hho_mpi.stability.budget import affordable
from hho_mpi.stability.critical import find_critical, value_to_vary
from hho_mpi.stability.following import follow
from hho_mpi.stability.library import missing_slepc
from hho_mpi.stability.rates import rates_of
from hho_mpi.stability.spectrum import LEAST_REACH, NEUTRAL, Inconclusive, Spectrum

MOST_BRANCHES = 4
Poll = Callable[[], tuple[bool, str]]
UNCHECKED = "stability: not checked, though this flow could be unstable"
INSIST = "Set stability.check = true"


@dataclass
class Stability:
    """Its methods are collective."""

    case: Case
    comm: Comm
    log: Log
    stopwatch: Stopwatch
    warnings: Warnings
    had_start: bool
    report: dict[str, Any] = field(default_factory=dict)
    spectrum: Spectrum | None = None
    _followed_to: State | None = None
    """The state that `spectrum` already belongs to."""

    def __post_init__(self) -> None:
        self.settings = self.case.stability
        if self.settings.is_asked_for and self.settings.critical:
            value_to_vary(self.case, self.settings.critical)
        if self.settings.is_asked_for and (fault := missing_slepc(self.comm)):
            self.log.warn(f"stability will not be checked: {fault}. See docs/installation.md")

    def followed(self, solved: Solved, poll: Poll) -> Solved:
        """With `follow`, the flow that the growing steady modes lead to."""
        settings, path = self.settings, solved.outcome.path
        if not (settings.is_asked_for and settings.follow) or path.failure or missing_slepc(self.comm):
            return solved
        analysis, first = self._analysis(solved, poll), solved
        with self._attempt("the growing mode was not followed to its end"):
            for branch in range(MOST_BRANCHES + 1):
                self.spectrum = spectrum = analysis.spectrum(solved, settings.modes)
                self._followed_to = solved.outcome.path.end.state
                steady = [mode for mode in spectrum.modes if mode.eigenvalue.real > 0 and not mode.eigenvalue.imag]
                if spectrum.is_stable or not steady or branch == MOST_BRANCHES:
                    break
                self.log.say(f"stability: following a steady mode that grows at {steady[0].eigenvalue.real:.4g}")
                solved = follow(analysis, solved, steady[0])
                self.report["followed"] = branch + 1
        if solved is first:
            return first
        solved.problem.warnings = self.warnings
        path = replace(path, end=solved.outcome.path.end, residual=solved.outcome.path.residual)
        return solved._replace(outcome=replace(first.outcome, path=path))

    def checked(self, solved: Solved, poll: Poll, flow: Flow, summary: dict[str, Any]) -> Flow:
        """The flow with its modes. The summary gains what was found."""
        problem, point, is_asked_for = solved.problem, solved.outcome.path.end, self.settings.is_asked_for
        self.spectrum = self.spectrum if self._followed_to is point.state else None
        if solved.outcome.path.failure or not self.settings.check or self.case.time:
            return flow
        rates = rates_of(problem, point)
        if rates.is_slow and not is_asked_for:
            return flow
        analysis = self._analysis(solved, poll)
        with self._attempt(UNCHECKED.removeprefix("stability: ")):
            plan = None if is_asked_for else affordable(problem, solved.outcome, self.had_start or rates.is_stirred)
            if not (is_asked_for or plan):
                raise Inconclusive("that would take longer than the solve did")
            if fault := missing_slepc(self.comm):
                raise Inconclusive(fault)
            if plan:
                problem, spectrum = analysis.rough_spectrum(solved, *plan)
                if spectrum.is_stable and spectrum.reach < LEAST_REACH * spectrum.shift / 2:
                    raise Inconclusive("a short search left it open")
                if spectrum.is_stable and any(each["kind"] == "under_resolved" for each in self.warnings.listed):
                    raise Inconclusive("no mode grows, but so coarse a mesh may damp one")
                self.spectrum = spectrum
            else:
                self.spectrum = self.spectrum or analysis.spectrum(solved, self.settings.modes)
        if (found := self.spectrum) is None:
            return flow
        self.report = summary["stability"] = {
            "stable": found.is_stable,
            "eigenvalues": [[mode.eigenvalue.real, mode.eigenvalue.imag] for mode in found.modes],
            "degree": problem.scheme.degree,
            "searched_to": found.reach,
        } | self.report
        if is_asked_for:
            with self._attempt("the eigenvalues have no error bars"):
                self.report["errors"] = errors = analysis.error_bars(solved, found)
                if "estimates" in summary:
                    summary["estimates"]["stability"] = {"eigenvalues": [[error, error] for error in errors]}
        self._tell(found)
        if key := self.settings.critical:
            with self._attempt("no critical value was found"):
                self._find_critical(analysis, solved, found, key)
        with self._attempt("the modes are not in the fields"):
            flow = replace(flow, derived={**flow.derived, **_samplers(problem, found)}) if self._is_shown else flow
        return flow

    def write(self, case: Case, folder: Path) -> None:
        """The plot, if this case asks for pictures."""

        def plot() -> None:
            from hho_mpi.stability.plot import draw

            assert self.spectrum is not None
            with atomic(folder / SPECTRUM_PLOT) as temporary:
                temporary.write_bytes(draw(self.spectrum, self.report.get("errors"), case.name))

        if self._is_shown and "png" in case.output.formats:
            on_root(self.comm, plot)

    @property
    def _is_shown(self) -> bool:
        return self.spectrum is not None and (self.settings.is_asked_for or not self.spectrum.is_stable)

    def _analysis(self, solved: Solved, poll: Poll) -> Analysis:
        return Analysis(Workshop(poll, Stopwatch(), Warnings()), body_size(solved.problem))

    @contextmanager
    def _attempt(self, outcome: str) -> Iterator[None]:
        try:
            with self.stopwatch.phase("stability"), as_unsolved(self.comm):
                yield
        except Unsolved as reason:
            if self.settings.is_asked_for:
                self.warnings.add("stability", f"{outcome}: {reason}")
            else:
                remedy = "See docs/installation.md" if "slepc4py" in str(reason) else INSIST
                self.log.say(f"stability: {outcome}: {reason}. {remedy}")

    def _find_critical(self, analysis: Analysis, solved: Solved, spectrum: Spectrum, key: str) -> None:
        critical = find_critical(analysis, solved, spectrum, key)
        self.report |= {"critical": critical.value, "critical_frequency": critical.frequency}
        shown = f"{critical.value:.6g}"
        with self._attempt("the critical value has no error bar"):
            error = analysis.error_bars(critical.solved, critical.spectrum)[0] / abs(critical.growth_slope)
            self.report["critical_error"], shown = error, with_estimate(critical.value, error)
        how = f"oscillates at an angular frequency of {critical.frequency:.5g}" if critical.frequency else "is steady"
        side = "above" if critical.growth_slope > 0 else "below"
        self.log.say(one_line(f"stability: unstable {side} {key} = {shown}, by a mode that {how}"))

    def _tell(self, spectrum: Spectrum) -> None:
        leading, errors, degree = spectrum.leading, self.report.get("errors"), self.report["degree"]
        verdict = "stable" if spectrum.is_stable else "unstable"
        self.log.say(f"stability: {verdict} at degree {degree}, up to an angular frequency of {spectrum.reach:.3g}")
        if self.case.mesh.axisymmetric:
            self.report["axisymmetric_modes_only"] = True
            self.log.say("  Only axisymmetric modes were seen. One that varies round the axis may grow sooner")
        for number, pair in enumerate(self.report["eigenvalues"]):
            growth, frequency = (with_estimate(x, errors[number]) if errors and x else f"{x:.4g}" for x in pair)
            self.log.say(f"  mode {number + 1}: growth rate {growth}, angular frequency {frequency}")
        if errors and errors[0] > max(abs(leading.real), NEUTRAL * spectrum.shift) and not self.settings.critical:
            doubt = f"the flow seems {verdict}, but the growth rate's error may exceed it. Raise scheme.degree"
            self.warnings.add("stability", doubt)
        if spectrum.is_stable:
            return
        if leading.imag:
            fate = f"oscillate, at first with a frequency of {leading.imag / (2 * math.pi):.3g} cycles in unit time"
            remedy = "These results are not its means. To get those, run it in time"
        else:
            fate = "settle into another shape"
            remedy = "Run it in time" if self.settings.follow else "Set stability.follow = true to get that flow"
        proof = "" if self.settings.is_asked_for else f". This was found at degree {degree}. {INSIST} for error bars"
        self.warnings.add(
            "unstable",
            f"this steady flow is unstable: a disturbance doubles in a time of {math.log(2) / leading.real:.3g}, "
            f"and the real flow will {fate}. {remedy}{proof}",
        )


def _samplers(problem: Problem, spectrum: Spectrum) -> dict[str, Sampler]:
    """The modes' velocities."""

    def sampler(state: State) -> Sampler:
        fields = Polynomials(problem, state, 1.0)
        return Sampler((problem.mesh.vector_size,), lambda cells, points: fields.velocity_and_excess(cells, points)[0])

    samplers = {}
    for number, mode in enumerate(spectrum.modes, 1):
        samplers[f"mode_{number}"] = sampler(mode.real)
        if mode.eigenvalue.imag:
            samplers[f"mode_{number}_imaginary"] = sampler(mode.imaginary)
    return samplers
