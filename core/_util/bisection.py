"""Vectorized bisection of segments.

The endpoints `starts` and `ends` are arrays (N,) or (N, d). Each iteration evaluates the callback on all segments at
once. If N = 0, the callback is never called.
"""

from collections.abc import Callable

import numpy as np

from core._util.arrays import Array, Mask


def bisect_predicate(
    matches_start: Callable[[Array], Mask],
    starts: Array,
    ends: Array,
    iterations: int,
    project: Callable[[Array], Array] | None = None,
) -> tuple[Array, Array]:
    """Bracket the point on each segment where a predicate changes, and return the new `starts` and `ends`.

    `matches_start` takes one point per segment, and returns the mask of those in the same state as the segment's start.
    It is true at the new starts and false at the new ends. To search along a curve and not along its chords, pass
    `project`, which maps points onto the curve.

    >>> low, high = bisect_predicate(lambda x: x**2 < 2, np.array([1.0]), np.array([2.0]), 3)
    >>> low.tolist(), high.tolist()
    ([1.375], [1.5])
    """
    for _ in range(iterations if len(starts) else 0):
        midpoints = (starts + ends) / 2
        if project is not None:
            midpoints = project(midpoints)
        starts, ends = _select_halves(starts, midpoints, ends, use_first=~matches_start(midpoints))
    return starts, ends


def find_sign_changes(function: Callable[[Array], Array], starts: Array, ends: Array, iterations: int) -> Array:
    """Return a point on each segment where `function` changes sign. It must be positive at exactly one endpoint.

    The point is a zero if `function` is continuous, and may otherwise be a jump or a pole.
    """
    if not len(starts):
        return starts
    starts_positive = function(starts) > 0
    starts, ends = bisect_predicate(lambda points: (function(points) > 0) == starts_positive, starts, ends, iterations)
    return (starts + ends) / 2


def bisect_jump(
    difference: Callable[[Array, Array], Array], starts: Array, ends: Array, iterations: int
) -> tuple[Array, Array]:
    """Bracket the point on each segment where a quantity changes fastest, and return the new `starts` and `ends`.

    `difference(a, b)` is the change from a to b. Each iteration selects the half with the larger absolute change.
    A smooth change shrinks with the segment, so the change that remains is a jump.
    """
    for _ in range(iterations if len(starts) else 0):
        midpoints = (starts + ends) / 2
        first_is_steeper = np.abs(difference(starts, midpoints)) > np.abs(difference(midpoints, ends))
        starts, ends = _select_halves(starts, midpoints, ends, use_first=first_is_steeper)
    return starts, ends


def _select_halves(starts: Array, midpoints: Array, ends: Array, use_first: Mask) -> tuple[Array, Array]:
    """Return the endpoints of each segment's first half where `use_first` is true, and else of its second half."""
    if starts.ndim == 2:
        use_first = use_first[:, None]
    return np.where(use_first, starts, midpoints), np.where(use_first, midpoints, ends)
