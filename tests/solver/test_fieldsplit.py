"""Fieldsplit against the direct solver, on small meshes with patches and levels shrunk to match."""

from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from support import on_ranks, python

import hho_mpi

JUMP = {"fluid.viscosity": "where(y < 0.5, 10, 0.01)", "mesh.source": "cartesian:12x12", "mesh.grading": "uniform"}
SLIP_AND_OUTFLOW = {
    "mesh": {"source": "voronoi:16x8", "box": [[0, 0], [2, 1]]},
    "fluid": {"viscosity": 0.05},
    "boundary": {
        "xmin": {"velocity": ["sin(3 * y)", 0]},
        "xmax": {"type": "outflow"},
        "ymax": {"type": "slip"},
        "ymin": {"type": "wall"},
    },
}
PERIODIC = {
    "mesh": {"source": "cartesian:5x4x4"},
    "fluid": {"viscosity": 0.1, "force": ["1 + sin(2 * pi * x) * z", "cos(2 * pi * x)", 0]},
    "boundary": {"xmin": {"type": "periodic", "partner": "xmax"}, "default": {"type": "wall"}},
}
PRESSED_SLAB = {
    "mesh": {"source": "cartesian:8x5x1", "box": [[0, 0, 0], [2, 1, 0.2]]},
    "fluid": {"viscosity": 0.05},
    "boundary": {
        "xmin": {"type": "outflow", "pressure": "101325 + y"},
        "xmax": {"type": "outflow", "pressure": 101325},
        "zmin": {"type": "periodic", "partner": "zmax"},
        "default": {"type": "wall"},
    },
}
CASES = [
    (PRESSED_SLAB, {}),
    *(("kovasznay", {"mesh.source": "hexagonal:10x10", "fluid.viscosity": 0.1, "scheme.degree": k}) for k in range(4)),
    *(("beltrami", {"mesh.source": "tetrahedral:3x3x3", "scheme.degree": k}) for k in range(3)),
    ("beltrami", {"mesh.source": "voronoi:4x4x4", "scheme.viscous": "symmetric"}),
    ("cavity", JUMP | {"scheme.degree": 2}),
    (SLIP_AND_OUTFLOW, {"scheme.viscous": "reconstruction"}),
    (PERIODIC, {"scheme.degree": 2}),
    ("kovasznay", {"mesh.source": "cartesian:2x1", "scheme.degree": 1}),
    ("beltrami", {"mesh.source": "cartesian:1x1x1"}),
]


def small_designs():
    from hho_mpi.solver.linear.multilevel.designs import DESIGNS
    from hho_mpi.solver.linear.multilevel.smoothing.patches import Groups

    def shrunk(design):
        patches = Groups(12, 1) if isinstance(design.patches, Groups) else design.patches
        return replace(design, patches=patches, merged_cells=4, coarsest_size=50)

    return mock.patch.dict(DESIGNS, {d: tuple(map(shrunk, designs[:2])) for d, designs in DESIGNS.items()})


def by_both_solvers(comm):
    results = []
    with small_designs():
        for source, changes in CASES:
            case = hho_mpi.Case(source, changes)
            solutions = [
                hho_mpi.solve(case.replace({"solver.linear": name}), comm) for name in ("direct", "fieldsplit")
            ]
            low, high = solutions[0]._flow.part.bounding_box
            points = np.random.default_rng(0).uniform(low, high, (40, len(low)))
            results.append([(s.summary["linear_solver"], np.c_[s.evaluate(points)]) for s in solutions])
    return results


def test_fieldsplit_and_direct_agree_on_three_ranks():
    for case, ((first, direct), (second, split)) in zip(CASES, on_ranks(3, by_both_solvers)[0], strict=True):
        assert (first, second) == ("direct", "fieldsplit")
        assert np.abs(split - direct).max() < 1e-7 * np.ptp(direct, axis=0).max(), case


def cavity_counts(comm, side=1.0):
    case = {
        "mesh.source": "cartesian:20x20",
        "mesh.box": [[0, 0], [side, side]],
        "fluid.viscosity": side**2 / 100,
        "boundary.ymax.velocity": [side, 0],
        "output.probes": [],
        "scheme.degree": 2,
        "solver.linear": "fieldsplit",
        "solver.linear_tolerance": 1e-6,
    }
    with small_designs():
        return hho_mpi.solve(hho_mpi.Case("cavity", case), comm).summary["linear_iterations"]


