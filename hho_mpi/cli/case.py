"""`case`: list the built-in cases and the examples, print one to edit, or start one from a mesh."""

from __future__ import annotations

import json
import os
import sys

from hho_mpi.cli.arguments import BUILT_IN, Parser


def main(arguments: list[str]) -> int:
    parser = Parser("case", "Print a case, to edit: hho-mpi case cavity > mine.toml. With no argument, list them.")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("name", metavar="NAME", nargs="?", help=", ".join(BUILT_IN))
    choice.add_argument("--example", metavar="NAME", type=str.lower, help="print an example, and how to mesh it")
    choice.add_argument("--mesh", metavar="SOURCE", help="start a case for this mesh, with its boundaries and regions")
    choice.add_argument("--schema", action="store_true", help="print a JSON Schema of case files, for editors")
    options = parser.parse_args(arguments)

    from hho_mpi.case import builtin_names, builtin_text
    from hho_mpi.case.examples import example_names, example_text

    name, source = options.name, options.mesh
    if name and name.lower() not in builtin_names() and (os.path.exists(name) or ":" in name):
        source = name
    example = options.example or (name if name in example_names() and name not in builtin_names() else None)
    if source:
        from hho_mpi.cli.first_case import first_case

        sys.stdout.write(first_case(source))
    elif options.schema:
        from hho_mpi.case.json_schema import json_schema

        print(json.dumps(json_schema(), indent=2))
    elif example:
        if example not in example_names():
            parser.error(f"there is no example {example!r}; there are {', '.join(example_names())}")
        sys.stdout.write(example_text(example))
    elif name:
        sys.stdout.write(builtin_text(name))
    else:
        _list({name: builtin_text(name) for name in builtin_names()})
        print("\nExamples, for hho-mpi case --example NAME:")
        _list({name: example_text(name) for name in example_names()})
    return 0


def _list(texts: dict[str, str]) -> None:
    width = max(map(len, texts), default=0)
    for name, text in texts.items():
        print(f"{name:<{width}}  {text.splitlines()[0].lstrip('# ')}")
