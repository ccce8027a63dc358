"""Which files a piece of code reads, by Python's audit events, so that no reader has to say."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_WRITING = os.O_WRONLY | os.O_RDWR
_watches: list[set[str]] = []


@contextmanager
def files_read() -> Iterator[set[str]]:
    """It fills with the absolute paths that are opened for reading, but for Python's own modules."""
    _listen()
    _watches.append(set())
    try:
        yield _watches[-1]
    finally:
        _watches.pop()


def note_read(*paths: str | bytes | os.PathLike[str]) -> None:
    """For files that another process has read for this one."""
    for watch in _watches:
        watch.update(os.path.abspath(os.fsdecode(path)) for path in paths)


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        is_by_name = _watches and event == "open" and not isinstance(arguments[0], int)
        if is_by_name and not arguments[2] & _WRITING and not os.fsdecode(arguments[0]).endswith((".py", ".pyc")):
            note_read(arguments[0])

    sys.addaudithook(hear)
