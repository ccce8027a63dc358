"""`run`: solve a case, and write its results."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from hho_mpi.cli.arguments import Parser, read_case, split_petsc_options
from hho_mpi.cli.job import world
from hho_mpi.errors import ConvergenceError, InputError
from hho_mpi.runtime.signals import Requests
from hho_mpi.runtime.stopwatch import Stopwatch


def parser() -> Parser:
    parser = Parser(
        "run",
        "Solve an incompressible flow, steady or in time. For several ranks: mpiexec -n 4 python -m hho_mpi.run ...",
        "Single-dash options go to PETSc: -snes_monitor, -log_view, -condensed_ksp_view. "
        "Exit status: 0 converged, 2 bad input, 3 not converged, 1 a fault of ours.",
    )
    parser.add_case()
    parser.add_argument("--mesh", metavar="SOURCE", help="a file, an OpenFOAM folder, or a generator: cartesian:32x16")
    parser.add_argument("--degree", metavar="K", help="the polynomial degree, from 0")
    parser.add_argument("--output", metavar="DIR", help="the folder for results (default: results/CASE)")
    parser.add_argument("--restart", metavar="FILE", help="start from a checkpoint.h5 on the same mesh")
    return parser


def main(arguments: list[str]) -> int:
    stopwatch, requests = Stopwatch(), Requests()
    requests.listen()
    try:
        ours, petsc_options = split_petsc_options(arguments)
        options = parser().parse_args(ours)
    except InputError:
        world()  # so that one rank reports it
        raise
    comm = world()
    requests.listen()  # again: MPICH's ch3 has put in a handler, which takes SIGUSR1 for the death of a process

    from hho_mpi.cli.petsc_options import check_option_files, unused_options
    from hho_mpi.runtime.parallel import on_root
    from hho_mpi.simulation.driver import Run
    from hho_mpi.simulation.libraries import start_petsc
    from hho_mpi.simulation.log import Log
    from hho_mpi.simulation.sweeping import Sweep

    case = on_root(comm, lambda: read_case(options))
    on_root(comm, lambda: check_option_files(petsc_options))
    log = Log(sys.stdout, sys.stderr) if comm.rank == 0 else Log(None)

    def report_unused() -> None:
        for name in unused_options(comm):
            log.warn(f"the PETSc option {name} was never used. Is it misspelt, or meant for another solver?")

    folder = Path(os.path.expanduser(options.output)) if options.output else Path("results", case.name)
    start = None if options.restart is None else os.path.expanduser(options.restart)
    start_petsc(comm, petsc_options)
    try:
        if case.sweep:
            runs = Sweep(case, comm, start, folder, log, requests)
            runs.conclude(runs.perform())
        else:
            Run(case, comm, start, folder, log, requests, stopwatch).perform()
    except ConvergenceError:
        report_unused()
        raise
    report_unused()
    return 0
