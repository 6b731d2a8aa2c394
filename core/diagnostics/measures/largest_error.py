"""Find a solution's maximum error, by a local search from the check points with the largest errors.

The error may peak between the check points, especially where a layer meets a corner or an end point. A compass search
(Kolda, Lewis and Torczon, SIAM Review 45, 2003) therefore runs from several starting points at once. Each iteration
tries a long and a short step in both directions along d axes, one of which is normal to the nearest boundary. A step
that leaves the domain is projected onto the boundary, so the search also covers the boundary.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices
from core._util.messages import InputError
from core._util.peaks import select_separated_peaks
from core.diagnostics.problem.reference_values import (
    Function,
    ReferenceValues,
    get_reference_pair,
    get_reference_values,
)
from core.geometry import Domain, make_probe_grid
from core.pde.problem import Problem

_START_COUNT = 8  # enough for each corner of a box in 3-D
_CANDIDATE_COUNT = 200  # the points with the largest errors, among which the starting points are selected
_ITERATION_COUNT = 3  # locates a peak to about a tenth of the grid spacing, which gives its value to a few percent
_STEP_FACTORS = np.array([0, -1, -1 / 3, 1 / 3, 1])  # multiples of the step along one axis


class LargestError(NamedTuple):
    """The maximum `error`, as a fraction of the range of the reference values, and its location `point` (d,)."""

    error: float
    point: Array


def find_largest_error(
    problem: Problem, solution: Function, values: Array, starts: Array | None = None
) -> LargestError | None:
    """Return the maximum error of `solution`, a function of points (N, d), or None without reference values.

    `values` is `solution` at `ReferenceValues.points`. `starts` (K, d) are further candidate points, such as the
    midpoints of adaptive cells; those outside the domain are ignored.
    """
    if (reference := get_reference_values(problem)) is None:
        return None
    errors = np.abs(values - reference.point_values)
    sampled = LargestError(float(errors.max() / reference.span), reference.points[errors.argmax()])
    if not np.isfinite(sampled.error):
        return sampled
    try:
        refined = _search_peaks(problem, reference, solution, errors, starts)
    except InputError, np.linalg.LinAlgError:  # the reference is undefined at a trial point
        return sampled
    return refined if refined.error > sampled.error else sampled


def _search_peaks(
    problem: Problem, reference: ReferenceValues, solution: Function, errors: Array, starts: Array | None
) -> LargestError:
    """Return the largest local maximum found from `reference.points`, which have `errors`, and from `starts`."""
    domain = problem.domain
    evaluate_reference, evaluate_coarser = get_reference_pair(problem)

    def compute_errors(points: Array) -> Array:
        return np.where(reference.is_defined_at(points), np.abs(solution(points) - evaluate_reference(points)), 0)

    grid_step = domain.longest_side / (len(make_probe_grid(domain).axes[0]) - 1)
    points, spacings = reference.points, np.full(len(errors), grid_step)
    if starts is not None and len(starts := starts[domain.contains(starts)]):
        neighbor_distances = KDTree(starts).query(starts, k=2)[0][:, 1]
        points, errors = np.vstack([points, starts]), np.r_[errors, compute_errors(starts)]
        spacings = np.r_[spacings, np.minimum(neighbor_distances, grid_step)]

    indices = _select_starts(points, errors, spacings)
    steps = _make_initial_steps(domain, reference, points[indices], spacings[indices])
    peaks, peak_errors = _run_compass_search(domain, compute_errors, points[indices], steps)
    if evaluate_coarser is not None:
        # Where the reference's own error exceeds that at the check points, the excess is not attributed to `solution`.
        reference_errors = np.abs(evaluate_reference(peaks) - evaluate_coarser(peaks))
        peak_errors = peak_errors - 2 * np.maximum(reference_errors - reference.uncertainty * reference.span, 0)
    return LargestError(float(peak_errors.max() / reference.span), peaks[peak_errors.argmax()])


def _select_starts(points: Array, errors: Array, spacings: Array) -> Indices:
    """Return the indices of the largest `errors`, without the neighbours of a larger one, which share its peak."""
    candidates = np.argpartition(-errors, min(_CANDIDATE_COUNT, len(errors) - 1))[:_CANDIDATE_COUNT]
    radii = 0.9 * spacings[candidates]
    return candidates[select_separated_peaks(points[candidates], errors[candidates], radii, _START_COUNT, norm=np.inf)]


def _make_initial_steps(domain: Domain, reference: ReferenceValues, points: Array, spacings: Array) -> Array:
    """Return d orthogonal steps per point, the first normal to the nearest boundary, shape (K, d, d)."""
    dimension = domain.dimension
    inward = points - domain.project(points)
    depths = np.linalg.norm(inward, axis=1)
    is_inside = depths > domain.tolerance
    normals = np.where(is_inside[:, None], inward, np.eye(dimension)[0])
    directions = np.linalg.svd(normals[:, None])[2]
    lengths = np.tile(0.7 * spacings[:, None], dimension)
    lengths[:, 0] = np.minimum(lengths[:, 0], np.where(is_inside, depths, reference.layer_width))
    return np.asarray(lengths[..., None] * directions)


def _run_compass_search(domain: Domain, compute_errors: Function, points: Array, steps: Array) -> tuple[Array, Array]:
    """Return the local maximum (K, d) found from each of `points`, and the error (K,) there."""
    count, dimension = points.shape
    rows = np.arange(count)
    peaks, peak_errors = points.copy(), np.zeros(count)
    for _ in range(_ITERATION_COUNT):
        neighbors = points[:, None, None] + _STEP_FACTORS[1:, None] * steps[:, :, None]
        trials = np.concatenate([points[:, None], neighbors.reshape(count, -1, dimension)], axis=1)
        trial_points = trials.reshape(-1, dimension)
        if (outside := ~domain.contains(trial_points)).any():
            trial_points[outside] = domain.project(trial_points[outside])
        errors, trials = compute_errors(trial_points).reshape(count, -1), trial_points.reshape(count, -1, dimension)

        best = errors.argmax(axis=1)
        is_improved = errors[rows, best] > peak_errors
        peaks[is_improved], peak_errors[is_improved] = trials[rows, best][is_improved], errors[rows, best][is_improved]

        # Each point takes its best move along every axis at once, and shortens the steps that were too long.
        center_errors = np.broadcast_to(errors[:, :1, None], (count, dimension, 1))
        choices = np.concatenate([center_errors, errors[:, 1:].reshape(count, dimension, -1)], axis=2).argmax(axis=2)
        trial_indices = np.where(choices > 0, choices + (len(_STEP_FACTORS) - 1) * np.arange(dimension), 0)
        points = trials[:, 0] + (trials[rows[:, None], trial_indices] - trials[:, :1]).sum(axis=1)
        steps = steps * np.choose(choices, [1 / 6, 1, 1 / 3, 1 / 3, 1])[..., None]
    return peaks, peak_errors
