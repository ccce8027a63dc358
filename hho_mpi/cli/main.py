"""Choosing a command, and turning its errors into one message and an exit status."""

from __future__ import annotations

import io
import sys
from contextlib import redirect_stdout
from difflib import get_close_matches
from importlib import import_module

from hho_mpi import __version__
from hho_mpi.cli.arguments import is_case
from hho_mpi.cli.job import abort, drop_unwritten_text, is_first_process, report_once
from hho_mpi.cli.petsc_options import refusals_explained
from hho_mpi.errors import HHOError, InputError, InstallationError, OutputError
from hho_mpi.runtime.threads import limit_threads

COMMANDS = {
    "run": "solve a case",
    "mesh": "describe, check, refine or convert a mesh",
    "case": "list the built-in cases, print one, or start one from a mesh",
    "check": "say whether MPI, PETSc and HDF5 work together",
    "convergence": "errors and rates over a family of meshes",
    "validate": "compare the built-in flows with published values",
    "scaling": "run, gather and plot a scaling study",
}
SERIAL = ("mesh", "case", "--version", "--help", "-h")
LIBRARIES = ("mpi4py", "petsc4py", "numpy", "scipy", "h5py", "meshio", "modepy", "matplotlib", "threadpoolctl")


def main(arguments: list[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    limit_threads()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        is_refining = any(len(word) > 2 and "--refine".startswith(word.split("=")[0]) for word in rest)
        return _once(name, rest) if name in SERIAL and not is_refining else _dispatch(name, rest)
    except HHOError as error:
        return report_once(error)
    except (Exception, KeyboardInterrupt) as error:
        return abort(error)
    finally:
        drop_unwritten_text()


def _once(name: str, arguments: list[str]) -> int:
    """For a command that needs no MPI, and whose result is what it prints."""
    if not is_first_process():
        return 0
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            return _dispatch(name, arguments)
    finally:  # argparse leaves by an exception, after its help
        _print_result(printed.getvalue())


def _print_result(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"the standard output cannot be written ({error.strerror}). Send it elsewhere") from None


def _dispatch(name: str, arguments: list[str]) -> int:
    if name in ("-h", "--help"):
        listed = "".join(f"  {command:<13}{purpose}\n" for command, purpose in COMMANDS.items())
        print(f"usage: hho-mpi COMMAND [ARGUMENTS]\n\n{listed}\nEach command has a --help of its own.")
        return 0
    if name == "--version":
        print(__version__)
        return 0
    if name not in COMMANDS:
        likely = [f"run {name}"] if is_case(name) else get_close_matches(name, COMMANDS, 1)
        hint = "".join(f" Did you mean '{close}'?" for close in likely)
        raise InputError(f"there is no command '{name}'; there are {', '.join(COMMANDS)}.{hint}")
    try:
        with refusals_explained(arguments):
            return import_module(f"hho_mpi.cli.{name}").main(arguments)
    except ImportError as error:
        if not any(library in f"{error.name} {error.path} {error}" for library in LIBRARIES):
            raise
        raise InstallationError(
            f"a library cannot be imported: {error}. Run scripts/setup, or see docs/installation.md"
        ) from None
