"""Heat and species, against exact and published values."""

from dataclasses import replace

import numpy as np
import pytest
from curved_meshes import bend
from mpi4py import MPI
from support import on_ranks, shared

import hho_mpi
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.geometry import true_geometry
from hho_mpi.mesh.load import load_mesh


def with_solid(folder, source, height=0.5, order=1):
    """The cells above this height are the region `solid`."""
    mesh = load_mesh(source)
    is_solid = true_geometry(mesh)[1].centroids[:, 1] > height
    mesh = replace(mesh, regions={"fluid": np.flatnonzero(~is_solid), "solid": np.flatnonzero(is_solid)})
    write_mesh(mapped(mesh, bend, order) if order > 1 else mesh, path := folder / f"{source.replace(':', '')}.h5")
    return str(path)


def slope(f, axis, h=2e-3):
    def at(x, steps):
        return f(*(each + steps * h * (i == axis) for i, each in enumerate(x)))

    return lambda *x: (8 * (at(x, 1) - at(x, -1)) - at(x, 2) + at(x, -2)) / (12 * h)


def manufactured(source, d, ratio, degree):
    """The flow dies away at y = 1/2, where the conductivity jumps by this ratio. The viscosity follows T."""

    def stream(x, y, *z):
        return np.maximum(1 - 2 * y, 0) ** 6 * np.sin(x + 1 + sum(z)) / 6

    def temperature(k):
        return lambda x, y, *z: np.cos(x + sum(z)) + np.sin(2 * y - 1) * np.exp(x) / k

    def exact(*x):
        return np.where(x[1] < 0.5, temperature(1)(*x), temperature(ratio)(*x))

    u = [slope(stream, 1), lambda *x: -slope(stream, 0)(*x), lambda *x: 0 * x[0]][:d]

    def source_of(k):
        t = temperature(k)
        return lambda *x: sum(2 * u[j](*x) * slope(t, j)(*x) - k * slope(slope(t, j), j)(*x) for j in range(d))

    def stress(i, j):
        return lambda *x: np.exp(-temperature(1)(*x) / 4) * (slope(u[i], j)(*x) + slope(u[j], i)(*x))

    def force(*x):
        """Of the flow and of p = x, over the factor that buoyancy puts on it."""
        if (key := np.array(x).tobytes()) not in known:
            terms = [
                sum(u[j](*x) * slope(u[i], j)(*x) - slope(stress(i, j), j)(*x) for j in range(2 + (d > 2)))
                for i in range(d)
            ]
            known[key] = (np.array(terms) + np.eye(d)[0, :, None]) / (1 - temperature(1)(*x) / 10)
        return known[key]

    known = {}
    return exact, {
        "mesh": {"source": source},
        "fluid": {"viscosity": "exp(-temperature / 4)", "force": force},
        "heat": {"conductivity": 1, "capacity": 2, "expansion": 0.1, "reference": 0, "source": source_of(1)},
        "region": {"solid": {"type": "solid", "conductivity": ratio, "source": source_of(ratio)}},
        "boundary": {"default": {"velocity": u, "temperature": exact}},
        "scheme": {"degree": degree},
    }


@pytest.mark.parametrize(("kind", "order", "height", "ratio"), [("hexagonal", 1, 0.75, 1), ("triangular", 2, 0.5, 50)])
def test_a_buoyant_flow_under_a_solid_converges_at_the_schemes_order(tmp_path, kind, order, height, ratio):
    points, errors = np.random.default_rng(0).uniform(0.25, 1, (400, 2)) - [0, 0.2], []
    for n in (6, 12):
        exact, case = manufactured(with_solid(tmp_path, f"{kind}:{n}x{n}", height, order), 2, ratio, 1)
        errors.append(np.linalg.norm(hho_mpi.solve(case).temperature(points) - exact(*points.T)))
    assert np.log2(errors[0] / errors[1]) > 2.7


