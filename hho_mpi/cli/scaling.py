"""`hho-mpi scaling`: run, gather and plot a scaling study. It starts MPI jobs, and is not one itself."""

from __future__ import annotations

import argparse
import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

from hho_mpi.cli.arguments import Parser, read_case, split_petsc_options
from hho_mpi.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from hho_mpi.case import Case
    from hho_mpi.studies.scaling.plan import Study

USAGE = """usage: hho-mpi scaling strong|weak|report [ARGUMENTS]

  strong  one mesh on more and more ranks:  strong cavity3d --ranks 1,2,4
  weak    a mesh that grows with the ranks:  weak cavity --mesh cartesian:64x64 --ranks 1,4,16
  report  gather a study's runs into a table, plots and a projection:  report results/weak-cavity

Each has a --help of its own."""
MACHINE = {
    "flop_rate": "a rank's flop/s",
    "latency": "a rank's seconds a message",
    "bandwidth": "a rank's bytes/s",
    "memory_mb": "a rank's memory in MB",
    "disk_rate": "the whole file system's bytes/s",
}


def main(arguments: list[str]) -> int:
    action, *rest = arguments or ["--help"]
    if action in ("-h", "--help"):
        print(USAGE)
        return 0
    if action == "report":
        parser = Parser("scaling report", "Gather a study's runs into scaling.csv, scaling.png and projection.txt.")
        parser.add_argument("folder", type=Path, metavar="DIR", help="the study's --output")
        _add_projection(parser)
        options = parser.parse_args(rest)
        return _report(options.folder, options)
    if action not in ("strong", "weak"):
        raise InputError(f"begin with strong, weak or report, not '{action}'. See 'hho-mpi scaling --help'")
    return _run(action, rest)


def _study_parser(kind: str) -> Parser:
    parser = Parser(
        f"scaling {kind}",
        f"Run a {kind}-scaling study. Start it without mpiexec. The same command again runs what is unfinished.",
        "Single-dash options go to PETSc. Exit status: 0 all runs converged or were submitted, 2 bad input, 3 else.",
    )
    parser.add_case()
    meshes = "the mesh" if kind == "strong" else "a generator, at its size for the fewest ranks; or once for each run"
    parser.add_argument("--mesh", action="append", dest="meshes", metavar="SOURCE", help=meshes)
    parser.add_argument("--degree", metavar="K", help="the polynomial degree, from 0")
    parser.add_argument("--ranks", type=_rank_counts, default=[1, 2], metavar="N,N", help="rising (default: 1,2)")
    parser.add_argument("--h5", action="store_true", help="convert each mesh to .h5 first, and run from that")
    parser.add_argument("--output", type=Path, metavar="DIR", help=f"the study's folder (default: results/{kind}-CASE)")
    parser.add_argument("--submit", metavar="SCRIPT", help="submit each run, as with jobscripts/slurm/single.sh")
    local = parser.add_argument_group("without --submit")
    local.add_argument("--launcher", default="mpiexec", metavar="COMMAND", help="goes before -n (default: mpiexec)")
    local.add_argument("--cores", type=_count, metavar="N", help="runs on more ranks give no times (default: found)")
    local.add_argument("--time-limit", type=_positive, metavar="SECONDS", help="for each run")
    _add_projection(parser)
    return parser


def _add_projection(parser: Parser) -> None:
    group = parser.add_argument_group("the projection")
    group.add_argument("--to-ranks", type=_count, default=4096, metavar="N", help="default: 4096")
    group.add_argument("--to-unknowns", type=_positive, default=1e9, metavar="N", help="default: 1e9")
    for name, meaning in MACHINE.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=_positive, metavar="X", help=meaning)


