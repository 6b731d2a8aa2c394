"""Locate the points at which a field jumps, is unbounded or is undefined."""

from typing import NamedTuple

import numpy as np

from core._util.arrays import Array, find_unique_indices
from core._util.bisection import bisect_jump
from core.language.expressions.formula import Formula
from core.pde.fields import MERGE_TOLERANCE, Field, sample_zero_set

MAX_ZERO_SET_COUNT = 12  # each costs a search of some milliseconds
_ORIGIN_TOLERANCE = 1e-13  # relative to the domain's size; just off r = 0, x / r would seem to have no limit
_LIMIT_TOLERANCE = 1e-3  # relative to the field's scale: the error of an extrapolated limit
_BISECTION_COUNT = 36  # reduces a segment to 1e-11 of its length


class Discontinuities(NamedTuple):
    """Points (N, d) where a field is unbounded, where its limit depends on the direction, and where it is undefined."""

    unbounded: Array
    jumps: Array
    undefined: Array


def find_discontinuities(field: Field, points: Array) -> Discontinuities:
    """Classify candidate points of `field` by its directional limits there.

    The candidates are those zeros of the field's `singular_level_sets` that Newton's method finds, and some of the
    `points` at which the formula is undefined.
    """
    if not field.singular_level_sets:
        return Discontinuities(points[:0], points[:0], points[:0])
    level_sets = field.singular_level_sets[:MAX_ZERO_SET_COUNT]
    zero_sets = [sample_zero_set(level_set, field.variables, field.domain) for level_set in level_sets]
    undefined_points = points[~np.isfinite(field.evaluate_with_magnitudes(points)[0])]
    candidates = np.vstack([*zero_sets, undefined_points[:: len(undefined_points) // 16 + 1]])
    size = field.domain.longest_side
    candidates[np.abs(candidates) < _ORIGIN_TOLERANCE * size] = 0
    candidates = candidates[find_unique_indices(candidates, MERGE_TOLERANCE * size)]
    if not len(candidates):
        return Discontinuities(candidates, candidates, candidates)
    limits = field.compute_limits(candidates)
    is_unbounded = np.isinf(limits).any(axis=1) | np.isnan(limits).all(axis=1)
    spread = np.fmax.reduce(limits, axis=1) - np.fmin.reduce(limits, axis=1)
    is_undefined = ~np.isfinite(field.evaluate_with_magnitudes(candidates)[0])
    is_undefined |= ~np.isfinite(field.evaluate_with_magnitudes(np.round(candidates, 12))[0])
    jumps = candidates[~is_unbounded & (spread > _LIMIT_TOLERANCE * field.scale)]
    return Discontinuities(candidates[is_unbounded], jumps, candidates[~is_unbounded & is_undefined])


def find_jumps_on_segments(field: Field, a: Array, b: Array) -> Array:
    """Return a point next to each jump of `field` on the segments from `a` to `b` (N, d).

    The steepest segments are bisected. The difference across a segment then tends to 0 unless it contains a jump.
    """

    def compute_difference(start: Array, end: Array) -> Array:
        """Return the absolute difference across each segment. No limits are taken, so it may be nan."""
        at_start, at_end = Formula.__call__(field, np.vstack([start, end])).reshape(2, -1)
        return np.abs(at_end - at_start)

    differences = np.nan_to_num(compute_difference(a, b), posinf=0)
    steepest = np.argsort(-differences)[:16]
    a, b = bisect_jump(compute_difference, a[steepest], b[steepest], _BISECTION_COUNT)
    return a[compute_difference(a, b) > 0.1 * differences.max(initial=0) + 1e-12 * field.scale]
