"""Probes, fields and pictures on meshes that a map with a known inverse has bent."""

import numpy as np
import pytest
from mesh_builders import grid, simplices
from mpi4py import MPI
from results.analytic import smooth_flow, stored, write_fields

from hho_mpi.mesh.cleanup.pipeline import clean
from hho_mpi.mesh.distribution import distribute
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.load import load_mesh
from hho_mpi.results.cells.holding import containing_cells
from hho_mpi.results.fields import subdivision
from hho_mpi.results.pictures.raster import gather_raster
from hho_mpi.results.pictures.view import View
from hho_mpi.results.quantities.probes import locate

THIN = 1e-3


def bow(points, sign=1):
    """A shear, so it keeps measures. The box gets a convex side and a concave one."""
    bent = points.copy()
    bent[..., 1] += sign * 0.6 * np.sum(points[..., ::2] * (1 - points[..., ::2]), axis=-1)
    return bent


MESHES = {
    "triangles": lambda: load_mesh("triangular:2x2"),
    "polygons": lambda: load_mesh("voronoi:3x3"),
    "layers": lambda: clean(grid((2, 3), high=[1, THIN])),
    "tetrahedra": lambda: clean(simplices(grid((2, 1, 1)))),
    "polyhedra": lambda: load_mesh("voronoi:2x2x2"),
    "slabs": lambda: clean(grid((2, 2, 1), high=[1, THIN, 1])),
}


def flat_and_bent(name):
    flat = MESHES[name]()
    return flat, mapped(flat, bow, 2), flat.points.max(axis=0)


@pytest.mark.parametrize("name", MESHES)
def test_a_point_is_in_the_cell_that_it_was_in_before_the_bend(name):
    flat, bent, size = flat_and_bent(name)
    points = np.random.default_rng(1).uniform(-0.2, 1.2, (1500, flat.dimension)) * size
    points = np.vstack([points, flat.points])
    np.testing.assert_array_equal(containing_cells(bent, bow(points)), containing_cells(flat, points))


@pytest.mark.parametrize("name", MESHES)
def test_the_fields_fill_the_bent_domain(name, tmp_path, monkeypatch):
    monkeypatch.setattr(subdivision, "SMOOTH_SIMPLICES", 0)
    _, bent, size = flat_and_bent(name)
    write_fields(smooth_flow(distribute(MPI.COMM_SELF, bent), 3), tmp_path, ["xdmf"], "")
    tables = stored(tmp_path / "solution.h5")[1]
    points = tables["points"][:, : len(size)]
    straight, corners = bow(points, -1) / size, points[tables["simplices"]]
    assert straight.min() > -1e-9 and straight.max() < 1 + 1e-9
    measures = np.linalg.det(corners[:, 1:] - corners[:, :1]) / np.prod(range(1, len(size) + 1))
    assert measures.sum() == pytest.approx(size.prod(), rel=1e-2)
    if name != "slabs":  # straight pieces that span such a cell may overlap; see docs/results.md
        assert np.abs(measures).sum() == pytest.approx(size.prod(), rel=1e-2)


def test_a_point_of_the_true_circle_is_found_and_one_in_the_solid_is_not():
    def polar(points):
        return (1 + points[:, :1]) * np.c_[np.cos(2 * points[:, 1]), np.sin(2 * points[:, 1])]

    part = distribute(MPI.COMM_SELF, mapped(clean(grid((2, 5))), polar, 2))
    for x, is_found in ((0, True), (1, True), (-1e-3, False), (1.001, False)):
        assert (locate(part, polar(np.c_[np.full(100, x), np.linspace(0, 1, 100)])).found == is_found).all()


@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_the_picture_follows_the_wall(name):
    _, bent, size = flat_and_bent(name)
    view = View(np.eye(len(size))[:2], 0.3 * size, np.array([[0, 0], [1, 1.3]]))
    raster = gather_raster(smooth_flow(distribute(MPI.COMM_SELF, bent)), view, coarsening=12)
    rows, columns = raster.pressure.shape
    pixels = np.dstack(np.meshgrid((np.arange(columns) + 0.5) / columns, (np.arange(rows) + 0.5) / rows * 1.3))
    np.testing.assert_array_equal(np.isfinite(raster.pressure), abs(bow(view.placed(pixels), -1)[..., 1] - 0.5) < 0.5)
    ends = bow(view.placed(raster.outline), -1)[..., :2]
    np.testing.assert_allclose(abs(ends - 0.5).max(axis=2), 0.5, atol=6e-3)
