"""Holes in each 2-D shape."""

import math

import numpy as np
import pytest
import shapely

import core
from core.geometry import parse_domain
from tests.problems import make_annulus, make_ball, make_box, pose_problem

CIRCLE, SQUARE = {"center": [0.7, 0], "radius": 0.1}, [[-0.8, -0.1], [-0.6, -0.1], [-0.6, 0.1], [-0.8, 0.1]]
STAR = {"shape": "star", "center": [0, 0], "radius": "1.2 + 0.2 cos(3t)"}


@pytest.mark.parametrize("base", [make_ball(), make_annulus(0.3, 1), STAR], ids=lambda table: table["shape"])
def test_curved_shape_with_holes(base):
    domain = parse_domain(base | {"holes": [CIRCLE, SQUARE]})
    area = parse_domain(base).measure - math.pi * 0.01 - 0.04
    assert domain.measure == pytest.approx(area)
    assert domain.make_interior_rule(0.2, 2)[1].sum() == pytest.approx(area, rel=1e-4)
    assert parse_domain(domain.to_table()) == domain


def test_eccentric_cable_capacitance():
    cable = make_ball() | {"holes": [{"center": [0.3, 0], "radius": 0.2}]}
    result = core.solve(pose_problem("Δu = 0", cable, "u = 1 where hole", "u = 0")).result("flux(outer)")
    assert abs(result.value - 2 * math.pi / math.acosh((1 + 0.2**2 - 0.3**2) / (2 * 0.2))) <= result.error < 1e-3


def test_box_accepts_as_many_polygonal_holes_as_polygon():
    corners = [(0.3, 0.3), (0.7, 0.3), (0.7, 0.7), (0.3, 0.7)]
    holes = [[[i + x, j + y] for x, y in corners] for i in range(7) for j in range(7)]
    assert parse_domain(make_box(7, 7) | {"holes": holes}).measure == pytest.approx(49 * (1 - 0.16))
    with pytest.raises(core.InputError, match=r"50 holes.*straight sides"):
        parse_domain(make_box(7, 7) | {"holes": [*holes, {"center": [1, 1], "radius": 0.1}]})


def test_nearest_hole_matches_shapely():
    circles = [{"center": [x + 0.5, 0.5], "radius": 0.05 * (x + 1)} for x in range(6)]
    domain = pose_problem(
        "Δu = 1", make_box(6, 2) | {"holes": [*circles, [[0.2, 1.2], [5, 1.3], [5, 1.4]]]}
    ).problem.domain
    points = np.random.default_rng(0).uniform([-1, -1], [7, 3], (2000, 2))
    distances = np.array(
        [shapely.distance(shapely.LineString(ring), shapely.points(points)) for ring in domain.make_outline()]
    )
    projections = domain.project(points)
    assert np.linalg.norm(projections - points, axis=1) == pytest.approx(distances.min(axis=0), abs=1e-4)
    assert distances[domain.find_ring_indices(projections), np.arange(len(points))] == pytest.approx(
        distances.min(axis=0), abs=1e-4
    )