def test_counts_depend_neither_on_the_units_nor_much_on_the_ranks():
    in_metres = cavity_counts(None)
    assert max(in_metres[-3:]) <= 20
    assert cavity_counts(None, side=1024.0) == pytest.approx(in_metres, abs=1)
    assert cavity_counts(None, side=1 / 1024) == pytest.approx(in_metres, abs=1)
    assert np.mean(on_ranks(4, cavity_counts)[0][-3:]) <= 1.5 * np.mean(in_metres[-3:])


def test_the_view_shows_petscs_parts_and_their_options_work(tmp_path):
    option = "-condensed_fieldsplit_velocity_mg_levels_1_ksp_max_it"
    arguments = [
        "--mesh",
        "cartesian:32x2",
        "--viscosity",
        10,
        "--set",
        "solver.linear=fieldsplit",
        "--output",
        tmp_path,
    ]
    done = python("-m", "hho_mpi.run", *arguments, "-condensed_ksp_view", option, 3)
    assert done.returncode == 0 and option not in done.stderr
    for part in ("fgmres", "fieldsplit", "mg", "python", "lu"):
        assert f"type: {part}" in done.stdout
    assert "maximum iterations=3," in done.stdout


SMOOTHERS = [
    {},
    {"ksp_type": "gmres", "ksp_max_it": 2},
    {"pc_type": "asm", "sub_pc_type": "lu", "ksp_type": "gmres", "ksp_max_it": 3},
]


def with_other_smoothers(comm):
    from petsc4py import PETSc

    from hho_mpi.runtime.options import default_options

    case = hho_mpi.Case("beltrami", {"mesh.source": "cartesian:4x3x3", "scheme.degree": 2})
    results = [hho_mpi.solve(case, comm).summary]
    for options in SMOOTHERS:
        with small_designs(), ExitStack() as chosen:
            for level in (1, 2, 3):
                chosen.enter_context(default_options(f"condensed_fieldsplit_velocity_mg_levels_{level}_", options))
            results.append(hho_mpi.solve(case.replace({"solver.linear": "fieldsplit"}), comm).summary)
    assert not [name for name in PETSc.Options().getAll() if name.startswith("condensed_")]
    return results


def test_other_smoothers_take_effect_and_give_the_same_flow():
    direct, ours, by_gmres, *others = on_ranks(2, with_other_smoothers)[0]
    for summary in (ours, by_gmres, *others):
        assert summary["errors"] == pytest.approx(direct["errors"], rel=1e-6)
    assert others[-1]["linear_iterations"] != ours["linear_iterations"] != by_gmres["linear_iterations"]


@pytest.mark.parametrize("ranks", [2, 5])
def test_the_view_on_several_ranks_some_of_them_empty(tmp_path, ranks):
    arguments = ["--mesh", "cartesian:2x2x1", "--degree", 2, "--set", "solver.linear=fieldsplit", "--output", tmp_path]
    done = python("-m", "hho_mpi.run", "beltrami", *arguments, "-condensed_ksp_view", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert "multiplicative Schwarz on edge stars" in done.stdout


def test_auto_falls_back_on_the_direct_solver_and_says_so(capsys):
    from petsc4py import PETSc

    from hho_mpi.solver.sizing import GENTLE_CROSSOVER

    case = hho_mpi.Case("beltrami", {"scheme.degree": 2, "mesh.source": "cartesian:3x3x3"})
    expected = hho_mpi.solve(case).errors
    PETSc.Options()["condensed_ksp_max_it"] = 1
    try:
        with mock.patch.dict(GENTLE_CROSSOVER, {3: 0}):
            solution = hho_mpi.solve(case, verbose=True)
            with pytest.raises(hho_mpi.ConvergenceError, match="fieldsplit"):
                hho_mpi.solve(case.replace({"solver.linear": "fieldsplit"}))
    finally:
        del PETSc.Options()["condensed_ksp_max_it"]
    assert solution.summary["linear_solver"] == "direct"
    assert solution.errors == pytest.approx(expected, rel=1e-7)
    log = capsys.readouterr().out
    assert log.index("falling back on fieldsplit (strong)") < log.index("falling back on direct")
    assert [warning["kind"] for warning in solution.summary["warnings"]].count("fallback") == 2
