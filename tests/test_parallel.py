import numpy as np
from support import on_ranks

from hho_mpi.arrays import Ragged
from hho_mpi.errors import MeshError
from hho_mpi.parallel import Lookup, collective_errors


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
