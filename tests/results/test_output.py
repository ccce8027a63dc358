"""The field files, read back by VTK itself, and what a failed write leaves."""

import os
import resource
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from results.analytic import (
    numbered_flow,
    outcome,
    part_of,
    pressure_at,
    smooth_flow,
    stored,
    velocity_at,
    write_fields,
)
from results.test_checkpoint import state_on
from support import on_ranks

from hho_mpi.results.fields import subdivision
from hho_mpi.results.storage import hdf5, shared_file
from hho_mpi.results.storage.checkpoint import write_checkpoint

MEASURES = {"hexagonal:4x4": 1, "voronoi:2x2x2": 1, "u:2": 1, "u:3": 1, "open:3": 0.52}
TITLE = 'a <b> & "$c_$" é\x07'


def use_small_pieces():
    subdivision.SMOOTH_SIMPLICES, subdivision.POINTS_AT_ONCE, shared_file.MESSAGE_BYTES = 0, 200, 1000
    hdf5.CHUNK_BYTES = 2500
    shared_file.node_of = lambda comm: comm.Split(comm.rank // 2)  # two ranks a node


def enter_own_folder(comm, folder):
    """As on nodes that share no file system: the path "." is another folder on each rank."""
    own = folder / f"rank {comm.rank}"
    own.mkdir()
    os.chdir(own)


def write_all(comm, folder):
    use_small_pieces()
    for source in MEASURES:
        place = folder / source.replace(":", " é ")
        place.mkdir(exist_ok=True)
        written = write_fields(smooth_flow(part_of(comm, source)), place, ["vtu", "xdmf"], TITLE)
        assert [path.name for path in written] == ["solution.h5", "solution.xdmf", "solution.vtu"]
    write_fields(numbered_flow(part_of(comm, "cartesian:3x1")), folder, ["vtu"], "")
    with mock.patch("os.pwrite", wraps=os.pwrite) as write, mock.patch("os.fsync", wraps=os.fsync) as sync:
        write_fields(smooth_flow(part_of(comm, "cartesian:3x1")), folder, ["xdmf"], "")
    assert write.called == sync.called == (comm.rank != 1)
    enter_own_folder(comm, folder)
    write_fields(smooth_flow(part_of(comm, "u:3")), ".", ["xdmf", "vtu"], TITLE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fields")
    on_ranks(3, write_all, folder, timeout=60)
    return folder


def read_with_vtk(path):
    """The points, the velocity, the pressure, and the measure of each simplex."""
    pytest.importorskip("vtkmodules")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXdmfReader() if path.suffix == ".xdmf" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutputDataObject(0)
    fields = [vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("velocity", "pressure")]
    measures = sum(vtk_to_numpy(grid.GetCellData().GetArray(name)) for name in ("Area", "Volume"))
    return vtk_to_numpy(grid.GetPoints().GetData()), *fields, measures


@pytest.mark.parametrize("name", ["solution.xdmf", "solution.vtu"])
@pytest.mark.parametrize("source", MEASURES)
def test_vtk_reads_the_whole_domain_and_the_fields(folder, source, name):
    points, velocity, pressure, measures = read_with_vtk(folder / source.replace(":", " é ") / name)
    d = 3 if points[:, 2].any() else 2
    tolerance = 10 * np.finfo(points.dtype).eps  # the XDMF reader may round the points to single precision
    assert (measures > 0).all()
    assert measures.sum() == pytest.approx(MEASURES[source], abs=100 * tolerance)
    np.testing.assert_allclose(velocity[:, :d], velocity_at(points[:, :d]), atol=tolerance)
    np.testing.assert_allclose(pressure, pressure_at(points), atol=tolerance)
    assert not velocity[:, d:].any()


def test_cells_on_several_ranks_share_their_points_with_the_mean_value(folder):
    points, _, pressure, _ = read_with_vtk(folder / "solution.vtu")
    assert len(points) == 10 * 4
    by_column = np.array([0, 0, 0, 0.5, 1, 1, 1.5, 2, 2, 2])
    np.testing.assert_array_equal(pressure, by_column[np.rint(9 * points[:, 0]).astype(int)])


def test_hdf5_itself_refuses_a_flipped_byte_in_any_chunk(folder, tmp_path):
    whole = (path := folder / "u é 3" / "solution.h5").read_bytes()
    with h5py.File(path) as file:
        chunks = [
            (name, data.id.get_chunk_info(i)) for name, data in file.items() for i in range(data.id.get_num_chunks())
        ]
        assert len(chunks) > 2 * len(file)
    for (name, chunk), where in zip(chunks, np.random.default_rng(0).random(len(chunks))):
        damaged = bytearray(whole)
        damaged[chunk.byte_offset + int(where * chunk.size)] ^= 1 << int(1000 * where) % 8
        (tmp_path / "damaged.h5").write_bytes(damaged)
        with h5py.File(tmp_path / "damaged.h5") as file, pytest.raises(OSError):
            file[name][()]


@pytest.mark.parametrize("fill", [[0], [255], [0, 0, 7, 255, 254]])
def test_checksums_of_odd_lengths_and_of_extreme_bytes(tmp_path, fill):
    values, path = np.resize(np.array(fill, np.uint8), 1001), tmp_path / "bytes.h5"
    layout = hdf5.hdf5_layout({"bytes": shared_file.Table("u1", (1001,)), "none": shared_file.Table("<f8", (0, 3))})
    shared_file.write_together(
        MPI.COMM_SELF, {path: layout}, [("bytes", 0, values[:333]), ("bytes", 333, values[333:])]
    )
    np.testing.assert_equal(stored(path)[1], {"bytes": values, "none": np.zeros((0, 3))})


def test_the_title_stays_plain_text(folder):
    information = ElementTree.parse(folder / "u é 2" / "solution.xdmf").find(".//Information")
    assert information.get("Value") == TITLE.replace("\x07", r"\x07")


def test_streaming_through_rank_0_gives_the_same_files(folder):
    streamed, direct = folder / "rank 0", folder / "u é 3"
    np.testing.assert_equal(stored(streamed / "solution.h5"), stored(direct / "solution.h5"))
    assert contents(streamed)["solution.vtu"] == contents(direct)["solution.vtu"]
    assert contents(folder / "rank 1") == {}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@contextmanager
def size_limit(applies):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    if applies:
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, before)


def fail_in_turn(comm, folder):
    use_small_pieces()
    part = part_of(comm, "cartesian:6x6")
    flow, formats = smooth_flow(part), ["xdmf", "vtu"]

    def faulty_on(rank):
        return replace(numbered_flow(part), sample=lambda cells, points: 1 / 0) if comm.rank == rank else flow

    enter_own_folder(comm, folder)
    full, faults = [], []
    for place, limited in ((folder, [0, 2]), (folder.relative_to(folder), [0])):
        write_fields(flow, place, formats, "")
        write_checkpoint(part, state_on(part), place / "checkpoint.h5")
        before = contents(place)
        for rank in limited:
            with size_limit(comm.rank == rank):
                full.append(outcome(write_fields, numbered_flow(part), place, formats, "new"))
                full.append(outcome(write_checkpoint, part, state_on(part, 3), place / "checkpoint.h5"))
        faults += [outcome(write_fields, faulty_on(rank), place, formats, "new") for rank in (0, 1)]
        faults.append(outcome(write_fields, faulty_on(1), place, ["png"], "new"))
        comm.Barrier()
        assert contents(place) == before
    return full, faults, outcome(write_fields, flow, folder / "missing", formats, "")


def test_a_failed_write_ends_on_all_ranks_and_keeps_the_earlier_files(tmp_path):
    for full, faults, missing in on_ranks(3, fail_in_turn, tmp_path, timeout=60):
        for kind, message in full:
            assert kind == "OutputError"
            assert "(File too large). Earlier results are unchanged" in message
        assert all("division by zero" in message for _, message in faults)
        assert missing[0] == "OutputError"
