"""`[mesh]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.files import find_mesh
from hho_mpi.case.keys import key


@dataclass(frozen=True)
class MeshSection:
    source: str = key(
        lambda value, scope: find_mesh(values.text(value, scope)),
        help='A path, relative to the case file; a generator such as `"cartesian:32x16"`; or `"builtin:cylinder"`.',
        synonyms=("file", "path", "filename"),
    )
    box: tuple[values.Point, values.Point] | None = key(
        values.box,
        None,
        help="`[[xmin, ymin], [xmax, ymax]]`, with z in 3D. The mesh's bounding box is mapped onto it.",
    )
    grading: str = key(
        values.choice("uniform", "cosine"),
        "uniform",
        help='`"cosine"` makes a generated mesh finer towards its sides.',
    )
    axisymmetric: bool = key(
        values.flag,
        False,
        help="The 2D mesh is [half a meridian plane](regions.md#axisymmetric-flow): x is the axis, and y the radius.",
        synonyms=("axisymmetry", "wedge", "cylindrical"),
    )
    curved: bool = key(values.flag, True, help="Use a file's high-order nodes. `false` takes the corners alone.")
    scale: float = key(
        values.number_that(lambda scale: 1e-30 <= scale <= 1e30, "positive, from 1e-30 to 1e30"),
        1.0,
        help="Multiplies the mesh's coordinates before anything else: `1e-3` for a file in millimetres.",
        synonyms=("units", "unit", "converttometers"),
    )
    refine: int = key(
        values.integer(0, 20),
        0,
        help="Times to split every cell, on all ranks together. Each makes about 4 cells of one in 2D, and 8 in 3D.",
        synonyms=("refinement", "refinements", "levels"),
    )
    split_boundaries: bool = key(
        values.flag,
        False,
        help="Cut the boundary `unnamed` into smooth patches `unnamed_1`, `unnamed_2`, …, and list them in the log.",
    )
    split_angle: float = key(
        values.number_that(lambda angle: 0 < angle < 180, "between 0 and 180 degrees"),
        40.0,
        help="For `split_boundaries`: an edge is sharp where the boundary turns by more degrees than this.",
    )
