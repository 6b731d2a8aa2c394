"""The constraint that fixes the additive constant of a pure Neumann problem.

Where u appears only through its derivatives, any constant can be added to a solution. One more linear equation, the
*anchor*, selects one of them. It is an extra row of the least-squares system, and the reference is shifted to meet it.
The compatibility condition of such a problem is checked in `core/diagnostics/problem/balance.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core._util.arrays import Array
from core._util.messages import InputError
from core.geometry import Domain, format_point
from core.language.expressions.names import to_greek_letter
from core.pde.conditions import Conditions
from core.pde.fields import Field
from core.pde.measure import Measure

_MEAN_CELL_COUNTS = {1: 500, 2: 24, 3: 6}  # by dimension, along the longest side: some thousand Gauss points in all
_MEAN_ORDER = 3


@dataclass(frozen=True, eq=False)
class Anchor:
    """The constraint Σ weights[k] u(points[k]) = value, with Σ weights = 1: a point value or a mean.

    `reason` is a clause for messages that states which.
    """

    points: Array
    weights: Array
    value: float
    reason: str

    def compute_shift(self, function: Callable[[Array], Array]) -> float:
        """Return the constant to add to `function` of points (N, d) so that it satisfies the constraint."""
        return self.value - float(self.weights @ function(self.points))


def find_anchor(
    conditions: Conditions, domain: Domain, measure: Measure, unknown: str, exact: Field | None
) -> Anchor | None:
    """Return the constraint that fixes the constant of a pure Neumann problem, or None for any other problem.

    It is the point value, if one is prescribed. Otherwise it sets the mean of u to that of `exact`, or to zero if
    `exact` is None. Raises InputError if more than one point value is prescribed.
    """
    if not conditions.is_pure_neumann:
        return None
    unknown = to_greek_letter(unknown)
    point_values = [(part, point) for part in conditions.point_conditions if part.is_dirichlet for point in part.points]
    if len(point_values) > 1:
        locations = " and at ".join(format_point(point, domain) for _, point in point_values[:2])
        raise InputError(
            f"{unknown} is given at {locations}. A pure Neumann problem leaves only one constant free, so it takes a "
            f"value at one point only. Keep one, or give {unknown} on a part of the boundary that has some size."
        )
    if point_values:
        part = point_values[0][0]
        value = float(part.evaluate(append_zero_normals(part.points))[1][0])
        reason = f"{unknown} = {value + 0.0:.6g} at {format_point(part.points[0], domain)} fixes it"
        return Anchor(part.points, np.ones(1), value, reason)

    points, weights = _make_mean_rule(domain, measure)
    if exact is not None:
        mean = float(weights @ exact(points))
        return Anchor(points, weights, mean, f"the mean of {unknown} is taken from the exact solution")
    reason = f"the mean of {unknown} is set to zero. For another constant, give {unknown} at one point"
    return Anchor(points, weights, 0.0, reason)


def append_zero_normals(points: Array) -> Array:
    """Pad isolated `points` (K, d) with zero normals to the shape (K, 2d) that conditions take."""
    return np.hstack([points, np.zeros(points.shape)])


def _make_mean_rule(domain: Domain, measure: Measure) -> tuple[Array, Array]:
    """Return quadrature points and weights for the mean with respect to `measure`, as in `mean(u)`."""
    points, weights = domain.make_interior_rule(domain.longest_side / _MEAN_CELL_COUNTS[domain.dimension], _MEAN_ORDER)
    weights = weights * measure.compute_weights(points)
    return points, weights / weights.sum()
