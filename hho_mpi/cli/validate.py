"""`validate`: the long runs that compare the built-in flows with published values, and the rates with theory."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hho_mpi.cli.arguments import Parser, split_petsc_options
from hho_mpi.cli.job import world
from hho_mpi.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from hho_mpi.runtime.parallel import Comm
    from hho_mpi.simulation.log import Log

NAMES = ("cavity", "cylinder", "cylinder-nsi", "dfg2d", "pipe", "step", "cavity-10000", "cavity3d", "dfg3d", "rates")
NEEDS_MESH = "cylinder-nsi"


def parser() -> Parser:
    parser = Parser(
        "validate",
        "Solve the benchmark flows from rest, and print our values beside the published ones. "
        "'rates' measures the orders of convergence in 2D and 3D.",
        "Single-dash options go to PETSc. Exit status: 0 all passed, 1 some missed, 2 bad input.",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--nsi-mesh", metavar="FILE", help=f"cylinder_NSI.msh, without which {NEEDS_MESH} is left out")
    parser.add_argument("--output", default="results/validation", metavar="DIR", help="default: %(default)s")
    parser.add_argument("--verbose", action="store_true", help="show each flow's Newton steps")
    return parser


def main(arguments: list[str]) -> int:
    comm = world()
    ours, petsc_options = split_petsc_options(arguments)
    options = parser().parse_intermixed_args(ours)

    from hho_mpi.cli.petsc_options import check_option_files
    from hho_mpi.runtime.parallel import on_root
    from hho_mpi.simulation.libraries import start_petsc
    from hho_mpi.simulation.log import Log, table

    names = on_root(comm, lambda: _chosen(options))
    on_root(comm, lambda: check_option_files(petsc_options))
    start_petsc(comm, petsc_options)
    log = Log(sys.stdout if comm.rank == 0 else None)
    passed = {}
    for name in names:
        try:
            passed[name] = _check_rates(comm, options, log) if name == "rates" else _check(comm, name, options, log)
        except ConvergenceError as error:
            log.say(f"{error}\n")
            passed[name] = False
    log.say(table([name, "pass" if verdict else "FAIL"] for name, verdict in passed.items()))
    comm.Barrier()  # the launcher kills rank 0 as soon as another exits with a failure
    return 0 if all(passed.values()) else 1


def _chosen(options: argparse.Namespace) -> list[str]:
    for name in options.names:
        if name not in NAMES:
            raise InputError(f"there is no validation '{name}'; there are {', '.join(NAMES)}")
    if options.nsi_mesh is None and NEEDS_MESH in options.names:
        raise InputError(f"{NEEDS_MESH} needs a mesh that is not in the package. Give it with --nsi-mesh FILE")
    if options.nsi_mesh is not None and not Path(options.nsi_mesh).is_file():
        raise InputError(f"{options.nsi_mesh}: there is no such file. Check the path after --nsi-mesh")
    return options.names or [name for name in NAMES if name != NEEDS_MESH or options.nsi_mesh]


def _check(comm: Comm, name: str, options: argparse.Namespace, log: Log) -> bool:
    from hho_mpi import Case, solve
    from hho_mpi.studies.checks import checks_table
    from hho_mpi.studies.validation import VALIDATIONS

    validation = VALIDATIONS[name]
    log.say(f"{name}: {validation.title}")
    mesh = {"mesh.source": options.nsi_mesh} if name == NEEDS_MESH else {}
    case = Case(validation.case, validation.overrides | mesh)
    solution = solve(case, comm, output=Path(options.output, name).expanduser(), verbose=options.verbose)
    checks = validation.compare(solution)
    log.say(checks_table(checks))
    log.say(
        f"  Off by {max(check.miss for check in checks):.1e} at worst, "
        f"with {solution.unknowns:,} unknowns and {solution.newton_iterations} Newton steps from rest.\n"
    )
    return all(check.passed for check in checks)


def _check_rates(comm: Comm, options: argparse.Namespace, log: Log) -> bool:
    from hho_mpi.runtime.lock import claimed
    from hho_mpi.runtime.parallel import on_root
    from hho_mpi.studies.convergence import solve_series, write_csv
    from hho_mpi.studies.rates import SHORTFALL, compare_rates, rate_studies, write_bent

    folder = Path(options.output).expanduser()
    log.say(
        f"rates: ours/theory for velocity_h1, velocity_l2, pressure_l2, reconstruction_l2; at most {SHORTFALL} short"
    )
    study, verdicts = [], []
    with claimed(comm, folder):
        for case, meshes, is_curved in rate_studies():
            if is_curved:
                meshes = on_root(comm, partial(write_bent, meshes, folder))
            study.append(solve_series(comm, case, meshes))
            checks = compare_rates(study[-1])
            verdicts.append(all(check.passed for check in checks))
            rates = "   ".join(f"{check.ours:.2f}/{check.reference}" for check in checks)
            scheme = f"{case.scheme.viscous:<9}   k = {case.scheme.degree}"
            log.say(f"  {Path(meshes[-1]).name:<28}   {scheme}   {rates}   {'pass' if verdicts[-1] else 'FAIL'}")
            on_root(comm, lambda: write_csv(study, folder / "rates.csv"))
    log.say("")
    return all(verdicts)
