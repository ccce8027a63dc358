"""The formats that meshio reads for us.

On a damaged file meshio may print, exit, loop for ever or allocate whatever a header claims, so it runs in a process
of its own, under limits on time and memory.
"""

import pickle
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import detection
from hho_mpi.mesh.formats.bridge_counts import check_elements
from hho_mpi.mesh.formats.isolation import environment
from hho_mpi.mesh.formats.pieces import CORNERS, Piece, assemble
from hho_mpi.mesh.formats.records import check_indices, no_cells, unfinished_line_note
from hho_mpi.mesh.formats.source import (
    MAX_EXPANSION,
    damaged,
    format_suffix,
    read_bytes,
    stored_precision,
    text_precision,
    unix_lines,
)
from hho_mpi.mesh.raw import RawMesh
from hho_mpi.numerics.arrays import Array, Ints
from hho_mpi.runtime.text import decode

BASE_SECONDS = 5
SECONDS_PER_MEGABYTE = 5
BASE_MEMORY = 512 << 20

VOUCHED_FOR = ("obj", "off", "ply", "stl")
"""The formats that are tested on files which meshio did not write."""

_END_MARKS = {"permas": b"$FIN"}
_SHAPES = {"vertex": "point", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism", "polygon": "polygon"}
_USE_ANOTHER = "Export the mesh again, if possible as Gmsh .msh or as .vtu."


def read(path: Path) -> RawMesh:
    format_name = detection.format_name(path)
    data = read_bytes(path)
    is_text = b"\0" not in data
    if not data.strip():
        raise damaged("it is empty")
    if (mark := _END_MARKS.get(format_name)) and mark not in data:
        raise damaged(f"it has no {mark.decode()}")
    if is_text:
        data = re.sub(rb"\n\s*\n", b"\n", decode(unix_lines(data)).encode())  # some readers trip on blank lines
    if format_name == "off":  # Gmsh puts the counts on the first line, where meshio does not look
        data = re.sub(rb"\AOFF[ \t]+(?=[0-9])", b"OFF\n", data)
    content, warnings = _run_meshio(path, data, format_name)

    points = np.atleast_1d(content["points"])
    blocks = [block for block in content["blocks"] if block[1].size]
    if not blocks:
        raise no_cells()
    if points.dtype.kind not in "iuf" or points.shape[1:] not in ((2,), (3,)) or not np.isfinite(points).all():
        raise damaged("its points are not all two or three finite numbers")
    pieces = [_piece(kind, nodes, groups, points) for kind, nodes, groups in blocks]
    precision = max(stored_precision(points), text_precision(points.astype(np.float64)) if is_text else 0)
    check_elements(format_name, data, pieces)
    raw = assemble(points, pieces, precision)
    if format_name not in VOUCHED_FOR:
        raw.notes.append(
            f"meshio read this file as {format_name}, a format that we cannot vouch for: "
            "check the cells, the measure and the names against the program that wrote it."
        )
    if warnings:
        raw.notes.append(f"meshio, which read the file, said: {warnings[:300]}")
    if is_text and data[-1:].isdigit():
        raw.notes.append(unfinished_line_note(path.name))
    return raw


def _run_meshio(path: Path, data: bytes, format_name: str) -> tuple[dict[str, Any], str]:
    """What meshio found in `data`, and what it printed meanwhile."""
    seconds = BASE_SECONDS + SECONDS_PER_MEGABYTE * len(data) // 10**6
    with tempfile.TemporaryDirectory() as folder:
        source, result = path.absolute(), Path(folder, "result.pickle")
        if source.name != _plain_name(path) or source.read_bytes() != data:
            source = Path(folder, _plain_name(path))
            source.write_bytes(data)
        child = Path(__file__).with_name("bridge_child.py")
        arguments = [source, format_name, result, BASE_MEMORY + MAX_EXPANSION * len(data), seconds]
        done = subprocess.run(
            # run_path keeps the child's folder, with its packages `gmsh` and `vtk`, off the import path.
            [sys.executable, "-c", f"import runpy; runpy.run_path({str(child)!r}, run_name='__main__')"]
            + [str(argument) for argument in arguments],
            cwd=folder,
            env={**environment(), "PYTHONUTF8": "1", "PYTHONWARNINGS": "ignore", "NO_COLOR": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        printed = " ".join(decode(done.stdout).split())
        if done.returncode == -signal.SIGALRM:
            raise damaged(f"meshio found no end to it in {seconds} s")
        if done.returncode != 0 or not result.exists():
            raise MeshError(f"meshio stopped while reading it ({printed[-200:] or done.returncode}). {_USE_ANOTHER}")
        content = pickle.loads(result.read_bytes())
    if "missing" in content:
        raise MeshError(f"meshio needs the Python package {content['missing']} for this format. Install it.")
    if "error" in content:
        raise MeshError(f"meshio cannot read it as {format_name} ({content['error']}). {_USE_ANOTHER}")
    return content, printed


def _plain_name(path: Path) -> str:
    """Some of meshio's readers look at the suffix, and UGRID at the one before it too."""
    return Path(re.sub(r"(?i)\.gz$", "", path.name)).stem + format_suffix(path)


def _piece(cell_type: str, nodes: Array, groups: dict[str, Ints], points: Array) -> Piece:
    family = cell_type.rstrip("0123456789")
    shape = _SHAPES.get(family, family)
    if shape != "polygon" and shape not in CORNERS:
        raise MeshError(f"it holds cells of type {cell_type}, which are not read from this format. {_USE_ANOTHER}")
    if nodes.ndim != 2 or nodes.dtype.kind not in "iu" or nodes.shape[1] < CORNERS.get(shape, 3):
        raise damaged(f"its cells of type {cell_type} are incomplete")
    if any(rows[0] < 0 or rows[-1] >= len(nodes) for rows in groups.values()):
        raise MeshError(f"meshio cannot match its groups to its cells. {_USE_ANOTHER}")
    piece = Piece.of_unsorted_nodes(shape, check_indices(nodes.astype(np.int64), len(points)), points)
    piece.groups = groups
    return piece
