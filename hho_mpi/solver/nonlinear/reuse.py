"""A Newton step by an earlier Jacobian, which preconditions the present one. That is applied without being formed.

Near a solution the Jacobian hardly changes, and a few products cost far less than condensing every cell again.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hho_mpi.arrays import Floats
from hho_mpi.parallel import Comm

POOREST_GAIN = 0.2
"""An iteration that leaves more than this share of the residual shows that the Jacobian is too old."""


def solve_by_earlier(
    comm: Comm,
    product: Callable[[Floats], Floats],
    earlier: Callable[[Floats, float], Floats | None],
    goal_for: Callable[[Floats], float],
    residual: Floats,
    step: Floats,
) -> bool:
    """Generalised conjugate residuals, to the norm that `goal_for` gives on seeing a first step. False if it is slow.

    `earlier` solves with the old Jacobian, to no less than the relative tolerance that it is given.
    """

    def dot(a: Floats, b: Floats) -> float:
        return comm.allreduce(float(a @ b))

    left, norm, goal = residual.copy(), np.sqrt(dot(residual, residual)), 0.0
    searched: list[tuple[Floats, Floats]] = []
    step[:] = 0
    while norm > goal:
        if (direction := earlier(left, goal / norm)) is None:
            return False
        image = product(direction)
        for other, other_image in searched:
            overlap = dot(image, other_image)
            direction -= overlap * other
            image -= overlap * other_image
        length = np.sqrt(dot(image, image))
        searched.append((direction / length, image / length))
        share = dot(left, image) / length**2
        step += share * direction
        left -= share * image
        before, norm = norm, np.sqrt(dot(left, left))
        goal = goal or goal_for(step)
        if not norm <= max(POOREST_GAIN * before, goal):
            return False
    return True
