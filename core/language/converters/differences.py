"""Numerical derivatives of a black-box function that can be evaluated only within a box.

Along one axis, the function is interpolated at the Chebyshev points of a short segment through the point, and the
polynomial is differentiated. Its last two Chebyshev coefficients, the *tail*, estimate the error. Where the tail is
large, shorter and one-sided segments are tried. This resolves layers, and gives a one-sided derivative next to a kink,
a jump or a region where the function is undefined. A mixed derivative is computed axis by axis or, where the function
is smooth, from the second derivatives along a diagonal and along its two axes, which takes a quarter of the values.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from core._util.arrays import Array, Indices, Mask

_DEGREE = 12
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_SEGMENT_LENGTHS = 0.25 ** np.arange(1, 11)  # as fractions of the box's side
_SEGMENT_OFFSETS = (0.5, 0.0, 1.0)  # the fraction of a segment that lies before the point
_DIAGONAL_SEGMENTS = ((1 / 4, 0.5), (1 / 16, 0.5), (1 / 64, 0.5), (1 / 64, 0.0), (1 / 256, 0.5), (1 / 256, 0.0))
"""The lengths and offsets that are tried for a mixed derivative. The short ones fit between the knots of a spline."""
_ROUNDING = 1e-15  # relative to the values
_TAIL_TOLERANCE = 1e-10  # relative to the variation on the segment; a smaller tail is rarely attainable
_NOISE_TOLERANCE = 1e-4  # a smaller relative tail is noise in the function, if shorter segments do not reduce it
_MAX_BATCH_SIZE = 4000

type Estimates = tuple[Array, Array]
"""Values (N,), and their estimated errors (N,)."""


class _SegmentEstimate(NamedTuple):
    """The result of one segment per point. The error is infinite where the function is undefined on the segment."""

    derivatives: Array
    errors: Array
    converged: Mask
    nearly_converged: Mask


def differentiate_numerically(
    function: Callable[[Array], Array], orders: tuple[int, ...], box: Array, points: Array
) -> Array:
    """Estimate the partial derivative of `orders` at `points` (N, d) within `box` (2, d): (N,).

    >>> box, points = np.array([[0, 0], [1, 1]]), np.array([[1.0, 0]])
    >>> differentiate_numerically(lambda p: p[:, 0] ** 3 * p[:, 1], (2, 1), box, points).round(6)
    array([6.])
    """
    if not any(orders):
        return function(points)

    def evaluate_with_errors(nodes: Array) -> Estimates:
        values = function(nodes)
        return values, _ROUNDING * np.abs(values)

    estimate: Callable[[Array], Estimates] = evaluate_with_errors
    for axis in np.flatnonzero(orders).tolist():
        estimate = partial(_differentiate_along_axis, estimate, axis, orders[axis], box[:, axis])
    derivatives, pending = np.empty(len(points)), np.arange(len(points))
    for length, offset in _DIAGONAL_SEGMENTS if sum(orders) == np.count_nonzero(orders) == 2 else ():
        converged = np.zeros(len(points), bool)
        for batch in (pending[start : start + _MAX_BATCH_SIZE] for start in range(0, len(pending), _MAX_BATCH_SIZE)):
            derivatives[batch], converged[batch] = _differentiate_by_diagonal(
                evaluate_with_errors, np.flatnonzero(orders), box, points[batch], length, offset
            )
        pending = pending[~converged[pending]]
    derivatives[pending] = estimate(points[pending])[0]
    return derivatives


def _differentiate_by_diagonal(
    function: Callable[[Array], Estimates], axes: Indices, box: Array, points: Array, length: float, offset: float
) -> tuple[Array, Mask]:
    """Return the mixed derivative along two `axes`, and where all three segments converged.

    The segments have this `length`, as a fraction of the box. At most the fraction `offset` lies before each point.
    """
    half_lengths = length * (box[1] - box[0]) / 2
    inward_steps = np.where(points < box.mean(axis=0), half_lengths, -half_lengths)
    margins = np.minimum(points - box[0], box[1] - points) / half_lengths
    local_points = margins[:, axes].min(axis=1).clip(max=2 * offset) - 1
    first_steps, second_steps = (inward_steps * np.eye(points.shape[1])[axis] for axis in axes)
    diagonal, first, second = (
        _differentiate_on_segments(function, 2, points, steps, local_points)
        for steps in (first_steps + second_steps, first_steps, second_steps)
    )
    mixed_term = diagonal.derivatives - first.derivatives - second.derivatives
    return mixed_term / (
        2 * inward_steps[:, axes].prod(axis=1)
    ), diagonal.converged & first.converged & second.converged


def _differentiate_along_axis(
    function: Callable[[Array], Estimates], axis: int, order: int, bounds: Array, points: Array
) -> Estimates:
    """Differentiate along `axis`, within `bounds`, on the segment with the smallest error estimate for each point."""
    if len(points) > _MAX_BATCH_SIZE:
        halves = np.array_split(points, 2)
        first, second = (_differentiate_along_axis(function, axis, order, bounds, half) for half in halves)
        return np.r_[first[0], second[0]], np.r_[first[1], second[1]]
    best, errors = np.full(len(points), np.nan), np.full(len(points), np.inf)
    nearly_converged, pending = np.zeros(len(points), bool), np.arange(len(points))
    for length in _SEGMENT_LENGTHS * (bounds[1] - bounds[0]):
        previous_errors = errors.copy()
        step, scale = length / 2 * np.eye(points.shape[1])[[axis]], (2 / length) ** order
        for offset in _SEGMENT_OFFSETS:
            if not len(pending):
                return best, errors
            starts = np.clip(points[pending, axis] - offset * length, bounds[0], bounds[1] - length)
            local_points = 2 * (points[pending, axis] - starts) / length - 1
            estimate = _differentiate_on_segments(function, order, points[pending], step, local_points)
            is_better = scale * estimate.errors < errors[pending]
            improved = pending[is_better]
            best[improved] = scale * estimate.derivatives[is_better]
            errors[improved] = scale * estimate.errors[is_better]
            nearly_converged[improved] = estimate.nearly_converged[is_better]
            pending = pending[~estimate.converged]
        is_noise_limited = nearly_converged & (errors == previous_errors)
        pending = pending[~is_noise_limited[pending]]
    return best, errors


def _differentiate_on_segments(
    function: Callable[[Array], Estimates], order: int, points: Array, steps: Array, local_points: Array
) -> _SegmentEstimate:
    """Differentiate with respect to t on the segments `points` + (t − `local_points`) `steps`, for −1 ≤ t ≤ 1.

    `points` is (N, d), `steps` is (N, d) or (1, d), and `local_points` (N,) is the t of each point.
    """
    nodes = np.multiply(steps.T[:, None], _NODES[:, None] - local_points, order="C")
    nodes += points.T[:, None]
    values, noise = (array.reshape(len(_NODES), -1) for array in function(nodes.reshape(len(nodes), -1).T))
    coefficients = _TO_COEFFICIENTS @ (values - values[0])
    weights = _get_basis_derivatives(order).T @ chebyshev.chebvander(local_points, _DEGREE - order).T
    derivatives = (weights * coefficients).sum(axis=0)

    tail, variation, noise_floor = np.abs(coefficients[-2:]).sum(axis=0), np.ptp(values, axis=0), noise.max(axis=0)
    errors = (tail + noise_floor) * np.abs(weights[-2:]).sum(axis=0)
    is_finite = np.isfinite(errors)
    converged = is_finite & (tail <= noise_floor + _TAIL_TOLERANCE * variation)
    nearly_converged = tail <= _NOISE_TOLERANCE * variation
    return _SegmentEstimate(derivatives, np.where(is_finite, errors, np.inf), converged, nearly_converged)


@cache
def _get_basis_derivatives(order: int) -> Array:
    """Return the Chebyshev coefficients of the derivatives of `order` of the Chebyshev polynomials, as columns."""
    return np.asarray(chebyshev.chebder(np.eye(len(_NODES)), order), float)
