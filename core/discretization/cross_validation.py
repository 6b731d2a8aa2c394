"""Tikhonov's parameter λ by generalised cross-validation (GCV), from the factorisation that the solve uses.

GCV minimises ‖A α − b‖² / (m − Σ fᵢ)² over λ, where the weighted matrix A has m rows and fᵢ = σᵢ² / (σᵢ² + (λσ₁)²).
That estimates how well the fit predicts a row that is left out. Two safeguards cover what no row shows:

- An unstable fit is far worse between the points than at them. If its amplification a exceeds 1.5, the score is
  multiplied by 1 + (a² − 1.5²) Σ fᵢ² / m, which adds the excess variance between the points. A square system is
  exempt: its amplification lies next to the boundary, and damping it usually raises the error.
- The rows of the boundary conditions may be too few or too small to count in the score. So λ may change the fit to a
  constant boundary value by at most 20%. In a square system, whose row scales are arbitrary, the limit is 0.1% or the
  relative misfit, whichever is less.
"""

import numpy as np

from core._util.arrays import Array
from core.discretization.probe_points import make_probe_points, sample_collocation_rows
from core.discretization.system import WeightedSystem
from core.linalg.factorization import Factorization
from core.linalg.symmetry import Symmetry

_CANDIDATES = np.array([float(f"{10 ** (step / 8):.2g}") for step in range(-128, 1)])  # from rounding level to 1
_AMPLIFICATION_STRIDE = 4  # candidates; the amplification is interpolated between
_NOISE_SAMPLE_COUNT = 8
_MAX_UNPENALIZED_AMPLIFICATION = 1.5  # sufficiently dense points give 0.9 to 1.5
_MAX_BOUNDARY_LOSS, _MAX_SQUARE_BOUNDARY_LOSS = 0.2, 1e-3
_TIE_RTOL = 1e-9  # among equal scores, the smallest λ is chosen


def choose_regularization(
    system: WeightedSystem, factorization: Factorization, data: Array, symmetries: tuple[Symmetry, ...]
) -> float:
    """Return the λ with the least score for `data` (rows,), to two digits. It is 0 if no damping is best.

    `factorization` and `symmetries` are those of the weighted matrix of `system`.
    """
    if not (magnitude := np.abs(factorization.scales * data).max()):
        return 0.0
    boundary_indicator = np.zeros(len(data))
    boundary_indicator[system.equation_count :][: len(system.collocation.boundary) + system.anchor_count] = 1
    right_hand_sides = np.column_stack([data / magnitude, boundary_indicator])
    sigmas, components, remainders = factorization.project_on_singular_vectors(right_hand_sides)
    damped_fractions = 1 / (1 + (sigmas / sigmas.max() / _CANDIDATES[:, None]) ** 2)  # 1 − fᵢ: (candidates, sigmas)
    data_losses, boundary_losses = (damped_fractions**2 @ components**2).T

    redundant_row_count = len(data) - len(sigmas)
    misfit_squares = data_losses + (remainders[0] ** 2 if redundant_row_count else 0.0)
    scores = misfit_squares / (redundant_row_count + damped_fractions.sum(axis=1)) ** 2

    is_overdetermined = redundant_row_count > system.anchor_count
    if is_overdetermined:
        amplifications = _estimate_amplifications(system, factorization, sigmas, symmetries)
        excess = np.fmax(amplifications**2 - _MAX_UNPENALIZED_AMPLIFICATION**2, 0)
        scores *= 1 + excess * ((1 - damped_fractions) ** 2).sum(axis=1) / len(data)

    data_square, boundary_square = (components**2).sum(axis=0)
    max_loss_squares = _MAX_BOUNDARY_LOSS**2
    if not is_overdetermined:
        max_loss_squares = np.minimum(_MAX_SQUARE_BOUNDARY_LOSS**2, misfit_squares / data_square)
    scores[np.logical_or.accumulate(boundary_losses > max_loss_squares * boundary_square)] = np.inf
    index = np.argmax(scores <= (1 + _TIE_RTOL) * scores.min())
    return float(_CANDIDATES[index]) if index else 0.0


def _estimate_amplifications(
    system: WeightedSystem, factorization: Factorization, sigmas: Array, symmetries: tuple[Symmetry, ...]
) -> Array:
    """Return the amplification for each of the `_CANDIDATES`, from the fits to white noise."""
    lambdas, ratios = _CANDIDATES[::_AMPLIFICATION_STRIDE], sigmas[:, None] / sigmas.max()
    gains = ratios / (ratios**2 + lambdas**2) / sigmas.max()
    white_noise = np.random.default_rng(0).standard_normal((len(ratios), 1, _NOISE_SAMPLE_COUNT))
    fits = factorization.combine_singular_vectors((gains[:, :, None] * white_noise).reshape(len(ratios), -1))

    def compute_mean_squares(points: Array, scales: Array) -> Array:
        values = scales[:, None] * system.apply_operator(points, fits)
        return np.mean(values.reshape(len(points), len(lambdas), -1) ** 2, axis=(0, 2))

    points = make_probe_points(system, symmetries)
    between = compute_mean_squares(points, system.collocation.compute_equation_scales(points))
    at_y = compute_mean_squares(*sample_collocation_rows(system.collocation))
    return np.exp(np.interp(np.log(_CANDIDATES), np.log(lambdas), np.log(between / at_y) / 2))
