"""What a checkpoint holds of a run in time, beyond its last state: the steps before it, which the next one needs."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from hho_mpi.case import Case
from hho_mpi.errors import CheckpointError
from hho_mpi.numerics.arrays import Floats
from hho_mpi.scheme.fields import State
from hho_mpi.solver.stepping.stepper import Stepper

CLOCK = "clock"
"""The key, in a stored case, of how far its run has come."""
_NOT_OF_THE_FLOW = ("version", "mesh", "solver", "output", "exact", "stability", "accuracy", "time")


def stored_steps(stepper: Stepper) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Collective. Faces hold their unknowns, which the two sides of a periodic pair have alike."""
    system, sizes = stepper.system, stepper.sizes
    states = [system.state(x, is_step=True) for _, x in stepper.past]
    clock = {
        "times": [time for time, _ in stepper.past],
        "next_step": stepper.next_step,
        "rejected": stepper.rejected,
        "sizes": sizes.largest.tolist(),
        "origins": sizes.origins.tolist(),
        "fields": _fields(stepper),
    }
    faces = [system.constraints.to_unknowns(state.faces) for state in states]
    return clock, {"cell_past": np.stack([state.cells for state in states], 1), "face_past": np.stack(faces, 1)}


def resume_steps(stepper: Stepper, clock: dict[str, Any], arrays: dict[str, Floats]) -> bool:
    """Collective. False if the unknowns are others now, as at another degree."""
    system, fields = stepper.system, _fields(stepper)
    stepper.rejected = clock["rejected"]
    if arrays["cell_past"].shape[2:] != system.layout.cell_shape or list(fields) != list(clock["fields"]):
        return False
    if not np.allclose(list(fields.values()), list(clock["fields"].values()), rtol=1e-12, atol=0):
        return False
    past = [(time, np.empty(system.local_size)) for time in clock["times"]]
    for (_, x), cells, faces in zip(past, arrays["cell_past"].swapaxes(0, 1), arrays["face_past"].swapaxes(0, 1)):
        system.store(State(system.layout, cells, system.constraints.to_faces(faces.copy())), x)
    stepper.sizes.largest, stepper.sizes.origins = np.array(clock["sizes"]), np.array(clock["origins"])
    stepper.next_step = clock["next_step"]
    stepper.resume(past)
    return True


def changes_since(stored: dict[str, Any], case: Case) -> list[str]:
    """The sections that differ. Refuses to pass off the end of another run as that of this one."""
    assert case.time is not None
    now, time = json.loads(json.dumps(case.to_dict())), stored[CLOCK]["times"][-1]
    changed = [title for title in now if title not in _NOT_OF_THE_FLOW and now[title] != stored.get(title)]
    changed += [f"time.{key}" for key in ("step", "tolerance") if now["time"].get(key) != stored["time"].get(key)]
    if time > case.time.end or (time == case.time.end and changed):
        other = f", and its case differs in {', '.join(changed)}" * bool(changed)
        raise CheckpointError(
            f"{case.origin}: the run to start from has reached t = {time:g}{other}. "
            f"To go on from it, raise time.end, which is {case.time.end:g}; or start afresh, without --restart"
        )
    return changed


def _fields(stepper: Stepper) -> dict[str, list[float]]:
    return {each.name: [each.offset, each.unit] for each in stepper.system.layout.fields}
