"""The worst case against a plain dense computation, as a ratio in one run: `python -m tests.benchmarks.worst_case`.

Both solve PDE 1 with WLS-Id at n = 21, τ = 5 and ε = 5, on one thread. The baseline forms every matrix.
"""

import time
from statistics import median

import numpy as np
import scipy.linalg
import scipy.special
from scipy.spatial.distance import cdist

import core
from core._util.threads import limit_threads
from core.geometry import make_tensor_grid

N, TAU, EPSILON = 21, 5, 5.0
MIN_SPEEDUP = 10


def assemble_matern(points, centers, operator_count):
    """Return (Δ − 1)ᵏ Φ in 2-D for k = `operator_count`, from pₘ = sᵐ Kₘ(s) and Δpₘ = ε² (pₘ − 2m pₘ₋₁)."""
    s = np.maximum(EPSILON * cdist(points, centers), 1e-20)
    profiles = [scipy.special.k0(s), s * scipy.special.k1(s)]
    for m in range(1, TAU - 1):
        profiles.append(s**2 * profiles[m - 1] + 2 * m * profiles[m])
    operator = (EPSILON**2 - 1) * np.eye(TAU) - 2 * EPSILON**2 * np.diag(np.arange(1, TAU), 1)
    coefficients = np.linalg.matrix_power(operator, operator_count)[:, -1] / (
        2 ** (TAU - 2) * scipy.special.gamma(TAU - 1)
    )
    return sum(
        coefficient * profile for coefficient, profile in zip(coefficients, profiles, strict=True) if coefficient
    )


def compute_dense_worst_case(centers, interior, boundary, scales):
    def assemble_data(points, operator_count=0):
        parts = assemble_matern(interior, points, operator_count + 1), assemble_matern(boundary, points, operator_count)
        return np.vstack(parts)

    nodes = make_tensor_grid([(np.arange(2 * N) + 0.5) / N - 1] * 2)
    q, r = scipy.linalg.qr(scales[:, None] * assemble_data(centers), mode="economic")
    recovery = assemble_matern(nodes, centers, 0) @ scipy.linalg.solve_triangular(r, q.T * scales)
    cross, gram = assemble_data(nodes), np.hstack([assemble_data(interior, 1), assemble_data(boundary)])
    covariance = assemble_matern(nodes, nodes, 0) - recovery @ cross - (cross.T - recovery @ gram) @ recovery.T
    return scipy.linalg.eigvalsh(covariance, subset_by_index=[len(nodes) - 1] * 2)[0] ** 0.5 / N


def time_call(function):
    """Return the value of `function()` and its CPU time in seconds."""
    start = time.process_time()
    return function(), time.process_time() - start


if __name__ == "__main__":
    experiment = core.load("pde1", n=N, tau=TAU, epsilon=EPSILON, weights="identity")
    solution = core.solve(experiment)
    inputs = solution.centers, solution.points, solution.boundary_points, solution.weighted_system.weighted_scales
    _ = solution.worst_case_error  # compiles the loops and tabulates the kernel
    with limit_threads(1):
        runs = [
            (
                *time_call(lambda: core.solve(experiment).worst_case_error),
                *time_call(lambda: compute_dense_worst_case(*inputs)),
            )
            for _ in range(5)
        ]
    value, seconds, dense_value, dense_seconds = map(median, zip(*runs, strict=True))
    print(f"Lanczos: {value:.4e} in {seconds:.3f} s. Dense: {dense_value:.4e} in {dense_seconds:.3f} s.")
    print(f"The speedup is {dense_seconds / seconds:.1f}; the target is {MIN_SPEEDUP}.")
