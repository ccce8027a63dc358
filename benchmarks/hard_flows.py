"""Krylov counts to 1e-6 where they are hardest to keep low: `python benchmarks/hard_flows.py [TRIAL ...]`.

A count is the mean of the last three solves. The two pipes grow with the ranks that they are run on.
"""

import math

from trials import (
    ITERATIVE,
    ROOT,
    SHARED,
    WORLD,
    last_counts,
    main,
    nozzle_mesh,
    on_first_rank,
    say,
    shared_mesh,
    timed,
)

from hho_mpi import Case


def count(source: object, changes: dict | None = None) -> None:
    solution, _ = timed(Case(source, ITERATIVE | (changes or {})))
    summary = solution.summary
    say(f"  {summary['unknowns']:,} unknowns on {WORLD.size} rank(s): {last_counts(solution)}")
    say(f"  each solve: {summary['linear_iterations']}; MB by rank: {sorted(summary['peak_memory_mb'])[-3:]}")


def long_duct() -> None:
    count(SHARED / "cases/long-duct.toml")


def slit() -> None:
    count(
        SHARED / "cases/long-duct.toml", {"mesh": {"source": "tetrahedral:30x4x2", "box": [[0, 0, 0], [3000, 20, 1]]}}
    )


def nozzle() -> None:
    count(ROOT / "benchmarks/nozzle/nozzle.toml", {"mesh.source": on_first_rank(lambda: nozzle_mesh(4))})


def kershaw() -> None:
    count("kovasznay", {"mesh.source": str(SHARED / "meshes/typ2/mesh4_1_3.typ2"), "scheme.degree": 3})


def tetrahedral_pipe() -> None:
    mesh = shared_mesh("pipe", size=0.22, length=2 * WORLD.size)
    count(SHARED / "cases/pipe.toml", {"mesh.source": mesh, "scheme.degree": 1, "output.probes": []})


def prism_pipe() -> None:
    mesh = {"source": shared_mesh("pipe", cells="prisms", size=0.5, rings=3), "refine": round(math.log(WORLD.size, 8))}
    count(SHARED / "cases/pipe.toml", {"mesh": mesh, "solver.tolerance": 1e-3})


if __name__ == "__main__":
    main(__doc__, long_duct, slit, nozzle, kershaw, tetrahedral_pipe, prism_pipe)
