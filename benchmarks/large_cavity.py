"""The cubic cavity at Re 100 and degree 2 by fieldsplit: count, memory and time, beside another checkout's.

    python benchmarks/large_cavity.py --cells 24 --ranks 2 --against ../older-checkout

The count is the mean of the last three solves, each to 1e-6, and the memory is the sum of the ranks' peaks.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from comparison.runs import our_path

SETTINGS = ["solver.linear=fieldsplit", "solver.linear_tolerance=1e-6", "output.formats=[]"]


def run(checkout: Path, cells: int, ranks: int) -> dict:
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "hho_mpi.run", "cavity3d", "--viscosity", "0.01"]
    command += ["--mesh", f"cartesian:{cells}x{cells}x{cells}", *(f"--set={setting}" for setting in SETTINGS)]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": our_path(checkout.absolute())}
        subprocess.run([*command, "--output", folder], cwd=folder, env=environment, check=True, stdout=subprocess.PIPE)
        return json.loads(Path(folder, "summary.json").read_text())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=24)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--against", type=Path, nargs="*", default=[])
    options = parser.parse_args()
    for checkout in [Path(__file__).parents[1], *options.against]:
        run(checkout, 6, 1)  # in which an earlier release compiles its kernels
        summary = run(checkout, options.cells, options.ranks)
        counts, unknowns, seconds = summary["linear_iterations"], summary["unknowns"], summary["seconds"]
        print(
            f"{checkout}: {unknowns:,} unknowns, {sum(counts[-3:]) / 3:.1f} iterations {counts}, "
            f"{sum(summary['peak_memory_mb']) * 2**20 / 1000 / unknowns:.2f} kB an unknown, {seconds['solve']:.1f} s\n"
            f"  {', '.join(f'{phase} {value:.1f}' for phase, value in seconds.items())}",
            flush=True,
        )
