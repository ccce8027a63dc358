"""Checkpoints of whole runs: on other ranks, at another degree or viscosity, damaged, and from the first release."""

import pytest
from robustness.harness import Command, run_all
from support import ROOT, shared

DATA = ROOT / "tests" / "data"
PLANE = ["kovasznay", "--mesh", "hexagonal:6x6", "--viscosity", "0.05", "--set", "output.formats=[]"]
FROM_PLANE = [*PLANE, "--restart", "plane/checkpoint.h5"]
PERIODIC = [
    *("cavity", "--mesh", "triangular:6x6", "--degree", "1", "--set", "output.formats=[]"),
    *("--set", 'boundary.xmin={type="periodic", partner="xmax"}', "--set", 'fluid.force=[0, "sin(2 * pi * x) / 100"]'),
    *("--viscosity", "0.1"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("restart")


@pytest.fixture(scope="module")
def first(folder):
    return run_all(
        3,
        folder,
        {
            "plane": PLANE,
            "periodic": PERIODIC,
            "degree 3": [*PLANE, "--degree", "3"],
            "degree 1": [*PLANE, "--degree", "1"],
            "thinner": [*PLANE, "--viscosity", "0.04"],
            "thicker": [*PLANE, "--viscosity", "0.06"],
            "unseen": Command(FROM_PLANE, ("unshared_folder",)),
        },
    )


CHANGES = {
    "degree 3": ["--degree", "3"],
    "degree 1": ["--degree", "1"],
    "thinner": ["--viscosity", "0.04"],
    "thicker": ["--viscosity", "0.06"],
}
REFUSALS = {
    "cut": (["--restart", "cut.h5"], "cut.h5: the checkpoint is damaged"),
    "empty": (["--restart", "empty.h5"], "empty.h5: the checkpoint is damaged"),
    "flipped": (["--restart", "flipped.h5"], "does not match its checksum"),
    "a mesh": (["--restart", DATA / "mesh-version-1.h5"], "not a checkpoint"),
    "a folder": (["--restart", "plane"], "Did you mean plane/checkpoint.h5?"),
    "other cells": (["--mesh", "cartesian:4x4"], "another mesh"),
    "other box": (["--set", "mesh.box=[[0,0],[1,1]]"], "another mesh"),
}


@pytest.fixture(scope="module")
def second(folder, first):
    import h5py

    whole = first["plane"].files["checkpoint.h5"]
    with h5py.File(folder / "plane" / "checkpoint.h5") as file:
        place = file["face_velocity"].id.get_offset() + 800
    flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
    for name, data in {"cut": whole[: len(whole) // 2], "empty": b"", "flipped": flipped}.items():
        (folder / f"{name}.h5").write_bytes(data)
    (folder / "in place").mkdir()
    (folder / "in place" / "checkpoint.h5").write_bytes(whole)
    in_place = [*PLANE, "--output", "in place", "--restart", "in place/checkpoint.h5"]
    commands = {
        "plane again": FROM_PLANE,
        "periodic again": [*PERIODIC, "--restart", "periodic/checkpoint.h5"],
        **{f"to {name}": [*FROM_PLANE, *change] for name, change in CHANGES.items()},
        **{name: [*FROM_PLANE, *change] for name, (change, _) in REFUSALS.items()},
        "in place, converging": in_place,
        "in place, failing": [*in_place, "--viscosity", "0.01", "--set", "solver.max_iterations=1"],
    }
    return run_all(2, folder, commands)


def assert_resumed(before, after):
    before.assert_converged()
    after.assert_converged()
    assert (before.summary["ranks"], after.summary["ranks"]) == (3, 2)
    assert before.summary["newton_iterations"] > 0 == after.summary["newton_iterations"]
    assert after.summary.get("errors", {}) == pytest.approx(before.summary.get("errors", {}), rel=1e-9)
    for name, load in before.summary["boundaries"].items():
        assert after.summary["boundaries"][name]["force"] == pytest.approx(load["force"], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("name", ["plane", "periodic"])
def test_a_checkpoint_of_3_ranks_resumes_on_2(first, second, name):
    assert_resumed(first[name], second[f"{name} again"])


def test_a_checkpoint_on_polyhedra_resumes_on_2(tmp_path):
    case = ["beltrami", "--mesh", shared("meshes/rf/voro-4.ele"), "--degree", "1", "--set", "output.formats=[]"]
    before = run_all(3, tmp_path, {"before": case})["before"]
    assert_resumed(before, run_all(2, tmp_path, {"after": [*case, "--restart", "before/checkpoint.h5"]})["after"])


@pytest.mark.parametrize("name", CHANGES)
def test_a_checkpoint_starts_another_degree_or_viscosity(first, second, name):
    cold, warm = first[name].summary, second[f"to {name}"].summary
    assert warm["errors"] == pytest.approx(cold["errors"], rel=1e-5)
    assert warm["newton_iterations"] > 0 and warm["continuation"] == [1]
    assert "Stokes" not in second[f"to {name}"].stdout


@pytest.mark.parametrize("name", REFUSALS)
def test_a_bad_checkpoint_is_refused(second, name):
    second[name].assert_one_error(2, REFUSALS[name][1])
    assert not second[name].files and "Newton" not in second[name].stdout


def test_a_checkpoint_that_one_rank_cannot_see_reaches_it_from_the_first(first):
    first["unseen"].assert_converged()
    assert first["unseen"].summary["newton_iterations"] == 0


def test_a_failed_restart_in_place_keeps_the_solution_it_started_from(second):
    converging, failing = second["in place, converging"], second["in place, failing"]
    assert sorted(converging.files) == ["checkpoint.h5", "summary.json"]
    failing.assert_one_error(3, "in place/checkpoint-start.h5")
    assert failing.files["checkpoint-start.h5"] == converging.files["checkpoint.h5"] != failing.files["checkpoint.h5"]


@pytest.mark.parametrize(("dimension", "name", "viscosity"), [("2d", "kovasznay", 0.1), ("3d", "beltrami", 1)])
def test_checkpoints_of_format_version_1_still_hold_solutions(dimension, name, viscosity):
    """These files must never be made again: they pin the bases, the numbering and the mesh's identity."""
    import hho_mpi

    case = hho_mpi.Case(name, {"fluid.viscosity": viscosity})
    settings = {
        "mesh.source": DATA / f"run-version-1-{dimension}-mesh.h5",
        "scheme.degree": 2,
        "solver.tolerance": 1e-9,
    }
    solution = hho_mpi.solve(case.replace(settings), start=DATA / f"run-version-1-{dimension}-checkpoint.h5")
    assert solution.converged and solution.newton_iterations == 0 and not solution.summary["linear_iterations"]
