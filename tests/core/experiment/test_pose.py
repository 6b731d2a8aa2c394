"""Problems from Python values. A SymPy expression or a callable must give the same result as text."""

import math

import numpy as np
import pytest
import sympy
from scipy import interpolate, special

import core
from core.experiment.files import dumps, from_table
from core.pde.checks.wellposed import compile_problem
from dashboard.sharing.links import Link, encode
from tests.problems import make_ball, make_box

x, y, a = sympy.symbols("x y a", real=True)
SQUARE, ROD = make_box(1, 1), make_box(1)
POINTS = np.random.default_rng(0).uniform(0, 1, (50, 2))


def compile_source(f, **keys):
    return compile_problem(core.pose("-Δu = f", domain=SQUARE, f=f, **keys).problem).source


def test_pose_accepts_file_keys_and_numpy_values():
    domain = {
        "shape": "polygon",
        "vertices": [[0, 0], [2, 0], [0, 1]],
        "holes": [{"center": [0.5, 0.3], "radius": 0.1}],
    }
    problem = {"equation": "-k Δu = f", "f": 2.0, "constants": {"k": 3}, "boundary": ["u = 1 on hole"]}
    method = {"n": 9, "added_centers": [[0.1, 0.1]]}
    hole = {"center": np.array([0.5, 0.3]), "radius": sympy.Rational(1, 10)}
    experiment = core.pose(
        "-k Δu = f",
        domain={"shape": "polygon", "vertices": np.array(domain["vertices"]), "holes": (hole,)},
        f=np.float32(2),
        constants={"k": np.int64(3)},
        boundary=np.array(["u = 1 on hole"]),
        n=np.int64(9),
        added_centers=np.full((1, 2), 0.1),
    )
    assert experiment == from_table({"version": 2, "problem": problem | {"domain": domain}, "method": method})
    assert core.loads(dumps(experiment)) == experiment


@pytest.mark.parametrize(
    ("k", "exact"),
    [(1 + x * y, sympy.sin(2 * x) * sympy.exp(y)), (lambda x, y: 1 + x * y, lambda x, y: np.sin(2 * x) * np.exp(y))],
)
def test_sympy_and_callable_inputs_match_text(k, exact):
    def solve_with(k, exact):
        keys = {"domain": SQUARE, "boundary": "k u_n + u = g on top", "n": 11}
        return core.solve(core.pose("-div(k grad u) + k_x u = f", functions={"k": k}, exact=exact, **keys))

    from_text, from_python = solve_with("1 + x y", "sin(2x) exp(y)"), solve_with(k, exact)
    np.testing.assert_allclose(from_python(POINTS), from_text(POINTS), atol=1e-9)
    assert from_python.verdict == "Sound"
    assert from_python.error_l2 == pytest.approx(from_text.error_l2, rel=0.01)
    assert any(finding.cause == "callable" and not finding.warning for finding in from_python.findings) == callable(k)


@pytest.mark.parametrize("refinement", ["uniform", "adaptive"])
def test_a_measured_conductivity_is_checked_by_finite_elements(refinement):
    knots = np.linspace(0, 1, 9)
    k = interpolate.CubicSpline(knots, 1 + knots**2, extrapolate=False)
    rod = core.pose("-(k(x) u')' = 0", domain=ROD, functions={"k": k}, g=lambda x: x, refinement=refinement)
    solution = core.solve(rod)
    assert solution.verdict == "Sound"
    assert solution([0.5]) == pytest.approx(np.arctan(0.5) * 4 / np.pi, abs=1e-5)
    for text in ("flux(left)", "integral(k u_x^2)"):
        result = solution.result(text)
        assert abs(result.value - 4 / np.pi) <= result.error < 1e-3


def test_scipy_grid_interpolants_are_accepted():
    grid = np.linspace(0, 1, 6)
    values = np.add.outer(grid, 2 * grid)
    for f in (
        interpolate.RegularGridInterpolator((grid, grid), values),
        interpolate.RectBivariateSpline(grid, grid, values),
    ):
        np.testing.assert_allclose(
            compile_source(f).evaluate_gradient(np.vstack([POINTS, [0, 1]])), [[1, 2]] * 51, rtol=1e-9
        )


