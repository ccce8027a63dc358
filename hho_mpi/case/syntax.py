"""The grammar of expressions. Text becomes a flat postfix program; Python's own parser never sees it."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from hho_mpi.case.mistakes import DECIMAL_COMMA, Mistake, describe, suggest

MAX_LENGTH = 100_000
MAX_NESTING = 100


@dataclass(frozen=True)
class Call:
    """Replace the top `arity` values of the stack by `OPERATIONS[name]` of them."""

    name: str
    arity: int


Program = tuple[float | str | Call, ...]  # a number or a name pushes its value

_UNARY = (
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "abs", "sign", "floor", "ceil"),
)

# name: (function, number of arguments)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "mod", "minimum", "maximum")},
    "erf": (np.vectorize(math.erf, otypes=[float]), 1),
    "erfc": (np.vectorize(math.erfc, otypes=[float]), 1),
    "pow": (np.power, 2),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
}
_OTHER_SPELLINGS = {"ln": "log", "min": "minimum", "max": "maximum", "power": "pow", "fabs": "abs"}
_OTHER_SPELLINGS |= {"a" + name[3:]: name for name in FUNCTIONS if name.startswith("arc")}

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
# symbol: (precedence, numpy's name for it)
_BINARY = {
    **dict.fromkeys(("or", "|", "||"), (_OR, "logical_or")),
    **dict.fromkeys(("and", "&", "&&"), (_AND, "logical_and")),
    "<": (_COMPARISON, "less"),
    "<=": (_COMPARISON, "less_equal"),
    ">": (_COMPARISON, "greater"),
    ">=": (_COMPARISON, "greater_equal"),
    "==": (_COMPARISON, "equal"),
    "!=": (_COMPARISON, "not_equal"),
    "+": (_SUM, "add"),
    "-": (_SUM, "subtract"),
    "*": (_PRODUCT, "multiply"),
    "/": (_PRODUCT, "divide"),
    "%": (_PRODUCT, "mod"),
    **dict.fromkeys(("**", "^"), (_POWER, "pow")),
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for _, name in _BINARY.values() if name != "pow"},
    **{name: function for name, (function, _) in FUNCTIONS.items()},
    "negative": np.negative,
    "logical_not": np.logical_not,
}
KEYWORDS = ("and", "or", "not")
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<symbol>\*\*|[<>=!]=|&&|\|\||[-+*/%^<>&|~(),])"
    r"|(?P<other>\S)"
)
_TYPESET = str.maketrans("−–×·", "--**")
_NOT_CODE = "an expression is arithmetic, not code"


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str) -> Program:
    if len(text) > MAX_LENGTH:
        raise Mistake(f"the expression has {len(text)} characters, and the limit is {MAX_LENGTH}")
    if not text.strip():
        raise Mistake("the expression is empty")
    return _Parser(text).program()


class _Parser:
    """Precedence climbing. It recurses only where the text nests, so a long sum costs no depth."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = self._scan()
        self.token = next(self.tokens)
        self.steps: list[float | str | Call] = []

    def program(self) -> Program:
        self._expression(_OR, 0)
        if self.token.kind != "end":
            self._unexpected()
        return tuple(self.steps)

    def _scan(self) -> Iterator[_Token]:
        for match in _TOKEN.finditer(self.text.translate(_TYPESET)):
            kind = "symbol" if match[0] in KEYWORDS else str(match.lastgroup)
            yield _Token(kind, match[0], match.start())
        yield _Token("end", "", len(self.text))

    def _advance(self) -> _Token:
        token, self.token = self.token, next(self.tokens, self.token)
        return token

    def _expression(self, weakest: int, depth: int) -> None:
        if depth > MAX_NESTING:
            self._fail(f"the expression is nested too deeply: the limit is {MAX_NESTING} levels", self.token)
        self._operand(depth)
        compared: list[float | str | Call] = []
        while self.token.text in _BINARY and _BINARY[self.token.text][0] >= weakest:
            precedence, name = _BINARY[self._advance().text]
            chained = precedence == _COMPARISON and bool(compared)
            if chained:  # a < b < c is (a < b) and (b < c)
                self.steps += compared
                if len(self.steps) > 4 * len(self.text):  # each level of them doubles the program
                    self._fail("too many chained comparisons", self.token)
            start = len(self.steps)
            self._expression(_SIGN if precedence == _POWER else precedence + 1, depth + 1)
            compared = self.steps[start:] if precedence == _COMPARISON else []
            self.steps.append(Call(name, 2))
            if chained:
                self.steps.append(Call("logical_and", 2))

    def _operand(self, depth: int) -> None:
        if self.token.kind not in ("number", "name") and self.token.text not in ("(", "+", "-", "not", "~"):
            self._unexpected(operand_due=True)
        token = self._advance()
        if token.kind == "number":
            number = float(token.text.lower().replace("d", "e"))
            if not math.isfinite(number):
                self._fail("the number is too large to be finite", token)
            self.steps.append(number)
        elif token.kind == "name" and self.token.text == "(":
            self._call(token, depth)
        elif token.kind == "name":
            self.steps.append(token.text)
        elif token.text == "(":
            self._expression(_OR, depth + 1)
            self._close()
        elif token.text in ("+", "-"):
            self._expression(_SIGN, depth + 1)
            if token.text == "-":
                self.steps.append(Call("negative", 1))
        else:
            self._expression(_NOT, depth + 1)
            self.steps.append(Call("logical_not", 1))

    def _call(self, token: _Token, depth: int) -> None:
        name = _OTHER_SPELLINGS.get(token.text.lower(), token.text.lower())
        if name not in FUNCTIONS:
            remedy = suggest(name, sorted([*FUNCTIONS, "min", "max"]))
            self._fail(f"unknown function {describe(token.text)} ({_NOT_CODE}); {remedy}", token)
        self._advance()
        self._expression(_OR, depth + 1)
        count, comma_in_number = 1, False
        while self.token.text == ",":
            comma_in_number |= self._between_digits(self._advance())
            self._expression(_OR, depth + 1)
            count += 1
        self._close()
        arity = FUNCTIONS[name][1]
        takes_more = name in ("minimum", "maximum") and not comma_in_number
        if count < arity or (count > arity and not takes_more):
            remedy = f"; {DECIMAL_COMMA}" if comma_in_number and count > arity else ""
            self._fail(f"{token.text} takes {arity} argument{'s' * (arity > 1)}, not {count}{remedy}", token)
        self.steps += [Call(name, arity)] * (count - arity + 1)

    def _close(self) -> None:
        if self.token.kind == "end":
            self._fail('a ")" is missing', self.token)
        if self.token.text != ")":
            self._unexpected()
        self._advance()

    def _between_digits(self, token: _Token) -> bool:
        return bool(re.fullmatch(r"\d,\d", self.text[max(token.start - 1, 0) : token.start + 2]))

    def _unexpected(self, operand_due: bool = False) -> NoReturn:
        token = self.token
        if token.kind == "end":
            self._fail("the expression ends too early", token)
        if self._between_digits(token):
            remedy = DECIMAL_COMMA
        elif token.text == ",":
            remedy = 'a vector is a list with one expression a component, as ["y", 0]'
        elif token.text == "=":
            remedy = 'compare with "==", "<=" or ">="'
        elif token.text == "if":
            remedy = "write where(condition, a, b)"
        elif token.text == ".":
            remedy = f"{_NOT_CODE}: write sin(x) and pi, with no module in front"
        elif token.kind == "other" and not token.text.isascii():
            remedy = f"that is the character {unicodedata.name(token.text, hex(ord(token.text)))}"
        elif token.kind == "other":
            remedy = _NOT_CODE
        elif operand_due:
            remedy = "a number or a name is due here"
        elif token.text == ")":
            remedy = 'there is no "(" for it'
        else:
            remedy = 'an operator such as "*" is missing before it'
        self._fail(f"unexpected {describe(token.text)}; {remedy}", token)

    def _fail(self, message: str, token: _Token) -> NoReturn:
        first = max(token.start - 40, 0)
        excerpt = "..." * (first > 0) + self.text[first:]
        raise Mistake(f"in {describe(excerpt)}, at character {token.start + 1}: {message}")
