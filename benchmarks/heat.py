"""Heat and species against known values and NGSolve: `python benchmarks/heat.py [TRIAL ...]`."""

import sys

import numpy as np
from trials import FOLDER, ITERATIVE, ROOT, SHARED, last_counts, main, ngsolve, on_first_rank, say, shared_mesh, timed

from hho_mpi import Case

sys.path.insert(0, str(ROOT / "examples"))
from run import FLOWS, mesh_of

NUSSELT = 8.8252016


def cube_at(cells: int, degree: int) -> Case:
    mesh = {"source": f"cartesian:{cells}x{cells}x{cells}", "grading": "cosine"}
    return Case("heated_cavity", {"mesh": mesh, "fluid.force": [0, -7.1e4, 0], "scheme.degree": degree, "output": None})


def cavities() -> None:
    case = Case(SHARED / "cases/heated-cavity.toml")
    for rayleigh in (1e6, 1e8):
        solution, seconds = timed(case.replace({"fluid.force": [0, -0.71 * rayleigh]}))
        nusselt, steps = solution.boundaries["xmax"]["heat_flow"], solution.summary["newton_iterations"]
        say(f"  Ra {rayleigh:g}: Nu {nusselt:.7f} in {steps} steps from rest, {seconds:.1f} s")
    say(f"  the cube at Ra 1e5: Nu {timed(cube_at(6, 3))[0].boundaries['xmax']['heat_flow']:.4f}, against 4.3370")


def at_rest() -> None:
    points = np.random.default_rng(0).uniform(0, 0.1, (200, 2))
    for degree in (1, 2, 3):
        solution, _ = timed(Case(SHARED / "cases/stratified.toml", {"scheme.degree": degree}))
        say(f"  stratified, degree {degree}: {np.abs(solution.velocity(points)).max():.1e} m/s")


def balance() -> None:
    sides = timed(Case(SHARED / "cases/cold-plate.toml", {"mesh.source": shared_mesh("slab")}))[0].boundaries
    inlet, outlet, top = (sides[name] for name in ("inlet", "outlet", "top"))
    lost = (inlet["heat_flow"] + outlet["heat_flow"]) / top["heat_flow"] + 1
    say(f"  cold plate: {lost:.1e} of the heat is lost; the water gains {outlet['bulk_temperature'] - 293:.4f} K")


def counts() -> None:
    """Run it on 1 and on 8 ranks."""
    cases = {"cube": cube_at(8, 2)}
    for name in ("cold-plate", "micromixer"):
        cases[name] = Case(FLOWS[name], {"mesh.source": on_first_rank(lambda: mesh_of(name, FOLDER, FOLDER))})  # noqa: B023
    for name, case in cases.items():
        solution, _ = timed(case.replace(ITERATIVE))
        say(f"  {name}: {last_counts(solution)}; each solve: {solution.summary['linear_iterations']}")


def against_ngsolve() -> None:
    """Each on its cheapest mesh and degree that reach 1e-6, and the best of three."""
    ours, theirs = [], []
    for _ in range(3):
        solution, seconds = timed(Case("heated_cavity", {"stability.check": False}))
        ours.append((seconds, abs(solution.boundaries["xmax"]["heat_flow"] / NUSSELT - 1)))
        found = ngsolve("ngsolve_convection", "--cells 4 --order 9")
        theirs.append((found["seconds"], abs(found["nusselt"] / NUSSELT - 1)))
    for name, runs in (("ours", ours), ("NGSolve", theirs)):
        say("  {}: {:.2f} s, error {:.1e}".format(name, *min(runs)))
    say(f"  ratio {min(ours)[0] / min(theirs)[0]:.2f}")


if __name__ == "__main__":
    main(__doc__, cavities, at_rest, balance, counts, against_ngsolve)
