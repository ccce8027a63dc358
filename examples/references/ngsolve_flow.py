"""One of the examples by NGSolve's H(div)-conforming hybrid DG method. It imports nothing of hho_mpi.

    python ngsolve_flow.py JOB.json DEGREE ...

The job, which recompute.py writes, holds the cells, the case file's keys and the quantity to print.
Lengths are in units of the domain's size and the viscosity is 1, so continuation raises the inertia from 0 to 1.
"""

import json
import sys
from pathlib import Path

import ngsolve as ng
import numpy as np
from netgen import meshing
from ngsolve import CF, Grad, IfPos, InnerProduct, dx, x, y, z

ORDER = {"triangle6": [0, 1, 2, 4, 5, 3], "tetra10": [0, 1, 2, 3, 4, 6, 7, 5, 8, 9], "wedge": [0, 2, 1, 3, 5, 4]}
"""From meshio's order of the nodes to Netgen's."""


def netgen_mesh(points: np.ndarray, blocks: list[dict], periodic: list[tuple[str, str]]) -> ng.Mesh:
    mesh, regions = meshing.Mesh(dim=points.shape[1]), {}
    ids = [mesh.Add(meshing.MeshPoint(meshing.Pnt(*point, *[0] * (3 - len(point))))) for point in points]
    for block in blocks:
        name, dimension = block["name"], block["dimension"]
        if name not in regions:
            regions[name] = mesh.AddRegion(name, dim=dimension)
        element = (meshing.Element1D, meshing.Element2D, meshing.Element3D)[dimension - 1]
        for nodes in np.array(block["nodes"])[:, ORDER.get(block["type"], slice(None))]:
            mesh.Add(element(index=regions[name], vertices=[ids[node] for node in nodes]))
    for pair in periodic:
        sides = [{n for b in blocks if b["name"] == name for nodes in b["nodes"] for n in nodes[:2]} for name in pair]
        for first, second in zip(*map(sorted, sides), strict=True):
            mesh.AddPointIdentification(ids[first], ids[second], identnr=1, type=meshing.IdentificationType.PERIODIC)
    return ng.Mesh(mesh)


