"""Time the reading of Fluent and CGNS files against that of the same mesh in Gmsh's format.

    python benchmarks/industrial_reading.py [--cells 1000000] [--repeats 3] [--folder DIR]

The meshes are those of `mesh_reading.py`. Gmsh writes the CGNS file, and the tests' writer the Fluent files. Text is
held against text, and binary against binary. Each timing is the least CPU time of several fresh processes, imports
left out. The exit status is 1 if a target is missed.
"""

import importlib
import sys
from pathlib import Path

from mesh_reading import cpu_seconds, in_fresh_process, options_and_folder, write_mesh

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

MOST_TIMES_GMSH = 2
MOST_GROWTH = 12
# The end of each file's name, and of the one that it is held against.
FILES = {
    "Gmsh, binary": (".msh", ".msh"),
    "Gmsh, text": ("-text.msh", "-text.msh"),
    "Fluent, binary": (".cas", ".msh"),
    "Fluent, text": ("-text.cas", "-text.msh"),
    "CGNS": (".cgns", ".msh"),
}


def convert(stem: str) -> None:
    import gmsh
    from formats.industrial_writers import fluent

    from hho_mpi.mesh.load import load_mesh

    gmsh.initialize(["", "-v", "0"])
    gmsh.open(f"{stem}.msh")
    gmsh.option.setNumber("Mesh.Binary", 0)
    gmsh.write(f"{stem}-text.msh")
    gmsh.write(f"{stem}.cgns")
    gmsh.finalize()
    mesh = load_mesh(f"{stem}.msh")
    Path(f"{stem}.cas").write_bytes(fluent(mesh, "<8"))
    Path(f"{stem}-text.cas").write_bytes(fluent(mesh))


def timed(path: str) -> tuple[float, float, int]:
    """The seconds to parse the file, those with the clean-up too, and the cells."""
    from formats.forking import start_by_fork

    from hho_mpi.mesh.cleanup import clean
    from hho_mpi.mesh.formats import isolation, read_raw

    isolation.start = start_by_fork  # to leave the child's imports out too
    for module in ("scipy.sparse", *(f"hho_mpi.mesh.formats.{reader}" for reader in ("gmsh", "fluent", "cgns"))):
        importlib.import_module(module)
    start = cpu_seconds()
    raw = read_raw(Path(path))
    parsed = cpu_seconds()
    mesh = clean(raw)
    return parsed - start, cpu_seconds() - start, mesh.n_cells


def measure(folder: Path, cells: int, repeats: int) -> dict[str, list[float]]:
    """By the end of the file's name, the two times for each cell."""
    stem = str(folder / f"tetrahedra-{cells}")
    if not Path(f"{stem}.msh").exists():
        in_fresh_process(write_mesh, Path(f"{stem}.msh"), cells)
    if not Path(f"{stem}-text.cas").exists():
        in_fresh_process(convert, stem)
    found, counts = {}, set()
    for name, (end, _) in FILES.items():
        parse, whole, count = map(min, zip(*(in_fresh_process(timed, stem + end) for _ in range(repeats))))
        print(f"{name:<15}{count:>10,} tetrahedra: parsed in {parse:5.2f} s, and cleaned up after {whole:5.2f} s")
        found[end] = [parse / count, whole / count]
        counts.add(count)
    assert len(counts) == 1
    return found


def main() -> int:
    with options_and_folder(__doc__) as (options, folder):
        small, large = (measure(folder, cells, options.repeats) for cells in (options.cells // 10, options.cells))
    is_missed = False
    for name, (end, yardstick) in FILES.items():
        for step, what in enumerate(("parsed", "cleaned up") if end != yardstick else ()):
            ratio, growth = large[end][step] / large[yardstick][step], 10 * large[end][step] / small[end][step]
            misses = ratio > MOST_TIMES_GMSH or growth > MOST_GROWTH
            print(
                f"{name:<15}{what:<11}{ratio:5.2f} times Gmsh's (at most {MOST_TIMES_GMSH}), "
                f"{growth:5.1f} times a tenth (at most {MOST_GROWTH}){'  MISSED' if misses else ''}"
            )
            is_missed |= misses
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
