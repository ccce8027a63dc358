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
LEFT, RIGHT, ABOVE, BELOW, BETWEEN, TITLE = 0.8, 1.25, 0.32, 0.5, 0.3, 0.35
"""Margins of a panel, the gap between its strips, and the room for the title."""
NOTICE, GRAPH = 0.4, 2.6
"""The room for a notice under the title, and for a row of graphs."""

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Panel:
    """The room for one field. A long domain is cut into strips."""

    width: float
    height: float
    """Of one strip."""
    strips: int

    @classmethod
    def fitted(cls, aspect: float, widest: float, highest: float) -> Panel:
        strips, width = min(math.ceil(aspect / 12), 4), min(widest, highest * aspect)
        return cls(width, width * strips / aspect, strips)

    @property
    def bar_height(self) -> float:
        return max(self.strips * (self.height + BETWEEN) - BETWEEN, 1.0)


@dataclass(frozen=True)
class Page:
    """Panels, in pairs or one above the other, and then graphs in pairs."""

    panels: list[Panel]
    columns: int
    graphs: int
    head: float

    @classmethod
    def for_aspects(cls, aspects: list[float], graphs: int = 0, has_notice: bool = False) -> Page:
        """The first panel sets the width."""
        if aspects[0] <= 2:
            columns, highest = 2, min(3.8 / math.sqrt(aspects[0]), 8.0)
            widest = highest * aspects[0]
        else:
            columns, widest, highest = 1, min(3.4 * aspects[0], 8.5), 4.0
        panels = [Panel.fitted(aspect, widest, highest) for aspect in aspects]
        return cls(panels, columns, graphs, TITLE + NOTICE * has_notice)

    @property
    def size(self) -> tuple[float, float]:
        width = (LEFT + self.panels[0].width + RIGHT) * self.columns
        return max(width, 7.0), self._top_of_row(len(self.panels)) + GRAPH * math.ceil(self.graphs / 2)

    def strip_box(self, number: int, strip: int) -> Box:
        panel = self.panels[number]
        return self._in_panel(number, 0, strip * (panel.height + BETWEEN), panel.width, panel.height)

    def bar_box(self, number: int) -> Box:
        return self._in_panel(number, self.panels[number].width + 0.18, 0, 0.14, self.panels[number].bar_height)

    def graph_box(self, number: int) -> Box:
        (row, column), half = divmod(number, 2), self.size[0] / 2
        top = self._top_of_row(len(self.panels)) + row * GRAPH + ABOVE
        return self._box(LEFT + column * half, top, half - LEFT - 0.3, GRAPH - ABOVE - BELOW)

    def _top_of_row(self, row: int) -> float:
        rows = [self.panels[first : first + self.columns] for first in range(0, len(self.panels), self.columns)]
        return self.head + sum(ABOVE + max(panel.bar_height for panel in each) + BELOW for each in rows[:row])

    def _in_panel(self, number: int, right: float, down: float, width: float, height: float) -> Box:
        row, column = divmod(number, self.columns)
        return self._box(LEFT + right + column * self.size[0] / 2, self._top_of_row(row) + ABOVE + down, width, height)

    def _box(self, left: float, top: float, width: float, height: float) -> Box:
        page_width, page_height = self.size
        return left / page_width, 1 - (top + height) / page_height, width / page_width, height / page_height


def plain(text: str) -> str:
    """A user's words, which matplotlib must not take for mathematics."""
    return " ".join(printable(text).split()).replace("$", r"\$")
