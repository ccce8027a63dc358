"""Values that change in time. Each stands at one moment, at first t = 0, and `at` gives it at another."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hho_mpi.numerics.arrays import Floats

TIME = "t"


class Timed(ABC):
    @abstractmethod
    def at(self, time: float) -> Any: ...

    @abstractmethod
    def signal(self, times: Floats, points: Floats) -> Floats:
        """Its course, as (times, any): the values at these points (n, d), or at some of its own."""


class TimedNumber(float, Timed):
    """It is a number wherever one is needed. `source` is an expression, a table or a function of the time alone."""

    source: Any

    @classmethod
    def of(cls, source: Any, time: float = 0.0) -> TimedNumber:
        number = cls(source.signal(np.array([time]), np.zeros((1, 0)))[0, 0])
        number.source = source
        return number

    def at(self, time: float) -> TimedNumber:
        return self.of(self.source, time)

    def signal(self, times: Floats, points: Floats) -> Floats:
        return np.asarray(self.source.signal(times, np.zeros((1, 0))))


@dataclass(frozen=True)
class TimedFunction(Timed):
    """A Python function with an argument named t."""

    function: Callable[..., Any]
    time: float = 0.0

    def __call__(self, *coordinates: Floats) -> Any:
        return self.function(*coordinates, t=self.time)

    def at(self, time: float) -> TimedFunction:
        return replace(self, time=time)

    def signal(self, times: Floats, points: Floats) -> Floats:
        def values(time: float) -> Floats:
            result = self.function(*points.T.copy(), t=time)
            return np.hstack(
                [np.ravel(each) for each in result] if isinstance(result, list | tuple) else [result]
            ).ravel()

        with suppress(Exception), np.errstate(all="ignore"):  # it may hold only where it is used, and is checked there
            return np.array(np.broadcast_arrays(*map(values, times.tolist())), float)
        return np.full((len(times), 1), np.nan)


def takes_time(function: Callable[..., Any]) -> bool:
    with suppress(TypeError, ValueError):
        return TIME in inspect.signature(function).parameters
    return False


def is_uniform_in_space(value: Any) -> bool:
    """An expression or a table of the time alone."""
    return getattr(value, "variables", None) == {TIME} or getattr(value, "axes", None) == ()
