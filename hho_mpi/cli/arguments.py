"""The arguments that the solving commands share: a case, changes to it, and PETSc's options."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any, NoReturn

from hho_mpi.errors import InputError

if TYPE_CHECKING:
    from hho_mpi.case import Case

BUILT_IN = ("kovasznay", "beltrami", "cavity", "cavity3d", "cylinder", "step")


class Parser(argparse.ArgumentParser):
    """Raises its complaints, so that many ranks make one message of them."""

    def __init__(self, command: str, description: str, epilog: str | None = None) -> None:
        super().__init__(f"hho-mpi {command}", description=description, epilog=epilog, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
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


def split_petsc_options(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Ours, and PETSc's: the single-dash options, each with the word after it unless that is a case or an option."""
    ours: list[str] = []
    theirs: list[str] = []
    may_be_value = False
    for word in arguments:
        is_option = re.fullmatch(r"-[A-Za-z][\w.-]*", word) is not None and word != "-h"
        is_ours = word.startswith("--") or word == "-h" or word in BUILT_IN or word.lower().endswith(".toml")
        (theirs if is_option or (may_be_value and not is_ours) else ours).append(word)
        may_be_value = is_option
    return ours, theirs
