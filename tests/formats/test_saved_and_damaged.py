"""Each of our parsers, on files as people save them and on files that are cut or altered."""

import re
import time
import tracemalloc

import meshio
import numpy as np
import pytest
from formats.gmsh_models import all_shapes, channel, contents, refusal, save, session
from hypothesis import given
from hypothesis import strategies as st

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.raw import Elements, Polygons

TEXT = ["a.typ2", "a.ele", "a.node", "v2.msh", "v4.msh", "a.su2", "a.mesh", "a.xdmf"]
BINARY = ["v2-binary.msh", "v4-binary.msh", "parts-binary.msh"]
ABSURD = [b"0", b"-1", b"4000000000", b"9" * 18, b"9" * 30, b"1e308", b"nan", b"0.5", b"", b"\0", b"\xff" * 8]

SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "blanks": lambda text: ("\n" + text.replace("\n", " \t\n\n") + "\x1a").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "fortran": lambda text: re.sub(r"(?<=\s)(\d\.\d+)(?=\s)", r"\1D+00", text).encode(),
}


def write_samples(folder):
    grid = "".join(f"{x / 4} {y / 2}\n" for y in range(2) for x in range(6))
    (folder / "a.typ2").write_text(f"Vertices\n12\n{grid}Control volumes\n2\n6 1 2 3 9 8 7\n8 9 3 4 5 6 12 11 10\n")
    nodes = "# été\n5 3 0 0\n0 0 0 0\n1 1.0 0 0\n2 0 1.0 0\n3 0 0 1.0\n4 0.75 0.75 0.75\n"
    (folder / "a.node").write_text(nodes, encoding="utf-8")
    faces = "0 3 1 2 3\n1 3 {0} 1 2\n2 3\n {0} 2 3\n3 3 {0} 3 1\n"
    (folder / "a.ele").write_text(f"2 0\n0 4\n{faces.format(0)}1 4\n{faces.format(4)}")
    with session() as model:
        channel(0.5)
        model.addPhysicalGroup(1, [1, 2], 8, "entrée")
        for name, version in (("v2", 2.2), ("v4", 4.1)):
            save(folder / f"{name}-binary.msh", version, 1)
            save(folder / f"{name}.msh", version)
        save(folder / "a.su2")
        save(folder / "a.mesh")
        model.mesh.partition(2)
        save(folder / "parts-binary.msh", 4.1, 1)
    with session():
        all_shapes()
        mesh = meshio.gmsh.read(save(folder / "shapes.msh", 2.2))
    meshio.xdmf.write(folder / "a.xdmf", mesh, data_format="XML")
    return {name: (folder / name).read_bytes() for name in TEXT + BINARY}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return write_samples(tmp_path_factory.mktemp("samples"))


@pytest.fixture
def folder(samples, tmp_path):
    folder = tmp_path / "mes maillages é"
    folder.mkdir()
    for name, data in samples.items():
        (folder / name).write_bytes(data)
    return folder


@pytest.mark.parametrize("name", TEXT)
def test_as_people_save_them(folder, name):
    path = folder / name
    text, expected = path.read_text(encoding="utf-8"), contents(read_raw(path))
    for saving, encode in SAVINGS.items():
        path.write_bytes(encode(text))
        assert contents(read_raw(path)) == expected, saving


@pytest.mark.parametrize("name", ["a.typ2", "a.ele", "a.node", "a.su2", "a.mesh"])
def test_no_cut_is_silent(folder, name):
    path = folder / name
    data, expected = path.read_bytes(), read_raw(path)
    for length in range(max(len(data) - 250, 0), len(data)):
        path.write_bytes(data[:length])
        try:
            raw = read_raw(path)
        except MeshError:
            continue
        assert contents(raw) == contents(expected) or "cut short" in raw.notes[-1], length


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("a.typ2", rb"(?<=Vertices\n)\d+"),
        ("a.typ2", rb"(?<=volumes\n)\d+"),
        ("a.ele", rb"^\d+"),
        ("a.node", rb"5(?= 3)"),
        ("v2.msh", rb"(?<=\$Nodes\n)\d+"),
        ("v4.msh", rb"(?<=\$Elements\n)\d+"),
        ("v4.msh", rb"(?<=\$Entities\n)\d+"),
        ("v2-binary.msh", rb"(?<=\$Elements\n)\d+"),
        ("a.su2", rb"(?<=NPOIN= )\d+"),
        ("a.mesh", rb"(?<=Vertices\n) *\d+"),
        ("a.xdmf", rb'(?<=Dimensions=")\d+'),
    ],
)
def test_a_header_that_claims_billions(folder, name, count):
    path = folder / name
    path.write_bytes(re.sub(count, b"4000000000", path.read_bytes(), count=1))
    assert "damaged" in refusal(path)


def altered(data, edits):
    for where, length, replacement in edits:
        start = int(where * len(data))
        word = re.compile(rb"\S*").match(data, start)
        data = data[:start] + replacement + data[word.end() if length is None else start + length :]
    return data


def check_result_or_our_error(path):
    try:
        raw = read_raw(path)
    except MeshError as error:
        assert str(error).startswith(str(path)) and "memory" not in str(error).removeprefix(str(path))
        return
    assert raw.points.dtype == np.float64 and np.isfinite(raw.points).all()
    indices = [faces.values for faces in raw.face_groups.values()]
    for block in raw.blocks:
        if isinstance(block, Elements):
            indices.append(block.corners)
        else:
            indices.append((block.loops if isinstance(block, Polygons) else block.face_points).values)
    assert all(used.min() >= 0 and used.max() < len(raw.points) for used in indices)
    assert all(rows.max() < sum(map(len, raw.blocks)) for rows in raw.cell_groups.values())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TEXT + BINARY)
def test_altered_files_give_a_result_or_our_error(folder, name):
    original = (folder / name).read_bytes()
    read_raw(folder / name)
    places = st.integers(0, 9999).map(lambda step: step / 10_000)
    replacements = st.sampled_from(ABSURD) | st.binary(max_size=4)

    @given(
        st.lists(st.tuples(places, st.sampled_from([None, 0, 1, 4, 8, 10**6]), replacements), min_size=1, max_size=3)
    )
    def check(edits):
        (folder / name).write_bytes(altered(original, edits))
        start = time.process_time()
        tracemalloc.start()
        try:
            check_result_or_our_error(folder / name)
            assert tracemalloc.get_traced_memory()[1] < 20 << 20
        finally:
            tracemalloc.stop()
        assert time.process_time() - start < 2

    check()
