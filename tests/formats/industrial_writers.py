"""Fluent and CGNS files by their specifications, for the variants whose own writers are not to be had."""

import io

import h5py
import numpy as np

from hho_mpi.numerics.arrays import Ragged


def fluent_section(kind, header, numbers=None, binary="", line=""):
    """`binary` is a byte order and the size of a real, such as `<8`. `line` is the format of a row of text."""
    head = f" ({' '.join(f'{number:x}' for number in header)})".encode()
    if numbers is None:
        return b"(%d%s)\n" % (kind, head)
    numbers = np.asarray(numbers)
    is_real = numbers.dtype.kind == "f"
    if binary:
        kind += 2000 if binary[1] == "4" else 3000
        body = numbers.astype(binary[0] + (f"f{binary[1]}" if is_real else "i4")).tobytes()
        return b"(%d%s\n(%s)\nEnd of Binary Section   %d)\n" % (kind, head, body, kind)
    text = io.BytesIO()
    np.savetxt(text, numbers, line or ("%.17e" if is_real else "%x"))
    return b"(%d%s(\n%s))\n" % (kind, head, text.getvalue())


def fluent_faces(zone, first, condition, loops, cells, binary=""):
    """Points and cells count from 1."""
    header = [zone, first, first + len(loops) - 1, condition]
    if (size := loops.counts[0]) <= 4 and (loops.counts == size).all():
        return fluent_section(13, [*header, size], np.column_stack([loops.values.reshape(-1, size), cells]), binary)
    places = np.stack([loops.offsets[:-1], loops.offsets[1:], loops.offsets[1:]], axis=1)
    numbers = np.insert(loops.values, places.ravel(), np.column_stack([loops.counts, cells]).ravel())
    return fluent_section(13, [*header, 5 if loops.counts.max() > 4 else 0], numbers, binary)


def fluent(mesh, binary=""):
    """The boundaries become the zones from 10 on, so that their numbers differ in decimal and hexadecimal."""
    d, points = mesh.dimension, len(mesh.points)
    cells = np.zeros((mesh.n_faces, 2), dtype=int)
    cells[mesh.cell_faces.values, (mesh.cell_face_signs > 0).astype(int)] = mesh.cell_faces.rows + 1
    shape = {(2, 3): 1, (3, 4): 2, (2, 4): 3}.get((d, mesh.cell_faces.counts.max()), 7)
    parts = [b'(0 "A mesh :-(")\n(2 %d)\n' % d, fluent_section(10, [0, 1, points, 0, d])]
    parts += [fluent_section(12, [0, 1, mesh.n_cells, 0]), fluent_section(13, [0, 1, mesh.n_faces, 0])]
    parts += [fluent_section(10, [1, 1, points, 1, d], mesh.points, binary)]
    parts += [fluent_section(12, [2, 1, mesh.n_cells, 1, shape])]
    names, first = ["(39 (2 fluid fluid 1)())\n"], 1
    for zone, (name, faces) in enumerate({"": np.flatnonzero(cells.all(axis=1)), **mesh.boundaries}.items(), start=9):
        loops = mesh.face_points.take(faces)
        parts.append(
            fluent_faces(zone, first, 3 if name else 2, loops.with_values(loops.values + 1), cells[faces], binary)
        )
        names.append(
            f'(39 ({zone} {f"wall {name}" if name else "interior inside"} 1)(\n (note . "a \\" and a )")\n))\n'
        )
        first += len(faces)
    return b"".join(parts) + "".join(names).encode()


def node(parent, name, label, data=None):
    """A node of CGNS in HDF5. The last axis of `data` is the first of CGNS."""
    group = parent.create_group(name, track_order=True)
    kind = "MT"
    if data is not None:
        data = np.frombuffer(data.encode(), np.int8) if isinstance(data, str) else np.asarray(data)
        data = data.astype(np.int32) if data.dtype == np.int64 else data
        kind = {"int8": "C1", "int32": "I4", "float32": "R4", "float64": "R8"}[data.dtype.name]
        group[" data"] = data
    _describe(group, name, label, kind)
    return group


