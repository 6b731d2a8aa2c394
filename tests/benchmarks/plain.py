"""A naive solver for PDE 1, sharing no code with the product: SciPy's Bessel functions and one dense solve.

The baseline of the speed ratios, and an independent check of values.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma as euler_gamma
from scipy.special import kv


def make_square_grid(ticks):
    return np.array([(x, y) for x in ticks for y in ticks])


def evaluate_exact(points):
    return (1 / np.cosh(np.pi * (points - [0.5, 0.75]))).sum(axis=1)


def evaluate_source(points):
    sech = 1 / np.cosh(np.pi * (points - [0.5, 0.75]))
    return (np.pi**2 * (sech - 2 * sech**3) - sech).sum(axis=1)


def make_point_sets(n, gamma):
    """Return X, Y, Z and the points at which the error is measured."""
    interior = make_square_grid(np.sin(np.pi / 2 * np.linspace(-1, 1, math.ceil(n * gamma**0.5))))
    boundary = interior[np.abs(interior).max(axis=1) == 1]
    return make_square_grid(np.linspace(-1, 1, n)), interior, boundary, make_square_grid(np.linspace(-1, 1, 86))


def solve_pde1(n, tau, epsilon=5.0, gamma=3.0, kernel=None, helmholtz=None):
    """Return the relative L² error and the matrix, for W = I. `kernel` is Φ(P, X), and `helmholtz` (Δ − 1)Φ(P, X)."""
    centers, interior, boundary, probes = make_point_sets(n, gamma)
    nu = tau - 1

    def evaluate_matern(order, s):
        return 2 ** (1 - nu) / euler_gamma(nu) * s**order * kv(order, s)

    def compute_radii(points):
        return np.maximum(epsilon * cdist(points, centers), 1e-20)

    def evaluate_helmholtz(points, _):
        s = compute_radii(points)
        return epsilon**2 * (s**2 * evaluate_matern(nu - 2, s) - 2 * evaluate_matern(nu - 1, s)) - evaluate_matern(
            nu, s
        )

    kernel = kernel or (lambda points, _: evaluate_matern(nu, compute_radii(points)))
    scale = (2**0.5 / (n - 1)) ** -1.5
    matrix = np.vstack([(helmholtz or evaluate_helmholtz)(interior, centers), scale * kernel(boundary, centers)])
    coefficients = np.linalg.lstsq(matrix, np.r_[evaluate_source(interior), scale * evaluate_exact(boundary)])[0]
    return np.linalg.norm(kernel(probes, centers) @ coefficients - evaluate_exact(probes)) / np.linalg.norm(
        evaluate_exact(probes)
    ), matrix
