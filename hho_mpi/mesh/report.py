"""What a user checks before a run: a mesh's size, shapes, names, parts, worst cells and repairs."""

from typing import Any

import numpy as np

from hho_mpi.mesh.bulges import gained_measures
from hho_mpi.mesh.cleanup.loops import measure_loops
from hho_mpi.mesh.cleanup.wording import counted, place
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.numerics.arrays import Bools, Floats, Ints
from hho_mpi.numerics.graph import connected_components
from hho_mpi.numerics.vectors import dot
from hho_mpi.runtime.text import printable

_WORST_CELLS = 3
_LISTED_PARTS = 5
_POLYGONS = {3: "triangle", 4: "quadrilateral", 5: "pentagon", 6: "hexagon"}
_SOLIDS = {"tetrahedron": (4, 0), "pyramid": (4, 1), "prism": (2, 3), "hexahedron": (0, 6)}
"""How many triangles and quadrilaterals bound each."""


def describe(mesh: Mesh) -> dict[str, Any]:
    """What `mesh --json` prints. A warped face counts once, however it was split."""
    whole = ~mesh.face_is_extra
    on_boundary = np.bincount(mesh.cell_faces.values, minlength=mesh.n_faces) == 1
    straight_measure = float(_cell_measures(mesh, *measure_loops(mesh.points, mesh.face_points)).sum())
    inner_faces = {name: int(whole[faces].sum()) for name, faces in mesh.inner_faces.items()}
    return {
        "dimension": mesh.dimension,
        "order": mesh.bends.order if mesh.bends else 1,
        "cells": mesh.n_cells,
        "faces": int(whole.sum()),
        "boundary_faces": int((whole & on_boundary).sum()),
        "measure": straight_measure + float(gained_measures(mesh).sum()),
        "straight_measure": straight_measure,
        "boundaries": {name: int(whole[faces].sum()) for name, faces in mesh.boundaries.items()},
        **({"inner_faces": inner_faces} if inner_faces else {}),
        "regions": {name: len(cells) for name, cells in mesh.regions.items()},
    }


def report(mesh: Mesh, remarks: dict[str, str] | None = None) -> str:
    """What `mesh` prints. `remarks` follow the names of the boundaries."""
    facts = describe(mesh)
    sections = {
        "Dimension": [str(mesh.dimension)],
        "Cells": [f"{mesh.n_cells:,}"],
        "Shapes": _table(_shape_counts(mesh), "cell"),
        "Faces": [f"{facts['faces']:,}, of which {facts['boundary_faces']:,} on the boundary"],
        "Points": [f"{len(mesh.points):,}"],
        "Area" if mesh.dimension == 2 else "Volume": [f"{facts['measure']:.10g}"],
        **_curvature(mesh, facts),
        "Bounding box": [f"{place(mesh.points.min(axis=0))} to {place(mesh.points.max(axis=0))}"],
        "Boundaries": _table(facts["boundaries"], "face", remarks),
        **({"Inner faces": _table(facts["inner_faces"], "face")} if mesh.inner_faces else {}),
        "Regions": _table(facts["regions"], "cell", dict.fromkeys(mesh.solids, "solid")),
        "Connected parts": _parts(mesh),
        **_quality(mesh),
        "Notes": [_one_line(note) for note in mesh.notes] or ["nothing was repaired or dropped"],
    }
    return "\n".join(
        f"{'' if index else title:<17}{line}" for title, lines in sections.items() for index, line in enumerate(lines)
    )


def _curvature(mesh: Mesh, facts: dict[str, Any]) -> dict[str, list[str]]:
    if not mesh.bends:
        return {}
    curved, measure = counted(int(mesh.bends.is_curved.sum()), "face"), "area" if mesh.dimension == 2 else "volume"
    straight = f"the corners alone give the {measure} {facts['straight_measure']:.10g}"
    return {"Curved": [f"{curved}, of order {facts['order']}; {straight}"]}


def _one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def _table(counts: dict[str, int], noun: str, remarks: dict[str, str] | None = None) -> list[str]:
    names = [_one_line(name) for name in counts]
    width = max(map(len, names), default=0)
    lines = [f"{name:<{width}}  {counted(count, noun)}" for name, count in zip(names, counts.values())]
    width = max(map(len, lines), default=0)
    return [f"{line:<{width}}  {(remarks or {}).get(name, '')}".rstrip() for line, name in zip(lines, counts)] or [
        "none"
    ]


