"""Sectors, periodic flow rates, Navier's slip, and outlets under gravity or with huge resistances: exact flows."""

import numpy as np
import pytest
from curved_meshes import case_mesh
from support import on_ranks, shared

import hho_mpi
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.load import load_mesh

WALL = {"type": "wall"}
IN_3D = {"mesh.source": "cartesian:4x2x2", "mesh.box": [[0, 0, 0], [4, 1, 1]]}
IN_3D |= {"boundary.zmin": {"type": "periodic", "partner": "zmax"}}


def shared_case(name, changes=None):
    return hho_mpi.Case(shared(f"cases/{name}.toml"), changes)


def ring_sector(folder, source, order=1, twist=0.0):
    """A sixth of the ring between radii 1 and 2, about an axis through (3, −1)."""

    def placed(x):
        angle = np.pi / 3 * x[..., 1:2] + twist * x[..., :1]
        return np.concatenate(
            [3 + (1 + x[..., :1]) * np.cos(angle), (1 + x[..., :1]) * np.sin(angle) - 1, x[..., 2:]], -1
        )

    write_mesh(mapped(load_mesh(source), placed, order), path := folder / f"{source.replace(':', '-')}-{order}.h5")
    return str(path)


def couette_sector(source):
    shapes = [{"shape": f"(x - 3)^2 + (y + 1)^2 - {radius}^2"} for radius in (1, 2)]
    sides = {"xmin": {"velocity": ["-y - 1", "x - 3", 0]} | shapes[0], "xmax": WALL | shapes[1]}
    sides |= {"ymax": {"partner": "ymin"}, "zmin": {"partner": "zmax"}}
    case = {"mesh": {"source": source}, "fluid": {"viscosity": 1}, "scheme": {"degree": 3}, "boundary": sides}
    return hho_mpi.Case(case, {"output.reference.centre": [3, -1, 0.5]})


def results(comm, cases, solvers):
    return [
        [
            hho_mpi.solve(case, comm).boundaries
            for case in (hho_mpi.Case(case, {"solver.linear": linear}) for case in cases)
        ]
        for linear in solvers
    ]


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_shared_cases_and_their_3d_twins(tmp_path, ranks):
    known = [
        (shared_case("sector", {"mesh.source": case_mesh(tmp_path, "sector")}), "inner", "moment", -8 * np.pi / 9),
        (couette_sector(ring_sector(tmp_path, "cartesian:4x4x1")), "xmin", "moment", [0, 0, -8 * np.pi / 9]),
        *((shared_case("periodic-flow-rate", twin), "xmin", "pressure_drop", 0.48) for twin in ({}, IN_3D)),
        *((shared_case("partial-slip", twin), "xmax", "flux", 1) for twin in ({}, IN_3D)),
    ]
    for by_one_solver in on_ranks(ranks, results, [case.to_dict() for case, *_ in known], ["direct", "fieldsplit"])[0]:
        for found, (_, name, key, value) in zip(by_one_solver, known, strict=True):
            assert found[name][key] == pytest.approx(value, abs=1e-5)


def test_a_flow_rate_round_a_twisted_sector_restarts_in_no_step(tmp_path):
    """Dean's flow between the radii 1 and 2 has u = K (r ln r − (4/3) ln 2 (r − 1/r)), and dp/dθ = 2 μ K."""
    sides = {"ymin": {"partner": "ymax", "flow_rate": 1}, "default": WALL}
    source = ring_sector(tmp_path, "triangular:4x4", order=5, twist=0.3)
    case = hho_mpi.Case(
        {"mesh": {"source": source}, "fluid": {"viscosity": 0.5}, "scheme": {"degree": 4}, "boundary": sides}
    )
    solution = hho_mpi.solve(case, output=tmp_path / "out")
    flux = 2 * np.log(2) - 3 / 4 - 4 / 3 * np.log(2) * (3 / 2 - np.log(2))
    assert solution.boundaries["ymin"]["pressure_drop"] == pytest.approx(-np.pi / 3 / flux, rel=1e-6)
    assert hho_mpi.solve(case, start=tmp_path / "out" / "checkpoint.h5").newton_iterations == 0


def test_a_sector_whose_walls_all_slip_is_refused(tmp_path):
    sides = {"ymin": {"partner": "ymax"}, "default": {"type": "slip"}}
    with pytest.raises(hho_mpi.CaseError, match="a rotation"):
        hho_mpi.solve(
            {
                "mesh": {"source": ring_sector(tmp_path, "cartesian:2x3", 4)},
                "fluid": {"viscosity": 1},
                "boundary": sides,
            }
        )


@pytest.mark.parametrize("index", [1, 0.5])
def test_a_developed_inlet_slips_as_its_walls_do(index):
    """With the shear rate γ at the walls, the flux is γ (λ + 1 / (2 (2 + 1/n)))."""
    changes = {"fluid": {"rheology": {"model": "power_law", "consistency": 1, "index": index}}, "scheme.degree": 3}
    changes |= {"boundary.xmin": {"flow_rate": 1}, "mesh.source": "cartesian:3x4"}
    found = hho_mpi.solve(shared_case("partial-slip", changes)).boundaries
    stress = (1 / (0.1 + 1 / (2 * (2 + 1 / index)))) ** index
    assert found["ymin"]["wall_shear"] == pytest.approx({"mean": stress, "max": stress}, rel=1e-3)
    assert found["xmin"]["mean_pressure"] == pytest.approx(8 * stress, rel=1e-3)


