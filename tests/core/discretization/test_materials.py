import numpy as np
import pytest

import core
from core.pde.checks.wellposed import compile_problem
from core.pde.features.junctions import analyze_junction
from core.pde.features.materials import find_materials
from tests.problems import compute_relative_error, make_annulus, make_box, pose_problem

SQUARE = make_box(1, 1, lower=[-1, -1])
GRADIENT_CONDITIONS = ("u = 0 where left", "u = 1 where right", "u_n = 0")
TOO_MANY_STEPS = " + ".join(["1", *(f"(x > {k}/32)" for k in range(1, 32))])


def make_layered_solution(breaks, conductivities):
    """Return the exact u, from 0 to 1, for layers whose resistances add in series."""
    resistances = np.r_[0, np.cumsum(np.diff(breaks) / conductivities)]
    return lambda x, *_: np.interp(x, breaks, resistances / resistances[-1])


def make_rod_solution(k, a=0.4):
    return lambda x, y: np.where(np.hypot(x, y) < a, 2 / (1 + k), 1 - (k - 1) / (k + 1) * a * a / (x * x + y * y)) * x


EXACT_CASES = {
    "a line with a thin layer": (
        ("(if(x < 0.3, 1, if(x < 0.301, 0.001, 200)) u')' = 0", make_box(1), "u(0) = 0", "u(1) = 1"),
        make_layered_solution([0, 0.3, 0.301, 1], [1, 0.001, 200]),
    ),
    "a wall of four layers": (
        (
            "div(if(x < 0.02, 0.7, if(x < 0.12, 0.04, if(x < 0.2, 12, 1.4))) grad(u)) = 0",
            make_box(0.3, 0.2),
            *GRADIENT_CONDITIONS,
        ),
        make_layered_solution([0, 0.02, 0.12, 0.2, 0.3], [0.7, 0.04, 12, 1.4]),
    ),
    "a film written with abs": (
        ("div(if(2 abs(x - 0.5) < 1e-3, 1e-3, 1) grad(u)) = 0", make_box(1, 1), *GRADIENT_CONDITIONS),
        make_layered_solution([0, 0.4995, 0.5005, 1], [1, 1e-3, 1]),
    ),
    "a step along the boundary": (
        ("div((2 + sign(sin(pi x))) grad(u)) = 0", SQUARE, *GRADIENT_CONDITIONS),
        make_layered_solution([-1, 0, 1], [1, 3]),
    ),
    "a conducting rod": (
        ("div((1 + 299 (r < 0.4)) grad(u)) = 0", SQUARE, "u = x (1 - 299/301 * 0.16 / r^2)"),
        make_rod_solution(300),
    ),
    "an insulating rod": (
        ("div(if(r < 0.4, 1, 300) grad(u)) = 0", SQUARE, "u = x (1 + 299/301 * 0.16 / r^2)"),
        make_rod_solution(1 / 300),
    ),
    "a cable": (
        ("div(if(r < 0.5, 4, 1) grad(u)) = 0", make_annulus(0.1, 1), "u = 0 where hole", "u = 1"),
        lambda x, y: make_layered_solution(np.log([0.1, 0.5, 1]), [4, 1])(np.log(np.hypot(x, y))),
    ),
    "a source that jumps": (
        ("-u_xx = 8 (x > 0.5)", make_box(1)),
        lambda x: x - 4 * np.maximum(x - 0.5, 0) ** 2,
    ),
}


@pytest.mark.parametrize("kind", EXACT_CASES)
@pytest.mark.slow
def test_exact_solutions(kind):
    arguments, exact = EXACT_CASES[kind]
    solution = core.solve(pose_problem(*arguments))
    assert compute_relative_error(solution, exact) < 1e-5
    assert solution.verdict == "Sound"


SINGULAR_CASES = {
    "a slanted interface": ("div(if(x + 0.6 y < 0.1, 1, 20) grad(u)) = 0", SQUARE, *GRADIENT_CONDITIONS),
    "a square inclusion": ("div(if(max(abs(x), abs(y)) < 0.4, 0.05, 1) grad(u)) = 0", SQUARE, *GRADIENT_CONDITIONS),
    "three that meet": ("div(if(x < 0, 1, if(y < 0.1, 5, 30)) grad(u)) = 0", SQUARE, *GRADIENT_CONDITIONS),
    "an ellipse": ("div((1 + 4 heaviside(1 - x^2/0.36 - y^2/0.09)) grad(u)) = 0", SQUARE, *GRADIENT_CONDITIONS),
    "convection": ("-div(if(y < 0.5, 1, 300) grad(u)) = 100", make_box(1, 1), "if(y < 0.5, 1, 300) u_n + 5 u = 0"),
}


@pytest.mark.parametrize("kind", SINGULAR_CASES)
@pytest.mark.slow
def test_singular_solutions_agree_with_finite_elements(kind):
    solution = core.solve(pose_problem(*SINGULAR_CASES[kind]))
    assert (solution.error_range < 1e-3, solution.warnings) == (True, [])


@pytest.mark.slow
def test_checkerboard_has_kellogg_exponent_and_is_not_checked():
    experiment = pose_problem("div(if(x y > 0, 161.4476387975881, 1) grad(u)) = 0", SQUARE, *GRADIENT_CONDITIONS)
    pde = compile_problem(experiment.problem)
    assert analyze_junction(pde, find_materials(pde), np.zeros(2)).exponents[0] == pytest.approx(0.1, abs=1e-6)
    assert core.solve(experiment).verdict == "Not checked"


def test_exact_solution_may_have_kink_at_interface():
    exact = "if(x < 0.5, 3 x, 1 + x) cos(y)"
    solution = core.solve(
        pose_problem("div(if(x < 0.5, 1, 3) grad(u)) = f", make_box(1, 1), exact=exact).replace(weights="trapezoid")
    )
    assert (solution.error_range < 1e-5, solution.error_h1 < 1e-4, solution.warnings) == (True, True, [])


@pytest.mark.parametrize(
    ("experiment", "remedy"),
    [
        (lambda: pose_problem(*EXACT_CASES["a conducting rod"][0], version=1), "Use the enriched space"),
        (
            lambda: pose_problem(f"(({TOO_MANY_STEPS}) u')' = 0", make_box(1), "u(0) = 0", "u(1) = 1"),
            "Use the first-order system",
        ),
    ],
)
@pytest.mark.slow
def test_unsplit_space_suggests_a_more_accurate_remedy(experiment, remedy):
    solution = core.solve(experiment())
    finding = solution.findings[0]
    assert (finding.cause, finding.remedy.label) == ("coefficient-jump", remedy)
    assert core.solve(solution.experiment.replace(**dict(finding.remedy.settings))).error_range < solution.error_range


@pytest.mark.parametrize("equation", ["Δ(if(x < 0.5, 1, 2) u) = 1", "div(grad(u) + (x < 0.5) (1, 0)) = 1"])
def test_non_conductivity_jump_has_no_reference(equation):
    assert "no-reference" in [
        finding.cause for finding in core.solve(pose_problem(equation, make_box(1, 1))).findings if finding.warning
    ]
