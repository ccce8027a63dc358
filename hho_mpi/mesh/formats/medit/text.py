"""Medit's text files: keywords, each with a count and that many rows."""

import re

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.medit.keywords import Tables, element_kind
from hho_mpi.mesh.formats.pieces import listing
from hho_mpi.mesh.formats.records import lines_of, whole
from hho_mpi.mesh.formats.source import damaged, integers, reals, text_precision
from hho_mpi.numerics.arrays import Array

_SILENT = ("meshversionformatted", "dimension", "vertices", "end")


def read_tables(text: bytes) -> Tables:
    listed = _sections(text.lower())
    sections = dict(listed)
    dimension = integers(sections.get("dimension", b"")).tolist()
    if dimension not in ([2], [3]) or "vertices" not in sections:
        raise damaged("it lacks its Vertices, or a Dimension of 2 or 3")
    points = _table(reals(sections["vertices"]), dimension[0] + 1, "vertices")[:, :-1]
    tables = Tables(points, text_precision(points))
    skipped = []
    for keyword, body in listed:  # meshio repeats a keyword for each of its blocks
        if kind := element_kind(keyword):
            shape, width = kind[0], kind[1] + 1
            numbers = whole(reals(body), f"a number of its {keyword}") if b"." in body else integers(body)
            if len(numbers) and numbers[0] * float(width) != len(numbers) - 1:
                # Gmsh writes elements of any order under one keyword, each on its line.
                widths = lines_of(body)[1][1:]
                width = int(widths[0]) if len(widths) and (widths == widths[0]).all() and widths[0] > kind[2] else width
            tables.elements.append((shape, _table(numbers, width, keyword)))
        elif keyword not in _SILENT and not keyword.endswith("ordering"):
            skipped.append(keyword)
    if skipped:
        tables.notes.append(f"These sections were not read: {listing(skipped)}.")
    if "end" not in sections:
        tables.notes.append("The file has no End. Its counts hold, but it may be cut short after a section or a digit.")
    return tables


def _sections(text: bytes) -> list[tuple[str, bytes]]:
    if not text.lstrip().startswith(b"meshversionformatted"):
        raise MeshError(
            "it does not start with MeshVersionFormatted, as a Medit mesh does. "
            "If it is a .mesh file of another program, such as MFEM, export it as .msh or .vtu."
        )
    parts = re.split(rb"([a-z]{3}\w*)", re.sub(rb'"[^"\n]*"', b"", text))
    keywords = list(map(bytes.decode, parts[1::2]))
    if keywords.count("vertices") > 1:
        raise damaged("it lists its vertices twice")
    if "end" not in keywords and not parts[-1].strip():
        raise damaged(f"it ends at the word {parts[-2][:40].decode()!r}")
    return list(zip(keywords, parts[2::2]))


def _table(numbers: Array, width: int, what: str) -> Array:
    if len(numbers) == 0 or float(numbers[0]) * width != len(numbers) - 1 or numbers[0] % 1:
        raise damaged(f"its {what} are not as many as it announces")
    return np.reshape(numbers[1:], (-1, width))
