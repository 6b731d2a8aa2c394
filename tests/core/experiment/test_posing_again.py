"""A problem that is posed again keeps its cached results only if its callables give all the values that they gave."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import core
from core.language.converters import call_log

ROD = {"shape": "box", "lower": [0], "upper": [1]}


def pose_rod(source, **keys):
    return core.pose("-u'' = f", f=source, **{"domain": ROD, "n": 11} | keys)


def test_unchanged_callable_keeps_its_key_for_other_settings():
    problems = []
    for n in (11, 13):
        rod = pose_rod(lambda x: np.sin(3 * x), n=n)
        assert core.solve(rod).verdict
        problems.append(rod.problem)
    assert problems[0] == problems[1]


def test_interpolant_keeps_its_key_until_its_values_change():
    table = RegularGridInterpolator([[0, 1]], np.array([1.0, 1]))
    first = pose_rod(table)
    assert pose_rod(table).problem == first.problem
    table.values[:] = 2
    assert core.solve(pose_rod(table))([0.5]) == pytest.approx(2 / 8)


def test_change_on_a_hundred_thousandth_of_the_domain_gives_a_new_key():
    height = [0]

    def source(x):
        return 1 + height[0] * (np.abs(x - 0.123456) < 5e-6)

    first = pose_rod(source)
    assert core.solve(first).verdict
    height[0] = 1e5
    assert pose_rod(source).problem != first.problem


def test_closures_that_agree_at_all_sampled_points_have_different_keys():
    def make_source(height):
        return lambda x: 1 + height * (np.abs(x - 0.123456) < 1e-9)

    assert pose_rod(make_source(0)).problem != pose_rod(make_source(1)).problem


def test_callable_is_not_replayed_outside_a_new_domain():
    upper = [2]

    def source(x):
        points.append(x.max())
        return x

    for upper[0] in (2, 1):
        points = []
        pose_rod(source, domain=ROD | {"upper": upper})
        assert max(points) <= upper[0]


def test_callable_whose_log_exceeds_the_limit_gets_a_new_key(monkeypatch):
    monkeypatch.setattr(call_log, "MAX_LOG_BYTES", 1000)
    assert pose_rod(np.cos).problem != pose_rod(np.cos).problem
