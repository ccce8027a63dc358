"""`Case`, `solve` and `Solution`, as a script uses them."""

import gc
import json
import weakref

import numpy as np
import pytest
from support import on_ranks, python

import hho_mpi

CAVITY = hho_mpi.Case("cavity", {"mesh.source": "cartesian:6x6", "scheme.degree": 2, "fluid.viscosity": 0.01})
POINTS = np.random.default_rng(0).random((4, 5, 2))


def swirl(x, y):
    return y**2, x**2


def pressure(x, y):
    return x * y - 0.25


def quadratic_case():
    return {
        "mesh": {"source": "voronoi:4x4"},
        "fluid": {"viscosity": 1, "force": lambda x, y: (y - 2, x - 2)},
        "scheme": {"convection": "none"},
        "boundary": {"lid": {"where": lambda x, y: y > 1 - 1e-9, "velocity": swirl}, "default": {"velocity": swirl}},
        "exact": {"velocity": swirl, "pressure": pressure},
    }


def test_callables_stand_for_data_and_points_are_evaluated():
    solution = hho_mpi.solve(quadratic_case())
    assert max(solution.errors.values()) < 1e-10
    assert solution.boundaries["lid"]["flux"] == pytest.approx(1 / 3)
    x, y = np.moveaxis(POINTS, -1, 0)
    np.testing.assert_allclose(solution.velocity(POINTS), np.stack(swirl(x, y), axis=-1), atol=1e-10)
    np.testing.assert_allclose(solution.pressure(POINTS), pressure(x, y), atol=1e-10)
    assert solution.velocity([1, 1]) == pytest.approx([1, 1])
    assert all(np.isnan(values).all() for values in solution.evaluate([2, 0.5]))
    with pytest.raises(hho_mpi.InputError, match="2 coordinates"):
        solution.evaluate([0.5, 0.5, 0.5])


def test_an_earlier_solution_shortens_the_way_to_the_same_flow(tmp_path):
    earlier = hho_mpi.solve(CAVITY, output=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["unknowns"] == earlier.unknowns
    assert hho_mpi.solve(CAVITY, start=earlier).newton_iterations == 0
    for change in ({"fluid.viscosity": 0.0095}, {"scheme.degree": 3}):
        cold = hho_mpi.solve(CAVITY.replace(change))
        for start in (earlier, tmp_path / "checkpoint.h5"):
            warm = hho_mpi.solve(CAVITY.replace(change), start=start)
            assert warm.newton_iterations <= cold.newton_iterations - ("fluid.viscosity" in change)
            np.testing.assert_allclose(warm.velocity(POINTS), cold.velocity(POINTS), atol=1e-7)
    with pytest.raises(hho_mpi.CheckpointError, match="another mesh"):
        hho_mpi.solve(CAVITY.replace({"mesh.source": "cartesian:5x5"}), start=earlier)


def test_a_failed_solve_raises_with_its_last_state():
    with pytest.raises(hho_mpi.ConvergenceError) as raised:
        hho_mpi.solve(CAVITY.replace({"fluid.viscosity": 1e-4, "solver.max_iterations": 2}))
    assert not raised.value.solution.converged


def test_a_missing_region_is_named():
    with pytest.raises(hho_mpi.CaseError, match="no region 'oil'"):
        hho_mpi.solve(CAVITY.replace({"fluid.viscosity": {"oil": 1}}))


def test_solving_prints_and_writes_nothing_unless_asked(tmp_path):
    script = "import hho_mpi as h; c = h.Case('kovasznay', {'scheme.degree': 0}); h.solve(c); print('-'); "
    done = python("-c", script + "h.solve(c, verbose=True)", cwd=tmp_path)
    assert done.returncode == 0 and len(done.stderr.splitlines()) == done.stderr.count("[under_resolved]") == 1
    assert done.stdout.startswith("-\nkovasznay: 256 cells")
    assert not list(tmp_path.iterdir())


def solve_in_groups(comm):
    """Ranks 0 and 1 solve together while rank 2 solves alone, and more often; then all three do."""
    group = comm.Split(comm.rank // 2)
    results = []
    for viscosity in (0.01,) if comm.rank < 2 else (0.05, 0.01):
        solution = hho_mpi.solve(CAVITY.replace({"fluid.viscosity": viscosity}), group)
    results.append((solution.summary["ranks"], solution.velocity(POINTS)))
    with pytest.raises(hho_mpi.CaseError, match="no boundary 'lid'"):
        hho_mpi.solve(CAVITY.replace({"boundary.lid.type": "wall"}), group)
    solution = hho_mpi.solve(CAVITY, start=hho_mpi.solve(CAVITY.replace({"scheme.degree": 1})))
    return [*results, (solution.summary["ranks"], solution.velocity(POINTS))]


def test_any_communicator_gives_the_same_flow():
    results = on_ranks(3, solve_in_groups)
    assert [[ranks for ranks, _ in each] for each in results] == [[2, 3], [2, 3], [1, 3]]
    expected = hho_mpi.solve(CAVITY).velocity(POINTS)
    for each in results:
        for _, velocity in each:
            np.testing.assert_allclose(velocity, expected, atol=1e-7)


def test_a_solution_does_not_keep_its_start_alive():
    """So that a sweep does not grow. benchmarks/sweep_memory.py measures that."""
    earlier = hho_mpi.solve(CAVITY)
    watched = weakref.ref(earlier)
    later = hho_mpi.solve(CAVITY.replace({"fluid.viscosity": 0.011}), start=earlier)
    del earlier
    gc.collect()
    assert later.converged and watched() is None
