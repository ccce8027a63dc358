"""A case for a user's mesh that runs as it is, with conditions guessed from the names."""

from __future__ import annotations

import json
import os
import re

import numpy as np

from hho_mpi.case.files import anchor_mesh, find_mesh
from hho_mpi.case.mistakes import Mistake
from hho_mpi.errors import MeshError
from hho_mpi.mesh.geometry import face_geometry
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Ints
from hho_mpi.problem.regions import SAYS_SOLID

REYNOLDS = 10
_GUESSES = {
    "wall": r"wall",
    "inlet": r"inlet|inflow|intake|entry|(\b|_)in(\b|[_\d])",
    "outlet": r"outlet|outflow|exit|(\b|_)out(\b|[_\d])",
    "slip": r"sym|(?<!no)(?<!no[-_ ])slip",
}


def first_case(source: str) -> str:
    try:
        mesh = load_mesh(find_mesh(anchor_mesh(source, os.curdir)))
    except Mistake as mistake:
        raise MeshError(mistake.message) from None
    solids = [name for name in mesh.regions if name in mesh.solids or SAYS_SOLID.search(name)]
    if sum(len(mesh.regions[name]) for name in solids) >= mesh.n_cells:  # CAD programs call any body a solid
        solids = []
    kinds, sizes = _kinds(mesh, solids), np.ptp(mesh.points, axis=0)
    inlets = [mesh.boundaries[name] for name, kind in kinds.items() if kind == "inlet"]
    width = _area(mesh, inlets[0]) ** (1 / (mesh.dimension - 1)) if inlets else sizes.min()
    speed = f"{REYNOLDS * 1e-6 / width:.1g}"
    conditions = {
        "inlet": f"speed = {speed}  # or flow_rate, or velocity = [...]",
        "outlet": "pressure = 0",
        "slip": 'type = "slip"',
        "wall": 'type = "wall"',
    }
    lines = [
        f"# A first case: water at Re {REYNOLDS} or so. The conditions are guessed from the names, so check each.",
        *["# No inlet was recognised, so nothing drives the flow yet."] * (not inlets),
        "version = 1",
        "\n[mesh]",
        f"source = {_quoted(source)}  # relative to this file",
        f"# scale = 1e-3  # if it is in millimetres: it measures {' by '.join(f'{size:.4g}' for size in sizes)}",
        "\n[fluid]\ndensity = 1000\ndynamic_viscosity = 1e-3",
    ]
    for name, cells in mesh.regions.items():
        lines += [
            f"\n[region.{_key(name)}]  # {len(cells):,} cells",
            'type = "solid"' if name in solids else 'type = "fluid"  # or "solid"',
        ]
    for name, kind in kinds.items():
        lines += [f"\n[boundary.{_key(name)}]  # {len(mesh.boundaries[name]):,} faces", conditions[kind]]
    for name in sorted(mesh.inner_faces.keys() - kinds.keys()):
        lines += [
            f"\n# [boundary.{_key(name)}]  # inner faces: a section, unless this makes them a plate",
            '# type = "wall"',
        ]
    if "default" not in kinds:
        lines += ["\n[boundary.default]  # any other face", conditions["wall"]]
    return "\n".join([*lines, '\n[output]\nformats = ["xdmf", "png"]\n'])


def _kinds(mesh: Mesh, solids: list[str]) -> dict[str, str]:
    """By boundary. One that overlaps a smaller one, or that only solids touch, is left to the default."""
    is_fluid = np.ones(mesh.n_cells, bool)
    for name in solids:
        is_fluid[mesh.regions[name]] = False
    is_wet, is_taken = np.zeros((2, mesh.n_faces), bool)
    is_wet[mesh.cell_faces.values[is_fluid[mesh.cell_faces.rows]]] = True
    kinds = {}
    for name, faces in sorted(mesh.boundaries.items(), key=lambda item: len(item[1])):
        if is_wet[faces].any() and not is_taken[faces].any():
            is_taken[faces] = True
            kinds[name] = next((kind for kind, words in _GUESSES.items() if re.search(words, name.lower())), "wall")
    if not {"inlet", "outlet"} & set(kinds.values()) and {"xmin", "xmax"} <= kinds.keys():
        kinds |= {"xmin": "inlet", "xmax": "outlet"}
    return {name: kinds[name] for name in mesh.boundaries if name in kinds}


def _area(mesh: Mesh, faces: Ints) -> float:
    return float(face_geometry(mesh.points, mesh.face_points.take(faces)).measures.sum())


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _quoted(text: str) -> str:
    """As TOML does, with nothing in it that could steer a terminal."""
    return (
        '"'
        + "".join(json.dumps(c, ensure_ascii=False)[1:-1] if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
        + '"'
    )
