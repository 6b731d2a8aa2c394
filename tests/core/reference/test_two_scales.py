"""The reference on problems with two scales: its accuracy, its error estimate, and check points at the feature."""

import numpy as np
import pytest
from scipy.special import erf, i0e

import core
from core.diagnostics.problem import reference_values, resonance
from core.diagnostics.problem.reference_values import get_reference_function, get_reference_values
from tests.problems import make_annulus, make_ball, make_box, make_polygon, pose_problem

SQUARE, CUBE = make_box(1, 1, lower=[-1, -1]), make_box(1, 1, 1)
BOTTOM_TOP_CONDITIONS = ("u = 0 where z = 0", "u = 1 where z = 1", "u_n = 0")
WELLS = [{"center": [300, 400], "radius": 0.1}, {"center": [700, 450], "radius": 0.05}]
SLIT = make_polygon([[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [1, -1], [1, -0.001]])

LAYER_CASES = {
    "an outflow": (
        lambda w: (f"{w} u'' = u'", make_box(1), "u = 1 where x = 0", "u = 0"),
        lambda w, x: -np.expm1((x - 1) / w),
        1e-7,
    ),
    "a shock": (
        lambda w: (f"{w**2 / 2} u'' + (x - 0.123) u' = 0", make_box(1, lower=[-1]), "u = x"),
        lambda w, x: erf((x - 0.123) / w),
        1e-5,
    ),
    "Cash's problem 9": (
        lambda w: (f"({w**2} + x^2) u'' + 4 x u' + 2 u = 0", make_box(1, lower=[-1]), f"u = {w**2 / (1 + w**2)}"),
        lambda w, x: w**2 / (w**2 + x**2),
        1e-2,
    ),
    "the skin effect on a disc": (
        lambda w: (f"{w**2} Δu = u", make_ball(), "u = 1"),
        lambda w, x, y: i0e(np.hypot(x, y) / w) / i0e(1 / w) * np.exp((np.hypot(x, y) - 1) / w),
        1e-4,
    ),
    "a front in the source": (
        lambda w: (
            f"Δu = -2 tanh((x - 0.37) / {w}) (1 - tanh((x - 0.37) / {w})^2) / {w**2}",
            make_box(1, 1),
            f"u = tanh((x - 0.37) / {w}) + y",
        ),
        lambda w, x, y: np.tanh((x - 0.37) / w) + y,
        1e-3,
    ),
    "outflows that meet": (
        lambda w: (f"{w} Δu = u_x + u_y", make_box(1, 1), f"u = (1 - exp((x - 1) / {w})) (1 - exp((y - 1) / {w}))"),
        lambda w, x, y: np.expm1((x - 1) / w) * np.expm1((y - 1) / w),
        1e-5,
    ),
    "a shock across a square": (
        lambda w: (f"{w**2 / 2} Δu + x u_x = 0", SQUARE, "u = x where |x| = 1", "u_n = 0"),
        lambda w, x, y: erf(x / w),
        1e-2,
    ),
}
"""For each kind of layer: the problem and its exact solution as functions of the width, and the width to test."""

OTHER_CASES = {
    "a well": (
        ("Δu = 0", make_annulus(0.1, 500), "u = 43 where r < 1", "u = 50"),
        lambda x, y: 43 + 7 * np.log(np.hypot(x, y) / 0.1) / np.log(5000),
    ),
    "a pumped well": (
        ("Δu = 0", make_annulus(0.1, 500), "u_n = -10 where r < 1", "u = 0"),
        lambda x, y: np.log(np.hypot(x, y) / 500),
    ),
    "a field of wells": (
        (
            "Δu = 0",
            make_box(1000, 1000) | {"holes": WELLS},
            "u = log(((x - 300)^2 + (y - 400)^2) / ((x - 700)^2 + (y - 450)^2)) / 2",
        ),
        lambda x, y: np.log(np.hypot(x - 300, y - 400) / np.hypot(x - 700, y - 450)),
    ),
    "a narrow slit": (
        ("Δu = 0", SLIT, "u = sqrt((r - x) / 2)"),
        lambda x, y: np.sqrt((np.hypot(x, y) - x) / 2),
    ),
    "an unbounded source": (
        ("Δu = 0.75 / sqrt(x)", make_box(1, 1), "u = 1 where right", "u_n = 0"),
        lambda x, y: x**1.5,
    ),
    "an unbounded source at an end": (
        ("u'' = 0.75 / sqrt(x)", make_box(1), "u_n = 0 where x = 0", "u = 1"),
        lambda x: x**1.5,
    ),
    "three flat layers in 3-D": (
        ("div(if(0.31 < z < 0.37, 0.01, 1) grad(u)) = 0", CUBE, *BOTTOM_TOP_CONDITIONS),
        lambda x, y, z: np.interp(z, [0, 0.31, 0.37, 1], [0, 0.31, 6.31, 6.94]) / 6.94,
    ),
}


def _mark_slow_cases(table, fast_cases):
    return [kind if kind in fast_cases else pytest.param(kind, marks=pytest.mark.slow) for kind in table]


def _compute_relative_error(reference_values, solution):
    return np.abs(reference_values.point_values - solution(*reference_values.points.T)).max() / reference_values.span


@pytest.mark.parametrize("kind", _mark_slow_cases(LAYER_CASES, list(LAYER_CASES)[:4]))
def test_layer_is_resolved_and_ten_percent_width_error_is_detected(kind):
    problem, solution, width = LAYER_CASES[kind]
    reference_values = get_reference_values(pose_problem(*problem(width)).problem)
    assert (
        _compute_relative_error(reference_values, lambda *x: solution(width, *x)) < reference_values.uncertainty < 1e-4
    )
    assert _compute_relative_error(reference_values, lambda *x: solution(1.1 * width, *x)) > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", _mark_slow_cases(OTHER_CASES, ["a well", "a narrow slit", "an unbounded source at an end"])
)
def test_reference_error_is_within_small_uncertainty(kind):
    problem, solution = OTHER_CASES[kind]
    reference_values = get_reference_values(pose_problem(*problem).problem)
    max_uncertainty = 1e-3 if "unbounded" in kind else 1e-4  # there, rounding in the finest cells sets the uncertainty
    assert (
        _compute_relative_error(reference_values, solution) < max(reference_values.uncertainty, 1e-7) < max_uncertainty
    )