def test_a_callable_takes_the_problems_own_coordinates():
    keys = {"domain": make_box(1, sympy.pi / 2), "coordinates": sympy.symbols("r theta")}
    sector = core.pose("-Δu = f", f=lambda r, theta: r**2 * np.cos(theta), **keys)
    np.testing.assert_allclose(compile_problem(sector.problem).source([[0.3, 0.4]]), 0.15)


def test_a_callable_needs_no_values_outside_the_domain():
    def k(x, y):
        return np.where(np.hypot(x, y) <= 1 + 1e-12, 2 + x * y, np.nan)

    disk = core.pose("-div(k grad u) = f", domain=make_ball(), functions={"k": k}, exact="x^2 + y", n=9)
    assert core.solve(disk).error_l2 < 1e-8


@pytest.mark.parametrize(
    "expression",
    [
        sympy.Piecewise((x, (x < 0.3) | (y >= 0.8)), (y**x, (x <= 0.6) & (y > 0.1)), (sympy.pi, True)),
        sympy.Max(x, y, 0.4) * abs(x - y) + sympy.Heaviside(x - 0.5) + sympy.Heaviside(y - 0.5, 1),
        sympy.besselj(2, a * x) + sympy.asinh(y) / sympy.sqrt(1 + x) + sympy.atan2(y, 1 + x) + sympy.erf(x),
        sympy.Derivative(sympy.exp(a * x * y), x, 2),
        sympy.gamma(1 + a * x) + sympy.bessely(0, 1 + y),
        sum(sympy.sin(k * x) * y**k / k**3 for k in range(1, 80)),
    ],
)
def test_a_sympy_expression_has_the_values_that_sympy_gives(expression):
    values = sympy.lambdify((x, y), expression.doit().subs(a, 3), [{"gamma": special.gamma}, "scipy"])(*POINTS.T)
    np.testing.assert_allclose(compile_source(expression, constants={"a": 3})(POINTS), values, rtol=1e-12)


def test_constants_are_substituted_in_sympy_expressions_and_named_functions():
    functions = {"p": a * x, "q": "p + a", "w": sympy.LambertW(a * sympy.exp(a) + x)}
    rod = core.pose("-u'' = q + w", domain=ROD, constants={"a": 1}, functions=functions)
    for value in (1, 2):
        assert compile_problem(rod.replace(a=value).problem).source([0]) == pytest.approx(2 * value)


def test_a_jump_in_a_callable_conductivity_is_named_and_its_advice_works():
    keys = {"domain": ROD, "g": "x"}
    discontinuous = core.solve(core.pose("-(k u')' = 0", functions={"k": lambda x: np.where(x < 0.5, 1, 3)}, **keys))
    assert discontinuous.verdict == "A callable jumps under a derivative"
    assert "k, which jumps at x = 0.5" in discontinuous.findings[0].text
    pieces = {"k1": lambda x: 1, "k2": lambda x: 3}
    split = core.solve(core.pose("-(if(x < 0.5, k1, k2) u')' = 0", functions=pieces, **keys))
    assert split([0.5]) == pytest.approx(0.75)


def test_removable_singularity_of_a_callable_uses_its_limit_with_a_finding():
    pde = compile_problem(core.pose("-u'' = f", domain=ROD, f=lambda x: np.sin(x) / x).problem)
    assert pde.source([0]) == pytest.approx(1)
    assert "The callable f gives nan at x = 0" in pde.findings[0].text


def test_caches_distinguish_callables(tmp_path):
    strength = [0]

    def f(x):
        return strength[0] + 0 * x

    for strength[0] in (1, 2):
        for source in (f, lambda x: f(x)):
            rod = core.pose("-u'' = f", domain=ROD, f=source, n=11)
            study = core.sweep(rod, {"tau": [4, 5]}, ["u(0.5)", "error_l2"], cache=tmp_path, progress=False)
            np.testing.assert_allclose(study["u(0.5)"], strength[0] / 8)
            assert study["error_l2"].max() < 1e-8

    strength[0] = 3
    for operation in (core.solve, lambda rod: core.sweep(rod, {"tau": [4]}, "u(0.5)", cache=tmp_path, progress=False)):
        with pytest.raises(core.InputError, match="callable f no longer gives"):
            operation(rod)