def test_the_heated_cavity_has_its_nusselt_number():
    sides = hho_mpi.solve("heated_cavity").boundaries
    assert sides["xmax"]["heat_flow"] == pytest.approx(8.8252016, rel=1e-6)
    assert sides["xmin"]["heat_flow"] == pytest.approx(-sides["xmax"]["heat_flow"], rel=1e-10)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_warm_water_over_cold_stays_at_rest(degree):
    case = hho_mpi.Case(shared("cases/stratified.toml"), {"scheme.degree": degree, "mesh.source": "voronoi:5x5"})
    solution = hho_mpi.solve(case)
    assert np.abs(solution.velocity(np.random.default_rng(0).uniform(0, 0.1, (50, 2)))).max() < 1e-10
    assert solution.boundaries["ymin"]["heat_flow"] == pytest.approx(6, rel=1e-10)


def test_a_gradient_force_moves_no_fluid():
    force = ["3 * cos(3 * x) * exp(y)", "sin(3 * x) * exp(y)"]
    case = {"mesh": {"source": "hexagonal:6x6"}, "fluid": {"viscosity": 1e-4, "force": force}, "scheme": {"degree": 3}}
    case |= {
        "boundary": {"default": {"type": "wall"}},
        "exact": {"velocity": [0, 0], "pressure": "sin(3 * x) * exp(y)"},
    }
    solution = hho_mpi.solve(case)
    assert solution.errors["reconstruction_l2"] < 1e-8 and solution.errors["pressure_l2"] < 1e-10
    assert solution.boundaries["ymin"]["force"][1] - solution.boundaries["ymax"]["force"][1] / np.e == pytest.approx(
        -2 * ((1 - np.cos(3)) / 3) + (1 + 1 / np.e) * (1 - np.cos(3)) / 3 * (np.e - 1)
    )


def test_a_species_decays_within_its_error_bars_and_the_mean_age_is_the_volume_over_the_flux():
    age = {"species.age": {"diffusivity": 1e-3, "source": 1}, "accuracy.estimate": True, "scheme.degree": 2}
    solution = hho_mpi.solve(hho_mpi.Case(shared("cases/decay.toml"), age))
    error = abs(solution.probes[0]["species"]["dye"] - np.exp(-10 * (np.sqrt(1.4) - 1)))
    assert error < solution.estimates["probes"][0]["species"]["dye"] < 1e-4 and error < 1e-5
    assert solution.boundaries["xmax"]["species"]["age"]["bulk"] == pytest.approx(4, rel=1e-3)


def test_a_wall_of_two_layers_conducts_to_an_ambient_with_no_fluid(tmp_path):
    """The resistances are 1/2, 1/2e4 and 1/5, in a row."""
    case = {
        "mesh": {"source": with_solid(tmp_path, "tetrahedral:2x2x2")},
        "heat": {"conductivity": 1},
        "region": {"fluid": {"type": "solid"}, "solid": {"type": "solid", "conductivity": 1e4}},
        "boundary": {"ymin": {"temperature": 300}, "ymax": {"transfer": {"coefficient": 5, "ambient": 293}}},
    }
    solution, flow = hho_mpi.solve(case), 7 / (0.5 + 0.5e-4 + 0.2)
    assert solution.boundaries["ymax"]["heat_flow"] == pytest.approx(flow, rel=1e-9)
    assert solution.regions["solid"]["max_temperature"] == pytest.approx(300 - flow / 2, abs=1e-9)


def plate(source):
    boundary = {
        "xmin": {"flow_rate": 1, "temperature": 293, "species": {"dye": "y > 0.25"}},
        "xmax": {"type": "outflow"},
    }
    return hho_mpi.Case(
        {
            "mesh": {"source": source},
            "fluid": {"viscosity": 0.1, "force": [0, -10]},
            "heat": {"conductivity": 0.1, "capacity": 3},
            "species": {"dye": {"diffusivity": 5e-3}},
            "region": {"solid": {"type": "solid", "conductivity": 100}},
            "boundary": boundary | {"ymax": {"heat_flux": 2}, "default": {"type": "wall"}},
            "output": {"sections": {"middle": {"point": [0.6, 0], "normal": [1, 0]}}},
        }
    )


