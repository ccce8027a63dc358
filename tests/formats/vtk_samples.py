"""Small grids made, written and read by the real VTK."""

import numpy as np
from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk

from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.formats import read_raw
from hho_mpi.mesh.geometry import cell_geometry
from hho_mpi.mesh.report import describe

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
CUBE_FACES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
ROOF_FACES = [[7, 6, 5, 4], [4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]]
HOUSE_POINTS = [*CUBE, (0.5, 0.5, 2), (2, 0, 0), (2, 1, 0), (2, 0, 1), (2, 1, 1)]
HOUSE = {
    "dimension": 3,
    "cells": 3,
    "faces": 15,
    "boundary_faces": 13,
    "measure": round(7 / 3, 10),
    "boundaries": {"1": 2, "2": 1, "xmin": 1, "ymin": 2, "ymax": 2, "xmax": 1, "unnamed": 4},
    "regions": {"100": 1, "101": 1, "102": 1},
}


def grid(points, cells, dtype=np.float64, **cell_data):
    """`cells` are pairs of a type and its points, or of 42 and its faces."""
    result = vtkCommonDataModel.vtkUnstructuredGrid()
    result.SetPoints(vtkCommonCore.vtkPoints())
    result.GetPoints().SetData(numpy_to_vtk(np.array(points, dtype=dtype), deep=True))
    for code, entries in cells:
        if code == 42:
            entries = [len(entries), *(value for face in entries for value in (len(face), *face))]
        ids = vtkCommonCore.vtkIdList()
        for value in entries:
            ids.InsertNextId(value)
        result.InsertNextCell(code, ids)
    for name, values in cell_data.items():
        result.GetCellData().AddArray(array(name, values))
    return result


def array(name, values):
    if isinstance(values[0], str):
        result = vtkCommonCore.vtkStringArray()
        for value in values:
            result.InsertNextValue(value)
    else:
        result = numpy_to_vtk(np.asarray(values), deep=True)
    result.SetName(name)
    return result


def house():
    """A cube and its roof as polyhedra, a hexahedron beside them, and three tagged boundary faces among them."""
    cells = [
        (9, [0, 1, 2, 3]),
        (42, CUBE_FACES),
        (12, [1, 9, 10, 2, 5, 11, 12, 6]),
        (7, [5, 11, 12, 6]),
        (42, ROOF_FACES),
        (9, [1, 9, 10, 2]),
    ]
    result = grid(HOUSE_POINTS, cells, ids=[1, 100, 102, 2, 101, 1], temperature=np.full(6, np.nan))
    result.GetFieldData().AddArray(array("author", ["A. N. Other", "x" * 100]))
    result.GetPointData().SetVectors(array("velocity", np.ones((13, 3))))
    return result


def write(data, path, *settings, **values):
    """`settings` name methods of the writer to call; `values` are for its `Set…` methods."""
    writer = vtkIOLegacy.vtkDataSetWriter() if path.suffix == ".vtk" else vtkIOXML.vtkXMLUnstructuredGridWriter()
    if path.suffix == ".vtk" and data.IsA("vtkUnstructuredGrid"):
        writer = vtkIOLegacy.vtkUnstructuredGridWriter()
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    for setting in settings:
        getattr(writer, setting)()
    for name, value in values.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


def open_in_vtk(path):
    reader = vtkIOXML.vtkXMLUnstructuredGridReader()
    complaints = []
    for event in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(event, lambda *_: complaints.append(1))
    reader.SetFileName(str(path))
    reader.Update()
    assert not complaints
    return reader.GetOutput()


def load(path):
    return clean(read_raw(path))


def summary(path):
    description = describe(load(path))
    return {key: description[key] for key in HOUSE} | {"measure": round(description["measure"], 10)}


def region_measures(mesh):
    measures = cell_geometry(mesh).measures
    return {name: round(measures[cells].sum(), 10) for name, cells in mesh.regions.items()}
