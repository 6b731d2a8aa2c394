"""Pure Neumann problems, and conditions at isolated points."""

import numpy as np
import pytest

import core
from core._util.messages import InputError
from core.diagnostics.problem.reference_values import get_neumann_balance
from core.discretization.strategies import STRATEGIES
from core.pde.checks.wellposed import compile_problem
from core.record import SolutionRecord
from core.stability import measure_stability
from tests.problems import L_SHAPE, compute_relative_error, make_annulus, make_ball, make_box, pose_problem

COSINE_EQUATION = "-Δu = 2 pi^2 cos(pi x) cos(pi y)"
POLAR, CYLINDRICAL = {"coordinates": ["r", "θ"]}, {"coordinates": ["r", "z"]}
slow = pytest.mark.slow


def evaluate_cosine_solution(x, y):
    return np.cos(np.pi * x) * np.cos(np.pi * y)


def get_causes(solution):
    return {finding.cause for finding in solution.findings}


FAST_CASES = {
    "zero mean": (pose_problem(COSINE_EQUATION, make_box(1, 1), "u_n = 0"), evaluate_cosine_solution),
    "a corner": (
        pose_problem(COSINE_EQUATION, make_box(1, 1), "u(0, 0) = 300", "u_n = 0"),
        lambda x, y: 299 + evaluate_cosine_solution(x, y),
    ),
    "an end": (pose_problem("u'' = 2", make_box(1), "u(0) = 1", "u'(0) = 0", "u'(1) = 2"), lambda x: 1 + x**2),
    "drift": (
        pose_problem("u'' + u' = 2 + 2x", make_box(1), "u'(0) = 0", "u'(1) = 2", "u(0.5) = 0"),
        lambda x: x**2 - 0.25,
    ),
    "materials": (
        pose_problem(
            "div(if(x < 0.5, 1, 10) grad(u)) = 0",
            make_box(1, 1),
            "u(0, 1) = 0",
            "u_x = 1 where left",
            "u_x = 0.1 where right",
            "u_n = 0",
        ),
        lambda x, y: np.minimum(x, 0.45 + x / 10),
    ),
    "an axis": (
        pose_problem("Δu = 4", make_box(1, 1), "u_n = 2 where r = 1", "u_n = 0", **CYLINDRICAL),
        lambda r, z: r**2 - 0.5,
    ),
    "an exact solution": (
        pose_problem("Δu = f", make_ball(), "u_n = g", exact="7 + exp(x) y"),
        lambda x, y: 7 + np.exp(x) * y,
    ),
}
SLOW_CASES = {
    "strong drift": (
        pose_problem("-0.01 Δu + u_x = 0.01 pi^2 cos(pi x) - pi sin(pi x)", make_box(1, 1), "u_n = 0"),
        lambda x, y: np.cos(np.pi * x),
    ),
    "a factor outside": (
        pose_problem("(1 + x^2) Δu = 4 + 4 x^2", make_annulus(0.5, 1), "u_r = 2 r"),
        lambda x, y: x**2 + y**2 - 0.625,
    ),
    "an L": (pose_problem("Δu = 0", L_SHAPE, "u(0, 0) = 1", "u_n = n_x y + n_y x"), lambda x, y: 1 + x * y),
    "a gap": (
        pose_problem("Δu = 0", make_ball(), "u_n = y where y > 0", "u_n = y where y < 0", "u(0, 0) = 1"),
        lambda x, y: 1 + y,
    ),
    "a cube": (
        pose_problem("-Δu = pi^2 cos(pi z)", make_box(1, 1, 1), "u(0, 0, 0) = 1", "u_n = 0"),
        lambda x, y, z: np.cos(np.pi * z),
    ),
    "a ball with drift": (
        pose_problem("Δu + u_x = 6 + 2x", make_ball(3), "u_n = 2"),
        lambda x, y, z: x**2 + y**2 + z**2 - 0.6,
    ),
}


@pytest.mark.parametrize("name", [*FAST_CASES, *(pytest.param(name, marks=slow) for name in SLOW_CASES)])
def test_solution_matches_exact_including_constant(name):
    experiment, exact = (FAST_CASES | SLOW_CASES)[name]
    solution = core.solve(experiment)
    assert compute_relative_error(solution, exact) < (5e-3 if experiment.dimension == 3 else 1e-3)
    assert solution.verdict.startswith("Sound")
    assert "pure-neumann" in get_causes(solution) and "balance" not in get_causes(solution)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"space": "plain"},
        {"refinement": "adaptive", "refinement_steps": 1},
        {"form": "divergence"},
        {"form": "first-order", "n": 15},
        *({"weights": name} for name in STRATEGIES),
    ],
    ids=str,
)
def test_every_method_fixes_the_constant(settings):
    experiment, exact = FAST_CASES["zero mean"]
    solution = core.solve(experiment.replace(**settings))
    assert compute_relative_error(solution, exact) < 0.01
    assert not solution.warnings


