"""Error estimates against true errors, on flows whose results are known. One rank.

    python benchmarks/estimates.py FOLDER [settle report check settle-inputs report-inputs check-inputs]

Each mesh is solved once at every degree, and the changes and errors are kept in FOLDER, so that the formula of
`accuracy/bounds.py` can be tried again without solving. Its constants were settled on the flows marked "settle".
The "inputs" are flows whose walls or data are approximated, and they are held against the true ones.
The bars of peak shears and moments were mended after misses in the "report" flows. The round walls and exact flows
marked "check" were chosen after that, and nothing was tuned on them.
"""

import pickle
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from known import flows, inputs, meshes
from mpi4py import MPI

from hho_mpi import Case
from hho_mpi.accuracy.bounds import bounds
from hho_mpi.accuracy.degrees import Degrees, Solved, Unsolved, Workshop, allows
from hho_mpi.accuracy.nearby import shifts_of, widened
from hho_mpi.accuracy.readings import PROBED_PRESSURE, PROBED_VELOCITY, VELOCITY_NORM, change
from hho_mpi.mesh.load import load_part
from hho_mpi.problem.problem import Problem
from hho_mpi.results.quantities import probes
from hho_mpi.results.quantities.norms import error_norms
from hho_mpi.results.surface.motion import find_walls
from hho_mpi.runtime.signals import Requests
from hho_mpi.runtime.stopwatch import Stopwatch
from hho_mpi.runtime.warnings import Warnings
from hho_mpi.scheme.interpolation import cell_samples, face_samples
from hho_mpi.simulation.libraries import one_blas_thread, start_petsc
from hho_mpi.simulation.log import Log
from hho_mpi.simulation.refining import Refining
from hho_mpi.solver.steady import find_steady_state


def runs(folder):
    """Half, name, highest degree, and what makes the case with its published values and their own uncertainty."""

    def cavity(source, grading):
        case, velocities = flows.cavity(source, grading)
        velocities[np.isin(velocities, (0, 1)) | (np.arange(len(velocities)) % 4 > 0)[:, None]] = np.nan
        return case, {PROBED_VELOCITY: velocities}, 2e-7

    def dfg(refine):
        values = {("boundaries", "cylinder", "force_coefficients"): np.array([flows.DFG_DRAG, flows.DFG_LIFT])}
        return Case("dfg2d", {"mesh.refine": refine}), values, 1e-9

    def sphere():
        values = {("boundaries", "body", "force"): np.array([flows.SPHERE_DRAG, 0, 0])}
        return flows.sphere_in_tube(meshes.sphere(folder, 0.25, 6)), values, 2e-5

    for source in ("cartesian:4x4", "cartesian:12x12", "voronoi:7x7"):
        yield "settle", f"kovasznay {source}", 5, lambda source=source: flows.builtin("kovasznay", source, 0.025)
    for source in ("hexagonal:4x4", "triangular:5x5", "voronoi:12x12"):
        yield "report", f"vortices {source}", 5, lambda source=source: flows.vortices(source)
    for half, eighths in (("settle", 6), ("report", 7)):
        for size in (0.5, 0.15):
            make = lambda size=size, eighths=eighths: flows.corner(meshes.corner(folder, size, eighths), eighths)  # noqa: E731
            yield half, f"corner {eighths} {size}", 5, make
    for size in (0.9, 0.35):
        yield "settle", f"couette {size}", 5, lambda size=size: flows.couette(meshes.annulus(folder, size))
    for source, grading in (("cartesian:12x12", "uniform"), ("cartesian:16x16", "cosine")):
        yield "settle", f"cavity {source}", 5, lambda source=source, grading=grading: cavity(source, grading)
    for refine in (0, 1):
        yield "report", f"dfg2d {refine}", 5, lambda refine=refine: dfg(refine)
    for source, top in (("tetrahedral:2x2x2", 5), ("cartesian:4x4x4", 4)):
        yield "settle", f"beltrami {source}", top, lambda source=source: flows.builtin("beltrami", source, 0.3)
    for source, top in (("voronoi:2x2x2", 5), ("voronoi:3x3x3", 4), ("tetrahedral:3x3x3", 3)):
        yield "report", f"stokeslet {source}", top, lambda source=source: flows.stokeslet(source)
    yield "settle", "free sphere", 3, lambda: flows.free_sphere(meshes.sphere(folder, 0.25, 3))
    yield "report", "sphere in tube", 4, sphere
    for source, top in (("voronoi:3x2x2", 5), ("tetrahedral:2x2x3", 4)):
        yield "check", f"stokeslet {source}", top, lambda source=source: flows.stokeslet(source)
    for source in ("hexagonal:6x6", "voronoi:5x5"):
        yield "check", f"vortices {source}", 5, lambda source=source: flows.vortices(source)
    yield from inputs.runs(folder)


