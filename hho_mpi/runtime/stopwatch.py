"""Wall-clock seconds and messages by phase. PETSc's log shows the phases too."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from hho_mpi.runtime.tally import SENT, Tally

STAGES = ("mesh", "setup", "solve", "estimate", "results", "checkpoints", "output")
"""Of PETSc's log. The phases within the solve are its events."""
PROFILERS: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {}
"""By phase, what begins and what ends its stage or event. It is filled when PETSc starts."""


@contextmanager
def profiled(name: str) -> Iterator[None]:
    begin, end = PROFILERS.get(name, (tuple, tuple))
    begin()
    try:
        yield
    finally:
        end()


class Stopwatch:
    """Time in a nested phase counts for that phase alone, so the phases add up."""

    def __init__(self, started: float | None = None) -> None:
        self.started = perf_counter() if started is None else started
        self.seconds: dict[str, float] = defaultdict(float)
        self.sent: dict[str, Tally] = defaultdict(Tally)
        self._open: list[str] = []

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._open.append(name)
        start, messages, size = perf_counter(), SENT.messages, SENT.bytes
        try:
            with profiled(name):
                yield
        finally:
            spent = perf_counter() - start
            for phase, sign in zip([self._open.pop(), *self._open[-1:]], (1, -1)):
                self.seconds[phase] += sign * spent
                self.sent[phase].messages += sign * (SENT.messages - messages)
                self.sent[phase].bytes += sign * (SENT.bytes - size)
