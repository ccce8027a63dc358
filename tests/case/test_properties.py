"""Whatever the input, the parsers give a result or our own error. FUZZ_EXAMPLES sets a longer, unseeded search."""

import contextlib
import json
import os

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ROOT

from hho_mpi.case import Case, parse_setting, schema
from hho_mpi.case.expressions import Scope
from hho_mpi.case.mistakes import Mistake
from hho_mpi.errors import CaseError

VERSION_1 = ROOT / "tests/data/case-version-1.toml"
POINTS = np.array([[0.3, 1.7, -2.1], [0.9, -0.4, 1.3]])

search = settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 100)),
    derandomize="FUZZ_EXAMPLES" not in os.environ,
    database=None,
    deadline=5000,
    suppress_health_check=list(HealthCheck),
)

fragments = st.sampled_from(
    [*"xyz019.,+-*/^%()<>=&|~ de[]{}\"'\\#\n", "**", "nu", "sin(", "min(", "where(", " and ", "not ", "1e308", "inf"]
)
soup = st.lists(fragments | st.characters(), max_size=12).map("".join)
arithmetic = st.recursive(
    st.sampled_from(["x", "y", "(x + 2.5)", "(y * 0.5)"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**", "^"]), inner).map(" ".join),
        st.tuples(st.sampled_from(["-{}", "({})", "sin({})", "abs({})"]), inner).map(lambda p: p[0].format(p[1])),
    ),
    max_leaves=10,
)
key_names = st.sampled_from(sorted({key for section in schema.SECTIONS.values() for key in schema.keys_of(section)}))
keys = st.one_of(
    st.sampled_from(
        [f"{title}.{key}" for title, section in schema.SECTIONS.items() for key in schema.keys_of(section)]
    ),
    st.sampled_from([*schema.SECTIONS, "version", "parameters", "parameters.height", "boundary.back"]),
    key_names.map("boundary.lid.{}".format),
    soup,
)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.dates() | soup | arithmetic,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(key_names | soup, inner, max_size=2),
    max_leaves=5,
)


def assert_whole(case):
    assert Case(json.loads(json.dumps(case.to_dict(), allow_nan=False))) == case


@search
@given(arithmetic)
def test_precedence_is_python_s(text):
    with np.errstate(all="ignore"):
        expected = eval(text.replace("^", "**"), {"x": POINTS[0], "y": POINTS[1], "sin": np.sin})
    np.testing.assert_array_equal(Scope().compile(text).evaluate(POINTS), expected)


@search
@given(soup)
def test_any_expression(text):
    with contextlib.suppress(Mistake):
        assert Scope().compile(text.replace("nu", "z")).evaluate(POINTS[[0, 1, 0]]).shape in ((), (3,))


@search
@given(keys, soup)
def test_any_setting(key, text):
    try:
        case = Case(VERSION_1, dict([parse_setting(f"{key}={text}")]))
    except CaseError:
        return
    assert_whole(case)


@search
@given(keys, anything)
def test_any_value_at_any_key(key, value):
    try:
        case = Case(VERSION_1, {key: value})
    except CaseError:
        return
    assert_whole(case)


@search
@given(
    st.integers(0, 1000),
    st.integers(0, 8) | st.just(1000),
    soup.map(lambda s: s.encode(errors="replace")) | st.binary(),
)
def test_any_cut_or_altered_file(tmp_path, start, length, patch):
    content = VERSION_1.read_bytes()
    (tmp_path / "altered.toml").write_bytes(content[:start] + patch + content[start + length :])
    try:
        case = Case(tmp_path / "altered.toml")
    except CaseError:
        return
    assert_whole(case)
