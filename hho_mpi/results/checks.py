"""Refuses, before the solve, what `[output]` asks of places that the mesh does not have."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from hho_mpi.case import Case
from hho_mpi.case.mistakes import key_text
from hho_mpi.errors import CaseError
from hho_mpi.mesh.mesh import MeshPart
from hho_mpi.problem.conditions import place
from hho_mpi.results.quantities.lines import line_points
from hho_mpi.results.quantities.probes import locate
from hho_mpi.results.quantities.sections import cut_area, plane_of
from hho_mpi.runtime.parallel import reduced


def check_output(case: Case, part: MeshPart, warn: Callable[[str], None]) -> None:
    """Collective."""
    output, (low, high), d = case.output, part.bounding_box, part.mesh.dimension

    def misses(key: str, what: str, remedy: str) -> CaseError:
        return case.error(f"output.{key}", f"{what} the mesh, which spans {place(low)} to {place(high)}. {remedy}")

    for name, line in output.lines.items():
        if not locate(part, line_points(line)).found.any():
            raise misses(f"lines.{key_text(name)}", "all of its points are outside", "Move it into the fluid")
    for name, section in output.sections.items():
        key = f"sections.{key_text(name)}"
        if name in part.mesh.inner_faces:
            raise case.error(f"output.{key}", "the mesh has inner faces of this name, which are a section. Use another")
        if cut_area(part, plane_of(section))[0] <= 1e-13 * min(section.radius or np.inf, min(high - low)) ** (d - 1):
            raise misses(
                key, f"{'within its radius, ' * bool(section.radius)}it does not cut", "Move it into the fluid"
            )
    window = None if output.window is None else np.array(output.window)
    if window is not None and ((window[0] >= high) | (window[1] <= low)).any():
        raise misses("window", "it shows nothing of", "Move it, or remove it")
    if output.slice is not None:
        if d == 2:
            raise case.error("output.slice", "the mesh is 2D, and is shown whole. Remove it, or use output.window")
        normal = np.array(output.slice.normal) / np.abs(output.slice.normal).max()
        heights = (part.mesh.points - output.slice.point) @ normal
        reaches = reduced(part.comm, np.array([heights, -heights]).max(axis=1, initial=-np.inf), MPI.MAX)
        if reaches.min() < -1e-9 * reaches.sum():
            raise misses("slice", "the plane does not cut", "Give a point in the fluid")
    if (reference := output.reference) is not None:
        area = reference.area or (d == 2 and reference.length)
        if (reference.speed or reference.area or reference.length) and not (reference.speed and area):
            warn(f"output.reference has no {'area' if reference.speed else 'speed'}, so no coefficients are reported")
