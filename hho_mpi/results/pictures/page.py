"""Where a picture's panels and graphs go. Lengths on the page are in inches."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hho_mpi.runtime.text import printable

DOTS_PER_INCH = 200
STYLE = {
    "font.size": 9,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
}
LEFT, RIGHT, ABOVE, BELOW, BETWEEN, TITLE = 0.8, 1.05, 0.32, 0.5, 0.3, 0.35
"""Margins of a panel, the gap between its strips, and the room for the title."""
NOTICE, GRAPH = 0.4, 2.6
"""The room for a notice under the title, and for a row of graphs."""

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Page:
    """Two panels, side by side or one above the other, and then graphs in pairs. A long domain is cut into strips."""

    width: float
    height: float
    """Of one strip."""
    strips: int
    is_stacked: bool
    graphs: int
    head: float

    @classmethod
    def for_aspect(cls, aspect: float, graphs: int = 0, has_notice: bool = False) -> Page:
        head = TITLE + NOTICE * has_notice
        if aspect <= 2:
            height = min(3.8 / math.sqrt(aspect), 8.0)
            return cls(height * aspect, height, 1, False, graphs, head)
        strips = min(math.ceil(aspect / 12), 4)
        width = min(3.4 * aspect, 8.5)
        return cls(width, width * strips / aspect, strips, True, graphs, head)

    @property
    def bar_height(self) -> float:
        return max(self.strips * (self.height + BETWEEN) - BETWEEN, 1.0)

    @property
    def panel_height(self) -> float:
        return ABOVE + self.bar_height + BELOW

    @property
    def size(self) -> tuple[float, float]:
        width = (LEFT + self.width + RIGHT) * (1 if self.is_stacked else 2)
        return max(width, 7.0), self._graphs_top + GRAPH * math.ceil(self.graphs / 2)

    def strip_box(self, panel: int, strip: int) -> Box:
        return self._in_panel(panel, 0, strip * (self.height + BETWEEN), self.width, self.height)

    def bar_box(self, panel: int) -> Box:
        return self._in_panel(panel, self.width + 0.18, 0, 0.14, self.bar_height)

    def graph_box(self, number: int) -> Box:
        (row, column), half = divmod(number, 2), self.size[0] / 2
        top = self._graphs_top + row * GRAPH + ABOVE
        return self._box(LEFT + column * half, top, half - LEFT - 0.3, GRAPH - ABOVE - BELOW)

    @property
    def _graphs_top(self) -> float:
        return self.head + self.panel_height * (2 if self.is_stacked else 1)

    def _in_panel(self, panel: int, right: float, down: float, width: float, height: float) -> Box:
        left = LEFT + right + (0 if self.is_stacked else panel * self.size[0] / 2)
        return self._box(left, self.head + ABOVE + down + panel * self.panel_height * self.is_stacked, width, height)

    def _box(self, left: float, top: float, width: float, height: float) -> Box:
        page_width, page_height = self.size
        return left / page_width, 1 - (top + height) / page_height, width / page_width, height / page_height


def plain(text: str) -> str:
    """A user's words, which matplotlib must not take for mathematics."""
    return " ".join(printable(text).split()).replace("$", r"\$")
