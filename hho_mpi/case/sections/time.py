"""`[time]`."""

from dataclasses import dataclass

from hho_mpi.case import values
from hho_mpi.case.keys import key
from hho_mpi.case.mistakes import Mistake

TOLERANCE = 1e-4
MOST_STEPS, MOST_FRAMES = 1e9, 1e5


@dataclass(frozen=True)
class TimeSection:
    end: float = key(
        values.positive, help="The run goes from `t = 0` to this.", synonyms=("duration", "final", "t_end")
    )
    tolerance: float | None = key(
        values.number_that(lambda value: 1e-12 <= value < 1, "from 1e-12 to below 1"),
        None,
        help="The error that the steps may add in all, relative to each field's size.",
        shown="1e-4",
        synonyms=("tol", "rtol"),
    )
    step: float | None = key(
        values.positive, None, help="A fixed step, in place of `tolerance`.", synonyms=("dt", "delta_t", "time_step")
    )
    save_every: float | None = key(
        values.positive, None, help="The time between the frames of `series.xdmf`.", synonyms=("write_interval",)
    )
    statistics_from: float = key(values.not_negative, 0.0, help="Means, extremes and frequencies start at this time.")

    def __post_init__(self) -> None:
        if self.step is not None and self.tolerance is not None:
            raise Mistake("step and tolerance exclude each other, as a tolerance chooses the steps; keep one")
        if self.statistics_from >= self.end:
            raise Mistake(f"must come before time.end, which is {self.end:g}", "statistics_from")
        for name, what, most in (("step", "steps", MOST_STEPS), ("save_every", "frames", MOST_FRAMES)):
            if (count := self.end / (getattr(self, name) or self.end)) > most:
                raise Mistake(f"this makes {count:.2g} {what}, and the limit is {most:.0e}; it is a time", name)
        if self.step is None and self.tolerance is None:
            object.__setattr__(self, "tolerance", TOLERANCE)
