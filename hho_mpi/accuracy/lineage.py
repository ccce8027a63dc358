"""How a mesh came from the case's own: the cells that were split, round by round. A checkpoint keeps it."""

from __future__ import annotations

import base64
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.case.sections.boundary import SMOOTH
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.mesh.refinement import Forest
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.problem.walls import bent_part
from hho_mpi.runtime.parallel import reduced

KEY = "adapted"
"""Of the lineage, in the case that a checkpoint stores."""
VERSION = 1
SHAPE_DEGREES = {2: 7, 3: 5}


def cell_cost(face_counts: Ints) -> Floats:
    """Cells with hanging nodes gather in few places, so the square of their faces would starve those ranks."""
    return face_counts + 2.0


def first_forest(case: Case, part: MeshPart) -> Forest:
    """Collective. Walls are bent once, closely enough for all degrees, as hanging nodes could not follow them later."""
    is_exact = any(condition.shape not in (None, SMOOTH) for condition in case.boundary.values())
    degree = SHAPE_DEGREES[part.mesh.dimension] if is_exact else 2
    return Forest.of(bent_part(case.replace({"scheme.degree": degree}), part))


def without_shapes(case: Case) -> Case:
    """For the meshes that come of `first_forest`."""
    shaped = [name for name, condition in case.boundary.items() if condition.shape is not None]
    quoted = [f"'{name}'" if '"' in name else f'"{name}"' for name in shaped]
    keys = [f"boundary.{name}.{key}" for name in quoted for key in ("shape", "feature_angle")]
    return case.replace(dict.fromkeys(keys))


@dataclass(frozen=True)
class Lineage:
    origin: str
    """The identity of the mesh that it began with."""
    rounds: tuple[str, ...] = ()
    """A bit for each cell by its id, packed as text."""
    cycles: tuple[dict[str, Any], ...] = ()
    """As the summary lists them."""

    @classmethod
    def stored_in(cls, case: dict[str, Any], origin: str) -> Lineage | None:
        stored = case.get(KEY, {})
        if stored.get("origin") != origin or stored.get("version") != VERSION:
            return None
        return cls(origin, tuple(stored["rounds"]), tuple(stored["cycles"]))

    def to_store(self) -> dict[str, Any]:
        return {KEY: {"version": VERSION, **vars(self)}}

    def after(self, part: MeshPart, marked: Bools) -> Lineage:
        """Collective."""
        bits, ids = np.zeros(-(-part.total_cells // 8), dtype=np.uint8), part.cell_ids[marked]
        np.bitwise_or.at(bits, ids // 8, (1 << ids % 8).astype(np.uint8))
        text = base64.b64encode(zlib.compress(reduced(part.comm, bits, MPI.BOR).tobytes())).decode()
        return replace(self, rounds=(*self.rounds, text))

    def replayed(self, forest: Forest) -> Forest:
        """Collective, on any number of ranks."""
        for text in self.rounds:
            bits, ids = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8), forest.part.cell_ids
            forest, _ = forest.refined(bits[ids // 8] >> ids % 8 & 1 > 0, np.zeros((len(ids), 0)), cell_cost)
        return forest
