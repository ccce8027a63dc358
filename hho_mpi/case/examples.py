"""The flows of the checkout's `examples` folder, of which a wheel holds a copy."""

from __future__ import annotations

import shlex
from pathlib import Path

from hho_mpi.case.toml_text import parse_toml

_PACKED = Path(__file__).resolve().with_name("gallery")
_FOLDER = _PACKED if _PACKED.is_dir() else _PACKED.parents[2] / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("flows/*.toml"))


def example_text(name: str) -> str:
    """Its case file, with a last line that says how to get the mesh."""
    text = (_FOLDER / "flows" / f"{name}.toml").read_text(encoding="utf-8")
    source = parse_toml(text)["mesh"]["source"]
    if ":" in source:
        return text
    if "/" in source:
        return f"{text}\n# Its mesh is not included. Give the path of your copy with --mesh.\n"
    return f"{text}\n# Make its mesh with: python {shlex.quote(str(_FOLDER / 'meshes.py'))} {source}\n"
