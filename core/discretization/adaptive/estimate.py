"""The a posteriori error estimate and the error indicators of the cells.

Both use only the residual at validation points between the collocation points, never an exact or reference solution.
"""

from dataclasses import dataclass

import numpy as np

from core._util.arrays import Array, Indices
from core.discretization.adaptive.collocation import AdaptiveCollocation
from core.discretization.forms import build_weighted_system
from core.discretization.space import TrialSpace
from core.discretization.system import SourceCorrection

_CONSTANT_TOLERANCE = 1e-9  # a function whose range is below this fraction of its magnitude is constant up to rounding
_SAFETY_FACTOR = 2  # on the measured ratio of error to residual, which varies by about this factor between steps
_MIN_ERROR_RATIO = 0.5  # a lower bound, as the last step may not have refined where the error is largest
# The weight of a residual that is constant within its cell. It marks the cell when no other indicator remains.
_SMOOTH_RESIDUAL_WEIGHT = 0.01
_COMPARISON_STRIDE = 7  # two steps are compared at every seventh point of Y


@dataclass(frozen=True, eq=False)
class ResidualEstimate:
    """The error estimate of one solve. Errors and residuals are relative to the solution's range."""

    error: float
    """The estimated maximum error. Not a bound: an ill-conditioned problem can have a large error at small residual."""
    residual: float
    """The maximum residual, scaled to the unit of u."""
    worst_point: Array
    """The location of the maximum residual: (d,)."""
    indicators: Array
    """The error indicator of each cell: (N,)."""
    space: TrialSpace
    coefficients: Array


def estimate_error(
    collocation: AdaptiveCollocation,
    correction: SourceCorrection,
    coefficients: Array,
    previous: ResidualEstimate | None,
) -> ResidualEstimate:
    """Estimate the error as the maximum residual times a ratio measured on the `previous` step.

    A residual in the unit of u approximates the local error in its cell, but errors can accumulate across cells.
    The previous step measures by how much: its residual is known, and its error is about the change in u since then.
    """
    validation = collocation.build_validation_collocation()
    system, row_points = build_weighted_system(validation, correction), validation.row_points
    points = collocation.interior.points[::_COMPARISON_STRIDE]
    values = collocation.space.evaluate(points, coefficients)
    value_range = _compute_value_range(values)
    residuals = system.scales / validation.row_depth_weights * system.compute_misfit(coefficients) / value_range
    max_residual = float(np.abs(residuals).max())

    ratio = 1.0
    if previous is not None:
        change = np.abs(values - previous.space.evaluate(points, previous.coefficients)).max() / value_range
        ratio = max(_MIN_ERROR_RATIO, _SAFETY_FACTOR * change / previous.residual)

    indicators = np.zeros(len(collocation.cells))
    for rows in validation.rows_by_kind:
        kind_indicators = _compute_indicators(residuals[rows], row_points.cell_indices[rows], len(indicators))
        indicators = np.maximum(indicators, kind_indicators)
    worst_point = row_points.points[np.abs(residuals).argmax()]
    error = ratio * max_residual
    return ResidualEstimate(error, max_residual, worst_point, indicators, collocation.space, coefficients)


def _compute_indicators(residuals: Array, cell_indices: Indices, cell_count: int) -> Array:
    """Return the variation of the residual within each cell: (cell_count,).

    Least squares spreads the residual of an unresolved layer over the whole domain. That part of the residual is
    smooth, and smaller cells would not reduce it. Where the kernels are too wide, the residual oscillates.
    """
    maxima, minima, magnitudes = np.full(cell_count, -np.inf), np.full(cell_count, np.inf), np.zeros(cell_count)
    np.maximum.at(maxima, cell_indices, residuals)
    np.minimum.at(minima, cell_indices, residuals)
    np.maximum.at(magnitudes, cell_indices, np.abs(residuals))
    return np.maximum(maxima - minima, _SMOOTH_RESIDUAL_WEIGHT * magnitudes)


def _compute_value_range(values: Array) -> float:
    """Return the range of `values`; their magnitude if they are constant, and 1 if they are zero."""
    magnitude, value_range = np.abs(values).max(), np.ptp(values)
    return float(value_range if value_range > _CONSTANT_TOLERANCE * magnitude else magnitude or 1.0)
