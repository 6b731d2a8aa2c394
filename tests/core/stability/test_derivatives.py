import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.kernels.radial import KERNELS, Matern
from core.stability.derivatives import iter_derivative_matrices, list_multi_indices


def evaluate_derivatives(kernel, order, point):
    matrices = iter_derivative_matrices(kernel, order, np.array([point], float), np.zeros((1, len(point))))
    return dict(zip(list_multi_indices(len(point), order), (matrix.item() for matrix in matrices), strict=True))


def test_matern_derivatives_match_mpmath():
    nu, point = mpmath.mpf("3.5"), (0.3, -0.2)

    def evaluate_matern(x, y):
        s = 2 * mpmath.hypot(x, y)
        return 2 ** (1 - nu) / mpmath.gamma(nu) * s**nu * mpmath.besselk(nu, s)

    for alpha, value in evaluate_derivatives(Matern(4.5, 2, 2), 4, point).items():
        assert value == pytest.approx(float(mpmath.diff(evaluate_matern, point, alpha)), rel=1e-11)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.sampled_from(list(KERNELS)), st.integers(1, 3), st.integers(0, 8), st.integers(0, 99))
def test_derivatives_match_differences_of_lower_order(name, d, order, seed):
    kernel, point, step = KERNELS[name](9, 2, d), np.random.default_rng(seed).uniform(0.1, 0.6, d), 1e-5
    higher = evaluate_derivatives(kernel, order + 1, point)
    for axis in np.eye(d, dtype=int):
        forward, backward = (evaluate_derivatives(kernel, order, point + sign * step * axis) for sign in (1, -1))
        for alpha in forward:
            slope = (forward[alpha] - backward[alpha]) / (2 * step)
            assert slope == pytest.approx(higher[tuple(alpha + axis)], abs=1e-6 * max(map(abs, higher.values())))


@pytest.mark.parametrize("order", range(6))
def test_derivatives_at_center_equal_their_limits(order):
    kernel = Matern(5, 2, 2)
    assert evaluate_derivatives(kernel, order, (0, 0)) == pytest.approx(
        evaluate_derivatives(kernel, order, (1e-9, 0)), abs=1e-5
    )
