"""`case`: print a built-in case, to edit."""

import sys

from hho_mpi.cli.arguments import BUILT_IN, Parser


def main(arguments: list[str]) -> int:
    parser = Parser("case", "Print a built-in case, to edit: hho-mpi case cavity > mine.toml")
    parser.add_argument("name", metavar="NAME", nargs="?", help=f"{', '.join(BUILT_IN)}; without one, list them")
    name = parser.parse_args(arguments).name

    from hho_mpi.case import builtin_names, builtin_text

    sys.stdout.write(builtin_text(name) if name else "\n".join(builtin_names()) + "\n")
    return 0
