import numpy as np
import pytest
import sympy

import core
from core.language import Formula, parse_formula
from core.language.bounds.intervals import bound_formula
from core.language.expressions.functions import FUNCTIONS, make_call, to_number
from tests.problems import make_box

SINGLE_USE_FORMULAS = [
    "exp(-((x - 0.3)^2 + (y + 0.1)^2) / 0.04)",
    "sin(7 x) cos(3 y)",
    "1 / (0.1 + x^2) - abs(y)^3",
    "if(x < 0.2, 3, tanh(5 y))",
    "max(sech(4 x), y / 2)",
]


def compute_bounds_and_sampled_range(text):
    rng = np.random.default_rng(0)
    lower = rng.uniform(-1, 1, (60, 2))
    upper = lower + rng.uniform(0, 1, (60, 2))
    fractions = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * 2), -1).reshape(-1, 1, 2)
    formula = parse_formula(text, ("x", "y"))
    values = formula(lower + fractions * (upper - lower)).reshape(-1, 60)
    return bound_formula(formula, lower, upper), (values.min(axis=0), values.max(axis=0))


@pytest.mark.parametrize("text", SINGLE_USE_FORMULAS)
def test_bounds_are_sharp_if_each_variable_occurs_once(text):
    np.testing.assert_allclose(*compute_bounds_and_sampled_range(text), atol=0.02)


@pytest.mark.parametrize("text", [*SINGLE_USE_FORMULAS, "x (1 - x) + x y", "(0.2 < x - y < 0.3) sin(x y)"])
def test_bounds_enclose_sampled_values(text):
    (low, high), (minimum, maximum) = compute_bounds_and_sampled_range(text)
    assert (low <= minimum + 1e-12).all() and (maximum <= high + 1e-12).all()


def make_sample_calls(name):
    x, y = sympy.symbols("x y")
    if name.startswith("bessel"):
        return [make_call(name, to_number(order), x) for order in (-1, 0, 1, 2, 7)]
    if name == "pow":
        return [make_call(name, x, to_number(p)) for p in (-3, -2, -1, -0.5, 0.5, 2, 3)] + [
            make_call(name, make_call("abs", x), y)
        ]
    if name == "angle":
        return [make_call(name, y, x, to_number(start)) for start in (-np.pi, -1, 0, 2)]
    if name == "if":
        return [make_call(name, make_call("positive", x), y, to_number(2))]
    return [make_call(name, *(x, y)[: FUNCTIONS[name].arity])]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_bounds_of_each_function_enclose_its_values(name):
    rng = np.random.default_rng(0)
    lower = rng.normal(0, 1, (600, 2)) * rng.choice([1, 8], (600, 1))
    widths = 10 ** rng.uniform(-2, 1.3, (600, 2))
    lower[:200], widths[:200] = lower[:200].round(), np.ceil(widths[:200])  # puts endpoints on poles and branch cuts
    fractions = np.vstack([rng.uniform(0, 1, (300, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]])[:, None]
    for expression in make_sample_calls(name):
        formula = Formula(expression, ("x", "y"))
        values = formula(lower + fractions * widths).reshape(len(fractions), -1)
        low, high = bound_formula(formula, lower, lower + widths)
        rounding = 1e-12 * np.abs(np.nan_to_num(values, posinf=0, neginf=0))
        assert (np.isnan(values) | ((low <= values + rounding) & (values - rounding <= high))).all()

        low, high = bound_formula(formula, lower[200:], lower[200:] + 1e-9)
        assert not (high - low > 1e-4 * (1 + np.abs(high))).any()


@pytest.mark.parametrize("peak", ["1 - csc(1.2 + x)", "1 - sec(x - 0.3708)", "2 besselj(0, x - 0.3708) - 2"])
def test_spike_at_turning_point_is_detected(peak):
    solution = core.solve(core.pose(f"-u'' = 1 + 1e5 exp(2e10 ({peak}))", domain=make_box(1), refinement="uniform"))
    flux = solution.result("flux(boundary)")
    assert solution.warnings
    assert abs(flux.value - (1 + np.sqrt(np.pi))) <= flux.error
