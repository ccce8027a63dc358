"""The shared meshes give their published counts, with no Python loop over cells."""

import cProfile
import csv
import pstats
import re

import numpy as np
import pytest
from support import shared

from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.report import describe

CYLINDER = {"OuterBoundary": 64, "InnerBoundary": 24, "TopBoundary": 14, "BottomBoundary": 14}
ROOM = {"inlet": 10, "outlet": 10, "wall-4": 232, "wall-5": 100, "wall-6": 100, "interior": 20}
# Cells, measure, named faces and regions, as in the folder's README or else in the file's own tables.
INDUSTRIAL = {
    "square.cas": (150, 1, {"wall_0": 32}, {"fluid__0": 150}),
    "wedge_cylinder.cas": (
        84,
        pytest.approx(1.784e-5, rel=3e-4),
        {"inlet": 12, "outlet": 12, "wall": 42},
        {"main": 84},
    ),
    "cube_5tets_ascii.cas": (5, pytest.approx(1000, rel=1e-5), {"L1": 12}, {"Volume_1": 5}),
    "room.cas.h5": (4338, pytest.approx(8.8), ROOM, {"fluid": 4338}),
    "simple-duct.msh.h5": (10, pytest.approx(10), {"inlet": 1, "outflow": 1, "symm": 40}, {"fluid": 10}),
    "grid_c.cgns": (144, 3888, {}, {}),
    "annulus-20.exo": (621, pytest.approx(25.13184), {"Inner.Wall": 32, "Outer.Wall": 94}, {"2": 621}),
    "blockcylinder-50.exo": (56, pytest.approx(6.700962), CYLINDER, {"ExtrudedBlock": 56}),
    "Rect-tri3.exo": (48, 8, {"30": 3, "40": 3, "100": 6, "200": 6}, {"1": 26, "2": 22}),
    "hybrid_hexwedge.exo": (102, pytest.approx(3.6e9, rel=1e-4), {}, {"0": 18, "1": 84}),
}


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


@pytest.mark.parametrize("name", INDUSTRIAL)
def test_files_of_fluent_cubit_and_cgns(name):
    raw = read_raw(shared("industrial") / name)
    facts = describe(clean(raw))
    faces = {name: (facts["boundaries"] | facts.get("inner_faces", {}))[name] for name in raw.face_groups}
    assert (facts["cells"], round(facts["measure"], 12), faces, facts["regions"]) == INDUSTRIAL[name]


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
