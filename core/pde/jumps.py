"""Detect and locate jumps in the coefficients of an operator's second-order part.

There are two kinds. Across a jump in the conductivity k of div(k grad(u)), the flux is continuous, so the problem has
two materials. A *leading jump* is one in any other factor that is differentiated, or that multiplies a second
derivative. The equation then does not define the transmission conditions.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from core._util.arrays import Array
from core.language.converters.callables import find_callable_calls
from core.pde.discontinuities import find_discontinuities, find_jumps_on_segments
from core.pde.equation import Pde
from core.pde.fields import Field, get_interior_grid, get_validation_points


@lru_cache(maxsize=64)
def has_conductivity_jump(pde: Pde) -> bool:
    """Whether the formula of a conductivity jumps. A jump within a callable defines no materials, and is ignored."""
    return find_jump_point(pde.conductivities, pde) is not None


@lru_cache(maxsize=64)
def has_leading_jump(pde: Pde) -> bool:
    """Whether a formula or a callable gives the operator a leading jump."""
    return find_jump_point(pde.other_factors, pde) is not None or any(find_callable_jumps(pde.other_factors, pde))


def find_jump_point(fields: list[Field], pde: Pde) -> Array | None:
    """Return a point (d,) of a hypersurface across which the formula of one of the `fields` jumps, or None."""
    with np.errstate(all="ignore"):
        for field in fields:
            if is_hypersurface(jumps := find_discontinuities(field, get_validation_points(pde.domain)).jumps):
                return np.asarray(jumps[0])
    return None


def is_hypersurface(points: Array) -> bool:
    """Whether the jump `points` (K, d) indicate a hypersurface: at least one point in 1-D, and two otherwise."""
    return len(points) > (points.shape[1] > 1)


def find_callable_jumps(fields: list[Field], pde: Pde) -> Iterator[tuple[str, Array]]:
    """Yield the name and a jump point of each callable in `fields` that jumps between interior grid points."""
    domain = pde.domain
    for call in dict.fromkeys(call for field in fields for call in find_callable_calls(field)):
        if any(call.head.orders):
            continue
        with np.errstate(all="ignore"):
            jump_points = find_jumps_on_segments(Field(call, pde.axes, domain, call.head.text), *_get_grid_edges(pde))
        if len(jump_points := jump_points[domain.level_set(jump_points) > domain.probe_offset]):
            yield call.head.text, jump_points[0]


def _get_grid_edges(pde: Pde) -> tuple[Array, Array]:
    """Return the two endpoints (N, d) of each edge of the interior grid."""
    grid = get_interior_grid(pde.domain)
    indices = grid.to_image(np.arange(len(grid.points), dtype=float))
    axes = range(pde.domain.dimension)
    edges = np.hstack([[np.delete(indices, -1, axis).ravel(), np.delete(indices, 0, axis).ravel()] for axis in axes])
    first, second = edges[:, np.isfinite(edges).all(axis=0)].astype(int)
    return grid.points[first], grid.points[second]
