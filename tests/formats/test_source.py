"""Bytes, numbers and records, and the choice of a reader."""

import gzip
import os
import tracemalloc

import numpy as np
import pytest
from formats.gmsh_models import refusal
from hypothesis import given, settings
from hypothesis import strategies as st

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats import source
from hho_mpi.mesh.formats.records import record_starts

EXACT = np.finfo(float).eps


def test_numbers():
    assert source.integers(b" 1\t-2\r\n+3 007 ").tolist() == [1, -2, 3, 7]
    assert source.reals(b"1 .5 2. 7.8E-002 1.5D+1 2d0 0.25-100").tolist() == [1, 0.5, 2, 0.078, 15, 2, 0.25e-100]
    assert len(source.integers(b" \n")) == len(source.reals(b"")) == 0


@pytest.mark.parametrize("word", [b"1.0", b"1e3", b"-", b"1-2", b"--1", b"0x1", b"1\0", b"9" * 19, b"9" * 5000])
def test_words_that_are_no_integers(word):
    for text in (word, b"1 " + word + b" 2"):
        with pytest.raises(MeshError, match="whole number"):
            source.integers(text)


@pytest.mark.parametrize("word", [b"nan", b"inf", b"1e999", b"1.2.3", b"1e", b".", b"-", b"1-2", b"1,5", b"****"])
def test_words_that_are_no_reals(word):
    for text in (word, b"1 " + word + b" 2"):
        with pytest.raises(MeshError):
            source.reals(text)


@settings(max_examples=300)
@given(st.text("019+-.e \n", max_size=7))
def test_numbers_are_read_as_python_reads_them(text):
    for ours, theirs in ((source.integers, int), (source.reals, float)):
        try:
            found = ours(text.encode()).tolist()
        except MeshError:
            with pytest.raises((ValueError, OverflowError)):
                [int(theirs(word)) for word in text.split()]
        else:
            if not any(len(word) > 4 and word[-4] in "+-" for word in text.split()):  # Fortran's bare exponent
                assert found == [theirs(word) for word in text.split()]


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("form", ["%.3e", "%g", "%.6f", "%.10f", "%.12e", "%.17g"])
def test_precision_bounds_the_rounding_closely(form, scale):
    points = np.random.default_rng(0).random((300, 2)) * scale
    stored = np.char.mod(form, points).astype(float)
    rounding = max(np.abs(stored - points).max() / scale, EXACT)
    assert rounding <= source.text_precision(stored) <= 30 * rounding


def test_precision_of_short_exact_numbers_and_of_single_precision():
    for exact in ([0, 2.2, 0.41, 0.15], np.arange(1001) / 1000, np.arange(257) / 256):
        assert source.text_precision(np.array(exact)) == EXACT
    singles = np.random.default_rng(0).random(100, dtype=np.float32)
    for form in ("%.9g", "%.17g"):
        assert source.text_precision(np.char.mod(form, singles).astype(float)) == np.finfo(np.float32).eps


def test_expansion_is_limited_in_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "EXPANSION_ALLOWANCE", 1 << 20)
    path = tmp_path / "bomb.typ2.gz"
    path.write_bytes(gzip.compress(bytes(1 << 20)) * 300)
    tracemalloc.start()
    assert "more than 200 times" in refusal(path)
    assert tracemalloc.get_traced_memory()[1] < 20 << 20
    tracemalloc.stop()

    honest = np.random.default_rng(0).bytes(3 << 19)
    path.write_bytes(gzip.compress(honest, 1))
    assert source.read_bytes(path) == honest
    path.write_bytes(path.read_bytes()[:-5])
    assert "cannot be unpacked" in refusal(path)


@pytest.mark.parametrize("lengths", [[4] * 50_000, [3, 9] * 20_000, [2] * 40_000 + [70_000, 1, 5]], ids=len)
def test_records_across_windows(lengths):
    numbers = np.repeat(lengths, lengths)
    assert np.diff(record_starts(len(numbers), numbers.take, "row"), append=len(numbers)).tolist() == lengths
    with pytest.raises(MeshError, match=f"row {len(lengths)} is incomplete"):
        record_starts(len(numbers) - 1, numbers.take, "row")


def test_paths_that_are_no_mesh(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.msh")
    for name, cause in [("a.txt", ".msh"), ("a.geo", "Gmsh script"), ("a.ele", "a.node is missing")]:
        (tmp_path / name).write_text("1")
        assert cause in refusal(tmp_path / name)
    for name in ("b.typ2", "b.msh", "b.su2", "b.mesh", "b.xdmf", "b.inp"):
        (tmp_path / name).touch()
        assert "it is empty" in refusal(tmp_path / name)
    os.mkfifo(tmp_path / "pipe.msh")
    assert "not an ordinary file" in refusal(tmp_path / "pipe.msh")
