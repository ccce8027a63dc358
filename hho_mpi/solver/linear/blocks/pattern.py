"""Which block rows a rank holds: its own, those of its ghost faces, and any more that its smoother needs."""

from __future__ import annotations

import numpy as np

from hho_mpi.numerics.arrays import Ints, Ragged
from hho_mpi.runtime.parallel import Lookup
from hho_mpi.solver.linear.blocks.copies import Copies
from hho_mpi.solver.petsc import Owner
from hho_mpi.solver.system.skeleton import Skeleton


class Pattern:
    """Local numbers run through the skeleton's faces, the other rows that are held, and the other columns."""

    def __init__(self, owner: Owner, skeleton: Skeleton, wanted_rows: Ints) -> None:
        self.owner, self.skeleton, owned = owner, skeleton, skeleton.n_owned
        adjacent, further = skeleton.adjacent(), np.setdiff1d(wanted_rows, skeleton.ids)
        rows = Ragged.concatenate([adjacent, Lookup(skeleton.comm, skeleton.offsets, further).fetch_ragged(adjacent)])
        row_ids, first = np.append(skeleton.ids, further), skeleton.offsets[skeleton.comm.rank]
        foreign = rows.values[(rows.values < first) | (rows.values >= first + owned)]
        self.ids = np.append(row_ids, np.setdiff1d(foreign, row_ids))
        self.columns = rows.with_values(self.local(rows.values))
        """In the order of their global numbers, which is PETSc's."""

    def local(self, ids: Ints) -> Ints:
        owned = self.skeleton.n_owned
        faces = ids - self.skeleton.offsets[self.skeleton.comm.rank]
        is_foreign, order = (faces < 0) | (faces >= owned), owned + np.argsort(self.ids[owned:])
        faces[is_foreign] = order[np.searchsorted(self.ids[order], ids[is_foreign])]
        return faces

    def copies(self, places: Ints) -> Copies:
        return Copies(self.owner, self.skeleton.offsets, self.ids[places], places)
