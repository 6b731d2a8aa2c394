"""Lemmas 1 and 2: points at which a function's discrete norm stays below its integral.

With P the chosen points, two sums are compared with the integral: the lemma's left side h_P^d ‖v‖²_P, and the lower
Riemann sum. They differ because h_P is not the cubes' side. Where the left side exceeds the integral, the lemma holds
only up to a constant, which is all that Theorem 2 needs.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from core._util.arrays import Array, Indices
from core._util.messages import InputError
from core.geometry import Boundary, Domain, compute_boundary_fill_distance, compute_fill_distance, make_gauss_sample
from core.stability.measurement import Measurement

CANDIDATES_PER_AXIS = {1: 25, 2: 5, 3: 3}
_ORDERS = {1: (12, 16), 2: (6, 8), 3: (4, 5)}  # Gauss points: the rule, and a finer one to check it
_QUADRATURE_RTOL = 0.05  # the two sides of a lemma differ by far more


class LowerSum(NamedTuple):
    """The points P, their fill distance, h_P^dimension ‖v‖²_P, the lower Riemann sum, and ∫ v²."""

    points: Array
    fill_distance: float
    discrete: float
    riemann: float
    integral: Measurement


def compute_interior_lower_sum(function: Callable[[Array], Array], domain: Domain, n: int, diagonal: float) -> LowerSum:
    """Compute the points and sums of Lemma 1, for a `function` v that varies on the scale of the grid of `n` centres.

    Cubes of the given `diagonal` cover the domain. Each contributes its candidate point with the smallest v².
    A cube that extends outside the domain contributes none, as v² counts as 0 there.
    """
    d, (lower, upper) = domain.dimension, domain.bounds
    side, candidate_count = diagonal / np.sqrt(d), CANDIDATES_PER_AXIS[d]
    corners = np.stack(np.meshgrid(*map(np.arange, np.ceil((upper - lower) / side - 1e-9))), axis=-1).reshape(-1, 1, d)
    offsets = np.array(list(product(np.linspace(1e-6, 1 - 1e-6, candidate_count), repeat=d)))
    candidates = lower + side * (corners + offsets)
    candidates = candidates[domain.contains(candidates.reshape(-1, d)).reshape(len(candidates), -1).all(axis=1)]
    if not len(candidates):
        raise InputError(f"No cube of side {side:.2g} fits in the domain.")
    squares = function(candidates.reshape(-1, d)).reshape(len(candidates), -1) ** 2
    points, total = candidates[np.arange(len(candidates)), squares.argmin(axis=1)], squares.min(axis=1).sum()
    rules = (make_gauss_sample(domain, n, order) for order in _ORDERS[d])
    coarse, fine = (float(rule.interior_weights @ function(rule.interior) ** 2) for rule in rules)
    h_p = compute_fill_distance(domain, points)
    integral = Measurement.from_estimates(fine, 0, coarse, _QUADRATURE_RTOL)
    return LowerSum(points, h_p, float(h_p**d * total), float(side**d * total), integral)


def compute_boundary_lower_sum(
    function: Callable[[Boundary], Array], domain: Domain, n: int, diagonal: float
) -> LowerSum:
    """Compute the points and sums of Lemma 2. The cubes of `compute_interior_lower_sum` partition the boundary."""
    d, (lower, upper) = domain.dimension, domain.bounds
    side = diagonal / np.sqrt(d)
    cells = max(n - 1, int(np.ceil(domain.longest_side / side - 1e-9)))
    rule = make_gauss_sample(domain, cells + 1, CANDIDATES_PER_AXIS[d] + 1)
    coarse_rule = make_gauss_sample(domain, cells + 1, CANDIDATES_PER_AXIS[d])
    squares, weights = function(rule.boundary) ** 2, rule.boundary_weights
    cubes = np.clip((rule.boundary.points - lower) // side, 0, np.ceil((upper - lower) / side - 1e-9) - 1)
    piece_indices = np.unique(cubes, axis=0, return_inverse=True)[1].ravel()
    min_indices = _find_group_minima(piece_indices, squares)
    points = rule.boundary.points[min_indices]
    h_p = compute_boundary_fill_distance(domain, points)
    coarse = float(coarse_rule.boundary_weights @ function(coarse_rule.boundary) ** 2)
    integral = Measurement.from_estimates(float(weights @ squares), 0, coarse, _QUADRATURE_RTOL)
    riemann = float(np.bincount(piece_indices, weights) @ squares[min_indices])
    return LowerSum(points, h_p, float(h_p ** (d - 1) * squares[min_indices].sum()), riemann, integral)


def _find_group_minima(groups: Indices, values: Array) -> Indices:
    ascending = np.argsort(values)
    return ascending[np.unique(groups[ascending], return_index=True)[1]]
