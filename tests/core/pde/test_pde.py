import numpy as np
import pytest
import sympy

import core
from core.experiment import Experiment
from core.pde.checks.wellposed import compile_problem
from core.pde.problem import Problem
from tests.problems import make_annulus, pose_problem

SQUARE = {"shape": "box", "lower": [-1, -1], "upper": [1, 1]}
LINE = {"shape": "box", "lower": [0], "upper": [1]}
POINTS = np.random.default_rng(0).uniform(-1, 1, (20, 2))


def make_problem(equation, domain=SQUARE, **keys):
    return Problem.from_table({"equation": equation, "domain": domain, **keys})


@pytest.mark.parametrize(
    "equation",
    [
        "Δu - x u = 1",
        "laplace(u) = 1 + x u",
        "∇²u − x·u − 1 = 0",
        "u_xx + u_yy = x u + 1",
        "div(grad(u)) - 1 = u x",
        "∇·(∇u) - x u = 1",
        "∂²u/∂x² + ∂²u/∂y² - x u = 1",
        "u_xx + u_xy - u_yx + u_yy - x u = 1",
    ],
)
def test_equivalent_notations_give_same_operator(equation):
    pde = compile_problem(make_problem(equation))
    operator = pde.operator(POINTS)
    assert operator.second == pytest.approx(np.broadcast_to(np.eye(2), (20, 2, 2)))
    assert operator.zeroth == pytest.approx(-POINTS[:, 0])
    assert pde.source(POINTS) == pytest.approx(1)
    assert pde.findings == ()


def test_derived_data_agree_with_sympy():
    x, y = sympy.symbols("x y")
    c, u = -sympy.atan(100 * (x + y)) - 3 * sympy.pi / 4, (1 - x**2) * sympy.cos(sympy.pi * y / 2)
    source = sympy.lambdify((x, y), (c * u.diff(x)).diff(x) + (c * u.diff(y)).diff(y))(*POINTS.T)
    pde = compile_problem(core.load("pde2").problem)
    assert pde.source(POINTS) == pytest.approx(source, rel=1e-12)
    assert pde.operator(POINTS)(*pde.evaluate_exact_jet(POINTS)) == pytest.approx(source, rel=1e-12)
    assert pde.remainder(POINTS).first == pytest.approx(0, abs=1e-12)


def test_each_face_of_a_corner_gets_its_own_condition():
    pde = compile_problem(make_problem("Δu = 0", boundary=[{"where": "y <= -1", "condition": "u_n + 2 u = x"}]))
    boundary = pde.domain.sample_boundary(0.5)
    rows, data = pde.conditions(boundary)
    bottom = boundary.normals[:, 1] == -1
    assert (rows.has_first_derivative == bottom).all()
    assert rows.first[bottom] == pytest.approx(boundary.normals[bottom])
    assert data == pytest.approx(np.where(bottom, boundary.points[:, 0], 0))


@pytest.mark.parametrize(
    ("equation", "keys", "message"),
    [
        ("Δu + u^2 = 1", {}, "nonlinear"),
        ("Δu + u u_x = 1", {}, "nonlinear"),
        ("Δu = sin(u)", {}, "nonlinear"),
        ("Δu = k", {}, "unknown name k"),
        ("Δu = f", {}, "f is not given"),
        ("Δu", {}, "two sides"),
        ("u_xxx = 1", {}, "order"),
        ("ΔΔu = 1", {}, "order"),
        ("u_xx - u_yy = 1", {}, r"not elliptic: at \(.*hyperbolic"),
        ("u_xx = u_y", {}, "not elliptic"),
        ("x Δu = 1", {}, "not elliptic: .*positive at"),
        ("Δu = 1/x", {}, r"not finite at \(0, "),
        ("Δu = log(x)", {}, "not finite at"),
        ("Δu = 1/((x - 0.31)^2 + (y - 0.27)^2)", {}, r"not finite at \(0.31, 0.27\)"),
        ("Δu = 1", {"exact": "x^2"}, "does not satisfy the equation"),
        ("Δu = 2", {"exact": "x^2", "boundary": "u = 0"}, "does not satisfy"),
        ("Δu = f", {"exact": "abs(x) y"}, "too rough"),
        ("Δu = 1", {"boundary": "u_xx = 0"}, "derivative"),
        ("Δu = 1", {"constants": {"x": 1}}, "cannot be called x"),
        ("Δu = 1", {"exakt": "x"}, "Did you mean exact"),
    ],
)
def test_invalid_problem_error_names_cause(equation, keys, message):
    with pytest.raises(core.InputError, match=message):
        compile_problem(make_problem(equation, **keys))


@pytest.mark.parametrize("k", [1, 6, 7.3, 21])
def test_consistency_check_tolerates_cancellation(k):
    assert compile_problem(core.load("helmholtz", k=k).problem).findings == ()


@pytest.mark.parametrize(
    ("equation", "keys", "cause"),
    [
        ("Δu = f", {"exact": "sin(r)/r"}, "removable"),
        ("Δu = sin(x)/x", {}, "removable"),
        ("(x^2 + y^2) Δu - u = f", {"exact": "cos(x + y)"}, "degenerate"),
        ("-(x u')' = f", {"exact": "cos(x)", "domain": LINE}, "degenerate"),
    ],
)
def test_removable_and_degenerate_points_solve_with_finding(equation, keys, cause):
    solution = core.solve(Experiment(make_problem(equation, **keys)))
    assert solution.error_l2 < 5e-3
    assert cause in [finding.cause for finding in solution.findings]
    assert bool(solution.warnings) == (solution.error_range > 5e-3)


def test_removable_singularity_takes_limit():
    pde = compile_problem(make_problem("Δu = f", exact="sin(r)/r"))
    assert pde.source(np.array([[0, 0], [1e-17, 0]])) == pytest.approx(-2 / 3, abs=1e-7)


def test_cubic_kink_is_solved():
    solution = core.solve(Experiment(make_problem("Δu = f", exact="abs(x)^3")))
    assert solution.error_l2 < 0.01
    assert solution.error_range > 5e-3 and solution.verdict == "Rough: trust 2 digits"


def test_numeric_formulas_and_constant_updates():
    problem = make_problem("-Δu = k f", f=2, g=0, constants={"k": 3})
    assert compile_problem(problem.with_constants(k="0.5")).source(POINTS) == pytest.approx(1)
    assert Problem.from_table(problem.to_table()) == problem


def test_latex_preserves_term_order():
    assert compile_problem(core.load("pde1").problem).latex.replace(" ", "") == r"\Deltau-u=f"


@pytest.mark.parametrize("dimension", [2, 3])
def test_opposite_faces_of_thin_shell_may_have_different_values(dimension):
    problem = pose_problem("Δu = 0", make_annulus(0.995, 1, dimension), "u = 0 where inner", "u = 1").problem
    assert not compile_problem(problem).findings
