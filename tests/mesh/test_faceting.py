"""The warning that flat faces stand for a curved boundary."""

import pytest
from curved_meshes import case_mesh
from mpi4py import MPI
from ring_meshes import CIRCLE, write_ring
from support import shared
from wall_cases import BODY, case_of, polygon, sound, wall, write_tube

import hho_mpi
from hho_mpi.mesh.load import load_part
from hho_mpi.problem.problem import Problem


def faceting(source, **boundary):
    case = case_of(source, 0, **boundary)
    return [warning["message"] for warning in Problem(case, load_part(MPI.COMM_SELF, str(source))).warnings.listed]


@pytest.mark.parametrize(
    "sides, parts, keys, remedy",
    [
        (4, 1, {}, None),
        (6, 1, {}, None),
        (6, 3, {}, None),
        (8, 3, {}, None),
        (8, 1, {}, 'set boundary.default.shape to "smooth"'),
        (20, 3, {}, 'set boundary.default.shape to "smooth"'),
        (10, 1, {"shape": "smooth"}, "raise boundary.default.feature_angle"),
        (20, 3, {"shape": "smooth"}, "set boundary.default.shape to an expression"),
        (20, 1, {"shape": "smooth"}, None),
    ],
)
def test_flat_faces_are_a_warning_on_curves_alone(tmp_path, sides, parts, keys, remedy):
    warnings = faceting(write_tube(tmp_path / "duct.vtu", polygon(sides, parts), 3), default=wall(**keys))
    assert [remedy in warning for warning in warnings] == [True] * (remedy is not None)


def test_a_turning_wall_is_faceted_and_a_far_field_is_not(tmp_path):
    body, far = {"where": BODY, "velocity": ["-y", "x"]}, {"velocity": [1, 0]}
    (warning,) = faceting(write_ring(tmp_path / "ring.vtu", 16, thinness=1), body=body, default=far)
    assert "'body'" in warning


def test_a_faceted_inlet_and_outlet_are_warned_of(tmp_path):
    source, inner = case_mesh(tmp_path, "annulus"), {"flow_rate": "2 * pi", "profile": "uniform"}
    assert [warning.split("'")[1] for warning in faceting(source, inner=inner)] == ["inner", "default"]
    case = case_of(source, inner={**inner, "shape": CIRCLE}, outer={"type": "outflow", "shape": "smooth"})
    summary = hho_mpi.solve(case).summary
    assert not summary["warnings"]
    assert summary["boundaries"]["inner"]["mean_pressure"] == pytest.approx(-0.625, rel=1e-4)


def test_a_venturi_is_no_curve_and_an_aerofoil_is():
    assert not faceting(shared("meshes/su2/primitiveVenturi.su2"), default=wall())
    source = shared("meshes/openfoam/airFoil2D")
    assert "'walls'" in faceting(source, walls=wall())[0]
    sound(source, walls=wall("smooth"))
