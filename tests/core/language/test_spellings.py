"""Each supported notation is parsed as intended, and invalid input is rejected with its cause."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core.experiment.files import dumps
from core.language import parse_formula
from core.pde.checks.wellposed import compile_problem
from tests.problems import L_SHAPE, compute_relative_error, make_annulus, make_ball, make_box, pose_problem

SQUARE = make_box(1, 1)
POINTS = np.random.default_rng(0).uniform(0, 1, (12, 2))
CONSTANTS = {"k": 2, "q": 3, "rho": 4}


def compile_pde(equation, *conditions, domain=SQUARE, **keys):
    return compile_problem(pose_problem(equation, domain, *conditions, **{"constants": CONSTANTS, **keys}).problem)


def tabulate_equation(pde):
    operator = pde.operator(POINTS)
    return np.column_stack([operator.second.reshape(-1, 4), operator.first, operator.zeroth, pde.source(POINTS)])


def tabulate_conditions(pde):
    functionals, data = pde.conditions(pde.domain.sample_boundary(pde.domain.longest_side / 7))
    return np.column_stack([functionals.first, functionals.zeroth, data])


@pytest.mark.parametrize(
    ("user_input", "canonical", "unknown"),
    [
        ("-Δu = 10 x[0] + x[1]", "-Δu = 10 x + y", "u"),
        ("-k ΔT = q", "-2 Δu = 3", "T"),
        ("∇²φ = -ρ", "Δu = -4", "phi"),
        (r"\nabla^2 \psi = \psi", "Δu = u", "psi"),
        ("h_xx + h_yy = 0", "Δu = 0", "h"),
        ("kT_xx + kT_yy = 1", "2 Δu = 1", "T"),
        ("Txx + Tyy = T", "Δu = u", "T"),
        ("∂²V/∂x² + ∂²V/∂y² = V(x, y)", "Δu = u", "V"),
        ("-div(k grad(temp)) + temp = 1", "-2 Δu + u = 1", "temp"),
        ("Δf = x", "Δu = x", "f"),
        ("diff(u, x, 2) + diff(u, x, y) + diff(diff(u, y), y) == np.sin(x)", "u_xx + u_xy + u_yy = sin(x)", "u"),
        ("Dxx(w) + Dy(k Dy(w)) = 1", "u_xx + 2 u_yy = 1", "w"),
        ("D[u[x,y],{x,2}] + D[u[x,y],y,y] == Sin[Pi x] E^y", "Δu = sin(pi x) exp(y)", "u"),
        ("Laplacian[v[x, y], {x, y}] == If[x < 1/2, 1, 2]", "Δu = 1 + heaviside(x - 0.5)", "v"),
        (
            "Δu = if(x < 0.3, 1, if(y >= 0.6 and not x > 0.8, 2, 3))",
            "Δu = 1 + (x > 0.3) (2 - (y > 0.6) (x < 0.8))",
            "u",
        ),
        ("Δu = if(x > 0.5, sqrt(x - 0.5), 0)", "Δu = sqrt(max(x - 0.5, 0))", "u"),
        ("Δu = if(x < 0.5, u, 2 u + 1)", "Δu = u + heaviside(x - 0.5) (u + 1)", "u"),
    ],
)
def test_equation_notation_matches_canonical_form(user_input, canonical, unknown):
    pde = compile_pde(user_input)
    assert pde.unknown == unknown
    assert tabulate_equation(pde) == pytest.approx(tabulate_equation(compile_pde(canonical)))


@pytest.mark.parametrize(
    ("user_input", "canonical", "domain"),
    [
        (["u = 1 where x[1] = 0"], ["u = 1 where y = 0"], SQUARE),
        (["u(x, 0) = 300", "u_x(1, y) = 0"], ["u = 300 where y = 0", "u_x = 0 where x = 1"], SQUARE),
        (["-k ∂u/∂y(x, 1) - u(x, 1) = x"], ["-2 u_y - u = x where y = 1"], SQUARE),
        (["u(0) = 1", "u'(k) = q"], ["u = 1 where x = 0", "u_x = 3 where x = 2"], make_box(2)),
        (["u(1, θ) = cos(θ)"], ["u = x"], make_ball()),
        (
            ["u = 1 where left or top", "u_n = n[0] where bottom and x > 0.5"],
            ["u = 1 where x = 0 or y = 1", "u_n = 0 where y = 0 and x > 0.5"],
            SQUARE,
        ),
        (["u = 1 where top", "u = 2 where front"], ["u = 1 where z = 1", "u = 2 where y = 0"], make_box(1, 1, 1)),
        (["u = 1 where hole"], ["u = 1 where r < 0.7"], make_annulus(0.5, 1)),
        (["u = 1 where left"], ["u = 1 where x = -1"], L_SHAPE),
        (["u = 1 where x = 0 or x = 2 pi"], ["u = 1 where left or right"], make_box(6.2832, 1)),
        (["u = 1 where x >= 2 pi"], ["u = 1 where right"], make_box(6.283, 1)),
        (["u = 1 where r = 1/3"], ["u = 1 where inner"], make_annulus(0.3333, 1)),
    ],
)
def test_condition_notation_matches_canonical_form(user_input, canonical, domain):
    equation = "u_xx = 1" if domain == make_box(2) else "Δu = 1"
    pde = compile_pde(equation, *user_input, domain=domain)
    assert tabulate_conditions(pde) == pytest.approx(
        tabulate_conditions(compile_pde(equation, *canonical, domain=domain))
    )
    assert not [finding for finding in pde.findings if finding.cause == "unused-condition"]


@pytest.mark.parametrize("where", ["x = 0 or x = 1.1", "x = 0.5 or top", "x + y = 1"])
def test_unmatched_equality_warns(where):
    assert any(
        finding.cause == "unused-condition" and finding.warning
        for finding in compile_pde("Δu = 1", f"u = 1 where {where}").findings
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-Δu = delta(x - 0.5)"], "Point sources .* narrow Gaussian"),
        (["-Δu = Delta(x - 0.5)"], "Point sources"),
        (["-Δu = Delta(x^2 + y^2 - 0.1)"], "Point sources"),
        (["-Δu = DiracDelta[x]"], "Point sources"),
        (["-Δu = λ u"], "Eigenvalue problems"),
        (["Δu + 2i u = 1"], "Complex numbers"),
        (["u_t = Δu"], "stationary"),
        (["Δu + v_xx = 1"], "Systems"),
        (["Δu = 1; Δv = u"], "Systems"),
        (["Δu = 1", "u(0, y) = u(1, y)"], "Periodic conditions"),
        (["Δu = 1", "periodic"], "Periodic conditions"),
        (["ΔT = 1", "u = 0"], "calls the unknown T"),
        (["Δu = x[0] + x[2]"], "count from 0"),
        (["Δu = x(1)"], "by name"),
        (["Δu = k(x)"], "no function"),
        (["Δu = k[0]"], "no entries"),
        (["Δu = sinpi(x)"], "no function sinpi"),
        (["Δu = sin 2(x + 1)"], "whole argument"),
        (["Δu = sinc(x)"], "give it a value"),
        (["Δu = R"], "give it a value"),
        (["Δu + ur = 1"], "unknown name ur"),
        (["Δu = x < 0.5 ? 1 : 2"], r"if\(x"),
        (["Δu = (x = 0.5)"], "needs < or >"),
        (["Δu = u(0.5, 0.5)"], "only in a boundary condition"),
        (["Δu = 1", "u(1, y)^2 = 1"], "nonlinear"),
        (["Δu = 1", "u(y, 0) = 1"], "stand for itself"),
        (["Δu = 1", "u = 1 where hole"], "no such side"),
        (["diff(u, 2) = 1"], r"diff\(u, x, 2\)"),
        (["u_rr + u_r/r + u_zz = 0"], "coordinates = r, z"),
    ],
)
def test_invalid_or_unsupported_input_is_rejected_with_hint(arguments, message):
    with pytest.raises(core.InputError, match=message):
        compile_pde(*arguments)


@pytest.mark.parametrize(
    ("equation", "coordinates", "domain", "exact"),
    [
        ("u_rr + u_r/r + u_zz = 0", "r, z", SQUARE, "besselj(0, 2 r) exp(2 z)"),
        ("Δu = 0", ["r", "z"], SQUARE, "besselj(0, 2 r) exp(2 z)"),
        ("u_rr + u_r/r - u/r^2 + u_zz = 0", "r z", SQUARE, "besselj(1, 2 r) exp(2 z)"),
        ("(r^2 u')' / r^2 = 6", "r", make_box(1), "r^2"),
        ("u_rr + u_r/r + u_θθ/r^2 = 0", "r, theta", make_box(2, "pi/2", lower=[1, 0]), "r^2 cos(2 θ)"),
        ("Δu = 0", "x, z", SQUARE, "exp(x) sin(z)"),
    ],
)
def test_named_coordinates(equation, coordinates, domain, exact):
    """The exact solution is checked against the parsed equation, and supplies no data on the axis."""
    experiment = pose_problem(equation, domain, "u_n + u = g", exact=exact, coordinates=coordinates).replace(n=13)
    solution = core.solve(experiment)
    assert (solution.error_range < 1e-4, solution.warnings) == (True, [])
    assert core.loads(dumps(experiment)) == experiment


def test_heated_cylinder_needs_no_axis_condition():
    solution = core.solve(
        pose_problem("-ΔT = 4", make_box(1, 2), "T_n = 0 where top or bottom", "T = 7", coordinates="r, z")
    )
    assert compute_relative_error(solution, lambda r, z: 8 - r * r) < 1e-8
    assert solution.warnings == []


def test_polar_derivatives_without_named_coordinates_warn():
    [finding] = compile_pde("u_rr + u_r/r + u_θθ/r^2 = 0", domain=make_box(2, 1, lower=[1, 0])).findings
    assert finding.warning and "coordinates = r, θ" in finding.text


def test_loads_accepts_markdown_code_fence():
    text = dumps(core.load("torsion"))
    assert core.loads(f"Try this:\n\n```toml\n{text}```\nDoes it work?") == core.load("torsion")


STYLES = {
    "plain": ("x", "y", "pi", "sin({})", "exp({})", "({})^2", "if({} < 0.4, {}, {})", "({}) ({})"),
    "FEniCS": ("x[0]", "x[1]", "pi", "sin({})", "exp({})", "pow({}, 2)", "conditional({} < 0.4, {}, {})", "({})*({})"),
    "NumPy": ("x", "y", "np.pi", "np.sin({})", "np.exp({})", "({})**2", "np.where({} < 0.4, {}, {})", "({})*({})"),
    "Mathematica": ("x", "y", "Pi", "Sin[{}]", "E^({})", "({})^2", "If[{} < 0.4, {}, {}]", "({}) ({})"),
    "LaTeX": (
        "x",
        "y",
        r"\pi",
        r"\sin\left({}\right)",
        "e^{{{}}}",
        "({})^{{2}}",
        "if({} < 0.4, {}, {})",
        r"({})\cdot({})",
    ),
}
NUMPY_EQUIVALENTS = (
    POINTS[:, 0],
    POINTS[:, 1],
    np.full(len(POINTS), np.pi),
    np.sin,
    np.exp,
    np.square,
    lambda a, b, c: np.where(a < 0.4, b, c),
    np.multiply,
)
TREES = st.recursive(
    st.tuples(st.integers(0, 2)),
    lambda part: (
        st.tuples(st.sampled_from([3, 5]), part)
        | st.tuples(st.just(4), st.tuples(st.just(3), part))
        | st.tuples(st.just(6), part, part, part)
        | st.tuples(st.just(7), part, part)
    ),
    max_leaves=5,
)


def format_tree(style, tree):
    return STYLES[style][tree[0]].format(*(format_tree(style, part) for part in tree[1:]))


def evaluate_tree(tree):
    return NUMPY_EQUIVALENTS[tree[0]](*map(evaluate_tree, tree[1:])) if tree[1:] else NUMPY_EQUIVALENTS[tree[0]]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(TREES)
def test_formula_has_same_values_in_every_notation(tree):
    for style in STYLES:
        assert parse_formula(format_tree(style, tree), ("x", "y"))(POINTS) == pytest.approx(
            evaluate_tree(tree), rel=1e-9, abs=1e-9
        )


FRAGMENTS = [
    *"uTxy_()[]{},+-*/^=<' 012",
    "diff",
    "D",
    "Dxx",
    "Δ",
    "if",
    "x[0]",
    "_xx",
    "grad",
    "div",
    "∂",
    "left",
    " and ",
]
RANDOM_TEXTS = st.lists(st.sampled_from(FRAGMENTS), max_size=9).map("".join)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(RANDOM_TEXTS, st.integers(0, 2))
def test_random_text_is_parsed_or_rejected(text, field):
    arguments = [(f"Δu = {text}",), ("Δu = 1", f"u{text} = 1"), ("Δu = 1", f"u = 1 where {text}")][field]
    with contextlib.suppress(core.InputError):
        assert compile_pde(*arguments).latex
