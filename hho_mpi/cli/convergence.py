"""`convergence`: errors and rates over families of meshes, as tables, a CSV file and a plot."""

from __future__ import annotations

import argparse
import sys
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hho_mpi.cli.arguments import Parser, read_case, split_petsc_options
from hho_mpi.cli.job import world

if TYPE_CHECKING:
    from hho_mpi.case import Case

PAPER: dict[str, list[Any]] = {"scheme.degree": [2, 3], "scheme.convection": ["hho", "hdg"]}
FAMILIES = {
    2: [[f"{generator}:{n}x{n}" for n in (8, 16, 32, 64)] for generator in ("cartesian", "hexagonal")],
    3: [[f"cartesian:{n}x{n}x{n}" for n in (2, 4, 8)]],
}


def parser() -> Parser:
    parser = Parser(
        "convergence",
        "Solve a case with an exact solution on finer and finer meshes, and report the errors and their rates. "
        "With no arguments, the experiment of Di Pietro and Krell: Kovasznay's flow at degrees 2 and 3, "
        "with both convective forms, on Cartesian and hexagonal meshes.",
        "Single-dash options go to PETSc.",
    )
    parser.add_case()
    parser.add_argument(
        "--meshes", nargs="+", action="append", metavar="SOURCE", help="a family of meshes; repeat it for another"
    )
    parser.add_argument("--degrees", nargs="+", type=int, metavar="K", help="default: 2 3, or another case's own")
    parser.add_argument("--convection", nargs="+", metavar="FORM", help="default: hho hdg, or another case's own")
    parser.add_argument("--output", metavar="DIR", help="the folder for results (default: results/CASE-convergence)")
    return parser


def main(arguments: list[str]) -> int:
    comm = world()
    ours, petsc_options = split_petsc_options(arguments)
    options = parser().parse_args(ours)

    from hho_mpi.cli.petsc_options import check_option_files
    from hho_mpi.runtime.lock import claimed
    from hho_mpi.runtime.parallel import on_root
    from hho_mpi.simulation.libraries import start_petsc
    from hho_mpi.simulation.log import Log
    from hho_mpi.studies.convergence import series_table, solve_series, write_csv

    cases, families = on_root(comm, lambda: _plan(options))
    folder = Path(options.output or Path("results", f"{cases[0].name}-convergence")).expanduser()
    on_root(comm, lambda: check_option_files(petsc_options))
    start_petsc(comm, petsc_options)
    log = Log(sys.stdout if comm.rank == 0 else None)

    study = []
    with claimed(comm, folder):
        for meshes, case in product(families, cases):
            study.append(solve_series(comm, case, meshes))
            log.say(series_table(study[-1]))
            on_root(comm, lambda: write_csv(study, folder / "convergence.csv"))  # kept, should a later solve fail

        def plot() -> None:
            from hho_mpi.studies.convergence_plot import plot_study

            plot_study(study, folder / "convergence.png")

        on_root(comm, plot)
    log.say(f"convergence.csv and convergence.png are in {folder}")
    return 0


def _plan(options: argparse.Namespace) -> tuple[list[Case], list[list[str]]]:
    """The case in each of its schemes, and the families of meshes."""
    from hho_mpi.case import parse_setting

    case = read_case(options)
    if case.exact is None:
        raise case.error("exact", "a convergence study needs an exact solution. Add an [exact] table")
    changed = dict(map(parse_setting, options.set))
    paper = {key: values for key, values in PAPER.items() if case.origin == "kovasznay" and key not in changed}
    degrees = options.degrees or paper.get("scheme.degree", [case.scheme.degree])
    forms = options.convection or paper.get("scheme.convection", [case.scheme.convection])
    cases = [case.replace({"scheme.degree": k, "scheme.convection": form}) for form, k in product(forms, degrees)]
    return cases, options.meshes or _default_families(case)


def _default_families(case: Case) -> list[list[str]]:
    from hho_mpi.mesh.generators import parse_recipe

    if recipe := parse_recipe(case.mesh.source):
        return FAMILIES[recipe.dimension]
    raise case.error("mesh.source", "a mesh from a file cannot be refined. List a family with --meshes")
