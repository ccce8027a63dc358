"""Each kernel's rate, as a share of this machine's measured `dgemm` rate or memory bandwidth. One core.

Flops and bytes are the least that a kernel needs, so a share is a lower bound on how busy it keeps the machine.
"""

from collections.abc import Callable, Iterator
from time import perf_counter

from hho_mpi.threads import limit_threads

MESHES = [("kovasznay", "hexagonal:48x48", 3), ("cavity3d", "cartesian:8x8x8", 2)]


def best_time(task: Callable[[], object], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        task()
        seconds.append(perf_counter() - began)
    return min(seconds)


def report() -> Iterator[str]:
    limit_threads()
    import numpy as np

    square, source, target = np.ones((1500, 1500)), np.ones(2**25), np.zeros(2**25)
    peaks = {
        "flop": 2 * 1500**3 / best_time(lambda: square @ square),
        "B": 2 * source.nbytes / best_time(lambda: np.copyto(target, source)),
    }
    yield f"dgemm {peaks['flop'] / 1e9:.1f} Gflop/s, copy {peaks['B'] / 1e9:.1f} GB/s"
    for name, mesh, degree in MESHES:
        yield f"{mesh}, degree {degree}"
        for kernel, seconds, amount, unit in kernels(name, mesh, degree):
            rate = amount / seconds
            yield f"  {kernel:<16}{1e3 * seconds:9.1f} ms{rate / 1e9:7.1f} G{unit + '/s':<7}{rate / peaks[unit]:5.0%}"


def kernels(name: str, mesh: str, degree: int) -> Iterator[tuple[str, float, float, str]]:
    import numpy as np
    from mpi4py import MPI

    from hho_mpi import Case
    from hho_mpi.mesh.load import load_part
    from hho_mpi.problem.problem import Problem
    from hho_mpi.solver.linear.direct import Direct
    from hho_mpi.solver.system.equations import Equations
    from hho_mpi.solver.system.linearisation import Linearisation
    from hho_mpi.solver.system.unknowns import Unknowns
    from hho_mpi.stopwatch import Stopwatch

    case = Case(name, {"scheme.degree": degree, "fluid.viscosity": 1.0})
    problem = Problem(case, load_part(MPI.COMM_SELF, mesh, case.mesh.box, case.mesh.grading))
    with Unknowns(problem) as unknowns, Direct(unknowns) as direct:
        equations, residual = Equations(unknowns), np.empty(unknowns.local_size)
        state = unknowns.state(np.random.default_rng(0).uniform(-1, 1, unknowns.local_size))
        inputs = [
            (b, b.local(state.cell_velocity, state.face_velocity), problem.viscosity[b.cells]) for b in problem.batches
        ]

        def form(condense: bool) -> None:
            for batch, u, viscosity in inputs:
                local = batch.jacobian(u, viscosity)
                if condense:
                    local.condense()

        read = written = flops = 0
        for batch, u, viscosity in inputs:
            element, (cells, outer, inner) = batch.element, batch.jacobian(u, viscosity).lower.shape
            operators = element.gradient, element.triple_products, element.derivatives, element.traces
            read += 2 * u.nbytes + batch.viscous.stiffness.nbytes + sum(operator.nbytes for operator in operators)
            written += 8 * cells * (outer + inner) ** 2
            flops += 2 * cells * inner * (inner**2 + inner * outer + outer**2)
        forming = best_time(lambda: form(False))
        yield "residual", best_time(lambda: equations.residual(state, residual)), read, "B"
        yield "Jacobian", forming, written, "B"
        yield "condensation", best_time(lambda: form(True)) - forming, flops, "flop"

        for _ in range(2):  # the first time lays out the matrix, and analyses it
            stopwatch, direct.is_worn = Stopwatch(), True
            direct.update(Linearisation(equations, state, stopwatch))
        entries = direct.matrix.getInfo()["nz_used"]
        yield "assembly", stopwatch.seconds["assembly"], 28 * entries, "B"
        yield (
            "matrix product",
            best_time(lambda: direct.matrix.mult(direct.right_side, direct.solution)),
            8 * entries,
            "B",
        )
        if (pc := direct.ksp.getPC()).getFactorSolverType() == "mumps":
            factors = pc.getFactorMatrix()
            yield "LU", stopwatch.seconds["preconditioner"], factors.getMumpsRinfog(3), "flop"
            solving = best_time(lambda: pc.apply(direct.right_side, direct.solution))
            yield "LU solve", solving, 8 * factors.getMumpsInfog(29), "B"
