"""Wall-clock seconds by phase, which PETSc's log shows too."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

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
        self._open: list[str] = []

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._open.append(name)
        start = perf_counter()
        try:
            with profiled(name):
                yield
        finally:
            spent = perf_counter() - start
            self.seconds[self._open.pop()] += spent
            if self._open:
                self.seconds[self._open[-1]] -= spent
