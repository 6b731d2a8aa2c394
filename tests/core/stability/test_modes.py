import numpy as np
import pytest

import core
from core.kernels.cardinal import compute_cardinal_coefficients
from core.stability.modes import compute_mode
from tests.problems import load_examples

CASES = {
    "symmetric": core.load("pde1", n=7),
    "random weights": core.load("pde1", n=7, weights="random"),
    "divergence form": core.load("pde4", n=7, extra_points=0),
    "1-D": load_examples()["boundary-layer"].replace(n=9),
}


@pytest.mark.parametrize("name", CASES)
def test_modes_match_dense_svd_and_sum_to_solution(name):
    solution = core.solve(CASES[name])
    matrix, data = solution.system()
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    modes = [compute_mode(solution.diagnostics, number) for number in range(1, len(values) + 1)]
    assert modes[0].singular_values == pytest.approx(values, rel=1e-8)
    images = matrix @ np.transpose([mode.coefficients for mode in modes])  # the uᵢ
    assert images.T @ images == pytest.approx(np.eye(len(values)), abs=1e-8)
    assert modes[0].data_projections == pytest.approx(np.abs(data @ images), abs=1e-8 * np.linalg.norm(data))
    assert np.linalg.norm(modes[0].data_projections) == pytest.approx(np.linalg.norm(data @ left))
    total = sum(projection * mode.coefficients for projection, mode in zip(data @ images, modes, strict=True))
    assert total == pytest.approx(solution.unknowns, abs=1e-7 * np.abs(solution.unknowns).max())


def test_last_mode_is_less_undersampled_as_gamma_grows():
    modes = [compute_mode(core.solve(core.load("pde1", gamma=gamma)).diagnostics) for gamma in (1, 1.5, 2, 3)]
    rms_ratios = [mode.grid_rms / mode.collocation_rms for mode in modes]
    assert rms_ratios == sorted(rms_ratios, reverse=True)
    assert [mode.is_undersampled for mode in modes] == [True, True, True, False]
    assert not any(mode.is_noise for mode in modes)


def test_flat_kernel_mode_is_noise_and_not_undersampled():
    mode = compute_mode(core.solve(core.load("pde1", epsilon=0.3)).diagnostics, 10**6)
    assert (mode.number, mode.is_noise, mode.is_undersampled) == (441, True, False)


def test_cardinal_coefficients_interpolate_delta_or_are_none():
    centers = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    kernel = core.load("pde1").kernel
    gram = kernel(np.linalg.norm(centers[:, None] - centers, axis=2))
    assert gram @ compute_cardinal_coefficients(kernel, centers, 7) == pytest.approx(np.eye(40)[7], abs=1e-8)
    assert compute_cardinal_coefficients(core.load("pde1", tau=9, epsilon=0.01).kernel, centers, 7) is None
