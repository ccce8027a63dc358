"""Flows whose inputs are approximated: round walls, viscosities, `where` and thin films. Each has its true results."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from hho_mpi import Case, solve
from known import flows, meshes

WALL = {"type": "wall"}
HEIGHTS = (0.13, 0.42, 0.71)


class Known(NamedTuple):
    case: Case
    values: dict | None = None
    """By path. Without them, they come from the case's exact flow."""
    uncertainty: float = 0
    shapes: dict | None = None
    """Of the true boundaries, on which the exact flow is integrated."""


def runs(folder):
    """Half, name, highest degree, and what makes the flow."""
    walls = {
        "order 2": (2, None),
        "order 3": (3, None),
        "facets": (1, None),
        "smooth": (1, "smooth"),
        "shape": (1, True),
    }
    bodies = {
        "settle": {"couette": (couette, 0.45), "ellipse 2": (partial(ellipse, 2), 0.3)},
        "report": {
            "cylinder": (cylinder, 0.5),
            "coarse cylinder": (cylinder, 0.7),
            "ellipse 1.4": (partial(ellipse, 1.4), 0.35),
            "ellipse 3": (partial(ellipse, 3), 0.4),
        },
        "check": {"fine cylinder": (cylinder, 0.4), "ellipse 2.5": (partial(ellipse, 2.5), 0.45)},
    }
    for half, some in bodies.items():
        for name, (make, size) in some.items():
            for wall, (order, shape) in walls.items():
                yield f"{half}-inputs", f"{name}, {wall}", 4, partial(make, folder, size, order, shape)

    def power_law(index, **more):
        fluid = {"rheology": {"model": "power_law", "consistency": 1, "index": index, **more}}
        return fluid, lambda stress, y: stress ** (1 / index)

    def field(text, viscosity):
        return {"viscosity": text}, lambda stress, y: stress / viscosity(y)

    def carreau_rate(stress, y):
        return brentq(lambda rate: (0.1 + 0.9 * (1 + (3 * rate) ** 2) ** -0.3) * rate - stress, 0, 100)

    carreau = {"rheology": {"model": "carreau", "zero": 1, "infinite": 0.1, "time": 3, "index": 0.4}}, carreau_rate
    for half, name, source, (fluid, rate) in (
        ("settle", "viscosity exp", "cartesian:3x3", field("exp(3 * y)", lambda y: np.exp(3 * y))),
        ("settle", "viscosity jump", "cartesian:3x4", field("1 + 4 * (y > 0.37)", lambda y: 1 + 4 * (y > 0.37))),
        ("settle", "viscosity film", "cartesian:3x4", field("1 + 9 * (y > 0.005)", lambda y: 1 + 9 * (y > 0.005))),
        ("settle", "viscosity skin", "cartesian:3x4", field("1 + 9 * (y > 0.02)", lambda y: 1 + 9 * (y > 0.02))),
        ("settle", "power law 0.5", "triangular:3x5", power_law(0.5)),
        ("report", "viscosity sine", "triangular:3x4", field("2 + sin(7 * y)", lambda y: 2 + np.sin(7 * y))),
        ("report", "viscosity layer", "cartesian:3x4", field("1 + 9 * (y > 0.49)", lambda y: 1 + 9 * (y > 0.49))),
        ("report", "power law 1.5", "cartesian:3x5", power_law(1.5)),
        ("report", "power law, cut off", "cartesian:3x6", power_law(0.4, least_rate=0.05)),
        ("report", "carreau", "triangular:3x4", carreau),
        ("check", "viscosity cosine", "triangular:4x5", field("3 + 2 * cos(5 * y)", lambda y: 3 + 2 * np.cos(5 * y))),
        ("check", "viscosity step", "triangular:3x5", field("4 - 3 * (y > 0.37)", lambda y: 4 - 3 * (y > 0.37))),
        ("check", "power law 0.7", "triangular:4x3", power_law(0.7)),
    ):
        yield f"{half}-inputs", name, 4, partial(channel, source, fluid, rate)
    for half, name, source, where in (
        ("settle", "where, side", "cartesian:4x4", "x < 1e-9 and y > 0.4"),
        ("settle", "where, side, fine", "triangular:7x7", "x < 1e-9 and y > 0.4"),
        ("report", "where, slot", "cartesian:8x8", "y > 1 - 1e-9 and x > 0.2 and x < 0.6"),
        ("report", "where, window", "voronoi:7x7", "x < 1e-9 and y > 0.3 and y < 0.8"),
        ("check", "where, two", "hexagonal:8x8", "x < 1e-9 and (y > 0.75 or abs(y - 0.3) < 0.15)"),
    ):
        yield f"{half}-inputs", name, 4, partial(inlet, source, where)
    yield "settle-inputs", "thin couette", 4, partial(thin_couette, folder)
    yield "report-inputs", "bearing", 4, partial(bearing, folder)
    yield "report-inputs", "pipe, order 2", 3, partial(pipe, folder)


def _with_walls(case, boundary, shapes, shape):
    tables = {
        name: table | ({"shape": shapes[name] if shape is True else shape} if shape else {})
        for name, table in boundary.items()
    }
    return Known(case.replace({"boundary": tables}), shapes=shapes)


def couette(folder, size, order, shape):
    case = flows.couette(meshes.annulus(folder, size, order))
    shapes = {"inner": "x^2 + y^2 - 1", "outer": "x^2 + y^2 - 4"}
    return _with_walls(case, {"inner": {"velocity": ["-y", "x"]}, "outer": WALL}, shapes, shape)


