"""Flows on meshes that are curved in their files."""

import runpy

import numpy as np
import pytest
from curved_meshes import curved
from flows.solving import saved, summaries
from mesh_builders import octree, quadtree
from mpi4py import MPI
from support import ROOT, on_ranks

from hho_mpi import Case, solve
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.load import load_mesh
from hho_mpi.studies.convergence import solve_series
from hho_mpi.studies.rates import compare_rates, write_bent
from hho_mpi.studies.validation import VALIDATIONS


@pytest.mark.parametrize("name", ["dfg2d", "pipe"])
def test_built_in_cases_give_their_known_values(name):
    solution = solve(Case(name))
    assert all(check.passed for check in VALIDATIONS[name].compare(solution))
    assert not solution.summary["warnings"]


@pytest.mark.parametrize("name", ["dfg2d", "dfg3d", "pipe"])
def test_packaged_meshes_are_those_of_their_script(name, tmp_path):
    runpy.run_path(str(ROOT / "meshes/make_round.py"))["main"]([name], tmp_path)
    made, packaged = load_mesh(tmp_path / f"{name}.msh.gz"), load_mesh(Case(name).mesh.source)
    assert made.points == pytest.approx(packaged.points, abs=1e-8)
    assert made.bends.shifts.values == pytest.approx(packaged.bends.shifts.values, abs=1e-8)


def test_orders_hold_where_every_face_is_bent(tmp_path):
    case = Case("kovasznay", {"fluid.viscosity": 0.1, "scheme.degree": 2})
    meshes = write_bent(["triangular:8x8", "triangular:16x16"], tmp_path)
    assert all(check.passed for check in compare_rates(solve_series(MPI.COMM_SELF, case, meshes)))


def test_one_rank_and_five_agree(tmp_path):
    cases = {
        name: Case(name, {"mesh.source": saved(clean(curved(build())), tmp_path / name), "solver.tolerance": 1e-12})
        for name, build in (("kovasznay", quadtree), ("beltrami", octree))
    }
    cases = {name: case.to_dict() for name, case in cases.items()}
    cases["file"] = Case(ROOT / "tests/data/order-2-f12d100/case.toml", {"fluid.viscosity": 0.1}).to_dict()
    alone, together = summaries(MPI.COMM_SELF, cases), on_ranks(5, summaries, cases)[0]
    for name in cases:
        assert together[name]["mesh"]["order"] == 2
        forces = [np.array([b["force"] for b in run[name]["boundaries"].values()]) for run in (alone, together)]
        assert np.abs(forces[0] - forces[1]).max() < 1e-9 * np.abs(forces[0]).max()
        assert together[name].get("errors", {}) == pytest.approx(alone[name].get("errors", {}), rel=1e-9)
