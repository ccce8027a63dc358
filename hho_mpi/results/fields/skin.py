"""The boundary as small segments or triangles, with its pressure and shear. Facets share no points."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hho_mpi.results.fields.subdivision import edge_divisions, in_three_dimensions, lattice
from hho_mpi.results.storage.shared_file import Rows, Table
from hho_mpi.results.surface.stresses import Surface
from hho_mpi.runtime.parallel import rank_offsets
from hho_mpi.scheme.fields import TEMPERATURE


class Skin:
    """Counted at once, which is collective, but sampled only a run of facets at a time."""

    def __init__(self, surface: Surface) -> None:
        self.surface, d = surface, surface.dimension
        offsets = rank_offsets(surface.comm, len(surface.facets.owners))
        self.first_facet, facets = int(offsets[surface.comm.rank]), int(offsets[-1])
        divisions = edge_divisions(max(surface.degree, 1), d - 1, 2 * facets)
        weights, self.pattern = lattice(d - 1, divisions)
        self.places = weights[:, 1:] / divisions
        points, simplices = facets * len(weights), facets * len(self.pattern)
        self.tables = {
            "points": Table("<f8", (points, 3)),
            "simplices": Table("<i4" if simplices * d < 2**31 else "<i8", (simplices, d)),
            "pressure": Table("<f8", (points,)),
            "wall_shear": Table("<f8", (points, 3)),
            **{field.title: Table("<f8", (points,)) for field in surface.scalars.values()},
            **({"heat_flux": Table("<f8", (points,))} if TEMPERATURE in surface.scalars else {}),
            **{name: Table("<f8", (simplices, *values.shape[1:])) for name, values in surface.by_face.items()},
            "boundary": Table("<i4", (simplices,)),
        }

    def rows(self) -> Iterator[Rows]:
        """This rank's rows of the tables."""
        first, d = self.first_facet, self.surface.dimension
        for at in self.surface.stresses(self.places):
            first_point, first_simplex = first * len(self.places), first * len(self.pattern)
            starts = first_point + len(self.places) * np.arange(len(at.rows))
            yield "points", first_point, in_three_dimensions(at.points.reshape(-1, d))
            yield "simplices", first_simplex, (starts[:, None, None] + self.pattern).reshape(-1, d)
            yield "pressure", first_point, at.pressure.ravel()
            yield "wall_shear", first_point, in_three_dimensions(at.shear.reshape(-1, at.shear.shape[2]))
            for name, field in self.surface.scalars.items():
                yield field.title, first_point, field(cells := self.surface.cells[at.rows], at.points).ravel()
                if name == TEMPERATURE:
                    yield (
                        "heat_flux",
                        first_point,
                        -np.sum(field.diffusive_flux(cells, at.points) * at.normals, 2).ravel(),
                    )
            yield "boundary", first_simplex, np.repeat(self.surface.labels[at.rows], len(self.pattern))
            for name, values in self.surface.by_face.items():
                yield name, first_simplex, np.repeat(values[at.rows], len(self.pattern), axis=0)
            first += len(at.rows)
