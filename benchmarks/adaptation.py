"""Adaptive runs against known values, and what they and the estimates cost.

    python benchmarks/adaptation.py FOLDER [cavity dfg sphere corner estimates]
    mpiexec -n 4 python benchmarks/adaptation.py FOLDER cavity

Costs are ratios of process time, taken on one rank after a run that loads the compiled code.
"""

import sys
import time
from pathlib import Path

import numpy as np
from known import flows, meshes
from mpi4py import MPI

from hho_mpi import Case, ConvergenceError, solve

COMM = MPI.COMM_WORLD


def say(text):
    if COMM.rank == 0:
        print(text, flush=True)


def on_root(task):
    return COMM.bcast(task() if COMM.rank == 0 else None)


def timed(case):
    began = time.process_time()
    try:
        solution = solve(case)
    except ConvergenceError as error:
        say(error)
        solution = error.solution
    return solution, time.process_time() - began


def adapt(folder, case, error_of, **accuracy):
    """`error_of` gives a solution's true error, on the scale of the tolerance."""
    from hho_mpi.results.storage.mesh_file import write_part

    solution, seconds = timed(case.replace({"accuracy": accuracy}))
    for cycle in solution.adaptation:
        say("  {cells:>7,} cells, degree {degree}, {unknowns:>9,} unknowns, estimate {estimate:.1e}".format(**cycle))
    say(f"  met: {solution.accuracy_met}; true error {error_of(solution):.1e}; {seconds:.1f} s")
    if COMM.size > 1:
        loads = solution.summary["partition"]
        say(
            "  largest share: "
            + ", ".join(f"{max(loads[n]) / np.mean(loads[n]):.2f} of the {n}" for n in ("cells", "unknowns"))
        )
    else:
        write_part(solution._mesh_part, path := folder / "last.h5")
        last = {"mesh": {"source": str(path)}, "scheme.degree": solution.adaptation[-1]["degree"]}
        say(f"  {seconds / timed(case.replace(last))[1]:.1f} times a solve on the last mesh from rest")
    return solution


def cavity(folder):
    case, known = flows.cavity("cartesian:8x8", "uniform")

    def error_of(solution):
        return np.nanmax(np.abs(np.array([probe["velocity"] for probe in solution.probes]) - known))

    adapt(folder, case, error_of, tolerance=1e-6, goals=["probes.velocity"])


def dfg(folder):
    def error_of(solution):
        return abs(solution.boundaries["cylinder"]["force_coefficients"][0] / flows.DFG_DRAG - 1)

    adapt(folder, Case("dfg2d", {"scheme.degree": 2}), error_of, tolerance=1e-8, goals=["boundaries.cylinder.force"])


def sphere(folder):
    def error_of(solution):
        return abs(solution.boundaries["body"]["force"][0] / flows.SPHERE_DRAG - 1)

    case = flows.sphere_in_tube(on_root(lambda: meshes.sphere(folder, 0.25, 6)))
    adapt(folder, case, error_of, tolerance=1e-4, goals=["boundaries.body.force"])


def corner(folder):
    """At degree 2 a smooth flow's errors fall as N⁻² for the reconstruction, and N^−1.5 for the pressure."""
    case = flows.corner(on_root(lambda: meshes.corner(folder, 0.5, 6)), 6)

    def rates(title, solutions):
        unknowns = np.log([solution.unknowns for solution in solutions])
        for name in ("reconstruction_l2", "pressure_l2"):
            errors = [solution.errors[name] for solution in solutions]
            slope = np.polyfit(unknowns, np.log(errors), 1)[0]
            say(f"  {title}, {name}: " + ", ".join(f"{error:.1e}" for error in errors) + f"; N^{slope:.2f}")
        say("    with " + ", ".join(f"{solution.unknowns:,}" for solution in solutions) + " unknowns")

    rates("uniform", [solve(case.replace({"mesh.refine": times})) for times in range(4)])
    tolerances = (1e-2, 1e-3, 1e-4, 1e-5)
    rates("adapted", [solve(case.replace({"accuracy": {"tolerance": t, "max_degree": 2}})) for t in tolerances])
    adapt(folder, case, lambda solution: solution.errors["reconstruction_l2"] / _norm(solution), tolerance=1e-5)


def _norm(solution):
    return solution.adaptation[-1]["goals"]["velocity"]["size"]


def estimates(folder):
    cases = {
        "cavity": Case("cavity"),
        "cylinder": Case("cylinder"),
        "Stokes corner": flows.corner(meshes.corner(folder, 0.05, 6), 6),
        "Beltrami, 6³ cubes, degree 1": flows.builtin("beltrami", "cartesian:6x6x6", 1).replace({"scheme.degree": 1}),
        "Beltrami, 6³ cubes, degree 2": flows.builtin("beltrami", "cartesian:6x6x6", 1),
        "Stokes sphere": flows.sphere_in_tube(meshes.sphere(folder, 0.2, 3)),
    }
    for name, case in cases.items():
        case = case.replace({"exact": None})
        alone, both = (timed(case.replace({"accuracy.estimate": asked}))[1] for asked in (False, True))
        say(f"  {name}: solve {alone:.1f} s, estimate {(both - alone) / alone:.1f} times that")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for source in ("cartesian:3x3", "cartesian:2x2x2"):
        name = "kovasznay" if source.count("x") == 1 else "beltrami"
        solve(Case(name, {"mesh.source": source, "accuracy.estimate": True, "solver.linear": "fieldsplit"}))
    for study in sys.argv[2:] or ("cavity", "dfg", "sphere", "corner", "estimates"):
        say(study)
        globals()[study](folder)
