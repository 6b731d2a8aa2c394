"""The regular grid on which errors are measured and fields are plotted, and scattered points for residuals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from core._util.arrays import Array, Mask, make_read_only
from core._util.messages import InputError
from core.geometry.domain import Domain
from core.geometry.quadrature import make_tensor_grid

_DEFAULT_COUNTS = {1: 1000, 2: 86, 3: 22}  # 86² is the paper's grid, and the others cost about as much or less
SCATTERED_COUNT = 1000  # gives an RMS to a few percent
_GOLDEN_RATIOS = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.2207440846057596}  # roots of x^(d+1) = x + 1


@dataclass(frozen=True, eq=False)
class ProbeGrid:
    """`axes` span the bounding box, `inside` has the grid's shape, and `points` (N, d) are those inside."""

    axes: tuple[Array, ...]
    inside: Mask
    points: Array

    def to_image(self, values: Array) -> Array:
        """Scatter `values` (N,) at `points` into the grid's shape, with NaN outside the domain."""
        image = np.full(self.inside.shape, np.nan)
        image[self.inside] = values
        return image


@lru_cache(maxsize=16)
def make_probe_grid(domain: Domain, count: int | None = None) -> ProbeGrid:
    """Return the grid with `count` points per axis of the bounding box. The default depends on the dimension."""
    count = count or _DEFAULT_COUNTS[domain.dimension]
    axes = tuple(make_read_only(np.linspace(low, high, count)) for low, high in zip(*domain.bounds, strict=True))
    points = make_tensor_grid(axes)
    inside = domain.contains(points)
    if not inside.any():
        raise InputError(f"The {domain.shape} is too thin: no point of a grid of {count} per axis falls inside it.")
    return ProbeGrid(axes, make_read_only(inside.reshape((count,) * domain.dimension)), make_read_only(points[inside]))


@lru_cache(maxsize=16)
def sample_interior(domain: Domain, target_count: int = SCATTERED_COUNT) -> Array:
    """Return about `target_count` quasi-random points, distinct from every layout, by an additive recurrence."""
    lower, upper = domain.bounds
    steps = _GOLDEN_RATIOS[domain.dimension] ** -np.arange(1.0, domain.dimension + 1)
    count = min(round(target_count * np.prod(upper - lower) / domain.measure), 1000 * SCATTERED_COUNT)
    points = lower + (upper - lower) * ((0.5 + np.outer(np.arange(1, count + 1), steps)) % 1)
    return points[domain.contains(points)]
