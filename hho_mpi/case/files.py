"""Where cases and their meshes come from: files of the user's, and those in the package."""

import os
import re
from pathlib import Path
from typing import Any

from hho_mpi.case.mistakes import Mistake, describe, suggest
from hho_mpi.case.toml_text import parse_toml
from hho_mpi.errors import CaseError
from hho_mpi.runtime.text import decode, printable

MAX_FILE_BYTES = 2**20

_BUILTIN_FOLDER = Path(__file__).resolve().parent / "builtin"
_BUILTIN_MESHES = {
    f"builtin:{name}": str(_BUILTIN_FOLDER / f"{name}.msh.gz") for name in ("cylinder", "dfg2d", "dfg3d", "pipe")
}
_GENERATOR = re.compile(r"[A-Za-z]\w+:[^/\\]*")  # two letters at least, as C: is a drive


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN_FOLDER.glob("*.toml"))


def builtin_text(name: str) -> str:
    """The file of a built-in case."""
    names = builtin_names()
    if name.lower() not in names:
        raise CaseError(printable(f"there is no built-in case {describe(name)}; {_offer_builtins(name)}"))
    return (_BUILTIN_FOLDER / f"{name.lower()}.toml").read_text(encoding="utf-8")


def _offer_builtins(name: str) -> str:
    listed = "the built-in cases are " + ", ".join(builtin_names())
    remedy = suggest(name, builtin_names())
    return f"{listed}; {remedy}" if remedy.endswith("?") else listed


def read_case_file(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        if os.path.isfile(path + ".toml"):
            raise Mistake(f"no such case file; did you mean {describe(path + '.toml')}?") from None
        raise Mistake(f"no such case file, and {_offer_builtins(Path(path).stem)}") from None
    except (OSError, ValueError) as error:
        raise Mistake(f"cannot read the case file: {getattr(error, 'strerror', None) or error}") from None
    mesh_remedy = "if it is a mesh, give it with --mesh"
    if len(content) > MAX_FILE_BYTES:
        raise Mistake(f"too large for a case file: the limit is {MAX_FILE_BYTES // 2**20} MiB; {mesh_remedy}")
    text = decode(content)
    if not text.strip():
        raise Mistake("the case file is empty; for one to start from, run: python -m hho_mpi case cavity")
    if "\0" in text or text.startswith(("$MeshFormat", "{\\rtf")):
        raise Mistake(f"not a case file, which is plain text in TOML; {mesh_remedy}")
    return parse_toml(text)


def anchor_mesh(source: str, folder: str) -> str:
    """Make a mesh's path absolute, so that it means the same from any folder. Leave a generator as it is."""
    if not source.strip() or "\0" in source:
        return source
    path = os.path.join(folder, os.path.expanduser(source))
    if not os.path.exists(path):
        if _GENERATOR.fullmatch(source.strip()):
            return source.strip().lower()
        if "\\" in source or not source.isprintable():
            return source  # for `find_mesh` to refuse in the user's own words
    # The last part stays, even as a link: its suffix gives the format, and companion files lie beside it.
    parent, name = os.path.split(path)
    return os.path.normpath(os.path.join(os.path.realpath(parent), name))


def is_generator(source: str) -> bool:
    return _GENERATOR.fullmatch(source) is not None


def find_mesh(source: str) -> str:
    """The generator or path that an anchored source stands for."""
    if source.startswith("builtin:"):
        if source not in _BUILTIN_MESHES:
            raise Mistake(f"there is no mesh {describe(source)} in the package; {suggest(source, _BUILTIN_MESHES)}")
        return _BUILTIN_MESHES[source]
    if ("\\" in source or not source.isprintable()) and not os.path.isabs(source):
        raise Mistake(
            f"{describe(source)} has a Windows backslash, or a control character that one made (as \\t and \\n do); "
            "write paths with forward slashes"
        )
    return source


def portable_mesh(source: str) -> str:
    """The inverse of `find_mesh`."""
    return next((name for name, path in _BUILTIN_MESHES.items() if path == source), source)
