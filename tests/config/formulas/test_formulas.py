"""The formula language, against Python's arithmetic and NumPy."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reactorloop.config.errors import InputError
from reactorloop.config.formulas.evaluation import Evaluator
from reactorloop.config.formulas.parsing import DEEPEST, LONGEST, names_in, parse

NAN = math.nan


def value_of(text, **values):
    return Evaluator({name: lambda x=x: x for name, x in values.items()}, 1.0).compile(text)()


def series(text, values, period=1.0):
    now = [NAN]
    evaluator = Evaluator({"x": lambda: now[0]}, period)
    compute, results = evaluator.compile(text), []
    for tick, value in enumerate(values):
        evaluator.tick, now[0] = tick, value
        evaluator.remember()
        results.append(compute())
    return np.array(results)


def grown(terms):
    """Operators come without brackets too, so that precedence is compared as well."""
    infix = st.sampled_from(["+", "-", "*", "/", "**"])
    compare = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
    return st.one_of(
        st.builds("{} {} {}".format, terms, infix, terms),
        st.builds("({})".format, terms),
        st.builds("-{}".format, terms),
        st.builds("({} {} {})".format, terms, compare, terms),
        st.builds("({} > 0 {} not {} > 1)".format, terms, st.sampled_from(["and", "or"]), terms),
        st.builds("{}({})".format, st.sampled_from(["abs", "exp", "log", "sqrt"]), terms),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), terms, terms),
    )


NUMBERS = st.floats(-50, 50).map(lambda x: round(x, 2))
FORMULAS = st.recursive(st.sampled_from(["a", "b", "2.0", "0.5", "3e0"]), grown, max_leaves=8)


@settings(max_examples=300)
@given(FORMULAS, NUMBERS, NUMBERS)
def test_a_formula_computes_what_python_does(text, a, b):
    found = value_of(text, a=a, b=b)
    try:
        expected = eval(text, {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "a": a, "b": b})
    except (ArithmeticError, ValueError, TypeError):
        expected = NAN
    if isinstance(expected, complex) or not math.isfinite(expected):
        assert math.isnan(found)
    elif not (math.isnan(found) and any(word in text for word in ("and", "or", "**"))):
        # Python skips half of an `and`, and goes through complex numbers.
        assert found == pytest.approx(float(expected), rel=1e-12)


@given(FORMULAS)
def test_a_bad_input_makes_any_formula_bad(text):
    if "a" in names_in(text):
        assert math.isnan(value_of(text, a=NAN, b=1.0))


def test_a_median_needs_most_of_its_inputs():
    assert value_of("median(a, b, c)", a=1, b=9, c=2) == 2
    assert value_of("median(a, b, c)", a=1, b=NAN, c=2) == 1.5
    assert math.isnan(value_of("median(a, b, c)", a=1, b=NAN, c=NAN))
    assert math.isnan(value_of("median(a, b)", a=1, b=NAN))


def test_a_chain_of_comparisons_a_line_break_and_a_name_beyond_ascii():
    assert [value_of("\n 1 < µ\n\t< 3 ", **{"\u00b5": x}) for x in (0, 2, 3)] == [0, 1, 0]


PIECES = (
    "a 1 ( ) [ ] { } , . ** - not < ' \" lambda : for in if else open __import__ mean \0 é 9e99"
)


@settings(max_examples=300)
@given(st.text() | st.lists(st.sampled_from([*PIECES.split(), " "])).map("".join))
def test_any_text_is_a_tree_of_known_parts_or_an_input_error(text):
    with suppress(InputError):
        assert isinstance(value_of(text, **dict.fromkeys(names_in(text), 1.0)), float)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__('pathlib').Path('made').touch()",
        "a.__class__.__bases__",
        "[open('made', 'w') for x in (1,)]",
        "(lambda: open('made', 'w'))()",
        "f'{open(a)}'",
        "(a := 1)",
        "abs(*a)",
        "(" * 400 + "1" + ")" * 400,
        "-" * (LONGEST - 1) + "1",
        "abs(" * (DEEPEST + 1) + "1" + ")" * (DEEPEST + 1),
        "(1<" * 45 + "1" + "<1)" * 45,
        "1+" * LONGEST + "1",
        "9" * 900,
    ],
    ids=lambda text: text[:20],
)
def test_code_and_monsters_are_refused(text):
    with pytest.raises(InputError):
        parse(text)
    assert not Path("made").exists()


def test_a_tower_of_powers_is_bad_at_once():
    assert math.isnan(value_of("9 ** 9 ** 9 ** 9"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("T > 5 and * 3", "character 11, in `T > 5 and ▶* 3`"),
        ("µ + sqr(T)", "character 5, in `µ + ▶sqr(T)`. Did you mean 'sqrt'?"),
        ("T ^ 2", "Write ** for a power"),
        ("T = 2", "Write == to compare"),
        ("T > 1,5", "Write 1.5, not 1,5"),
        ("max(T, (2", "a bracket is not closed"),
        ("mean(T)", "takes a value and a time"),
        ("slope(T, 'soon')", "this is no time at character 10"),
    ],
)
def test_an_error_points_at_its_place(text, said):
    with pytest.raises(InputError) as error:
        parse(text)
    assert said in str(error.value)


def test_mean_slope_and_total_agree_with_numpy():
    values = 1000 + np.random.default_rng(1).normal(size=200).cumsum()
    times = 0.5 * np.arange(200)
    mean, slope = (series(f"{f}(x, '10 s')", values, 0.5) for f in ("mean", "slope"))
    for end in (21, 57, 200):
        assert mean[end - 1] == pytest.approx(values[end - 20 : end].mean())
        line = np.polyfit(times[end - 21 : end], values[end - 21 : end], 1)
        assert slope[end - 1] == pytest.approx(line[0], abs=1e-9)
    assert mean[2] == pytest.approx(values[:3].mean())
    assert series("total(x)", values, 0.5)[-1] == pytest.approx(0.5 * values[1:].sum())


def test_a_bad_scan_is_bad_and_wipes_no_past():
    ramp = [*range(30), NAN, NAN, *range(32, 40)]
    slope, total = series("slope(x, '20 s')", ramp), series("total(x > -1)", ramp)
    assert np.isnan([slope[30], total[31]]).all()
    assert (slope[32], total[39]) == pytest.approx((1, 39))


def test_a_slope_starts_gently_and_a_mean_forgets_a_huge_spike():
    assert abs(series("slope(x, '1 min')", [0.1, -0.1])[-1]) < 0.001
    assert series("mean(x, '5 s')", [1, 1, 1e30, *[1] * 5])[-1] == 1
