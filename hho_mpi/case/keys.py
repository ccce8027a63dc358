"""How a key is declared: once, as a field of its section's dataclass, with its help, its reader and its default."""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from typing import Any, Generic, TypeVar

from hho_mpi.case import values
from hho_mpi.case.expressions import Scope
from hho_mpi.case.mistakes import Mistake, UnknownKey, key_text, under
from hho_mpi.case.values import FrozenDict, Reader

T = TypeVar("T")


@dataclass(frozen=True)
class Key:
    read: Reader[Any]
    default: Any
    help: str
    shown: str
    synonyms: tuple[str, ...]
    implies: str


def key(
    read: Reader[Any],
    default: Any = MISSING,
    *,
    help: str,
    shown: str = "",
    synonyms: tuple[str, ...] = (),
    implies: str = "",
) -> Any:
    """`help` is Markdown. `shown` stands for the default in the docs, where that is worked out from other keys.

    `synonyms` are what people may write for it, and `implies` is the type of boundary that the key belongs to.
    """
    return field(default=default, metadata={"key": Key(read, default, help, shown, synonyms, implies)})


def keys_of(section: Any) -> dict[str, Key]:
    """By the name in the file: the field `from_` is written `from`."""
    return {declared.name.rstrip("_"): declared.metadata["key"] for declared in fields(section)}


def entries(section: Any) -> dict[str, Any]:
    return {name.rstrip("_"): value for name, value in vars(section).items()}


def check_keys(table: Mapping[str, Any], known: Mapping[str, Key]) -> None:
    for name in table:
        if name not in known:
            with under(name):
                raise UnknownKey(name, known, {word: title for title in known for word in known[title].synonyms})


@dataclass(frozen=True)
class Table(Generic[T]):
    """The reader of a table whose keys are the fields of a dataclass."""

    section: type[T]

    def __call__(self, value: Any, scope: Scope) -> T:
        table, known = values.table(value), keys_of(self.section)
        check_keys(table, known)
        found = []
        for name, declared in known.items():
            with under(name):
                if name not in table and declared.default is MISSING:
                    raise Mistake("this key is required, and is missing")
                found.append(declared.read(table[name], scope) if name in table else declared.default)
        return self.section(*found)


@dataclass(frozen=True)
class NamedTables(Generic[T]):
    """The reader of any number of such tables, under names of the user's."""

    section: type[T]

    def __call__(self, value: Any, scope: Scope) -> FrozenDict[T]:
        return values.table_of(Table(self.section), value, scope)


def leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Each dotted key below `path`, with its value. A point or a vector is one value, and a list of words is none."""
    if is_dataclass(value) and "key" in fields(value)[0].metadata:
        value = entries(value)
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from leaves(item, f"{path}.{key_text(name)}")
    elif isinstance(value, tuple) and all(isinstance(item, tuple | str) for item in value):
        for index, item in enumerate(value):
            yield from leaves(item, f"{path}[{index}]")
    else:
        yield path, value
