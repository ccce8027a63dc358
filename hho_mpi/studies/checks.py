"""One of our numbers beside the number that it should be."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from hho_mpi.simulation.log import table


@dataclass(frozen=True)
class Check:
    quantity: str
    ours: float
    reference: float
    miss: float
    """How far ours is from the reference, by the measure that `limit` is in."""
    limit: float

    @classmethod
    def absolute(cls, quantity: str, ours: float, reference: float, limit: float) -> Check:
        return cls(quantity, ours, reference, abs(ours - reference), limit)

    @classmethod
    def relative(cls, quantity: str, ours: float, reference: float, limit: float) -> Check:
        return cls(quantity, ours, reference, abs(ours / reference - 1), limit)

    @classmethod
    def at_least(cls, quantity: str, ours: float, reference: float, limit: float) -> Check:
        return cls(quantity, ours, reference, 0.0 if ours >= reference else reference - ours, limit)

    @property
    def passed(self) -> bool:
        """False for NaN, which stands for a quantity that was not found."""
        return self.miss < self.limit


def checks_table(checks: Iterable[Check]) -> str:
    rows = [["quantity", "ours", "reference", "off by", "limit", "result"]]
    for check in checks:
        numbers = [f"{check.ours:.7g}", f"{check.reference:.7g}", f"{check.miss:.1e}", f"{check.limit:.1e}"]
        rows.append([check.quantity, *numbers, "pass" if check.passed else "FAIL"])
    return table(rows)
