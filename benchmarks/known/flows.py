"""Cases with an exact solution or with published values."""

import csv
import math
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import hho_mpi
from hho_mpi import Case

PUBLISHED = Path(hho_mpi.__file__).parent / "studies" / "published"
DFG_DRAG, DFG_LIFT = 5.57953523384, 0.010618948146
SPHERE_DRAG = 13.40254


def exact(source, velocity, pressure, parameters=None, box=None, convection="upwind", **fluid):
    return Case(
        {
            "mesh": {"source": source} | ({"box": box} if box else {}),
            "parameters": parameters or {},
            "fluid": {"viscosity": 1} | fluid,
            "scheme": {"convection": convection},
            "boundary": {"default": {"velocity": velocity}},
            "exact": {"velocity": velocity, "pressure": pressure},
        }
    )


def builtin(name, source, viscosity):
    return Case(name, {"mesh.source": source, "fluid.viscosity": viscosity, "scheme": {}})


def vortices(source):
    """Taylor and Green's, held up by a force."""
    u, v = "sin(pi * x) * cos(pi * y)", "-cos(pi * x) * sin(pi * y)"
    force = [f"2 * pi^2 * nu * {u}", f"2 * pi^2 * nu * {v}"]
    box = [[0.1, 0.2], [1.7, 1.5]]
    return exact(source, [u, v], "(cos(2 * pi * x) + cos(2 * pi * y)) / 4", box=box, viscosity=0.02, force=force)


def couette(source):
    """With the inner wall turning."""
    parameters = {"r2": "x^2 + y^2", "spin": "(4 / r2 - 1) / 3"}
    return exact(source, ["-y * spin", "x * spin"], "(r2 / 2 - 4 * log(r2) - 8 / r2) / 9", parameters, viscosity=0.1)


def stokeslet(source):
    """From a point force just outside the unit cube."""
    parameters = {"a": "x + 0.6", "b": "y - 0.3", "c": "z - 0.45", "r": "sqrt(a^2 + b^2 + c^2)"}
    velocity = ["b * a / r^3", "1 / r + b^2 / r^3", "b * c / r^3"]
    return exact(source, velocity, "2 * b / r^3", parameters, convection="none")


def free_sphere(source):
    """Stokes's flow past a sphere of radius 0.3."""
    parameters = {"r2": "x^2 + y^2 + z^2", "s": "0.3 / sqrt(r2)", "q": "0.75 * (s^3 - s) * x / r2"}
    velocity = ["1 - 0.75 * s - 0.25 * s^3 + q * x", "q * y", "q * z"]
    return exact(source, velocity, "-1.5 * s * x / r2", parameters, convection="none")


def corner(source, eighths):
    """The most singular Stokes flow between walls that meet at so many eighths of a turn."""
    angle = eighths * math.pi / 4
    power = brentq(lambda power: math.sin(power * angle) + power * math.sin(angle), 0.5, 0.7)
    parameters = {
        **{"a": 1 + power, "b": 1 - power, "half": angle / 2, "r": "hypot(x, y)"},
        "t": "mod(arctan2(y, x) + 0.3, 2 * pi) - 0.3",
        "f": "cos(a * (t - half)) * cos(b * half) - cos(b * (t - half)) * cos(a * half)",
        "g": "b * sin(b * (t - half)) * cos(a * half) - a * sin(a * (t - half)) * cos(b * half)",
    }
    velocity = ["r^(a - 1) * (a * sin(t) * f + cos(t) * g)", "r^(a - 1) * (sin(t) * g - a * cos(t) * f)"]
    pressure = "(b^2 - a^2) * cos(a * half) * sin(b * (t - half)) / r^b"
    return exact(source, velocity, pressure, parameters, convection="none")


def sphere_in_tube(source):
    moving = {"velocity": [1, 0, 0]}
    boundary = {"inlet": moving, "wall": moving, "outlet": {"type": "outflow"}, "body": {"type": "wall"}}
    return Case(
        {"mesh": {"source": source}, "fluid": {"viscosity": 1}, "scheme": {"convection": "none"}, "boundary": boundary}
    )


def cavity(source, grading):
    """With probes at Botella and Peyret's points, and their velocities: NaN for the component that they leave out."""
    lines = (PUBLISHED / "cavity2d_botella_peyret.csv").read_text().splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    velocities = np.array([[float(row["value"]) if row["component"] == c else np.nan for c in "uv"] for row in rows])
    probes = [[float(row["x"]), float(row["y"])] for row in rows]
    return Case("cavity", {"mesh.source": source, "mesh.grading": grading, "output.probes": probes}), velocities
