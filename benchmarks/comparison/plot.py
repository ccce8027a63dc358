"""Error against time, with each solver at its best degree: a panel for each flow and number of cores."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from comparison.runs import DOLFINX, NGSOLVE, OPENFOAM, OURS, PUBLISHED, Result, Run
from comparison.sweep import front

COLOURS = {OURS: "C0", NGSOLVE: "C1", DOLFINX: "C2", OPENFOAM: "C3"}
TITLES = {"kovasznay": "Kovasznay, 2D", "beltrami": "Beltrami, 3D", "dfg2d": "DFG 2D-1", "dfg3d": "DFG 3D-1Z"}


def draw(best: dict[Run, Result], path: Path) -> None:
    runs = front(best)
    panels = [(flow, cores) for flow in TITLES for cores in sorted({run.cores for run in runs if run.flow == flow})]
    figure = Figure(figsize=(11, 4.2 * -(-len(panels) // 2)), layout="constrained")
    for number, (flow, cores) in enumerate(panels, start=1):
        axes = figure.add_subplot(-(-len(panels) // 2), 2, number)
        for solver, colour in COLOURS.items():
            here = [run for run in runs if (run.solver, run.flow, run.cores) == (solver, flow, cores)]
            points = [(best[run].seconds, best[run].error) for run in here]
            if points:
                axes.loglog(*zip(*points), "o-", color=colour, markersize=4, label=solver)
            for run, point in zip(here, points) if solver != OPENFOAM else ():
                axes.annotate(str(run.degree), point, (4, 3), textcoords="offset points", color=colour, fontsize=8)
        error = "relative error of the drag" if flow in PUBLISHED else "velocity error in L2"
        axes.set(title=f"{TITLES[flow]}, {cores} core{'s' * (cores > 1)}", xlabel="seconds", ylabel=error)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        axes.legend(title="by degree", fontsize="small")
    figure.savefig(path, dpi=100)
