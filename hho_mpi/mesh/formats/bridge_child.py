"""Run by `bridge` as a program of its own: read a file with meshio, and save what it holds as plain arrays.

It imports nothing from hho_mpi, so that it never starts MPI.
"""

import contextlib
import pickle
import resource
import signal
import sys
from pathlib import Path
from typing import Any

import meshio
import numpy as np

_LABEL_KEYS = ("ugrid:ref", "avsucd:material")


def _limit_memory(extra_bytes: int) -> None:
    with contextlib.suppress(OSError, ValueError):  # only Linux tells the present size
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + extra_bytes, resource.getrlimit(resource.RLIMIT_AS)[1]))


def _groups(mesh: Any, index: int) -> dict[str, Any]:
    """The rows of one block that are in each named set or numbered reference."""
    members: dict[str, list[Any]] = {}
    for name, blocks in mesh.cell_sets.items():
        if index < len(blocks) and blocks[index] is not None:
            members[str(name)] = [blocks[index]]
    for key in _LABEL_KEYS:
        if len(mesh.cell_data.get(key, [])) != len(mesh.cells):
            continue
        labels = np.asarray(mesh.cell_data[key][index]).ravel()
        for label in np.unique(labels[labels != 0]).tolist():
            members.setdefault(str(label), []).append(np.flatnonzero(labels == label))
    rows = {name: np.unique(np.concatenate(parts)).astype(np.int64) for name, parts in members.items()}
    return {name: found for name, found in rows.items() if len(found)}


def _load(path: str, format_name: str) -> dict[str, Any]:
    try:
        # meshio.read would print the error and exit.
        mesh = meshio._helpers.reader_map[format_name](path)
        blocks = [(block.type, np.asarray(block.data), _groups(mesh, i)) for i, block in enumerate(mesh.cells)]
        return {"points": np.asarray(mesh.points), "blocks": blocks}
    except ImportError as error:
        return {"missing": error.name}
    except MemoryError:
        return {"error": "it announces far more than a file of its size can hold"}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}".rstrip(": ")[:200]}


if __name__ == "__main__":
    source, format_name, result, memory, seconds = sys.argv[1:]
    _limit_memory(int(memory))
    signal.alarm(int(seconds))  # ends this process even if the one that waits for it was killed
    Path(result).write_bytes(pickle.dumps(_load(source, format_name)))