@pytest.mark.parametrize(
    ("domain", "condition", "keys", "point"),
    [
        (make_box(1, 1), "u = 2 where x = 0.5 and y = 0.25", {}, [0.5, 0.25]),
        (make_box(1, 1), "u = 2 where left and top", {}, [0, 1]),
        (make_box(1, 1), "2 u = 4 where top and x = 0.3", {}, [0.3, 1]),
        (make_box(1, 1), "u(0.5, 0) = 2", {}, [0.5, 0]),
        (make_ball(), "u = 2 where r = 0", {}, [0, 0]),
        (make_ball(), "u = 2 where r = 1 and θ = pi/2", {}, [0, 1]),
        (make_ball(), "u(0.7072, 0.7072) = 2", {}, [0.5**0.5] * 2),
        (make_box(1, "2 pi"), "u(0, θ) = 2", POLAR, [0, 0]),
        (make_box(1, "2 pi"), "u = 2 where r = 0.5 and θ = 0", POLAR, [0.5, 0]),
        (make_box(1, "pi"), "u(1, pi/2) = 2", POLAR, [0, 1]),
        (make_box(1, 1), "u(0, 0.5) = 2", CYLINDRICAL, [0, 0.5]),
        (make_box(1, 1, 1), "u = 2 where left and front and z = 0.5", {}, [0, 0, 0.5]),
        (make_box(1), "u = 2 where x = 0.3", {}, [0.3]),
    ],
)
def test_point_condition_notations_give_same_anchor(domain, condition, keys, point):
    for conditions in ((condition, "u_n = 0"), ("u_n = 0", condition)):
        pde = compile_problem(pose_problem("Δu = 0", domain, *conditions, **keys).problem)
        assert pde.anchor.value == 2
        assert pde.anchor.points == pytest.approx(np.array([point]), abs=1e-9)
        assert not any(finding.warning for finding in pde.findings)


@pytest.mark.parametrize("where", ["top and |x - 0.315| < 2e-5", "r < 1e-4"])
def test_tiny_patch_is_not_point_condition(where):
    assert not compile_problem(
        pose_problem("Δu = u", make_box(1, 1), f"u_n = 1 where {where}").problem
    ).conditions.point_conditions


def test_incompatible_data_are_rejected_with_totals():
    with pytest.raises(InputError, match=r"total is 6, .* flux of 5 .* differ by 1,"):
        core.solve(pose_problem("-Δu = 1", make_box(2, 3), "u_n = -0.5"))


@pytest.mark.parametrize("drift", [1, -3, 60, -60])
def test_drift_weights_balance_by_adjoint_null_function(drift):
    """For u'' + b u' that is exp(b x), here with the mean 1."""
    balance = get_neumann_balance(pose_problem(f"u'' + {drift} u' = 1", make_box(1), "u_n = 1").problem)
    assert balance.source == pytest.approx(1)
    assert balance.flux == pytest.approx(drift / np.tanh(drift / 2), rel=1e-5)


@pytest.mark.parametrize("refinement", ["uniform", "adaptive"])
def test_nearly_compatible_data_are_solved_with_note(refinement):
    solution = core.solve(pose_problem("Δu = 4/3", make_ball(), "u_n = 0.667").replace(refinement=refinement))
    assert compute_relative_error(solution, lambda x, y: 0.667 / 2 * (x**2 + y**2 - 0.5)) < 1e-6
    assert solution.verdict == "Sound"
    assert "balance" in get_causes(solution) & get_causes(SolutionRecord.from_solution(solution).to_solution())


@pytest.mark.parametrize(
    ("conditions", "keys", "message"),
    [
        (["u(0, 0) = 1", "u(1, 1) = 2"], {}, "one point only"),
        (["u = 1 where y = 0 and (x = 0.2 or x = 0.7)"], {}, "one point only"),
        (["u(2, 2) = 1"], {}, "no value at one point of the domain"),
        (["u(0, 0) = 1"], {"exact": "3"}, "does not satisfy"),
    ],
)
def test_invalid_anchor_values_are_rejected(conditions, keys, message):
    with pytest.raises(InputError, match=message):
        core.solve(pose_problem("Δu = 0", make_box(1, 1), *conditions, "u_n = 0", **keys))


@pytest.mark.parametrize("point", ["0.5, 0.5", "0.5, 0", "1, 1"])
def test_point_value_in_dirichlet_problem_is_ignored_with_warning(point):
    solution = core.solve(pose_problem("Δu = 0", make_box(1, 1), f"u({point}) = 9", "u = x", exact="x"))
    assert compute_relative_error(solution, lambda x, y: x) < 1e-8
    assert "no effect on the true solution" in solution.warnings[0]


def test_1d_value_before_catch_all_condition_is_boundary_condition():
    solution = core.solve(pose_problem("u'' = 2", make_box(1), "u(0) = 1", "u_n = 0"))
    assert compute_relative_error(solution, lambda x: (x - 1) ** 2) < 1e-8


def test_measure_stability_rejects_pure_neumann_problem():
    with pytest.raises(InputError, match="vanish on a constant"):
        measure_stability(FAST_CASES["zero mean"][0].replace(n=9))
