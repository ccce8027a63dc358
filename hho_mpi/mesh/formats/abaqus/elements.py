"""The element types of Abaqus, the numbers of their sides, and the data lines of nodes and elements."""

import re

import numpy as np

from hho_mpi.mesh.formats.abaqus.keywords import Unsupported
from hho_mpi.mesh.formats.catalogue import USUAL_ORDER
from hho_mpi.mesh.formats.records import lines_of, members_by_label, rows_at, whole
from hho_mpi.mesh.formats.source import damaged, integers, reals
from hho_mpi.numerics.arrays import Floats, Ints

# Each family's name ends in its number of nodes, and then in letters for its formulation.
_FAMILIES = {
    3: re.compile(r"(?:[A-Z]*C3D|Q3D|COH3D|GK3D|SC|CSS)([0-9]{1,2})"),
    2: re.compile(
        r"(?:CPEG?|CPS|C?G?AXA?|[A-Z]*C2D|[A-Z]+CAX|COH2D|COHAX|WARP2D|GKP[ES]|GKAX"
        r"|M3D|SFM3D|R3D|F3D|ASI3D|DS|STRI|S)([346789])"
    ),
    1: re.compile(r"(?:T[23]D|RB?[23]D|RAX|F2D|FAX|ASI2D|ASIAX|[A-Z]*C1D|FP[23]D|FRAME[23]D)([23]?)"),
}
_BEAM = re.compile(r"(?:B[23]|PIPE[23]|ELBOW3|D?SAX|MG?AX|SFMG?AX)([123])")
_NO_GEOMETRY = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|D?GAP|CONN|DCOUP|JOINT|ITS|DRAG|P[CD]3D|A?CIN|FLINK")
_SHAPES = {
    1: dict.fromkeys((2, 3), "line"),
    2: dict.fromkeys((3, 6, 7), "triangle") | dict.fromkeys((4, 8, 9), "quadrilateral"),
    3: dict.fromkeys((4, 10), "tetrahedron")
    | dict.fromkeys((5, 13), "pyramid")
    | dict.fromkeys((6, 15, 18), "prism")
    | dict.fromkeys((8, 20, 27), "hexahedron"),
}
_ORDERS = USUAL_ORDER | {
    "line": "0 01 1",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 01234567 0123 4567 0154 1265 2376 3047",
}
_GMSH_PRISM = "0 1 2 3 4 5 01 02 03 12 14 25 34 35 45 0143 0352 1254"

SIDES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "prism": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
"""S1, S2, … of each shape."""


def element_table(kind: str, body: bytes) -> tuple[str, str, Ints]:
    """The shape, the order of the nodes, and a row for each element: its number and its nodes, with 0 for none."""
    dimension, count = _family(kind)
    text = _blank_separated(body)
    numbers, (starts, _) = integers(text), lines_of(text)
    if dimension == 0:
        return "point", "", numbers[starts, None]
    is_start = np.zeros(len(numbers) + 1, dtype=bool)
    is_start[starts] = True
    if len(numbers) % (count + 1) == 0 and is_start[: -1 : count + 1].all() and kind != "C3D15V":
        table = numbers.reshape(-1, count + 1)
    else:
        table = _continued_records(numbers, body, kind, dimension, count)
    shape = _SHAPES[dimension][table.shape[1] - 1]
    if (kind, table.shape[1]) == ("C3D6", 19):
        return shape, _GMSH_PRISM, table
    return shape, "0 1" if table.shape[1] == 3 else _ORDERS[shape], table


def _family(kind: str) -> tuple[int, int]:
    """The dimension and the number of nodes."""
    if _NO_GEOMETRY.match(kind):
        return 0, 0
    if beam := _BEAM.match(kind):
        return 1, 3 if beam[1] == "2" else 2
    for dimension, family in _FAMILIES.items():
        if (found := family.match(kind)) and (count := int(found[1] or 2)) in _SHAPES[dimension]:
            return dimension, count
    name = kind if re.fullmatch(r"[A-Z0-9]{1,12}", kind) else "?"
    raise Unsupported(f"its elements of type {name} are no standard shape. Mesh with solid, plane or fluid elements.")


def _continued_records(numbers: Ints, body: bytes, kind: str, dimension: int, count: int) -> Ints:
    """Records of another length than the type's name says. A line that ends in a comma goes on."""
    starts, widths = lines_of(_blank_separated(re.sub(rb",\s*\n", b",", body)))
    least, most = int(widths.min(initial=count + 1)) - 1, int(widths.max(initial=0)) - 1
    if dimension == 1 and least >= count and most == count + 1:  # a beam may name a node for its orientation
        return rows_at(numbers, starts, count + 1)
    allowed = {"C3D27": range(21, 28), "C3D15": range(15, 19), "C3D6": range(18, 19)}.get(kind.rstrip("RHV"), range(0))
    if len(widths) and (int(widths.min()) - 1 not in allowed or most not in allowed):
        raise damaged(f"an element of type {kind[:12]} does not have {count} nodes")
    table = np.zeros((len(starts), (allowed.stop or count + 1)), dtype=np.int64)
    for width, rows in members_by_label(widths).items():
        table[rows, :width] = rows_at(numbers, starts[rows], width)
    return table


def node_table(body: bytes) -> tuple[Ints, Floats]:
    """Numbers and places. A coordinate that is left out is 0, and three more would be a normal."""
    text = _blank_separated(body)
    numbers, (starts, widths) = reals(text), lines_of(text)
    if not np.isin(widths, (2, 3, 4, 7)).all():
        raise damaged("the line of a node does not hold its number and up to three coordinates")
    points = np.zeros((len(starts), 3))
    for width, rows in members_by_label(widths.clip(max=4)).items():
        points[rows, : width - 1] = rows_at(numbers, starts[rows] + 1, width - 1)
    return whole(numbers[starts], "the number of a node"), points


def real_lines(body: bytes) -> list[Floats]:
    return [reals(line) for line in _blank_separated(body).split(b"\n") if line.strip()]


def _blank_separated(body: bytes) -> bytes:
    """An empty field before a filled one is 0."""
    if b",," in body.translate(None, b" \t"):
        body = re.sub(rb",[ \t]*(?=,)", b",0", b"\n".join(line.rstrip(b", \t") for line in body.split(b"\n")))
    return body.replace(b",", b" ")
