"""Flow rates and speeds, against the developed flows of ducts."""

from dataclasses import replace

import numpy as np
import pytest
from flows.solving import saved
from mesh_builders import grid, octree, side_by_side
from scipy.spatial.transform import Rotation
from support import on_ranks

import hho_mpi
from hho_mpi.errors import CaseError
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.load import load_mesh, load_part
from hho_mpi.problem.problem import Problem
from hho_mpi.scheme.interpolation import face_samples

TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
WALL, SLIP = {"type": "wall"}, {"type": "slip"}


def duct(source, fluid=None, **sides):
    boundary = {"xmin": {"flow_rate": 2}, "xmax": {"type": "outflow"}, "default": WALL, **sides}
    return {"mesh": {"source": source}, "fluid": fluid or {"viscosity": 1}, "boundary": boundary}


def misfit(comm, data, profile, turn=None):
    """The largest distance of the inlet's velocity from a profile along x, before the mesh was turned."""
    case = hho_mpi.Case(data)
    problem = Problem(case, load_part(comm, case.mesh.source))
    if not len(faces := problem.mesh.boundaries["xmin"]):
        return 0.0
    samples, turn = face_samples(problem.mesh, faces, 2), np.eye(problem.dimension) if turn is None else turn
    exact = profile(*np.moveaxis(samples.points @ turn, -1, 0)[1:])[..., None] * turn[:, 0]
    return np.abs(problem.boundary.velocity[problem.boundary.rows(faces)] - samples.project(exact)).max()


def misfits(comm, folder):
    def stored(mesh, name):
        if comm.rank == 0:
            saved(mesh, folder / name)
        comm.barrier()
        return str(folder / f"{name}.h5")

    def parabola(y, z=0):
        return 12 * y * (1 - y)

    voronoi, two = load_mesh("voronoi:3x3x3"), side_by_side(grid((1, 2)), grid((1, 3), [0, 2], [1, 4]))
    thinning = {"rheology": {"model": "power_law", "consistency": 1, "index": 0.5}}
    plastic = {"rheology": {"model": "expression", "viscosity": "1 + 19.2 / rate"}}  # a plug of half the width
    flat_sides = {"zmin": SLIP, "zmax": SLIP}
    cases = {
        "channel": (duct("hexagonal:3x3"), parabola),
        "half a channel": (duct("cartesian:2x3", ymax=SLIP), lambda y: 3 * y * (2 - y)),
        "no wall": (duct("cartesian:2x3", default=SLIP), lambda y: 2 + 0 * y),
        "uniform": (duct("cartesian:2x3", xmin={"flow_rate": 2, "profile": "uniform"}), lambda y: 2 + 0 * y),
        "speed": (duct("cartesian:2x3", xmin={"speed": "y"}), lambda y: y),
        "moving wall": (duct("cartesian:2x3", ymax={"velocity": [2, 0]}), lambda y: 2 * y + 6 * y * (1 - y)),
        "two pieces": (
            duct(stored(clean(two), "two")),
            lambda y: 4 / 3 * np.where(y < 1, y * (1 - y), (y - 2) * (4 - y)),
        ),
        "power law": (duct("cartesian:1x8", thinning), lambda y: 8 / 3 * (1 - np.abs(2 * y - 1) ** 3)),
        "yield stress": (
            duct("cartesian:1x4", plastic),
            lambda y: 2.4 * (1 - np.maximum(np.abs(4 * y - 2) - 1, 0) ** 2),
        ),
        "periodic": (duct("tetrahedral:2x3x2", zmin={"partner": "zmax"}), parabola),
        "hanging points": (duct(stored(clean(octree()), "tree"), **flat_sides), parabola),
        "turned polygons": (
            duct(stored(replace(voronoi, points=voronoi.points @ TURN.T), "voronoi"), **flat_sides),
            parabola,
            TURN,
        ),
    }
    return {name: misfit(comm, *arguments) for name, arguments in cases.items()}


def test_the_developed_profile_is_that_of_the_inlets_shape(tmp_path):
    from mpi4py import MPI

    for found in [misfits(MPI.COMM_SELF, tmp_path), *on_ranks(3, misfits, tmp_path)]:
        assert max(found.pop("power law"), found.pop("yield stress")) < 1e-5
        assert found == pytest.approx(dict.fromkeys(found, 0), abs=1e-9)


def test_a_flow_rate_into_a_closed_box_is_refused():
    with pytest.raises(CaseError, match="a net inflow of 2 is given for the domain, which is closed"):
        hho_mpi.solve(duct("cartesian:2x2", xmax=WALL))
    balanced = hho_mpi.solve(duct("cartesian:2x2", xmax={"flow_rate": -2})).summary
    assert balanced["boundaries"]["ymin"]["force"][0] == pytest.approx(12)
