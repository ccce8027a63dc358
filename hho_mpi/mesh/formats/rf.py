"""A `.node` and an `.ele` file: polyhedra in the RF format, or the simplices of TetGen and Triangle."""

import re
from pathlib import Path

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.layouts import fitted_middles
from hho_mpi.mesh.formats.records import (
    Numbering,
    chain,
    check_listed,
    members_by_label,
    no_cells,
    record_starts,
    unfinished_line_note,
    whole,
)
from hho_mpi.mesh.formats.source import damaged, format_suffix, integers, read_text, reals, text_precision
from hho_mpi.mesh.raw import Elements, HighOrder, Polyhedra, RawMesh, Shape
from hho_mpi.numerics.arrays import Floats, Ints, Ragged, ranges


def read(path: Path) -> RawMesh:
    node_path, ele_path = _partner(path, ".node"), _partner(path, ".ele")
    notes: list[str] = []
    try:
        current = node_path
        points, numbering = _points(*_header_and_body(node_path, notes))
        raw = RawMesh(points, [], precision=text_precision(points), notes=notes)
        current = ele_path
        header, body = _header_and_body(ele_path, notes)
        if header[0] == 0:
            raise no_cells()
        if len(header) == 1 or header[1] == 0:
            raw.blocks.append(_polyhedra(int(header[0]), integers(body), numbering, points.shape[1]))
        else:
            _add_simplices(raw, header, reals(body), numbering)
            notes.append("The boundary markers of TetGen and Triangle are not read.")
    except MeshError as error:
        raise (error if current == path else MeshError(f"in {current.name}, {error}")) from None
    return raw


def _partner(path: Path, suffix: str) -> Path:
    if format_suffix(path) == suffix:
        return path
    stem = re.sub(r"(?i)\.\w+(\.gz)?$", "", path.name)
    endings = (suffix, suffix.upper(), suffix.title())
    for name in (stem + ending + packing for packing in ("", ".gz", ".GZ") for ending in endings):
        if path.with_name(name).exists():
            return path.with_name(name)
    raise MeshError(f"{stem}{suffix} is missing. Keep the .node and the .ele file in the same folder.")


def _header_and_body(path: Path, notes: list[str]) -> tuple[Ints, bytes]:
    text = read_text(path, comment=b"#")
    line, _, body = text.lstrip().partition(b"\n")
    header = integers(line)
    if not 1 <= len(header) <= 4 or header.min() < 0:
        raise damaged("the first line does not give the number of entries")
    if text[-1:].strip():
        notes.append(unfinished_line_note(path.name))
    return header, body


def _table(numbers: Floats, count: int, width: int, what: str) -> Floats:
    if len(numbers) != count * width or count == 0:
        raise damaged(f"it announces {count} {what} of {width} numbers each, but holds {len(numbers)} numbers")
    return numbers.reshape(count, width)


def _points(header: Ints, body: bytes) -> tuple[Floats, Numbering]:
    count, dimension, *extra_columns = header.tolist() if len(header) > 1 else (int(header[0]), 3)
    if dimension not in (2, 3):
        raise damaged(f"its points have {dimension} coordinates")
    table = _table(reals(body), count, 1 + dimension + sum(extra_columns), "points")
    return table[:, 1 : 1 + dimension].copy(), Numbering(whole(table[:, 0], "a point's number"))


def _polyhedra(count: int, numbers: Ints, numbering: Numbering, dimension: int) -> Polyhedra:
    """Cells and faces both start with a number and a size; only counting faces tells one from the other."""
    if dimension != 3:
        raise damaged("it lists polyhedra, but the points have two coordinates")
    total = len(numbers)
    sizes = np.append(np.clip(numbers[1:], 0, total), 0)[:total]
    cells = chain(_after_cell(sizes))
    lengths = np.where(sizes >= 3, sizes + 2, 0)
    lengths[cells] = 2
    starts = record_starts(total, lambda at: lengths[at], "the cell or face on data line")
    faces = np.setdiff1d(starts, cells, assume_unique=True)
    check_listed(count, len(cells), "cells")
    check_listed(int(sizes[cells].sum()), len(faces), "faces")
    if sizes[cells].min() < 4:
        raise damaged(f"cell {numbers[cells[sizes[cells].argmin()]]} has fewer than four faces")
    face_points = Ragged.from_counts(sizes[faces], numbering.indices(numbers[ranges(faces + 2, sizes[faces])]))
    return Polyhedra(face_points, Ragged.from_counts(sizes[cells], np.arange(len(faces))))


def _after_cell(sizes: Ints) -> Ints:
    """Where the next cell would start if one started at each position, skipping 1, 2, 4, … faces at a time."""
    total = len(sizes)
    after = np.minimum(np.arange(total) + 2, total)
    skip = np.append(np.minimum(after + sizes, total), total)
    for bit in range(int(sizes.max(initial=0)).bit_length()):
        after = np.where(sizes & (1 << bit), skip[after], after)
        skip = skip[skip]
    return after


def _add_simplices(raw: RawMesh, header: Ints, numbers: Floats, numbering: Numbering) -> None:
    count, nodes, *attributes = header.tolist()
    dimension = raw.points.shape[1]
    if nodes not in {2: (3, 6), 3: (4, 10)}[dimension]:
        raise damaged(f"it announces cells of {nodes} points in {dimension}D")
    table = _table(numbers, count, 1 + nodes + sum(attributes), "cells")
    cells = numbering.indices(whole(table[:, 1 : 1 + nodes], "a point's number"))
    shape: Shape = "triangle" if dimension == 2 else "tetrahedron"
    raw.blocks.append(Elements(shape, cells[:, : dimension + 1]))
    if (weights := fitted_middles(shape, raw.points, cells) if nodes > dimension + 1 else None) is not None:
        raw.high_order.append(HighOrder(shape, cells, weights))
    if sum(attributes) and (table[:, 1 + nodes] % 1 == 0).all():
        raw.cell_groups = {f"{label:.0f}": cells for label, cells in members_by_label(table[:, 1 + nodes]).items()}
