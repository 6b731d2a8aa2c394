"""Newton's method, against projections and intersections that are known in closed form."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from core.geometry import parse_domain
from core.geometry.newton import find_zeros, project_to_intersection, project_to_zero_set
from core.language.expressions.formula import Formula

x, y, z = sympy.symbols("x y z")
SQUARE = parse_domain({"shape": "box", "lower": [-1, -1], "upper": [1, 1]})


def make_planar_formula(expression):
    return Formula(expression, ("x", "y"))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_projection_onto_sphere_is_orthogonal(dimension):
    rng = np.random.default_rng(dimension)
    sphere = Formula(sum(axis**2 for axis in (x, y, z)[:dimension]) - 1, ("x", "y", "z")[:dimension])
    projections = rng.normal(size=(50, dimension))
    projections /= np.linalg.norm(projections, axis=1, keepdims=True)
    assert_allclose(project_to_zero_set(sphere, projections * rng.uniform(0.7, 1.5, (50, 1))), projections, atol=1e-14)
    # One step is Heron's: it takes the radius r to (r + 1/r) / 2.
    assert_allclose(project_to_zero_set(sphere, 2 * projections, step_count=1), 1.25 * projections)


def test_point_with_zero_gradient_is_unchanged():
    assert project_to_zero_set(make_planar_formula(x**2 + y**2 - 1), np.zeros((1, 2))).tolist() == [[0, 0]]


@pytest.mark.parametrize("multiplicity", [1, 2])
def test_simple_and_double_zeros_are_found_from_distant_starts(multiplicity):
    starts = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    zeros = find_zeros(make_planar_formula((x - 0.25) ** multiplicity), starts, SQUARE)
    assert_allclose(zeros[:, 0], 0.25, atol=1e-13)
    assert sorted(zeros[:, 1]) == sorted(starts[:, 1])


@pytest.mark.parametrize("expression", [x**2 + y**2 + 1, x - 50], ids=["no zero", "a far zero"])
def test_starts_without_nearby_zero_are_dropped(expression):
    starts = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    assert find_zeros(make_planar_formula(expression), starts, SQUARE).shape == (0, 2)


def test_circle_line_intersection_is_nearest_to_start():
    starts = np.random.default_rng(0).uniform(0.3, 1, (30, 2)) * np.tile([[1, 1], [1, -1]], (15, 1))
    intersections = project_to_intersection(
        [make_planar_formula(x**2 + y**2 - 1), make_planar_formula(x - 0.6)], starts
    )
    assert_allclose(intersections, np.column_stack([np.full(30, 0.6), 0.8 * np.sign(starts[:, 1])]), atol=1e-13)


def test_projection_onto_plane_intersection_is_orthogonal():
    starts = np.random.default_rng(0).normal(size=(30, 3))
    intersections = project_to_intersection([Formula(x - y, ("x", "y", "z")), Formula(y - z, ("x", "y", "z"))], starts)
    assert_allclose(intersections, np.tile(starts.mean(axis=1, keepdims=True), 3), atol=1e-13)
