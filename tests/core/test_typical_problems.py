"""Typical problems are solved accurately at the defaults of version 2, and version 1 warns where it is inaccurate."""

import numpy as np
import pytest

import core
from tests.problems import (
    L_SHAPE,
    TYPICAL_PROBLEMS,
    compute_relative_error,
    make_annulus,
    make_box,
    make_polygon,
    pose_problem,
)


@pytest.mark.parametrize("name", TYPICAL_PROBLEMS)
def test_default_solution_is_accurate_and_sound(name):
    arguments, exact = TYPICAL_PROBLEMS[name]
    solution = core.solve(pose_problem(*arguments))
    assert compute_relative_error(solution, exact) < (2e-3 if solution.experiment.dimension == 3 else 1e-4)
    assert solution.warnings == []
    assert solution.verdict.startswith("Sound")


@pytest.mark.parametrize("name", TYPICAL_PROBLEMS)
@pytest.mark.slow
def test_plain_method_warns_if_inaccurate(name):
    arguments, exact = TYPICAL_PROBLEMS[name]
    solution = core.solve(pose_problem(*arguments, version=1))
    error = compute_relative_error(solution, exact)
    assert solution.error_range > 0.8 * error
    assert solution.warnings or error < 10.0**-solution.digits


def test_the_published_value_on_the_l_shape():
    """Gopal and Trefethen, PNAS 116 (2019)."""
    experiment = pose_problem("Δu = 0", make_polygon([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]), "u = x^2")
    assert core.solve(experiment)([0.99, 0.99]) == pytest.approx([1.0267919261073], abs=1e-7)


def test_the_leading_coefficient_of_motzs_problem():
    conditions = "u = 0 where y = 0 and x < 0", "u = 500 where x = 1", "u_n = 0"
    solution = core.solve(pose_problem("Δu = 0", make_box(1, 1, lower=[-1, 0]), *conditions))
    angles = np.pi * (np.arange(200) + 0.5) / 200
    values = solution(0.5 * np.column_stack([np.cos(angles), np.sin(angles)]))
    assert 2 * np.mean(values * np.cos(angles / 2)) / 0.5**0.5 == pytest.approx(401.1624537452, rel=1e-6)


SLOT = make_polygon([[0, 0], [2, 0], [2, 2], [1.05, 2], [1.05, 1], [0.95, 1], [0.95, 2], [0, 2]])
PERFORATED = make_polygon([[0, 0], [2, 0], [2, 2], [0, 2]], [[0.5, 0.6], [1.1, 0.6], [0.7, 1.2]])
SINGULAR_PROBLEMS = {
    "a reaction and a drift": ("-Δu + 3 u_x + 5 u = 1", L_SHAPE),
    "a varying anisotropy": ("-(2 + x) u_xx - u_xy - (2 + y^2) u_yy = 1", L_SHAPE),
    "a normal that is no conormal": (
        "3 u_xx + u_xy + u_yy = 0",
        make_box(2, 1),
        "u = 1 where y = 0 and x < 0.7",
        "u_n + u = 0",
    ),
    "a slot": ("Δu = 0", SLOT, "u = 0 where x = 0", "u = 1 where x = 2", "u_n = 0"),
    "a hole with corners": ("-Δu = 1", PERFORATED),
    "a change of condition in a hole": (
        "Δu = 0",
        make_annulus(0.4, 1),
        "u = 1 where r < 0.5 and x > 0.1",
        "u_n + u = 0",
    ),
    "hollows": ("-Δu = 1", {"shape": "star", "center": [0, 0], "radius": "1 + 0.2 cos(5 t)"}),
}


@pytest.mark.parametrize("name", SINGULAR_PROBLEMS)
@pytest.mark.slow
def test_singular_solutions_agree_with_finite_elements(name):
    solution = core.solve(pose_problem(*SINGULAR_PROBLEMS[name]))
    assert solution.error_range < 5e-4
    assert solution.warnings == []
