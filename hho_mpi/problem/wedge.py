"""A case on one of OpenFOAM's wedges is axisymmetric, unless it treats the wedge as the 3D mesh that it also is."""

from __future__ import annotations

from hho_mpi.case import Case
from hho_mpi.mesh.load import is_openfoam


def implies_axisymmetry(case: Case) -> bool:
    """Reads a file, so one rank should ask."""
    if "axisymmetric" in case._written["mesh"] or not is_openfoam(case.mesh.source):
        return False
    from hho_mpi.mesh.formats.openfoam.wedge import wedge_patches

    sides = wedge_patches(case.mesh.source)
    return bool(sides) and not any(
        name in sides or (condition.type == "slip" and (name == "default" or condition.where is not None))
        for name, condition in case.boundary.items()
    )
