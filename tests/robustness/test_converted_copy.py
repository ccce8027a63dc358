"""The `.h5` copy of a mesh serves the next run, but never once the mesh has changed."""

import errno
import os
import shutil
from unittest import mock

import pytest
from formats.test_cgns import cgns_file, link, structured_duct
from mpi4py import MPI
from support import ROOT, on_ranks

from hho_mpi import Case, solve
from hho_mpi.mesh import converted
from hho_mpi.mesh.converted import ConvertedCopies, copy_of
from hho_mpi.mesh.load import load_part

pytestmark = pytest.mark.filterwarnings("ignore:`product` is deprecated")  # within h5py 3.7


@pytest.fixture(autouse=True)
def any_mesh_is_slow(monkeypatch):
    monkeypatch.setattr(converted, "LEAST_SECONDS", 0)


def loaded(source, comm=MPI.COMM_SELF):
    """The first word of what was said, and all that tells the mesh from another."""
    said = []
    part = load_part(comm, str(source), copies=ConvertedCopies(said.append, may_write=True))
    return "".join(said).split(" ")[0], (part.identity, part.description, part.mesh.notes, part.cell_ids.tolist())


def load_twice(comm, source):
    converted.LEAST_FACES = 0
    return loaded(source, comm), loaded(source, comm)


def test_the_copy_gives_each_rank_the_same_curved_part(tmp_path):
    source = shutil.copy(ROOT / "tests/data/order-2-f12d100/hexahedra.msh.gz", tmp_path)
    (first, second), (first_there, second_there) = on_ranks(2, load_twice, source)
    assert (first[0], second[0]) == ("kept", "read")
    assert first[1] == second[1] and first_there[1] == second_there[1]


def test_any_change_to_any_file_of_a_mesh_shows(tmp_path):
    case = tmp_path / "case"
    folder = shutil.copytree(ROOT / "tests/formats/openfoam_cases/baffle_2d", case / "constant/polyMesh")
    zones = (folder / "cellZones").rename(tmp_path / "cellZones")

    def rename_in_place():
        """With the size and the date that it had."""
        before, name = os.stat(path := folder / "boundary"), next(iter(loaded(case)[1][1]["boundaries"]))
        path.write_text(path.read_text().replace(name, name.swapcase()))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    said, mesh = loaded(case)
    for change in (rename_in_place, lambda: zones.rename(folder / "cellZones")):
        assert said == "kept" and loaded(case) == ("read", mesh)
        change()
        earlier, (said, mesh) = mesh, loaded(case)
        assert mesh != earlier
    assert loaded(shutil.copytree(case, tmp_path / "duplicate")) == ("kept", mesh)
    with mock.patch.object(converted, "__version__", "later"):
        assert loaded(case) == ("kept", mesh)


def test_a_change_to_a_linked_file_shows_though_another_process_reads_it(tmp_path):
    for name in ("grids", "case"):
        (tmp_path / name).mkdir()
    structured_duct(tmp_path / "grids/grid.cgns")
    file, base = cgns_file(source := tmp_path / "case/mesh.cgns", 3)
    with file:
        link(base, "near", "../grids/grid.cgns", "/Base/near")
    assert [loaded(source)[0], loaded(source)[0]] == ["kept", "read"]
    (tmp_path / "grids/grid.cgns").touch()
    assert loaded(source)[0] == "kept"


def test_trouble_with_the_copy_is_never_a_failure(tmp_path):
    source = tmp_path / "mesh.vtu"
    shutil.copy(ROOT / "meshes/voronoi-8x8.vtu", source)
    with mock.patch("pathlib.Path.write_bytes", side_effect=OSError(errno.EROFS, "")):
        said, mesh = loaded(source)
    assert said == "no" and os.listdir(tmp_path) == ["mesh.vtu"]
    copy_of(source).write_text("the user's")
    assert loaded(source) == ("no", mesh) and copy_of(source).read_text() == "the user's"
    copy_of(source).unlink()
    loaded(source)
    content = bytearray(copy_of(source).read_bytes())
    content[len(content) // 2] ^= 1
    copy_of(source).write_bytes(content)
    assert [loaded(source), loaded(source)] == [("kept", mesh), ("read", mesh)]


def test_only_a_run_with_files_keeps_one_and_only_where_it_pays(tmp_path, capsys):
    source = tmp_path / "mesh.vtu"
    shutil.copy(ROOT / "meshes/voronoi-8x8.vtu", source)
    case = Case("kovasznay", {"mesh.source": source, "scheme.degree": 0, "fluid.viscosity": 1, "output.formats": []})
    solve(case)
    with mock.patch.object(converted, "LEAST_SECONDS", 1000):
        solve(case, output=tmp_path / "out")
    assert not copy_of(source).exists()
    solve(case, output=tmp_path / "out", verbose=True)
    assert f"kept {copy_of(source)}" in capsys.readouterr().out
