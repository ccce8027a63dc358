import numpy as np
from results.analytic import numbered_flow, part_of, velocity_at
from support import on_ranks

from hho_mpi.mesh.load import load_mesh, load_part
from hho_mpi.results.cells.holding import containing_cells
from hho_mpi.results.quantities.probes import evaluate, locate


def probe(part, points):
    located = locate(part, points)
    return located.found, *evaluate(numbered_flow(part), located)


def check_probes(comm):
    grid = part_of(comm, "cartesian:2x2")
    found, velocity, pressure = probe(grid, [[0.5, 0.5], [0, 0], [1, 1], [1 + 1e-12, 1], [1.001, 1], [np.nan, 0]])
    assert found.tolist() == [True, True, True, True, False, False]
    np.testing.assert_array_equal(pressure, [1.5, 0, 3, 3, np.nan, np.nan])
    assert np.isnan(velocity[4:]).all()
    assert [array.shape for array in probe(grid, [])] == [(0,), (0, 2), (0,)]

    for d in (2, 3):  # two cells or one, on three ranks
        points = np.array([[0.1, 0.9, 0.3], [0.5, 0.6, 0.3], [0.5, 0.2, 0.3], [0.8, 0.2, 1]])[:, :d]
        np.testing.assert_array_equal(probe(part_of(comm, f"u:{d}"), points)[2], [0, 1, 0.5, 0.5])
        assert probe(part_of(comm, f"open:{d}"), points)[0].tolist() == [True, False, True, True]

    for source, d in (("hexagonal:20x20", 2), ("voronoi:4x4x4", 3)):
        points = np.random.default_rng(0).uniform(-0.1, 1.1, (20_000, d))
        found, velocity, _ = probe(part_of(comm, source), points)
        np.testing.assert_array_equal(found, (np.abs(points - 0.5) < 0.5 + 2e-5).all(axis=1))  # with a file's rounding
        np.testing.assert_allclose(velocity[found], velocity_at(points[found]), atol=1e-14)

    tiny = load_part(comm, "cartesian:8x8", box=[[0, 0], [1e-9, 1e-9]], grading="cosine")
    assert probe(tiny, [[1e-9, 3e-10], [1.0001e-9, 3e-10]])[0].tolist() == [True, False]


def test_probes_on_three_ranks():
    on_ranks(3, check_probes, timeout=60)


def test_every_cell_at_a_vertex_holds_it():
    mesh = load_mesh("voronoi:3x3x3")
    corners = mesh.face_points.take(mesh.cell_faces.values)
    expected = set(zip(mesh.cell_faces.rows[corners.rows], corners.values))
    assert set(zip(*containing_cells(mesh, mesh.points))) == expected
