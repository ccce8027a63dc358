"""What is tried when Newton's method fails. `FALLBACKS` has them all in order, each with a flow that needs it."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

from hho_mpi.scheme.fields import VELOCITY
from hho_mpi.solver.nonlinear.continuation import (
    CRAWLED,
    EASY_REYNOLDS_NUMBER,
    STRAYED,
    Continuation,
    Fallback,
    GiveUp,
    Trial,
)
from hho_mpi.solver.nonlinear.pseudo_time import relax

MOST_STOKES_STARTS = 12
SMALLEST_RATIO = 1.03
"""Between two viscosities in turn. A path that needs smaller steps has met a turning point."""
LEAP, STEPS_A_LEAP = 1.3, 40


def _damp_the_jumps(run: Continuation, failed: Trial, failure: str) -> Trial | None:
    """This changes the equations, so the damping is taken away again at the end, if it can be."""
    if not run.can_damp or failure == STRAYED:
        return None
    run.listener.say(f"{failure}; trying again with the velocity's jumps damped")
    run.parameters = replace(run.parameters, damping=1.0)
    return replace(failed, guess=run.newton.state) if failure == CRAWLED else failed


def _take_an_earlier_start(run: Continuation, failed: Trial, failure: str) -> Trial | None:
    """A point further back on a lower degree's path, or a restart's own viscosity; and last, Stokes flow."""
    if run.path.viscosity_factors or run.stokes_starts:
        return None
    run.listener.say(f"{failure}; trying an easier start")
    return run.start_at(run.untried.pop(0)) if run.untried else run.from_rest(1.0)


def _thicken_the_fluid(run: Continuation, failed: Trial, failure: str) -> Trial | None:
    if run.path.viscosity_factors or run.stokes_starts == MOST_STOKES_STARTS:
        return None
    run.listener.say(f"{failure}; trying a larger viscosity")
    excess = (
        run.problem.reynolds_number(run.path.end.state[VELOCITY].faces) / failed.viscosity_factor / EASY_REYNOLDS_NUMBER
    )
    # Where forces drive the flow, a larger viscosity slows it too.
    return run.from_rest(failed.viscosity_factor * max(3.0, excess ** (0.5 if run.problem.is_forced() else 1)))


def _shorten_the_step(run: Continuation, failed: Trial, failure: str) -> Trial | None:
    if not run.path.viscosity_factors:
        return None
    run.ratio **= 0.4
    run.path.met_turning_point = failed.is_leap or run.ratio < (SMALLEST_RATIO if _may_leap(run) else 1.1)
    if run.path.met_turning_point:
        return None
    run.listener.say(f"{failure}; trying a shorter step in the viscosity")
    return run.descent()


def _leap_in_pseudo_time(run: Continuation, failed: Trial, failure: str) -> Trial | None:
    path = run.path
    if not path.met_turning_point or failed.is_leap or not _may_leap(run):
        return None
    run.listener.say("the path turns back here; going on in pseudo-time")
    state, factor = path.end.state, max(path.end.viscosity_factor / LEAP, 1.0)
    run.ratio, path.met_turning_point = LEAP, False
    steps = min(STEPS_A_LEAP, run.goal.most_steps - path.newton_iterations - 1)
    for settled, progress in islice(relax(run.newton, state, run.at(factor)), max(steps, 0)):
        state, path.newton_iterations = settled, path.newton_iterations + 1
        run.listener.stepped(path.newton_iterations, factor, progress)
        if run.heed_requests(factor, replace(progress, reduction=1.0)):
            raise GiveUp(run.stop_reason)
    return Trial(state, factor, is_leap=True)


def _hold_inlets_more_firmly(run: Continuation, failed: Trial, failure: str) -> Trial | None:
    """This changes the problem for good, which the summary's case then says."""
    if not (run.path.met_turning_point and run.goal.is_final):
        return None
    if (firmer := run.problem.openings.firmer(run.path.end.state[VELOCITY].faces, run.parameters)) == run.parameters:
        return None
    run.listener.say("the flow that grows from rest ends here; starting again with firmer pressure inlets")
    run.parameters = firmer
    return run.begin(run.coarse_starts(firmer))


def _may_leap(run: Continuation) -> bool:
    return run.goal.is_final and not run.has_branches(run.path.end.state)


FALLBACKS: tuple[Fallback, ...] = (
    _damp_the_jumps,  # the gallery's pipe-snappy, polyhedral-box and polyhedral-duct need it
    _take_an_earlier_start,  # a start that is far from the flow, in tests/solver/test_continuation.py
    _thicken_the_fluid,  # flat-plate, settling-tank and trench
    _shorten_the_step,  # room
    _leap_in_pseudo_time,  # Kovasznay's flow on four cells, in tests/solver/test_continuation.py
    _hold_inlets_more_firmly,  # a bend that pressures drive, in tests/flows/test_outlets.py
)