class Flow:
    def __init__(self, job: dict, degree: int) -> None:
        self.case, self.blocks, self.degree = job["case"], job["blocks"], degree
        fluid, points = self.case["fluid"], np.array(job["points"])
        self.length, self.density = np.ptp(points, axis=0).max(), fluid.get("density", 1)
        self.law, self.points = fluid.get("rheology"), points / self.length
        dynamic = self.law["infinite"] if self.law else fluid.get("dynamic_viscosity")
        self.speed = (dynamic / self.density if dynamic else self.value(fluid["viscosity"])) / self.length
        self.stress = self.density * self.speed**2
        self.is_round = self.case["mesh"].get("axisymmetric", False)
        self.weight = 2 * np.pi * y if self.is_round else CF(1)

        tables = self.case["boundary"]
        periodic = [(name, table["partner"]) for name, table in tables.items() if "partner" in table]
        self.mesh = mesh = netgen_mesh(self.points, self.blocks, periodic)
        names = set(mesh.GetBoundaries()) - {name for pair in periodic for name in pair}
        self.tables = {name: tables.get(name, tables.get("default", {})) for name in names}
        self.open = [n for n, table in self.tables.items() if "pressure" in table or table.get("type") == "outflow"]
        closed = names - set(self.open)
        stuck = {name for name in closed if self.tables[name].get("type") != "slip"} | set(
            self.open if self.law else ()
        )
        join = ng.Periodic if periodic else lambda space: space
        spaces = [
            join(ng.HDiv(mesh, order=degree, dirichlet="|".join(closed))),
            join(ng.TangentialFacetFESpace(mesh, order=degree, dirichlet="|".join(stuck))),
            ng.L2(mesh, order=degree - (not job["has_tensor_cells"]), lowest_order_wb=True),
        ]
        self.resisting = [name for name in self.open if "resistance" in self.tables[name]]
        self.space = ng.FESpace(spaces + [ng.NumberSpace(mesh) for _ in self.resisting])
        self.state, self.inertia = ng.GridFunction(self.space), ng.Parameter(0)
        self.lay(self.state, {name: self.given_velocity(name) / self.speed for name in closed})

    def value(self, given):
        if isinstance(given, list):
            return CF(tuple(map(self.value, given)))
        names = {"x": x * self.length, "y": y * self.length, "z": z * self.length, "pi": np.pi}
        return eval(given, names) if isinstance(given, str) else given

    def lay(self, function: ng.GridFunction, vectors: dict) -> None:
        field = self.mesh.BoundaryCF(vectors, default=CF((0,) * self.mesh.dim))
        for component in function.components[:2]:
            component.Set(field, ng.BND, definedon=self.mesh.Boundaries("|".join(vectors)), bonus_intorder=4)

    def over(self, name: str, field) -> float:
        return ng.Integrate(field * self.weight, self.mesh.Boundaries(name), order=2 * self.degree + 4)

    def spin(self, region: str):
        """The velocity of a region that turns about the origin."""
        return self.value(self.case["region"][region]["rotation"]["rate"]) * self.length * CF((-y, x))

    def given_velocity(self, name: str):
        """An inlet is flat, and normal to an axis."""
        table, d = self.tables[name], self.mesh.dim
        if "velocity" in table:
            return self.value(table["velocity"])
        if name == "impeller":
            return self.spin("rotor")
        if not {"speed", "flow_rate"} & set(table):
            return CF((0,) * d)
        faces = [block for block in self.blocks if block["name"] == name]
        corners = self.points[np.concatenate([np.ravel(block["nodes"]) for block in faces])]
        low, high = corners.min(axis=0), corners.max(axis=0)
        axis = (high - low).argmin()
        inward = CF(tuple(np.eye(d)[axis] * np.sign(self.points[:, axis].mean() - low[axis])))
        if "speed" in table:
            return table["speed"] * inward
        across = [(((x, y, z)[i] - (low + high)[i] / 2), (high - low)[i] / 2) for i in range(d) if i != axis]
        if self.is_round:
            profile = high[1] ** 2 - y * y
        elif d == 2 or faces[0]["type"] == "triangle6":  # a channel or a round pipe
            profile = across[0][1] ** 2 - sum(offset * offset for offset, _ in across)
        else:  # Boussinesq's series for a rectangle
            (s, a), (t, b) = across
            waves = [(n, (2 * n + 1) * np.pi / (2 * b)) for n in range(10)]
            profile = sum(
                (-1) ** n / (k * b) ** 3 * (1 - ng.cosh(k * s) / np.cosh(k * a)) * ng.cos(k * t) for n, k in waves
            )
        area = self.length ** (d - 1 + self.is_round)
        return self.value(table["flow_rate"]) / (area * self.over(name, profile)) * profile * inward

    def marker(self, name: str) -> ng.GridFunction:
        marker = ng.GridFunction(ng.FacetFESpace(self.mesh, order=0))
        marker.vec.FV().NumPy()[np.array(list(marker.space.GetDofs(self.mesh.Boundaries(name))))] = 1
        return marker

    def forms(self):
        """The equations, what Newton's method adds to their matrix, and the load."""
        (u, uf, p, *rises), (v, vf, q, *tests) = self.space.TnT()
        (w, wf), mesh, r = self.state.components[:2], self.mesh, self.weight
        n, h = ng.specialcf.normal(mesh.dim), ng.specialcf.mesh_size
        cell, rim = dx(bonus_intorder=2), dx(element_boundary=True, bonus_intorder=2)
        time = self.length / self.speed

        def along(a):
            return a - (a * n) * n

        def strain(a):
            return Grad(a) + Grad(a).trans if self.law else Grad(a)

        def divergence(a):
            return ng.div(a) + a[1] / y if self.is_round else ng.div(a)

        def carried(by, a, af):
            upwind = IfPos((w - frame) * n, vf, v)
            return (
                self.inertia * r * (Grad(a) * by) * v * cell
                + self.inertia * r * (by * n) * along(af - a) * upwind * rim
            )

        nu, frame, volume = 1, CF((0,) * mesh.dim), -divergence(u) * q - divergence(v) * p
        if not self.open:
            volume -= 1e-10 * p * q
        if law := self.law:
            rate = InnerProduct(strain(w), strain(w)) / 2 + (2 * (w[1] / (y + 1e-12)) ** 2 if self.is_round else 0)
            thinning = (1 + (law["time"] / time) ** 2 * rate) ** ((law["index"] - 1) / 2)
            viscosity = 1 + (law["zero"] / law["infinite"] - 1) * thinning
            nu = IfPos(self.inertia, viscosity, 1)
        for name, region in self.case.get("region", {}).items():
            inside = mesh.MaterialCF({name: 1}, default=0)
            if "rotation" in region:
                frame = inside * self.spin(name) / self.speed
                volume += self.inertia * inside * self.value(region["rotation"]["rate"]) * time * CF((-u[1], u[0])) * v
            else:
                drag = self.length**2 / region["permeability"] + region["forchheimer"] * self.length * ng.Norm(w)
                volume += inside * drag * u * v
        volume += nu * InnerProduct(strain(u), Grad(v))
        if self.is_round:
            volume += (2 if law else 1) * nu * u[1] * v[1] / y**2
        ju, jv, penalty = along(u - uf), along(v - vf), (8 if law else 4) * (self.degree + 1) ** 2 / h
        equations = r * volume * cell + r * nu * (penalty * ju * jv - (strain(u) * n) * jv - (strain(v) * n) * ju) * rim
        equations += carried(w - frame, u, uf)
        load = self.value(self.case["fluid"].get("force", [0] * mesh.dim)) * time / self.speed * r * v * cell
        newton = carried(u, w, wf)

        is_driven = any({"speed", "flow_rate", "velocity"} & set(table) for table in self.tables.values())
        pressures = [self.tables[name].get("pressure", 0) for name in self.open]
        level = min((each for each in pressures if not isinstance(each, str)), default=0)
        for name, pressure in zip(self.open, pressures):
            on = self.marker(name) * r
            load += -on * (self.value(pressure) - level) / self.stress * (v * n) * rim
            entering = -on * self.inertia / 2 * IfPos(w * n, 0, 1)
            equations += entering * (w * n) * (along(uf) * vf + is_driven * (u * n) * (v * n)) * rim
            newton += entering * (u * n) * (along(wf) * vf + is_driven * (w * n) * (v * n)) * rim
        for name, rise, test in zip(self.resisting, rises, tests):
            resistance = self.tables[name]["resistance"] * self.speed * self.length / self.stress
            balance = u * n - rise / (resistance * self.over(name, 1))
            equations += self.marker(name) * (rise * (v * n) + balance * test) * rim
        return equations, newton, load

    def solve(self, start: "Flow | None") -> None:
        equations, newton, load = self.forms()
        self.equations = ng.BilinearForm(equations.Compile(), nonassemble=True)
        self.matrix = ng.BilinearForm((equations + newton).Compile(), condense=True)
        self.load = ng.LinearForm(self.space).Add(load).Assemble()
        if start:
            guess, free = ng.GridFunction(self.space), np.array(list(self.space.FreeDofs()))
            guess.components[0].Set(start.state.components[0])
            guess.components[1].Set(start.state.components[0], dual=True)
            self.state.vec.FV().NumPy()[free] = guess.vec.FV().NumPy()[free]
        else:
            self.step()
        reached, stride = 0.0, 1.0
        while reached < 1:
            kept, target = self.state.vec.FV().NumPy().copy(), min(reached + stride, 1.0)
            self.inertia.Set(target)
            if self.converges(1e-4 if target == 1 else 3e-2):
                reached, stride = target, 2 * stride
            else:
                self.state.vec.FV().NumPy()[:], stride = kept, (target - reached) / 3
                if stride < 1e-4:
                    raise SystemExit(f"NGSolve reached only {reached:g} of the inertia")

    def converges(self, tolerance: float) -> bool:
        last = 1.0
        for _ in range(60):
            if (change := self.step()) < tolerance:
                return True
            if not change < max(last, 1e-2):
                break
            last = change
        return False

    def residual(self):
        residual = self.state.vec.CreateVector()
        self.equations.Apply(self.state.vec, residual)
        residual.data -= self.load.vec
        return residual

    def step(self) -> float:
        """Returns the velocity's relative change."""
        residual, matrix = self.residual(), self.matrix.Assemble()
        residual.data += matrix.harmonic_extension_trans * residual
        update = ng.GridFunction(self.space)
        update.vec.data = matrix.mat.Inverse(self.space.FreeDofs(True), inverse="pardiso") * residual
        update.vec.data += matrix.harmonic_extension * update.vec
        update.vec.data += matrix.inner_solve * residual
        self.state.vec.data -= update.vec
        change, size = (ng.Integrate(f.components[0] ** 2, self.mesh) for f in (update, self.state))
        return (change / size) ** 0.5

    def quantity(self, path: str, probe: list[float] | None) -> float:
        """By its path in hho_mpi's summary."""
        velocity, _, pressure, *_ = self.state.components
        d = self.mesh.dim
        match path.split("."):
            case ["probes", "0", "velocity", axis]:
                return self.speed * velocity(self.mesh(*np.array(probe) / self.length))[int(axis)]
            case ["pressure_drops", *names]:
                high, low = (self.over(n, ng.BoundaryFromVolumeCF(pressure)) / self.over(n, 1) for n in names)
                return self.stress * (high - low)
            case ["boundaries", name, "flux"]:
                outward = self.marker(name) * self.weight * velocity * ng.specialcf.normal(d)
                flux = ng.Integrate(outward * dx(element_boundary=True, bonus_intorder=2 * self.degree), self.mesh)
                return self.speed * self.length ** (d - 1 + self.is_round) * flux
            case ["boundaries", name, "force" | "moment", *axis]:
                test = ng.GridFunction(self.space)
                self.lay(test, {name: CF(tuple(np.eye(d)[int(axis[0])])) if axis else self.length * CF((-y, x))})
                return -self.stress * self.length ** (d - 1) * InnerProduct(self.residual(), test.vec)
        raise SystemExit(f"{path} is not a quantity that this script computes")


if __name__ == "__main__":
    job = json.loads(Path(sys.argv[1]).read_text())
    ng.SetNumThreads(1)
    ng.SetHeapSize(500_000_000)
    flow = None
    for degree in map(int, sys.argv[2:]):
        start, flow = flow, Flow(job, degree)
        flow.solve(start if job["has_simplices_alone"] else None)  # NGSolve interpolates on no other facets
        print(f"{job['name']:<20}degree {degree}  {flow.quantity(job['quantity'], job['probe']):.6g}", flush=True)
