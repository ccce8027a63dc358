"""The commands `convergence` and `validate`, and the quick part of the rate studies."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import python, shared

import hho_mpi
from hho_mpi.cli import validate
from hho_mpi.cli.main import main
from hho_mpi.studies import validation
from hho_mpi.studies.convergence import family_name, solve_series
from hho_mpi.studies.rates import FLOWS, compare_rates

QUICK_RATES = [
    ("gradient", 0, "cartesian:32x32", "cartesian:64x64"),
    ("gradient", 1, "triangular:16x16", "triangular:24x24"),
    ("gradient", 2, "voronoi:12x12", "voronoi:24x24"),
    ("gradient", 3, "cartesian:12x12", "cartesian:18x18"),
    ("gradient", 1, "tetrahedral:4x4x4", "tetrahedral:6x6x6"),
    ("symmetric", 1, "voronoi:16x16", "voronoi:32x32"),
    ("symmetric", 3, "triangular:10x10", "triangular:14x14"),
    ("symmetric", 2, "cartesian:3x3x3", "cartesian:4x4x4"),
]


@pytest.mark.parametrize(("viscous", "degree", "coarse", "fine"), QUICK_RATES)
def test_errors_fall_at_the_rates_of_theory(viscous, degree, coarse, fine):
    name, viscosity = FLOWS[len(coarse.partition(":")[2].split("x"))]
    case = hho_mpi.Case(name, {"fluid.viscosity": viscosity, "scheme.viscous": viscous, "scheme.degree": degree})
    checks = compare_rates(solve_series(MPI.COMM_SELF, case, [coarse, fine]))
    assert [check.reference - degree for check in checks] == [1, 2, 1, 2]
    assert all(check.passed for check in checks), checks


def test_convergence_tabulates_and_plots_the_papers_schemes_on_two_ranks(tmp_path):
    done = python("-m", "hho_mpi", "convergence", "--meshes", "cartesian:16x16", "cartesian:8x8", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("cartesian, k = 3, hdg") == 1
    folder = tmp_path / "results" / "kovasznay-convergence"
    assert (folder / "convergence.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((folder / "convergence.csv").read_text().splitlines()))
    assert [row["convection"] + row["degree"] for row in rows[::2]] == ["hho2", "hho3", "hdg2", "hdg3"]
    coarse, fine = rows[:2]
    assert (float(coarse["h"]), float(fine["h"]), coarse["velocity_h1_rate"]) == (0.25, 0.125, "")
    assert float(fine["velocity_h1"]) == pytest.approx(3.52601, rel=1e-3)
    assert fine["velocity_h1_rate"] == f"{np.log2(float(coarse['velocity_h1']) / float(fine['velocity_h1'])):.2f}"


def test_convergence_takes_another_case_with_its_own_scheme(tmp_path, capsys):
    families = ["--meshes", "cartesian:2x2x2", "cartesian:3x3x3", "--meshes", "tetrahedral:1x1x1"]
    assert main(["convergence", "beltrami", *families, "--output", str(tmp_path)]) == 0
    titles = [line for line in capsys.readouterr().out.splitlines() if ", k = " in line]
    assert titles == ["cartesian, k = 1, hho", "tetrahedral, k = 1, hho"]


def test_families_are_named_by_what_their_meshes_share():
    assert family_name(["a/hexa1_1.typ2", "a/hexa1_2.typ2"]) == "hexa1"
    assert family_name(["rf/voro-2.ele", "rf/voro-4.ele"]) == "voro"
    assert family_name(["coarse.msh", "fine.msh"]) == "coarse.msh …"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["convergence", "cavity"], "needs an exact solution"),
        (["convergence", "--set", "mesh.source=builtin:cylinder"], "--meshes"),
        (["convergence", "--convection", "central"], "scheme.convection"),
        (["validate", "cavty"], "no validation 'cavty'"),
        (["validate", "cylinder-nsi"], "--nsi-mesh"),
        (["validate", "--nsi-mesh", "missing.msh"], "no such file"),
    ],
)
def test_mistakes_are_refused_before_any_solve(arguments, message, capsys):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


def test_validate_passes_the_cylinder_on_the_published_mesh(tmp_path, capsys):
    mesh = str(shared("meshes/gmsh/cylinder_NSI.msh"))
    assert main(["validate", "cylinder-nsi", "--nsi-mesh", mesh, "--output", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("pass") == 3


@pytest.mark.parametrize("more", [{}, {"solver.max_iterations": 1}])
def test_validate_fails_on_a_miss_or_a_failed_solve(tmp_path, capsys, monkeypatch, more):
    coarse = {"mesh.source": "cartesian:6x6", "scheme.degree": 1, "output.formats": [], **more}
    monkeypatch.setitem(validation.VALIDATIONS, "cavity", replace(validation.VALIDATIONS["cavity"], overrides=coarse))
    assert main(["validate", "cavity", "--output", str(tmp_path)]) == 1
    assert capsys.readouterr().out.endswith("cavity   FAIL\n")


def test_every_validation_is_offered():
    assert {*validation.VALIDATIONS, "rates"} == set(validate.NAMES)


def test_reversed_flow_is_found_between_samples():
    x = np.linspace(0, 10, 1000)
    assert validation.reversed_stretch(x, (x - 2) * (x - 7)) == pytest.approx((2, 7), abs=1e-4)
    assert np.isnan(validation.reversed_stretch(x, 1 + x)).all()
