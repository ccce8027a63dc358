import math

import numpy as np
import pytest

from hho_mpi.case.expressions import Scope
from hho_mpi.case.mistakes import Mistake
from hho_mpi.case.syntax import MAX_LENGTH, MAX_NESTING


def value_of(text):
    return Scope().compile(text).evaluate(np.array([[2.0], [3.0], [0.5]])).item()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x^2 * 3", 13),
        ("-x^2", -4),
        ("x^y^2", 512),
        ("x**-1 * y", 1.5),
        ("x^-x^2", 1 / 16),
        ("x - y - z", -1.5),
        ("y / x / z", 3),
        ("y * -x + 1", -5),
        ("1.5d-3 + 2.D0 + .5E1", 7.0015),
        ("−x × y", -6),
        ("SIN(pi * z) + ln(e)", 2),
        ("atan2(y, x)", math.atan2(3, 2)),
        ("erf(z)", math.erf(0.5)),
        ("min(x, y, z) + max(1,2)", 2.5),
        ("-y % x", 1),
        ("1 < x < y", 1),
        ("1 < y < x", 0),
        ("0 < z < 1 < x + 1 <= y", 1),
        ("x < 3 & y > 2", 1),
        ("x > 1 or y > 9 and z > 9", 1),
        ("not x > 5 and z > 9", 0),
        ("(x > 1) + (y > 1) - (z > 1)", 2),
        ("where(x > 5, sqrt(-x), y)", 3),
        ("x +\n  y", 5),
        ("+".join(["x"] * 5000), 10000),
        ("sqrt(" * MAX_NESTING + "x" + ")" * MAX_NESTING, 1),
    ],
    ids=lambda value: str(value)[:30],
)
def test_value(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not code"),
        ("x.__class__", "not code"),
        ("[x for x in y]", "not code"),
        ("np.sin(x)", "no module in front"),
        ("1 if x else 2", "where(condition"),
        ("9**9**9", "too large"),
        ("x^10^10", "too large"),
        ("1 / 10^400", "too large"),
        ("1e999", "too large"),
        ("1 / 0", "not finite"),
        ("0,5 * x", "not a comma"),
        ("sin(0,5)", "not a comma"),
        ("max(0,5, x)", "not a comma"),
        ("2x", '"*" is missing'),
        ("x²", "x^2"),
        ("x = 1", '"=="'),
        ("sqr(x)", 'did you mean "sqrt"'),
        ("X", 'did you mean "x"'),
        ("sin", "is a function"),
        ("where(x, 1)", "takes 3 arguments, not 2"),
        ("(x + 1", '")" is missing'),
        ("x +", "ends too early"),
        ("“x”", "QUOTATION MARK"),
        (" ", "empty"),
        ("(" * 5000 + "x" + ")" * 5000, "nested too deeply"),
        ("-" * 5000 + "x", "nested too deeply"),
        ("x" + "^x" * 5000, "nested too deeply"),
        ("0<(" * 40 + "x" + ")<1" * 40, "chained comparisons"),
        ("x+" * MAX_LENGTH + "x", f"limit is {MAX_LENGTH}"),
    ],
    ids=lambda value: value[:30],
)
def test_refusal_names_the_cause(text, cause):
    with pytest.raises(Mistake) as raised:
        value_of(text)
    assert cause in raised.value.message
    assert len(raised.value.message) < 600


def test_parameters_that_double_are_each_worked_out_once():
    scope = Scope()
    scope.define("p0", scope.compile("x"))
    for level in range(1, 101):
        scope.define(f"p{level}", scope.compile(f"p{level - 1} + p{level - 1}"))
    assert scope.compile("p100").evaluate(np.ones((2, 1))) == 2.0**100
