"""Estimates the range of a callable on boxes from a dense grid of samples, as interval arithmetic cannot bound it."""

from functools import lru_cache
from itertools import product

import numpy as np

from core._util.arrays import Array
from core.language.converters.callables import CallableHead

_SAMPLE_COUNT = 2**18  # 512² in 2-D and 64³ in 3-D
_BATCH_SIZE = 2**14  # points per call, which limits the memory of a callable that builds a matrix


def estimate_bounds(head: CallableHead, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the minimum and maximum (N,) of the samples in and near each box from `lower` to `upper` (N, d)."""
    pyramid, (origin, end) = _build_pyramid(head), np.array(head.box)
    size = len(pyramid[0][0])
    indices = np.nan_to_num((np.array([lower, upper]) - origin) / (end - origin) * size).clip(0, size - 1).astype(int)
    levels = np.frexp(np.abs(indices[1] - indices[0]).max(axis=1) // 2)[1]  # a box spans at most 3 blocks per axis
    minima, maxima = np.full((2, len(lower)), np.nan)
    for level in np.unique(levels):
        selected = levels == level
        first, last = indices[:, selected] >> level
        for offset in product(range(3), repeat=len(origin)):
            blocks = tuple(np.minimum(first + offset, last).T)
            minima[selected] = np.fmin(minima[selected], pyramid[level][0][blocks])
            maxima[selected] = np.fmax(maxima[selected], pyramid[level][1][blocks])
    return minima, maxima


@lru_cache(maxsize=8)
def _build_pyramid(head: CallableHead) -> list[tuple[Array, Array]]:
    """Return, for each level k, the minima and maxima of the finite samples in blocks of 2ᵏ samples per axis."""
    dimension = len(head.orders)
    size = round(_SAMPLE_COUNT ** (1 / dimension))
    axes = [start + (stop - start) * (np.arange(size) + 0.5) / size for start, stop in zip(*head.box, strict=True)]
    points = np.reshape(np.meshgrid(*axes, indexing="ij", copy=False), (dimension, -1)).T
    batches = np.split(points, _SAMPLE_COUNT // _BATCH_SIZE)
    values = np.array([head.source(batch) for batch in batches]).reshape((size,) * dimension)
    values[np.isinf(values)] = np.nan
    pyramid = [(values, values)]
    while len(pyramid[-1][0]) > 1:
        minima, maxima = pyramid[-1]
        for axis in range(dimension):
            even, odd = ((slice(None),) * axis + (slice(start, None, 2),) for start in (0, 1))
            minima, maxima = np.fmin(minima[even], minima[odd]), np.fmax(maxima[even], maxima[odd])
        pyramid.append((minima, maxima))
    return pyramid
