"""`hho-mpi mesh`: describe, check or convert a mesh. Unless it refines, it needs neither MPI nor PETSc."""

from __future__ import annotations

import argparse
import json
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from hho_mpi.errors import OutputError
from hho_mpi.mesh.generators.axes import GRADINGS
from hho_mpi.mesh.load import load_mesh
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.report import describe, report
from hho_mpi.mesh.splitting import SHARP, outline_text, outlines, split_boundaries
from hho_mpi.numerics.arrays import Floats
from hho_mpi.runtime.text import printable


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    if options.split_boundaries and options.split_angle is None:
        options.split_angle = SHARP
    if options.picture:
        _check_output(options.picture, "a picture", (".png", ".svg", ".pdf"))
    if options.refine is not None:
        from hho_mpi.cli.refine import refine

        return refine(options, _check_output, _write)
    if options.output:
        _check_output(options.output)
    mesh = load_mesh(options.source, options.box, options.grading, scale=options.scale)
    facts, remarks = {}, {}
    if options.split_angle is not None:
        mesh = split_boundaries(mesh, options.split_angle)
        facts["patches"] = outlines(mesh)
        remarks = {name: outline_text(outline) for name, outline in facts["patches"].items()}
    if options.output:
        _write(mesh, options.output)
    if options.picture:
        from hho_mpi.results.pictures.mesh import write_picture

        write_picture(mesh, options.picture, options.source)
    print(json.dumps(describe(mesh) | facts, indent=2) if options.json else report(mesh, remarks))
    for path in filter(None, () if options.json else (options.output, options.picture)):
        print(printable(f"Wrote {path}"))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hho-mpi mesh", description="Describe, check, refine or convert a mesh.")
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="a file, an OpenFOAM or SimVascular folder, or a generator such as cartesian:32x16",
    )
    parser.add_argument("--json", action="store_true", help="print the counts and names as one JSON object")
    parser.add_argument("--output", type=Path, metavar="FILE", help="write the mesh as .h5 or .vtu")
    parser.add_argument("--scale", type=_scale, default=1.0, help="multiply the coordinates by this, such as 1e-3")
    parser.add_argument("--box", type=_box, help="map the bounding box onto this one, such as '[[0, 0], [2.2, 0.41]]'")
    parser.add_argument("--grading", type=str.lower, choices=GRADINGS, default="uniform", help="for generated meshes")
    parser.add_argument("--refine", type=_times, metavar="N", help="split every cell N times, on all ranks")
    parser.add_argument(
        "--split-boundaries",
        action="store_true",
        help="cut 'unnamed' into smooth patches, and list each boundary's area, centre and normal",
    )
    parser.add_argument(
        "--split-angle", type=_angle, metavar="DEGREES", help=f"the same, at this angle and not {SHARP:g}"
    )
    parser.add_argument("--picture", type=Path, metavar="FILE", help="draw the named boundaries, as .png, .svg or .pdf")
    return parser


def _angle(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 180:
            return float(text)
    raise argparse.ArgumentTypeError("give an angle between 0 and 180 degrees")


def _times(text: str) -> int:
    if not (text.isdecimal() and len(text) < 3 and int(text) <= 20):
        raise argparse.ArgumentTypeError("give a whole number from 0 to 20")
    return int(text)


def _scale(text: str) -> float:
    with suppress(ValueError):
        if 1e-30 <= float(text) <= 1e30:
            return float(text)
    raise argparse.ArgumentTypeError("give a positive number, such as 1e-3")


def _box(text: str) -> Floats:
    try:
        low, high = json.loads(text)
        return np.array([list(low), list(high)], dtype=np.float64).reshape(2, len(low))
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise argparse.ArgumentTypeError("give two corners, such as '[[0, 0], [2.2, 0.41]]'") from None


def _check_output(path: Path, what: str = "a mesh", suffixes: tuple[str, ...] = (".h5", ".vtu")) -> None:
    """Before the mesh is read, which may take long."""
    if path.suffix.lower() not in suffixes:
        raise OutputError(f"{path}: {what} can be written as {' or '.join(suffixes)}. End the name with one of these.")
    if not path.parent.is_dir():
        raise OutputError(f"{path}: there is no folder {path.parent}. Make it, or choose another place.")


def _write(mesh: Mesh, path: Path) -> None:
    if path.suffix.lower() == ".h5":
        from hho_mpi.mesh.formats import native

        native.write_mesh(mesh, path)
    else:
        from hho_mpi.mesh.formats import vtk

        vtk.write_mesh(mesh, path)
        if mesh.bends:
            dropped = f"warning: {path} has the corners alone, without the curvature. Write .h5 to keep it."
            print(printable(dropped), file=sys.stderr)
