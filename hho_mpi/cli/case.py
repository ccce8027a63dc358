"""`case`: list the built-in cases, print one to edit, or start one from a mesh."""

from __future__ import annotations

import json
import os
import sys

from hho_mpi.cli.arguments import BUILT_IN, Parser


def main(arguments: list[str]) -> int:
    parser = Parser("case", "Print a case, to edit: hho-mpi case cavity > mine.toml. With no argument, list them.")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("name", metavar="NAME", nargs="?", help=", ".join(BUILT_IN))
    choice.add_argument("--mesh", metavar="SOURCE", help="start a case for this mesh, with its boundaries and regions")
    choice.add_argument("--schema", action="store_true", help="print a JSON Schema of case files, for editors")
    options = parser.parse_args(arguments)

    from hho_mpi.case import builtin_names, builtin_text

    name, source = options.name, options.mesh
    if name and name.lower() not in builtin_names() and (os.path.exists(name) or ":" in name):
        source = name
    if source:
        from hho_mpi.cli.first_case import first_case

        sys.stdout.write(first_case(source))
    elif options.schema:
        from hho_mpi.case.json_schema import json_schema

        print(json.dumps(json_schema(), indent=2))
    elif name:
        sys.stdout.write(builtin_text(name))
    else:
        width = max(map(len, builtin_names()))
        for name in builtin_names():
            print(f"{name:<{width}}  {builtin_text(name).splitlines()[0].lstrip('# ')}")
    return 0
