"""How much memory this process has used, and how much its machine has left."""

from __future__ import annotations

import os
import re
import resource
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path


def peak_bytes() -> int:
    # `getrusage` would count what the parent process held before it started us.
    return _kilobytes("/proc/self/status", "VmHWM") or (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    )


def available_bytes() -> int:
    """The machine's free memory, or the limit of a control group around us, such as a batch job's."""
    free = _kilobytes("/proc/meminfo", "MemAvailable") or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([free, *_group_limits()])


@cache
def _group_limits() -> list[int]:
    limits = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            root, name = ("", "memory.max") if not controller else ("memory", "memory.limit_in_bytes")
            for folder in [Path(group), *Path(group).parents] if controller in ("", "memory") else []:
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{root}/{folder}/{name}").read_text()))
    return limits


def _kilobytes(path: str, key: str) -> int | None:
    with suppress(OSError):
        if found := re.search(rf"^{key}:\s*(\d+) kB", Path(path).read_text(), re.MULTILINE):
            return 1024 * int(found[1])
    return None
