"""OpenFOAM meshes. Those in `openfoam_cases` come from blockMesh and createBaffles of OpenFOAM v1912."""

import csv
import gzip
import re
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shared

from hho_mpi.errors import MeshError
from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.report import describe

CASES = Path(__file__).parent / "openfoam_cases"
FILES = ["points", "faces", "owner", "neighbour", "boundary", "cellZones"]
PLANE = (2, 8, 23, {"inlet": 2, "outlet": 2, "walls": 8, "front": 1, "back": 1}, {"water": 4, "oil": 4})
SOLID = (3, 16, 70, {"inlet": 4, "outlet": 4, "walls": 16, "sides": 16, "front": 2, "back": 2}, {"water": 8, "oil": 8})


def summary(path):
    found = describe(clean(read_raw(path)))
    assert found["measure"] == pytest.approx(2)
    return tuple(found[key] for key in ("dimension", "cells", "faces", "boundaries", "regions"))


def copy(case, folder):
    return Path(shutil.copytree(CASES / case, folder, dirs_exist_ok=True))


def edit(file, old, new):
    data, count = re.subn(old, new, file.read_bytes())
    assert count
    file.write_bytes(data)


@pytest.fixture
def plane(tmp_path):
    return copy("baffle_2d", tmp_path / "cas n°1" / "constant" / "polyMesh")


@pytest.mark.parametrize("name", ["airFoil2D", "microBeamInCrossFlow"])
def test_shared_meshes(name):
    with shared("meshes/SOURCES.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["file"].startswith(f"openfoam/{name}/"))
    raw = read_raw(shared("meshes/openfoam") / name)
    found = describe(clean(raw))
    patches = {patch: int(count) for patch, count in re.findall(r"(\w+) (\d+) \(", row["boundaries"])}
    empty = patches.pop("frontAndBack", 0)
    assert (found["dimension"], found["cells"], found["boundaries"]) == (2 if empty else 3, int(row["cells"]), patches)
    assert (found["faces"], found["boundary_faces"]) == (int(row["faces"]) - empty, int(row["boundary_faces"]) - empty)
    assert found["measure"] == pytest.approx(float(row["measure"]) / (0.05 if empty else 1), rel=1e-9)
    assert raw.precision == pytest.approx(5e-6)


def test_files_of_openfoam_keep_their_patches_zones_and_baffles():
    assert summary(CASES / "baffle_2d") == PLANE
    assert summary(CASES / "baffle_binary") == SOLID


def binary_case(folder, label, scalar, stated, compact):
    """The binary case again, with other number types."""

    def listed(values, dtype, count=None):
        return b"\n%d\n(%s)" % (count or len(values), np.asarray(values).astype(dtype).tobytes())

    def save(name, kind, body):
        order, bits = "MSB" if label[0] == ">" else "LSB", [8 * int(dtype[2]) for dtype in (label, scalar)]
        arch = f'arch "{order};label={bits[0]};scalar={bits[1]}";' if stated else ""
        (folder / name).write_bytes(f"FoamFile {{ format binary; class {kind}; {arch} }}".encode() + body + b"\n// *\n")

    raw = read_raw(copy("baffle_binary", folder))
    faces, cells = raw.blocks[0].face_points, raw.blocks[0].cell_faces
    owner, neighbour = np.full(len(faces), len(cells)), np.zeros(len(faces), dtype=int)
    np.minimum.at(owner, cells.values, cells.rows)
    np.maximum.at(neighbour, cells.values, cells.rows)
    save("points", "vectorField", listed(raw.points, scalar))
    save("owner", "labelList", listed(owner, label))
    save("neighbour", "labelList", listed(neighbour[neighbour != owner], label))
    if compact:
        save("faces", "faceCompactList", listed(faces.offsets, label) + listed(faces.values, label))
    else:
        assert {ord("("), ord(")")} <= set(faces.values)
        each = b"".join(listed(face, label) for face in faces.values.reshape(-1, 4))
        save("faces", "faceList", b"%d\n(%s\n)" % (len(faces), each))
    zones = b"".join(
        b"%s { type cellZone; cellLabels List<label> %s; }\n" % (name.encode(), listed(members, label))
        for name, members in raw.cell_groups.items()
    )
    save("cellZones", "regIOobject", b"3(%s unused { cellLabels List<label> 0; })" % zones)
    return folder


@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize(
    ("label", "scalar", "stated"),
    [("<i8", "<f8", True), ("<i4", "<f4", True), (">i4", ">f8", True), ("<i4", "<f8", False), ("<i8", "<f4", False)],
)
def test_binary_number_types(tmp_path, label, scalar, stated, compact):
    folder = binary_case(tmp_path, label, scalar, stated, compact)
    assert summary(folder) == SOLID
    assert read_raw(folder).precision == np.finfo(scalar).eps


@pytest.mark.parametrize(("case", "expected"), [("baffle_2d", PLANE), ("baffle_binary", SOLID)])
def test_gzipped(tmp_path, case, expected):
    for name in FILES:
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((CASES / case / name).read_bytes()))
    assert summary(tmp_path) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_as_people_save_it(plane, encoding):
    for file in plane.iterdir():
        text = file.read_text().replace("inlet", '"entrée 1"').replace("outlet", "out(2)").replace("\n", " // à)\r\n")
        file.write_bytes(text.encode(encoding))
    assert summary(plane)[3] == {"entrée 1": 2, "out(2)": 2, "walls": 8, "front": 1, "back": 1}


def test_lists_without_lengths_and_entries_of_no_interest(plane):
    for name in FILES:
        edit(plane / name, rb"\b\d+(\s*\()", rb"\1")
    edit(plane / "boundary", rb"nFaces", b'more { a (1 2); b { c "};"; } } path "//x"; nFaces')
    assert summary(plane) == PLANE


