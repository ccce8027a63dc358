"""The spectrum."""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from hho_mpi.results.pictures.page import DOTS_PER_INCH, STYLE, plain
from hho_mpi.stability.spectrum import Spectrum

SHOWN_TO = 0.01
"""Of the plot's size, the uncertainty of the further values that are drawn."""


def draw(spectrum: Spectrum, errors: Sequence[float] | None, title: str) -> bytes:
    leading, found = np.array([mode.eigenvalue for mode in spectrum.modes]), spectrum.ritz_values
    size = max(2 * np.abs(leading).max(), spectrum.shift)
    others = found[(spectrum.uncertainties < SHOWN_TO * size) & (found.imag >= 0) & (np.abs(found) < 2 * size)]
    with style.context(["default", STYLE]):
        figure = Figure(figsize=(5.5, 3.8), layout="constrained")
        axes = figure.subplots()
        axes.plot(others.imag, others.real, ".", color="0.55", label="others that the search met")
        axes.errorbar(leading.imag, leading.real, errors, errors, "o", markersize=5, capsize=2, label="leading")
        for number, value in enumerate(leading, 1):
            axes.annotate(str(number), (value.imag, value.real), xytext=(5, 4), textcoords="offset points", fontsize=8)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.margins(0.12)
        (low, high), (left, right) = axes.get_ylim(), axes.get_xlim()
        axes.axhspan(0, high, color="#c00000", alpha=0.08, linewidth=0, label="unstable")
        if not found.imag[spectrum.uncertainties < SHOWN_TO * size].any():
            left, right = -0.05 * size, size
        if spectrum.reach < right:
            axes.axvspan(spectrum.reach, right, color="0.5", alpha=0.2, linewidth=0, label="not searched")
        axes.set(xlim=(left, right), ylim=(low, high), xlabel="angular frequency", ylabel="growth rate")
        axes.set_title(plain(f"{title}: {'stable' if spectrum.is_stable else 'unstable'}"))
        axes.grid(linewidth=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncol=4, frameon=False)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=DOTS_PER_INCH)
    return image.getvalue()
