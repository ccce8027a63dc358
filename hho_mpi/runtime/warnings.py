"""Warnings about a run's result: each goes to the log at once, and to `summary.json` at the end."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

Kind = Literal[
    "backflow",
    "under_resolved",
    "gradient_force",
    "flat_faces",
    "flux_corrected",
    "fallback",
    "estimate",
    "least_rate",
    "frame",
    "overshoot",
    "unstable",
    "stability",
]


class Warnings:
    """All ranks add the same warnings, so a message is made of reduced values. Adding does not communicate."""

    def __init__(self, show: Callable[[str], None] = lambda message: None) -> None:
        self._show = show
        self.listed: list[dict[str, str]] = []

    def add(self, kind: Kind, message: str) -> None:
        """A warning that has been given before is not repeated."""
        if (entry := {"kind": kind, "message": message}) not in self.listed:
            self.listed.append(entry)
            self._show(f"{message} [{kind}]")
