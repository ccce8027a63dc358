"""Time hho_mpi against NGSolve and DOLFINx on two exact flows, in turn. It needs Linux, and a quiet machine.

    scripts/setup-peers
    python benchmarks/peers.py               error against time for several degrees, on one core and on two
    python benchmarks/peers.py --headline    the headline figures; the exit status is 1 if a target is missed
    python benchmarks/peers.py --kernels     only our kernels' shares of the machine's peak rates, which end a sweep too

A time runs from before the mesh is made to the converged solution, and is the best of several fresh processes.
hho_mpi has its default solver settings. The peers use Taylor-Hood elements and a sparse LU: NGSolve with static
condensation and the faster of UMFPACK and Pardiso, DOLFINx with MUMPS and forms compiled beforehand for this processor.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from comparison import headline
from comparison.runs import DIMENSIONS, DOLFINX, NGSOLVE, ROOT, Bench, RunFailed, physical_cores
from comparison.sweep import sweep

PARTS = ("2d", "3d", "cells", "start-up")
HEXAGONS = ROOT.parent / "shared/meshes/typ2/hexa1_4.typ2"


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for peer in (NGSOLVE, DOLFINX):
        parser.add_argument(f"--{peer.lower()}", metavar="PYTHON", help="default: as installed by scripts/setup-peers")
    parser.add_argument("--repeats", type=int, default=2, metavar="N", help="the best of how many (default: 2)")
    parser.add_argument("--output", type=Path, default=Path("results/peers"), metavar="DIR")
    parser.add_argument("--kernels", action="store_true", help="only the kernels' rates")
    curves = parser.add_argument_group("error against time")
    curves.add_argument("--minutes", type=float, default=7, help="for all repeats; more reaches finer meshes")
    curves.add_argument("--flows", nargs="+", choices=DIMENSIONS, default=list(DIMENSIONS))
    curves.add_argument("--cores", nargs="+", type=int, default=[1, 2], metavar="N")
    figures = parser.add_argument_group("the headline figures")
    figures.add_argument("--headline", nargs="*", choices=PARTS, help="all parts, or those named")
    figures.add_argument("--hexagons", default=str(HEXAGONS), metavar="MESH", help="the general cells in 2D")
    figures.add_argument("--tiny", action="store_true", help="small meshes, to try the command; no target applies")
    return parser


def findings(bench: Bench, options: argparse.Namespace) -> Iterator[headline.Finding]:
    parts, repeats, tiny = options.headline or PARTS, options.repeats, options.tiny
    if "2d" in parts:
        yield from headline.against_ngsolve(bench, "kovasznay", *((10, 8) if tiny else (80, 64)), repeats)
    if "3d" in parts:
        yield from headline.against_ngsolve(bench, "beltrami", *((3, 2) if tiny else (10, 8)), repeats)
    if "cells" in parts:
        hexagons = str(Path(options.hexagons).resolve()) if Path(options.hexagons).exists() else options.hexagons
        # The grids have about as many unknowns as the general meshes.
        flat, solid = [("hexagonal:8x8", 10), ("voronoi:2x2x2", 3)] if tiny else [(hexagons, 96), ("voronoi:7x7x7", 9)]
        yield from headline.general_cells(bench, "kovasznay", *flat, repeats)
        yield from headline.general_cells(bench, "beltrami", *solid, repeats)
    if "start-up" in parts:
        yield from headline.start_up(repeats)


def report_headline(bench: Bench, options: argparse.Namespace) -> int:
    found = list(findings(bench, options))
    if options.tiny:
        found = [headline.Finding(finding.name, finding.value) for finding in found]
    text = "".join(f"{finding}\n" for finding in found)
    (options.output / "headline.txt").write_text(text)
    if bench.best:
        bench.write_csv(options.output / "headline.csv")
    print(f"\n{text}", end="")
    return int(any(finding.is_missed for finding in found))


def report_sweep(bench: Bench, options: argparse.Namespace) -> int:
    from comparison.plot import draw

    sweep(bench, options.flows, options.cores, options.repeats, 60 * options.minutes)
    if not bench.best:
        raise RunFailed("no run ended in time. Give more --minutes")
    bench.write_csv(options.output / "peers.csv")
    draw(bench.best, options.output / "peers.png")
    print(f"Wrote peers.csv and peers.png in {options.output}")
    return report_kernels()


def report_kernels() -> int:
    from comparison import kernels

    print(*kernels.report(), sep="\n")
    return 0


def main() -> int:
    arguments = parser()
    options, pythons = arguments.parse_args(), {}
    if options.kernels:
        return report_kernels()
    is_sweep, cores = options.headline is None, len(physical_cores())
    for peer in (NGSOLVE, DOLFINX):
        given = vars(options)[peer.lower()]
        python = Path(given or ROOT / "build/peers" / peer.lower() / "bin/python").absolute()
        if python.is_file():
            pythons[peer] = str(python)
        elif given or (peer == NGSOLVE and not is_sweep and {"2d", "3d"} & set(options.headline or PARTS)):
            arguments.error(f"there is no {python}. Run scripts/setup-peers, or give --{peer.lower()} PYTHON")
        elif is_sweep:
            print(f"{peer} is left out: scripts/setup-peers installs it.")
    if options.repeats < 1 or options.minutes <= 0:
        arguments.error("--repeats and --minutes must be positive")
    if is_sweep and not all(1 <= count <= cores for count in options.cores):
        arguments.error(f"--cores must be from 1 to {cores}, the cores that are here")
    needs_hexagons = not is_sweep and "cells" in (options.headline or PARTS) and not options.tiny
    if needs_hexagons and ":" not in options.hexagons and not Path(options.hexagons).exists():
        arguments.error(f"there is no {options.hexagons}. Give a mesh with --hexagons, such as hexagonal:80x80")
    options.output.mkdir(parents=True, exist_ok=True)
    try:
        return (report_sweep if is_sweep else report_headline)(Bench(pythons), options)
    except RunFailed as failure:
        print(f"error: a run failed: {failure}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
