"""Checkpoints from a release that took high-order cells by their corners."""

import numpy as np
import pytest
from support import ROOT, on_ranks

from hho_mpi import Case, CheckpointError, solve

FOLDER = ROOT / "tests/data/order-2-f12d100"


def case_on(cells, **overrides):
    return Case(FOLDER / "case.toml", {"mesh.source": str(FOLDER / f"{cells}.msh.gz"), **overrides})


def restarted(comm, cells):
    solution = solve(case_on(cells), comm, start=FOLDER / f"{cells}-checkpoint.h5")
    return solution.summary["mesh"]["order"], solution.newton_iterations, solution.boundaries["wall"]["force"]


@pytest.mark.parametrize(("cells", "ranks"), [("hexahedra", 3), ("tetrahedra", 1)])
def test_it_starts_the_curved_flow(cells, ranks):
    from_rest = solve(case_on(cells))
    order, steps, force = on_ranks(ranks, restarted, cells)[0] if ranks > 1 else restarted(None, cells)
    assert order == 2
    assert 0 < steps <= 5
    assert np.allclose(force, from_rest.boundaries["wall"]["force"], rtol=1e-7)


@pytest.mark.parametrize("cells", ["hexahedra", "tetrahedra"])
def test_without_curvature_nothing_is_left_to_do(cells):
    as_then = case_on(cells, **{"mesh.curved": False, "boundary.outlet.backflow": "natural"})
    solution = solve(as_then, start=FOLDER / f"{cells}-checkpoint.h5")
    assert (solution.summary["mesh"]["order"], solution.newton_iterations) == (1, 0)


def test_it_is_refused_on_another_curved_mesh():
    with pytest.raises(CheckpointError, match="belongs to another mesh"):
        solve(case_on("hexahedra", **{"mesh.scale": 2}), start=FOLDER / "hexahedra-checkpoint.h5")
