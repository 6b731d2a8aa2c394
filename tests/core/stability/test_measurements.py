"""Mercer's eigenvalues, the objectives, the boundary traces and the lower sums."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad

import core
from core.kernels.radial import Gaussian, Matern
from core.stability.measurement import LOST_TO_ROUNDING
from core.stability.mercer import compute_mercer_eigenvalues
from core.stability.norms import get_space_norms
from core.stability.objectives import compare_weights
from core.stability.riemann import compute_boundary_lower_sum, compute_interior_lower_sum
from core.stability.trace import compute_boundary_gram, compute_inverse_constants

SQUARE = core.load("pde1").problem.domain


def load_domain(shape):
    return core.loads(f'version = 1\n[problem]\nequation = "Δu = 1"\ndomain = {{ {shape} }}').problem.domain


def test_mercer_eigenvalues_sum_to_the_measure_and_decay_as_predicted():
    measurements = compute_mercer_eigenvalues(Matern(2, 5, 1), load_domain('shape = "box", lower = [0], upper = [2]'))
    assert sum(value for value, _ in measurements) == pytest.approx(2, rel=1e-3)
    assert not measurements[59].flag
    assert np.log2(measurements[59].value / measurements[29].value) == pytest.approx(-4, abs=0.2)


def test_mercer_eigenvalues_below_rounding_are_lost():
    measurements = compute_mercer_eigenvalues(Gaussian(4, 1, 1), load_domain('shape = "box", lower = [0], upper = [1]'))
    assert not measurements[5].flag
    assert {flag for _, flag in measurements[15:]} == {LOST_TO_ROUNDING}


def test_each_solution_nearly_minimizes_other_objectives():
    coarse, fine = (compare_weights(core.load("pde1", n=n)) for n in (7, 15))
    assert all(1 < ratio.value < bound for ratio, bound in fine.objective_ratios.values())
    assert fine.objective_ratios["random", "identity"].bound == fine.condition_numbers["random"] < 3
    growth = np.log(fine.condition_numbers["trapezoid"] / coarse.condition_numbers["trapezoid"])
    assert growth / np.log(fine.n_interior / coarse.n_interior) == pytest.approx(1.5, abs=0.1)


def test_boundary_norm_of_translate_matches_adaptive_quadrature():
    kernel = Gaussian(4, 1, 2)
    space = SimpleNamespace(domain=SQUARE, n=5, kernel=kernel, centers=np.zeros((1, 2)))

    def evaluate_derivative(t):
        return -2 * t * np.exp(-1 - t * t)

    def integrate_difference_quotient(s):
        return quad(lambda t: ((evaluate_derivative(s) - evaluate_derivative(t)) / (s - t)) ** 2, -1, 1, points=[s])[0]

    face = quad(
        lambda t: np.exp(-1 - t * t) ** 2 + evaluate_derivative(t) ** 2 + integrate_difference_quotient(t), -1, 1
    )[0]
    assert compute_boundary_gram(space, 8, np.ones((1, 1))).item() == pytest.approx(4 * face, rel=1e-6)


def test_inverse_constant_grows_as_cutoff_decreases():
    measurements = compute_inverse_constants(get_space_norms(core.load("pde1", n=14)))
    reliable = [value for value, flag in measurements.constants if not flag]
    assert reliable == sorted(reliable)
    assert reliable[-1] > 5 * reliable[0]
    assert measurements.constants[-1].flag == LOST_TO_ROUNDING


def test_lower_sums_converge_to_integral_from_below():
    def evaluate_v(points):
        return 2 + points[:, 0] + points[:, 1] ** 2

    for lower_sum, function, integral in (
        (compute_interior_lower_sum, evaluate_v, 16 + 4 / 3 + 4 / 5 + 16 / 3),
        (
            compute_boundary_lower_sum,
            lambda boundary: evaluate_v(boundary.points),
            2 * (18 + 2 / 3) + 20 + 16 / 3 + 4 / 5,
        ),
    ):
        coarse, fine = (lower_sum(function, SQUARE, 6, diagonal) for diagonal in (8**0.5 / 5, 8**0.5 / 40))
        assert fine.integral == (pytest.approx(integral), None)
        assert coarse.riemann < fine.riemann < integral < 1.05 * fine.riemann
        assert fine.fill_distance <= 8**0.5 / 40
