"""No Python call is made for each cell or face, from reading the mesh to writing the results."""

import pytest

from benchmarks.profile_calls import growth, profile


@pytest.mark.parametrize(
    ("case", "degree", "coarse", "fine"),
    [("kovasznay", 1, "hexagonal:16x16", "hexagonal:40x40"), ("beltrami", 0, "cartesian:3x3x3", "cartesian:8x8x8")],
)
def test_no_call_count_grows_with_the_cells(case, degree, coarse, fine):
    profile(case, coarse, degree)  # imports and caches
    calls_a_cell = growth(profile(case, coarse, degree), profile(case, fine, degree))
    assert {name: rate for name, rate in calls_a_cell.items() if rate >= 1} == {}
