import numpy as np
import pytest

import core
from core.geometry import SHAPES, make_probe_grid
from core.pde.checks.wellposed import compile_problem
from core.pde.problem import Problem
from core.reference import compute_reference
from tests.problems import make_annulus, make_ball, make_box, pose_problem


def test_pde4_matches_independent_values():
    reference = compute_reference(compile_problem(core.load("pde4").problem))
    points = np.array([[0, 0], [0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]])
    assert reference(points) == pytest.approx([0.126937, 0.058366, 0.167769, 0.078123], abs=3e-6)
    assert reference.error < 1e-4


def test_square_torsion_matches_known_value():
    reference = compute_reference(compile_problem(core.load("torsion").problem))
    assert reference(np.array([[0.5, 0.5]])) == pytest.approx([0.0736713533], rel=1e-6)


DOMAINS = [shape.example for shape in SHAPES.values()]


@pytest.mark.parametrize(
    "domain", [*DOMAINS, {"shape": "box", "lower": [-1], "upper": [2]}], ids=lambda table: table["shape"]
)
@pytest.mark.slow
def test_error_estimate_bounds_error_for_full_operator_and_mixed_conditions(domain):
    is_1d = len(domain.get("lower", "xy")) == 1
    problem = {
        "equation": "(2 + x/4) u_xx + " + ("" if is_1d else "cos(y) u_xy + 1.5 u_yy - u_y + ") + "x u_x - u = f",
        "exact": "sin(2 x + 1)" if is_1d else "sin(2 x + y) + x y",
        "domain": domain,
        "boundary": [{"where": "x < 0.3", "condition": "u_n + 2 u = g"}, {"condition": "u = g"}],
    }
    pde = compile_problem(Problem.from_table(problem))
    reference, points = compute_reference(pde), make_probe_grid(pde.domain).points
    error = np.linalg.norm(reference(points) - pde.exact(points)) / np.linalg.norm(pde.exact(points))
    assert error < 2e-5
    assert error < 3 * reference.error + 1e-9


@pytest.mark.parametrize(
    "domain", [make_box(2, 1, 0.5), make_ball(3), make_annulus(0.3, 1, 3), make_annulus(0.9, 1, 3)], ids=str
)
@pytest.mark.slow
def test_error_estimate_bounds_error_in_3d(domain):
    conditions = "u_n + 2 u = g where x < 0", "u = g"
    equation = "(2 + z/4) u_xx + u_xy + 1.5 u_yy + u_zz + x u_x - u = f"
    pde = compile_problem(pose_problem(equation, domain, *conditions, exact="300 + sin(2 x + y) exp(z)").problem)
    reference, points = compute_reference(pde), make_probe_grid(pde.domain).points
    error = np.abs(reference(points) - pde.exact(points)).max()
    assert error < 1e-3 * np.ptp(pde.exact(points))
    assert error < np.abs(reference(points) - reference.coarser(points)).max()


def test_reference_is_accurate_with_large_baseline_and_offset():
    experiment = pose_problem("-Δu = 1", make_box(1e9 + 1, 1e9 + 1, lower=[1e9, 1e9]), "u = 1e8")
    reference = compute_reference(compile_problem(experiment.problem))
    assert reference(np.array([[1e9 + 0.5] * 2])) - 1e8 == pytest.approx([0.0736713533], rel=1e-5)
