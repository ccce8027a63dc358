"""The data of a case as functions of points, with what they return checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hho_mpi.case.expressions import COORDINATES, Expression
from hho_mpi.case.mistakes import DECIMAL_COMMA, Mistake, describe
from hho_mpi.case.tables.measured import Measured
from hho_mpi.errors import CaseError
from hho_mpi.numerics.arrays import Array, Bools, Floats

VECTOR_KEYS = ("velocity", "force", "traction")


def check_dimension(value: Any, dimension: int, may_swirl: bool = False) -> None:
    """Refuse a vector or point of another length, and z on a plane mesh."""
    if isinstance(value, list | tuple):
        if len(value) not in (dimension, dimension + may_swirl):
            may_be_decimals = any(isinstance(item, float) and item > 1 and item.is_integer() for item in value[1:])
            remedy = f"; {DECIMAL_COMMA}" if len(value) > dimension and may_be_decimals else ""
            raise Mistake(f"has {len(value)} components, and the mesh is {dimension}D: give {dimension}{remedy}")
        for component in value:
            check_dimension(component, dimension)
    elif isinstance(value, Measured):
        value.check_dimension(dimension, may_swirl)
    elif isinstance(value, Expression) and "z" in value.variables and dimension < 3:
        raise Mistake(f"{describe(value.text)} uses z, and the mesh is {dimension}D")


def is_vector_key(key: str) -> bool:
    return key.rpartition(".")[2] in VECTOR_KEYS


def has_third_component(vector: Any) -> bool:
    if isinstance(vector, Measured):
        return bool(vector.values[:, 2:].any())
    if not callable(vector):
        return isinstance(vector, tuple) and len(vector) == 3
    try:
        result = _call(vector, np.ones((2, 4)))
        return len(result) == 3 or getattr(result, "shape", None) == (4, 3)
    except (Mistake, TypeError):  # which is for the real call to report
        return False


@dataclass(frozen=True)
class Field:
    """Maps points (..., d) to values (...) or (..., d). The key's last part says which a callable must give."""

    key: str
    value: Any
    error: Callable[[str, str], CaseError]
    has_swirl: bool = False
    """Vectors have a third component, which is zero unless it is given."""

    def __call__(self, points: Floats) -> Array:
        points = np.asarray(points, dtype=float)
        try:
            values = self._evaluate(points.reshape(-1, points.shape[-1]))
        except Mistake as mistake:
            raise self.error(self.key, mistake.message) from mistake.__cause__
        return values.reshape(points.shape[:-1] + values.shape[1:])

    def _evaluate(self, points: Floats) -> Array:
        count, dimension = points.shape
        kind = self.key.rpartition(".")[2]
        check_dimension(self.value, dimension, self.has_swirl)
        is_vector = isinstance(self.value, list | tuple) or (callable(self.value) and kind in VECTOR_KEYS)
        values = np.zeros((count, dimension + self.has_swirl) if is_vector else count)
        if count:
            self._fill(values, points)
        if kind != "shape":  # which is searched, and may end, as a root does
            _require(np.isfinite(values), "is not finite", values, points)
        if kind.endswith("viscosity"):
            _require(values > 0, "must be positive", values, points)
        if kind == "where":
            _require((values == 0) | (values == 1), 'must be a condition such as "x < 1e-9"', values, points)
            return values != 0
        return values

    def _fill(self, values: Floats, points: Floats) -> None:
        if values.ndim == 1:
            values[:] = _scalar_values(self.value, points.T.copy())
        elif callable(self.value):
            size = points.shape[1] + (self.has_swirl and has_third_component(self.value))
            values[:, :size] = _vector_values(self.value, points, size)
        else:
            coordinates = points.T.copy()
            for axis, component in enumerate(self.value):
                values[:, axis] = _scalar_values(component, coordinates)


def of_the_rate(key: str, value: Any, error: Callable[[str, str], CaseError]) -> Callable[[Floats], Floats]:
    """A number, an expression in `rate` or a callable, as a function of shear rates of any shape."""

    def evaluate(rates: Floats) -> Floats:
        row = rates.reshape(1, -1)
        try:
            if callable(value):
                result = _call(value, row, ("rate",))
            else:
                result = value.evaluate(row, ("rate",)) if isinstance(value, Expression) else value
            return _one_value_a_point(result, rates.size).reshape(rates.shape)
        except Mistake as mistake:
            raise error(key, mistake.message) from mistake.__cause__

    return evaluate


def _require(good: Bools, problem: str, values: Floats, points: Floats) -> None:
    if not good.all():
        first = np.argwhere(~good)[0][0]
        raise Mistake(f"{problem}: it is {_numbers(values[first])} at the point {_numbers(points[first])}")


def _numbers(values: Floats) -> str:
    return f"({', '.join(f'{value:.6g}' for value in values)})" if values.ndim else f"{values:.6g}"


def _scalar_values(value: Any, coordinates: Floats) -> Any:
    if isinstance(value, Expression):
        return value.evaluate(coordinates)
    if callable(value):
        return _one_value_a_point(_call(value, coordinates), coordinates.shape[1])
    return value


def _vector_values(function: Callable[..., Any], points: Floats, dimension: int) -> Floats:
    count = len(points)
    # With as many points as components, (d, n) and (n, d) look alike: so ask for one point more.
    asked = np.vstack([points, points[:1]]) if count == dimension else points
    result = _call(function, asked.T)
    if isinstance(result, np.ndarray) and result.shape == (len(asked), dimension):
        result = result.T
    is_sequence = isinstance(result, list | tuple) or (isinstance(result, np.ndarray) and result.ndim > 0)
    if not is_sequence or len(result) != dimension:
        raise Mistake(f"the function must return {dimension} components, and returned {_shape_of(result)}")
    return np.stack([_one_value_a_point(component, len(asked)) for component in result], axis=-1)[:count]


def _call(function: Callable[..., Any], coordinates: Floats, names: tuple[str, ...] = COORDINATES) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(*coordinates.copy())
    except Mistake:
        raise
    except Exception as error:
        call = f"f({', '.join(names[: len(coordinates)])})"
        raise Mistake(f"the function, called as {call} on arrays, raised {type(error).__name__}: {error}") from error


def _one_value_a_point(result: Any, count: int) -> Floats:
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or values.shape not in ((), (count,)):
        raise Mistake(
            f"the function must return a real number or an array of shape ({count},), like x, "
            f"and returned {_shape_of(result)}"
        )
    return np.broadcast_to(values, count)


def _shape_of(result: Any) -> str:
    if isinstance(result, np.ndarray):
        return f"an array of {result.dtype} with shape {result.shape}"
    return "None" if result is None else describe(result)
