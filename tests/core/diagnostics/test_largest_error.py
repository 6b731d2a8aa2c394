"""The reported maximum error against the true one, from dense sampling that is independent of the check points."""

import numpy as np
import pytest

import core
from core.diagnostics.measures.largest_error import find_largest_error
from core.diagnostics.problem.reference_values import get_reference_values
from core.geometry.quadrature import make_tensor_grid
from core.pde.checks.wellposed import compile_problem
from tests.problems import L_SHAPE, make_ball, make_box, pose_problem


def _sample_densely(domain):
    """Return points clustered towards the faces of the bounding box, and points on the boundary."""
    count = {1: 20_000, 2: 220, 3: 36}[domain.dimension]
    fractions = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    points = domain.bounds[0] + domain.side_lengths * make_tensor_grid([fractions] * domain.dimension)
    return np.vstack([points[domain.contains(points)], domain.make_boundary_points(domain.longest_side / count / 2)])


def _make_random_experiment(seed):
    """Return an experiment whose exact solution has a wave, and layers at a corner or an end point."""
    rng = np.random.default_rng(seed)
    dimension = (1, 2, 2, 2, 3)[seed % 5]
    axes, width = "xyz"[:dimension], 10 ** rng.uniform(*{1: (-2.3, -1), 2: (-1.5, -0.7), 3: (-1, -0.4)}[dimension])
    layers = " ".join(f"(1 - exp(({rng.choice(['-', '+'])}{axis} - 1) / {width:.4f}))" for axis in axes)
    phase = " + ".join(f"{rng.uniform(0.5, 3):.2f} {axis}" for axis in axes)
    square = make_box(*[1] * dimension, lower=[-1] * dimension)
    domain = [square, square, make_ball(), L_SHAPE][rng.integers(4)] if dimension == 2 else square
    conditions = ["u_n + u = g where x > 0.5", "u = g"][rng.integers(2) :]
    equation = f"-{width:.4f} Δu + {rng.uniform(0, 2):.2f} u_x + u = f"
    experiment = pose_problem(equation, domain, *conditions, version=1 + seed % 2, exact=f"{layers} cos({phase})")
    return experiment.replace(n=int(rng.integers(*{1: (15, 80), 2: (11, 26), 3: (5, 9)}[dimension])))


def _measure_reported_and_true_error(experiment):
    problem, solution = experiment.problem, core.solve(experiment)
    reference, points = get_reference_values(problem), _sample_densely(problem.domain)
    true_error = np.abs(solution(points) - compile_problem(problem).evaluate_exact(points)).max() / reference.span
    return find_largest_error(problem, solution, solution(reference.points)).error, true_error


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 30))])
def test_true_error_exceeds_reported_by_at_most_20_percent(seed):
    reported, true_error = _measure_reported_and_true_error(_make_random_experiment(seed))
    assert true_error <= 1.2 * reported


def test_peak_at_junction_of_nist_boundary_layers_is_located():
    exact = "(1 - exp((x - 1) / 0.14)) (1 - exp((y - 1) / 0.14)) cos(pi (x + y))"
    reported, true_error = _measure_reported_and_true_error(
        pose_problem("-0.14 Δu + 2 u_x + u_y = f", make_box(1, 1, lower=[-1, -1]), exact=exact)
    )
    assert reported == pytest.approx(true_error, rel=0.05)


def _make_bump_solution(peak, width):
    return lambda points: points[:, 0] + 0.01 * np.exp(-((points - peak) ** 2).sum(axis=1) / width**2)


def test_search_follows_curved_boundary():
    problem, peak = pose_problem("Δu = f", make_ball(), exact="x").problem, np.array([np.cos(0.777), np.sin(0.777)])
    solution = _make_bump_solution(peak, 0.007)
    largest = find_largest_error(problem, solution, solution(get_reference_values(problem).points))
    assert largest.error == pytest.approx(0.005, rel=0.1)
    assert np.linalg.norm(largest.point - peak) < 0.003


def test_error_between_check_points_is_located_from_extra_starts():
    problem, peak = pose_problem("Δu = f", make_box(1, 1), exact="x").problem, np.array([0.3137, 0.7771])
    solution = _make_bump_solution(peak, 1e-5)
    values = solution(get_reference_values(problem).points)
    starts = np.vstack([peak + 1e-5 * make_tensor_grid([np.array([-0.6, 0.9])] * 2), [[2, 2]]])
    assert find_largest_error(problem, solution, values).error < 1e-9
    assert find_largest_error(problem, solution, values, starts).error == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize(
    ("problem", "solution"),
    [
        (("Δu = 0", make_ball(), "u = sign(y)"), lambda x, y: 2 / np.pi * np.arctan2(2 * y, np.abs(1 - x * x - y * y))),
        (
            ("Δu = 0", make_box(1, 1, lower=[-1, 0]), "u_n = 0 where y = 0 and x > 0", "u = sqrt((r + x) / 2)"),
            lambda x, y: np.sqrt(x + 1j * y).real,
        ),
    ],
)
def test_reference_error_at_singularity_is_not_attributed_to_solution(problem, solution):
    problem = pose_problem(*problem).problem
    reference = get_reference_values(problem)
    starts = np.array([[1 - 1e-9, 1e-9], [1e-9, 1e-9], [1e-7, 1e-7]])
    largest = find_largest_error(problem, lambda points: solution(*points.T), solution(*reference.points.T), starts)
    assert largest.error < 2 * reference.uncertainty < 3e-4


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("shape", ["exp(-x / 1e-6)", "tanh((x - 0.3137) / 1e-6)"])
def test_error_confined_to_layer_is_detected(dimension, shape):
    problem = pose_problem("Δu = f", make_box(*[1] * dimension), exact=shape).problem

    def evaluate_wide_layer(points):
        return np.exp(-points[:, 0] / 1.3e-6) if "exp" in shape else np.tanh((points[:, 0] - 0.3137) / 1.3e-6)

    assert (
        find_largest_error(
            problem, evaluate_wide_layer, evaluate_wide_layer(get_reference_values(problem).points)
        ).error
        > 0.04
    )
