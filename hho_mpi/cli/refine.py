"""`hho-mpi mesh SOURCE --refine N`, which unlike the rest of that command runs on all the ranks that it is given."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from hho_mpi.cli.job import world
from hho_mpi.errors import OutputError
from hho_mpi.mesh.load import load_part
from hho_mpi.mesh.mesh import Mesh, MeshPart
from hho_mpi.mesh.report import report
from hho_mpi.runtime.text import printable


def refine(options: Namespace, check_output: Callable[[Path], None], write: Callable[[Mesh, Path], None]) -> int:
    comm, output = world(), options.output

    from hho_mpi.mesh.refinement import Forest
    from hho_mpi.results.storage.mesh_file import write_part
    from hho_mpi.runtime.parallel import on_root

    if output:
        on_root(comm, lambda: check_output(output))
        if comm.size > 1 and output.suffix.lower() != ".h5":
            raise OutputError(f"{output}: several ranks can write a mesh only as .h5. Convert that on one rank.")
    if options.picture and comm.size > 1:
        raise OutputError(f"{options.picture}: a mesh is drawn on one rank. Write it as .h5, and draw that.")
    part = load_part(
        comm, options.source, options.box, options.grading, scale=options.scale, split_angle=options.split_angle
    )
    if options.refine:
        part = Forest.of(part).refined_everywhere(options.refine).part
    if output and output.suffix.lower() == ".h5":
        write_part(part, output)
    elif output:
        write(part.mesh, output)
    if options.picture:
        from hho_mpi.results.pictures.mesh import write_picture

        write_picture(part.mesh, options.picture, options.source)
    if comm.rank == 0:
        print(json.dumps(part.description, indent=2) if options.json else _report(part))
        if output and not options.json:
            print(printable(f"Wrote {output}"))
    return 0


def _report(part: MeshPart) -> str:
    if part.comm.size == 1:
        return report(part.mesh)
    facts = part.description
    counts = f"{facts['cells']:,} cells; {facts['faces']:,} faces, {facts['boundary_faces']:,} of them on the boundary"
    return printable("\n".join([counts, *part.mesh.notes]))
