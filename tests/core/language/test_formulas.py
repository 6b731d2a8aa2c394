import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core import InputError
from core.language import parse_formula
from core.language.expressions.functions import FUNCTIONS

X, Y = 0.3, -0.4


def evaluate_text(text, point=(X, Y)):
    return parse_formula(text, ("x", "y"), {"k": 3, "λ": 2})([point])[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2x", 2 * X),
        ("2xy", 2 * X * Y),
        ("sin(pi x)", math.sin(math.pi * X)),
        ("sin(πx)", math.sin(math.pi * X)),
        ("x^2 + y**2", 0.25),
        ("−x² · y³", -(X**2) * Y**3),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1 x", X / 2),
        ("x^2y", X**2 * Y),
        ("1/2x", X / 2),
        ("8/4/2 - 3 - 2", -4),
        ("1e-3 + 2E2 + .5", 200.501),
        ("e^x", math.exp(X)),
        ("ln(2) arctan(y) sech(x)", math.log(2) * math.atan(Y) / math.cosh(X)),
        ("erf(x) + atan2(y, x)", math.erf(X) + math.atan2(Y, X)),
        ("abs(y) + |y - |x||", 1.1),
        ("sign(y) min(x, y, 0) max(x, y)", -Y * X),
        ("sin^2(x) + cos²(x)", 1),
        ("sin 2x cos y", math.sin(2 * X) * math.cos(Y)),
        ("√2 r cos(theta)", 2**0.5 * X),
        ("k lambda", 6),
        (r"\frac{\sin(\pi x)}{2}", math.sin(math.pi * X) / 2),
        ("np.exp(x).*y", math.exp(X) * Y),
        ("1", 1),
    ],
)
def test_notation_evaluates_to_expected_value(text, expected):
    assert evaluate_text(text) == pytest.approx(expected, rel=1e-14)


def test_power_has_precedence_over_unary_minus():
    assert evaluate_text("exp(-x^2-y^2)", (1, 0)) == pytest.approx(0.367879, abs=1e-6)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name not in ("side", "positive", "angle", "if")])
def test_derivatives_agree_with_differences(name):
    arguments = "x" if FUNCTIONS[name].arity == 1 else "2, x" if name.startswith("bessel") else "x, x^2"
    formula, x = parse_formula(f"{name}({arguments})", ("x",)), 1.4 if name == "arcosh" else 0.4
    for function in (formula, formula.differentiate(0)):
        difference = np.diff(function([x - 1e-6, x + 1e-6])) / 2e-6
        assert function.differentiate(0)([x]) == pytest.approx(difference, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "message", "marked"),
    [
        ("1 + sinn(x)", "unknown name sinn. Did you mean sin", "sinn"),
        ("x + z", "unknown name z", "z"),
        ("2 * (x + 1", "never closed", "("),
        ("x + * y", "not expected", "*"),
        ("1,5 x", "Decimals take a point", ","),
        ("x / (1 - 1)", "divides by zero", "(1 - 1)"),
        ("1 + sqrt(-1)", "not a finite real number", "sqrt(-1)"),
        ("atan2(x)", "two arguments", "atan2(x)"),
        ("x @ y", "no meaning", "@"),
        ("9^9^9^9", "limit", "9^9"),
    ],
)
def test_error_carets_mark_invalid_span(text, message, marked):
    with pytest.raises(InputError, match=message) as exc_info:
        evaluate_text(text)
    _, line, carets = str(exc_info.value).split("\n")
    assert line[carets.index("^") : len(carets)] == marked


@pytest.mark.parametrize("text", ["x+" * 600 + "x", "(" * 30 + "x" + ")" * 30, "-" * 900 + "x", "x^2000"])
def test_input_above_size_limits_is_rejected(text):
    with pytest.raises(InputError, match="limit"):
        evaluate_text(text)


def test_text_is_never_executed(tmp_path):
    with pytest.raises(InputError):
        evaluate_text(f"open('{tmp_path / 'made'}', 'w')")
    assert not list(tmp_path.iterdir())


def _join_operands(parts):
    (left, a), sign, (right, b) = parts
    return f"({left}){sign}({right})", {"+": a + b, " − ": a - b, "*": a * b, " ": a * b, "·": a * b}[sign]


FORMULAS = st.recursive(
    st.sampled_from([("x", X), ("y", Y), ("2", 2.0), ("0.5", 0.5), ("π", math.pi), ("k", 3.0)]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", " − ", "*", " ", "·"]), inner).map(_join_operands),
        inner.map(lambda one: (f"sin({one[0]})", math.sin(one[1]))),
        inner.map(lambda one: (f"-({one[0]})²", -(one[1] ** 2))),
        inner.map(lambda one: (f"1/(2 + tanh({one[0]}))", 1 / (2 + math.tanh(one[1])))),
    ),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(FORMULAS)
def test_random_formula_matches_python_arithmetic(formula):
    assert evaluate_text(formula[0]) == pytest.approx(formula[1], rel=1e-9, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.sampled_from([*"xyu_()+-*/^|,.=0 9e²√∇{}\\'", "sin", "max", "1e999", "pi"]), max_size=10).map("".join)
)
def test_random_text_is_parsed_or_rejected(text):
    with contextlib.suppress(InputError):
        assert parse_formula(text, ("x", "y")).differentiate(0, 1)([[X, Y]]).shape == (1,)
