"""The shared meshes give their published counts, with no Python loop over cells."""

import cProfile
import csv
import pstats
import re

import numpy as np
import pytest
from support import shared

from hho_mpi.mesh.formats import read_raw


def published(folder):
    with shared("meshes/SOURCES.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["file"].startswith(f"{folder}/")]
    assert rows
    return [(row, read_raw(shared("meshes") / row["file"])) for row in rows]


@pytest.mark.parametrize("folder", ["typ2", "rf", "gmsh", "su2", "medit", "xdmf"])
def test_cells_and_names(folder):
    for row, raw in published(folder):
        assert sum(map(len, raw.blocks)) == int(row["cells"]), row["file"]
        expected = {name: int(count) for name, count in re.findall(r"(?:^|; )(?:tag)?(\w+) (\d+)", row["boundaries"])}
        assert {name: len(faces) for name, faces in raw.face_groups.items()} == expected, row["file"]


def test_typ2_areas():
    for row, raw in published("typ2"):
        loops = raw.blocks[0].loops
        x, y = raw.points[loops.values].T
        areas = loops.sum(x * y[loops.successors()] - y * x[loops.successors()]) / 2
        assert areas.min() > 0
        assert areas.sum() == pytest.approx(float(row["measure"]), rel=1e-9)


def test_rf_faces():
    for row, raw in published("rf"):
        faces = raw.blocks[0].face_points
        distinct = {frozenset(face.tolist()) for face in np.split(faces.values, faces.offsets[1:-1])}
        assert len(distinct) == int(row["faces"])
        assert 2 * len(distinct) - len(faces) == int(row["boundary_faces"])


@pytest.mark.parametrize(
    "name", ["typ2/hexa1_4.typ2", "rf/voro-6.ele", "gmsh/curved2d.msh", "su2/primitiveVenturi.su2", "medit/cube.mesh"]
)
def test_no_call_for_each_cell(name):
    path = shared("meshes") / name
    read_raw(path)
    with cProfile.Profile() as profile:
        read_raw(path)
    assert max(calls for calls, *_ in pstats.Stats(profile).stats.values()) < 250
