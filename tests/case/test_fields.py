import math

import numpy as np
import pytest

from hho_mpi.case import Case
from hho_mpi.errors import CaseError


def force(value):
    case = Case("cavity", {"fluid.force": value})
    return case.field("fluid.force", case.fluid.force)


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2,), (5,), (3, 4)])
@pytest.mark.parametrize(
    "value",
    [
        ["x * y", 7],
        [lambda x, y: x * y, lambda x, y: 7],
        lambda x, y: (x * y, 7),
        lambda x, y: np.array([x * y, 7 + 0 * x]),
        lambda x, y: np.stack([x * y, 7 + 0 * x], axis=-1),
    ],
)
def test_every_way_to_give_a_vector_agrees(value, shape):
    points = np.random.default_rng(0).random((*shape, 2))
    values = force(value)(points)
    assert values.shape == points.shape
    assert np.all(values[..., 0] == points.prod(axis=-1)) and np.all(values[..., 1] == 7)


def test_a_callable_cannot_alter_the_points():
    def doubling(x, y):
        x *= 2
        return x

    points = np.ones((3, 2))
    assert force([doubling, "x"])(points).tolist() == [[2, 1]] * 3
    assert np.all(points == 1)
    assert Case("cavity", {"fluid.force": doubling}).to_dict()["fluid"]["force"] == "<callable doubling>"


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (["1 / x", 0], "is not finite: it is (inf, 0) at the point (0, 0.25)"),
        (lambda x, y: (0, np.log(x - 0.5)), "at the point (0, 0.25)"),
        (lambda x, y: x, "must return 2 components"),
        (lambda x, y: (x, y, 0), "must return 2 components"),
        (lambda x, y: None, "returned None"),
        (lambda x, y: (x[:-1], y), "like x"),
        (lambda x, y: (1j * x, y), "complex"),
        (lambda x, y: (math.sin(x), 0), "on arrays, raised TypeError"),
        (lambda point: point, "called as f(x, y)"),
        (["z", 0], "uses z"),
        ([0, 0, 0], "has 3 components"),
    ],
)
def test_bad_data_is_named(value, cause):
    with pytest.raises(CaseError) as raised:
        force(value)(np.array([[1, 1], [0, 0.25]]))
    assert str(raised.value).startswith("cavity: fluid.force: ")
    assert cause in str(raised.value)


def test_a_viscosity_must_be_positive_everywhere():
    case = Case("cavity", {"fluid.viscosity": "x - 0.5"})
    with pytest.raises(CaseError, match=r"must be positive: it is -0.25 at the point \(0.25, 0\)"):
        case.field("fluid.viscosity", case.fluid.viscosity)(np.array([[1, 0], [0.25, 0]]))


def test_where_gives_booleans_and_must_be_a_condition():
    points = np.array([[0, 0.25], [0, -0.25], [1, 0.25]])
    case = Case("step")
    chosen = case.field("boundary.inlet.where", case.boundary["inlet"].where)(points)
    assert chosen.dtype == bool and chosen.tolist() == [True, False, False]
    case = case.replace({"boundary.inlet.where": "y"})
    with pytest.raises(CaseError, match="must be a condition"):
        case.field("boundary.inlet.where", case.boundary["inlet"].where)(points)


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"mesh.box": [[0, 0, 0], [1, 1, 1]]}, "mesh.box[0]"),
        ({"boundary.ymax.velocity": [1, 0, 0]}, "boundary.ymax.velocity"),
        ({"boundary.ymax.where": "z > 0"}, "boundary.ymax.where"),
        ({"parameters.depth": "1 + z", "fluid.viscosity": "depth"}, "fluid.viscosity"),
        ({"exact": {"velocity": [0, 0], "pressure": "z"}}, "exact.pressure"),
        ({"output.probes": [[0, 0], [0, 0, 0]]}, "output.probes[1]"),
    ],
)
def test_check_dimension(overrides, key):
    with pytest.raises(CaseError, match="the mesh is 2D") as raised:
        Case("cavity", overrides).check_dimension(2)
    assert f": {key}: " in str(raised.value)
