"""Draw the nozzle's axial velocity beside the measurements: `python benchmarks/nozzle/plot.py RESULTS PICTURE`."""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

MEASURED = np.array([0.1995, 0.6804, 0.7280, 0.7032, 0.6378, 0.5367, 0.4591])
"""At the case's probes, in m/s: the laboratories' mean in Hariharan and others (2011), good to 5 to 10%."""
WALL = [-85, -62.685, -40, 0, 0, 120], [6, 6, 2, 2, 6, 6]


def main(folder: Path, picture: Path) -> None:
    probes = json.loads((folder / "summary.json").read_text())["probes"]
    places, ours = (np.array([probe[key][2] for probe in probes]) for key in ("point", "velocity"))
    for z, computed, measured in zip(places, ours, MEASURED, strict=True):
        print(f"z = {1e3 * z:4.0f} mm   {computed:.4f} m/s   measured {measured:.4f}   {computed / measured - 1:+.1%}")

    line = np.genfromtxt(folder / "line-axis.csv", delimiter=",", names=True)
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    shape, axes = figure.subplots(2, sharex=True, height_ratios=[1, 6])
    shape.fill_between(WALL[0], np.negative(WALL[1]), WALL[1], facecolor="0.88", edgecolor="0.3")
    shape.set_axis_off()
    axes.plot(1e3 * line["z"], line["w"], label="hho_mpi")
    axes.errorbar(1e3 * places, MEASURED, 0.1 * MEASURED, fmt="o", color="black", capsize=3, label="measured, ± 10%")
    axes.set(xlabel="z, mm", ylabel="velocity on the axis, m/s", xlim=(-85, 120), ylim=(0, 0.85))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
