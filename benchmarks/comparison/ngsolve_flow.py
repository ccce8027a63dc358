"""NGSolve on this project's benchmark flows: a yardstick for time to accuracy.

    python ngsolve_flow.py kovasznay --cells 32 --order 4 [--method hdiv] [--threads 2]
    python ngsolve_flow.py beltrami  --cells 6  --order 3

Runs in the environment that scripts/setup-peers makes. Prints one JSON line.
Both methods condense statically, start from Stokes (sparse Cholesky) and factor each
Newton Jacobian with UMFPACK, or with `--inverse pardiso` where MKL is installed.
`seconds` runs from before the mesh is built to the converged solution.
"""

import argparse
import json
import time
from math import pi
from typing import Any

import ngsolve as ng
from ngsolve import CF, Grad, InnerProduct, cos, div, dx, exp, sin, x, y, z
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh


def kovasznay(n: int, nu: float) -> tuple[ng.Mesh, CF, CF, CF | None]:
    lam = 1 / (2 * nu) - (1 / (4 * nu**2) + 4 * pi**2) ** 0.5
    mesh = MakeStructured2DMesh(quads=True, nx=n, ny=n, mapping=lambda a, b: (2 * a - 0.5, 2 * b))
    u = CF((1 - exp(lam * x) * cos(2 * pi * y), lam / (2 * pi) * exp(lam * x) * sin(2 * pi * y)))
    return mesh, u, -exp(2 * lam * x) / 2, None


def beltrami(n: int, nu: float) -> tuple[ng.Mesh, CF, CF, CF | None]:
    mesh = MakeStructured3DMesh(hexes=True, nx=n, mapping=lambda a, b, c: (pi * a, pi * b, pi * c))
    u = CF((sin(z) + cos(y), sin(x) + cos(z), sin(y) + cos(x)))
    return mesh, u, -InnerProduct(u, u) / 2, nu * u


def taylor_hood(mesh: ng.Mesh, order: int, nu: float, exact: CF) -> tuple[Any, ...]:
    space = ng.VectorH1(mesh, order=order, dirichlet=".*") * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = space.TnT()
    stokes = (nu * InnerProduct(Grad(u), Grad(v)) - div(u) * q - div(v) * p - 1e-10 * p * q) * dx
    state = ng.GridFunction(space)
    state.components[0].Set(exact, ng.BND, dual=True, bonus_intorder=4)
    w = state.components[0]
    jacobian = (Grad(u) * w + Grad(w) * u) * v * dx
    return state, v, stokes, (Grad(u) * u) * v * dx, jacobian


def hdiv_hdg(mesh: ng.Mesh, order: int, nu: float, exact: CF) -> tuple[Any, ...]:
    space = (
        ng.HDiv(mesh, order=order, dirichlet=".*")
        * ng.TangentialFacetFESpace(mesh, order=order, dirichlet=".*")
        * ng.L2(mesh, order=order, lowest_order_wb=True)
    )
    (u, uf, p), (v, vf, q) = space.TnT()
    n, h, ds = ng.specialcf.normal(mesh.dim), ng.specialcf.mesh_size, dx(element_boundary=True)
    ju, jv = ((a - b) - ((a - b) * n) * n for a, b in ((u, uf), (v, vf)))
    stokes = (nu * InnerProduct(Grad(u), Grad(v)) - div(u) * q - div(v) * p - 1e-10 * p * q) * dx
    stokes += nu * (4 * (order + 1) ** 2 / h * ju * jv - (Grad(u) * n) * jv - (Grad(v) * n) * ju) * ds
    state = ng.GridFunction(space)
    state.components[0].Set(exact, ng.BND, bonus_intorder=4)
    state.components[1].Set(exact, ng.BND, bonus_intorder=4)
    w, wf = state.components[:2]
    jw = (w - wf) - ((w - wf) * n) * n
    convection = (Grad(u) * u) * v * dx - (u * n) * ju * (v - jv / 2) * ds
    jacobian = (Grad(u) * w + Grad(w) * u) * v * dx - ((w * n) * ju + (u * n) * jw) * (v - jv / 2) * ds
    return state, v, stokes, convection, jacobian


def solve(args: argparse.Namespace) -> dict[str, Any]:
    start = time.perf_counter()
    flow, default_nu = {"kovasznay": (kovasznay, 0.025), "beltrami": (beltrami, 0.1)}[args.flow]
    nu = args.nu or default_nu
    mesh, exact_u, exact_p, force = flow(args.cells, nu)
    method = {"taylor-hood": taylor_hood, "hdiv": hdiv_hdg}[args.method]
    state, v, stokes, convection, jacobian = method(mesh, args.order, nu, exact_u)
    space = state.space
    load = ng.LinearForm(space)
    if force is not None:
        load += force * v * dx(bonus_intorder=2)
    load.Assemble()
    residual = state.vec.CreateVector()
    free, coupled = ng.Projector(space.FreeDofs(), True), space.FreeDofs(True)

    def evaluate(form: ng.BilinearForm) -> float:
        form.Apply(state.vec, residual)
        residual.data -= load.vec
        residual.data = free * residual
        return ng.Norm(residual)

    def step(matrix: ng.BilinearForm, inverse: str) -> None:
        matrix.Assemble()
        residual.data += matrix.harmonic_extension_trans * residual
        update = (matrix.mat.Inverse(coupled, inverse=inverse) * residual).Evaluate()
        update.data += matrix.harmonic_extension * update
        state.vec.data -= update + matrix.inner_solve * residual

    evaluate(ng.BilinearForm(stokes, nonassemble=True))
    step(ng.BilinearForm(stokes.Compile(), condense=True, symmetric=True), "sparsecholesky")
    equations = ng.BilinearForm((stokes + convection).Compile(), nonassemble=True)
    matrix = ng.BilinearForm((stokes + jacobian).Compile(), condense=True)
    norms = [evaluate(equations)]
    while norms[-1] > args.rtol * norms[0] and norms[-1] > 1e-12:
        if len(norms) > 20:
            raise SystemExit(f"Newton did not converge: {norms}")
        step(matrix, args.inverse)
        norms.append(evaluate(equations))
    seconds = time.perf_counter() - start

    def integral(f: CF) -> float:
        return ng.Integrate(f, mesh, order=2 * args.order + 4)

    du, dp = state.components[0] - exact_u, state.components[-1] - exact_p
    dp = dp - integral(dp) / integral(CF(1))
    return {
        **vars(args),
        "nu": nu,
        "coupled_unknowns": coupled.NumSet(),
        "newton_iterations": len(norms) - 1,
        "velocity_l2": integral(du * du) ** 0.5,
        "pressure_l2": integral(dp * dp) ** 0.5,
        "seconds": seconds,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("flow", choices=["kovasznay", "beltrami"])
    parser.add_argument("--cells", type=int, required=True)
    parser.add_argument("--order", type=int, required=True)
    parser.add_argument("--method", choices=["taylor-hood", "hdiv"], default="taylor-hood")
    parser.add_argument("--inverse", default="umfpack")
    parser.add_argument("--nu", type=float)
    parser.add_argument("--rtol", type=float, default=1e-10)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    ng.SetNumThreads(arguments.threads)
    ng.SetHeapSize(500_000_000)
    with ng.TaskManager():
        print(json.dumps(solve(arguments)))
