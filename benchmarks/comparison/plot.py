"""Error against time: a panel for each flow and number of cores."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from comparison.runs import DIMENSIONS, DOLFINX, NGSOLVE, OURS, Result, Run

COLOURS = {OURS: "C0", NGSOLVE: "C1", DOLFINX: "C2"}
STYLES = {2: "v-.", 3: "o:", 4: "s-", 5: "^--"}
"""By a peer's degree, so that curves of one order look alike."""


def draw(best: dict[Run, Result], path: Path) -> None:
    flows = [flow for flow in DIMENSIONS if any(run.flow == flow for run in best)]
    core_counts = sorted({run.cores for run in best})
    figure = Figure(figsize=(2 + 5 * len(core_counts), 4.2 * len(flows)), layout="constrained")
    panels = figure.subplots(len(flows), len(core_counts), squeeze=False, sharex="row", sharey="row")
    for row, flow in zip(panels, flows):
        legend = {}
        for axes, cores in zip(row, core_counts):
            here = {run: result for run, result in best.items() if (run.flow, run.cores) == (flow, cores)}
            for solver, colour in COLOURS.items():
                for degree in sorted({run.degree for run in here if run.solver == solver}):
                    style = STYLES[degree + (solver == OURS)]
                    (line,) = axes.loglog(*zip(*_curve(here, solver, degree)), style, color=colour, markersize=5)
                    legend[f"{solver}, degree {degree}"] = line
            title = f"{flow.capitalize()} flow in {DIMENSIONS[flow]}D, {cores} core{'s' * (cores > 1)}"
            axes.set(title=title, xlabel="seconds")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid(alpha=0.3)
        row[0].set_ylabel("velocity error in L2")
        row[-1].legend(legend.values(), legend.keys(), loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    figure.savefig(path, dpi=100)


def _curve(results: dict[Run, Result], solver: str, degree: int) -> list[tuple[float, float]]:
    """At each size, the solver's fastest setting."""
    points: dict[int, list[tuple[float, float]]] = {}
    for run, result in results.items():
        if (run.solver, run.degree) == (solver, degree):
            points.setdefault(int(run.size), []).append((result.seconds, result.error))
    return [min(points[size]) for size in sorted(points)]
