"""The files that grow during a run in time. The checkpoint has all that they say, so a kill does them no harm."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from math import floor
from pathlib import Path
from typing import Any

import numpy as np

from hho_mpi.case import Case
from hho_mpi.case.sections.time import TimeSection
from hho_mpi.errors import OutputError
from hho_mpi.numerics.arrays import Floats
from hho_mpi.problem.problem import Problem
from hho_mpi.results.flow import Flow
from hho_mpi.results.quantities.probes import Located
from hho_mpi.results.timeline.history import History
from hho_mpi.results.timeline.series import Series
from hho_mpi.results.timeline.shear import face_shear, shear_fields
from hho_mpi.runtime import files
from hho_mpi.runtime.parallel import Comm, on_root
from hho_mpi.simulation.log import Log, one_line
from hho_mpi.simulation.saving import HISTORY, HISTORY_PLOT, SERIES, ResultsFolder
from hho_mpi.simulation.summary import reports


@dataclass
class Recording:
    """Its methods are collective. Rank 0 alone holds the history's rows."""

    case: Case
    settings: TimeSection
    comm: Comm
    results: ResultsFolder | None
    log: Log
    history: History = field(default_factory=History)
    series: Series = field(default_factory=Series)
    _shear: Floats | None = None
    """By boundary face: `face_shear` at the last step, and its integral over the time."""
    _shear_times: tuple[float, float] = (0.0, 0.0)
    _is_written: bool = False

    def add_step(self, time: float, problem: Problem, flow: Flow, located: Located) -> None:
        results = reports(problem.case, problem, flow, located, is_brief=True)
        if "surface" in self.case.output.formats and flow.surface:
            self._add_shear(time, face_shear(flow.surface))
        if self.comm.rank > 0:
            return
        may_append, self._is_written = self.history.add(time, results) and self._is_written, False
        if self.results:
            with suppress(OSError, OutputError):  # it is written whole at the next step, and at the end
                if may_append:
                    with self.results.growing(HISTORY).open("a") as file:
                        file.write(self.history.last_line())
                else:
                    _write(self.results.growing(HISTORY), self.history.text().encode())
                self._is_written = True

    def frame_times(self, after: float, until: float) -> list[float]:
        """The multiples of `save_every` between these, and the end."""
        every, end = self.settings.save_every, self.settings.end
        if not (every and self.results):
            return []
        times = [float(f"{n * every:.15g}") for n in range(max(floor(after / every), 0), floor(until / every) + 2)]
        last = self.series.frames[-1][0] + 1e-6 * every if self.series.frames else -np.inf
        times = [time for time in times if time < end - 1e-6 * every] + [end]
        return [time for time in times if after <= time <= until and time > last]

    def add_frame(self, time: float, flow: Flow) -> None:
        results = self.results
        assert results is not None
        self.series.add(time, flow, results.path)
        on_root(self.comm, lambda: _write(results.growing(SERIES), self._index()))

    def stored(self, problem: Problem) -> tuple[dict[str, Any], dict[str, Floats]]:
        """For a checkpoint: what JSON can hold, and the arrays."""
        columns = self.comm.bcast(self.history.columns)
        arrays = {"history": self.history.rows.reshape(-1, len(columns))}
        if self._shear is not None:
            arrays["face_shear"] = np.zeros((problem.mesh.n_faces, *self._shear.shape[1:]))
            arrays["face_shear"][problem.boundary.faces] = self._shear
        series = {"frames": list(self.series.frames), "tables": dict(self.series.tables)}
        return {"columns": columns, "series": series, "shear_times": self._shear_times}, arrays

    def take_up(self, stored: dict[str, Any], arrays: dict[str, Floats], problem: Problem, source: Path | None) -> None:
        """`source` is the checkpoint's folder."""
        shares = self.comm.gather(arrays["history"])
        self.history = History(stored["columns"], np.concatenate(shares) if shares else None)
        if "face_shear" in arrays:
            self._shear, self._shear_times = arrays["face_shear"][problem.boundary.faces], tuple(stored["shear_times"])
        self.series = series = Series(list(stored["series"]["frames"]), dict(stored["series"]["tables"]))
        if (results := self.results) and (count := len(series.frames)):
            series.frames = on_root(self.comm, lambda: series.gather(source, results.path))
            if lost := count - len(series.frames):
                self.log.warn(f"{lost} earlier frames are not beside the checkpoint, so the series lacks them")

    def statistics(self) -> dict[str, Any]:
        def computed() -> dict[str, Any]:
            from hho_mpi.results.timeline.statistics import statistics  # SciPy is heavy, and one rank needs it

            return statistics(self.history, self.settings.statistics_from, self.settings.tolerance or 0)

        return on_root(self.comm, computed)

    def add_mean_shear(self, flow: Flow) -> None:
        first, last = self._shear_times
        if self._shear is not None and flow.surface and last > first:
            flow.surface.by_face = shear_fields(self._shear[:, 1] / (last - first))

    def write(self, stage: Path, with_plot: bool = True) -> None:
        def write_all() -> None:
            _write(stage / HISTORY, self.history.text().encode())
            if self.series.frames:
                _write(stage / SERIES, self._index())
            if with_plot and len(self.history) > 1 and find_spec("matplotlib"):
                from hho_mpi.results.timeline.plot import draw

                _write(stage / HISTORY_PLOT, draw(self.history, self.settings.statistics_from, self.case.name))

        on_root(self.comm, write_all)

    def _add_shear(self, time: float, now: Floats) -> None:
        """By the trapezoidal rule. Where `statistics_from` has changed, the integral starts again."""
        start, (first, last) = self.settings.statistics_from, self._shear_times
        before, integral = (now, 0 * now) if self._shear is None else self._shear.swapaxes(0, 1)
        if self._shear is None:
            last = float(self.comm.bcast(self.history.rows[-1, 0] if len(self.history) else 0.0))
        if first < start or self._shear is None:
            first, integral = max(start, last), 0 * now
        if (length := time - max(first, last)) > 0:
            integral = integral + length * (now + (before - now) * length / (time - last) / 2)
        self._shear, self._shear_times = np.stack([now, integral], axis=1), (first, time)

    def _index(self) -> bytes:
        return self.series.index(" ".join(one_line(self.case.name).split()))


def _write(path: Path, content: bytes) -> None:
    with files.atomic(path) as temporary:
        temporary.write_bytes(content)
