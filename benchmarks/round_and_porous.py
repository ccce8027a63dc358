"""Axisymmetric and porous flows against known values: `python benchmarks/round_and_porous.py [TRIAL ...]`."""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import ive
from trials import ROOT, last_counts, main, nozzle_mesh, say, shared_mesh, timed

from hho_mpi import Case


def breakdown() -> None:
    """A closed cylinder two radii high, whose lid turns at Re 1854."""
    mesh = {"source": "cartesian:20x12", "box": [[0, 0], [2, 1]], "grading": "cosine", "axisymmetric": True}
    boundary = {"xmax": {"velocity": [0, 0, "y"]}, "default": {"type": "wall"}}
    solution, _ = timed({"mesh": mesh, "fluid": {"viscosity": 1 / 1854}, "scheme": {"degree": 4}, "boundary": boundary})

    def axial(x: float) -> float:
        return solution.velocity([x, 0])[0]

    turns = [brentq(axial, a, b) for a, b in pairwise(np.linspace(0.1, 1.9, 60)) if axial(a) * axial(b) < 0]
    say(f"  the flow on the axis turns at {np.round(turns, 3)}, against 0.420, 0.775, 0.955 and 1.117")


def brinkman() -> None:
    """A pipe of radius 1/2 and length 2, under a pressure gradient of 1."""
    boundary = {"inlet": {"pressure": 2}, "outlet": {"pressure": 0}, "wall": {"type": "wall"}}
    case = Case(
        {"mesh": {"source": shared_mesh("pipe", order=3, length=2)}, "fluid": {"viscosity": 1}, "boundary": boundary},
        {"solver.linear": "fieldsplit", "solver.linear_tolerance": 1e-6},
    )
    for permeability in (None, 1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-14):
        exact = np.pi / 128
        if permeability:
            ratio = 0.5 / np.sqrt(permeability)
            exact = np.pi / 4 * permeability * (1 - 2 * ive(1, ratio) / ive(0, ratio) / ratio)
        solution, _ = timed(case.replace({"region.fluid.permeability": permeability} if permeability else {}))
        error = solution.boundaries["outlet"]["flux"] / exact - 1
        say(f"  K = {permeability}: the flux is off by {error:.1e}; {last_counts(solution)}")


def nozzle() -> None:
    """The half plane to a tolerance of 1e-3, against the whole nozzle with no estimate. On one rank."""
    (plane, short), (whole, long) = (
        timed(Case(ROOT / f"benchmarks/nozzle/{name}.toml", {"mesh.source": nozzle_mesh(quarters)}))
        for name, quarters in (("half-plane", 0), ("nozzle", 4))
    )
    ratios = [one["velocity"][0] / other["velocity"][2] for one, other in zip(plane.probes, whole.probes)]
    say(f"  {short:.1f} s against {long:.1f} s; tolerance met: {plane.summary['accuracy_met']}")
    say(f"  on the axis they differ by {np.round(np.array(ratios) - 1, 4)}")
    say(f"  each solve in 3D: {whole.summary['linear_iterations']}; {last_counts(whole)}")


if __name__ == "__main__":
    main(__doc__, breakdown, brinkman, nozzle)
