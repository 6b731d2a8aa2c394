"""The maximum gradient has an error estimate where it is bounded, and is infinite where it is known to be unbounded."""

import math

import pytest

import core
from tests.problems import make_box, pose_problem

HALF_PLANE, SQRT_SOLUTION, slow = make_box(1, 1, lower=[-1, 0]), "sqrt(r) sin(θ/2)", pytest.mark.slow
GRADIENT_CONDITIONS = ("u = 0 where left", "u = 1 where right", "u_n = 0")


def test_gradient_is_infinite_at_pole_of_exact_solution():
    solution = core.solve(pose_problem("Δu = 0", HALF_PLANE, exact=SQRT_SOLUTION).replace(n=7))
    for formula in ("max(|grad u|)", "-min(u_x)", "max(u_y, bottom)", "integral(|grad u|^4)"):
        assert solution.result(formula).value == math.inf
    for formula in ("max(u_x)", "max(|grad u|, top)", "max(r |grad u|)"):
        assert math.isfinite(solution.result(formula).error)


@pytest.mark.slow
@pytest.mark.parametrize("data", [SQRT_SOLUTION, pytest.param("abs(x - 0.4)^0.7", marks=slow)])
def test_gradient_is_infinite_at_cusp_in_boundary_data(data):
    solution = core.solve(pose_problem("Δu = 0", HALF_PLANE, f"u = {data}").replace(n=7))
    assert solution.result("max(|grad u|)").value == math.inf


@pytest.mark.parametrize(
    ("experiment", "expected_max", "accuracy"),
    [
        (
            pose_problem("div(if(x < 0.3, 1, 4) grad u) = 0", make_box(1, 1), *GRADIENT_CONDITIONS).replace(n=9),
            1 / (0.3 + 0.7 / 4),
            1e-6,
        ),
        pytest.param(pose_problem("Δu = 0", HALF_PLANE, exact="r^1.5 sin(1.5 θ)"), 1.5 * 2**0.25, 0.01, marks=slow),
    ],
    ids=["two layers", "at a smooth corner"],
)
def test_a_bounded_gradient_is_checked(experiment, expected_max, accuracy):
    result = core.solve(experiment).result("max(|grad u|)")
    assert abs(result.value - expected_max) <= result.error + 1e-12 < accuracy


@slow
@pytest.mark.parametrize(
    "experiment",
    [
        pose_problem("div(if(x < 0.3 + 0.3 y, 1, 4) grad u) = 0", make_box(1, 1), *GRADIENT_CONDITIONS),
        pose_problem("Δu = 0", make_box(1, 1), "u_n = 1 where top and 0.3 < x < 0.6", "u = 0 where bottom", "u_n = 0"),
    ],
    ids=["a slanted interface", "a logarithm at a heater's end"],
)
def test_a_gradient_that_may_be_unbounded_gets_no_error(experiment):
    result = core.solve(experiment).result("max(|grad u|)")
    assert result.error is None and "may be unbounded" in result.note
