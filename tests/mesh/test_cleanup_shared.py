"""Real meshes from other projects give the numbers that are published with them."""

import csv
import re

import pytest
from mesh_builders import assert_sound
from support import SHARED, shared

from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.report import describe, report

BOX_NAMES = {"xmin", "xmax", "ymin", "ymax", "zmin", "zmax", "unnamed"}
AIRFOIL_AS_2D = {
    "dimension": 2,
    "measure": 211290.5355,
    "faces": 43066 - 21440,
    "boundary_faces": 21812 - 21440,
    "boundaries": "inlet 134; outlet 160; walls 78",
}


def sources():
    if not SHARED.is_dir():
        return [{"file": "absent"}]
    with open(SHARED / "meshes" / "SOURCES.csv", newline="", encoding="utf-8") as table:
        return [row | AIRFOIL_AS_2D if "airFoil2D" in row["file"] else row for row in csv.DictReader(table)]


def named_boundaries(listing):
    entries = (re.fullmatch(r"(?:tag)?(\w+) (\d+)(?: \((?:patch|wall)\))?", entry) for entry in listing.split("; "))
    return {entry[1]: int(entry[2]) for entry in entries if entry}


@pytest.mark.parametrize("expected", sources(), ids=lambda row: row["file"])
def test_shared_mesh_gives_its_published_numbers(expected):
    mesh = clean(read_raw(shared("meshes") / expected["file"]))
    found = describe(mesh)
    for key in ("dimension", "cells", "faces", "boundary_faces"):
        assert found[key] == int(expected[key]), key
    assert found["straight_measure"] == pytest.approx(float(expected["measure"]), rel=1e-9, abs=0)
    named = {name: count for name, count in found["boundaries"].items() if name not in BOX_NAMES}
    assert named == named_boundaries(expected["boundaries"])
    assert_sound(mesh)
    assert "Warning" not in report(mesh)
