"""The estimate against the unknowns, cycle by cycle."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from hho_mpi.results.pictures.page import DOTS_PER_INCH, STYLE, plain


def draw(cycles: Sequence[dict[str, Any]], tolerance: float, title: str) -> bytes:
    with style.context(["default", STYLE]):
        figure = Figure(figsize=(5.5, 3.8), layout="constrained")
        axes = figure.subplots()
        unknowns, estimates = ([max(cycle[name], 1e-16) for cycle in cycles] for name in ("unknowns", "estimate"))
        axes.loglog(unknowns, estimates, "o-", markersize=4)
        axes.axhline(tolerance, color="0.4", linestyle="--", linewidth=0.8, label="tolerance")
        for cycle, place in zip(cycles, zip(unknowns, estimates)):
            axes.annotate(f"k = {cycle['degree']}", place, xytext=(4, 4), textcoords="offset points", fontsize=7)
        axes.set(xlabel="unknowns", ylabel="relative estimate of the worst goal", title=plain(title))
        axes.margins(0.12)
        axes.grid(linewidth=0.3)
        axes.legend(frameon=False)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=DOTS_PER_INCH)
    return image.getvalue()
