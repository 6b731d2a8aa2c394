"""Narrow peaks at the extrema of special functions, and of formulas in which a variable occurs twice."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

import core
from core.language import parse_formula
from core.language.bounds.intervals import bound_formula
from core.pde.features.spikes import find_poles
from tests.problems import make_box

PEAKS = {
    "besselj(1, 5 x)": lambda x: special.jv(1, 5 * x),
    "besselj(2, 5 x)": lambda x: special.jv(2, 5 * x),
    "-besselj(0, 9 x)": lambda x: -special.jv(0, 9 * x),
    "besselj(3, 7 x)": lambda x: special.jv(3, 7 * x),
    "-besselj(-1, 4 x)": lambda x: -special.jv(-1, 4 * x),
    "-besseli(0, 3 x - 1.1)": lambda x: -special.iv(0, 3 * x - 1.1),
    "sin(3 x) + cos(3 x)": lambda x: np.sin(3 * x) + np.cos(3 * x),
    "erf(3 x) - x": lambda x: special.erf(3 * x) - x,
    "x (0.77 - x)": lambda x: x * (0.77 - x),
}


@pytest.mark.parametrize("text", PEAKS)
def test_flux_error_covers_peak_at_extremum(text):
    function = PEAKS[text]
    peak = optimize.minimize_scalar(lambda x: -function(x), bounds=(0.2, 0.7), options={"xatol": 1e-12})
    maximum = float(-peak.fun)
    mass = integrate.quad(
        lambda x: 1e4 * np.exp(1e9 * (function(x) - maximum)), peak.x - 4e-4, peak.x + 4e-4, epsabs=1e-6
    )
    equation = f"-u'' = 1 + 1e4 exp(1e9 ({text} - ({maximum!r})))"
    flux = core.solve(core.pose(equation, domain=make_box(1), n=21)).result("flux(boundary)")
    assert abs(flux.value - 1 - mass[0]) <= flux.error


@pytest.mark.parametrize(
    ("text", "has_pole"),
    [
        ("1 / sqrt(abs(x - 0.37))", True),
        ("log(abs(x (0.77 - x) - 0.14))", True),
        ("exp(-1e9 (0.5818652242815964 - besselj(1, 5 x)))", False),
        ("1 / (1 + 1e12 (0.148225 - x (0.77 - x)))", False),
    ],
)
def test_overestimate_is_not_a_pole(text, has_pole):
    boxes = np.array([[0.25], [0.8]]), np.array([[0.45], [0.9]])
    assert find_poles(parse_formula(text, ("x",)), boxes).tolist() == [has_pole, False]


@pytest.mark.parametrize(
    "text", ["x (1 - x) + x y", "abs(x - y) - x", "sin(5 x y) + cos(x)", "x + (x > y)", "x / y - x"]
)
def test_mean_value_bounds_contain_all_values(text):
    generator = np.random.default_rng(0)
    lower, widths = generator.uniform(-1, 1, (200, 2)), 10 ** generator.uniform(-3, 0, (200, 2))
    formula = parse_formula(f"tanh({text})", ("x", "y"))
    values = formula(lower + generator.uniform(0, 1, (300, 1, 2)) * widths).reshape(300, -1)
    low, high = bound_formula(formula, lower, lower + widths, use_gradients=True)
    assert ((low <= values + 1e-12) & (values <= high + 1e-12)).all()
