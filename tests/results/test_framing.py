"""What a picture shows when it is left alone, what it says, and what the case may ask of it."""

import numpy as np
import pytest
from flows.solving import saved
from matplotlib.image import imread
from mesh_builders import grid
from mpi4py import MPI

import hho_mpi
from hho_mpi.case.sections.output import OutputSection, Slice
from hho_mpi.mesh.cleanup.pipeline import clean
from hho_mpi.mesh.distribution import distribute
from hho_mpi.mesh.raw import Elements, RawMesh
from hho_mpi.results.flow import Flow
from hho_mpi.results.pictures import panels, raster
from hho_mpi.results.pictures.framing import choose_views

TINY = {"mesh.source": "cartesian:4x4", "scheme.degree": 1, "fluid.viscosity": 0.1, "output.formats": ["png"]}


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(raster, "PIXELS", 60 * 60)


def duct(axis):
    """Ten long, and one across."""
    d = len(axis)
    frame = np.linalg.qr(np.c_[axis, np.eye(d)])[0]
    raw = grid((4, 2, 2)[:d], high=[10, 1, 1][:d])
    part = distribute(MPI.COMM_SELF, clean(RawMesh(raw.points @ frame.T + 7, raw.blocks)))
    return Flow(part, 1, lambda cells, points: (0 * points + axis, points[..., 0])), frame @ [5, 0.5, 0.5][:d] + 7


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 0, 1), (1, 2, 2), (0.2, 0, 1), (3, 4)])
def test_a_duct_is_shown_along_its_length(axis):
    axis = axis / np.linalg.norm(axis)
    flow, middle = duct(axis)
    view, _ = choose_views(flow, OutputSection())
    assert abs(view.axes[0] @ axis) == pytest.approx(1)
    assert np.ptp(view.box[:, 0]) == pytest.approx(10)
    np.testing.assert_allclose(view.placed(view.box.mean(axis=0)), middle, atol=1e-4)


def test_a_slice_and_a_window_are_as_asked():
    flow, middle = duct(np.array([1.0, 0, 0]))
    end = flow.part.bounding_box[1]
    view, _ = choose_views(flow, OutputSection(slice=Slice(tuple(end), (-2, 0, 0))))
    assert (view.axis_name(0), view.axis_name(1), view.plane_name()) == ("y", "z", f" at x = {end[0]:g}")
    assert np.isfinite(raster.gather_raster(flow, view).pressure).all()
    view, _ = choose_views(flow, OutputSection(window=(tuple(middle - 0.25), tuple(middle + 0.25))))
    np.testing.assert_allclose(view.box, [middle[:2] - 0.25, middle[:2] + 0.25])


@pytest.mark.parametrize("d", [2, 3])
def test_a_small_body_is_found_with_its_wake(d, tmp_path):
    raw = grid((3,) * d)
    points = np.array([-20, 2, 3, 20])[np.rint(3 * raw.points).astype(int)]
    cells = Elements(raw.blocks[0].shape, np.delete(raw.blocks[0].corners, 3**d // 2, axis=0))
    case = {
        "mesh": {"source": saved(clean(RawMesh(1.0 * points, [cells])), tmp_path / "body")},
        "fluid": {"viscosity": 1},
        "scheme": {"degree": 1, "convection": "none"},
        "boundary": {"unnamed": {"type": "wall"}, "default": {"velocity": [-1, 0, 0][:d]}},
    }
    view, whole = choose_views(hho_mpi.solve(case, MPI.COMM_SELF)._flow, OutputSection())
    np.testing.assert_allclose(view.box, [[-2.5, 0.5], [4.5, 4.5]], atol=0.15)
    np.testing.assert_allclose(whole.box, [[-20, -20], [20, 20]])
    assert d == 2 or view.plane_name() == " at z = 2.5"


def test_only_a_run_that_did_not_converge_says_so(tmp_path):
    def red_pixels(folder):
        return (abs(imread(folder / "solution.png")[:150, :, :3] - [0.753, 0, 0]) < 0.01).all(axis=2).sum()

    extras = {"output.lines": {"_a (1)": {"from": [0, 0], "to": [1, 1]}}, "output.window": [[0, 0.5], [0.5, 1]]}
    hho_mpi.solve(hho_mpi.Case("cavity", TINY | extras | {"output.show_mesh": True}), output=tmp_path / "yes")
    with pytest.raises(hho_mpi.ConvergenceError):
        hho_mpi.solve(hho_mpi.Case("cavity", TINY | {"solver.max_iterations": 1}), output=tmp_path / "no")
    assert red_pixels(tmp_path / "yes") == 0 and red_pixels(tmp_path / "no") > 5000


def test_round_off_is_not_traced(tmp_path, monkeypatch):
    traced = []
    monkeypatch.setattr(panels, "streamlines", lambda *arguments: traced.append(arguments) or [])
    still = {"boundary.ymax": {"type": "wall"}, "fluid.force": ["1e3 * y", "1e3 * x"], "scheme.degree": 2}
    solution = hho_mpi.solve(hho_mpi.Case("cavity", TINY | still), output=tmp_path)
    assert 0 < abs(solution.velocity([0.3, 0.4])).max() < 1e-10 and not traced
    assert all(wall["shear_reversals"] == [] for wall in solution.boundaries.values())
    assert "under_resolved" not in str(solution.summary["warnings"])


@pytest.mark.parametrize(
    ("name", "key", "value", "message"),
    [
        ("cavity", "lines", {"from": [0, 0], "to": [1, 1]}, "give each line a name"),
        ("cavity", "lines", {"../a": {"from": [0, 0], "to": [1, 1]}}, "its file takes this name"),
        ("cavity", "lines", {"a": {"from": [0, 0], "to": [0, 0]}}, "starts and ends at one point"),
        ("cavity", "lines", {"a": {"from": [2, 0], "to": [3, 0]}}, "lines.a: all of its points are outside"),
        ("cavity", "lines", {"a": {"from": [0, 0], "to": [1, 1, 1]}}, "lines.a.to: has 3 components"),
        ("cavity", "window", [[2, 0], [3, 1]], "it shows nothing of the mesh"),
        ("cavity", "slice", {"point": [0, 0], "normal": [0, 1]}, "the mesh is 2D"),
        ("cavity", "reference", {"speed": 0}, "must be positive"),
        ("beltrami", "slice", {"point": [0, 0, 0], "normal": [0, 0, 0]}, "has no direction"),
        ("beltrami", "slice", {"point": [9, 9, 0], "normal": [1, 1, 0]}, "the plane does not cut"),
    ],
)
def test_mistakes_are_refused_before_the_solve(name, key, value, message):
    source = "cartesian:2x2" if name == "cavity" else "cartesian:2x2x2"
    with pytest.raises(hho_mpi.CaseError, match=message):
        hho_mpi.solve(hho_mpi.Case(name, {"mesh.source": source, "solver.max_iterations": 0, f"output.{key}": value}))
