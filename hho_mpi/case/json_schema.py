"""A JSON Schema of the case file, drawn from the keys' declarations, with which editors complete and check a case."""

import re
from dataclasses import MISSING
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.keys import Key, NamedTables, Table, keys_of
from hho_mpi.case.schema import CaseFile

_MEASURED = {"type": "object", "required": ["table"], "properties": {"table": {"type": "string"}}}
_FIELD = {"anyOf": [values.NUMBER, _MEASURED]}
_POINT = {"type": "array", "items": values.NUMBER, "minItems": 2, "maxItems": 3}
_OF_READER: dict[object, dict[str, Any]] = {
    values.flag: {"type": "boolean"},
    values.text: {"type": "string"},
    values.condition: {"type": "string"},
    values.group_name: {"type": ["string", "integer"]},
    values.number: values.NUMBER,
    values.scalar: _FIELD,
    values.number_in_time: _FIELD,
    values.viscosity: {"type": ["number", "string", "object"]},
    values.vector: {"anyOf": [_POINT | {"items": _FIELD}, _MEASURED]},
    values.point: _POINT,
    values.box: {"type": "array", "items": _POINT, "minItems": 2, "maxItems": 2},
}


def json_schema() -> dict[str, Any]:
    """It accepts more than a run does: the rules that span keys, and those of expressions, are left out."""
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "hho_mpi case"}
    return head | _of_section(CaseFile)


def _of_section(section: Any) -> dict[str, Any]:
    properties = {name: _of_key(key) for name, key in keys_of(section).items()}
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _of_key(key: Key) -> dict[str, Any]:
    if isinstance(key.read, Table):
        shape = _of_section(key.read.section)
    elif isinstance(key.read, NamedTables):
        shape = {"type": "object", "additionalProperties": _of_section(key.read.section)}
    else:
        shape = _OF_READER.get(key.read) or getattr(key.read, "json_schema", {})
    has_default = key.default is not MISSING and isinstance(key.default, bool | int | float | str) and not key.shown
    description = re.sub(r"\[([^\[\]]*)\]\([\w.#-]+\)", r"\1", key.help)
    return {"description": description, **shape, **({"default": key.default} if has_default else {})}
