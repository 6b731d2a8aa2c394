import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

from core.language import parse_formula
from core.language.converters.differences import differentiate_numerically

UNIT_BOX = np.array([[0.0, 0], [1, 1]])
POINTS = np.vstack(
    [np.random.default_rng(0).uniform(0, 1, (200, 2)), UNIT_BOX, [0.3001, 1], [0.499999, 0], [0.500001, 0]]
)


@pytest.mark.parametrize("axes", [(0,), (1,), (0, 0), (0, 1)])
@pytest.mark.parametrize(
    ("text", "tolerance"),
    [
        ("sin(5 x y) + exp(x - y)", 1e-9),
        ("300 + sin(64 pi x) cos(3 y)", 1e-7),
        ("tanh((x - 0.3) / 1e-3) exp(y)", 1e-7),
        ("if(x < 0.5, exp(x y), 7 + sin(x + y))", 1e-7),
    ],
)
def test_numerical_derivatives_match_symbolic_derivatives(text, tolerance, axes):
    formula = parse_formula(text, ("x", "y"))

    def evaluate_inside_box(points):
        assert (np.abs(points - 0.5) <= 0.5 + 1e-15).all()
        return formula(points)

    expected = formula.differentiate(*axes)(POINTS)
    actual = differentiate_numerically(evaluate_inside_box, (axes.count(0), axes.count(1)), UNIT_BOX, POINTS)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(("start", "length"), [(0, 1e-7), (3e5, 800)])
def test_segment_lengths_scale_with_box(start, length):
    box, points = start + length * UNIT_BOX[:, :1], start + length * POINTS[:, :1]
    actual = differentiate_numerically(lambda p: np.exp((p[:, 0] - start) / length), (2,), box, points)
    np.testing.assert_allclose(actual * length**2, np.exp(POINTS[:, 0]), rtol=1e-6)


def test_single_precision_noise_is_not_treated_as_jumps():
    actual = differentiate_numerically(
        lambda p: np.exp(p[:, 0]).astype(np.float32).astype(float), (1, 0), UNIT_BOX, POINTS
    )
    np.testing.assert_allclose(actual, np.exp(POINTS[:, 0]), rtol=1e-3)


def test_mixed_derivative_of_a_smooth_function_needs_three_segments_per_point():
    box, point_counts = np.array([[0, -1, 5], [2, 1, 5.01]]), []
    points = np.vstack([box, box[0] + np.random.default_rng(0).random((50, 3)) * (box[1] - box[0])])

    def evaluate_counting(nodes):
        point_counts.append(len(nodes))
        return np.sin(nodes[:, 0] + nodes[:, 1] + 100 * (nodes[:, 2] - 5))

    actual = differentiate_numerically(evaluate_counting, (1, 0, 1), box, points)
    assert sum(point_counts) == 3 * 13 * len(points)
    np.testing.assert_allclose(actual, -100 * evaluate_counting(points), rtol=0, atol=1e-4)


def test_mixed_derivative_of_a_spline_is_accurate_on_and_between_its_knots():
    knots, point_counts = np.linspace(0, 1, 21), []
    spline = RectBivariateSpline(knots, knots, np.sin(3 * knots[:, None] * knots))
    points = np.vstack([np.random.default_rng(0).random((100, 2)), np.random.default_rng(1).choice(knots, (100, 2))])

    def evaluate_counting(nodes):
        point_counts.append(len(nodes))
        return spline.ev(*nodes.T)

    actual = differentiate_numerically(evaluate_counting, (1, 1), UNIT_BOX, points)
    np.testing.assert_allclose(actual, spline.ev(*points.T, dx=1, dy=1), rtol=0, atol=1e-6)
    assert sum(point_counts) < 300 * len(points)
