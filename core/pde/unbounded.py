"""Sources that are unbounded, such as 1/√x or log r, and whether they are integrable.

A source that grows like t⁻ᵖ at the distance t from a set of dimension k is integrable in d dimensions if p < d − k,
because the shell at the distance t has a measure like tᵈ⁻ᵏ⁻¹ dt. So 1/r is integrable about a point of the plane, and
1/x along a line is not. Both p and k are measured, at each point where the source is found to be unbounded.
"""

import numpy as np

from core._util.arrays import Array, Mask
from core._util.messages import InputError
from core.geometry import format_point
from core.geometry.newton import find_zeros
from core.language.expressions.formula import Formula
from core.pde.discontinuities import MAX_ZERO_SET_COUNT, find_discontinuities
from core.pde.fields import Field, get_ray_directions

_POWER_TOLERANCE = 0.005  # of an estimated power: 1/x plus a lower-order term must not be accepted as x^-0.999
_SAME_POWER_TOLERANCE = 0.05  # the powers on one singular line differ by less, and that where two intersect by more
_PROBE_DISTANCE = 1e-3  # relative to the domain's size: a curved singular set is flat on this scale
_ROUNDING_TOLERANCE = 1e-14  # relative to the coordinates: a point this close to a singular set counts as lying on it


class UnboundedField(Field):
    """A field that takes a value from nearby at its singular points, so that it is finite everywhere."""

    def __init__(self, field: Field) -> None:
        super().__init__(field.expression, field.variables, field.domain, field.name, allow_unbounded=True)
        self._level_sets = [Formula(expression, field.variables) for expression in field.singular_level_sets]

    def _is_unreliable(self, points: Array, values: Array, magnitudes: Array) -> Mask:
        """Also flag `points` that miss a singular set only by rounding, as 3 × 0.1 misses 0.3."""
        is_unreliable = super()._is_unreliable(points, values, magnitudes)
        tolerance = _ROUNDING_TOLERANCE * np.abs(self.domain.bounds).max()
        for level_set in self._level_sets:
            gradient_norm = np.linalg.norm(level_set.evaluate_gradient(points), axis=1)
            is_unreliable |= np.abs(level_set(points)) <= tolerance * gradient_norm
        return is_unreliable


def find_integrable_singularities(source: Field, sample: Array) -> Array:
    """Return some points (K, d) at which `source` is unbounded. Raise InputError unless it is integrable about each.

    The candidates are the zeros of its `singular_level_sets`, and the points of `sample` where it is undefined.
    """
    points = find_discontinuities(source, sample).unbounded
    if not len(points):
        return points
    powers = source.estimate_growth_power(points)
    source.require_finite(points, powers)
    for point, power in zip(points, powers, strict=True):
        if power < 1 - _POWER_TOLERANCE:  # integrable even along a whole surface
            continue
        dimension = _estimate_singular_dimension(source, point, power)
        codimension = source.domain.dimension - dimension
        if power >= codimension - _POWER_TOLERANCE:
            singular_set = ("that point", "a line through it", "a surface through it")[dimension]
            raise InputError(
                f"{source.name[0].upper()}{source.name[1:]} is not finite at {format_point(point, source.domain)}, and "
                f"not integrable: it grows like 1/distance^{power:.3g} from {singular_set}, and the power must be "
                f"below {codimension}. Change the formula or the domain."
            )
    return points


def compute_integrability_margin(source: Field, points: Array) -> float:
    """Return the minimum of d − k − p over the singular `points` (K, d) of `source`.

    The part of the source's integral that lies within the distance t of its singular set shrinks like t to this power.
    """
    margins = [
        source.domain.dimension - _estimate_singular_dimension(source, point, power) - power
        for point, power in zip(points, source.estimate_growth_power(points), strict=True)
    ]
    return max(float(min(margins)), _POWER_TOLERANCE)


def _estimate_singular_dimension(source: Field, point: Array, power: float) -> int:
    """Return the dimension of the set through `point` on which `source` grows with `power`.

    Newton's method projects surrounding points onto the zeros of each of the `singular_level_sets`. The projections
    with the same growth as `point` span the singular set, so its dimension is the rank of their offsets.
    """
    domain = source.domain
    step = _PROBE_DISTANCE * domain.longest_side
    starts = point + step * get_ray_directions(domain.dimension)
    dimension = 0
    for expression in source.singular_level_sets[:MAX_ZERO_SET_COUNT]:
        zeros = find_zeros(Formula(expression, source.variables), starts, domain)
        zeros = zeros[np.linalg.norm(zeros - point, axis=1) < 2 * step]
        if not len(zeros):
            continue
        offsets = zeros[source.estimate_growth_power(zeros) > power - _SAME_POWER_TOLERANCE] - point
        if len(offsets):
            dimension = max(dimension, int(np.linalg.matrix_rank(offsets, tol=step / 10)))
    return min(dimension, domain.dimension - 1)
