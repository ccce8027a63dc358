"""Compute again those references of checks.toml that are NGSolve's, at rising degrees so that their own error shows.

    scripts/setup-peers ngsolve
    python examples/references/recompute.py [NAME ...] [--python build/peers/ngsolve/bin/python]

NGSolve gets the example's own cells where they are Gmsh's. Polygons are cut into triangles, and a box gets a grid.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np

from hho_mpi.case.toml_text import parse_toml
from hho_mpi.mesh.load import load_mesh

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
from run import CHECKS, FLOWS, mesh_of  # noqa: E402

CORNERS = {"triangle6": 3, "tetra10": 4, "line3": 2}
Cells = tuple[np.ndarray, list[dict]]


def block(name: str, kind: str, dimension: int, nodes: object) -> dict:
    return {"name": name, "type": kind, "dimension": dimension, "nodes": np.array(nodes)}


def gmsh_cells(path: str) -> Cells:
    mesh = meshio.read(path, "gmsh")
    names = {(tag, dimension): name for name, (tag, dimension) in mesh.field_data.items()}
    groups = zip(mesh.cells, mesh.cell_data["gmsh:physical"])
    blocks = [block(names[tags[0], cells.dim], cells.type, cells.dim, cells.data) for cells, tags in groups]
    return mesh.points[:, : max(each["dimension"] for each in blocks)], blocks


def polygon_cells(source: str, box: list | None, grading: str) -> Cells:
    """Triangles and quadrilaterals stay, if all cells are such. Else each edge is joined to its cell's middle."""
    mesh = load_mesh(source, box, grading)
    edges, points, loops = mesh.face_points.values.reshape(-1, 2), list(mesh.points), {3: [], 4: []}
    sides = np.where(mesh.cell_face_signs[:, None] > 0, *(edges[mesh.cell_faces.values, ::way] for way in (1, -1)))
    cells = np.split(sides, mesh.cell_faces.offsets[1:-1])
    is_cut = max(map(len, cells)) > 4
    for cell in cells:
        if is_cut:
            loops[3] += [[*edge, len(points)] for edge in cell]
            points.append(mesh.points[cell[:, 0]].mean(axis=0))
        else:
            following, loop = dict(cell.tolist()), [cell[0, 0]]
            while len(loop) < len(cell):
                loop.append(following[loop[-1]])
            loops[len(loop)].append(loop)
    blocks = [block("fluid", kind, 2, loops[size]) for size, kind in ((3, "triangle"), (4, "quad")) if loops[size]]
    return np.array(points), blocks + [block(name, "line", 1, edges[faces]) for name, faces in mesh.boundaries.items()]


def grid_cells(box: list, counts: list[int]) -> Cells:
    """Hexahedra that are thinner at the sides."""
    lines = [low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, n + 1))) / 2 for low, high, n in zip(*box, counts)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    ids = np.arange(points.size // 3).reshape(points.shape[:3])

    def loops(sheet: np.ndarray) -> np.ndarray:
        return np.stack([sheet[:-1, :-1], sheet[1:, :-1], sheet[1:, 1:], sheet[:-1, 1:]], axis=-1)

    blocks = [block("fluid", "hexahedron", 3, np.c_[loops(ids[..., :-1]), loops(ids[..., 1:])].reshape(-1, 8))]
    for axis, letter in enumerate("xyz"):
        for end, side in ((0, "min"), (-1, "max")):
            blocks.append(block(letter + side, "quad", 2, loops(ids.take(end, axis)).reshape(-1, 4)))
    return points.reshape(-1, 3), blocks


def job_of(name: str, folder: Path) -> dict:
    case, check = parse_toml(FLOWS[name].read_text(encoding="utf-8")), CHECKS[name]
    mesh, probe = case["mesh"], check.get("probe")
    if name == "pipe-snappy":  # the true pipe, by half a meridian plane
        mesh["axisymmetric"], probe, tables = True, probe[:2], case["boundary"]
        case["boundary"] = {"xmin": tables["inlet"], "xmax": tables["outlet"]}
        points, blocks = polygon_cells("cartesian:30x8", [[0, 0], [5, 0.5]], "cosine")
    elif "grid" in check:
        points, blocks = grid_cells(mesh["box"], check["grid"])
    elif (source := mesh_of(name, folder, folder)).endswith(".msh"):
        points, blocks = gmsh_cells(source)
    else:
        points, blocks = polygon_cells(source, mesh.get("box"), "uniform")

    if {"triangle", "quad"} <= {each["type"] for each in blocks if each["dimension"] == points.shape[1]}:
        halves = [[0, 1, 2], [0, 2, 3]]  # as the two kinds need pressures of different degrees
        blocks = [
            block(b["name"], "triangle", 2, b["nodes"][:, halves].reshape(-1, 3)) if b["type"] == "quad" else b
            for b in blocks
        ]

    # Netgen wants the corners first, and periodic edges that run the same way.
    is_middle = np.ones(len(points), bool)
    for each in blocks:
        is_middle[each["nodes"][:, : CORNERS.get(each["type"])]] = False
    order = np.lexsort([*points.T, is_middle])
    return {
        "name": name,
        "case": case,
        "points": (points[order] * mesh.get("scale", 1)).tolist(),
        "blocks": [{**each, "nodes": np.argsort(order)[each["nodes"]].tolist()} for each in blocks],
        "has_tensor_cells": any(
            b["dimension"] == points.shape[1] and b["type"] in ("quad", "hexahedron") for b in blocks
        ),
        "has_simplices_alone": all(b["type"].startswith(("line", "triangle", "tetra")) for b in blocks),
        "quantity": check["quantity"],
        "probe": probe,
    }


def main() -> None:
    ours = [name for name, check in CHECKS.items() if "degrees" in check]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", default=ours)
    parser.add_argument("--python", default=HERE.parents[1] / "build/peers/ngsolve/bin/python", help="NGSolve's")
    options = parser.parse_args()
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    for name in options.names:
        with tempfile.TemporaryDirectory() as folder:
            job = Path(folder, "job.json")
            job.write_text(json.dumps(job_of(name, Path(folder))))
            command = [options.python, HERE / "ngsolve_flow.py", job, *map(str, CHECKS[name]["degrees"])]
            subprocess.run(command, env=environment, check=True)


if __name__ == "__main__":
    main()
