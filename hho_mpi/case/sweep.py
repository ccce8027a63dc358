"""`[sweep]`: dotted keys, each with the values to run."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.mistakes import Mistake, describe, under

MOST_RUNS = 10_000


def flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML nests a dotted key that has no quotes."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def read_sweep(value: Any, scope: object = None) -> values.FrozenDict[tuple[Any, ...]]:
    for key, listed in (table := values.table(value)).items():
        with under(key):
            if not isinstance(listed, list) or not listed:
                raise Mistake(f"expected a list of the values to run, as [1, 2, 4], not {describe(listed)}")
            if key.split(".")[0] == "sweep":
                raise Mistake("a sweep cannot change itself")
    if (runs := prod(map(len, table.values()))) > MOST_RUNS:
        raise Mistake(f"every combination makes {runs:,} runs, and the limit is {MOST_RUNS:,}")
    return values.FrozenDict({key: tuple(listed) for key, listed in table.items()})


def combinations(sweep: dict[str, tuple[Any, ...]]) -> Iterator[dict[str, Any]]:
    """The overrides of each run. The last key changes fastest."""
    return (dict(zip(sweep, chosen)) for chosen in product(*sweep.values()))
