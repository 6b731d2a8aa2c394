import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from core import InputError
from core.geometry import (
    LAYOUTS,
    SHAPES,
    TRANSFORMS,
    Layout,
    compute_fill_distance,
    compute_separation,
    make_gauss_sample,
    make_probe_grid,
    parse_domain,
    place_centers,
    place_collocation,
)

SQUARE = {"shape": "box", "lower": [-1, -1], "upper": [1, 1]}
POLYGON_WITH_HOLE = {
    "shape": "polygon",
    "vertices": [[0, 0], [0, 2], [3, 2], [3, 0]],
    "holes": [[[1, 0.5], [2, 0.5], [1.5, 1.5]]],
}
# (table, measure)
DOMAINS = [
    ({"shape": "box", "lower": [1], "upper": [4]}, 3),
    ({"shape": "box", "lower": [0, -1], "upper": [3, 1]}, 6),
    ({"shape": "box", "lower": [0, 0, 0], "upper": [2, 1, 1]}, 2),
    ({"shape": "ball", "center": [1], "radius": 2}, 4),
    ({"shape": "ball", "center": [1, -2], "radius": 2}, 4 * math.pi),
    ({"shape": "ball", "center": [0, 0, 1], "radius": 1}, 4 * math.pi / 3),
    ({"shape": "annulus", "center": [0, 0], "inner_radius": 0.5, "outer_radius": 1}, 0.75 * math.pi),
    (POLYGON_WITH_HOLE, 5.5),
    ({"shape": "star", "center": [1, 0], "radius": "1 + 0.2 cos(3 t)"}, 1.02 * math.pi),
]


@pytest.mark.parametrize(("table", "measure"), DOMAINS)
def test_quadrature_and_normals_satisfy_divergence_theorem(table, measure):
    domain = parse_domain(table)
    sample, slope = make_gauss_sample(domain, 7, 6), np.array([0.7, -0.4, 0.5])[: domain.dimension]
    assert domain.measure == pytest.approx(measure)
    assert sample.interior_weights.sum() == pytest.approx(measure)
    assert sample.boundary_weights.sum() == pytest.approx(domain.boundary_measure)
    volume_integral = sample.interior_weights @ np.exp(sample.interior @ slope) * slope
    boundary_integral = (sample.boundary_weights * np.exp(sample.boundary.points @ slope)) @ sample.boundary.normals
    assert boundary_integral == pytest.approx(volume_integral, rel=1e-6)
    assert parse_domain(domain.to_table()) == domain


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.sampled_from(DOMAINS),
    st.sampled_from([name for name in LAYOUTS if name != "custom"]),
    st.sampled_from(list(TRANSFORMS)),
    st.integers(3, 9),
    st.floats(1, 4),
    st.integers(0, 9),
)
def test_points_are_distinct_and_inside_and_weights_sum_to_measures(case, kind, transform, n, gamma, seed):
    domain, layout = parse_domain(case[0]), Layout(kind, seed=seed)
    sample = place_collocation(domain, n, gamma, transform, layout)
    for points in (place_centers(domain, n, layout).points, sample.interior):
        assert domain.contains(points).all()
        assert compute_separation(points) > 0
    assert KDTree(sample.interior).query(sample.boundary.points)[0].max() == 0
    assert min(sample.interior_weights.min(), sample.boundary_weights.min()) > 0
    assert sample.interior_weights.sum() == pytest.approx(domain.measure)
    assert sample.boundary_weights.sum() == pytest.approx(domain.boundary_measure)


@pytest.mark.parametrize("kind", ["grid", "random"])
@pytest.mark.parametrize("table", [table for table, _ in DOMAINS])
def test_fill_distance_matches_brute_force(table, kind):
    domain = parse_domain(table)
    points = place_centers(domain, 7, Layout(kind)).points
    sampled = KDTree(points).query(make_probe_grid(domain, {1: 5001, 2: 301, 3: 49}[domain.dimension]).points)[0].max()
    assert 0.98 * sampled <= compute_fill_distance(domain, points) <= 1.1 * sampled


@pytest.mark.parametrize("shape", SHAPES)
def test_center_grids_are_quasi_uniform(shape):
    domain = parse_domain(SHAPES[shape].example)
    for n in (11, 20, 41):
        points = place_centers(domain, n, Layout()).points
        assert compute_fill_distance(domain, points) / compute_separation(points) < 6


def test_extra_points_cluster_along_line():
    domain, layout = parse_domain(SQUARE), Layout(crowd=((-1, 1), (1, -1)))
    regular, combined = (place_collocation(domain, 41, 6.34, "identity", layout, extra).interior for extra in (0, 7338))
    assert len(regular) == 104**2
    assert len(combined) - len(regular) == pytest.approx(7338, rel=0.02)
    extra = combined[KDTree(regular).query(combined)[0] > 0]
    assert (np.abs(extra.sum(axis=1)) < 0.1).mean() > 0.3  # of a strip that is a tenth of the square


def test_repeated_centers_are_merged_and_exterior_ones_are_retained():
    added = ((0.1, 0.2), (0.1, 0.2), (3.0, 0.0), (1.0, 1.0))
    centers = place_centers(parse_domain(SQUARE), 3, Layout(added=added, removed=((0.0, 0.0),)))
    assert centers.points[8:].tolist() == [[0.1, 0.2], [3.0, 0.0]]
    assert [finding.cause for finding in centers.findings] == ["points-repeated"]


def test_corners_and_hole_centers():
    polygon, square = parse_domain(POLYGON_WITH_HOLE), parse_domain(SQUARE)
    assert len(polygon.corners) == len(polygon.vertices) + 3
    assert polygon.hole_centers == pytest.approx(np.mean(polygon.holes, axis=1))
    assert (len(square.corners), len(square.hole_centers)) == (4, 0)


@pytest.mark.parametrize(("lower", "side"), [(0, 1e-9), (0, 1e12), (1e9, 1), (-4.6e6, 0.01)])
def test_small_and_distant_domains_are_accepted(lower, side):
    box = parse_domain({"shape": "box", "lower": [lower] * 2, "upper": [lower + side] * 2})
    assert len(box.sample_boundary(side / 4)) == 20


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"shape": "circle"}, "shape"),
        ({**SQUARE, "upper": [1, -1]}, "lower"),
        ({**SQUARE, "upper": [1, math.nan]}, "nan"),
        ({"shape": "ball", "center": [0, 0]}, "radius"),
        ({"shape": "ball", "center": [0, 0], "radius": -1}, "radius"),
        ({"shape": "annulus", "center": [0, 0], "inner_radius": 2, "outer_radius": 1}, "inner_radius"),
        ({"shape": "polygon", "vertices": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "cross"),
        ({"shape": "star", "center": [0, 0], "radius": "cos(t)"}, "positive"),
        ({"shape": "star", "center": [0, 0], "radius": "1 + t"}, "does not close"),
        ({"shape": "star", "center": [0, 0], "radius": "1 + x"}, "unknown name x"),
    ],
)
def test_invalid_domain_error_names_cause(table, message):
    with pytest.raises(InputError, match=message):
        parse_domain(table)
