import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core.kernels import table
from core.kernels.assembly import assemble_kernel_matrix, evaluate_expansion, evaluate_jet
from core.kernels.radial import KERNELS, Gaussian, InverseMultiquadric, Matern, Wendland
from core.pde.functionals import Functionals

RADII = [1e-12, 1e-6, 1e-3, 0.07, 0.4, 1.3, 2.8]


def make_exact_profile(kernel):
    """Return Φ(r) in mpmath, from the textbook formulas."""
    epsilon = mpmath.mpf(kernel.epsilon)
    if isinstance(kernel, Matern):
        nu = mpmath.mpf(kernel.tau) - mpmath.mpf(kernel.dimension) / 2
        return lambda r: 2 ** (1 - nu) / mpmath.gamma(nu) * (epsilon * r) ** nu * mpmath.besselk(nu, epsilon * r)
    if isinstance(kernel, Wendland):
        return lambda r: max(1 - (s := epsilon * r / 10), 0) ** 8 * (32 * s**3 + 25 * s**2 + 8 * s + 1)
    if isinstance(kernel, Gaussian):
        return lambda r: mpmath.exp(-((epsilon * r) ** 2))
    return lambda r: 1 / mpmath.sqrt(1 + (epsilon * r) ** 2)


def evaluate_basis_jet(kernel, point):
    return evaluate_jet(kernel, np.array([point], float), np.zeros((1, kernel.dimension)), np.ones(1))


@pytest.mark.parametrize(
    "kernel",
    [
        *(Matern(tau, 5, 2) for tau in (2.05, 2.5, 3, 4.3, 5, 12)),
        Matern(1.75, 2, 1),
        Matern(4, 3, 3),
        Wendland(4.5, 5, 2),
        Gaussian(5, 2, 2),
        InverseMultiquadric(5, 2, 3),
    ],
    ids=repr,
)
def test_derivatives_agree_with_mpmath(kernel):
    direction = np.array([2.0, -1.0, 2.0])[: kernel.dimension]
    direction /= np.linalg.norm(direction)
    projector, size = np.outer(direction, direction), abs(kernel.curvature) * kernel.scale**2
    for r in RADII:
        with mpmath.workdps(70):
            step, profile = mpmath.mpf(r) * mpmath.mpf("1e-10"), make_exact_profile(kernel)
            low, value, high = (profile(mpmath.mpf(r) + k * step) for k in (-1, 0, 1))
            slope, second_derivative = float((high - low) / (2 * step)), float((high - 2 * value + low) / step**2)
        actual = evaluate_basis_jet(kernel, r * direction)
        assert actual.value[0] == pytest.approx(float(value), abs=2e-14)
        assert actual.gradient[0] / r == pytest.approx(slope / r * direction, abs=1e-13 * size)
        hessian = second_derivative * projector + slope / r * (np.eye(kernel.dimension) - projector)
        assert actual.hessian[0] == pytest.approx(hessian, abs=1e-13 * size)


@pytest.mark.parametrize("tau", [2.01, 2.5, 3, 5, 6.7])
def test_matern_jet_at_center(tau):
    actual = evaluate_basis_jet(Matern(tau, 5, 2), [0, 0])
    assert actual.value[0] == 1
    assert not actual.gradient.any()
    assert actual.hessian[0] == pytest.approx(-25 / (2 * (tau - 2)) * np.eye(2), rel=1e-14)


@pytest.mark.parametrize(
    ("dimension", "tau", "smoothness", "formula"),
    [
        (1, 2, 2, lambda s: (1 - s) ** 3 * (3 * s + 1)),
        (1, 3, 3, lambda s: (1 - s) ** 5 * (8 * s**2 + 5 * s + 1)),
        (2, 3, 3.5, lambda s: (1 - s) ** 6 * (35 * s**2 + 18 * s + 3) / 3),
        (3, 3, 3, lambda s: (1 - s) ** 4 * (4 * s + 1)),
    ],
)
def test_wendland_functions_match_published_formulas(dimension, tau, smoothness, formula):
    kernel, s = Wendland(tau, 10, dimension), np.linspace(0, 1, 11)
    assert kernel.smoothness == smoothness
    assert kernel(s) == pytest.approx(formula(s), abs=1e-14)
    assert not kernel([1.0, 1.5]).any()


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.sampled_from(list(KERNELS.values())),
    st.floats(2.6, 9),
    st.floats(0.5, 20),
    st.integers(1, 3),
    st.integers(0, 99),
)
def test_matrix_applies_functionals_to_expansion(kind, tau, epsilon, d, seed):
    rng, kernel = np.random.default_rng(seed), kind(tau, epsilon if kind.uses_epsilon else 0.5, d)
    centers, coefficients = rng.uniform(-1, 1, (9, d)), rng.normal(size=9)
    points = np.vstack([rng.uniform(-1, 1, (6, d)), centers[:1]])
    second = rng.normal(size=(7, d, d))
    rows = Functionals(points, second + second.transpose(0, 2, 1), rng.normal(size=(7, d)), rng.normal(size=7))
    actual = evaluate_jet(kernel, points, centers, coefficients)
    expected = rows(*actual)
    assert assemble_kernel_matrix(kernel, rows, centers) @ coefficients == pytest.approx(
        expected, abs=1e-12 * epsilon**2 + 1e-12
    )
    direct = kernel(np.linalg.norm(points[:, None] - centers, axis=2)) @ coefficients
    assert evaluate_expansion(kernel, points, centers, coefficients) == pytest.approx(direct, abs=1e-12)
    assert actual.value == pytest.approx(direct, abs=1e-12)


def test_scalar_fallback_matches_vectorized_table_lookup(monkeypatch):
    values = table.get_kernel_table(KERNELS["matern"](5, 1, 2))
    expected = numba.njit(lambda values, t: table.evaluate_table(values, t))(values, 0.7)
    monkeypatch.setattr(table, "ir", None)
    assert numba.njit(lambda values, t: table.evaluate_table(values, t))(values, 0.7) == pytest.approx(
        expected, rel=1e-14
    )


def test_gaussian_ignores_tau():
    assert (
        core.solve(core.load("pde1", kernel="gaussian", tau=2, n=7)).error_l2
        == core.solve(core.load("pde1", kernel="gaussian", n=7)).error_l2
    )
