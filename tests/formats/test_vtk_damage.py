"""VTK files as people save them, and files that are cut, altered or absurd."""

import base64
import re
import sys
import tracemalloc
import zlib

import numpy as np
import pytest
from formats.vtk_samples import CUBE, HOUSE, array, grid, house, summary, write
from hypothesis import given, settings
from hypothesis import strategies as st

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import read_raw

FORMS = {
    "text.vtu": (["SetDataModeToAscii"], {}),
    "base64.vtu": (["SetDataModeToBinary"], {}),
    "appended.vtu": (["SetCompressorTypeToLZMA"], {}),
    "raw.vtu": (["EncodeAppendedDataOff", "SetCompressorTypeToNone"], {}),
    "lz4.vtu": (["EncodeAppendedDataOff", "SetCompressorTypeToLZ4"], {}),
    "text42.vtk": ([], {"FileVersion": 42}),
    "text51.vtk": ([], {}),
    "binary42.vtk": (["SetFileTypeToBinary"], {"FileVersion": 42}),
    "binary51.vtk": (["SetFileTypeToBinary"], {}),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("vtk à l'essai")


@pytest.fixture(scope="module")
def samples(folder):
    return {name: write(house(), folder / name, *how, **values).read_bytes() for name, (how, values) in FORMS.items()}


def saved(folder, data, name="altered.vtu"):
    (folder / name).write_bytes(data)
    return folder / name


def assert_refused(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(MeshError, match=cause):
            read_raw(path)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["text.vtu", "base64.vtu", "appended.vtu", "text42.vtk", "text51.vtk"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_as_people_save_it(folder, samples, name, encoding):
    text = samples[name].decode().replace("temperature", "température").replace("\n", "\r\n")
    assert summary(saved(folder, text.encode(encoding))) == HOUSE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_accents_in_names_survive_another_encoding(folder, encoding):
    data = grid(CUBE, [(12, range(8))])
    data.GetCellData().AddArray(array("region:cœur", [1]))
    text = write(data, folder / "accents.vtu", "SetDataModeToAscii").read_text(encoding="utf-8")
    assert list(read_raw(saved(folder, text.encode(encoding))).cell_groups) == ["cœur"]


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("text.vtu", rb'NumberOfPoints="13"', b'NumberOfPoints="4000000000"', "39 values where 12000000000"),
        ("raw.vtu", rb'NumberOfCells="6"', b'NumberOfCells="9000000000"', "6 values where 9000000000"),
        ("text.vtu", rb'NumberOfCells="6"', b'NumberOfCells="-6"', "not a count"),
        ("text.vtu", rb"0\.5", b"0,5", "decimal point"),
        ("text.vtu", rb"0\.5", b"nan", "finite"),
        ("text.vtu", rb"9 42 12", b"9 42 10", "type 10, has 8 points"),
        ("text.vtu", rb"9 42 12", b"9 42 99", "type 99"),
        ("text.vtu", rb" 12 6", b" 13 6", "point 13, but there are 13"),
        ("text.vtu", rb'"UnstructuredGrid"', b'"ImageData"', "Append Datasets"),
        ("text.vtu", rb"<VTKFile", b'<!DOCTYPE a [<!ENTITY b "c">]><VTKFile', "entities"),
        ("base64.vtu", rb"ZLib", b"Zstd", "vtkZstdDataCompressor.*not supported"),
        ("raw.vtu", rb"\n", b"\r\n", "announces"),
        ("text42.vtk", rb"POINTS 13", b"POINTS 4000000000", "announces 12000000000 values"),
        ("binary51.vtk", rb"POINTS 13", b"POINTS 4000000000", "announces"),
        ("text42.vtk", rb"CELLS 6", b"CELLS 5", "announces 5 cells"),
        ("text42.vtk", rb"(?s)CELL_TYPES.*", b"CELL_TYPES 6 9 42 12 7 9 4", "ends within the type"),
    ],
)
def test_a_fault_is_named(folder, samples, name, old, new, cause):
    altered, count = re.subn(old, new, samples[name])
    assert count
    assert_refused(saved(folder, altered), cause)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (bytes(range(256)), "no VTK file"),
        (b"<html></html>", "no VTK file"),
        (b"# vtk DataFile Version 2.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 9999 9999 9999\n", "more than"),
    ],
)
def test_junk(folder, content, cause):
    assert_refused(saved(folder, content), cause)


@pytest.mark.parametrize(("stated", "cause"), [(16 << 20, "times its size"), (24, "cannot be unpacked")])
def test_expansion_is_bounded(folder, samples, stated, cause):
    block = zlib.compress(bytes(16 << 20))
    header = np.array([16, stated, 0, *[len(block)] * 16], dtype="<u4").tobytes()
    payload = base64.b64encode(header) + base64.b64encode(block * 16)
    data = re.sub(rb'(Name="Points"[^>]*>)[^<]*', lambda match: match[1] + payload, samples["base64.vtu"])
    assert_refused(saved(folder, data), cause)


def test_without_the_lz4_package_the_remedy_is_given(folder, samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "lz4.block", None)
    assert_refused(saved(folder, samples["lz4.vtu"]), "pip install lz4")


@pytest.mark.parametrize("name", FORMS)
@given(fraction=st.floats(0, 1))
def test_a_cut_file_never_gives_other_cells(folder, samples, name, fraction):
    data = samples[name].rstrip()
    path = saved(folder, data[: int(fraction * (len(data) - 1))])
    try:
        found = summary(path)
    except MeshError:
        return
    # A legacy file has no end marker, so it may end after any of its sections.
    assert name.endswith(".vtk")
    assert (found["cells"], found["measure"]) == (HOUSE["cells"], HOUSE["measure"])


PATCHES = st.binary(max_size=4) | st.sampled_from([b"-1", b"0", b"7", b"42", b"99999999999", b"1e300", b" ", b'"'])


@pytest.mark.parametrize("name", FORMS)
@settings(max_examples=40)
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), PATCHES), min_size=1, max_size=3))
def test_an_altered_file_gives_a_mesh_or_our_error(folder, samples, name, edits):
    data = bytearray(samples[name])
    for fraction, length, patch in edits:
        start = int(fraction * len(data))
        data[start : start + length] = patch
    try:
        raw = read_raw(saved(folder, data))
    except MeshError:
        return
    assert raw.blocks and np.isfinite(raw.points).all()
