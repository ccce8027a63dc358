"""Which blocks a rank holds, and how its copies of other ranks' nodes are kept up to date."""

from __future__ import annotations

from copy import copy

import numpy as np

from hho_mpi.numerics.arrays import Array, Ints, Ragged
from hho_mpi.runtime.parallel import Lookup
from hho_mpi.solver.system.skeleton import Skeleton


class Copies:
    """Places in a rank's arrays that mirror what other ranks own. The arrays start with the rank's own nodes."""

    def __init__(self, skeleton: Skeleton, ids: Ints, places: Ints) -> None:
        lookup = Lookup(skeleton.comm, skeleton.offsets, ids[places])
        self.route, self.places, self.originals = lookup.route, places, lookup.asked

    def fetch(self, values: Array) -> None:
        values[self.places] = self.route.reply(values[self.originals])

    def overwrite_owners(self, values: Array) -> None:
        values[self.originals] = self.route.send(values[self.places])

    def add_to_owners(self, values: Array) -> None:
        """Where no node has more than one copy."""
        values[self.originals] += self.route.send(values[self.places])

    def agree_on_largest(self, values: Ints) -> Ints:
        np.maximum.at(values, self.originals, self.route.send(values[self.places]))
        self.fetch(values)
        return values

    def of_rows(self, rows: Ragged) -> Copies:
        """For arrays that are laid out like the values of these rows."""
        result = copy(self)
        result.route = self.route.repeated(rows.counts[self.places], rows.counts[self.originals])
        result.places, result.originals = rows.positions(self.places), rows.positions(self.originals)
        return result


class Pattern:
    """Local numbers run through the skeleton's nodes, the other rows that are held, and the other columns."""

    def __init__(self, skeleton: Skeleton, wanted_rows: Ints) -> None:
        self.skeleton, owned = skeleton, skeleton.n_owned
        adjacent, further = skeleton.adjacent(), np.setdiff1d(wanted_rows, skeleton.ids)
        rows = Ragged.concatenate([adjacent, Lookup(skeleton.comm, skeleton.offsets, further).fetch_ragged(adjacent)])
        row_ids, first = np.append(skeleton.ids, further), skeleton.offsets[skeleton.comm.rank]
        foreign = rows.values[(rows.values < first) | (rows.values >= first + owned)]
        self.ids = np.append(row_ids, np.setdiff1d(foreign, row_ids))
        self.columns = rows.with_values(self.local(rows.values))
        """In the order of their global numbers, so that a row is the same on every rank that holds it."""

        of_own_rows = self.columns.values[: rows.offsets[owned]]
        self.near = self.copies(np.unique(of_own_rows[of_own_rows >= owned]))
        self.held_rows = self.copies(np.arange(owned, len(rows)))
        self.held_blocks = self.held_rows.of_rows(rows)
        self.ghost_blocks = self.copies(np.arange(owned, skeleton.n_nodes)).of_rows(rows)

    def local(self, ids: Ints) -> Ints:
        owned = self.skeleton.n_owned
        nodes = ids - self.skeleton.offsets[self.skeleton.comm.rank]
        is_foreign, order = (nodes < 0) | (nodes >= owned), owned + np.argsort(self.ids[owned:])
        nodes[is_foreign] = order[np.searchsorted(self.ids[order], ids[is_foreign])]
        return nodes

    def copies(self, places: Ints) -> Copies:
        return Copies(self.skeleton, self.ids, places)
