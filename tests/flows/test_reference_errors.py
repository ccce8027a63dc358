"""The errors of an independent implementation of the scheme, and their independence of the partition."""

import csv

import pytest
from support import on_ranks, shared

import hho_mpi

ERRORS = ("velocity_h1", "velocity_l2", "pressure_l2", "reconstruction_l2")


def solve_all(comm, cases):
    return [hho_mpi.solve(hho_mpi.Case(*case), comm).summary for case in cases]


def case_of(row):
    return row["case"], {
        "mesh.source": row["mesh"] if ":" in row["mesh"] else str(shared("meshes") / row["mesh"]),
        "fluid.viscosity": float(row["viscosity"]),
        "scheme.degree": int(row["degree"]),
        "scheme.viscous": row["viscous"],
        "scheme.convection": row["convection"],
        "scheme.eta": float(row["eta"]),
    }


def test_every_row_on_two_ranks():
    rows = list(csv.DictReader(shared("reference/scheme_errors.csv").read_text().splitlines()))
    summaries = on_ranks(2, solve_all, [case_of(row) for row in rows], timeout=400)[0]
    assert len(summaries) == len(rows) > 0
    for row, summary in zip(rows, summaries):
        assert summary["unknowns"] == int(row["unknowns"]), row
        expected = {name: float(row[name]) for name in ERRORS}
        assert summary["errors"] == pytest.approx(expected, rel=1e-2 if float(row["eta"]) else 1e-3), row


def assert_same_errors(cases, rank_counts):
    first, *others = (on_ranks(ranks, solve_all, cases, timeout=400)[0] for ranks in rank_counts)
    for summaries in others:
        for one, other in zip(first, summaries, strict=True):
            assert other["errors"] == pytest.approx(one["errors"], rel=1e-7)


def test_errors_do_not_depend_on_the_ranks():
    cases = [
        ("kovasznay", {"mesh.source": str(shared("meshes/typ2/hexa1_3.typ2"))}),
        ("beltrami", {"mesh.source": str(shared("meshes/rf/voro-4.ele"))}),
    ]
    assert_same_errors(cases, [1, 2, 3, 5])


def test_seven_ranks_share_four_cells():
    assert_same_errors([("kovasznay", {"mesh.source": "cartesian:2x2", "scheme.degree": 4})], [1, 7])
