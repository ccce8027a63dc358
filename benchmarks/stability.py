"""Eigenvalues and critical values against published ones, and verdicts against a dense eigensolver's.

    python benchmarks/stability.py published [NAME ...]
    python benchmarks/stability.py dense [GALLERY FLOW ...]
    python benchmarks/stability.py cost [GALLERY FLOW ...]
    python benchmarks/stability.py against_ngsolve

It runs on one rank, and needs Gmsh.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hho_mpi
from hho_mpi import Case

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
from run import FLOWS, mesh_of

import meshes

FOLDER = tempfile.TemporaryDirectory()
OPEN = {"outlet": {"type": "outflow"}, "default": {"type": "wall"}}
TEN = "cylinder plate-across expansion jet room trench stenosis orifice tube-bank bifurcation"


def drawn(draw) -> dict:
    meshes.drawn = draw
    return {"source": str(meshes.write("drawn", Path(FOLDER.name, "drawn.msh")))}


def cylinder(half_height: float, front: float, back: float, growth: float):
    def draw():
        box = meshes.occ.addRectangle(-front, -half_height, 0, front + back, 2 * half_height)
        meshes.occ.cut([(2, box)], [(2, meshes.occ.addDisk(0, 0, 0, 0.5, 0.5))])
        meshes.sized(lambda x, y, z: 0.25 + growth * max(np.hypot(x if x < 0 else x / 4, y) - 0.5, 0), order=3)
        return meshes.along_x(-front, back, lambda x, y, z: "body" if abs(y) < 0.9 else "sides")

    return drawn(draw)


def by_reynolds(mesh: dict, reynolds: float, boundary: dict, degree: int) -> Case:
    case = {"mesh": mesh, "parameters": {"Re": reynolds}, "fluid": {"viscosity": "1 / Re"}, "boundary": boundary}
    return Case(case, {"scheme.degree": degree, "stability.critical": "parameters.Re"})


def stream() -> Case:
    boundary = {"inlet": {"velocity": [1, 0]}, "sides": {"type": "slip"}, **OPEN}
    return by_reynolds(cylinder(50, 50, 60, 0.45), 45, boundary, 3)


def channel() -> Case:
    return by_reynolds(cylinder(2.5, 8, 20, 0.25), 65, {"inlet": {"velocity": ["1 - (y / 2.5)^2", 0]}, **OPEN}, 3)


def expansion() -> Case:
    def draw():
        meshes.polygon((-6, -1), (0, -1), (0, -3), (45, -3), (45, 3), (0, 3), (0, 1), (-6, 1))
        meshes.sized(lambda x, y, z: min(0.02 + 0.5 * np.hypot(x, abs(y) - 1), 1.2 + max(x, 0) / 25))
        return meshes.along_x(-6, 45)

    return by_reynolds(drawn(draw), 38, {"inlet": {"velocity": ["1 - y^2", 0]}, **OPEN}, 3)


def cavity() -> Case:
    boundary = {"ymax": {"velocity": [1, 0]}, "default": {"type": "wall"}}
    return by_reynolds({"source": "cartesian:20x20", "grading": "cosine"}, 8000, boundary, 5)


def orr_sommerfeld() -> Case:
    mesh = {"source": "cartesian:6x24", "box": [[0, -1], ["2 * pi", 1]], "grading": "cosine"}
    boundary = {"xmin": {"type": "periodic", "partner": "xmax"}, "default": {"type": "wall"}}
    case = {"mesh": mesh, "fluid": {"viscosity": 1e-4, "force": [2e-4, 0]}, "boundary": boundary}
    return Case(case, {"scheme.degree": 5, "stability.check": True})


def dfg_channel(size) -> dict:
    def draw():
        box, disc = meshes.occ.addRectangle(0, 0, 0, 2.2, 0.41), meshes.occ.addDisk(0.2, 0.2, 0, 0.05, 0.05)
        meshes.occ.cut([(2, box)], [(2, disc)])
        meshes.sized(size, order=5)
        return meshes.along_x(0, 2.2, lambda x, y, z: "cylinder" if abs(y - 0.2) < 0.1 else "walls")

    return drawn(draw)


def dfg() -> Case:
    def size(x: float, y: float, z: float) -> float:
        from_wake = np.hypot(x - np.clip(x, 0.2, 0.6), y - 0.2)
        return min(0.02 + 0.3 * np.hypot(x - 0.2, y - 0.2), 0.06 + 0.12 * from_wake)

    changes = {"parameters.peak": 1.5, "scheme.degree": 8, "output": None, "stability.check": True}
    return Case("dfg2d", {"mesh": dfg_channel(size), **changes})


def sphere() -> Case:
    """Half of it in 3D, as its wake loses its symmetry round the axis and keeps that about a plane."""

    def draw():
        half = meshes.occ.addBox(-6, -6, 0, 16, 12, 6)
        meshes.occ.cut([(3, half)], [(3, meshes.occ.addSphere(0, 0, 0, 0.5))])
        meshes.sized(lambda x, y, z: 0.6 * max(np.linalg.norm([x - np.clip(x, 0, 1.5), y, z]), 0.5) - 0.03, order=3)
        return meshes.along_x(-6, 10, lambda x, y, z: "body" if np.linalg.norm([x, y, z]) < 1 else "sides")

    boundary = {"inlet": {"velocity": [1, 0, 0]}, "sides": {"type": "slip"}, **OPEN}
    return by_reynolds(drawn(draw), 210, boundary, 2).replace({"solver.linear": "direct"})


PUBLISHED = {
    orr_sommerfeld: 0.00373967 + 0.23752649j,
    dfg: 2.573425 + 17.407523j,
    stream: 46.7,
    channel: 69.34,
    expansion: 40.45,
    cavity: 8018,
    sphere: 212.4,
}


def published(names: list[str]) -> None:
    for flow, value in PUBLISHED.items():
        if not names or flow.__name__ in names:
            case, began = flow(), time.process_time()
            summary = hho_mpi.solve(case).summary
            found = summary["stability"]
            ours = found.get("critical", np.nan) if case.stability.critical else complex(*found["eigenvalues"][0])
            bar = found.get("critical_error", np.nan) if case.stability.critical else found["errors"][0]
            print(
                f"{flow.__name__:<16}{ours:.7g} against {value}: relative error {abs(ours / value - 1):.1e}, "
                f"bar {bar / abs(value):.1e}; {summary['unknowns']:,} unknowns, {time.process_time() - began:.1f} s",
                flush=True,
            )


def against_ngsolve(_: list[str]) -> None:
    """The DFG eigenvalue from rest, beside a peer that is told where to look. Ours comes with its error bar."""
    from trials import ngsolve, timed

    case, right = dfg(), PUBLISHED[dfg]
    for _ in range(2):
        solution, seconds = timed(case)
        print(f"ours: {seconds:.1f} s, error {abs(complex(*solution.stability['eigenvalues'][0]) / right - 1):.1e}")
    for order in (6, 7):
        found = ngsolve("ngsolve_stability", f"--reynolds 100 --shift 19 --order {order} --size 0.07 --near 0.015")
        error = abs(complex(*found["eigenvalues"][0]) / right - 1)
        print(f"NGSolve at degree {order}: {found['seconds']:.1f} s, error {error:.1e}")


def gallery_case(name: str) -> Case | None:
    source = mesh_of(name, Path(FOLDER.name), Path("foam"))
    return source and Case(FLOWS[name], {"mesh.source": source})


def dense(names: list[str]) -> None:
    """At degree 1 on cells 2.5 times as large, against all the eigenvalues of the matrix that the search samples."""
    sized = meshes.sized
    meshes.sized = lambda size, order=1: sized(lambda *point: 2.5 * size(*point), order)
    for name in names or TEN.split():
        case = gallery_case(name).replace({"scheme.degree": 1, "stability.check": True, "output": None})
        solution = hho_mpi.solve(case)
        ours, leading = solution.stability, _dense_leading(solution)
        verdict = "agree" if ours.get("stable") == (leading.real < 0) else "DIFFER"
        cells = solution.summary["mesh"]["cells"]
        print(f"{name:<16}{cells:>5} cells  {verdict}  {ours.get('eigenvalues')} against {leading:.6g}", flush=True)


def _dense_leading(solution: hho_mpi.Solution) -> complex:
    from hho_mpi.problem.problem import Problem
    from hho_mpi.simulation.starts import from_checkpoint
    from hho_mpi.stability.operator import ShiftInvert
    from hho_mpi.stability.rates import rates_of

    problem = Problem(solution.case, solution._mesh_part)
    point = from_checkpoint(solution._checkpoint, solution.case, problem)
    shift = 3 * rates_of(problem, point).shift
    with ShiftInvert(problem, point, shift, 1e-11, str) as operator:
        matrix = np.eye(operator.size)
        for column in matrix:
            operator(column, column)
    thetas = np.linalg.eigvals(matrix)
    return max(shift - 1 / thetas[np.abs(thetas) * shift > 1e-5], key=lambda value: (value.real, value.imag))


def cost(names: list[str]) -> None:
    """The processor time of the default check, beside that of the rest of a run that writes no file."""
    from hho_mpi.simulation.stability import Stability

    checked, seconds = Stability.checked, np.zeros(2)

    def timed(*arguments):
        began, flow = time.process_time(), checked(*arguments)
        seconds[1] += time.process_time() - began
        return flow

    Stability.checked = timed
    for name in names or FLOWS:
        if case := gallery_case(name):
            began, before = time.process_time(), seconds.copy()
            found = hho_mpi.solve(case).stability
            seconds[0] += time.process_time() - began
            (whole, check), verdict = seconds - before, [found.get(key) for key in ("stable", "degree", "eigenvalues")]
            print(
                f"{name:<20}{whole - check:6.1f} s, and {check:5.2f} s to check  {verdict if found else ''}", flush=True
            )
    print(f"with the check, it all takes {seconds[0] / (seconds[0] - seconds[1]):.2f} times as long")


if __name__ == "__main__":
    from mpi4py import MPI

    from hho_mpi.simulation.libraries import start_petsc

    start_petsc(MPI.COMM_WORLD)
    commands = {each.__name__: each for each in (published, dense, cost, against_ngsolve)}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](sys.argv[2:])