def exact_values(case, problem, points, is_singular):
    """By quadrature of the exact flow. Where that is singular, its mean pressure is zero, and its wall is left out."""
    d = problem.dimension
    velocity, pressure = (case.field(f"exact.{name}", value) for name, value in vars(case.exact).items())
    level = sum(
        problem.cells.measures[batch.cells] @ np.sum(samples.mean_weights * pressure(samples.points), axis=1)
        for batch, samples in cell_samples(problem.batches, 0, 16)
    )
    level = 0 if is_singular else level / problem.cells.measures.sum()
    values = {PROBED_VELOCITY: velocity(points), PROBED_PRESSURE: pressure(points) - level}
    is_wall = find_walls(case, problem)
    for name, faces in list(problem.mesh.boundaries.items())[:2]:
        if is_singular and name == "wall":
            continue
        samples, rows = face_samples(problem.mesh, faces, 0, 200 if d == 2 else 24), problem.boundary.rows(faces)
        x, weights = samples.points, samples.mean_weights * samples.measures[:, None]
        n = np.broadcast_to(samples.normals * problem.boundary.signs[rows, None, None], x.shape)
        steps, stencil = 1e-3 * np.eye(d), {1: 45, 2: -9, 3: 1}
        slopes = [sum(c * (velocity(x + i * h) - velocity(x - i * h)) for i, c in stencil.items()) for h in steps]
        gradient = np.stack(slopes, axis=-1) / 60e-3
        gradient = gradient + is_wall[rows, None, None, None] * gradient.swapaxes(2, 3)
        p = pressure(x) - level
        stress = p[..., None] * n - case.fluid.nu * np.einsum("fqij,fqj->fqi", gradient, n)
        moment = np.cross(x, stress) if d == 3 else x[..., 0] * stress[..., 1] - x[..., 1] * stress[..., 0]
        for kind, integrand in {"force": stress, "moment": moment, "mean_pressure": p / weights.sum()}.items():
            values["boundaries", name, kind] = np.einsum("fq,fq...->...", weights, integrand)
        if is_wall[rows].all():
            shear = np.linalg.norm(stress - np.sum(stress * n, axis=2, keepdims=True) * n, axis=2)
            values["boundaries", name, "wall_shear", "mean"] = np.sum(weights * shear) / weights.sum()
            values["boundaries", name, "wall_shear", "max"] = shear.max()
    return values


