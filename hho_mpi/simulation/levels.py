"""The line of the log that says how the level of the pressure was fixed."""

from __future__ import annotations

from hho_mpi.problem.conditions import place
from hho_mpi.problem.problem import Problem


def level_line(problem: Problem) -> str:
    components, rest = problem.components, problem.rest_pressure
    has_fluid = components.sums(~problem.solids.cells) > 0
    closed, count = int((components.is_closed & has_fluid).sum()), int(has_fluid.sum())
    if closed == 0:
        line = "pressure level: set by the outflows"
    elif closed == count:
        line = f"pressure level: zero mean{' in each part of the mesh' * (closed > 1)}, as there is no outflow"
    else:
        line = f"pressure level: set by the outflows, and zero mean in the {closed} of {count} parts with none"
    apart = []
    if rest.level.any():
        apart.append(f"a constant {problem.density * max(rest.level, key=abs):.7g}")
    if rest.gravity.any():
        apart.append(f"the hydrostatic pressure of the force {place(max(rest.gravity, key=lambda g: g @ g))}")
    return f"{line}; left out of the solve, and put back in the results: {' and '.join(apart)}" if apart else line
