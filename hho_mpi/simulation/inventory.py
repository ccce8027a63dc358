"""Which files in a folder an earlier run wrote. Its summary lists them, with their sizes. Serial."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

SUMMARY, FILES = "summary.json", "files"
_UNLISTED = {
    "xdmf": ("solution.h5", "solution.xdmf"),
    "vtu": ("solution.vtu",),
    "png": ("solution.png",),
    "surface": ("surface.vtu", "surface.csv"),
}
"""By format, what the releases wrote whose summaries have no list."""


def earlier_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none of ours."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict) and {"converged", "case", "ranks"} <= summary.keys():
            return summary
    return {}


def sizes_in(folder: Path) -> dict[str, int]:
    return {path.name: path.lstat().st_size for path in sorted(folder.iterdir())}


def earlier_files(folder: Path, summary: dict[str, Any]) -> dict[str, int]:
    """With their sizes. One that has been changed since is the user's."""
    present = sizes_in(folder)
    with suppress(LookupError, TypeError, AttributeError):  # an edited summary proves nothing
        if FILES in summary:
            return {name: size for name, size in present.items() if summary[FILES].get(name) == size}
        output, ended = summary["case"]["output"], (folder / SUMMARY).stat().st_mtime
        names = {name for kind in output["formats"] for name in _UNLISTED[kind]}
        names |= {f"line-{name}.csv" for name in output.get("lines", ())}
        names |= {"mesh.h5", "adaptation.png"} if summary.get("adaptation") else set()
        return {name: present[name] for name in names & present.keys() if (folder / name).lstat().st_mtime <= ended}
    return {}


def is_named_in(settings: Any, path: Path) -> bool:
    """Whether a case reads this file, as it may an earlier run's mesh."""
    return any(is_same_file(text, path) for text in _texts(settings))


def is_same_file(one: str | Path, other: str | Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
