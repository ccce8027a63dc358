import io

import numpy as np
import pytest
from matplotlib.image import imread
from results.analytic import part_of, pressure_at, smooth_flow, write_fields
from support import on_ranks

from hho_mpi.results.pictures import raster
from hho_mpi.results.pictures.picture import draw
from hho_mpi.results.pictures.scales import colour_limits
from hho_mpi.results.pictures.scene import Scene
from hho_mpi.results.pictures.streamlines import streamlines
from hho_mpi.results.pictures.view import View


def picture_a_u(comm, folder):
    raster.PIXELS = 100 * 100
    flows = [smooth_flow(part_of(comm, source)) for source in ("open:2", "open:3", "cartesian:4x4x4")]
    write_fields(flows[0], folder, ["png"], r"$\broken{$ 流")
    views = [View(np.eye(d)[:2], np.full(d, 0.5), np.array([[0, 0], [1, 1]])) for d in (2, 3, 3)]
    return list(map(raster.gather_raster, flows, views))


def test_holes_are_masked_and_3d_is_sliced_in_the_middle(tmp_path):
    (flat, sliced, cube), *others = on_ranks(3, picture_a_u, tmp_path, timeout=60)
    assert others == [[None] * 3] * 2
    y, x = (np.indices((100, 100)) + 0.5) / 100
    in_hole = (abs(x - 0.5) < 0.3) & (y > 0.2)
    for picture, z, hole, perimeter in ((flat, 0, in_hole, 5.6), (sliced, 0.5, in_hole, 5.6), (cube, 0.5, False, 4)):
        np.testing.assert_allclose(picture.pressure, np.where(hole, np.nan, pressure_at(np.dstack([x, y + z]))))
        assert np.linalg.norm(np.diff(picture.outline, axis=1), axis=2).sum() == pytest.approx(perimeter)

    assert [path.name for path in tmp_path.iterdir()] == ["solution.png"]
    is_grey = (abs(imread(tmp_path / "solution.png")[..., :3] - 0.88) < 0.005).all(axis=2)
    assert is_grey.sum() == pytest.approx(2 * 0.48 * 760**2, rel=0.1)


@pytest.mark.parametrize(("length", "value"), [(30, 0.0), (0.05, 1.0), (1, np.nan)])
def test_still_uniform_and_empty_flows_are_drawn(length, value):
    box, values = np.array([[0, 0], [length, 1]]), np.full((20, 30, 3), value)
    view, no_lines = View(np.eye(2), np.zeros(2), box), np.empty((0, 2, 2))
    content = draw(Scene(raster.Raster(view, values[..., :2], values[..., 2], no_lines, no_lines)), "")
    assert imread(io.BytesIO(content)).std() > 0


def test_colours_ignore_a_singularity_but_not_a_smooth_peak():
    y, x = (np.indices((300, 300)) + 0.5) / 300
    smooth = np.sin(3 * x) * np.sin(3 * y)
    assert colour_limits(smooth, from_zero=False) == (smooth.min(), smooth.max())
    assert colour_limits(smooth + 0.1 / np.hypot(x, y), from_zero=False)[1] < 2


def test_streamlines_of_a_vortex_are_closed_evenly_spaced_circles():
    rows, columns = np.indices((120, 120))
    centre = 60.3 + 59.6j
    lines = streamlines(1j * (columns + 1j * rows - centre), 10)
    rings = [line - centre for line in lines if line[0] == line[-1]]
    np.testing.assert_allclose(sorted(abs(ring[0]) for ring in rings), [5, 15, 25, 35, 45, 55], atol=1)
    for ring in rings:
        assert np.ptp(abs(ring)) < 0.1
        assert np.angle(ring[1:] / ring[:-1]).sum() == pytest.approx(2 * np.pi)
