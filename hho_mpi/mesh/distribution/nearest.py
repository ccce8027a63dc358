"""Matching points that lie on different ranks."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from hho_mpi.mesh.distribution.parts import bounding_box
from hho_mpi.numerics.arrays import Floats, Ints, Ragged
from hho_mpi.runtime.parallel import Comm, Exchange

_OBLIQUE = np.array([0.64, 0.48, 0.6])


class Nearest:
    """For each query, the site on any rank that is nearest, if it lies within the query's tolerance.

    Space is cut into oblique slabs, one for each rank, where sites and queries meet.
    """

    def __init__(self, comm: Comm, sites: Floats, queries: Floats, tolerances: Floats) -> None:
        from scipy.spatial import KDTree

        direction = _OBLIQUE[: sites.shape[1]]
        reach = comm.allreduce(float(tolerances.max(initial=0)), MPI.MAX)
        low, high = bounding_box(comm, (sites @ direction)[:, None]).ravel()
        width = max((high - low) / comm.size, 4 * reach)

        def slabs(points: Floats, margin: float) -> Ints:
            return np.clip((points @ direction + margin - low) // width, 0, comm.size - 1).astype(np.int64)

        lower, upper = slabs(sites, -reach), slabs(sites, reach)
        straddling = np.flatnonzero(lower != upper)
        self._offered = np.concatenate([np.arange(len(sites)), straddling])
        self._site_route = Exchange(comm, np.concatenate([lower, upper[straddling]]))
        self._query_route = Exchange(comm, slabs(queries, 0))
        tree = KDTree(self._site_route.send(sites[self._offered]))
        distances, self._chosen = tree.query(self._query_route.send(queries))
        self.found = self._query_route.reply(distances) <= tolerances

    def fetch(self, by_site: Floats) -> Floats:
        """A row for each query. It means nothing for one that was not found."""
        arrived = self._site_route.send(by_site[self._offered])
        spare = np.zeros((1, *arrived.shape[1:]), arrived.dtype)  # which a slab with no site chooses
        return self._query_route.reply(np.concatenate([arrived, spare])[self._chosen])

    def fetch_ragged(self, by_site: Ragged) -> Ragged:
        offered = self._site_route.send_ragged(by_site.take(self._offered))
        return self._query_route.reply_ragged(offered.take(self._chosen))
