"""The arguments that the solving commands share: a case, changes to it, and PETSc's options."""

from __future__ import annotations

import argparse
import re
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, NoReturn

from hho_mpi.cli.job import is_first_process
from hho_mpi.errors import InputError

if TYPE_CHECKING:
    from hho_mpi.case import Case

BUILT_IN = (
    "kovasznay",
    "beltrami",
    "cavity",
    "cavity3d",
    "cylinder",
    "dfg2d",
    "dfg3d",
    "heated_cavity",
    "pipe",
    "step",
)
FLAGS = ("mesh", "degree", "viscosity", "set", "output", "restart")


class Parser(argparse.ArgumentParser):
    """Raises its complaints, so that many ranks make one message of them."""

    def __init__(self, command: str, description: str, epilog: str | None = None) -> None:
        super().__init__(f"hho-mpi {command}", description=description, epilog=epilog, allow_abbrev=False)

    def print_help(self, file: Any = None) -> None:
        if is_first_process():
            super().print_help(file)

    def error(self, message: str) -> NoReturn:
        if unknown := re.match(r"unrecognized arguments:.*? (--[\w-]+)", message):
            likely = get_close_matches(unknown[1], self._option_string_actions, 1)
            if likely or "_" in unknown[1]:  # PETSc's options have underscores, and one dash
                message += f" (did you mean {likely[0] if likely else unknown[1][1:]}?)"
        raise InputError(f"{message}. See '{self.prog} --help'")

    def add_case(self) -> None:
        self.add_argument(
            "case", nargs="?", default=BUILT_IN[0], metavar="CASE", help=f"a TOML file, or {', '.join(BUILT_IN)}"
        )
        self.add_argument("--viscosity", metavar="NU", help="short for --set fluid.viscosity=NU")
        self.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="change a key, as scheme.convection=hdg"
        )


def read_case(options: argparse.Namespace) -> Case:
    from hho_mpi.case import Case, parse_setting

    overrides: dict[str, Any] = dict(map(parse_setting, options.set))
    for flag, key in {"degree": "scheme.degree", "viscosity": "fluid.viscosity"}.items():
        if (value := vars(options).get(flag)) is not None:
            overrides.update([parse_setting(f"{key}={value}")])
    if (mesh := vars(options).get("mesh")) is not None:
        overrides["mesh.source"] = mesh
    return Case(options.case, overrides)


def is_case(word: str) -> bool:
    return word.lower() in BUILT_IN or word.lower().endswith(".toml")


def split_petsc_options(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's: the single-dash options, each with the word after it unless that is a case or an option."""
    ours: list[str] = []
    theirs: list[str] = []
    may_be_value = False
    for word in arguments:
        _refuse_misplaced(word)
        if ours and ours[-1] in (f"--{flag}" for flag in FLAGS) and re.match(r"-[\d.]", word):
            ours[-1] += f"={word}"  # argparse would take -1e-3 for an option
            continue
        is_option = re.fullmatch(r"-[A-Za-z][\w.-]*", word) is not None and word != "-h"
        is_ours = word.startswith("--") or word == "-h" or is_case(word)
        (theirs if is_option or (may_be_value and not is_ours) else ours).append(word)
        may_be_value = is_option
    return ours, theirs


def _refuse_misplaced(word: str) -> None:
    """PETSc would ignore these, and another run than the one meant would go ahead."""
    if word in (f"-{flag}" for flag in FLAGS):
        raise InputError(f"{word} needs two dashes, as -{word}: options with one go to PETSc")
    if word in ("-n", "-np"):
        raise InputError(f"{word} belongs to the launcher, as in: mpiexec -n 4 python -m hho_mpi.run")
