import numpy as np
from support import on_ranks

from hho_mpi.errors import MeshError
from hho_mpi.numerics.arrays import Ragged
from hho_mpi.runtime.parallel import SENT, Exchange, Lookup, collective_errors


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
