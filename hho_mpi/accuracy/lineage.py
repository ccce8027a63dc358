"""How a mesh came from the case's own: the cells that were split, round by round. A checkpoint keeps it."""

from __future__ import annotations

import base64
import zlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.sections.boundary import SMOOTH
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.refinement import Forest
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.problem.walls import bent_part
from hho_mpi.results.storage.checkpoint import Checkpoint
from hho_mpi.runtime.parallel import Comm, Lookup, even_offsets

KEY = "adapted"
"""Of the lineage, in the case that a checkpoint stores."""
VERSION = 2
"""Version 1 kept each round in the case, as compressed text with a bit for every cell."""
SHAPE_DEGREES = {2: 7, 3: 5}


def cell_cost(face_counts: Ints) -> Floats:
    """Cells with hanging nodes gather in few places, so the square of their faces would starve those ranks."""
    return face_counts + 2.0


def first_forest(case: Case, part: MeshPart) -> Forest:
    """Collective. Walls are bent once, closely enough for all degrees, as hanging nodes could not follow them later."""
    is_exact = any(condition.shape not in (None, SMOOTH) for condition in case.boundary.values())
    degree = SHAPE_DEGREES[part.mesh.dimension] if is_exact else 2
    return Forest.of(bent_part(case.replace({"scheme.degree": degree}), part))


def boundary_key(name: str) -> str:
    return f"boundary.'{name}'" if '"' in name else f'boundary."{name}"'


def without_shapes(case: Case) -> Case:
    """For the meshes that come of `first_forest`."""
    shaped = [name for name, condition in case.boundary.items() if condition.shape is not None]
    keys = [f"{boundary_key(name)}.{key}" for name in shaped for key in ("shape", "feature_angle")]
    return case.replace(dict.fromkeys(keys))


@dataclass(frozen=True)
class Lineage:
    origin: str
    """The identity of the mesh that it began with."""
    rounds: int = 0
    splits: Ints = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))
    """A round and the id of a cell in each row. A row is on one rank, and it does not matter on which."""
    cycles: tuple[dict[str, Any], ...] = ()
    """As the summary lists them."""

    @classmethod
    def stored_in(cls, comm: Comm, case: dict[str, Any], splits: Ints | None, origin: str) -> Lineage | None:
        """From those parts of a checkpoint."""
        stored = case.get(KEY, {})
        if stored.get("origin") != origin or stored.get("version") not in (1, VERSION):
            return None
        rounds = stored["rounds"]
        if stored["version"] == 1:
            rounds, splits = len(rounds), _splits_of_version_1(comm, stored["rounds"])
        lineage = cls(origin, rounds, cycles=tuple(stored["cycles"]))
        return lineage if splits is None else replace(lineage, splits=splits)

    def added_to(self, checkpoint: Checkpoint) -> Checkpoint:
        if not self.cycles:
            return checkpoint
        stored = {"version": VERSION, "origin": self.origin, "rounds": self.rounds, "cycles": self.cycles}
        return replace(checkpoint, case=checkpoint.case | {KEY: stored}, splits=self.splits)

    def after(self, part: MeshPart, marked: Bools) -> Lineage:
        rows = _rows(self.rounds, part.cell_ids[marked])
        return replace(self, rounds=self.rounds + 1, splits=np.concatenate([self.splits, rows]))

    def replayed(self, forest: Forest) -> Forest:
        """Collective, on any number of ranks."""
        for number in range(self.rounds):
            part, ids = forest.part, self.splits[self.splits[:, 0] == number, 1]
            offsets = even_offsets(part.total_cells, part.comm.size)
            is_marked = np.zeros(np.diff(offsets)[part.comm.rank], dtype=bool)
            is_marked[Lookup(part.comm, offsets, ids).asked] = True
            marked = Lookup(part.comm, offsets, part.cell_ids).fetch(is_marked)
            forest, _ = forest.refined(marked, np.zeros((len(marked), 0)), cell_cost)
        return forest


def _rows(number: int, ids: Ints) -> Ints:
    return np.c_[np.full_like(ids, number), ids]


def _splits_of_version_1(comm: Comm, rounds: list[str]) -> Ints | None:
    """Each rank unpacks an even share of the bits."""
    rows = []
    for number, text in enumerate(rounds):
        bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
        first, end = even_offsets(len(bits), comm.size)[comm.rank : comm.rank + 2]
        rows.append(_rows(number, 8 * first + np.flatnonzero(np.unpackbits(bits[first:end], bitorder="little"))))
    return np.concatenate(rows) if rows else None
