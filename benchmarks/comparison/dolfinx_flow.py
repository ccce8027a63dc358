"""DOLFINx (Taylor-Hood, Newton, MUMPS) on this project's benchmark flows: a yardstick.

    [mpiexec -n 2] python dolfinx_flow.py kovasznay --cells 64 --order 4
    [mpiexec -n 2] python dolfinx_flow.py beltrami  --cells 8  --order 3

Runs in the environment that scripts/setup-peers makes, with that environment's mpiexec.
Prints one JSON line. `seconds` runs from before
the mesh is built to the converged solution; run it twice, as the first run compiles forms.
"""

import argparse
import json
import time
from types import ModuleType
from typing import Any

import dolfinx_solver  # noqa: F401  (loads MPI ahead of the bindings)
import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from ufl import div, grad, inner

COMM = MPI.COMM_WORLD


def kovasznay(m: ModuleType, x: Any, nu: float) -> tuple[list[Any], Any]:
    lam = 1 / (2 * nu) - (1 / (4 * nu**2) + 4 * np.pi**2) ** 0.5
    e, y = m.exp(lam * x[0]), 2 * np.pi * x[1]
    return [1 - e * m.cos(y), lam / (2 * np.pi) * e * m.sin(y)], -e * e / 2


def beltrami(m: ModuleType, x: Any, nu: float) -> tuple[list[Any], Any]:
    u = [m.sin(x[(i + 2) % 3]) + m.cos(x[(i + 1) % 3]) for i in range(3)]
    return u, -sum(c * c for c in u) / 2


def solve(args: argparse.Namespace) -> dict[str, Any]:
    start = time.perf_counter()
    n = args.cells
    if args.flow == "kovasznay":
        flow, nu = kovasznay, args.nu or 0.025
        domain = mesh.create_rectangle(COMM, [[-0.5, 0], [1.5, 2]], [n, n], mesh.CellType.quadrilateral)
    else:
        flow, nu = beltrami, args.nu or 0.1
        domain = mesh.create_box(COMM, [[0] * 3, [np.pi] * 3], [n] * 3, mesh.CellType.hexahedron)
    d, cell = domain.topology.dim, domain.basix_cell()
    space = fem.functionspace(
        domain, mixed_element([element("P", cell, args.order, shape=(d,)), element("P", cell, args.order - 1)])
    )
    velocities = space.sub(0).collapse()[0]
    boundary = fem.Function(velocities)
    boundary.interpolate(lambda x: np.array(flow(np, x, nu)[0]))
    domain.topology.create_connectivity(d - 1, d)
    dofs = fem.locate_dofs_topological((space.sub(0), velocities), d - 1, mesh.exterior_facet_indices(domain.topology))
    exact_u, exact_p = flow(ufl, ufl.SpatialCoordinate(domain), nu)
    exact_u = ufl.as_vector(exact_u)

    state, inertia = fem.Function(space), fem.Constant(domain, 0.0)
    (u, p), (v, q) = ufl.split(state), ufl.TestFunctions(space)
    dx = ufl.dx(degree=2 * args.order + 2)
    form = (
        nu * inner(grad(u), grad(v)) + inertia * inner(grad(u) * u, v) - div(v) * p - div(u) * q - 1e-10 * p * q
    ) * dx
    if args.flow == "beltrami":
        form -= nu * inner(exact_u, v) * dx
    problem = NonlinearProblem(
        form,
        state,
        bcs=[fem.dirichletbc(boundary, dofs, space.sub(0))],
        petsc_options_prefix="flow_",
        jit_options={"cffi_extra_compile_args": ["-O3", "-march=native"]},
        petsc_options={
            "snes_rtol": args.rtol,
            "snes_atol": 1e-12,
            "snes_linesearch_type": "none",
            "snes_error_if_not_converged": True,
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": 200,
        },
    )
    problem.solve()
    inertia.value = 1.0
    problem.solve()
    seconds = time.perf_counter() - start

    def integral(f: Any) -> float:
        return COMM.allreduce(fem.assemble_scalar(fem.form(f * ufl.dx(domain, degree=2 * args.order + 4))))

    dp = p - exact_p - fem.Constant(domain, integral(p - exact_p) / integral(1.0))
    return {
        **vars(args),
        "nu": nu,
        "ranks": COMM.size,
        "coupled_unknowns": space.dofmap.index_map.size_global,
        "newton_iterations": problem.solver.getIterationNumber(),
        "seconds": seconds,
        "velocity_l2": integral(inner(u - exact_u, u - exact_u)) ** 0.5,
        "pressure_l2": integral(dp * dp) ** 0.5,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("flow", choices=["kovasznay", "beltrami"])
    parser.add_argument("--cells", type=int, required=True)
    parser.add_argument("--order", type=int, required=True)
    parser.add_argument("--nu", type=float)
    parser.add_argument("--rtol", type=float, default=1e-10)
    result = solve(parser.parse_args())
    if COMM.rank == 0:
        print(json.dumps(result))
