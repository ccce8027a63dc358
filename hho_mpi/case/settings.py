"""Overrides: `KEY=VALUE` from the command line, and dotted keys put into a case's nested dictionaries."""

import os
import re
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np

from hho_mpi.case.files import anchor_mesh
from hho_mpi.case.mistakes import Mistake, describe, under
from hho_mpi.case.sweep import flattened
from hho_mpi.case.tables.measured import anchor_tables
from hho_mpi.case.toml_text import MAX_DEPTH, parse_toml
from hho_mpi.errors import CaseError
from hho_mpi.runtime.text import printable

_KEY_PART = r"""(?:"[^"]*"|'[^']*'|[^."'=]+)"""
_KEY = re.compile(rf"{_KEY_PART}(?:\.{_KEY_PART}){{0,{MAX_DEPTH}}}")


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is TOML, or else a bare word, or a list of bare words."""
    key = _KEY.match(setting)
    if not key or not key[0].strip() or not setting.startswith("=", key.end()) or not setting[key.end() + 1 :].strip():
        raise CaseError(printable(f"--set {describe(setting)}: expected KEY=VALUE, as scheme.degree=3"))
    try:
        return key[0].strip(), _parse_value(setting[key.end() + 1 :].strip())
    except Mistake as mistake:
        raise CaseError(printable(f"--set {key[0]}: {mistake.message.removeprefix('line 1: ')}")) from None


def _parse_value(text: str) -> Any:
    try:
        document = parse_toml(f"value = {text}")
    except Mistake:
        # The shell has eaten the quotes of ["vtu","png"].
        if re.fullmatch(r"\[[^\[\]{}\"']*\]", text):
            return [_parse_value(item.strip()) for item in _split_list(text[1:-1])]
        if text.startswith(("[", "{", '"', "'")):
            raise
        return text
    if len(document) > 1 or ("#" in text and not isinstance(document["value"], str | list | dict)):
        return text
    return document["value"]


def _split_list(text: str) -> list[str]:
    """Split at the commas outside parentheses."""
    items, depth, start = [], 0, 0
    for position, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            items.append(text[start:position])
            start = position + 1
    return [*items, text[start:]]


def plain_copy(value: Any, depth: int = 0) -> Any:
    """A copy in dictionaries, lists and Python's numbers, which later changes by the caller cannot reach."""
    if depth > MAX_DEPTH:
        raise Mistake(f"lists or tables are nested too deeply: the limit is {MAX_DEPTH} levels")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain_copy(item, depth + 1) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain_copy(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def anchored(data: Mapping[str, Any], folder: str) -> dict[str, Any]:
    """A copy whose relative paths, of the mesh and of tables, are taken from `folder`."""
    copy = plain_copy(data)
    if isinstance(copy.get("sweep"), dict):
        copy["sweep"] = {
            key: [_anchored_at(key, value, folder) for value in listed] if isinstance(listed, list) else listed
            for key, listed in flattened(copy["sweep"]).items()
        }
    anchor_tables(copy, folder)
    mesh = copy.get("mesh")
    if isinstance(mesh, dict) and isinstance(mesh.get("source"), str):
        mesh["source"] = anchor_mesh(mesh["source"], folder)
    return copy


def _anchored_at(key: str, value: Any, folder: str) -> Any:
    parts = key_parts(key)
    nested = reduce(lambda inner, name: {name: inner}, reversed(parts), value)
    return value if parts[0] == "sweep" or value is None else reduce(getitem, parts, anchored(nested, folder))


def key_parts(key: object) -> list[str]:
    if not isinstance(key, str) or not _KEY.fullmatch(key):
        raise Mistake(f"{describe(key)} is not a dotted key such as scheme.degree")
    return [part[1:-1] if part[0] in "\"'" else part.strip() for part in re.findall(_KEY_PART, key)]


def overridden(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with these dotted keys set. None removes a key."""
    copy = plain_copy(data)
    for key, value in overrides.items():
        _put(copy, key_parts(key), plain_copy(value))
    return anchored(copy, os.curdir)


def dotted(*parts: str) -> str:
    """The key of these names, whatever they hold."""
    return ".".join(f"'{part}'" if '"' in part else f'"{part}"' for part in parts)


def _put(table: dict[str, Any], parts: list[str], value: Any) -> None:
    name, *rest = parts
    if not rest and value is None:
        table.pop(name, None)
    elif not rest:
        table[name] = value
    elif name in table or value is not None:
        with under(name):
            if not isinstance(table.setdefault(name, {}), dict):
                raise Mistake(f"is {describe(table[name])}, which has no key {describe(rest[0])}; set it as a whole")
            _put(table[name], rest, value)
