"""Further solves through a system's factorisation, which show what noise and regularisation do to its solution."""

from typing import NamedTuple

import numpy as np

from core._util.arrays import Array
from core.discretization.factoring import FactoredSystem

_NOISE_SAMPLE_COUNT = 8  # gives the mean effect of white noise to about a third
_NOISE_FIT_TOLERANCE = 0.05  # for applying deferred weights; moves the fit by about 1%
_REGULARIZATION_FACTORS = (1e-1, 1e-2, 1e-4, 1e-7, 0)  # each costs about a tenth of a factorisation


class Refit(NamedTuple):
    """The unknowns at one `regularization`, for the data with their noise and without it."""

    regularization: float
    noisy: Array
    noiseless: Array


class Refits(NamedTuple):
    """The solutions for other right-hand sides. They are small, and are retained when the factorisation is freed."""

    regularization: float
    """The effective λ."""
    white_noise_fits: Array
    """The unknowns that fit k samples of white noise in the weighted right-hand side: (columns, k)."""
    by_regularization: tuple[Refit, ...]
    """The refit at the effective λ, and then at decreasing ones. Empty with neither noise nor regularisation."""


def compute_refits(factored: FactoredSystem) -> Refits:
    system, effective_lambda = factored.system, factored.regularization
    white_noise = np.random.default_rng(0).standard_normal((system.shape[0], _NOISE_SAMPLE_COUNT))
    unweighted = white_noise / system.weighted_scales[:, None]
    white_noise_fits = factored.factorization.solve(
        unweighted, factored.deferred_weights, effective_lambda, _NOISE_FIT_TOLERANCE
    )
    if not system.collocation.scheme.noise and not effective_lambda:
        return Refits(effective_lambda, white_noise_fits, ())

    smaller_lambdas = [float(f"{factor * effective_lambda:.2g}") for factor in _REGULARIZATION_FACTORS]
    right_hand_sides = np.column_stack([system.noisy_data, system.data])
    refits = []
    for regularization in dict.fromkeys([effective_lambda, *smaller_lambdas]):
        noisy, noiseless = factored.fit_data(right_hand_sides, regularization).T
        refits.append(Refit(regularization, noisy, noiseless))
    return Refits(effective_lambda, white_noise_fits, tuple(refits))
