"""`[region.NAME]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.keys import key


@dataclass(frozen=True)
class RegionSection:
    type: str | None = key(
        values.choice("fluid", "solid", synonyms={"liquid": "fluid", "gas": "fluid", "wall": "solid"}),
        None,
        help='`"fluid"`, or `"solid"`, which has no flow in it.',
        shown='`"fluid"`, unless the mesh calls it solid',
    )
