"""The reference of all keys, drawn from their declarations: `python -m hho_mpi.case.manual > docs/case-keys.md`."""

import json
import re
import sys
from collections.abc import Iterator
from dataclasses import MISSING

from hho_mpi.case.keys import Key, NamedTables, Table, keys_of
from hho_mpi.case.schema import CaseFile

_OPENING = """\
# Keys

All the keys of a [case file](case-file.md). `python -m hho_mpi.case.manual` prints this page from their declarations
in `hho_mpi/case/sections/`.

A *field* is a number, an [expression](case-file.md#expressions) or a [table](case-file.md#measured-data), and a
*vector* is a list of 2 or 3 fields, or a table. Any number may be written as a constant expression, such
as `"2 * pi"`.
"""
_HEAD = "| Key | Default | Value |\n|---|---|---|"


def page() -> str:
    declared = keys_of(CaseFile)
    sections = {name: key for name, key in declared.items() if isinstance(key.read, Table | NamedTables)}
    lines = [
        _OPENING,
        _HEAD,
        *(row for name in declared if name not in sections for row in _rows(name, declared[name])),
    ]
    for name, key in sections.items():
        _, *rows = _rows(name, key)
        lines += ["", f"## {name}", "", key.help, "", _HEAD, *rows]
    return "\n".join(lines) + "\n"


def _rows(path: str, key: Key) -> Iterator[str]:
    path += ".NAME" * isinstance(key.read, NamedTables)
    yield f"| `{path}` | {key.shown or _default(key.default)} | {key.help} |"
    if isinstance(key.read, Table | NamedTables):
        for name, inner in keys_of(key.read.section).items():
            yield from _rows(f"{path}.{name}", inner)


def _default(value: object) -> str:
    if value is MISSING or value is None:
        return "none" if value is None else "required"
    if type(value) in (int, float):
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")
    return f"`{json.dumps(value)}`"


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
