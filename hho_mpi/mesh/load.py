"""From a mesh source, a generator or a file, to a whole mesh or to each rank's part of it."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.detection import is_fluent_hdf5
from hho_mpi.mesh.generators import DIMENSIONS, is_generated, parse_recipe
from hho_mpi.mesh.generators.axes import GRADINGS
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.numerics.arrays import Floats

if TYPE_CHECKING:
    from hho_mpi.mesh.converted import ConvertedCopies
    from hho_mpi.mesh.distribution.partition import CellCost
    from hho_mpi.mesh.piece import Piece
    from hho_mpi.runtime.parallel import Comm

Box = Sequence[Sequence[float]] | Floats
"""The lowest corner and the highest."""


def load_mesh(
    source: str, box: Box | None = None, grading: str = "uniform", curved: bool = True, scale: float = 1.0
) -> Mesh:
    """The whole mesh, scaled, or with its bounding box mapped onto `box`. Needs neither MPI nor PETSc."""
    source, grading = os.fspath(source), _checked_grading(source, grading)
    recipe = parse_recipe(source)
    mesh = recipe.mesh(grading) if recipe else _noting_no_grading(_read(source), grading)
    if mesh.bends and not curved:
        from hho_mpi.mesh.cleanup.straighten import straightened

        mesh = straightened(mesh)
    if box is None:
        return _scaled(mesh, scale)
    own_box = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
    return _mapped(mesh, own_box, _checked_box(source, box, mesh.dimension))


def load_part(
    comm: Comm,
    source: str,
    box: Box | None = None,
    grading: str = "uniform",
    cell_cost: CellCost | None = None,
    curved: bool = True,
    scale: float = 1.0,
    split_angle: float | None = None,
    to_solve: Callable[[Comm, Piece], Piece] | None = None,
    copies: ConvertedCopies | None = None,
    is_axisymmetric: bool = False,
) -> MeshPart:
    """Collective. Grids and `.h5` files are made or read in slices; any other mesh passes through rank 0.

    With a `split_angle`, the boundary `unnamed` is cut where it turns by more degrees than that.
    `to_solve` chooses the cells that count before they are shared out, so that the ranks get even loads.
    For an axisymmetric flow, one of OpenFOAM's wedges is read as its meridian.
    """
    from hho_mpi.mesh.distribution.parts import bounding_box, part_from_slices, scatter
    from hho_mpi.runtime.parallel import all_see, collective_errors, on_root

    source, grading = os.fspath(source), _checked_grading(source, grading)
    recipe = parse_recipe(source)
    if recipe and recipe.is_grid:
        with collective_errors(comm):
            piece = recipe.slice(comm.rank, comm.size, grading)
    elif is_axisymmetric and on_root(comm, lambda: _is_wedge(source)):
        with collective_errors(comm):
            meridian = _noting_no_grading(_read_meridian(source), grading) if comm.rank == 0 else None
        piece = scatter(comm, meridian)
    elif _is_native(source) and all_see(comm, source) and (curved or _native_order(comm, source) == 1):
        from hho_mpi.mesh.distribution.reading import read_slices

        piece = read_slices(comm, Path(source))
        piece = replace(piece, mesh=_noting_no_grading(piece.mesh, grading))
    elif copies and curved and not recipe and not _is_native(source):
        piece = copies.slices(comm, Path(source), _read)
        piece = replace(piece, mesh=_noting_no_grading(piece.mesh, grading))
    else:
        with collective_errors(comm):
            mesh = load_mesh(source, grading=grading, curved=curved) if comm.rank == 0 else None
        piece = scatter(comm, mesh)
        del mesh
    if box is not None:
        target = _checked_box(source, box, piece.mesh.dimension)
        piece = replace(piece, mesh=_mapped(piece.mesh, bounding_box(comm, piece.mesh.points), target))
    else:
        piece = replace(piece, mesh=_scaled(piece.mesh, scale))
    if split_angle is not None:
        from hho_mpi.mesh.splitting import split_piece

        piece = split_piece(comm, piece, split_angle)
    if to_solve:
        piece = to_solve(comm, piece)
    return part_from_slices(comm, piece, cell_cost, in_order=recipe is not None)


def estimated_size(source: str) -> tuple[int, int, int] | None:
    """Dimension, cells and faces, where they can be told without making or reading the mesh."""
    source = os.fspath(source)
    if recipe := parse_recipe(source):
        return recipe.dimension, *recipe.counts
    if _is_native(source):
        from hho_mpi.mesh.formats.native import read_header

        header = read_header(Path(source))
        return header.dimension, header.cells, header.faces
    return None


def is_openfoam(source: str) -> bool:
    return os.path.isdir(source) or source.lower().endswith((".foam", ".openfoam"))


def _is_wedge(source: str) -> bool:
    from hho_mpi.mesh.formats.openfoam.wedge import wedge_patches

    return is_openfoam(source) and bool(wedge_patches(source))


def _read_meridian(source: str) -> Mesh:
    from hho_mpi.mesh.cleanup import clean
    from hho_mpi.mesh.formats.openfoam.wedge import read_meridian

    try:
        return clean(read_meridian(Path(source)))
    except (MeshError, OSError) as error:
        raise MeshError(f"{source}: {error}") from None


def _is_native(source: str) -> bool:
    return source.lower().endswith(".h5") and not is_generated(source) and not is_fluent_hdf5(Path(source))


def _native_order(comm: Comm, source: str) -> int:
    from hho_mpi.mesh.formats.native import read_header
    from hho_mpi.runtime.parallel import on_root

    return on_root(comm, lambda: read_header(Path(source)).order)


def _read(source: str) -> Mesh:
    if _is_native(source):
        from hho_mpi.mesh.formats.native import read_mesh

        return read_mesh(Path(source))
    _refuse_misspelt_generator(source)
    from hho_mpi.mesh.cleanup import clean
    from hho_mpi.mesh.formats import read_raw

    try:
        return clean(read_raw(Path(source)))
    except MeshError as error:
        if Path(source).name in str(error):
            raise
        raise MeshError(f"{source}: {error}") from None


def _refuse_misspelt_generator(source: str) -> None:
    called = re.fullmatch(r"([a-z]+)(:[0-9x× ]*)?", source.strip().lower())
    if not called or os.path.exists(source):
        return
    close = difflib.get_close_matches(called[1], DIMENSIONS, n=1)
    if close or called[2]:
        size = called[2] or (":32x16" if close and 2 in DIMENSIONS[close[0]] else ":8x8x8")
        advice = f"Did you mean {close[0]}{size}? " if close else ""
        raise MeshError(f"{source}: no such file or generator. {advice}The generators are {', '.join(DIMENSIONS)}.")


def _checked_grading(source: str, grading: str) -> str:
    if grading.lower() not in GRADINGS:
        raise MeshError(f"{source}: there is no grading '{grading}'. Use {' or '.join(GRADINGS)}.")
    return grading.lower()


def _noting_no_grading(mesh: Mesh, grading: str) -> Mesh:
    """No error, so that a case with a graded grid can be run on a file's mesh."""
    if grading == "uniform":
        return mesh
    return replace(mesh, notes=(*mesh.notes, f"The {grading} grading is for generated meshes, and was not applied."))


