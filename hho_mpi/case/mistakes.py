"""A mistake on its way up to the case, which adds the file's name; and the wording that messages share."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

DECIMAL_COMMA = "write decimals with a point (0.5), not a comma (0,5)"


class Mistake(Exception):
    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.key = key


class UnknownKey(Mistake):
    def __init__(self, name: str, known: Iterable[str], synonyms: Mapping[str, str]) -> None:
        super().__init__(f"unknown key; {suggest(name, known, synonyms)}")
        self.name = name


@contextmanager
def under(name: str | int) -> Iterator[None]:
    """Put this key, or list index, in front of the key of a mistake raised inside."""
    try:
        yield
    except Mistake as mistake:
        head = f"[{name}]" if isinstance(name, int) else key_text(name)
        mistake.key = head + ("." if mistake.key[:1] not in ("", "[") else "") + mistake.key
        raise


def key_text(name: str) -> str:
    """One part of a dotted key, as TOML writes it."""
    return shorten(name if re.fullmatch(r"[\w-]+", name) else json.dumps(name, ensure_ascii=False))


def shorten(text: str, width: int = 80) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def describe(value: Any) -> str:
    """A value as a message shows it: short, whatever its size."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return json.dumps(shorten(value), ensure_ascii=False)
    if isinstance(value, int) and abs(value) > 10**30:
        return "an enormous number"
    if isinstance(value, int | float):
        return str(value)
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    return "a function" if callable(value) else f"a value of type {type(value).__name__}"


def closest(word: str, known: Iterable[str]) -> str | None:
    by_lower_case = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word[:100].lower(), by_lower_case, n=1, cutoff=0.65)
    return by_lower_case[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str], synonyms: Mapping[str, str] | None = None) -> str:
    """The end of a message about an unknown word: the likely one, or else all there are."""
    names = list(known)
    synonym = (synonyms or {}).get(word.lower())
    if match := synonym if synonym in names else closest(word, names):
        return f'did you mean "{match}"?'
    return "expected one of " + shorten(", ".join(names), 400)
