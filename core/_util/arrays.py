"""Array type aliases and small array utilities."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.intp]
type Mask = NDArray[np.bool_]
type Coordinates = tuple[tuple[float, ...], ...]
"""Points as a hashable value."""

_CHUNK_ENTRIES = 2_000_000  # 16 MB


def iter_chunks(
    row_count: int, column_count: int, min_chunk_count: int = 1, max_entries: int = _CHUNK_ENTRIES
) -> Iterator[slice]:
    """Yield row slices of about `max_entries` entries at most, and at least `min_chunk_count` if the rows suffice."""
    step = max(64, min(max_entries // max(column_count, 1), -(-row_count // min_chunk_count)))
    return (slice(start, min(start + step, row_count)) for start in range(0, row_count, step))


def join_polylines(lines: Iterable[Array], dimension: int = 2) -> Array:
    """Concatenate polylines (K, d) for plotting, with a row of NaN after each."""
    separator = np.full((1, dimension), np.nan)
    return np.vstack([separator[:0], *(part for line in lines for part in (line, separator))])


def find_unique_indices(points: Array, step: float) -> Indices:
    """Return the indices of the `points` (N, d) that are unique after rounding to multiples of `step`.

    The first of each set of duplicates is used. Indices are sorted by the rounded coordinates.

    >>> find_unique_indices(np.array([[1.0, 0], [0, -1e-9], [1 + 1e-9, 0], [0, 1e-9]]), step=1e-6).tolist()
    [1, 0]
    """
    rounded = np.round(points / step) + 0.0  # the sum turns −0 into 0
    return np.unique(rounded, axis=0, return_index=True)[1]


def make_read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Mark `array` read-only in place and return it, so that a cache can share it between callers."""
    array.flags.writeable = False
    return array


def compute_rms(values: Array) -> float:
    """Compute the root mean square of `values` without overflow in the squares."""
    scale = np.abs(values).max() or 1.0
    return float(scale * np.sqrt(np.mean((values / scale) ** 2)))