def solve_plates(comm, source, folder):
    results = []
    for changes in ({}, {"heat.expansion": 0.1, "solver.linear": "fieldsplit"}):
        first = hho_mpi.solve(case := plate(source).replace(changes), output=folder)
        again = hho_mpi.solve(case, MPI.COMM_SELF, start=f"{folder}/checkpoint.h5")
        comm.barrier()
        results.append((first.summary, again.summary))
    return results


def test_a_cold_plate_balances_on_any_ranks_and_restarts(tmp_path):
    for first, again in on_ranks(3, solve_plates, with_solid(tmp_path, "triangular:4x4"), str(tmp_path / "out"))[0]:
        sides, middle = first["boundaries"], first["sections"]["middle"]
        assert sides["xmin"]["heat_flow"] + sides["xmax"]["heat_flow"] == pytest.approx(2, rel=1e-7)
        assert sides["ymax"]["heat_flow"] == pytest.approx(-2) and middle["area"] == pytest.approx(0.5)
        assert sides["xmax"]["species"]["dye"]["flow"] == pytest.approx(-sides["xmin"]["species"]["dye"]["flow"])
        assert 0.25 > middle["species"]["dye"]["variance"] > sides["xmax"]["species"]["dye"]["variance"] > 0.1
        assert "overshoot" in [warning["kind"] for warning in first["warnings"]]
        assert again["newton_iterations"] == 0
        assert again["ranges"]["temperature"] == pytest.approx(first["ranges"]["temperature"], abs=1e-7)


def test_refinement_meets_a_thermal_goal_across_a_solid(tmp_path):
    """The solid's source q = 1 / (y + 0.02) all leaves by ymin, and its peak is at ymax."""
    case = {
        "mesh": {"source": with_solid(tmp_path, "cartesian:2x2")},
        "heat": {"conductivity": 1},
        "region": {"solid": {"type": "solid", "conductivity": 4, "source": "1 / (y - 0.48)"}},
        "boundary": {"ymin": {"temperature": 0}},
        "accuracy": {"tolerance": 1e-4, "goals": ["regions.solid.max_temperature"], "max_degree": 3},
    }
    solution, total = hho_mpi.solve(case), np.log(26)
    error = solution.regions["solid"]["max_temperature"] - total / 2 - (0.5 - 0.02 * total) / 4
    assert abs(error) < solution.estimates["regions"]["solid"]["max_temperature"] < 2e-4
    assert solution.summary["mesh"]["cells"] > 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary.xmin.temperature": None}, "boundary.xmin: fluid enters here, so it needs a temperature"),
        ({"boundary.xmin": {"pressure": 1}}, "nothing sets the level of the steady temperature"),
        ({"boundary.xmin.species": {"dy": 1}}, 'did you mean "dye"'),
        ({"fluid.viscosity": "1 + temperature**2", "boundary.ymin": {"slip_length": 1}}, "Navier's slip cannot follow"),
        ({"heat": None}, r"needs a \[heat\] table"),
        ({"heat.expansion": 1, "fluid.force": None}, "buoyancy needs gravity"),
        ({"boundary.ymax.velocity": [1, 0]}, "all faces of 'ymax' are on solid regions"),
        ({"accuracy": {"tolerance": 0.1, "goals": "boundaries.xmax.species.ink.variance"}}, r"no table \[species.ink"),
    ],
)
def test_mistakes_are_named(tmp_path, changes, message):
    with pytest.raises(hho_mpi.CaseError, match=message):
        hho_mpi.solve(plate(with_solid(tmp_path, "cartesian:2x2")).replace(changes))
