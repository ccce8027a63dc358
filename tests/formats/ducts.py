"""Ducts for the real Gmsh to mesh: 2 long and 1 across, with an inlet, an outlet, walls and, in 3D, sides."""

import gmsh
import numpy as np
from formats.gmsh_models import set_options

ENDS = {"inlet": (0, [0]), "outlet": (0, [2]), "wall": (1, [0, 1]), "sides": (2, [0, 1])}
HOUSED = {
    "inlet": lambda x, y, z: x == 0 and y < 1,
    "outlet": lambda x, y, z: x == 2 and y < 1,
    "wall": lambda x, y, z: y == 0,
    "outside": lambda x, y, z: y == 1.5 or (y > 1 and x in (0, 2)),
    "sides": lambda x, y, z: z in (0, 1),
    "plate": lambda x, y, z: y == 0.5,
    "middle": lambda x, y, z: x == 1 and y < 1,
    "upstream": lambda x, y, z: x < 1 and y < 1,
    "downstream": lambda x, y, z: x > 1 and y < 1,
    "housing": lambda x, y, z: y > 1,
}


def duct(dimension, cells="mixed", size=0.6):
    """In 3D the mixed one has prisms and hexahedra, under pyramids and tetrahedra. `layers` leaves out the last two."""
    occ = gmsh.model.occ
    set_options(MeshSizeMin=size, MeshSizeMax=size)
    halves, _ = occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
    if dimension == 3:
        layer = occ.extrude(halves, 0, 0, 0.4 if cells == "mixed" else 1, [1], recombine=cells != "tetrahedra")
        if cells == "mixed":
            occ.extrude([layer[index - 1] for index, (rank, _) in enumerate(layer) if rank == 3], 0, 0, 0.6)
    occ.synchronize()
    for _, half in {"tetrahedra": [], "hexahedra": halves}.get(cells, halves[1:]):
        gmsh.model.mesh.setRecombine(2, half)
    faces = [tag for _, tag in gmsh.model.getEntities(dimension - 1)]
    centres = np.array([occ.getCenterOfMass(dimension - 1, tag) for tag in faces]).round(9)
    for number, (name, (axis, places)) in enumerate(list(ENDS.items())[: dimension + 1], start=1):
        gmsh.model.addPhysicalGroup(dimension - 1, np.compress(np.isin(centres[:, axis], places), faces), number, name)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)], 9, "fluid")
    gmsh.model.mesh.generate(dimension)


def housed_duct(dimension):
    """A duct 2 by 1 in two regions, under a `housing`. A `plate` halves it lengthwise, and `middle` lies across it."""
    occ = gmsh.model.occ
    set_options(MeshSizeMin=1, MeshSizeMax=1)
    tiles = [(2, occ.addRectangle(x, y, 0, 1, 0.5)) for x in (0, 1) for y in (0, 0.5, 1)]
    tiles = occ.fragment(tiles, [])[0]
    if dimension == 3:
        occ.extrude(tiles, 0, 0, 1, [2], recombine=True)
    occ.synchronize()
    for _, tile in tiles[3:]:
        gmsh.model.mesh.setRecombine(2, tile)

    def group(rank, number, name, holds):
        tags = [tag for _, tag in gmsh.model.getEntities(rank) if holds(*np.round(occ.getCenterOfMass(rank, tag), 9))]
        gmsh.model.addPhysicalGroup(rank, tags, number, name)

    for number, (name, holds) in enumerate(HOUSED.items(), start=1):
        if dimension == 3 or name != "sides":
            group(dimension - (number <= 7), number, name, holds)
    gmsh.model.mesh.generate(dimension)


def junction(branch=0.5, size=0.25, order=1):
    """A pipe along x with a branch along y, with no names, turned so that no end lies on the bounding box."""
    occ = gmsh.model.occ
    set_options(MeshSizeMax=size, MeshSizeFromCurvature=12 / order)
    pipes = [(3, occ.addCylinder(-1.5, 0, 0, 3, 0, 0, 0.5))], [(3, occ.addCylinder(0, 0, 0, 0, 1.5, 0, branch))]
    occ.rotate(occ.fuse(*pipes)[0], 0, 0, 0, 0, 0, 1, np.arctan2(3, 4))
    occ.synchronize()
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
