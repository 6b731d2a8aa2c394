"""The rules on a simplex integrate monomials exactly, and the elements' maps transform them to a curved domain."""

from itertools import product
from math import factorial

import numpy as np
import pytest

from core.mesh import lagrange, maps
from core.mesh.curved import find_neighbors, snap_to_curves
from core.mesh.layers import build_elements
from core.mesh.meshing import build_initial_mesh
from core.mesh.quadrature import make_gauss_rule, make_jump_rule, make_rule_pair, make_symmetric_rule
from core.pde.checks.wellposed import compile_problem
from tests.problems import make_ball, pose_problem

RULES = {
    "Gauss on a line": (make_gauss_rule(1, 5), 9),
    "Gauss on a triangle": (make_gauss_rule(2, 4), 7),
    "Gauss on a tetrahedron": (make_gauss_rule(3, 3), 5),
    "Gauss on a tetrahedron's halves": (make_gauss_rule(3, 2).subdivide(), 3),
    "symmetric on a line": (make_symmetric_rule(1, 4), 10),
    "symmetric on a triangle": (make_symmetric_rule(2, 4), 10),
    "symmetric on a tetrahedron": (make_symmetric_rule(3, 2), 5),
    "the finer of a pair": (make_rule_pair(2)[0], 7),
    "the coarser of a pair": (make_rule_pair(2)[1], 5),
    "for jumps": (make_jump_rule(), 2),
}


@pytest.mark.parametrize("name", RULES)
def test_rule_is_exact_to_its_degree_with_interior_points(name):
    rule, degree = RULES[name]
    d = rule.local.shape[1]
    assert rule.barycentric.min() > 0
    for powers in (powers for powers in product(range(degree + 1), repeat=d) if sum(powers) <= degree):
        integral = np.prod([factorial(power) for power in powers]) / factorial(sum(powers) + d)
        assert rule.weights @ (rule.local**powers).prod(axis=1) == pytest.approx(integral, rel=1e-11)


def test_curved_elements_give_disk_area_circumference_and_normals():
    pde = compile_problem(pose_problem("Δu = 1", make_ball()).problem)
    elements = build_elements(pde, snap_to_curves(pde, build_initial_mesh(pde.domain, np.empty((0, 2)))), 4)
    vertices, cell_rule, side_rule = lagrange.get_nodes(2, 1), make_gauss_rule(2, 6), make_gauss_rule(1, 6)
    assert (
        maps.compute_measure_factors(elements.compute_tangents(cell_rule.local), vertices) @ cell_rule.weights
    ).sum() == pytest.approx(np.pi)

    indices, opposite = np.nonzero(find_neighbors(elements.vertices) < 0)
    side_corners = np.array([np.delete(vertices, vertex, axis=0) for vertex in opposite])
    points, tangents = (
        elements.map_points(side_rule.barycentric @ side_corners, indices),
        elements.compute_tangents(side_rule.barycentric @ side_corners, indices),
    )
    assert (maps.compute_measure_factors(tangents, side_corners) @ side_rule.weights).sum() == pytest.approx(2 * np.pi)
    assert maps.compute_outward_normals(tangents, opposite) == pytest.approx(points, abs=1e-7)
