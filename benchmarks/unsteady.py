"""Flows in time against exact and published values, and NGSolve: `python benchmarks/unsteady.py [TRIAL ...]`."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from kill_and_resume import kill
from scipy.special import jv
from stability import dfg_channel
from trials import FOLDER, SHARED, STARTED_WITH, main, ngsolve, say, shared_mesh, timed

import hho_mpi
from hho_mpi import Case

U, V = "sin(3 * t + 1) * y^2", "cos(2 * t) * x^2"
CASE = {
    "mesh": {"source": "cartesian:2x2"},
    "scheme": {"degree": 2, "convection": "hdg", "eta": 1},
    "fluid": {
        "viscosity": 0.05,
        "force": [
            f"(3 * cos(3 * t + 1) * y^2 + 2 * sin(3 * t + 1) * (y * {V} - nu)) + cos(3 * t)",
            f"-2 * sin(2 * t) * x^2 + 2 * cos(2 * t) * (x * {U} - nu)",
        ],
    },
    "boundary": {"default": {"velocity": [U, V]}},
    "initial": {"velocity": [U, V]},
    "exact": {"velocity": [U, V], "pressure": "cos(3 * t) * (x - 0.5)"},
}
END = 2.0
JOHN = np.array([2.950921575, 0.47795, -0.1116])
"""The largest drag and lift of DFG 2D-3, and its last drop in pressure, by John (2004)."""


def errors(**settings: float) -> tuple[int, np.ndarray]:
    """The steps; and at the end, the errors of the velocity, the pressure and the force on one side."""
    solution = hho_mpi.solve(CASE | {"time": {"end": END, **settings}})
    force = abs(solution.boundaries["xmax"]["force"][0] - np.cos(3 * END) / 2)
    return solution.summary["time"]["steps"], np.array(
        [*map(solution.errors.get, ("velocity_l2", "pressure_l2")), force]
    )


def orders() -> None:
    """On a flow that degree 2 holds exactly in space."""
    print(f"{'':18}steps  velocity  pressure     force")
    for key, values in (("step", 0.1 / 2 ** np.arange(4)), ("tolerance", 10.0 ** -np.arange(3, 9))):
        before = None
        for value in values:
            steps, found = errors(**{key: value})
            orders = "" if before is None or key != "step" else f"   orders {np.log2(before / found).round(2)}"
            print(f"{key:10}{value:<8g}{steps:5d}" + "".join(f"{each:10.2e}" for each in found) + orders)
            before = found


def exact_flows() -> None:
    say(f"  Taylor and Green: {timed(SHARED / 'cases/taylor-green.toml')[0].errors}")
    k, radii = np.sqrt(-2j * np.pi / 0.2), np.linspace(0, 0.95, 9)

    def profile(r: np.ndarray) -> np.ndarray:
        return (1 - jv(0, k * r) / jv(0, k)) / (2j * np.pi)

    pipe = {
        "mesh": {"source": "cartesian:2x4", "axisymmetric": True},
        "scheme": {"degree": 5},
        "fluid": {"viscosity": 0.2, "force": ["cos(2 * pi * t)", 0]},
        "boundary": {"xmin": {"partner": "xmax"}, "ymax": {"type": "wall"}},
        "initial": {"velocity": [lambda x, y: profile(y).real, 0]},
        "time": {"end": 1.3},
    }
    found, exact = timed(pipe)[0].velocity(np.c_[0.3 + 0 * radii, radii])[:, 0], np.exp(2.6j * np.pi) * profile(radii)
    say(f"  Womersley's pipe: {np.abs(found - exact.real).max() / np.abs(exact).max():.1e} of the top speed")


def history(folder: Path) -> dict[str, np.ndarray]:
    with open(folder / "history.csv", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, float).T))


def channel_mesh() -> dict:
    """Triangles that stay small through the near wake, which those of the built-in mesh do not."""

    def size(x: float, y: float, z: float) -> float:
        return min(0.015 + 0.5 * np.hypot(x - 0.2, y - 0.2), 0.1 + 0.15 * max(x - 0.7, 0) + 0.5 * max(0.2 - x, 0))

    return dfg_channel(size)


def cylinder(**changes: object) -> Case:
    fixed = {"parameters.peak": 1.5, "output.reference.speed": 1, "output.formats": []}
    fixed |= {"mesh": channel_mesh(), "scheme.degree": 6}
    return Case("dfg2d", fixed | {key.replace("__", "."): value for key, value in changes.items()})


def shedding() -> None:
    """DFG 2D-2, from the steady flow and its growing mode."""
    case = cylinder(initial__velocity="steady", time={"end": 8, "statistics_from": 7, "tolerance": 1e-3})
    solution, seconds = timed(case)
    drag, lift = solution.summary["statistics"]["boundaries"]["cylinder"]["force_coefficients"]
    say(f"  drag {drag['min']:.4f} to {drag['max']:.4f}, against 3.1643 to 3.2274")
    say(f"  lift {lift['min']:.4f} to {lift['max']:.4f}, against -1.0213 to 0.9866")
    say(
        f"  Strouhal number {0.1 * lift['frequency']:.5f}, against 0.30184; {solution.summary['time']}, {seconds:.0f} s"
    )


def growth() -> None:
    """The steady wake, after a nudge at the inlet."""
    steady = hho_mpi.solve(case := cylinder(scheme__degree=4, stability__check=True))
    nudge = ["4 * peak * y * (height - y) / height^2", "1e-5 * y * (height - y) * exp(-(20 * t - 3)^2)"]
    changes = {"boundary.inlet.velocity": nudge, "stability": None, "time": {"end": 3.5, "step": 0.005}}
    hho_mpi.solve(case.replace(changes), start=steady, output=FOLDER / "growth")
    columns = history(FOLDER / "growth")
    lift = columns["boundaries.cylinder.force.1"][columns["t"] > 2.5] - steady.boundaries["cylinder"]["force"][1]
    recurrence = np.linalg.lstsq(np.c_[lift[10:-10], lift[:-20]], lift[20:], rcond=None)[0]
    rate = np.log(np.roots([1, *-recurrence])[0]) / 0.05
    say(f"  it goes as exp({rate:.4f} t); the check gives {complex(*steady.stability['eigenvalues'][0]):.4f}")


def pulse() -> tuple[float, np.ndarray]:
    inflow = ["4 * peak * y * (height - y) / height^2 * sin(pi * t / 8)", 0]
    solution, seconds = timed(cylinder(boundary__inlet__velocity=inflow, time={"end": 8, "tolerance": 4e-4}))
    found, (front, back) = solution.summary["statistics"]["boundaries"]["cylinder"], solution.probes
    peaks = *(each["max"] for each in found["force_coefficients"]), front["pressure"] - back["pressure"]
    say(f"  ours: {solution.summary['time']}, {solution.summary['seconds']}")
    return seconds, np.abs(peaks - JOHN)


def against_ngsolve() -> None:
    """DFG 2D-3. The errors are those of the largest drag, the largest lift and the last drop."""
    seconds, ours = pulse()
    theirs = ngsolve("ngsolve_unsteady", "--order 6 --size 0.1 --near 0.025 --steps 20000")
    say(f"  ours {seconds:.1f} s, errors {ours}\n  NGSolve {theirs['seconds']:.1f} s, errors {theirs['errors']}")
    say(f"  ratio {seconds / theirs['seconds']:.2f}")


def killed() -> None:
    """Blood pulses through an aneurysm on 1 rank, is killed, goes on with 2, is killed, and ends on 3."""
    settings = {
        "mesh.source": shared_mesh("aneurysm", order=2, size=2),
        "accuracy.estimate": "false",
        "scheme.degree": 1,
        "solver.linear": "fieldsplit",
        "boundary.inlet.flow_rate": "5e-7 * sin(2 * pi * t)^2",
        "time.end": 0.3,
        "time.tolerance": 1e-3,
        "time.save_every": 0.05,
    }
    command = [sys.executable, "-m", "hho_mpi.run", SHARED / "cases/aneurysm.toml"]
    command += [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    whole, broken = FOLDER / "whole", FOLDER / "broken"
    subprocess.run([*command, "--output", whole], check=True, stdout=subprocess.DEVNULL, timeout=3000, env=STARTED_WITH)
    for ranks, until in ((1, 0.11), (2, 0.21), (3, np.inf)):
        more = ["--output", broken, *["--restart", broken / "checkpoint.h5"] * (ranks > 1)]
        launcher = ["mpiexec", "--timeout", "3000", "-n", str(ranks)]
        with subprocess.Popen([*launcher, *command, *more], stdout=subprocess.PIPE, text=True, env=STARTED_WITH) as job:
            if any(float(found[1]) > until for line in job.stdout if (found := re.match(r" +t = (\S+)", line))):
                kill(job.pid)
        say(f"  on {ranks}: status {job.returncode} at t = {history(broken)['t'][-1]:.3f}")
    one, other = (json.loads((folder / "summary.json").read_text()) for folder in (whole, broken))
    means = [each["statistics"]["boundaries"]["wall"]["wall_shear"]["mean"]["mean"] for each in (one, other)]
    drops = [each["boundaries"]["inlet"]["mean_pressure"] - 13332 for each in (one, other)]
    say(
        f"  the mean shear differs by {means[1] / means[0] - 1:.1e}, and the last drop by {drops[1] / drops[0] - 1:.1e}"
    )
    rows = history(broken)["t"]
    say(f"  {other['time']['steps']} steps, {len(np.unique(rows))} times in {len(rows)} rows; {one['seconds']}")


def memory() -> None:
    """Of a 3D flow by fieldsplit, as the steps go by."""
    held = {}

    def rate(t: float) -> float:
        held[round(t / 0.01)] = int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6
        return np.sin(t) ** 2

    boundary = {"xmin": {"speed": lambda x, y, z, t: rate(t) * y * (1 - y)}, "xmax": {"type": "outflow"}}
    case = {"mesh": {"source": "tetrahedral:2x2x2"}, "fluid": {"viscosity": 0.05}, "time": {"end": 20, "step": 0.01}}
    case |= {"boundary": boundary | {"default": {"type": "wall"}}, "solver": {"linear": "fieldsplit"}}
    hho_mpi.solve(case | {"scheme": {"degree": 1}}, output=FOLDER / "memory")
    say("  " + ", ".join(f"{held[step]:.0f} MB at step {step}" for step in (200, 1000, 1990)))


if __name__ == "__main__":
    main(__doc__, orders, exact_flows, shedding, growth, against_ngsolve, killed, memory)
