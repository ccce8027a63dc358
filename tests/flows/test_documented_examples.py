"""Every TOML case and Python example in the README and the docs is run, each page in a folder of its own.

A block whose first line is a comment with a file's name is saved under that name. A page that saves a Gmsh script
is a walk: its `sh` blocks are run too. A `text` block straight after Python is what that Python prints.
"""

import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from textwrap import dedent
from types import SimpleNamespace

import numpy as np
import pytest
from ring_meshes import write_ring
from support import ENVIRONMENT, ROOT, on_ranks

import hho_mpi
from hho_mpi.case.toml_text import parse_toml
from hho_mpi.mesh.formats.native import write_mesh
from hho_mpi.mesh.load import load_mesh

FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.\w+)\n")


def blocks_of(page):
    return [(language, dedent(text)) for language, text in FENCED.findall((ROOT / page).read_text(encoding="utf-8"))]


PAGES = [
    str(path.relative_to(ROOT))
    for path in sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/**/*.md")])
    if any(language in ("toml", "python") for language, _ in blocks_of(path))
]


def what_the_reader_has(page):
    """The files and variables that a page takes for granted."""
    if page == "docs/mesh-formats.md":
        return {"grid": SimpleNamespace(cell_data={}), "is_inlet": np.ones(3, bool), "is_water": np.ones(3, bool)}
    return {}


def small_case(page):
    if page == "docs/time.md":
        square = load_mesh("cartesian:2x2")
        names = dict(zip(["inlet", "outlet", "floor", "roof"], square.boundaries.values()))
        write_mesh(replace(square, boundaries=names), "square.h5")
        return hho_mpi.Case("cavity", {"mesh": {"source": "square.h5"}, "fluid.viscosity": 1})
    if page != "docs/curved-walls.md":
        return hho_mpi.Case("kovasznay", {"mesh.source": "cartesian:8x8"})
    ring = load_mesh(write_ring("ring.vtu", 16, thinness=1))
    rims = np.concatenate(list(ring.boundaries.values()))
    is_inner = np.linalg.norm(ring.points[ring.face_points.padded(rims)[:, 0]], axis=1) < 1.5
    write_mesh(replace(ring, boundaries={"body": rims[is_inner], "artery": rims[~is_inner]}), "ring.h5")
    mesh, fluid = {"source": "ring.h5", "scale": 0.5}, {"viscosity": 1, "force": ["-y", "x"]}
    return hho_mpi.Case({"mesh": mesh, "fluid": fluid, "boundary": {"default": {"type": "wall"}}})


def run_case(text, page):
    """A part of a case is laid over a small whole one."""
    data = parse_toml(text)
    is_whole = "mesh" in data and "fluid" in data
    assert hho_mpi.solve(data if is_whole else small_case(page).replace(data)).converged


def run_shell(text):
    path = os.pathsep.join([str(Path(sys.executable).parent), ENVIRONMENT["PATH"]])
    options = {"env": {**ENVIRONMENT, "PATH": path}, "capture_output": True, "text": True, "timeout": 120}
    done = subprocess.run(["sh", "-ec", text], **options)
    assert done.returncode == 0, done.stdout + done.stderr


def run_page(comm, page, folder):
    os.chdir(folder)
    blocks, variables = blocks_of(page), {"__name__": "__main__", **what_the_reader_has(page)}
    is_walk = False
    for (language, text), (next_language, next_text) in zip(blocks, [*blocks[1:], ("", "")]):
        if named := FILE_NAME.match(text):
            Path(named[1]).write_text(text, encoding="utf-8")
            if named[1].endswith(".geo"):
                is_walk = pytest.importorskip("gmsh") is not None
        if language == "sh" and is_walk:
            run_shell(text)
        elif language == "toml" and not (is_walk and named):
            run_case(text, page)
        elif language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile(text, page, "exec"), variables)
            assert next_language != "text" or printed.getvalue() == next_text


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # so that the folder is restored
    run_page(None, page, tmp_path)


def test_the_python_interface_examples_run_on_two_ranks(tmp_path):
    on_ranks(2, run_page, "docs/python.md", tmp_path)
    assert (tmp_path / "results" / "cavity-100" / "solution.vtu").is_file()


def test_the_pages_are_found():
    assert {"docs/case-file.md", "docs/tutorial.md", "docs/python.md"} <= set(PAGES)


def test_what_points_into_the_manual_from_outside_is_there():
    """MkDocs checks the links within it."""
    for page in [*ROOT.glob("*.md"), ROOT / "meshes/README.md"]:
        for path, anchor in re.findall(r"\]\(([^):#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            assert (page.parent / path).is_file(), f"{page.name}: {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", (page.parent / path).read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
    for source in ROOT.glob("hho_mpi/**/*.py"):
        for path in re.findall(r"docs/[\w/-]+\.md", source.read_text(encoding="utf-8")):
            assert (ROOT / path).is_file(), f"{source.name}: {path}"


def test_the_citation_and_the_upgrade_notes_name_this_release():
    assert f"\nversion: {hho_mpi.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"## To {hho_mpi.__version__}," in (ROOT / "docs/upgrading.md").read_text(encoding="utf-8")
