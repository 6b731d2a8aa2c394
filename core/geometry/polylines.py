"""Arc length on a polyline, which is an array (K, d) of its vertices in order."""

import numpy as np

from core._util.arrays import Array


def compute_arc_lengths(line: Array) -> Array:
    """Return the cumulative arc length (K,) at each vertex of `line`."""
    return np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]


def interpolate_polyline(line: Array, arc_lengths: Array, distances: Array) -> Array:
    """Return the points of `line` at `distances` from its start, given the `arc_lengths` of its vertices."""
    return np.column_stack([np.interp(distances, arc_lengths, coordinate) for coordinate in line.T])