def _run(kind: str, arguments: list[str]) -> int:
    ours, petsc_options = split_petsc_options(arguments)
    options = _study_parser(kind).parse_args(ours)
    if any(os.environ.get(name, "1") != "1" for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")):
        raise InputError("a study starts its own MPI jobs. Run it without mpiexec, and give --ranks")

    from hho_mpi.studies.scaling.launch import Locally, ThroughScript, physical_cores, start_unfinished

    case = read_case(options)
    study = _plan(kind, case, options, petsc_options)
    folder = options.output or Path("results", f"{kind}-{case.name}")
    if any(mark in str(folder) for mark in ":,"):
        raise InputError(f"{folder}: PETSc cannot write to a path with ':' or ','. Choose another --output")
    study.record(folder)
    if options.submit:
        start_unfinished(study, folder, case.mesh.grading, ThroughScript(options.submit))
        print(f"When the jobs have ended: hho-mpi scaling report {folder}")
        return 0
    locally = Locally(options.launcher, options.cores or physical_cores(), options.time_limit)
    start_unfinished(study, folder, case.mesh.grading, locally)
    return _report(folder, options)


def _plan(kind: str, case: Case, options: argparse.Namespace, petsc_options: list[str]) -> Study:
    from hho_mpi.studies.scaling.plan import Study, meshes_for

    if case.scheme.is_degree_open:
        raise case.error(
            "scheme.degree", '"auto" follows the number of ranks, so a study needs a number: give --degree'
        )
    arguments = [options.case]
    for setting in ["output.formats=[]", *options.set]:
        arguments += ["--set", setting]
    for name in ("degree", "viscosity"):
        if (value := vars(options)[name]) is not None:
            arguments += [f"--{name}", value]
    meshes = meshes_for(kind, options.meshes or [str(case.mesh.source)], options.ranks)
    return Study(kind, options.ranks, meshes, arguments + petsc_options, json.dumps(case.to_dict()), options.h5)


def _report(folder: Path, options: argparse.Namespace) -> int:
    from hho_mpi.runtime.files import atomic, discard
    from hho_mpi.studies.scaling import model, plots, table
    from hho_mpi.studies.scaling.measurements import gather
    from hho_mpi.studies.scaling.plan import read_study
    from hho_mpi.studies.scaling.projection import Projection

    study = read_study(folder)
    runs, left_out = gather(study, folder)
    if runs:
        rows = table.rows_of(runs)
        table.write_csv(rows, folder / "scaling.csv")
        plots.draw(study.kind, rows, folder / "scaling.png")
        print(f"\n{table.as_text(rows)}\n")
        if any(run.stages for run in runs):
            print(f"A rank's counts by stage:\n{table.stages_as_text(runs)}\n")
        if len({run.linear_solver for run in runs}) > 1:
            print("The runs used different linear solvers. To compare like with like, set solver.linear.\n")
        if fitted := model.fit(runs):
            machine = model.Machine(**{name: vars(options)[name] for name in MACHINE if vars(options)[name]})
            projection = Projection(fitted, machine, options.to_ranks, options.to_unknowns).as_text()
            with atomic(folder / "projection.txt") as temporary:
                temporary.write_text(projection + "\n", encoding="utf-8")
            print(projection)
        else:
            discard(folder / "projection.txt")
            print("No projection: it needs two runs by fieldsplit, large enough to have a coarsest level.")
        print(f"\nThe table and the plots are {folder / 'scaling.csv'} and scaling.png")
    if left_out:
        reasons = "; ".join(f"{ranks} rank(s): {reason}" for ranks, reason in left_out.items())
        raise ConvergenceError(f"{folder}: the study is incomplete. {reasons}")
    return 0


def _positive(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a positive number")


def _count(text: str) -> int:
    if not text.strip().isdecimal() or len(text) > 9 or int(text) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive whole number")
    return int(text)


def _rank_counts(text: str) -> list[int]:
    counts = [_count(word) for word in text.split(",")]
    if counts != sorted(set(counts)):
        raise argparse.ArgumentTypeError("give rising numbers, as 1,4,16")
    return counts
