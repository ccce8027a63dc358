"""Count the Python calls of a run as its mesh grows, and give the seconds by phase.

    python benchmarks/profile_calls.py FOLDER

FOLDER holds typ2/hexa1_*.typ2 and rf/voro-*.ele. Whole runs are profiled on two meshes of each family.
Work is done on batches of cells, so counts should follow the batches. Cells with different numbers of faces cannot
share a batch, which makes for many small ones on a small Voronoi mesh.
"""

from __future__ import annotations

import cProfile
import pstats
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hho_mpi

STUDIES = [
    ("kovasznay", 3, "typ2/hexa1_3.typ2", "typ2/hexa1_4.typ2"),
    ("beltrami", 2, "rf/voro-4.ele", "rf/voro-6.ele"),
]


@dataclass(frozen=True)
class Profile:
    calls: dict[str, int]
    """By caller and function, as `len` and its like add up over every batch operation in the program."""
    summary: dict[str, Any]

    @property
    def size(self) -> str:
        batches = sum(count for name, count in self.calls.items() if "calls __init__ (batch.py" in name)
        return f"{self.summary['mesh']['cells']} cells in {batches} batches"


def profile(case: str, mesh: str, degree: int) -> Profile:
    with tempfile.TemporaryDirectory() as folder, cProfile.Profile() as profiler:
        solution = hho_mpi.solve(hho_mpi.Case(case, {"mesh.source": mesh, "scheme.degree": degree}), output=folder)
    calls = {
        f"{_name(*caller)} calls {_name(*function)}": counts[0]
        for function, (*_, callers) in pstats.Stats(profiler).stats.items()  # type: ignore[attr-defined]
        for caller, counts in callers.items()
    }
    return Profile(calls, solution.summary)


def _name(file: str, line: int, function: str) -> str:
    return f"{function} ({Path(file).name}:{line})" if line else function


def growth(coarse: Profile, fine: Profile) -> dict[str, float]:
    """By caller and function, the added calls for each added cell, from the most to the fewest."""
    added_cells = fine.summary["mesh"]["cells"] - coarse.summary["mesh"]["cells"]
    rates = {name: (count - coarse.calls.get(name, 0)) / added_cells for name, count in fine.calls.items()}
    return dict(sorted(rates.items(), key=lambda item: -item[1]))


def main(folder: Path) -> None:
    for case, degree, *meshes in STUDIES:
        profile(case, str(folder / meshes[0]), 0)  # so that imports are not counted
        coarse, fine = (profile(case, str(folder / mesh), degree) for mesh in meshes)
        rates = growth(coarse, fine)
        print(f"{meshes[1]}, degree {degree}: calls on {coarse.size}, on {fine.size}, and for each added cell")
        for name, rate in list(rates.items())[:8]:
            print(f"  {coarse.calls.get(name, 0):7} {fine.calls[name]:7} {rate:7.2f}   {name}")
        print(f"  {sum(coarse.calls.values()):7} {sum(fine.calls.values()):7}           all calls")
        print("  seconds:", ", ".join(f"{phase} {value:.2f}" for phase, value in fine.summary["seconds"].items()))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