def _evaluate_sphere_solution(x, y, z):
    """Evaluate u for a sphere of radius 1/4, with ten times the ambient conductivity, in a uniform field."""
    radius = np.sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2 + (z - 0.5) ** 2)
    return (1 - 0.75 * (0.25 / np.maximum(radius, 0.25)) ** 3) * (z - 0.5)


_R2 = "((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)"


@pytest.mark.parametrize(
    ("problem", "solution"),
    [
        (
            (f"div(if({_R2} < 1/16, 10, 1) grad(u)) = 0", CUBE, f"u = (z - 0.5) (1 - 0.75 / (16 {_R2})^1.5)"),
            _evaluate_sphere_solution,
        ),
        (("1e-3 Δu = u_z", CUBE, *BOTTOM_TOP_CONDITIONS), lambda x, y, z: np.exp(1e3 * (z - 1))),
    ],
)
@pytest.mark.slow
def test_3d_uncertainty_covers_unresolved_features(problem, solution):
    reference_values = get_reference_values(pose_problem(*problem).problem)
    assert _compute_relative_error(reference_values, solution) < reference_values.uncertainty


def test_gradient_is_accurate_on_curved_boundary_and_in_layer():
    problem, solution, width = LAYER_CASES["the skin effect on a disc"]
    reference = get_reference_function(pose_problem(*problem(width)).problem)
    direction, radii = np.array([np.cos(0.3), np.sin(0.3)]), 1 - width * np.array([0, 0.5, 2])
    points = np.outer(radii, direction)
    gradients = np.outer(solution(width, *points.T) * (1 / width - 0.5), direction)  # I₁/I₀ ≈ 1 − w/2
    np.testing.assert_allclose(reference.gradient(points), gradients, atol=2e-4 / width)
    np.testing.assert_allclose(reference.coarser.gradient(points), gradients, atol=2e-3 / width)


def test_exception_in_check_gives_not_checked_verdict(monkeypatch):
    def raise_index_error(pde):
        raise IndexError

    monkeypatch.setattr("core.diagnostics.problem.reference_values.compute_reference", raise_index_error)
    monkeypatch.setattr("core.diagnostics.problem.resonance.find_nearest_eigenvalue", raise_index_error)
    for module in (reference_values, resonance):
        monkeypatch.setattr(module.problem_cache, "get_or_compute", lambda compute, problem: compute(problem))
    solution = core.solve(pose_problem("u'' + 1.2345 u = 1.2345 x", make_box(1), "u = x"))
    assert solution([[0.3]]) == pytest.approx([0.3], abs=1e-4)
    assert solution.verdict == "Not checked"
    assert "failed on this problem (IndexError)" in solution.warnings[0]
