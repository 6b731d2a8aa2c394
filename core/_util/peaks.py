"""Select starting points for local maximization."""

import numpy as np

from core._util.arrays import Array, Indices


def select_separated_peaks(points: Array, heights: Array, radii: Array, count: int, norm: float = 2) -> Indices:
    """Return the indices of up to `count` `points` (N, d) by descending `heights`, excluding heights of −∞.

    Points within a selected point's radius, in the p-norm `norm`, are skipped: they would converge to the same peak.

    >>> select_separated_peaks(np.array([[0.0], [1], [2], [5]]), np.array([1.0, 3, 2, 0]), np.full(4, 1.5), count=3)
    array([1, 3])
    """
    selected: list[int] = []
    remaining, coordinates = heights.copy(), points.T.copy()
    while len(selected) < count and remaining.max() > -np.inf:
        selected.append(index := int(remaining.argmax()))
        remaining[np.linalg.norm(coordinates - coordinates[:, [index]], norm, axis=0) <= radii[index]] = -np.inf
    return np.array(selected, np.intp)
