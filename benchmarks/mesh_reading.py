"""Time the reading and clean-up of a binary Gmsh file against Gmsh's own reading and face creation.

    python benchmarks/mesh_reading.py [--cells 1000000] [--repeats 3] [--folder DIR]

Gmsh meshes a cube with a spherical hole, at the given size and at a tenth of it. Each timing is the least CPU time of
several fresh processes, imports left out. The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

MOST_TIMES_GMSH = 3
MOST_MEBIBYTES = 2048
MOST_GROWTH = 13


class Timing(NamedTuple):
    seconds: float
    mebibytes: float
    cells: int


def write_mesh(path: Path, cells: int) -> None:
    import gmsh

    gmsh.initialize(["", "-v", "0"])
    shapes = gmsh.model.occ
    shapes.cut([(3, shapes.addBox(0, 0, 0, 1, 1, 1))], [(3, shapes.addSphere(0.5, 0.5, 0.5, 0.2))])
    shapes.synchronize()
    for dimension, tag in gmsh.model.getEntities(2) + gmsh.model.getEntities(3):
        gmsh.model.addPhysicalGroup(dimension, [tag], name=f"wall{tag}" if dimension == 2 else "fluid")
    gmsh.option.setNumber("Mesh.Algorithm3D", 10)
    gmsh.option.setNumber("Mesh.Binary", 1)
    size = (4 / cells) ** (1 / 3)
    for _ in range(2):  # the second try corrects the count
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
        size *= (len(gmsh.model.mesh.getElementsByType(4)[0]) / cells) ** (1 / 3)
    gmsh.write(str(path))
    gmsh.finalize()


def time_gmsh(path: Path) -> Timing:
    import gmsh

    gmsh.initialize(["", "-v", "0"])
    start = time.process_time()
    gmsh.open(str(path))
    gmsh.model.mesh.createFaces()
    return Timing(time.process_time() - start, peak_mebibytes(), len(gmsh.model.mesh.getElementsByType(4)[0]))


def time_ours(path: Path) -> Timing:
    import hho_mpi.mesh.formats.gmsh  # noqa: F401
    from hho_mpi.mesh.cleanup import clean
    from hho_mpi.mesh.formats import read_raw

    start = time.process_time()
    mesh = clean(read_raw(path))
    return Timing(time.process_time() - start, peak_mebibytes(), mesh.n_cells)


def cpu_seconds() -> float:
    """With those of the child in which some formats are read."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def peak_mebibytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(folder: Path, cells: int, repeats: int) -> tuple[Timing, Timing]:
    path = folder / f"tetrahedra-{cells}.msh"
    if not path.exists():
        in_fresh_process(write_mesh, path, cells)
    ours, theirs = (min(in_fresh_process(timer, path) for _ in range(repeats)) for timer in (time_ours, time_gmsh))
    assert ours.cells == theirs.cells
    print(
        f"{ours.cells:>10,} tetrahedra: hho_mpi {ours.seconds:6.2f} s {ours.mebibytes:6.0f} MiB,"
        f" Gmsh {theirs.seconds:6.2f} s {theirs.mebibytes:6.0f} MiB"
    )
    return ours, theirs


@contextmanager
def options_and_folder(description: str) -> Iterator[tuple[argparse.Namespace, Path]]:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keep the meshes here for the next run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        yield options, folder


def main() -> int:
    with options_and_folder(__doc__) as (options, folder):
        small, _ = measure(folder, options.cells // 10, options.repeats)
        large, theirs = measure(folder, options.cells, options.repeats)
    results = [
        ("time over Gmsh's", large.seconds / theirs.seconds, MOST_TIMES_GMSH),
        ("peak memory in MiB", large.mebibytes, MOST_MEBIBYTES),
        ("growth for ten times the cells", 10 * large.seconds / large.cells * small.cells / small.seconds, MOST_GROWTH),
    ]
    for name, value, limit in results:
        print(f"{name:<31}{value:8.2f}  (at most {limit}){'' if value <= limit else '  MISSED'}")
    return int(any(value > limit for _, value, limit in results))


if __name__ == "__main__":
    sys.exit(main())
