"""Curved faces in the scheme: thin bowed cells, slip with no shear stress, and walls that leave a rotation free."""

import numpy as np
import pytest
from mpi4py import MPI
from support import on_ranks

import hho_mpi
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.load import load_mesh

SPIN = ["-y", "x"]
VORTEX = ["-y / (x^2 + y^2)", "x / (x^2 + y^2)"]


def saved(folder, source, function, order):
    write_mesh(mapped(load_mesh(source), function, order), path := folder / f"{source.replace(':', '-')}.h5")
    return {"source": str(path)}


def ring(thickness):
    """One radian of it, from radius 1."""
    return lambda x: (1 + thickness * x[..., :1]) * np.stack([np.cos(x[..., 1]), np.sin(x[..., 1])], axis=-1)


def shell(x):
    """A piece between the spheres of radius 1 and 2."""
    direction = np.concatenate([np.ones_like(x[..., :1]), x[..., 1:] - 0.5], axis=-1)
    return (1 + x[..., :1]) * direction / np.linalg.norm(direction, axis=-1, keepdims=True)


def test_cells_far_thinner_than_their_bulge_keep_their_digits(tmp_path):
    case = {
        "mesh": saved(tmp_path, "cartesian:4x4", ring(1e-4), 5),  # the bulge is 300 thicknesses
        "fluid": {"viscosity": 1},
        "scheme": {"degree": 4},
        "boundary": {"default": {"velocity": VORTEX}},
        "exact": {"velocity": VORTEX, "pressure": "-0.5 / (x^2 + y^2)"},
    }
    assert hho_mpi.solve(case).errors["reconstruction_l2"] < 1e-7 * np.sqrt(1e-4)


@pytest.mark.parametrize("viscous", ["gradient", "reconstruction", "symmetric"])
def test_a_solid_rotation_slips_along_a_circle(tmp_path, viscous):
    case = {
        "mesh": saved(tmp_path, "triangular:3x10", ring(1), 2),
        "fluid": {"viscosity": 0.1},
        "scheme": {"viscous": viscous},
        "boundary": {"xmax": {"type": "slip"}, "default": {"velocity": SPIN}},
        "exact": {"velocity": SPIN, "pressure": "(x^2 + y^2) / 2"},
    }
    solution = hho_mpi.solve(case)
    assert solution.errors["reconstruction_l2"] < 1e-5
    assert abs(solution.boundaries["xmax"]["flux"]) < 1e-14


def errors_of(comm, case):
    return hho_mpi.solve(case, comm).errors["reconstruction_l2"]


def test_stokes_flow_slips_past_a_bubble_on_any_ranks(tmp_path):
    """Hadamard and Rybczynski's flow, for a stream along (0, 1, 0)."""
    r = "sqrt(x^2 + y^2 + z^2)"
    stream = [f"-x * y / (2 * {r}^3)", f"1 - 1 / (2 * {r}) - y^2 / (2 * {r}^3)", f"-z * y / (2 * {r}^3)"]
    coarse, fine = (
        {
            "mesh": saved(tmp_path, source, shell, 3),
            "fluid": {"viscosity": 1},
            "scheme": {"convection": "none"},
            "boundary": {"xmin": {"type": "slip"}, "default": {"velocity": stream}},
            "exact": {"velocity": stream, "pressure": f"-y / {r}^3"},
        }
        for source in ("cartesian:2x2x2", "cartesian:4x4x4")
    )
    errors = [errors_of(MPI.COMM_SELF, case) for case in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) > 3.5
    assert on_ranks(3, errors_of, coarse | {"solver": {"linear": "fieldsplit"}})[0] == pytest.approx(
        errors[0], abs=1e-9
    )


def test_a_round_tank_whose_wall_slips_is_refused():
    case = {
        "mesh": {"source": "builtin:pipe"},
        "fluid": {"viscosity": 1, "force": [0, "-z", "y"]},
        "boundary": {"default": {"type": "slip"}},
    }
    with pytest.raises(hho_mpi.CaseError, match=r"rigid motion free.*a rotation"):
        hho_mpi.solve(case)
