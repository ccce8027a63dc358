"""Cases and meshes for the tests of curved walls."""

import gmsh
import numpy as np
from curved_meshes import all_patches

import hho_mpi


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