def _cell_measures(mesh: Mesh, areas: Floats, middles: Floats) -> Floats:
    """By cones over the faces, a coordinate at a time to spare memory."""
    face, starts = mesh.cell_faces.values, mesh.cell_faces.offsets[:-1]
    apex = np.repeat(face[starts], mesh.cell_faces.counts)
    cones = sum(area[face] * (middle[face] - middle[apex]) for area, middle in zip(areas.T, middles.T))
    return np.add.reduceat(cones * mesh.cell_face_signs, starts) / mesh.dimension


def _shape_counts(mesh: Mesh) -> dict[str, int]:
    if mesh.dimension == 2:
        by_sides = enumerate(np.bincount(mesh.cell_faces.counts))
        return {_POLYGONS.get(sides, f"{sides}-gon"): int(count) for sides, count in by_sides if count}

    def per_cell(chosen: Bools) -> Ints:
        return np.add.reduceat(chosen[mesh.cell_faces.values].astype(np.int64), mesh.cell_faces.offsets[:-1])

    corners = _corners_before_splitting(mesh)
    faces, triangles, quadrilaterals = per_cell(corners > 0), per_cell(corners == 3), per_cell(corners == 4)
    counts = {
        shape: int(np.count_nonzero((triangles == t) & (quadrilaterals == q) & (faces == t + q)))
        for shape, (t, q) in _SOLIDS.items()
    }
    counts["polyhedron"] = mesh.n_cells - sum(counts.values())
    return {shape: count for shape, count in counts.items() if count}


def _corners_before_splitting(mesh: Mesh) -> Ints:
    """By face, and 0 for extra pieces. The pieces of a face follow one another; its corners are those of their rim."""
    corners = np.where(mesh.face_is_extra, 0, mesh.face_points.counts)
    parents = np.maximum.accumulate(np.where(mesh.face_is_extra, 0, np.arange(mesh.n_faces)))
    split = np.unique(parents[mesh.face_is_extra])
    pieces = np.flatnonzero(np.isin(parents, split))
    loops = mesh.face_points.take(pieces)
    distinct = np.unique(parents[pieces][loops.rows] * len(mesh.points) + loops.values) // len(mesh.points)
    # By Euler's formula, t triangles on v points have 2v − t − 2 edges on their rim.
    corners[split] = 2 * np.bincount(distinct)[split] - np.bincount(parents)[split] - 2
    return corners


def _cell_place(mesh: Mesh, cell: int) -> str:
    corners = mesh.face_points.take(mesh.cell_faces.take(np.array([cell])).values).values
    return place(mesh.points[np.unique(corners)].mean(axis=0))


def _parts(mesh: Mesh) -> list[str]:
    cell, face = mesh.cell_faces.rows, mesh.cell_faces.values
    one_cell = np.zeros(mesh.n_faces, dtype=np.int64)
    one_cell[face] = cell
    firsts, sizes = np.unique(connected_components(mesh.n_cells, cell, one_cell[face]), return_counts=True)
    if len(sizes) == 1:
        return ["1"]
    largest = np.argsort(-sizes, kind="stable")[:_LISTED_PARTS]
    return [
        f"{len(sizes):,}, with no flow between them",
        *(f"{counted(sizes[part], 'cell')}, one of them near {_cell_place(mesh, firsts[part])}" for part in largest),
    ]


def _quality(mesh: Mesh) -> dict[str, list[str]]:
    """Elongation compares surface with measure: 1 for a square or a cube, and more for a thin cell."""
    d = mesh.dimension
    areas, middles = measure_loops(mesh.points, mesh.face_points)
    measures = _cell_measures(mesh, areas, middles)
    face_measures = np.sqrt(dot(areas, areas))
    surfaces = np.add.reduceat(face_measures[mesh.cell_faces.values], mesh.cell_faces.offsets[:-1])
    elongations = (surfaces / (2 * d)) ** (d / (d - 1)) / measures
    worst = np.argsort(-elongations.round(6), kind="stable")[:_WORST_CELLS]
    smallest_cell, smallest_face = int(measures.argmin()), int(face_measures.argmin())
    return {
        "Cell measures": [
            f"{measures.min():.3g} to {measures.max():.3g}, the smallest near {_cell_place(mesh, smallest_cell)}"
        ],
        "Face measures": [
            f"{face_measures.min():.3g} to {face_measures.max():.3g}, the smallest near {place(middles[smallest_face])}"
        ],
        "Worst cells": [
            f"cell {cell} near {_cell_place(mesh, cell)}: elongation {elongations[cell]:.3g}" for cell in worst
        ],
    }
