"""The mean that fixes the constant of a pure Neumann problem is the one that `mean(u)` measures."""

import pytest

import core
from tests.problems import make_box, pose_problem

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("equation", "domain", "conditions", "coordinates"),
    [
        ("u_rr + 2/r u_r = 6", make_box(1), ["u_r(1) = 2"], "r"),
        ("(ρ^2 u_ρ)_ρ = 6 ρ^2", make_box(2, lower=[1]), ["u_ρ = 2 ρ"], "ρ"),
        ("u_rr + u_r / r = 4", make_box(1), ["u_r(1) = 2"], "r"),
        pytest.param("Δu = 4", make_box(1, 2), ["u_n = 2 where right", "u_n = 0"], "r, z", marks=slow),
        pytest.param("Δu = 4", make_box(1, 2), ["u_r = 2 where right", "u_θ = 0"], "r, θ", marks=slow),
        pytest.param(
            "Δu = 4", make_box(2, 1, lower=[1, 0]), ["u_r = 2 r where left or right", "u_θ = 0"], "r, θ", marks=slow
        ),
    ],
    ids=["sphere", "shell", "cylinder", "body of revolution", "sector", "ring's sector"],
)
def test_pure_neumann_solution_has_zero_mean(equation, domain, conditions, coordinates):
    solution = core.solve(pose_problem(equation, domain, *conditions, coordinates=coordinates))
    assert abs(solution.result("mean(u)").value) < 1e-6 < 0.1 < solution.result("max(u)").value
