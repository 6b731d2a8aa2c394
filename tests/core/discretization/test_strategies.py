import numpy as np
import pytest

import core
from core.discretization.strategies import STRATEGIES
from core.discretization.system import compute_boundary_scales


def make_collocation(**settings):
    return core.load("pde1", **settings).discretize()


def test_trapezoid_weights_sum_to_area_and_perimeter():
    points = make_collocation(weights="trapezoid")
    interior_weights, boundary_weights = np.split(points.weights, [len(points.interior)])
    assert (interior_weights.sum(), boundary_weights.sum()) == pytest.approx((4, 8))


def test_random_weights_are_determined_by_seed():
    first, repeated, other = (make_collocation(weights="random", seed=seed).weights for seed in (1, 1, 2))
    assert (first == repeated).all()
    assert (first != other).all()
    assert (first.min(), first.max()) == pytest.approx((0.5, 1.5), abs=0.01)


@pytest.mark.parametrize("q", [0, 1, 3])
def test_boundary_scalings(q):
    spacing = 2 / 20  # of Y, at n = 21 and γ = 1
    h_y, h_z = spacing / 2**0.5, spacing / 2

    def compute_scales(**settings):
        return compute_boundary_scales(make_collocation(transform="identity", gamma=1, q=q, **settings))

    assert compute_scales() == pytest.approx(h_y**-1.5)
    assert compute_scales(weights="lsc") == pytest.approx((h_y ** (2 * q - 2) * h_z ** (-2 - 2 * q)) ** 0.5, rel=1e-4)
    assert compute_scales(weights="theta", theta=2) == pytest.approx(compute_scales(weights="lsc"))
    assert compute_scales(weights="theta", theta=0) == pytest.approx(1)


def test_kansa_system_is_square_and_solved_exactly():
    solution = core.solve(core.load("pde1", weights="kansa", n=15))
    matrix, data = solution.system()
    assert matrix.shape == (225, 225)
    assert matrix @ solution.coefficients == pytest.approx(data, abs=1e-8)


def test_variational_solution_is_converged_and_trapezoid_weights_approach_it():
    def compute_grid_values(**settings):
        return core.solve(core.load("pde1", n=11, **settings)).grid_values

    variational = core.solve(core.load("pde1", n=11, weights="vls"))
    error = np.linalg.norm(variational.grid_values - variational.comparison.values)
    assert np.linalg.norm(compute_grid_values(weights="vls", gauss_points=12) - variational.grid_values) < 1e-3 * error
    differences = [
        np.linalg.norm(compute_grid_values(weights="trapezoid", gamma=gamma) - variational.grid_values)
        for gamma in (4, 16)
    ]
    assert differences[1] < differences[0] / 3


@pytest.mark.parametrize("weights", STRATEGIES)
def test_every_method_converges_at_about_the_predicted_rate(weights):
    study = core.convergence(core.load("pde1", tau=5, weights=weights), sizes=[15, 21, 29, 37])
    if weights == "kansa":  # a square system is unstable at every size, so no rate is fitted
        assert study.rate is None
        assert 3.3 < study.to_pandas()["error_l2_order"].mean() < 6.5
    else:
        assert 3.3 < study.rate < 6.5