def test_convergence_and_a_tolerance_work_with_a_callable():
    from_text, from_python = (core.pose("-u'' = f", domain=ROD, exact=u) for u in ("sin(9x)", lambda x: np.sin(9 * x)))
    rates = [
        core.convergence(variant.replace(space="plain", tau=4), [21, 41, 81]).rate
        for variant in (from_text, from_python)
    ]
    assert rates[0] > 3 and rates[1] == pytest.approx(rates[0], rel=0.01)
    assert core.solve(from_python, tolerance=1e-7).error_range < 1e-7


@pytest.mark.slow
def test_callable_is_sent_to_a_cluster():
    from tests.core.studies.test_cluster import start_loopback_cluster

    rod = core.pose("-(k u')' = a", domain=ROD, functions={"k": lambda x: 2 + 0 * x}, constants={"a": 1}, n=11)
    with start_loopback_cluster(1) as cluster:
        study = core.sweep(rod, {"a": [1, 2]}, "u(0.5)", scheduler=cluster.scheduler_address, progress=False)
    np.testing.assert_allclose(study["u(0.5)"], [1 / 16, 1 / 8])


@pytest.mark.parametrize("keys", [{"f": np.hypot}, {"exact": x * y}, {"f": 1, "functions": {"k": "x"}}])
def test_saving_and_linking_errors_name_the_unsupported_key(keys):
    experiment = core.pose("-Δu = f", domain=SQUARE, **keys)
    name = "k" if "functions" in keys else next(iter(keys))
    for save in (
        dumps,
        lambda variant: encode(Link(variant)),
        lambda variant: encode(Link(core.load("pde1"), variant)),
    ):
        with pytest.raises(core.InputError, match=f"cannot be saved or linked, because of {name}:"):
            save(experiment)


@pytest.mark.parametrize("name", ["f", "g", "exact", "k"])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, y: math.exp(x), "raised TypeError"),
        (lambda point: point, r"raised TypeError.*\(x, y\), with one array"),
        (lambda x, y: np.ones((len(x), 2)), r"returned the shape \(\d+, 2\)"),
        (lambda x, y: None, "returned None"),
        (lambda x, y: np.where(x > 0.8, np.nan, 1), r"gives nan at \((0\.[89]|1)"),
        (lambda x, y: 1 + 1j * x, "gives nan"),
    ],
)
def test_callable_error_names_the_callable(name, function, message):
    keys = {"functions": {"k": function}} if name == "k" else {"functions": {"k": 1}, name: function}
    with pytest.raises(core.InputError, match=f"The callable {name} {message}"):
        core.pose("-div(k grad u) = f", domain=SQUARE, **({} if name == "exact" else {"f": 1}) | keys)


@pytest.mark.parametrize(
    ("equation", "keys", "message"),
    [
        ("-div(k(u) grad u) = 1", {"functions": {"k": np.hypot}}, r"k is taken only at \(x, y\)"),
        ("-Δu = k(2x)", {"functions": {"k": np.hypot}}, r"k is taken only at \(x, y\)"),
        ("-Δu = k", {"functions": {"k": np.hypot}, "constants": {"k": 1}}, "cannot be called k"),
        ("-Δu = f", {"functions": {"f": np.hypot}}, "Give it as f="),
        ("-Δu = f", {"f": a * x}, "In f: unknown name a"),
        ("-Δu = f", {"f": sympy.DiracDelta(x)}, "Point sources"),
        ("-Δu = f", {"f": sympy.Piecewise((1, x < 0.5))}, "needs a last piece"),
        ("-Δu = f", {"f": np.ones((5, 5))}, "give an interpolant"),
        ("-Δu = 1", {"exact": np.multiply}, "does not satisfy the equation"),
        ("-Δu = k", {"constants": {"k": np.hypot}}, "Name it, as in functions="),
        ("-Δu = 1", {"boundary": {"condition": np.hypot}}, "Name it, as in functions="),
        ("-Δu = 1", {"bondary": "u = 0"}, "Did you mean boundary"),
        ("-Δu = 1", {"centers": POINTS}, 'centers="custom" and added_centers=points'),
    ],
)
def test_invalid_input_error_names_the_cause(equation, keys, message):
    with pytest.raises(core.InputError, match=message):
        core.pose(equation, domain=SQUARE, **keys)


@pytest.mark.parametrize("read", [core.load, core.loads])
def test_load_of_a_dictionary_suggests_pose(read):
    with pytest.raises(core.InputError, match="use pose"):
        read({"equation": "-Δu = 1"})
