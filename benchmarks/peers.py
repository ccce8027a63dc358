"""Time hho_mpi against NGSolve, DOLFINx and OpenFOAM, in turn. It needs Linux, and a quiet machine.

    scripts/setup-peers
    python benchmarks/peers.py               error against time, with each solver at its best degree
    python benchmarks/peers.py --headline    the headline figures; the exit status is 1 if a target is missed
    python benchmarks/peers.py --kernels     our kernels' shares of the machine's peak rates

A time runs from before the mesh is made to the converged solution, and is the best of several fresh processes. Ours
has the default settings. NGSolve and DOLFINx use Taylor-Hood elements and a sparse LU, and their own scripts say
more. The plot takes in the headline's runs in the same folder.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from comparison import headline
from comparison.runs import DIMENSIONS, DOLFINX, NGSOLVE, OPENFOAM, ROOT, Bench, RunFailed, physical_cores, read_csv
from comparison.sweep import sweep

PARTS = (*headline.DUELS, "cells", "ranks", "start-up")
HEXAGONS = ROOT.parent / "shared/meshes/typ2/hexa1_4.typ2"


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for peer, what in ((NGSOLVE, "PYTHON"), (DOLFINX, "PYTHON"), (OPENFOAM, "PREFIX")):
        parser.add_argument(f"--{peer.lower()}", metavar=what, help="default: as installed by scripts/setup-peers")
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="the best of how many (default: 3)")
    parser.add_argument("--output", type=Path, default=Path("results/peers"), metavar="DIR")
    parser.add_argument("--kernels", action="store_true", help="only the kernels' rates")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="only our time and memory over another's")
    curves = parser.add_argument_group("error against time")
    curves.add_argument("--minutes", type=float, default=7, help="for all repeats; more reaches finer meshes")
    curves.add_argument("--flows", nargs="+", choices=DIMENSIONS, default=list(DIMENSIONS))
    curves.add_argument("--cores", nargs="+", type=int, default=[1], metavar="N")
    figures = parser.add_argument_group("the headline figures")
    figures.add_argument("--headline", nargs="*", choices=PARTS, help="all parts, or those named")
    figures.add_argument("--hexagons", default=str(HEXAGONS), metavar="MESH", help="the general cells in 2D")
    figures.add_argument("--openfoam-repeats", type=int, default=3, metavar="N", help="each takes minutes")
    return parser


def findings(bench: Bench, options: argparse.Namespace) -> Iterator[headline.Finding]:
    parts, repeats = options.headline or PARTS, options.repeats
    duels = [part for part in parts if part in headline.DUELS]
    yield from headline.against_peers(bench, duels, repeats, options.openfoam_repeats)
    if "cells" in parts:
        hexagons = str(Path(options.hexagons).resolve()) if Path(options.hexagons).exists() else options.hexagons
        # The grids have about as many unknowns as the general meshes.
        yield from headline.general_cells(bench, "kovasznay", hexagons, 96, repeats)
        yield from headline.general_cells(bench, "beltrami", "voronoi:7x7x7", 9, repeats)
    if "ranks" in parts:
        yield from headline.two_ranks(bench, repeats)
    if "start-up" in parts:
        yield from headline.start_up(repeats)


def report_headline(bench: Bench, options: argparse.Namespace) -> int:
    found, name = list(findings(bench, options)), "-".join(["headline", *options.headline])
    text = "".join(f"{finding}\n" for finding in found)
    (options.output / f"{name}.txt").write_text(text)
    if bench.best:
        bench.write_csv(options.output / f"{name}.csv")
    print(f"\n{text}", end="")
    return int(any(finding.is_missed for finding in found))


def report_sweep(bench: Bench, options: argparse.Namespace) -> int:
    from comparison.plot import draw

    sweep(bench, options.flows, options.cores, options.repeats, 60 * options.minutes)
    if not bench.best:
        raise RunFailed("no run ended in time. Give more --minutes")
    bench.write_csv(options.output / "peers.csv")
    results = {run: result for path in options.output.glob("*.csv") for run, result in read_csv(path).items()}
    draw({run: result for run, result in results.items() if run.cores in options.cores}, options.output / "peers.png")
    print(f"Wrote peers.csv and peers.png in {options.output}")
    return 0


def main() -> int:
    arguments = parser()
    options, pythons = arguments.parse_args(), {}
    if options.kernels:
        from comparison import kernels

        print(*kernels.report(), sep="\n")
        return 0
    if options.against:
        for finding in headline.against_checkout(options.against.absolute(), options.repeats):
            print(finding, flush=True)
        return 0
    is_sweep, cores = options.headline is None, len(physical_cores())
    parts = [] if is_sweep else options.headline or PARTS
    needed = {headline.DUELS[part].theirs.solver for part in parts if part in headline.DUELS}
    for peer, within in ((NGSOLVE, "bin/python"), (DOLFINX, "bin/python"), (OPENFOAM, "")):
        given = vars(options)[peer.lower()]
        path = Path(given or ROOT / "build/peers" / peer.lower() / within).absolute()
        if path.exists():
            pythons[peer] = str(path)
        elif given or peer in needed:
            arguments.error(f"there is no {path}. Run scripts/setup-peers, or give --{peer.lower()}")
        elif is_sweep and peer != OPENFOAM:
            print(f"{peer} is left out: scripts/setup-peers installs it.")
    if min(options.repeats, options.openfoam_repeats) < 1 or options.minutes <= 0:
        arguments.error("the repeats and --minutes must be positive")
    if not all(1 <= count <= cores for count in options.cores) or ("ranks" in parts and cores < 2):
        arguments.error(f"that takes more cores than the {cores} that are here")
    if "cells" in parts and ":" not in options.hexagons and not Path(options.hexagons).exists():
        arguments.error(f"there is no {options.hexagons}. Give a mesh with --hexagons, such as hexagonal:80x80")
    options.output.mkdir(parents=True, exist_ok=True)
    try:
        return (report_sweep if is_sweep else report_headline)(Bench(pythons), options)
    except RunFailed as failure:
        print(f"error: a run failed: {failure}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
