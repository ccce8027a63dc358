"""The kinds of value that a key can hold. Each reader takes what the user wrote, and checks and converts it."""

import math
import numbers
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

from hho_mpi.case.expressions import Expression, Scope
from hho_mpi.case.mistakes import DECIMAL_COMMA, Mistake, describe, suggest, under
from hho_mpi.case.tables.in_time import MeasuredInTime
from hho_mpi.case.tables.measured import Measured, TableFile
from hho_mpi.case.timed import TIME, TimedFunction, TimedNumber, is_uniform_in_space, takes_time

T = TypeVar("T")
Reader = Callable[[Any, Scope], T]
Scalar = float | Expression | Callable[..., Any]
Vector = tuple[Scalar, ...] | Callable[..., Any]
Point = tuple[float, ...]
NUMBER = {"type": ["number", "string"]}
"""In a JSON Schema. A string is an expression."""


class FrozenDict(dict[str, T]):
    """A dictionary that cannot be changed, and that pickles (a mapping proxy does not)."""

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("a case cannot be changed; make another with case.replace({key: value})")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _described(read: Reader[T], json_schema: dict[str, Any]) -> Reader[T]:
    vars(read)["json_schema"] = json_schema
    return read


def formula(value: Any, scope: Scope) -> float | Expression:
    if isinstance(value, str):
        return scope.compile(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise Mistake(f"expected a number or an expression in quotes, not {describe(value)}")
    try:
        finite = math.isfinite(value)
    except OverflowError:
        finite = False
    if not finite:
        raise Mistake(f"must be finite, not {describe(value)}")
    return float(value)


def scalar(value: Any, scope: Scope) -> Scalar:
    if isinstance(value, dict):
        return _measured(value, scope, is_vector=False)
    return _function(value, scope) if callable(value) else formula(value, scope)


def _function(value: Callable[..., Any], scope: Scope) -> Callable[..., Any]:
    return TimedFunction(value) if scope.has_time and takes_time(value) else value


def number_in_time(value: Any, scope: Scope) -> float:
    """With `[time]`, it may be an expression, a table or a function of t alone."""
    source = scalar(value, scope) if scope.has_time else None
    if isinstance(source, TimedFunction) or is_uniform_in_space(source):
        return TimedNumber.of(source)
    return number(value, scope)


def _measured(value: dict[str, Any], scope: Scope, is_vector: bool) -> Measured:
    readers: dict[str, Reader[Any]] = {"table": text, "scale": positive, "factor": number}
    readers |= {} if is_vector else {"column": text}
    given = {}
    for name, item in value.items():
        with under(name):
            if name not in readers:
                raise Mistake(f"unknown key of a table of data; {suggest(name, readers, {'file': 'table'})}")
            given[name] = readers[name](item, scope)
    if not isinstance(file := given.get("table"), TableFile):
        raise Mistake('measured data need the name of a file, as { table = "inlet.csv" }')
    kind: Any = Measured
    with suppress(Mistake):  # which reading raises again, with the file's name
        kind = MeasuredInTime if scope.has_time and TIME in file.sheet.names else Measured
    return kind.read(file, is_vector, given.get("column"), given.get("scale"), given.get("factor"))


def condition(value: Any, scope: Scope) -> Scalar:
    if not (isinstance(value, str) or callable(value)):
        raise Mistake(f'expected a condition in quotes, as "x < 1e-9", not {describe(value)}')
    return scalar(value, scope)


def number(value: Any, scope: Scope) -> float:
    result = formula(value, scope)
    if isinstance(result, float):
        return result
    if result.constant is None:
        raise Mistake(f"must be one number, and {describe(value)} depends on {', '.join(sorted(result.variables))}")
    return result.constant


def number_that(holds: Callable[[float], bool], requirement: str) -> Reader[float]:
    def read(value: Any, scope: Scope) -> float:
        result = number(value, scope)
        if not holds(result):
            raise Mistake(f"must be {requirement}, not {result:.12g}")
        return result

    return _described(read, NUMBER)


positive = number_that(lambda value: value > 0, "positive")
not_negative = number_that(lambda value: value >= 0, "zero or positive")
fraction = number_that(lambda value: 0 < value < 1, "above 0 and below 1")


def integer(lowest: int, highest: int) -> Reader[int]:
    read = number_that(lambda n: n.is_integer() and lowest <= n <= highest, f"an integer from {lowest} to {highest}")
    return _described(lambda value, scope: int(read(value, scope)), NUMBER | {"minimum": lowest, "maximum": highest})


class Auto(int):
    """The word "auto", where a run chooses the number. Until then, it passes for a usual one."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Auto)

    __ne__, __hash__ = object.__ne__, int.__hash__


def or_auto(read: Reader[int], usual: int) -> Reader[int]:
    schema = vars(read)["json_schema"]
    return _described(lambda value, scope: Auto(usual) if value == "auto" else read(value, scope), schema)


def flag(value: Any, scope: Scope) -> bool:
    if not isinstance(value, bool):
        raise Mistake(f"expected true or false, with no quotes, not {describe(value)}")
    return value


def text(value: Any, scope: Scope) -> str:
    if not isinstance(value, str) or not value.strip():
        raise Mistake(f"expected a name in quotes, not {describe(value)}")
    return value


def group_name(value: Any, scope: Scope) -> str:
    """Mesh groups that have only a number are named by it."""
    return str(value) if type(value) is int and abs(value) < 2**63 else text(value, scope)


def choice(*options: str, synonyms: Mapping[str, str] | None = None) -> Reader[str]:
    def read(value: Any, scope: Scope) -> str:
        word = unicodedata.normalize("NFKC", value).strip().lower() if isinstance(value, str) else None
        if word is not None and word in options:
            return word
        listed = "expected one of " + ", ".join(options)
        remedy = suggest(word or "", options, synonyms)
        raise Mistake(f"{describe(value)} is not a choice here: {listed}" + f"; {remedy}" * (remedy != listed))

    return _described(read, {"enum": list(options)})


def list_of(read_item: Reader[T], example: str) -> Reader[tuple[T, ...]]:
    def read(value: Any, scope: Scope) -> tuple[T, ...]:
        if not isinstance(value, list):
            raise Mistake(f"expected a list such as {example}, not {describe(value)}")
        items = []
        for index, item in enumerate(value):
            with under(index):
                items.append(read_item(item, scope))
        return tuple(items)

    return read


def table_of(read_item: Reader[T], value: Any, scope: Scope) -> FrozenDict[T]:
    items = {}
    for name, item in table(value).items():
        with under(name):
            items[name] = read_item(item, scope)
    return FrozenDict(items)


def table(value: Any) -> dict[str, Any]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        raise Mistake("expected a table, not a list of tables: write its header in single brackets")
    if not isinstance(value, dict):
        raise Mistake(f"expected a table of keys, not {describe(value)}")
    return value


def _in_space(items: tuple[T, ...]) -> tuple[T, ...]:
    if len(items) not in (2, 3):
        remedy = f"; {DECIMAL_COMMA}" if len(items) > 3 else ""
        raise Mistake(f"has {len(items)} component{'s' * (len(items) != 1)}, and needs 2 in 2D or 3 in 3D{remedy}")
    return items


def vector(value: Any, scope: Scope) -> Vector:
    if isinstance(value, dict):
        return _measured(value, scope, is_vector=True)
    return _function(value, scope) if callable(value) else _in_space(list_of(scalar, '["4 * y", 0]')(value, scope))


def point(value: Any, scope: Scope) -> Point:
    return _in_space(list_of(number, "[0.5, 0.5]")(value, scope))


def points(example: str) -> Reader[tuple[Point, ...]]:
    def read(value: Any, scope: Scope) -> tuple[Point, ...]:
        if isinstance(value, list) and value and not isinstance(value[0], list):
            raise Mistake(f"expected a list of points, each in brackets of its own, as {example}")
        return list_of(point, example)(value, scope)

    return read


def box(value: Any, scope: Scope) -> tuple[Point, ...]:
    corners = points("[[0, 0], [2, 1]]")(value, scope)
    if len(corners) != 2 or len(corners[0]) != len(corners[1]):
        raise Mistake("expected the lowest and the highest corner, of equal length, as [[xmin, ymin], [xmax, ymax]]")
    for axis, low, high in zip("xyz", *corners):
        if not 0 < high - low < math.inf:
            raise Mistake(f"{axis} runs from {low:g} to {high:g}; the order is [[xmin, ymin], [xmax, ymax]]")
    return corners


def viscosity(value: Any, scope: Scope) -> Scalar | FrozenDict[float]:
    if isinstance(value, dict) and not isinstance(value.get("table"), TableFile):
        if not value:
            raise Mistake("the table names no region; write it as { water = 1e-3, oil = 0.1 }")
        return table_of(positive, value, scope)
    with suppress(Mistake):  # a parameter of that name keeps its meaning
        scope = scope.with_variable("temperature")
    result = scalar(value, scope)
    if isinstance(result, Expression) and "nu" in result.variables:
        raise Mistake(f"{describe(value)} depends on nu, which is the viscosity itself")
    varies = callable(result) or (isinstance(result, Expression) and result.constant is None)
    return result if varies else positive(value, scope)
