"""Expressions with their names looked up and their constant parts worked out, and their values on arrays."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hho_mpi.case.mistakes import Mistake, describe, suggest
from hho_mpi.case.syntax import FUNCTIONS, KEYWORDS, NAME, OPERATIONS, Call, Program, parse
from hho_mpi.case.timed import TIME, Timed
from hho_mpi.numerics.arrays import Floats

COORDINATES = ("x", "y", "z")
MAX_EXPONENT = 1000
MAX_PARAMETERS = 1000


@dataclass(frozen=True)
class Expression:
    text: str
    program: Program = field(repr=False)
    # The parameters that vary in space and that it needs, each after those that it needs itself.
    definitions: tuple[tuple[str, Program], ...] = field(repr=False)
    variables: frozenset[str] = field(repr=False)  # what is left free, directly or through parameters

    @property
    def constant(self) -> float | None:
        first = self.program[0]
        return first if len(self.program) == 1 and isinstance(first, float) else None

    def evaluate(self, coordinates: Floats, variables: tuple[str, ...] = COORDINATES) -> Floats:
        """The values at `coordinates` of shape (d, n). A condition gives 0 or 1, and a constant one number."""
        names = dict(zip(variables, coordinates))
        with np.errstate(all="ignore"):
            for name, program in self.definitions:
                names[name] = _run(program, names)
            return _run(self.program, names)


@dataclass(frozen=True)
class TimedExpression(Expression, Timed):
    """Its first definition is that of t."""

    def at(self, time: float) -> "TimedExpression":
        return replace(self, definitions=((TIME, (time,)), *self.definitions[1:]))

    def signal(self, times: Floats, points: Floats) -> Floats:
        free = replace(self, definitions=self.definitions[1:])
        values = free.evaluate([times[:, None], *points.T], (TIME, *COORDINATES))  # type: ignore[arg-type]
        return np.broadcast_to(values, (len(times), len(points)))


def _run(program: Program, names: Mapping[str, Floats]) -> Floats:
    stack: list[Any] = []
    for step in program:
        if isinstance(step, Call):
            stack[-step.arity :] = [np.asarray(OPERATIONS[step.name](*stack[-step.arity :]), dtype=float)]
        else:
            stack.append(names[step] if isinstance(step, str) else step)
    return np.asarray(stack[0])


class Scope:
    """The names that expressions may use. `nu` is left free, like a coordinate, until `fix_viscosity`."""

    def __init__(self, has_time: bool = False) -> None:
        self.has_time = has_time
        self.used: set[str] = set()
        self._constants = {"pi": math.pi, "e": math.e}
        self._varying: dict[str, Expression] = {}
        self._free = {*COORDINATES, "nu", *[TIME] * has_time}

    def fix_viscosity(self, viscosity: object) -> None:
        self._free.remove("nu")
        if isinstance(viscosity, float):
            self._constants["nu"] = viscosity

    def with_variable(self, name: str) -> "Scope":
        """One in which this name is left free."""
        if name in self._constants or name in self._varying:
            raise Mistake(f"{name} has its own meaning here, and is also a parameter; rename the parameter")
        wider = copy(self)
        wider._free = {*self._free, name}
        return wider

    def define(self, name: str, value: float | Expression) -> None:
        if not NAME.fullmatch(name):
            raise Mistake("a parameter's name is letters, digits and underscores, and does not start with a digit")
        if name in (*COORDINATES, "nu", "pi", *KEYWORDS):
            remedy = "set fluid.viscosity instead" if name == "nu" else "choose another"
            raise Mistake(f"this name already has a meaning in expressions; {remedy}")
        if isinstance(value, float):
            self._constants[name] = value
        elif value.constant is not None:
            self._constants[name] = value.constant
        else:
            self._constants.pop(name, None)
            self._varying[name] = value

    def compile(self, text: str) -> Expression:
        steps: list[float | str | Call] = []
        for step in parse(text):
            if isinstance(step, Call):
                _append_folded(steps, step, text)
            else:
                steps.append(self._look_up(step, text) if isinstance(step, str) else step)
        definitions: dict[str, Program] = {}
        variables: set[str] = set()
        for name in dict.fromkeys(step for step in steps if isinstance(step, str)):
            if name in definitions:
                continue
            if parameter := self._varying.get(name):
                definitions.update(parameter.definitions[isinstance(parameter, Timed) :])
                definitions[name] = parameter.program
                variables |= parameter.variables
            else:
                variables.add(name)
        expression = Expression(text, tuple(steps), tuple(definitions.items()), frozenset(variables))
        if TIME in variables:
            expression = TimedExpression(
                text, tuple(steps), ((TIME, (0.0,)), *definitions.items()), frozenset(variables)
            )
        if expression.constant is not None and not math.isfinite(expression.constant):
            raise Mistake(f"{describe(text)} is not finite: it comes to {expression.constant}")
        return expression

    def _look_up(self, name: str, text: str) -> float | str:
        self.used.add(name)
        if name in self._constants:
            return self._constants[name]
        if name in self._free or name in self._varying:
            return name
        if name == "nu":
            problem = "nu has a value only where the viscosity is one number, and here it varies; use a parameter"
        elif name == TIME:
            problem = 'unknown name "t": this case is steady. For a flow in time, add [time] with its end'
        elif name in FUNCTIONS:
            problem = f"{name} is a function: write {name}(...)"
        elif not name.isascii() and any(c.isdigit() for c in name):
            problem = f"unknown name {describe(name)}; write a power as x^2"
        else:
            known = [*sorted(self._free), *self._constants, *self._varying]
            remedy = suggest(name, known, {"π": "pi", "ν": "nu", "viscosity": "nu"})
            problem = f"unknown name {describe(name)} (a parameter must be defined above its use); {remedy}"
        raise Mistake(f"in {describe(text)}: {problem}")


def _append_folded(steps: list[float | str | Call], call: Call, text: str) -> None:
    """Append a call, or its value where all its arguments are numbers."""
    exponent = steps[-1] if call.name == "pow" else None
    if isinstance(exponent, float) and abs(exponent) > MAX_EXPONENT:
        raise Mistake(f"in {describe(text)}: the power {exponent:g} is too large; the limit is {MAX_EXPONENT}")
    arguments = steps[-call.arity :]
    if not all(isinstance(argument, float) for argument in arguments):
        steps.append(call)
        return
    with np.errstate(all="ignore"):
        value = float(OPERATIONS[call.name](*arguments))
    if call.name == "pow" and math.isinf(value) and arguments[0] != 0:
        raise Mistake(f"in {describe(text)}: a power is too large to be finite")
    steps[-call.arity :] = [value]
