"""The XDMF file that describes the datasets of an HDF5 file to ParaView and VisIt."""

from __future__ import annotations

from collections.abc import Mapping
from xml.etree import ElementTree

import numpy as np

from hho_mpi.results.storage.shared_file import Layout, Table

GEOMETRY = ("points", "simplices")


def xdmf_layout(tables: Mapping[str, Table], hdf5_name: str, title: str) -> Layout:
    root = ElementTree.Element("Xdmf", Version="2.0")
    add_grid(ElementTree.SubElement(root, "Domain"), tables, hdf5_name, title, hdf5_name)
    return Layout.of_bytes(document(root))


def add_grid(
    domain: ElementTree.Element, tables: Mapping[str, Table], fields_file: str, title: str, geometry_file: str
) -> ElementTree.Element:
    def add_data(parent: ElementTree.Element, name: str) -> None:
        dtype = np.dtype(tables[name].dtype)
        ElementTree.SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, tables[name].shape)),
            NumberType="Float" if dtype.kind == "f" else "Int",
            Precision=str(dtype.itemsize),
            Format="HDF",
        ).text = f"{geometry_file if name in GEOMETRY else fields_file}:/{name}"

    grid = ElementTree.SubElement(domain, "Grid", Name="solution", GridType="Uniform")
    ElementTree.SubElement(grid, "Information", Name="title", Value=title)
    count, corners = tables["simplices"].shape
    kind = "Triangle" if corners == 3 else "Tetrahedron"
    add_data(ElementTree.SubElement(grid, "Topology", TopologyType=kind, NumberOfElements=str(count)), "simplices")
    add_data(ElementTree.SubElement(grid, "Geometry", GeometryType="XYZ"), "points")
    for name in [name for name in tables if name not in GEOMETRY]:
        kind = "Vector" if tables[name].shape[1:] else "Scalar"
        add_data(ElementTree.SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center="Node"), name)
    return grid


def document(root: ElementTree.Element) -> bytes:
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")
