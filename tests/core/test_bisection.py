"""Bisection, against closed-form roots and jump locations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core._util.bisection import bisect_jump, bisect_predicate, find_sign_changes


def normalize_rows(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("iterations", [0, 1, 7, 40])
def test_bracket_contains_change_and_halves_per_iteration(iterations):
    cubes = np.random.default_rng(iterations).uniform(1, 8, 50)
    rising = np.arange(50) % 2 == 0  # every other segment runs from 2 down to 1
    starts = np.where(rising, 1.0, 2.0)
    starts, ends = bisect_predicate(lambda x: (x**3 < cubes) == rising, starts, 3 - starts, iterations)
    assert (np.abs(ends - starts) == 2.0**-iterations).all()
    assert ((starts < np.cbrt(cubes)) == rising).all()
    assert ((ends > np.cbrt(cubes)) == rising).all()


def test_projected_bisection_follows_curve():
    heights = np.random.default_rng(0).uniform(0.05, 0.95, 50)
    east, north = np.tile([1.0, 0], (50, 1)), np.tile([0, 1.0], (50, 1))
    below, _ = bisect_predicate(lambda points: points[:, 1] < heights, east, north, 45, normalize_rows)
    assert_allclose(below, np.column_stack([np.sqrt(1 - heights**2), heights]), atol=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_sphere_crossings_match_quadratic_formula(dimension, sign):
    rng = np.random.default_rng(dimension)
    starts, directions = rng.uniform(-0.5, 0.5, (50, dimension)), normalize_rows(rng.normal(size=(50, dimension)))
    crossings = find_sign_changes(
        lambda points: sign * ((points**2).sum(axis=1) - 1), starts, starts + 2 * directions, 45
    )
    projections = (starts * directions).sum(axis=1)
    distances = np.sqrt(projections**2 + 1 - (starts**2).sum(axis=1)) - projections
    assert_allclose(crossings, starts + distances[:, None] * directions, atol=1e-12)


def test_bisect_jump_isolates_jump_from_smooth_change():
    rng = np.random.default_rng(0)
    locations, heights = rng.uniform(0, 1, 60), rng.choice([-3.0, 0, 2], 60)

    def compute_difference(a, b):
        return np.sin(b) - np.sin(a) + heights * (np.sign(b - locations) - np.sign(a - locations)) / 2

    starts, ends = bisect_jump(compute_difference, np.zeros(60), np.ones(60), 36)
    assert_allclose(compute_difference(starts, ends), heights, atol=1e-10)
    assert_allclose(starts[heights != 0], locations[heights != 0], atol=2.0**-36)


def test_callback_is_not_called_without_segments():
    empty = np.empty((0, 2))
    assert find_sign_changes(None, empty, empty, 9).shape == (0, 2)
    assert bisect_predicate(None, empty, empty, 9)[0].shape == (0, 2)
    assert bisect_jump(None, empty, empty, 9)[0].shape == (0, 2)
