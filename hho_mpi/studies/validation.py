"""The built-in flows against published values, which are in the folder `published` with their sources."""

from __future__ import annotations

import csv
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np

from hho_mpi.numerics.arrays import Floats
from hho_mpi.simulation import Solution
from hho_mpi.studies.checks import Check

COEFFICIENT_OF_FORCE = {2: 2 / (0.2**2 * 0.1), 3: 2 / (0.2**2 * 0.1 * 0.41)}
"""By dimension: 2 / (U² A), from the mean inflow speed and the cylinder's frontal area."""
CYLINDER_QUANTITIES = ("drag coefficient", "lift coefficient", "pressure difference")
POLYGON_LIMITS = (2e-4, 2e-3, 2e-4)
PIPE_LIMIT = 1e-4
STEP_LIMIT = 1e-2


@dataclass(frozen=True)
class Validation:
    title: str
    case: str
    overrides: dict[str, Any]
    compare: Callable[[Solution], list[Check]]
    """Collective."""


def published_rows(name: str) -> list[dict[str, str]]:
    text = (files("hho_mpi.studies") / "published" / f"{name}.csv").read_text(encoding="utf-8")
    return list(csv.DictReader(line for line in text.splitlines() if not line.startswith("#")))


def published_scalars(flow: str) -> dict[str, float]:
    return {row["quantity"]: float(row["value"]) for row in published_rows("scalars") if row["flow"] == flow}


def compare_centrelines(source: str, limit: float, solution: Solution) -> list[Check]:
    checks = []
    for row in published_rows(source):
        point = [float(row[axis]) for axis in "xyz" if axis in row]
        if min(point) > 0 and max(point) < 1:  # the other rows repeat the boundary condition
            component, along = ("u", "y") if row["component"] == "u" else ("v", "x")
            ours = float(solution.velocity(point)["uv".index(component)])
            checks.append(Check.absolute(f"{component} at {along} = {row[along]}", ours, float(row["value"]), limit))
    return checks


def compare_cylinder(flow: str, limits: tuple[float, float, float], solution: Solution) -> list[Check]:
    force = solution.boundaries["cylinder"]["force"]
    drag, lift = (COEFFICIENT_OF_FORCE[len(force)] * component for component in force[:2])
    front, back = (probe["pressure"] for probe in solution.probes)
    rows, published = zip(CYLINDER_QUANTITIES, (drag, lift, front - back), limits), published_scalars(flow)
    return [Check.relative(name, ours, published[name], limit) for name, ours, limit in rows if name in published]


def compare_pipe(solution: Solution) -> list[Check]:
    """With mean speed and diameter 1, the pressure falls by 32 ν a unit of length, and the wall's shear is 8 ν."""
    nu, (first, second) = solution.case.fluid.nu or np.nan, solution.probes
    slope = (first["pressure"] - second["pressure"]) / (second["point"][0] - first["point"][0])
    wall = solution.boundaries["wall"]
    return [
        Check.relative("pressure gradient", slope, 32 * nu, PIPE_LIMIT),
        Check.relative("mean wall shear", wall["force"][0] / wall["area"], 8 * nu, PIPE_LIMIT),
    ]


def compare_step(solution: Solution) -> list[Check]:
    x = np.linspace(0.5, 29.5, 14_501)  # clear of the tiny eddy at the foot of the step
    lower, upper = (reversed_stretch(x, _wall_shear(solution, x, wall)) for wall in (-0.5, 0.5))
    ours = {"lower reattachment": lower[1], "upper separation": upper[0], "upper reattachment": upper[1]}
    return [Check.relative(name, ours[name], value, STEP_LIMIT) for name, value in published_scalars("step").items()]


def reversed_stretch(x: Floats, shear: Floats) -> tuple[float, float]:
    """Where the shear first turns negative, and where it last turns positive; NaN if it never does."""
    is_reversed = shear < 0
    before = np.flatnonzero(is_reversed[:-1] != is_reversed[1:])
    zeros = x[before] + np.diff(x)[before] * shear[before] / (shear[before] - shear[before + 1])
    starts, ends = zeros[~is_reversed[before]], zeros[is_reversed[before]]
    return float(starts[0]) if len(starts) else np.nan, float(ends[-1]) if len(ends) else np.nan


def _wall_shear(solution: Solution, x: Floats, wall: float) -> Floats:
    """∂u/∂n into the channel, from two depths, as the reconstruction is not exactly zero on the wall."""
    depth = 1e-6
    near, far = (np.c_[x, np.full_like(x, wall - np.sign(wall) * n * depth)] for n in (1, 2))
    return (solution.velocity(far) - solution.velocity(near))[:, 0] / depth


VALIDATIONS = {
    "cavity": Validation(
        "square cavity at Re 1000, against Botella and Peyret (1998); absolute differences",
        "cavity",
        {},
        partial(compare_centrelines, "cavity2d_botella_peyret", 2e-5),
    ),
    "cavity-10000": Validation(
        "square cavity at Re 10000, against Erturk, Corke and Gökçöl (2005); absolute differences",
        "cavity",
        {"mesh.source": "cartesian:64x64", "fluid.viscosity": 1e-4},
        partial(compare_centrelines, "cavity2d_erturk", 1.5e-2),
    ),
    "cavity3d": Validation(
        "cubic cavity at Re 1000, against Albensoeder and Kuhlmann (2005); absolute differences",
        "cavity3d",
        {},
        partial(compare_centrelines, "cavity3d_albensoeder_kuhlmann", 1.5e-2),
    ),
    "cylinder": Validation(
        "cylinder at Re 20, against Schäfer and Turek's case 2D-1 (1996); relative differences",
        "cylinder",
        {},
        partial(compare_cylinder, "cylinder", POLYGON_LIMITS),
    ),
    "cylinder-nsi": Validation(
        "cylinder at Re 20 on cylinder_NSI.msh, against NGSolve on that mesh; relative differences",
        "cylinder",
        {"scheme.degree": 2},
        partial(compare_cylinder, "cylinder-nsi", POLYGON_LIMITS),
    ),
    "dfg2d": Validation(
        "round cylinder at Re 20, against Schäfer and Turek's case 2D-1 (1996); relative differences",
        "dfg2d",
        {},
        partial(compare_cylinder, "cylinder", (3e-8, 5e-7, 5e-5)),
    ),
    "dfg3d": Validation(
        "round cylinder at Re 20, against Schäfer and Turek's case 3D-1Z (1996); relative differences",
        "dfg3d",
        {},
        partial(compare_cylinder, "dfg3d", (2e-4, 2e-2, 5e-3)),
    ),
    "pipe": Validation("pipe at Re 50, against Poiseuille's law; relative differences", "pipe", {}, compare_pipe),
    "step": Validation(
        "backward-facing step at Re 800, against Gartling (1990); relative differences", "step", {}, compare_step
    ),
}