def measure(name, made, top):
    """By degree: the change from the one below, and the errors with the solver's noise and the nearby problems'."""
    case, known, uncertainty, shapes = inputs.Known(*made) if isinstance(made, tuple) else inputs.Known(made)
    case = case.replace({"scheme.degree": 2, "accuracy.estimate": True})
    read = load_part(MPI.COMM_SELF, case.mesh.source, case.mesh.box, case.mesh.grading)
    refining = Refining(case, None, Log(None), Requests(), Stopwatch(), Warnings())
    case, part = refining.first_mesh(read, None)
    problem, points = Problem(case, part), np.array(case.output.probes).reshape(-1, part.mesh.dimension)
    if known is None:
        points = np.random.default_rng(1).uniform(*part.bounding_box, (40, part.mesh.dimension))
        points = points[probes.locate(problem.part, points).found][:3]
    workshop = Workshop(lambda: (False, ""), Stopwatch(), Warnings())
    outcome = find_steady_state(problem, case.solver, None, workshop, workshop.stopwatch)
    first = Solved(case, part, problem, outcome, probes.locate(problem.part, points))
    degrees, errors = Degrees(workshop, first), {}
    true = case.replace({f"boundary.{wall}.shape": shape for wall, shape in (shapes or {}).items()})
    true = Problem(true.replace({"scheme.degree": 7}), part) if shapes else problem
    known = known or exact_values(case, true, points, name.startswith("corner"))
    for degree in filter(partial(allows, case), (2, *range(3, top + 1), 1, 0)):
        try:
            degrees.solved = solved = first if degree == 2 else degrees.solve(degree, max_iterations=12 + 50 * degree)
        except Unsolved:
            break
        found = {path: np.abs(degrees.reading.values[path] - value) for path, value in known.items()}
        if case.exact is not None:
            state, velocity = solved.outcome.path.end.state, case.field("exact.velocity", case.exact.velocity)
            found[VELOCITY_NORM] = np.array(error_norms(solved.problem, state, velocity, None)["reconstruction_l2"])
        shifts = shifts_of(degrees, refining._origin.sources(None)) if degree else []
        for shift in (shift for shift in shifts if shift.failure):
            print(f"{name}, degree {degree}: {shift.source.cause}: {shift.failure}")
        added = widened(dict.fromkeys(found, 0), shifts)
        errors[degree] = {path: (error, degrees.noise(path), added[path]) for path, error in found.items()}
    readings = degrees.readings
    changes = {k: change(readings[k - 1], readings[k], problem, first.located) for k in readings if k - 1 in readings}
    return changes, errors, uncertainty


def ratios(record, of_highest):
    """(degree, kind, estimate over error) of each component, but for those that are as exact as can be told."""
    changes, errors, uncertainty = record
    for top in range(2, max(changes, default=0) + 1):
        degree = top if of_highest else top - 1
        if top in changes and degree in errors:
            found = bounds(changes[top], changes.get(top - 1), of_highest)
            for path, (error, noise, added) in errors[degree].items():
                estimate = np.maximum(found[path], noise) + added
                is_telling = np.maximum(error, estimate / 10) > max(5 * uncertainty, 100 * noise)
                is_telling &= ~np.isnan(error)
                for ratio in np.atleast_1d(estimate / np.maximum(error, 1e-300))[np.atleast_1d(is_telling)]:
                    yield (
                        degree,
                        ".".join(path[:1] + path[2 + (path[0] == "pressure_drops") :] if path[2:] else path),
                        ratio,
                    )


def line(title, found):
    found = np.array(found)
    return f"{title:<34}{len(found):>6}{np.mean(found >= 1):>10.1%}{1 / found.min():>10.2f}{np.median(found):>10.1f}"


def main(folder, halves):
    folder.mkdir(parents=True, exist_ok=True)
    start_petsc(MPI.COMM_SELF)
    records = {half: {} for half in halves}
    for half, name, top, make in (run for run in runs(folder) if run[0] in halves):
        if not (path := folder / f"{name.replace(':', '-')}.pickle").exists():
            began = time.process_time()
            with one_blas_thread():
                path.write_bytes(pickle.dumps(measure(name, make(), top)))
            print(f"{name}: {time.process_time() - began:.1f} s", flush=True)
        records[half][name] = pickle.loads(path.read_bytes())
    for half in halves:
        for of_highest, use in ((False, "estimate alone"), (True, "with a tolerance")):
            print(f"\n{half + ', ' + use:<34}{'count':>6}{'within':>10}{'worst':>10}{'median':>10}")
            rows = [(name, *row) for name, record in records[half].items() for row in ratios(record, of_highest)]
            for column in range(3):
                for group in sorted({row[column] for row in rows}):
                    print(line(f"  {'degree ' * (column == 1)}{group}", [r[3] for r in rows if r[column] == group]))
            print(line("all", [row[3] for row in rows]))


if __name__ == "__main__":
    main(
        Path(sys.argv[1]),
        sys.argv[2:] or ("settle", "report", "check", "settle-inputs", "report-inputs", "check-inputs"),
    )
