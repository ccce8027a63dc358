import json
import random
import re
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support import ROOT, on_ranks, python

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.native import read_block, write_mesh
from hho_mpi.mesh.load import estimated_size, load_mesh, load_part
from hho_mpi.mesh.report import describe

VERSION_1 = ROOT / "tests/data/mesh-version-1.h5"


def contents(mesh):
    tables = (mesh.face_points, mesh.cell_faces)
    arrays = [
        mesh.points,
        mesh.cell_face_signs,
        mesh.face_is_extra,
        *(a for t in tables for a in (t.offsets, t.values)),
    ]
    groups = [
        [(name, members.tolist()) for name, members in named.items()] for named in (mesh.boundaries, mesh.regions)
    ]
    return [(array.dtype, array.tolist()) for array in arrays], groups, mesh.notes


def test_a_version_1_file_still_opens():
    """Never write this file again: it stands for the meshes that users keep."""
    mesh = load_mesh(str(VERSION_1))
    assert describe(mesh) == {
        "dimension": 3,
        "cells": 12,
        "faces": 52,
        "boundary_faces": 32,
        "order": 1,
        "measure": pytest.approx(12),
        "straight_measure": pytest.approx(12),
        "boundaries": {"entrée / inlet": 4, "walls": 12, "3": 6, "xmax": 4, "zmin": 6, "zmax": 6},
        "regions": {"water": 6, "oil": 6},
    }
    assert mesh.face_is_extra.sum() == 12 and len(mesh.notes) == 1
    assert estimated_size(str(VERSION_1)) == (3, mesh.n_cells, mesh.n_faces)
    assert load_part(MPI.COMM_SELF, str(VERSION_1)).identity == "41cbe8aa21de74ff2106e60e07ca38d2"


@pytest.mark.parametrize("source", ["cartesian:1x1", "hexagonal:5x4", "voronoi:3x3x2", "triangular:100x90"])
def test_a_mesh_comes_back_as_it_was_with_any_names(source, tmp_path):
    mesh, path = load_mesh(source), tmp_path / "maillage é.H5"
    names = ["a/b", "..", "", "entrée <&>", "nul\0", "points", "\udcff"]
    mesh = replace(
        mesh,
        boundaries={**mesh.boundaries, **dict.fromkeys(names, mesh.boundaries["xmin"])},
        regions={name: np.arange(start, mesh.n_cells, 2) for start, name in enumerate(names)},
        notes=("Dropped curvature.",),
    )
    write_mesh(mesh, path)
    assert contents(load_mesh(str(path))) == contents(mesh)
    box = [[-1] * mesh.dimension, [0.3] * mesh.dimension]
    assert load_part(MPI.COMM_SELF, str(path), box).identity == load_part(MPI.COMM_SELF, source, box).identity


def test_a_rank_reads_only_its_share(tmp_path, monkeypatch):
    write_mesh(load_mesh("cartesian:40x40"), tmp_path / "grid.h5")
    read, original = [], h5py.Dataset.__getitem__

    def counting(dataset, key):
        values = original(dataset, key)
        read.append((values.size, dataset.size))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    assert len(read_block(tmp_path / "grid.h5", 3, 10).cell_faces) == 160
    assert len(read) == 12 and all(size <= total / 10 + 2 for size, total in read if total > 200)


def put(name, index, value):
    return lambda file: file[name].__setitem__(index, value)


def swap(name, **dataset):
    def change(file):
        del file[name]
        if dataset:
            file.create_dataset(name, **dataset)

    return change


def text(value):
    return swap("text", data=np.frombuffer(json.dumps(value).encode(), dtype=np.uint8))


def link(file):
    file.move("points", "elsewhere")
    file["points"] = h5py.SoftLink("/elsewhere")


def stray_point(file):
    swap("points", data=np.vstack([file["points"][:], [9, 9]]))(file)


DAMAGE = {
    "format version 4.*Upgrade": lambda file: file.attrs.modify("version", 4),
    "no format version": lambda file: file.attrs.pop("version"),
    "not an hho_mpi mesh": lambda file: file.attrs.pop("format"),
    "no dataset 'cell_faces'": swap("cell_faces"),
    "no dataset 'points'": link,
    "claims 30,000,000,000 values": swap("points", shape=(10**10, 3), dtype="f8", chunks=(8, 3)),
    "wrong type or shape": swap("face_points", data=np.zeros(80)),
    "'face_is_extra' has 3 values, not 40": swap("face_is_extra", data=np.zeros(3, dtype="u1")),
    "'face_points' holds an index out of range": put("face_points", -1, 25),
    "'cell_faces' holds an index out of range": put("cell_faces", -1, -1),
    "'cell_faces_offsets' does not rise": put("cell_faces_offsets", 14, 2**62),
    "not finite": put("points", (24, 1), np.nan),
    "other than 1 and -1": put("cell_face_signs", -1, 0),
    "in no cell, or in more than two": put("cell_faces", -1, 33),
    "same sign": put("cell_face_signs", -2, -1),
    "not closed": put("face_points", -1, 0),
    "inside out": put("points", (24, slice(None)), [0.1, 0.1]),
    "a point is in no face": stray_point,
    "not a JSON object": text([]),
    "a name is not text": text({"boundaries": [1, 2, 3, 4], "regions": [], "notes": []}),
    "listed twice": text({"boundaries": ["a"] * 4, "regions": [], "notes": []}),
}


def refusals(comm, paths):
    messages = []
    for path in paths:
        with pytest.raises(MeshError) as refusal:
            load_part(comm, str(path))
        messages.append(str(refusal.value))
    return messages


def test_bad_files_are_refused_by_name_on_one_rank_and_on_three(tmp_path):
    good = tmp_path / "good.h5"
    write_mesh(load_mesh("cartesian:4x4"), good)
    causes = {}
    for number, (cause, change) in enumerate(DAMAGE.items()):
        causes[path := shutil.copy(good, tmp_path / f"{number}.h5")] = cause
        with h5py.File(path, "r+") as file:
            change(file)
    for name, data, cause in (("cut", good.read_bytes()[:-99], "cut short"), ("junk", b"junk", "not an HDF5 file")):
        causes[path := tmp_path / f"{name}.h5"] = cause
        path.write_bytes(data)

    for path, cause in causes.items():
        with pytest.raises(MeshError, match=f"{path.name}: .*{cause}"):
            load_mesh(str(path))
    first, *others = on_ranks(3, refusals, list(causes))
    assert others == [first, first]
    for (path, cause), message in zip(causes.items(), first):
        assert re.search(f"{path.name}: .*{cause}", message)


def test_an_altered_byte_is_refused_or_changes_nothing(tmp_path):
    data, path, chance = VERSION_1.read_bytes(), tmp_path / "altered.h5", random.Random(0)
    expected, refused = contents(load_mesh(str(VERSION_1))), 0
    for _ in range(200):
        altered = bytearray(data)
        altered[chance.randrange(len(data))] ^= chance.randrange(1, 256)
        path.write_bytes(altered)
        try:
            assert contents(load_mesh(str(path))) == expected
        except MeshError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > 100


def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path / "mesh.h5")
    program = f"""
import resource
from hho_mpi.errors import OutputError
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.load import load_mesh
for limit in (200_000, 20_000, 100):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    try:
        write_mesh(load_mesh("cartesian:60x60"), {str(path)!r})
    except OutputError as error:
        print(error)
"""
    done = python("-c", program)
    assert (done.returncode, done.stderr, done.stdout.count("mesh.h5: cannot be written")) == (0, "", 3)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == VERSION_1.read_bytes()
