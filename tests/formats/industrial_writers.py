"""Fluent, CGNS and Exodus files by their specifications, for the variants whose own writers are not to be had."""

import io

import h5py
import numpy as np
from scipy.io import netcdf_file

from hho_mpi.mesh.formats.fluent.grid import Grid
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


def fluent(mesh, binary="", inner=None):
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
    inner = inner or {"inside": np.flatnonzero(cells.all(axis=1))}
    for zone, (name, faces) in enumerate({**inner, **mesh.boundaries}.items(), start=9):
        code, kind = (2, "interior") if name in inner else (3, "wall")
        loops = mesh.face_points.take(faces)
        parts.append(fluent_faces(zone, first, code, loops.with_values(loops.values + 1), cells[faces], binary))
        names.append(f'(39 ({zone} {kind} {name} 1)(\n (note . "a \\" and a )")\n))\n')
        first += len(faces)
    return b"".join(parts) + "".join(names).encode()


def as_cff(case):
    """The tables of a .cas file again, in a .cas.h5 file beside it, laid out as VTK's reader expects."""
    grid, path = Grid(case.read_bytes()), case.with_suffix(".cas.h5")
    (points, _), (faces, cells) = grid.points(), grid.faces()

    def spanning(part, start, stop):
        part.attrs.update(minId=[start + 1], maxId=[stop])
        return part

    with h5py.File(path, "w") as file:
        mesh = file.create_group("meshes/1")
        counts = {"node": len(points), "face": len(faces), "cell": grid.cell_spans[-1].stop}
        mesh.attrs.update({f"{noun}Count": [count] for noun, count in counts.items()}, dimension=[points.shape[1]])
        spanning(mesh.create_dataset("nodes/coords/1", data=points), 0, len(points))
        for number, span in enumerate(grid.face_spans, start=1):
            loops = faces.take(np.arange(span.start, span.stop))
            part = spanning(mesh.create_group(f"faces/nodes/{number}"), span.start, span.stop)
            part["nnodes"], part["nodes"] = loops.counts.astype(np.int16), loops.values.astype(np.uint32)
            for side, column in enumerate(cells[span.start : span.stop].T):
                if column.any():
                    spanning(mesh.create_dataset(f"faces/c{side}/{number}", data=column), span.start, span.stop)
        for noun, spans, tree in (("faces", grid.face_spans, 59), ("cells", grid.cell_spans, 58)):
            table, zones = mesh.create_group(f"{noun}/zoneTopology"), grid.zones(spans)
            columns = np.array([[zone.number, zone.start + 1, zone.stop, zone.code] for zone in zones]).T
            table.update(zip(("id", "minId", "maxId", "zoneType"), columns))
            table["name"] = [np.bytes_(";".join(zone.own_name for zone in zones))]
            parents, kids = grid.tree(tree)
            if len(kids):
                part = spanning(mesh.create_group(f"{noun}/tree/1"), parents[0], parents[-1] + 1)
                part["nkids"], part["kids"] = np.bincount(parents - parents[0]), kids + 1
        if cuts := [[0, *section.numbers(2)] for section in grid.sections[61]]:
            mesh["faces/interface/nciTopology"] = np.ravel(cuts)
            mesh["faces/interface"].attrs.update(nZones=[len(cuts)], nData=[3])
        settings = "".join(f"(39 ({zone} {kind} {grid.names[zone]} 1)(\n))\n" for zone, kind in grid.types.items())
        file["settings/Thread Variables"] = [np.bytes_(settings)]
    return path


def exodus(path, points, blocks, side_sets=None, more=None, hdf5=False):
    """By name, `blocks` has a type and rows of nodes, and `side_sets` rows of an element and a side, all from 1.

    `more` has further arrays, each with the names of its dimensions.
    """
    points, side_sets = np.array(points, float), side_sets or {}
    arrays = {f"coord{axis}": (column, "num_nodes") for axis, column in zip("xyz", points.T)}
    sizes = {"num_dim": points.shape[1], "num_elem": sum(len(rows) for _, rows in blocks.values())}
    for prefix, count, names in (("eb", "num_el_blk", blocks), ("ss", "num_side_sets", side_sets)):
        if names:
            arrays[f"{prefix}_prop1"] = (10 + np.arange(len(names)), count)
            arrays[f"{prefix}_status"] = (np.ones(len(names), int), count)
            characters = np.array([name.encode() for name in names], "S33").view("S1").reshape(-1, 33)
            arrays[f"{prefix}_names"] = (characters, f"{count} len_name")
    for index, (kind, rows) in enumerate(blocks.values(), start=1):
        if kind in ("NSIDED", "NFACED"):
            name, noun = ("connect", "nod") if kind == "NSIDED" else ("facconn", "fac")
            arrays[f"{name}{index}"] = (rows.values, f"num_{noun}_per_el{index}", kind)
            arrays[f"ebepecnt{index}"] = (rows.counts, f"num_el_in_blk{index}")
        else:
            arrays[f"connect{index}"] = (rows, f"num_el_in_blk{index} num_nod_per_el{index}", kind)
    for index, rows in enumerate(side_sets.values(), start=1):
        for name, column in zip(("elem", "side"), np.transpose(rows)):
            arrays[f"{name}_ss{index}"] = (column, f"num_side_ss{index}")
    arrays = {name: (np.asarray(values), *rest) for name, (values, *rest) in (arrays | (more or {})).items()}
    for values, axes, *_ in arrays.values():
        sizes |= zip(axes.split(), values.shape)

    with h5py.File(path, "w") if hdf5 else netcdf_file(path, "w", version=2) as file:
        if not hdf5:
            file.api_version = file.version = np.float32(5.1)
            file.floating_point_word_size, file.file_size, file.title = 8, 1, "mesh"
            file.createDimension("time_step", None)
            file.createVariable("time_whole", "d", ["time_step"])
        for name, size in sizes.items():
            file.create_dataset(name, (size,), "f4") if hdf5 else file.createDimension(name, size)
        for name, (values, axes, *kind) in arrays.items():
            values = values.astype(np.int32) if values.dtype.kind == "i" else values
            if hdf5:
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_("".join(kind))
            else:
                variable = file.createVariable(name, values.dtype, axes.split())
                variable[:], variable.elem_type = values, "".join(kind) or "none"
    return path


def polyhedral_exodus(path, mesh, hdf5=False):
    rows = {name: np.flatnonzero(np.isin(mesh.cell_faces.values, faces)) for name, faces in mesh.boundaries.items()}
    cells = mesh.cell_faces.rows
    sides = np.column_stack([cells, np.arange(len(cells)) - mesh.cell_faces.offsets[cells]]) + 1
    faces = {
        "fa_prop1": ([1], "num_fa_blk"),
        "fa_status": ([1], "num_fa_blk"),
        "fbconn1": (mesh.face_points.values + 1, "num_nod_per_fa1", "NSIDED"),
        "fbepecnt1": (mesh.face_points.counts, "num_fa_in_blk1"),
    }
    blocks = {"fluid": ("NFACED", mesh.cell_faces.with_values(mesh.cell_faces.values + 1))}
    return exodus(path, mesh.points, blocks, {name: sides[own] for name, own in rows.items()}, faces, hdf5)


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