def test_any_way_to_point_at_the_mesh(plane):
    case = plane.parents[1]
    (case / "a.foam").touch()
    copy("baffle_binary", case / "0.5" / "polyMesh")
    for path in (case, case / "a.foam", case / "constant", plane):
        assert summary(path) == PLANE
    assert "0.5" in read_raw(case).notes[0]


def test_cases_without_one_mesh(tmp_path):
    with pytest.raises(MeshError, match="blockMesh"):
        read_raw(tmp_path)
    copy("baffle_2d", tmp_path / "processor0/constant/polyMesh")
    with pytest.raises(MeshError, match="reconstructParMesh"):
        read_raw(tmp_path)
    fluid = copy("baffle_2d", tmp_path / "constant/fluid/polyMesh")
    assert summary(tmp_path) == PLANE
    copy("baffle_2d", tmp_path / "constant/solid/polyMesh")
    with pytest.raises(MeshError, match=r"several meshes.*fluid.*solid"):
        read_raw(tmp_path)
    (fluid / "owner").unlink()
    with pytest.raises(MeshError, match="'owner' is missing"):
        read_raw(fluid)


@pytest.mark.parametrize(("order", "axes"), [(rb"(\3 \1 \2)", "y and z"), (rb"(\2 \3 \1)", "x and z")])
def test_a_2d_mesh_across_another_axis(plane, order, axes):
    edit(plane / "points", rb"\((\S+) (\S+) (\S+)\)", order)
    assert summary(plane) == PLANE
    assert axes in read_raw(plane).notes[0]


def test_empty_sides_of_a_thick_mesh_stay_a_boundary(tmp_path):
    edit(copy("baffle_binary", tmp_path) / "boundary", rb"(sides\s*\{\s*type\s*)wall", rb"\1empty")
    assert summary(tmp_path) == SOLID
    assert "stays 3D" in read_raw(tmp_path).notes[0]


def test_a_face_zone_of_a_2d_mesh_names_its_inner_faces(plane):
    zones = "1(cut { faceLabels List<label> 2(0 38); flipMap List<bool> 2(true false); })"
    (plane / "faceZones").write_text("FoamFile { format ascii; }" + zones)
    assert describe(clean(read_raw(plane)))["inner_faces"] == {"cut": 1}


def test_a_cyclic_patch_is_noted(plane):
    edit(plane / "boundary", rb"type\s+patch", b"type cyclic")
    assert "'inlet' has no partner" in read_raw(plane).notes[0]


@pytest.mark.parametrize(
    ("case", "name", "old", "new", "cause"),
    [
        ("baffle_2d", "points", rb"\n30\n", b"\n4000000000\n", "announces 4000000000 entries, but has 30"),
        ("baffle_binary", "points", rb"\n45\n", b"\n4000000000\n", "announces 12000000000 numbers"),
        ("baffle_binary", "faces", rb"\n", b"\r\n", "binary list does not end"),
        ("baffle_2d", "points", rb"\(0 0 0\)", b"(0 0)", "three coordinates"),
        ("baffle_2d", "points", rb"0\.5", b"0,5", "decimal point"),
        ("baffle_2d", "faces", rb"\n4\(", b"\n3(", "number of points that it states"),
        ("baffle_2d", "faces", rb" 29\b", b" 30", "point 30"),
        ("baffle_2d", "owner", rb"(?s)\n39\n.*", b"\n4000000000{0}", "repeats one label"),
        ("baffle_2d", "owner", rb"\n7\n", b"\n4000000000\n", "cell 4000000000"),
        ("baffle_2d", "owner", rb"(?s).+", b"junk", "no FoamFile header"),
        ("baffle_2d", "boundary", rb"nFaces\s+16", b"nFaces 4000000000", "'sides' 4000000000 faces"),
        ("baffle_2d", "boundary", rb"outlet", b"inlet", "'inlet' is there twice"),
        ("baffle_2d", "cellZones", rb"6 7", b"6 8", "'oil'.*cell 8"),
    ],
)
def test_a_fault_is_named_in_little_memory(tmp_path, case, name, old, new, cause):
    edit(copy(case, tmp_path) / name, old, new)
    tracemalloc.start()
    try:
        with pytest.raises(MeshError, match=cause) as error:
            read_raw(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()
    assert f"'{name}'" in str(error.value)


@pytest.fixture(scope="module", params=["baffle_2d", "baffle_binary", "binary face list"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("foam")
    if request.param == "binary face list":
        return binary_case(folder, "<i8", "<f4", stated=False, compact=False)
    return copy(request.param, folder)


def read_with(file, change):
    whole = file.read_bytes()
    file.write_bytes(change(whole))
    try:
        return read_raw(file.parent)
    finally:
        file.write_bytes(whole)


@pytest.mark.parametrize("name", FILES)
@given(lost=st.integers(0, 600))
def test_a_cut_file_is_refused(folder, name, lost):
    with pytest.raises(MeshError, match=name):
        read_with(folder / name, lambda data: data[: max(data.rindex(b")") - lost, 0)])


PATCHES = st.binary(max_size=4) | st.sampled_from([b"-1", b"0", b"99999999999", b"1e300", b"(", b")", b"{", b"/*"])


@pytest.mark.parametrize("name", FILES)
@given(back=st.integers(1, 600), length=st.integers(0, 4), patch=PATCHES)
def test_an_altered_file_gives_a_mesh_or_our_error(folder, name, back, length, patch):
    try:
        raw = read_with(folder / name, lambda data: data[:-back] + patch + data[-back:][length:])
    except MeshError:
        return
    assert len(raw.blocks[0]) in (8, 16) and np.isfinite(raw.points).all()
