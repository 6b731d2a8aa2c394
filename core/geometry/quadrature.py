"""Point sets and quadrature rules on intervals, their products, and spheres."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from core._util.arrays import Array

type Rule = tuple[Array, Array]
"""A quadrature rule: its points and their weights."""

_legendre = lru_cache(np.polynomial.legendre.leggauss)


def count_steps(length: float, spacing: float, min_count: int = 1) -> int:
    """Count the steps of about `spacing` that cover `length`. Lengths that agree to rounding get the same count."""
    return max(min_count, math.floor(length / spacing + 0.5 + 1e-9))


def make_symmetric_axis(count: int) -> Array:
    """Return `count` evenly spaced values on [−1, 1], exactly symmetric about 0."""
    return np.arange(1 - count, count, 2) / (count - 1)


def make_tensor_grid(axes: Sequence[Array]) -> Array:
    """Return the Cartesian product (N, d) of `axes`, with the last axis varying fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def make_tensor_rule(rules: Sequence[Rule]) -> Rule:
    nodes, weights = zip(*rules, strict=True)
    return make_tensor_grid(nodes), make_tensor_grid(weights).prod(axis=1)


def concatenate_rules(rules: Sequence[Rule]) -> Rule:
    return np.concatenate([points for points, _ in rules]), np.concatenate([weights for _, weights in rules])


def compute_trapezoid_weights(axis: Array) -> Array:
    """Return the trapezoid rule's weights for the sorted nodes `axis`."""
    half_widths = np.diff(axis) / 2
    return np.r_[half_widths, 0] + np.r_[0, half_widths]


def make_gauss_rule(breaks: Array, order: int) -> Rule:
    """Return the composite rule with `order` Gauss–Legendre points between consecutive `breaks`."""
    nodes, weights = _legendre(order)
    half_widths = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half_widths * (1 + nodes)).ravel(), (half_widths * weights).ravel()


def to_unit_vectors(angles: Array) -> Array:
    return np.stack([np.cos(angles), np.sin(angles)], -1)


def make_sphere_points(dimension: int, spacing: float) -> Array:
    """Return unit vectors (N, d) about `spacing` apart, invariant under coordinate reflections and permutations."""
    if dimension == 1:
        return np.array([[-1.0], [1.0]])
    if dimension == 2:
        count = 4 * count_steps(math.pi / 2, spacing)
        return to_unit_vectors(2 * math.pi * np.arange(count) / count)
    cube = make_tensor_grid([make_symmetric_axis(1 + count_steps(math.sqrt(2 * math.pi / 3), spacing))] * 3)
    points = np.tan(math.pi / 4 * cube[np.abs(cube).max(axis=1) == 1])
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def make_sphere_rule(dimension: int, spacing: float, order: int) -> Rule:
    """Return a rule on the unit sphere with `order` points per `spacing`, as symmetric as `make_sphere_points`."""
    if dimension == 1:
        return make_sphere_points(1, spacing), np.ones(2)
    if dimension == 2:
        points = make_sphere_points(2, min(spacing, 1) / order)
        return points, np.full(len(points), 2 * math.pi / len(points))
    breaks = math.pi / 4 * make_symmetric_axis(1 + count_steps(math.pi / 2, spacing, 2))
    angles, weights = make_tensor_rule([make_gauss_rule(breaks, order)] * 2)
    face = np.column_stack([np.ones(len(angles)), np.tan(angles)])
    length = np.linalg.norm(face, axis=1)
    weights = weights * (1 + face[:, 1:] ** 2).prod(axis=1) / length**3
    weights *= 4 * math.pi / 6 / weights.sum()
    # That is the cube's face x = 1, projected onto the sphere. The other five are its rotations and reflections.
    rotated = [np.roll(face, k, 1) / length[:, None] for k in range(3)]
    return concatenate_rules([(sign * points, weights) for points in rotated for sign in (-1, 1)])
