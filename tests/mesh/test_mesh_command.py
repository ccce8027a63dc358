import json

import pytest
from support import measuring

from hho_mpi.cli.mesh import main
from hho_mpi.errors import MeshError, OutputError


def described(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_is_one_object(capsys):
    assert described(capsys, "cartesian:3x2", "--box", "[[-1, 0], [1, 3]]") == {
        "dimension": 2,
        "cells": 6,
        "faces": 17,
        "boundary_faces": 10,
        "order": 1,
        "measure": pytest.approx(6),
        "straight_measure": pytest.approx(6),
        "boundaries": {"xmin": 2, "xmax": 2, "ymin": 3, "ymax": 3},
        "regions": {},
    }


@pytest.mark.parametrize("suffix", [".h5", ".VTU"])
@pytest.mark.parametrize("source", ["hexagonal:4x3", "tetrahedral:2x2x1", "voronoi:3x3x3"])
def test_a_converted_mesh_has_the_same_description(source, suffix, tmp_path, capsys):
    path = tmp_path / f"mon maillage{suffix}"
    before = described(capsys, source, "--grading", "Cosine", "--output", path)
    assert described(capsys, path) == before | measuring(1)
    assert list(tmp_path.iterdir()) == [path]


def test_the_report_says_what_was_written_and_what_was_not_applied(tmp_path, capsys):
    path = str(tmp_path / "grid.h5")
    main(["triangular:4x4", "--output", path])
    report = capsys.readouterr().out
    assert "32 cells" in report and "xmax" in report and report.endswith(f"Wrote {path}\n")
    main([path, "--grading", "cosine"])
    assert "grading is for generated meshes" in capsys.readouterr().out


@pytest.mark.parametrize(("output", "cause"), [("mesh.msh", ".h5 or .vtu"), ("absent/mesh.h5", "no folder")])
def test_the_output_is_checked_before_the_mesh_is_read(output, cause, tmp_path):
    with pytest.raises(OutputError, match=cause):
        main(["absent.msh", "--output", str(tmp_path / output)])


def test_a_missing_file_is_named():
    with pytest.raises(MeshError, match=r"absent\.msh: .*no such file"):
        main(["absent.msh"])


@pytest.mark.parametrize("box", ["0 0 1 1", "[0, 1]", "[[0, 0], [1]]", '[["a", 0], [1, 1]]'])
def test_a_malformed_box_shows_an_example(box, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["cartesian:2x2", "--box", box])
    assert stop.value.code == 2 and "[[0, 0], [2.2, 0.41]]" in capsys.readouterr().err
