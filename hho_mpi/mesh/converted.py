"""A large mesh in another format passes through rank 0 once: its `.h5` copy is kept beside it for later runs.

The copy ends in a stamp, which HDF5 ignores. It holds the state of every file that the mesh was read from,
and a digest of the code that read it. A copy whose stamp no longer holds is made again.
"""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hho_mpi import __version__
from hho_mpi.errors import MeshError, OutputError
from hho_mpi.mesh.distribution.parts import scatter
from hho_mpi.mesh.formats.detection import format_name
from hho_mpi.mesh.mesh import Mesh
from hho_mpi.mesh.piece import Piece
from hho_mpi.runtime.files import atomic
from hho_mpi.runtime.parallel import Comm, all_see, collective_errors, on_root
from hho_mpi.runtime.watching import files_read

LEAST_FACES, LEAST_SECONDS = 100_000, 5
"""A copy pays for a large mesh on several ranks, or for a slow one. One rank reads Gmsh's files as fast as ours."""
SUFFIX = ".converted.h5"
_MARK, _LENGTH_BYTES = b"hho_mpi stamp", 8


@dataclass(frozen=True)
class ConvertedCopies:
    say: Callable[[str], None]
    may_write: bool

    def slices(self, comm: Comm, source: Path, read: Callable[[str], Mesh]) -> Piece:
        """Collective. An even run of the cells on each rank, from the copy if it is sound, and else by `read`."""
        copy, is_current = on_root(comm, lambda: (copy_of(source), _is_current(source)))
        if is_current:
            from hho_mpi.mesh.distribution.reading import read_slices

            with suppress(MeshError):  # a damaged copy is made again
                piece = read_slices(comm, copy) if all_see(comm, copy) else _through_root(comm, read, str(copy))
                self.say(f"read {copy}, the converted copy of the mesh")
                return piece
        return _through_root(comm, lambda _: self._converted(source, read, comm.size), str(source))

    def _converted(self, source: Path, read: Callable[[str], Mesh], ranks: int) -> Mesh:
        began = time.time_ns()
        with files_read() as paths:
            mesh = read(str(source))
        pays = (ranks > 1 and mesh.n_faces >= LEAST_FACES) or time.time_ns() - began >= 1e9 * LEAST_SECONDS
        if self.may_write and pays:
            try:
                _keep(mesh, source, paths, began)
            except (OSError, OutputError) as error:
                self.say(
                    f"no converted copy of the mesh is kept ({str(error).partition('. Earlier')[0]}). To spare later "
                    f"runs the reading on one rank: hho-mpi mesh {source} --output FILE.h5"
                )
            else:
                self.say(f"kept {copy_of(source)}, a converted copy of the mesh, which later runs read in parallel")
        return mesh


def copy_of(source: Path) -> Path:
    return source / f"mesh{SUFFIX}" if source.is_dir() else source.with_name(source.name + SUFFIX)


def _through_root(comm: Comm, read: Callable[[str], Mesh], source: str) -> Piece:
    with collective_errors(comm):
        mesh = read(source) if comm.rank == 0 else None
    return scatter(comm, mesh)


def _keep(mesh: Mesh, source: Path, paths: set[str], began: int) -> None:
    from hho_mpi.mesh.formats.native import write_mesh

    copy = copy_of(source)
    if os.path.lexists(copy) and not _stored_stamp(copy):
        raise OSError(f"another file has the name {copy}")
    names = [os.path.relpath(path, copy.parent) for path in paths if _is_lasting(path)]
    stamp = _stamp(source, [*names, source.name] if source.is_file() else names)
    if any(changed > began for *_, changed in stamp["files"].values()):
        raise OSError("its files have just changed")
    text = json.dumps(stamp).encode()
    with atomic(copy) as temporary:
        write_mesh(mesh, temporary)
        with temporary.open("ab") as file:
            file.write(text + len(text).to_bytes(_LENGTH_BYTES, "little") + _MARK)


def _is_lasting(path: str) -> bool:
    """A reader's scratch files are gone by now."""
    return os.path.isfile(path) and not path.startswith(("/proc/", "/sys/"))


def _is_current(source: Path) -> bool:
    with suppress(OSError, MeshError, LookupError, TypeError):
        return (stored := _stored_stamp(copy_of(source))) == _stamp(source, stored["files"])
    return False


def _stored_stamp(copy: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError), copy.open("rb") as file:
        end = file.seek(-_LENGTH_BYTES - len(_MARK), os.SEEK_END)
        length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
        if file.read() == _MARK and length <= end:
            file.seek(end - length)
            return dict(json.loads(file.read(length)))
    return {}


def _stamp(source: Path, names: Iterable[str]) -> dict[str, Any]:
    """Names are relative to the copy, so a duplicate of the folder answers for its own files."""
    home, names = os.path.abspath(copy_of(source).parent), sorted(set(names))
    states = {name: os.stat(os.path.normpath(os.path.join(home, name))) for name in names}
    inside = [name for name in names if not name.startswith(os.pardir + os.sep)]
    code = hashlib.sha256(__version__.encode())
    for module in sorted(Path(__file__).parent.rglob("*.py")):
        code.update(module.read_bytes())
    return {
        "code": code.hexdigest(),
        "format": format_name(source),
        # No tool can set the time of the last change back, as `cp -p` does that of the last write.
        "files": {name: [state.st_size, state.st_mtime_ns, state.st_ctime_ns] for name, state in states.items()},
        "neighbours": _neighbours(home, inside) if len(inside) > 1 else [],
    }


def _neighbours(home: str, names: list[str]) -> list[str]:
    """The folders and the like files on the way to these, since a new one may add to the mesh."""
    suffixes = {Path(name).suffix.lower() for name in names} | {".gz"}
    folders = {folder for name in names for folder in Path(home, name).parents}
    return sorted(
        str(entry.relative_to(home))
        for folder in folders - set(Path(home).parents)
        for entry in folder.iterdir()
        if not entry.name.startswith(".") and not entry.name.endswith(SUFFIX)
        if entry.is_dir() or entry.suffix.lower() in suffixes
    )
