"""Problems with narrow features that both the kernel method and the finite elements could miss."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core.diagnostics.problem.reference_values import get_reference_function
from core.pde.checks.wellposed import compile_problem
from core.pde.features.spikes import find_off_grid_spikes
from core.reference.galerkin import Galerkin
from core.reference.refinement import generate_refined_systems
from tests.problems import make_ball, make_box, pose_problem

SOURCE_LOCATION, R2 = 0.313 + 0.177j, "((x - 0.313)^2 + (y - 0.177)^2)"
COMPLEX_POINTS = np.array([0, -0.5 + 0.2j, 0.4 + 0.4j, 0.3 - 0.6j])
POINTS = np.column_stack([COMPLEX_POINTS.real, COMPLEX_POINTS.imag])
LEFT_RIGHT_CONDITIONS = ("u = 0 where left", "u = 1 where right", "u_n = 0")


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        f"exp(-{R2} / 0.002^2) / (0.002^2 pi)",
        "exp(-(x - 0.313)^2 / 1e-8) exp(-(y - 0.177)^2 / 1e-8) / (1e-8 pi)",
        f"if({R2} < 0.002^2, 1 / (0.002^2 pi), 0)",
    ],
)
def test_narrow_source_reference_matches_greens_function_and_solve_warns(source):
    experiment = pose_problem(f"-Δu = 1 + {source}", make_ball())
    green = -np.log(np.abs((COMPLEX_POINTS - SOURCE_LOCATION) / (1 - COMPLEX_POINTS * np.conj(SOURCE_LOCATION)))) / (
        2 * np.pi
    )
    reference = get_reference_function(experiment.problem)(POINTS)
    np.testing.assert_allclose(reference, (1 - np.abs(COMPLEX_POINTS) ** 2) / 4 + green, rtol=0.01)
    assert core.solve(experiment).warnings


@pytest.mark.slow
def test_narrow_flux_reference_matches_fourier_series_and_solve_warns():
    experiment = pose_problem("Δu = 0", make_ball(), "u_n + u = x + exp(-(theta - 0.77)^2 / 1e-8) / sqrt(1e-8 pi)")
    series = 1 / 2 + sum((COMPLEX_POINTS * np.exp(-0.77j)) ** k / (k + 1) for k in range(1, 80)).real
    reference = get_reference_function(experiment.problem)(POINTS)
    np.testing.assert_allclose(reference, COMPLEX_POINTS.real / 2 + series / np.pi, atol=1e-3)
    assert core.solve(experiment).warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (("div(if((x - 0.3137)^2 < 1e-8, 1e-4, 1) grad(u)) = 0", make_box(1, 1), *LEFT_RIGHT_CONDITIONS), "too narrow"),
        (
            ("div((1 - 0.9999 exp(-(x - 0.3137)^2 / 1e-9)) grad(u)) = 0", make_box(1, 1), *LEFT_RIGHT_CONDITIONS),
            "too narrow",
        ),
        (("Δu = 0", make_box(1, 1, 1), f"u_n = 1 + 1e6 exp(-{R2} / 1e-6) where top", "u = 0"), "too narrow"),
        (("Δu = 0", make_box(1, 1, 1), "u = 1 where top and |x - 7/24| + |y - 7/24| < 0.005", "u = 0"), "too narrow"),
        (("div((u_x + (x < 0.5) u_y, u_y - (x < 0.5) u_x)) = 0", make_box(1, 1), "u = y"), "jumps"),
        (("diff(u_x + (x < 0.5) u_y, x) + u_yy = 0", make_box(1, 1), "u = y"), "jumps"),
    ],
)
def test_unresolvable_feature_skips_check_with_reason(problem, reason):
    solution = core.solve(pose_problem(*problem).replace(n=5))
    assert solution.digits is None
    assert any(reason in text and "no exact solution" in text for text in solution.warnings)


@pytest.mark.slow
def test_reference_includes_full_flux_of_tiny_patch():
    experiment = pose_problem(
        "Δu = 0", make_box(1, 1), "u_n = 25000 where top and |x - 0.315| < 2e-5", "u = 0 where bottom", "u_n = 0"
    )
    midline_points = np.column_stack([np.linspace(0.005, 0.995, 100), np.full(100, 0.5)])
    assert get_reference_function(experiment.problem)(midline_points).mean() == pytest.approx(0.5, rel=0.02)
    assert core.solve(experiment).warnings


def test_point_between_two_conditions_is_not_a_patch():
    problem = pose_problem("Δu = 0", make_box(1, 1), "u = x where x < 0.5", "u = x where x > 0.5").problem
    assert get_reference_function(problem)(np.array([[0.5, 0.9]])) == pytest.approx([0.5], abs=1e-3)


def test_reference_resolves_narrow_drift():
    experiment = pose_problem("u'' = exp(-(x - 0.3137)^2 / 1e-9) / sqrt(1e-9 pi) u'", make_box(1), "u = x")
    value = get_reference_function(experiment.problem)(np.array([[0.3]]))
    assert value == pytest.approx([0.3 / (0.3137 + 0.6863 * np.e)], rel=1e-3)


@pytest.mark.parametrize("region", ["max(|x|, |y|) < 0.4", "|x - 0.1| + 2 |y| < 0.5", "x^2 + y^2 < 0.03^2"])
def test_material_fitted_by_mesh_is_not_a_spike(region):
    pde = compile_problem(
        pose_problem(
            f"div(if({region}, 0.05, 1) grad(u)) = 0", make_box(1, 1, lower=[-1, -1]), *LEFT_RIGHT_CONDITIONS
        ).problem
    )
    assert np.ptp(next(generate_refined_systems(pde, Galerkin.compute_indicators, ())).solution) == pytest.approx(1)


def test_symmetric_coefficient_matrix_may_jump():
    equation = "div((u_x + (x < 0.5) u_y / 2, u_y + (x < 0.5) u_x / 2)) = 0"
    solution = core.solve(pose_problem(equation, make_box(1, 1), "u = y + max(x - 0.5, 0) / 2"))
    np.testing.assert_allclose(solution([[0.25, 0.5], [0.75, 0.5]]), [0.5, 0.625], rtol=1e-6)
    assert solution.verdict == "Sound"


def test_error_includes_spike_of_exact_solution():
    assert core.solve(pose_problem("Δu = f", make_box(1, 1), exact=f"x + exp(-{R2} / 1e-7)")).error_range > 0.03


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.01, 0.99), min_size=1, max_size=3), st.floats(-6, -3))
def test_spike_is_found_at_any_location(place, exponent):
    place, width = np.round(place, 6) + 1e-3 * 2**0.5, 10**exponent
    squares = " + ".join(f"({axis} - {value})^2" for axis, value in zip("xyz", place, strict=False))
    problem = pose_problem(f"Δu = 1 + exp(-({squares}) / {width**2})", make_box(*[1] * len(place))).problem
    spikes = find_off_grid_spikes(compile_problem(problem).source)
    assert len(spikes) and np.linalg.norm(spikes - place, axis=1).max() < 10 * width
