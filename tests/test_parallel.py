import json
from dataclasses import replace
from unittest import mock

import h5py
import numpy as np
import pytest
from support import on_ranks, python

from hho_mpi import Case, solve
from hho_mpi.errors import MeshError
from hho_mpi.mesh.load import load_part
from hho_mpi.numerics.arrays import Ragged
from hho_mpi.results.storage.hdf5 import hdf5_layout
from hho_mpi.results.storage.shared_file import Table, write_together
from hho_mpi.runtime import parallel
from hho_mpi.runtime.parallel import Exchange, Lookup, collective_errors, rank_offsets
from hho_mpi.runtime.tally import SENT

FAR = 2**32 - 2
"""Numbers from here on fit no 32-bit integer, and wrap round in the midst of a small run of them."""


def look_up_and_fail(comm):
    offsets = np.array([0, 4, 4, 7])
    mine = np.arange(offsets[comm.rank], offsets[comm.rank + 1])
    lookup = Lookup(comm, offsets, np.array([6, 0, 3, 6][comm.rank :]))
    rows = lookup.fetch_ragged(Ragged.from_lists([[i] * i for i in mine]))
    try:
        with collective_errors(comm):
            if comm.rank == 2:
                raise MeshError("seen by one rank")
    except MeshError as error:
        return lookup.fetch(np.stack([mine, -mine], axis=1)).tolist(), rows.values.tolist(), str(error)


def test_rows_and_errors_reach_every_rank():
    for rank, (table, ragged, message) in enumerate(on_ranks(3, look_up_and_fail)):
        wanted = [6, 0, 3, 6][rank:]
        assert table == [[i, -i] for i in wanted]
        assert ragged == [i for i in wanted for _ in range(i)]
        assert message == "seen by one rank"


def pass_round_a_ring(comm):
    """On a communicator that is freed afterwards, and with a message of the caller's own on the way."""
    ring, before = comm.Dup(), SENT.messages
    own = ring.isend("mine", (ring.rank + 1) % ring.size, tag=0)
    routes = [Exchange(ring, np.full(step, (ring.rank + step) % ring.size)) for step in (1, 0, 2)]
    arrived = [route.send(np.full(len(route.destinations), ring.rank)).tolist() for route in routes]
    assert ring.recv() == "mine"
    own.wait()
    ring.Free()
    return arrived, routes[2].sources.tolist(), SENT.messages - before


def test_an_exchange_talks_to_its_partners_alone():
    for rank, (arrived, sources, messages) in enumerate(on_ranks(3, pass_round_a_ring)):
        assert arrived == [[(rank - 1) % 3], [], sources]
        assert (sources, messages) == ([(rank - 2) % 3] * 2, 2)


def pass_32_bits(comm, path):
    """Rank 0 is said to hold all the rows before FAR, and nobody asks for them."""
    offsets = rank_offsets(comm, [FAR, 5, 4][comm.rank])
    mine = np.arange(max(offsets[comm.rank], FAR), offsets[comm.rank + 1])
    posted = mock.Mock(wraps=(channel := parallel._Channel.of(comm)).comm, rank=comm.rank)
    with mock.patch.object(parallel, "MESSAGE_BYTES", 16), mock.patch.object(channel, "comm", posted):
        fetched = Lookup(comm, offsets, FAR + np.arange(9)).fetch(mine)
    counts = [call.args[0][1] for call in posted.Isend.call_args_list if call.args[2] == 0]
    layouts = {path: hdf5_layout({"ids": Table("<i8", (offsets[-1],))})} if comm.rank == 0 else {}
    write_together(comm, layouts, [("ids", offsets[comm.rank], mine)])

    def far_part(*arguments, **options):
        part = load_part(*arguments, **options)
        names = "cell_ids", "face_ids", "total_cells", "total_faces"
        return replace(part, **{name: getattr(part, name) + FAR for name in names})

    errors = []
    for linear in ("direct", "fieldsplit"):
        case = Case("kovasznay", {"mesh.source": "hexagonal:4x4", "scheme.degree": 1, "fluid.viscosity": 1})
        with mock.patch("hho_mpi.simulation.driver.load_part", far_part):
            errors.append(solve(case.replace({"solver.linear": linear}), comm).errors)
    return fetched.tolist(), max(counts), errors, solve(case, comm).errors


def test_ids_counts_and_places_in_files_pass_32_bits(tmp_path):
    results, ids = on_ranks(3, pass_32_bits, path := tmp_path / "sparse.h5"), list(range(FAR, FAR + 9))
    for fetched, largest_count, errors, expected in results:
        assert (fetched, largest_count) == (ids, 2)
        assert errors == [pytest.approx(expected, rel=1e-6)] * 2
    with h5py.File(path) as file:
        assert file["ids"][FAR - 1 :].tolist() == [0, *ids]
    path.unlink()


def test_the_readmes_command_on_64_ranks(tmp_path):
    expected = solve(Case()).errors  # which also leaves nothing for the ranks to compile
    done = python("-m", "hho_mpi.run", ranks=64, cwd=tmp_path, timeout=500)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "results/kovasznay/summary.json").read_text())
    assert summary["ranks"] == 64 and min(summary["partition"]["cells"]) > 0
    assert summary["errors"] == pytest.approx(expected, rel=1e-4)
    assert solve(Case(), start=tmp_path / "results/kovasznay/checkpoint.h5").newton_iterations == 0