def cylinder(folder, size, order, shape):
    """Stokes flow whose stream function is y (log r − 1/2 + 1 / 2r²)."""
    velocity = ["log(r2) / 2 - 0.5 + 0.5 / r2 + y^2 * (r2 - 1) / r2^2", "-x * y * (r2 - 1) / r2^2"]
    source = meshes.annulus(folder, size, order)
    case = flows.exact(source, velocity, "-2 * x / r2", {"r2": "x^2 + y^2"}, convection="none")
    shapes = {"inner": "x^2 + y^2 - 1", "outer": "x^2 + y^2 - 4"}
    return _with_walls(case, {"inner": WALL, "outer": {"velocity": velocity}}, shapes, shape)


def ellipse(a, folder, size, order, shape):
    """A force stirs Stokes flow whose stream function is s² / 4, where s = 1 − x² / a² − y²."""
    force = ["-y * (6 + 2 / a^2)", "x / a^2 * (6 / a^2 + 2)"]
    parameters, source = {"a": a, "s": "1 - x^2 / a^2 - y^2"}, meshes.ellipse(folder, size, order, a)
    case = flows.exact(source, ["-y * s", "x * s / a^2"], "0", parameters, convection="none", force=force)
    return _with_walls(case, {"wall": WALL}, {"wall": "s"}, shape)


def pipe(folder):
    velocity = ["1 - y^2 - z^2", 0, 0]
    case = flows.exact(meshes.pipe(folder, 0.9, 2), velocity, "-4 * x", convection="none")
    case = case.replace(
        {"boundary": {"wall": WALL, "inlet": {"flow_rate": "pi / 2"}, "outlet": {"type": "outflow"}}, "exact": None}
    )
    values = {("boundaries", "wall", "wall_shear", kind): 2 for kind in ("mean", "max")}
    values |= {("pressure_drops", "inlet", "outlet"): 6, ("boundaries", "wall", "force"): np.array([6 * np.pi, 0, 0])}
    return Known(case, values)


def channel(source, fluid, rate):
    """Between walls at y = 0 and 1, under a force of 2. `rate` is the shear rate at a stress and a height."""

    def speed(y, middle):
        kinks = [at for at in (0.005, 0.02, 0.37, 0.49, middle) if at < y] or None
        return quad(lambda y: np.sign(middle - y) * rate(2 * abs(middle - y), y), 0, y, points=kinks, epsabs=1e-13)[0]

    middle = brentq(partial(speed, 1), 0.01, 0.99, xtol=1e-14)
    boundary = {"xmin": {"type": "periodic", "partner": "xmax"}, "default": WALL}
    case = {"mesh": {"source": source}, "fluid": fluid | {"force": [2, 0]}, "boundary": boundary}
    values = {("probes", "velocity"): np.array([[speed(y, middle), np.nan] for y in HEIGHTS])}
    for name, stress in ("ymin", 2 * middle), ("ymax", 2 - 2 * middle):
        values["boundaries", name, "force"] = np.array([stress, np.nan])
        values |= {("boundaries", name, "wall_shear", kind): stress for kind in ("mean", "max")}
    return Known(Case(case | {"output": {"probes": [[0.3, y] for y in HEIGHTS]}}), values, 1e-10)


def inlet(source, where):
    """Against a fine mesh that has vertices where the inlet ends."""
    boundary = {"in": {"where": where, "flow_rate": 1}, "xmax": {"type": "outflow"}, "default": WALL}
    case = {"mesh": {"source": source}, "fluid": {"viscosity": 0.1}, "boundary": boundary}
    case = Case(case | {"output": {"probes": [[0.3, y] for y in HEIGHTS]}})
    fine = solve(case.replace({"mesh.source": "cartesian:20x20", "scheme.degree": 4})).summary
    values = {
        ("probes", kind): np.array([probe[kind] for probe in fine["probes"]]) for kind in ("velocity", "pressure")
    }
    values["pressure_drops", "in", "xmax"] = fine["pressure_drops"]["in"]["xmax"]
    values["boundaries", "ymin", "force"] = np.array(fine["boundaries"]["ymin"]["force"])
    values["boundaries", "ymin", "wall_shear", "mean"] = fine["boundaries"]["ymin"]["wall_shear"]["mean"]
    return Known(case, values, 1e-4)


def thin_couette(folder):
    """A gap of 0.004 radii, on a mesh of order 2."""
    boundary = {"inner": {"velocity": ["-y", "x"]}, "outer": WALL}
    case = {
        "mesh": {"source": meshes.film(folder, 1, 0.004, 0, 48, 2)},
        "fluid": {"viscosity": 1},
        "boundary": boundary,
    }
    stress = 2 / (1 - 1.004**-2)
    values = {("boundaries", "inner", "moment"): -2 * np.pi * stress}
    for name, radius in ("inner", 1), ("outer", 1.004):
        values |= {("boundaries", name, "wall_shear", kind): stress / radius**2 for kind in ("mean", "max")}
    return Known(Case(case), values)


def bearing(folder):
    """A journal bearing at Re 4.3, with the load that it has between the true circles."""
    boundary = {"inner": {"velocity": ["-100 * y", "100 * x"]}, "outer": WALL}
    fluid, source = {"density": 860, "dynamic_viscosity": 0.05}, meshes.film(folder, 0.025, 50e-6, 0.8, 64, 2)
    case = Case({"mesh": {"source": source}, "fluid": fluid, "boundary": boundary})
    return Known(case, {("boundaries", "inner", "force"): np.array([23.67, -595593])}, 0.5)
