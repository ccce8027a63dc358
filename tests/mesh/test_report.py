"""What `mesh SOURCE` prints."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from mesh_builders import CORNERS, grid, quadtree, side_by_side, simplices, warped_hexahedra

from hho_mpi.mesh.cleanup import clean
from hho_mpi.mesh.raw import Elements, RawMesh
from hho_mpi.mesh.report import describe, report
from hho_mpi.numerics.arrays import Ragged


def squeezed(raw):
    return re.sub(r"\s+", " ", report(clean(raw)))


def test_description_is_plain_json():
    raw = replace(grid((3, 2), high=(3, 1)), cell_groups={"oil": np.array([0, 1])})
    assert json.loads(json.dumps(describe(clean(raw)))) == {
        "dimension": 2,
        "cells": 6,
        "faces": 17,
        "boundary_faces": 10,
        "order": 1,
        "measure": pytest.approx(3),
        "straight_measure": pytest.approx(3),
        "boundaries": {"xmin": 2, "xmax": 2, "ymin": 3, "ymax": 3},
        "regions": {"oil": 2},
    }


def test_warped_boundary_face_counts_once():
    raw = grid((1, 1, 1))
    raw.points[7, 2] = 1.2
    found = describe(clean(raw))
    assert (found["faces"], found["boundary_faces"], found["boundaries"]["unnamed"]) == (6, 6, 1)
    assert found["measure"] == pytest.approx(1.05)


def test_shapes_are_those_before_splitting():
    pyramid = RawMesh(CORNERS[3] + 2.0, [Elements("pyramid", np.array([[0, 1, 2, 3, 4]]))])
    prism = RawMesh(CORNERS[3] + 4.0, [Elements("prism", np.array([[0, 1, 2, 4, 5, 6]]))])
    text = squeezed(side_by_side(warped_hexahedra(3), pyramid, prism, simplices(grid((1, 1, 1), 6, 7))))
    assert "tetrahedron 6 cells pyramid 1 cell prism 1 cell hexahedron 27 cells Faces" in text
    assert "Connected parts 4, with no flow between them 27 cells" in text
    assert "Bounding box (0, 0, 0) to (7, 7, 7)" in text


def test_repairs_follow_the_notes_of_the_reader():
    text = squeezed(replace(quadtree(2), notes=["Curvature was dropped."]))
    assert "quadrilateral 5 cells pentagon 2 cells" in text and "Connected parts 1 " in text
    assert "Notes Curvature was dropped. Cut 2 faces" in text


def test_worst_cell_is_placed():
    raw = grid((3, 1), high=(3, 1))
    raw.points[raw.points[:, 0] == 2, 0] = 1.01
    assert "Worst cells cell 1 near (1.005, 0.5): elongation 25.5" in squeezed(raw)


def test_names_cannot_steer_the_terminal():
    groups = {"entrée\x1b[2J\n": Ragged.from_lists([[0, 2]]), "in\x07side": Ragged.from_lists([[2, 3]])}
    text = report(clean(replace(grid((2, 1)), face_groups=groups)))
    assert r"entrée\x1b[2J\n" in text and r"in\x07side" in text
    assert text.replace("\n", "").isprintable()
