import gzip
from pathlib import Path

import numpy as np
import pytest

from hho_mpi.case import Case, builtin_names, builtin_text
from hho_mpi.errors import CaseError

DIMENSIONS = {
    "beltrami": 3,
    "cavity": 2,
    "cavity3d": 3,
    "cylinder": 2,
    "dfg2d": 2,
    "dfg3d": 3,
    "heated_cavity": 2,
    "kovasznay": 2,
    "pipe": 3,
    "step": 2,
}


def test_names():
    assert builtin_names() == list(DIMENSIONS)
    assert Case() == Case.builtin("Kovasznay")
    with pytest.raises(CaseError, match='did you mean "cavity"'):
        Case.builtin("cavty")


@pytest.mark.parametrize("name", DIMENSIONS)
def test_a_printed_copy_is_the_same_case(name, tmp_path):
    (tmp_path / "copy.toml").write_text(builtin_text(name))
    case = Case(name)
    case.check_dimension(DIMENSIONS[name])
    assert Case(tmp_path / "copy.toml") == case == Case(case.to_dict())


@pytest.mark.parametrize("name", ["kovasznay", "beltrami"])
@pytest.mark.parametrize("nu", [1, 0.025])
def test_exact_flows_solve_the_equations(name, nu):
    case = Case(name, {"fluid.viscosity": nu})
    dimension, h = DIMENSIONS[name], 1e-4
    x = np.random.default_rng(0).random((20, dimension))
    u, p = case.field("velocity", case.exact.velocity), case.field("pressure", case.exact.pressure)
    steps = h * np.eye(dimension)
    gradient = np.stack([u(x + s) - u(x - s) for s in steps], axis=-1) / (2 * h)
    laplacian = sum(u(x + s) - 2 * u(x) + u(x - s) for s in steps) / h**2
    pressure_gradient = np.stack([p(x + s) - p(x - s) for s in steps], axis=-1) / (2 * h)
    force = case.field("force", case.fluid.force or [0.0] * dimension)(x)
    assert abs(-nu * laplacian + np.einsum("nij,nj->ni", gradient, u(x)) + pressure_gradient - force).max() < 1e-5
    assert abs(np.trace(gradient, axis1=1, axis2=2)).max() < 1e-6
    assert np.array_equal(case.field("velocity", case.boundary["default"].velocity)(x), u(x))


@pytest.mark.parametrize(("name", "height", "mean_speed"), [("cylinder", 0.41, 0.2), ("step", 0.5, 1)])
def test_inflows_have_the_benchmark_s_mean_speed(name, height, mean_speed):
    case = Case(name)
    nodes, weights = np.polynomial.legendre.leggauss(2)
    points = np.column_stack([0 * nodes, (nodes + 1) * height / 2])
    assert weights @ case.field("velocity", case.boundary["inlet"].velocity)(points) / 2 == pytest.approx(
        [mean_speed, 0]
    )


def test_the_packaged_cylinder_mesh(tmp_path):
    import meshio

    case = Case("cylinder")
    assert case.to_dict()["mesh"]["source"] == "builtin:cylinder"
    (tmp_path / "cylinder.msh").write_bytes(gzip.decompress(Path(case.mesh.source).read_bytes()))
    mesh = meshio.read(tmp_path / "cylinder.msh", "gmsh")
    assert set(mesh.field_data) == {*case.boundary, "fluid"}
    assert len(mesh.cell_sets_dict["cylinder"]["line"]) == 384
    corners = mesh.points[mesh.cells_dict["triangle"], :2]
    edges = corners[:, 1:] - corners[:, :1]
    assert abs(np.linalg.det(edges)).sum() / 2 == pytest.approx(2.2 * 0.41 - np.pi * 0.05**2, abs=1e-12)
    for probe in case.output.probes:
        weights = np.einsum("ni,nij->nj", probe - corners[:, 0], np.linalg.inv(edges))
        assert np.any((weights.min(axis=1) >= 0) & (weights.sum(axis=1) <= 1))