def _checked_box(source: str, box: Box, dimension: int) -> Floats:
    if len(box) != 2 or any(len(corner) != dimension for corner in box):
        raise MeshError(
            f"{source}: the mesh is {dimension}D, so its box must be two corners of {dimension} coordinates, "
            f"such as {[[0] * dimension, [1] * dimension]}."
        )
    corners = np.array(box, dtype=np.float64)
    if not (np.isfinite(corners).all() and (corners[0] < corners[1]).all()):
        raise MeshError(
            f"{source}: the box {corners.tolist()} is empty or not finite. Give its lowest corner, then its highest."
        )
    return corners


def _scaled(mesh: Mesh, scale: float) -> Mesh:
    if scale == 1:
        return mesh
    bends = mesh.bends and mesh.bends.scaled(np.full(mesh.dimension, scale))
    return replace(mesh, points=scale * mesh.points, bends=bends)


def _mapped(mesh: Mesh, own_box: Floats, box: Floats) -> Mesh:
    fractions = (mesh.points - own_box[0]) / (own_box[1] - own_box[0])
    points = (1 - fractions) * box[0] + fractions * box[1]  # exact on the sides
    return replace(
        mesh, points=points, bends=mesh.bends and mesh.bends.scaled(np.ptp(box, axis=0) / np.ptp(own_box, axis=0))
    )
