"""Flows set up in an engineer's terms, against their exact answers: `python benchmarks/ducts.py [NAME ...]`.

Run it under mpiexec too: the figures must not change. Meshes are in millimetres, and all else in SI units.
"""

import argparse
import tempfile
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import gmsh
import numpy as np
from mpi4py import MPI

import hho_mpi

WATER = {"density": 998.0, "dynamic_viscosity": 1e-3}
BLOOD = {
    "density": 1060,
    "rheology": {"model": "carreau", "zero": 0.056, "infinite": 0.00345, "time": 3.313, "index": 0.3568},
}
AXIS = np.array([2, 3, 6]) / 7
occ = gmsh.model.occ


@contextmanager
def meshing(path, length, order):
    """What is drawn along z from 0 to `length` is turned onto AXIS."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    sides = {}
    for _, tag in gmsh.model.getBoundary(gmsh.model.getEntities(3), oriented=False):
        low, high = gmsh.model.getBoundingBox(2, tag)[2::3]
        sides.setdefault("inlet" if high < 1e-3 else "outlet" if low > length - 1e-3 else "wall", []).append(tag)
    for name, tags in sides.items():
        gmsh.model.addPhysicalGroup(2, tags, name=name)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="fluid")
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    gmsh.model.mesh.affineTransform(np.c_[np.array([[3, 6, 2], [-6, 2, 3], [2, -3, 6]]) / 7, np.zeros(3)].ravel())
    gmsh.write(str(path))
    gmsh.finalize()


def draw_pipe(path):
    with meshing(path, 6, order=3):
        occ.addCylinder(0, 0, 0, 0, 0, 6, 2)
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1.3)


def draw_polygon(path, corners):
    with meshing(path, 6, order=1):
        points = [occ.addPoint(x, y, 0) for x, y in corners]
        lines = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1])]
        occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))], 0, 0, 6, [3], recombine=True)
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.8)


def draw_stenosis(path):
    """A vessel of diameter 4 that narrows to 2 at z = 12."""
    with meshing(path, 48, order=2):
        ends = [occ.addPoint(x, 0, z) for x, z in ((2, 48), (0, 48), (0, 0), (2, 0))]
        neck = [occ.addPoint(1.5 - 0.5 * np.cos(np.pi * s), 0, 12 + 4 * s) for s in np.linspace(-1, 1, 21)]
        corners = [neck[-1], *ends, neck[0]]
        outline = [occ.addSpline(neck), *(occ.addLine(a, b) for a, b in pairwise(corners))]
        profile = occ.addPlaneSurface([occ.addCurveLoop(outline)])
        occ.revolve([(2, profile)], 0, 0, 0, 0, 0, 1, 2 * np.pi)
        occ.remove([(2, profile)])
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: min(0.9 + 0.08 * abs(z - 13), 1.6))


def solved(draw, fluid, flow_rate, linear, **arguments):
    comm = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as folder:
        path = comm.bcast(Path(folder) / "duct.msh")
        if comm.rank == 0:
            draw(path, **arguments)
        case = {
            "mesh": {"source": path, "scale": 1e-3},
            "fluid": fluid,
            "boundary": {"inlet": {"flow_rate": flow_rate}, "outlet": {"type": "outflow"}, "wall": {"type": "wall"}},
            "solver": {"linear": linear},
        }
        summary = hho_mpi.solve(case).summary
    sides = summary["boundaries"]
    return summary, sides["inlet"]["mean_pressure"] - sides["outlet"]["mean_pressure"]


def pipe(linear):
    rate, radius, length = 1e-7, 2e-3, 6e-3
    summary, drop = solved(draw_pipe, WATER, rate, linear)
    wall, exact = summary["boundaries"]["wall"], 8 * WATER["dynamic_viscosity"] * rate * length / (np.pi * radius**4)
    drag, shear = exact * np.pi * radius**2, exact * radius / (2 * length)
    return summary, {
        "pressure drop": drop / exact - 1,
        "mean shear": wall["wall_shear"]["mean"] / shear - 1,
        "largest shear": wall["wall_shear"]["max"] / shear - 1,
        "viscous force": np.linalg.norm(wall["viscous_force"] - drag * AXIS) / drag,
        "pressure force": np.linalg.norm(wall["pressure_force"]) / drag,
    }


def polygon(corners, exact, linear):
    """The relative error in Darcy's f Re, from the pressure drop over the whole duct."""
    summary, drop = solved(draw_polygon, WATER, 1e-7, linear, corners=corners)
    area, perimeter = summary["boundaries"]["inlet"]["area"], len(corners) * 4e-3
    product = 2 * drop / 6e-3 * (4 * area / perimeter) ** 2 * area / (WATER["dynamic_viscosity"] * 1e-7)
    return summary, {"f Re": product / exact - 1}


def square(linear):
    odd = np.arange(1, 200, 2)
    exact = 24 / (1 - 192 / np.pi**5 * np.sum(np.tanh(odd * np.pi / 2) / odd**5))
    return polygon([(0, 0), (4, 0), (4, 4), (0, 4)], exact, linear)


def triangle(linear):
    return polygon([(0, 0), (4, 0), (2, 2 * np.sqrt(3))], 160 / 3, linear)


def stenosis(linear):
    summary, drop = solved(draw_stenosis, BLOOD, 1e-6, linear)
    return summary, {"pressure drop, Pa": drop, "largest shear, Pa": summary["boundaries"]["wall"]["wall_shear"]["max"]}


def main():
    flows = {flow.__name__: flow for flow in (pipe, square, triangle, stenosis)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", default=flows, help=", ".join(flows))
    parser.add_argument("--linear", default="auto")
    options = parser.parse_args()
    for name in options.names:
        summary, figures = flows[name](options.linear)
        if MPI.COMM_WORLD.rank == 0:
            counts = f"{summary['mesh']['cells']} cells, {summary['newton_iterations']} Newton steps"
            print(f"{name}: {counts}, {summary['linear_solver']} {summary['linear_iterations']}")
            print("".join(f"  {what}: {value:.7g}\n" for what, value in figures.items()), end="", flush=True)


if __name__ == "__main__":
    main()
