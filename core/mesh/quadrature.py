"""Quadrature rules on the unit simplex. None has a point on a side, where a coefficient may jump or be unbounded.

`make_gauss_rule` serves any dimension and degree. `make_symmetric_rule` needs fewer points, 25 for 36 in a quartic
triangle and 14 for 27 in a quadratic tetrahedron, and so the finite elements are assembled with it.
"""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
import skfem
from scipy.special import roots_jacobi
from skfem.quadrature import get_quadrature

from core._util.arrays import Array
from core.geometry.quadrature import make_tensor_rule
from core.mesh import lagrange

_TETRAHEDRON_RULE = (
    ((0.3108859192633006,) * 3 + (0.0673422422100982,), 0.01878132095300264),
    ((0.0927352503108912,) * 3 + (0.7217942490673264,), 0.01224884051939366),
    ((0.0455037041256496,) * 2 + (0.4544962958743504,) * 2, 0.00709100346284691),
)
"""The 14 points of degree 5, as barycentric coordinates in any order, with their weights (Walkington, Quadrature on
Simplices of Arbitrary Dimension, 2000). scikit-fem's rule of that degree has points on the faces."""
_TRIANGLE_RULE = (
    (0.0623822650944021, 0.0675178670739161, 0.0265170281574362),
    (0.0552254566569266, 0.3215024938519818, 0.0438814087144461),
    (0.0343243029450971, 0.6609491961867357, 0.0287750427849816),
    (0.5158423343535918, 0.2777161669763918, 0.0674931870098028),
)
"""The 12 points of degree 7, as local coordinates to be rotated, with their weights (Gatermann, Computing 40, 1988).
scikit-fem's rule of that degree has a negative weight."""
_SUBSIMPLICES = {
    1: ["00 01", "01 11"],
    2: ["00 01 02", "01 11 12", "02 12 22", "01 12 02"],
    3: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}
"""The 2ᵈ simplices into which one is cut. The corner "ij" lies midway between its vertices i and j (Bey, Computing 55,
1995)."""


class SimplexRule(NamedTuple):
    """Points by their `barycentric` coordinates (Q, d + 1), and `weights` (Q,) that add up to 1/d!."""

    barycentric: Array
    weights: Array

    @property
    def local(self) -> Array:
        """The points' local coordinates: (Q, d)."""
        return self.barycentric[:, 1:]

    def subdivide(self) -> SimplexRule:
        """Return the composite rule that applies this one to each part of `subdivide_simplex`."""
        parts = subdivide_simplex(self.local.shape[1])
        return SimplexRule(np.vstack(list(self.barycentric @ parts)), np.tile(self.weights / len(parts), len(parts)))


@cache
def make_gauss_rule(dimension: int, count: int) -> SimplexRule:
    """Return the rule with `count` points along each axis, which is exact to degree 2 `count` − 1.

    This is the conical product of Gauss–Jacobi rules (Stroud, Approximate Calculation of Multiple Integrals, 1971).
    """
    if dimension == 0:
        return SimplexRule(np.ones((1, 1)), np.ones(1))
    rules = []
    for power in reversed(range(dimension)):
        nodes, weights = roots_jacobi(count, power, 0)
        rules.append(((1 + nodes) / 2, weights / 2 ** (power + 1)))
    cube_points, weights = make_tensor_rule(rules)
    remainders = np.cumprod(np.column_stack([np.ones(len(weights)), 1 - cube_points[:, :-1]]), axis=1)
    return SimplexRule(lagrange.to_barycentric(cube_points * remainders), weights)


@cache
def make_symmetric_rule(dimension: int, degree: int) -> SimplexRule:
    """Return a rule that is invariant under vertex permutations, and exact at least for the mass matrix of `degree`.

    In 3-D the elements are of degree 2.
    """
    if dimension < 2:
        return make_gauss_rule(dimension, degree + 2)
    if dimension == 2:
        points, weights = get_quadrature(skfem.ElementTriP1, 2 * degree + 2)
        return SimplexRule(lagrange.to_barycentric(points.T), weights)
    orbits = [(*point, weight) for group, weight in _TETRAHEDRON_RULE for point in sorted(set(permutations(group)))]
    rows = np.array(orbits)
    return SimplexRule(rows[:, :4], rows[:, 4])


@cache
def make_rule_pair(dimension: int) -> tuple[SimplexRule, SimplexRule]:
    """Return a rule, and one of a lower degree that estimates its error. On a triangle the degrees are 7 and 5."""
    if dimension != 2:
        fine_count, coarse_count = (3, 2) if dimension == 3 else (8, 5)
        return make_gauss_rule(dimension, fine_count), make_gauss_rule(dimension, coarse_count)
    table, (coarse_points, coarse_weights) = np.array(_TRIANGLE_RULE), get_quadrature(skfem.ElementTriP1, 5)
    fine_points = np.vstack([np.roll(lagrange.to_barycentric(table[:, :2]), shift, axis=1) for shift in range(3)])
    fine = SimplexRule(fine_points, np.tile(table[:, 2], 3))
    return fine, SimplexRule(lagrange.to_barycentric(coarse_points.T), coarse_weights)


@cache
def subdivide_simplex(dimension: int) -> Array:
    """Return the barycentric coordinates of the corners of the 2ᵈ subsimplices: (2ᵈ, d + 1, d + 1)."""
    vertex_pairs = [[list(map(int, corner)) for corner in part.split()] for part in _SUBSIMPLICES[dimension]]
    return np.eye(dimension + 1)[np.array(vertex_pairs)].mean(axis=2)


@cache
def make_jump_rule() -> SimplexRule:
    """Return a rule on the triangle for a discontinuous integrand: three points in each of 256 parts."""
    rule = SimplexRule(np.eye(3) / 2 + 1 / 6, np.full(3, 1 / 6))
    for _ in range(4):
        rule = rule.subdivide()
    return rule
