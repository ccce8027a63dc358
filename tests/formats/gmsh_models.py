"""Small models meshed by the real Gmsh, and meshes in a form that ignores numbering, to compare them."""

from contextlib import contextmanager

import gmsh
import numpy as np
import pytest

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.raw import Elements, Polygons

ENCODINGS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]
_CORNERS = {"Line": 2, "Triangle": 3, "Quadrilateral": 4, "Tetrahedron": 4, "Pyramid": 5, "Prism": 6, "Hexahedron": 8}


@contextmanager
def session(**options):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        set_options(**options)
        yield gmsh.model
    finally:
        gmsh.finalize()


def set_options(**options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def save(path, version=4.1, binary=0, **options):
    set_options(MshFileVersion=version, Binary=binary, **options)
    gmsh.write(str(path))
    return path


def square(size=0.4, x=0):
    """Curves 1 to 4 are the bottom, right, top and left of the first square."""
    set_options(MeshSizeMin=size, MeshSizeMax=size)
    gmsh.model.occ.addRectangle(x, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()


def channel(size=0.4):
    square(size)
    gmsh.model.addPhysicalGroup(1, [4], 1, "inlet")
    gmsh.model.addPhysicalGroup(1, [1, 3], 2, "wall")
    gmsh.model.addPhysicalGroup(2, [1], 3, "fluid")
    gmsh.model.mesh.generate(2)


def box(size=0.6):
    set_options(MeshSizeMin=size, MeshSizeMax=size)
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], 1, "inlet")
    gmsh.model.addPhysicalGroup(2, [3, 4], 2, "wall")
    gmsh.model.addPhysicalGroup(3, [1], 3, "fluid")
    gmsh.model.mesh.generate(3)


def all_shapes():
    """Prisms and hexahedra in a layer, under pyramids and tetrahedra."""
    occ = gmsh.model.occ
    set_options(MeshSizeMin=0.7, MeshSizeMax=0.7)
    occ.addRectangle(0, 0, 0, 1, 1)
    occ.addRectangle(3, 0, 0, 1, 1)
    occ.extrude([(2, 1)], 0, 0, 1, [1], recombine=True)
    top = occ.extrude([(2, 2)], 0, 0, 1, [1], recombine=True)[0]
    occ.extrude([top], 0, 0, 1)
    occ.synchronize()
    gmsh.model.mesh.setRecombine(2, 2)
    gmsh.model.addPhysicalGroup(2, [1, 2], 1, "floor")
    gmsh.model.addPhysicalGroup(3, [1, 2, 3], 2, "fluid")
    gmsh.model.mesh.generate(3)


def _figures(points, rows):
    """Each row as its sorted corner coordinates, in units so odd that no coordinate lies midway between two."""
    spatial = np.zeros((len(points), 3))
    spatial[:, : points.shape[1]] = points
    keys = [tuple(point) for point in np.rint(spatial * 1000 * np.pi).astype(int).tolist()]
    return [tuple(sorted(keys[index] for index in row)) for row in rows]


def _rows(ragged):
    return np.split(ragged.values, ragged.offsets[1:-1])


def _cell_rows(block):
    if isinstance(block, Elements):
        return list(block.corners)
    if isinstance(block, Polygons):
        return _rows(block.loops)
    return [block.face_points.take(faces).values for faces in _rows(block.cell_faces)]


def contents(raw):
    cells = _figures(raw.points, [row for block in raw.blocks for row in _cell_rows(block)])
    return {
        "cells": sorted(cells),
        "faces": {name: sorted(_figures(raw.points, _rows(faces))) for name, faces in raw.face_groups.items()},
        "regions": {name: sorted(cells[row] for row in rows) for name, rows in raw.cell_groups.items()},
    }


def model_contents():
    """What Gmsh itself holds, in the form of `contents`."""
    model = gmsh.model
    tags, coordinates, _ = model.mesh.getNodes()
    index = {tag: position for position, tag in enumerate(tags.tolist())}

    def figures(dimension, entities):
        rows = []
        for entity in entities:
            for kind, elements, nodes in zip(*model.mesh.getElements(dimension, entity)):
                corners = _CORNERS[model.mesh.getElementProperties(kind)[0].split()[0]]
                rows += [[index[tag] for tag in row] for row in nodes.reshape(len(elements), -1)[:, :corners].tolist()]
        return sorted(_figures(coordinates.reshape(-1, 3), rows))

    def groups(dimension):
        return {
            model.getPhysicalName(*group) or str(group[1]): figures(
                dimension, model.getEntitiesForPhysicalGroup(*group)
            )
            for group in model.getPhysicalGroups(dimension)
        }

    dimension = model.getDimension()
    return {"cells": figures(dimension, [-1]), "faces": groups(dimension - 1), "regions": groups(dimension)}


def refusal(path):
    with pytest.raises(MeshError) as caught:
        read_raw(path)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value).removeprefix(f"{path}: ")
