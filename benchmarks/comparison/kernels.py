"""Each kernel's rate, as a share of this machine's measured `dgemm` rate or memory bandwidth. One core.

Flops and bytes are the least that a kernel needs, so a share is a lower bound on how busy it keeps the machine.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter

from hho_mpi.runtime.threads import limit_threads

TETRAHEDRA = "Gmsh tetrahedra"
MESHES = [
    ("kovasznay", "hexagonal:48x48", 3),
    ("beltrami", TETRAHEDRA, 2),
    ("beltrami", TETRAHEDRA, 4),
    ("pipe", "", 3),
]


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
    with tempfile.TemporaryDirectory() as folder:
        tetrahedra = _write_tetrahedra(Path(folder, "cube.msh"))
        for name, mesh, degree in MESHES:
            yield f"{mesh or name}, degree {degree}"
            for kernel, seconds, amount, unit in kernels(name, tetrahedra if mesh == TETRAHEDRA else mesh, degree):
                rate, share = amount / seconds, amount / seconds / peaks[unit]
                yield f"  {kernel:<16}{1e3 * seconds:9.1f} ms{rate / 1e9:7.1f} G{unit + '/s':<7}{share:5.0%}"


def _write_tetrahedra(path: Path) -> str:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.2)
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()
    return str(path)


def set_up_flops(batch) -> float:
    """For each shape, with one pass of orthogonalisation, and half of each symmetric or triangular product."""
    element, k = batch.element, batch.element.degree
    shapes, d, n, rich = element.rich_derivatives.shape
    size, m, on_faces = element.size, element.face_modes, element.face_weights[0].size
    exactness = max(2 * k + 2, 3 * k - 1)
    in_cell = element.shapes.rule_for_polynomials(element.shapes.surface(k, exactness), exactness).weights.shape[1]
    bases = rich**2 * (2 * in_cell + on_faces) + 2 * m**2 * on_faces
    traces = 2 * m * rich * on_faces + 2 * d * n * (size - n) * rich
    reconstruction = 2 * d * n * rich * (rich + size) + rich**2 * size
    energy = 2 * (size - n) * rich * size + (d * n + size - n) * size**2
    return shapes * (bases + traces + reconstruction + energy + element.products[1][0].size * in_cell / 3)


def condensation_flops(batch) -> float:
    """The Jacobian is formed in the same pass, and its flops are not counted."""
    element = batch.element
    inner = (element.dimension + 1) * element.cell_modes - 1
    outer = element.dimension * element.n_faces * element.face_modes
    return 2 * len(batch.cells) * inner * (inner**2 + inner * outer + outer**2)


def residual_bytes(batch) -> float:
    element = batch.element
    operators = element.gradient, element.derivatives, element.traces, element.face_values, *element.products
    return batch.viscous.stiffness.nbytes + sum(operator.nbytes for operator in operators)


def kernels(name: str, mesh: str, degree: int) -> Iterator[tuple[str, float, float, str]]:
    import numpy as np
    from mpi4py import MPI

    from hho_mpi import Case
    from hho_mpi.mesh.load import load_part
    from hho_mpi.problem.problem import Problem
    from hho_mpi.runtime.stopwatch import Stopwatch
    from hho_mpi.scheme.batch import make_batches
    from hho_mpi.scheme.condensation import condensed
    from hho_mpi.scheme.terms.term import jacobian_of
    from hho_mpi.solver.linear.direct import Direct
    from hho_mpi.solver.system.jacobian import Jacobian
    from hho_mpi.solver.system.system import System

    case = Case(name, {"scheme.degree": degree, "scheme.convection": "upwind", "fluid.viscosity": 1.0})
    problem = Problem(case, load_part(MPI.COMM_SELF, mesh or case.mesh.source, case.mesh.box))
    batches, inside = problem.batches, np.zeros(problem.mesh.n_faces, dtype=bool)
    distinct = {id(batch.element): batch for batch in batches}.values()
    setting_up = best_time(lambda: make_batches(problem.mesh, problem.scheme, inside))
    yield "set-up", setting_up, sum(map(set_up_flops, distinct)), "flop"
    with System(problem, Stopwatch()) as system, Direct(system) as direct:
        parameters, residual = problem.parameters, np.empty(system.local_size)
        state = system.state(np.random.default_rng(0).uniform(-1, 1, system.local_size))
        values = [state.on(batch) for batch in batches]

        def condense() -> None:
            for x in values:
                condensed(jacobian_of(problem.terms, x, parameters), x, np.ones(x.batch.faces.shape, bool))

        read = 2 * sum(x.values.nbytes for x in values) + sum(map(residual_bytes, distinct))
        yield "residual", best_time(lambda: system.residual(state, parameters, residual)), read, "B"
        yield "condensation", best_time(condense), sum(map(condensation_flops, batches)), "flop"

        for _ in range(2):  # the first time lays out the matrix, and analyses it
            system.stopwatch = stopwatch = Stopwatch()
            direct.is_stale = True
            direct.update(Jacobian(system, state, parameters))
        entries = direct.matrix.getInfo()["nz_used"]
        yield "assembly", stopwatch.seconds["assembly"], 28 * entries, "B"
        if (pc := direct.ksp.getPC()).getFactorSolverType() == "mumps":
            factors = pc.getFactorMatrix()
            yield "LU", stopwatch.seconds["preconditioner"], factors.getMumpsRinfog(3), "flop"
            solving = best_time(lambda: pc.apply(direct.right_side, direct.solution))
            yield "LU solve", solving, 8 * factors.getMumpsInfog(29), "B"
