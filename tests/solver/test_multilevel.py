"""The parts of the 3D preconditioner: its stars, its levels across ranks, and its counts on thin cells."""

from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from support import on_ranks

import hho_mpi
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Ragged

BOX = {"mesh": {"source": "cartesian:4x4x4"}, "fluid": {"viscosity": 1}, "scheme": {"degree": 0}}
WALLS = {"default": {"type": "wall"}}
WRAPPED = {f"{axis}min": {"type": "periodic", "partner": f"{axis}max"} for axis in "xy"} | WALLS
PANCAKES = {
    "mesh": {"source": "cartesian:5x5x12", "box": [[0, 0, 0], [1, 1, 0.03]]},
    "fluid": {"viscosity": 0.01},
    "scheme": {"degree": 1},
    "boundary": {"zmax": {"velocity": ["sin(pi * x) * sin(pi * y)", 0, 0]}} | WALLS,
    "solver": {"linear": "fieldsplit", "linear_tolerance": 1e-6},
}


def star_sizes(mesh, skeleton):
    from hho_mpi.solver.linear.multilevel.stars import edge_stars

    return Counter(size for size in edge_stars(mesh, skeleton, np.inf, 0).counts.tolist() if size > 1)


def stars_of_boxes(comm):
    from hho_mpi.mesh.load import load_part
    from hho_mpi.problem.problem import Problem
    from hho_mpi.solver.system.unknowns import Unknowns

    sizes = []
    for boundary in (WALLS, WRAPPED):
        problem = Problem(hho_mpi.Case(BOX | {"boundary": boundary}), load_part(comm, "cartesian:4x4x4"))
        with Unknowns(problem) as unknowns:
            sizes.append(comm.allreduce(star_sizes(problem.mesh, unknowns.skeleton)))
    return sizes, counts_on_pancakes(comm)


def counts_on_pancakes(comm):
    from hho_mpi.solver.linear.multilevel.designs import DESIGNS

    with mock.patch.dict(DESIGNS, {3: (replace(DESIGNS[3][0], coarsest_size=100),)}):
        return hho_mpi.solve(hho_mpi.Case(PANCAKES), comm).summary["linear_iterations"]


def test_each_inner_edge_has_one_star_and_thin_cells_converge_alike_on_any_ranks():
    (walled, periodic), counts = on_ranks(4, stars_of_boxes)[0]
    assert walled == {4: 3 * 4 * 3 * 3}
    assert periodic == {4: 4 * 4 * 4 + 2 * 4 * 4 * 3}
    alone = counts_on_pancakes(None)
    assert max(alone) <= 20 and max(counts) <= 1.5 * max(alone)


def test_single_precision_costs_no_iteration():
    from hho_mpi.solver.linear.multilevel.designs import DESIGNS

    solver = {"linear": "fieldsplit", "linear_tolerance": 1e-6}
    case = hho_mpi.Case("cavity3d", {"mesh.source": "cartesian:8x8x8", "fluid.viscosity": 0.1, "solver": solver})
    counts = []
    for precision in (np.float32, np.float64):
        with mock.patch.dict(DESIGNS, {3: (replace(DESIGNS[3][0], precision=precision, coarsest_size=500),)}):
            counts.append(hho_mpi.solve(case.replace({"scheme.degree": 1})).summary["linear_iterations"])
    assert np.abs(np.subtract(*counts)).max() <= 1 and max(counts[0]) <= 12


def test_a_hanging_node_does_not_break_a_star():
    """A tetrahedron with one face in two, whose other faces know nothing of the new point."""
    from mpi4py import MPI

    from hho_mpi.solver.system.skeleton import Skeleton

    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5, 0, 0]])
    faces = Ragged.from_lists([[0, 2, 4], [4, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    mesh = Mesh(points, faces, Ragged.from_lists([range(5)]), np.ones(5, np.int8), np.zeros(5, bool))
    skeleton = Skeleton(MPI.COMM_SELF, mesh.cell_faces, np.arange(5), np.full(5, -1))
    assert star_sizes(mesh, skeleton) == {3: 1, 2: 5}


def test_matrix_free_eliminations_give_the_same_steps(monkeypatch):
    changes = {"mesh.source": "voronoi:2x2x2", "scheme.degree": 2, "solver.linear_tolerance": 1e-12}
    stored = hho_mpi.solve(hho_mpi.Case("beltrami", changes)).summary
    monkeypatch.setattr("hho_mpi.solver.system.jacobian.MOST_STORED", 0)
    free = hho_mpi.solve(hho_mpi.Case("beltrami", changes)).summary
    assert free["newton_iterations"] == stored["newton_iterations"]
    assert free["errors"] == pytest.approx(stored["errors"], rel=1e-9)


def test_a_solve_that_stagnates_is_given_up_in_tens_of_iterations():
    from hho_mpi.solver.linear.multilevel.designs import DESIGNS
    from hho_mpi.solver.linear.multilevel.smoothing.patches import Faces

    standard = replace(DESIGNS[3][0], coarsest_size=100)
    with mock.patch.dict(DESIGNS, {3: (replace(standard, name="poor", patches=Faces()), standard)}):
        summary = hho_mpi.solve(hho_mpi.Case(PANCAKES)).summary
    assert "fallback" in [warning["kind"] for warning in summary["warnings"]]
    assert max(summary["linear_iterations"]) < 100


@pytest.mark.parametrize("outlet", [{"type": "outflow"}, {"flow_rate": -1}])
def test_no_count_depends_on_a_ducts_length(outlet):
    """A square duct has a pressure gradient of 28.4542 μ Q / side⁴."""
    sides = {"xmin": {"flow_rate": 1}, "xmax": outlet} | WALLS
    for length in (1e3, 1e5):
        mesh = {"source": "cartesian:40x2x2", "box": [[0, 0, 0], [length, 1, 1]]}
        solver = {"linear": "fieldsplit", "linear_tolerance": 1e-6}
        summary = hho_mpi.solve({"mesh": mesh, "fluid": {"viscosity": 1}, "boundary": sides, "solver": solver}).summary
        entry, exit = (summary["boundaries"][name]["mean_pressure"] for name in ("xmin", "xmax"))
        assert entry - exit == pytest.approx(28.4542 * length, rel=2e-2)
        assert max(summary["linear_iterations"]) <= 30, summary["linear_iterations"]