def _describe(group, name, label, kind):
    for key, value, size in (("name", name, 33), ("label", label, 33), ("type", kind, 3)):
        group.attrs.create(key, value.encode(), dtype=f"S{size}")
    group.attrs["flags"] = np.array([1], np.int32)


def link(parent, name, file, path):
    group = node(parent, name, "")
    _describe(group, name, "", "LK")
    group[" link"] = h5py.ExternalLink(file, path) if file else h5py.SoftLink(path)
    for key, text in {" path": path, **({" file": file} if file else {})}.items():
        group[key] = np.frombuffer(text.encode() + b"\0", np.int8)


def cgns_file(path, dimension, version=4.2):
    """The open file, and its base."""
    file = h5py.File(path, "w", track_order=True)
    _describe(file, "HDF5 MotherNode", "Root Node of HDF5 File", "MT")
    file[" format"] = np.frombuffer(b"IEEE_LITTLE_32\0", np.int8)
    node(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.float32([version]))
    return file, node(file, "Base", "CGNSBase_t", [dimension, dimension])


def zone(base, name, points, cells=None):
    """Unstructured if its `cells` are counted. Otherwise `points` is (k, j, i, coordinates)."""
    sizes = np.array(points.shape[-2::-1])
    group = node(base, name, "Zone_t", [sizes, sizes - 1 if cells is None else [cells], 0 * sizes])
    node(group, "ZoneType", "ZoneType_t", "Structured" if cells is None else "Unstructured")
    grid = node(group, "GridCoordinates", "GridCoordinates_t")
    for axis in range(points.shape[-1]):
        node(grid, f"Coordinate{'XYZ'[axis]}", "DataArray_t", points[..., axis].astype(float))
    return group


def section(zone, name, kind, first, rows, offsets=True):
    """Without `offsets` it is as before version 4, where polygons and polyhedra start with their lengths."""
    rows = rows if isinstance(rows, Ragged) else Ragged.from_lists(rows)
    group = node(zone, name, "Elements_t", [kind, 0])
    node(group, "ElementRange", "IndexRange_t", [first, first + len(rows) - 1])
    has_lengths = kind in (22, 23) and not offsets
    values = np.insert(rows.values, rows.offsets[:-1], rows.counts) if has_lengths else rows.values
    node(group, "ElementConnectivity", "DataArray_t", values)
    if kind in (20, 22, 23) and offsets:
        node(group, "ElementStartOffset", "DataArray_t", rows.offsets)
    return group


def condition(zone, name, location=None, family=None, parent="ZoneBC", label="BC_t", **indices):
    """`indices` is one of PointList, PointRange and the like, with a row for each entry."""
    holder = zone[parent] if parent in zone else node(zone, parent, f"{parent}_t")
    group = node(holder, name, label, "FamilySpecified" if family else "BCWall")
    for key, values in indices.items():
        node(group, key, "IndexRange_t" if "Range" in key else "IndexArray_t", np.reshape(values, (len(values), -1)))
    if location:
        node(group, "GridLocation", "GridLocation_t", location)
    if family:
        node(group, "FamilyName", "FamilyName_t", family)
    return group


def polyhedral_cgns(path, mesh, offsets=True, by_parents=False):
    file, base = cgns_file(path, mesh.dimension, 4.2 if offsets else 3.3)
    with file:
        own = zone(base, "duct", mesh.points, mesh.n_cells)
        faces = section(own, "faces", 22, 1, mesh.face_points.with_values(mesh.face_points.values + 1), offsets)
        if by_parents:
            parents = np.zeros((2, mesh.n_faces), dtype=int)
            parents[(mesh.cell_face_signs < 0).astype(int), mesh.cell_faces.values] = mesh.cell_faces.rows + 1
            node(faces, "ParentElements", "DataArray_t", parents)
        else:
            signed = (mesh.cell_faces.values + 1) * mesh.cell_face_signs
            section(own, "cells", 23, mesh.n_faces + 1, mesh.cell_faces.with_values(signed), offsets)
        for name, members in mesh.boundaries.items():
            condition(own, name, "FaceCenter", PointList=members + 1)
    return path
