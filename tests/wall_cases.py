"""Cases and meshes for the tests of curved walls."""

import gmsh
import meshio
import numpy as np
import pytest
from curved_meshes import all_patches, assert_closed
from mpi4py import MPI

import hho_mpi
from hho_mpi.mesh.curving.curved_cells import needs_mending
from hho_mpi.mesh.load import load_part
from hho_mpi.problem.walls import lay_out
from hho_mpi.runtime.warnings import Warnings


def case_of(source, degree=2, **boundary):
    boundary = {"default": {"type": "outflow"}, **boundary}
    return hho_mpi.Case(
        {"mesh": {"source": str(source)}, "fluid": {"viscosity": 1}, "scheme": {"degree": degree}, "boundary": boundary}
    )


def wall(shape=None, **keys):
    return {"type": "wall", **({"shape": shape} if shape else {}), **keys}


def points_on(mesh, faces):
    chosen = [patches.rule(6)[0][np.isin(rows, faces)] for rows, patches in all_patches(mesh)]
    return np.concatenate([points.reshape(-1, mesh.dimension) for points in chosen])


def radii(points):
    return np.hypot(points[:, 0], points[:, 1])


def write_gmsh(path, draw, size, order=1):
    """Returns the count of cells whose Jacobians, by Gmsh, change sign."""
    gmsh.initialize()
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
        cells = np.concatenate(gmsh.model.mesh.getElements(gmsh.model.getDimension())[1])
        return int(np.sum(gmsh.model.mesh.getElementQualities(cells, "minSJ") < 0))
    finally:
        gmsh.finalize()


BODY = "x^2 + y^2 < 1.0001"


def bent(source, degree=2, comm=MPI.COMM_SELF, **boundary):
    warnings = Warnings()
    part, assigned = lay_out(case_of(source, degree, **boundary), load_part(comm, str(source)), warnings)
    return part, assigned, [warning["message"] for warning in warnings.listed]


def sound(source, degree=2, **boundary):
    part, assigned, warnings = bent(source, degree, **boundary)
    assert not warnings
    assert not needs_mending(part)
    assert assert_closed(part.mesh).sum() == pytest.approx(part.description["measure"])
    return part, {name: points_on(part.mesh, faces) for name, faces in assigned.items()}


def write_tube(path, outline, length=2):
    """Prisms about the z axis, out to a polygon."""
    n = len(outline)
    points = np.array([[*xy, z] for z in range(length + 1) for xy in [*outline, (0, 0)]])
    fan = np.array([[n, i, (i + 1) % n] for i in range(n)])
    cells = np.vstack([np.hstack([fan + z * (n + 1), fan + (z + 1) * (n + 1)]) for z in range(length)])
    meshio.write_points_cells(path, points, [("wedge", cells)])
    return path


def polygon(sides, parts=1):
    corners = np.exp(2j * np.pi * (np.arange(sides + 1) + 0.5) / sides)
    along = np.interp(np.arange(sides * parts) / parts, np.arange(sides + 1), corners)
    return np.c_[along.real, along.imag]
