"""Meshes that lie askew, and whose points were saved with six digits."""

from dataclasses import replace

import numpy as np
import pytest
from flows.solving import saved, summaries
from mesh_builders import grid
from scipy.spatial.transform import Rotation
from support import on_ranks

import hho_mpi
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.generators.mapping import mapped
from hho_mpi.mesh.load import load_mesh
from hho_mpi.numerics.arrays import Ragged

TURNS = {2: Rotation.from_rotvec([0, 0, 0.5]).as_matrix()[:2, :2], 3: Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()}


def askew(folder, counts, offset=0.0):
    """The unit box, with the names that its sides had before it was turned."""
    raw, d = grid(counts), len(counts)
    straight = clean(raw)
    numbers = {tuple(point): number for number, point in enumerate(raw.points.tolist())}
    renumbered = np.array([numbers[tuple(point)] for point in straight.points.tolist()])
    loops = Ragged(straight.face_points.offsets, renumbered[straight.face_points.values])
    points = np.vectorize(lambda x: float(f"{x:.6g}"))(raw.points @ TURNS[d].T + offset)
    groups = {name: loops.take(faces) for name, faces in straight.boundaries.items()}
    return saved(clean(replace(raw, points=points, precision=5e-6, face_groups=groups)), folder / f"box-{d}")


def channel(source, d, **boundary):
    return {
        "mesh": {"source": source},
        "fluid": {"viscosity": 1, "force": (8 * TURNS[d][:, 0]).tolist()},
        "scheme": {"degree": 1, "convection": "none"},
        "boundary": {"xmin": {"partner": "xmax"}, "default": {"type": "wall"}, **boundary},
        "output": {"probes": [(TURNS[d] @ np.full(d, 0.5)).tolist()]},
    }


def test_periodic_sides_are_made_to_agree(tmp_path):
    def wavy(x):
        return (x + 0.05 * np.sin(np.pi * x[:, [1, 2, 1]]) * [0, 1, 1]) @ TURNS[3].T

    curved, noise = mapped(load_mesh("cartesian:2x2x2"), wavy, 2), np.random.default_rng(0)
    exact = channel(saved(curved, tmp_path / "exact"), 3)

    def rounded(x):  # as a function of the place, so that faces agree on their common nodes
        return wavy(x) + 1e-6 * np.sin(x @ weights)

    weights = noise.uniform(20, 90, (3, 3))
    cases = {
        "2D": channel(askew(tmp_path, (4, 4)), 2),
        "3D": channel(askew(tmp_path, (3, 2, 3)), 3, zmin={"partner": "zmax"}),  # rounding warps only some faces
        "curved": channel(saved(mapped(load_mesh("cartesian:2x2x2"), rounded, 2), tmp_path / "curved"), 3),
    }
    results = on_ranks(2, summaries, cases)[0]
    for name in ("2D", "3D"):
        assert results[name]["boundaries"]["xmax"]["flux"] == pytest.approx(2 / 3, rel=1e-4)
        assert np.linalg.norm(results[name]["probes"][0]["velocity"]) == pytest.approx(1, rel=1e-4)
    flux = hho_mpi.solve(exact).boundaries["xmax"]["flux"]
    assert results["curved"]["boundaries"]["xmax"]["flux"] == pytest.approx(flux, rel=1e-4)
    assert max(summary["residual"] for summary in results.values()) < 1e-10


def test_a_lid_that_rounding_has_tilted_is_corrected_and_not_refused(tmp_path):
    boundary = {"ymax": {"velocity": TURNS[2][:, 0].tolist()}, "default": {"type": "wall"}}
    case = {"mesh": {"source": askew(tmp_path, (4, 4), 100)}, "fluid": {"viscosity": 1}, "boundary": boundary}
    solution = hho_mpi.solve(case)
    assert "flux_corrected" in [warning["kind"] for warning in solution.summary["warnings"]]
    assert abs(solution.boundaries["ymax"]["flux"]) < 1e-14


def test_slip_walls_that_rounding_has_roughened_still_hold_nothing(tmp_path):
    with pytest.raises(hho_mpi.CaseError, match="rigid motion free"):
        hho_mpi.solve(channel(askew(tmp_path, (40, 2)), 2, default={"type": "slip"}))


def test_a_probe_on_a_rounded_wall_is_found(tmp_path):
    case = channel(askew(tmp_path, (4, 4)), 2)
    case["output"]["probes"] = [(TURNS[2] @ [x, y]).tolist() for x in (0, 0.3, 0.6, 1) for y in (0, 1)]
    assert max(np.linalg.norm(probe["velocity"]) for probe in hho_mpi.solve(case).probes) < 1e-4