def test_navier_slip_takes_the_viscosity_at_the_wall():
    """Under a lid, the stress is constant. With ν = 1 / (1 + y), u = τ (λ + y + y² / 2), which is 1 at the lid."""
    sides = {"xmin": {"partner": "xmax"}, "ymin": {"slip_length": 0.5}, "ymax": {"velocity": [1, 0]}}
    case = {"mesh": {"source": "cartesian:2x3"}, "fluid": {"viscosity": "1 / (1 + y)"}, "boundary": sides}
    found = hho_mpi.solve(hho_mpi.Case(case, {"scheme.degree": 3})).boundaries
    assert found["ymax"]["force"][0] == pytest.approx(-1 / 2, rel=1e-6)


def test_a_rheology_takes_its_scale_from_a_periodic_flow_rate():
    """The wall's shear rate is 2 (2 + 1/n) Q in a channel of unit height."""
    sides = {"xmin": {"partner": "xmax", "flow_rate": 1e-9}, "default": WALL}
    fluid = {"rheology": {"model": "power_law", "consistency": 1, "index": 0.5}}
    case = {"mesh": {"source": "cartesian:2x4"}, "fluid": fluid, "boundary": sides, "scheme": {"degree": 3}}
    found = hho_mpi.solve(case).boundaries
    assert found["xmin"]["pressure_drop"] == pytest.approx(2 * 8e-9**0.5, rel=1e-3)


def test_navier_slip_on_a_round_wall(tmp_path):
    """Couette flow u = A r + B / r, with u = 1 at r = 1, and u = −λ r d(u/r)/dr at r = 2."""
    sides = {"ymin": {"partner": "ymax"}, "xmin": {"velocity": ["-y - 1", "x - 3"]}, "xmax": {"slip_length": 0.5}}
    case = {"mesh": {"source": ring_sector(tmp_path, "cartesian:3x3", 5)}, "fluid": {"viscosity": 1}, "boundary": sides}
    b = 2 / (2 - 1 / 2 + 0.5 / 2)
    for viscous in ("gradient", "symmetric"):
        found = hho_mpi.solve(hho_mpi.Case(case, {"scheme": {"degree": 4, "viscous": viscous}})).boundaries
        assert found["xmax"]["wall_shear"]["mean"] == pytest.approx(b / 2, rel=1e-4)


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
def test_any_resistance_is_solved_as_well_as_none(linear):
    def solved(name, changes):
        return hho_mpi.solve(shared_case(name, {"solver.linear": linear} | changes))

    plain = solved("huge-resistance", {"boundary.xmax.resistance": 0})
    for resistance in (1e-9, 1e14, 1e30):
        solution = solved("huge-resistance", {"boundary.xmax.resistance": resistance})
        assert solution.probes[0]["velocity"][0] == pytest.approx(1.254011, abs=1e-6)
        expected = resistance + plain.boundaries["xmin"]["mean_pressure"]
        assert solution.boundaries["xmin"]["mean_pressure"] == pytest.approx(expected, rel=1e-8)
        assert solution.newton_iterations <= plain.newton_iterations + 1
        if resistance > 1:
            shut = solved("shut-outlet", {"boundary.side.resistance": resistance})
            assert shut.probes[0]["velocity"][0] == pytest.approx(1.4708, abs=1e-4)


def test_an_outlet_under_gravity_varies_with_depth():
    solution = hho_mpi.solve(shared_case("gravity-outlet", {"boundary.xmax.pressure": 500}))
    assert solution.probes[0]["velocity"] == pytest.approx([0.01125, 0], abs=1e-10)
    assert solution.pressure([[0.1, 0.005], [0.1, 0]]) == pytest.approx([500, 500 + 998 * 9.81 * 0.005])
    assert not solution.summary["warnings"]


@pytest.mark.parametrize(
    "outlet", [{}, {"hydrostatic": False}, {"traction": ["o - y - 1e5", 0.1]}, {"total_pressure": 1e5, "resistance": 3}]
)
def test_nothing_depends_on_the_origin(outlet):
    changes = {f"boundary.xmax.{key}": value for key, value in outlet.items()}
    near, far = (hho_mpi.solve(shared_case("far-gravity", changes | {"parameters.o": o})).probes[0] for o in (0, 1e7))
    assert far["velocity"] == pytest.approx(near["velocity"], abs=1e-6)
    assert far["pressure"] == pytest.approx(near["pressure"], abs=1e-5)
    if "hydrostatic" in outlet:
        assert near["velocity"][1] == pytest.approx(-0.1342, abs=1e-4)


def test_a_coarse_outlets_wiggle_is_no_backflow(tmp_path):
    summary = hho_mpi.solve(shared_case("microchannel", {"mesh.source": case_mesh(tmp_path, "microchannel")})).summary
    assert "backflow" not in [warning["kind"] for warning in summary["warnings"]]
    assert summary["boundaries"]["inlet"]["mean_pressure"] == pytest.approx(474.81, rel=0.02)
