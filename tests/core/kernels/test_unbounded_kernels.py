"""The multiquadric and the polyharmonic spline, from their formulas to their verdicts."""

import io

import mpmath
import numpy as np
import pytest
import sympy
from scipy.interpolate import RBFInterpolator

import core
from core.discretization.polynomials import Polynomials
from core.discretization.space import TrialSpace
from core.experiment.files import dumps
from core.kernels.assembly import evaluate_jet
from core.kernels.cardinal import compute_cardinal_coefficients
from core.kernels.radial import Multiquadric, Polyharmonic
from core.pde.functionals import Functionals
from core.stability.mercer import compute_mercer_eigenvalues
from core.stability.norms import get_space_norms
from dashboard.sharing.exports import export_solution_npz

BOX_TEMPLATE = """
version = 2
[problem]
equation = "Δu = f"
exact = "{exact}"
domain = {{ shape = "box", lower = {lower}, upper = {upper} }}
"""


def load_spline_experiment(name="pde1", **settings):
    return core.load(name, kernel="polyharmonic", **settings)


def make_box_experiment(exact, lower, upper, **settings):
    return core.loads(BOX_TEMPLATE.format(exact=exact, lower=lower, upper=upper)).replace(
        kernel="polyharmonic", **settings
    )


def make_grid(axis):
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize(
    ("kernel", "profile"),
    [
        (Multiquadric(5, 3, 2), lambda r: mpmath.sqrt(1 + 9 * r**2)),
        (Polyharmonic(2, 1, 1), lambda r: r**3),
        (Polyharmonic(2.125, 1, 2), lambda r: r**2.25),
        (Polyharmonic(4, 0.5, 2), lambda r: (r / 2) ** 6 * mpmath.log(r / 2)),
        (Polyharmonic(3.5, 1, 3), lambda r: r**4 * mpmath.log(r)),
        (Polyharmonic(4 - 2**-8, 1, 2), lambda r: (r**6 - r ** (6 - 2**-7)) * 2**7),
        (Polyharmonic(12, 1, 1), lambda r: r**23),
    ],
)
def test_derivatives_agree_with_mpmath(kernel, profile):
    axis = np.eye(1, kernel.dimension)
    for r in (1e-3, 0.07, 0.4, 1.3):
        with mpmath.workdps(40):
            expected = [float(mpmath.diff(profile, mpmath.mpf(r), order)) for order in range(3)]
        value, gradient, hessian = evaluate_jet(kernel, r * axis, 0 * axis, np.ones(1))
        assert [value[0], gradient[0, 0], hessian[0, 0, 0]] == pytest.approx(expected, rel=1e-11, abs=1e-14)
    assert kernel(0) == pytest.approx(float(profile(mpmath.mpf(10) ** -30)), abs=1e-15)


def test_polynomial_derivatives_match_sympy():
    rng, (x, y) = np.random.default_rng(0), sympy.symbols("x y")
    family, point = Polynomials(np.array([1.0, -2.0]), np.array([2.0, 0.5]), degree=5), np.array([[0.3, -1.6]])
    coefficients = rng.normal(size=len(family))
    total = sum(
        c * ((x - 1) / 2) ** i * (2 * (y + 2)) ** j for c, (i, j) in zip(coefficients, family.powers, strict=True)
    )

    def differentiate(i, j):
        return float(total.diff(x, i, y, j).subs({x: 0.3, y: -1.6}))

    rows = Functionals.from_coefficients(point, second=np.array([[1, 2], [2, 3]]), first=np.array([4, 5]), zeroth=6)
    expected = (
        differentiate(2, 0)
        + 4 * differentiate(1, 1)
        + 3 * differentiate(0, 2)
        + 4 * differentiate(1, 0)
        + 5 * differentiate(0, 1)
        + 6 * differentiate(0, 0)
    )
    assert family.assemble(rows) @ coefficients == pytest.approx([expected])
    assert family.evaluate_derivative(point, (1, 3)) @ coefficients == pytest.approx([differentiate(1, 3)])


def solve_spline_with_numpy(tau, points):
    """Solve PDE 1 at n = 21 with its sine transform in NumPy, and return the values at `points`."""
    x, y = sympy.symbols("x y")
    exact = 1 / sympy.cosh(sympy.pi * (x - 0.5)) + 1 / sympy.cosh(sympy.pi * (y - 0.75))
    u, f = (sympy.lambdify((x, y), expression) for expression in (exact, exact.diff(x, 2) + exact.diff(y, 2) - exact))
    centers, interior = make_grid(np.linspace(-1, 1, 21)), make_grid(np.sin(np.linspace(-1, 1, 37) * np.pi / 2))
    boundary, theta = interior[np.abs(interior).max(axis=1) > 1 - 1e-12], (2**0.5 / 20) ** -1.5
    power, degree = 2 * tau - 2, int(tau - 1)
    i, j = np.array([(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]).T

    def evaluate_basis(targets):
        s, (a, b) = np.linalg.norm(targets[:, None] - centers, axis=2) / 2, targets.T[:, :, None]
        log, log_slope = (np.log(s + 1e-300), 1) if power % 2 == 0 else (1, 0)
        kernel_laplacians = s ** (power - 2) * (power**2 * log + 2 * power * log_slope) / 4
        monomial_laplacians = i * (i - 1) * a ** abs(i - 2) * b**j + j * (j - 1) * a**i * b ** abs(j - 2)
        return np.hstack([s**power * log, a**i * b**j]), np.hstack([kernel_laplacians, monomial_laplacians])

    values, laplacians = evaluate_basis(interior)
    q, r = np.linalg.qr(np.vstack([laplacians - values, theta * evaluate_basis(boundary)[0]]))
    coefficients = np.linalg.solve(r, q.T @ np.r_[f(*interior.T), theta * u(*boundary.T)])
    return evaluate_basis(points)[0] @ coefficients


@pytest.mark.parametrize(("tau", "error"), [(4, 7.1e-4), (4.5, 3.4e-4), (5, 2.2e-4)])
def test_spline_is_flat_limit_of_matern(tau, error):
    solution, points = core.solve(load_spline_experiment(tau=tau)), make_grid(np.linspace(-0.97, 0.97, 7))
    assert solution(points) == pytest.approx(solve_spline_with_numpy(tau, points), abs=1e-6)
    assert solution.error_l2 == pytest.approx(error, rel=0.015)
    assert core.solve(core.load("pde1", tau=tau, epsilon=1)).error_l2 == pytest.approx(error, rel=0.07)


def test_spline_is_continuous_at_integer_nu():
    errors = [
        core.solve(load_spline_experiment(tau=4 + step, n=11)).error_l2 for step in (-1e-3, -1e-12, 0, 1e-9, 1e-3)
    ]
    assert errors == pytest.approx([errors[2]] * 5, rel=3e-3)


@pytest.mark.parametrize("settings", [{}, {"space": "enriched"}, {"weights": "kansa"}, {"form": "divergence"}], ids=str)
def test_spline_ignores_epsilon(settings):
    first, *others = (
        core.solve(load_spline_experiment(n=9, epsilon=epsilon, **settings)) for epsilon in ("auto", 1e-6, 1e4)
    )
    for other in others:
        assert np.array_equal(other.unknowns, first.unknowns)
        assert other.verdict == first.verdict


@pytest.mark.parametrize("tau", [4, 4.3])
def test_spline_is_scale_and_translation_invariant(tau):
    baseline = make_box_experiment("exp(x) sin(2 y)", [0, 0], [1, 1], n=9, tau=tau)
    transformed = make_box_experiment(
        "exp((x - 5) / 0.001) sin(2 (y + 3) / 0.001)", [5, -3], [5.001, -2.999], n=9, tau=tau
    )
    assert core.solve(transformed).error_l2 == pytest.approx(core.solve(baseline).error_l2, rel=1e-3)


@pytest.mark.parametrize("weights", ["identity", "trapezoid", "random", "vls", "lsc", "kansa"])
@pytest.mark.parametrize(("d", "cubic"), [(1, "x^3 - x"), (2, "x^2 y + y^3"), (3, "x y z + z^2")])
def test_spline_reproduces_polynomials(d, cubic, weights):
    experiment = make_box_experiment(cubic, [0] * d, [1] * d, space="plain", n=5, tau=3.2 + d / 2, weights=weights)
    assert core.solve(experiment).error_max < 1e-9


@pytest.mark.parametrize("form", ["expanded", "divergence"])
def test_side_conditions_make_kansa_system_square(form):
    solution = core.solve(load_spline_experiment(n=11, tau=4, weights="kansa", form=form))
    matrix, data = solution.system()
    assert matrix.shape == (131, 131)
    assert matrix @ solution.unknowns == pytest.approx(data, abs=1e-7)
    x, y = solution.centers.T
    assert np.array([x**0, x * y, y**3]) @ solution.coefficients == pytest.approx(np.zeros(3), abs=1e-7)
    assert solution.error_l2 < 0.02


@pytest.mark.parametrize("kernel", ["polyharmonic", "multiquadric"])
@pytest.mark.parametrize("form", ["expanded", "divergence"])
def test_symmetry_reduction_preserves_solution(kernel, form):
    experiment = core.load("pde1", kernel=kernel, form=form, n=9, tau=4.5)
    blocks, full = core.solve(experiment), core.solve(experiment, symmetry=False)
    assert len(blocks.solved.factorization.blocks) == 5
    assert blocks.grid_values == pytest.approx(full.grid_values, abs=1e-7)


def test_spline_divergence_form_conserves_flux_across_layer():
    assert core.solve(load_spline_experiment("pde4", n=21, tau=5, form="divergence")).error_l2 < 0.02


def test_spline_convergence_rate_is_at_least_tau():
    coarse, fine = (
        core.solve(make_box_experiment("sin(3 x)", [0], [2], space="plain", tau=3, n=n)).error_l2 for n in (21, 41)
    )
    assert coarse / fine > 2**3


def test_multiquadric_converges_with_automatic_epsilon():
    solutions = [core.solve(core.load("pde1", kernel="multiquadric", epsilon="auto", n=n)) for n in (11, 21, 31)]
    coarse, medium, fine = (solution.error_l2 for solution in solutions)
    assert fine < medium / 5 < coarse / 100
    assert [solution.verdict for solution in solutions[1:]] == ["Sound", "Sound"]


def test_adaptive_refinement_accepts_multiquadric_and_rejects_spline():
    assert core.solve(core.load("boundary-layer", kernel="multiquadric", refinement="adaptive")).error_range < 1e-4
    with pytest.raises(core.InputError, match="polyharmonic spline has no width"):
        load_spline_experiment(refinement="adaptive")


@pytest.mark.parametrize("settings", [{"tau": 12, "n": 31}, {"tau": 8, "form": "divergence"}, {"n": 5}], ids=str)
def test_spline_findings_do_not_mention_epsilon(settings):
    findings = core.solve(load_spline_experiment(epsilon=100, **settings)).findings
    assert not [finding for finding in findings if "ε" in finding.text or "epsilon" in finding.cause]


def test_spline_cardinal_function_matches_scipy():
    rng = np.random.default_rng(1)
    centers, points = rng.uniform(-1, 1, (2, 30, 2))
    space = TrialSpace(Polyharmonic(3.5, 0.5, 2), centers, (Polynomials(np.zeros(2), np.ones(2), 2),))
    coefficients = compute_cardinal_coefficients(space.kernel, centers, 7, space.evaluate_polynomials_at_centers())
    expected = RBFInterpolator(centers, np.eye(30)[7], kernel="quintic", degree=2)(points)
    assert space.evaluate(points, coefficients) == pytest.approx(expected, abs=1e-8)


def test_interpolation_with_rank_deficient_polynomials():
    centers = make_grid(np.linspace(-1, 1, 3))
    space = TrialSpace(Polyharmonic(6, 0.5, 2), centers, (Polynomials(np.zeros(2), np.ones(2), 5),))
    coefficients = compute_cardinal_coefficients(space.kernel, centers, 4, space.evaluate_polynomials_at_centers())
    assert space.evaluate(centers, coefficients) == pytest.approx(np.eye(9)[4], abs=1e-10)


def test_spline_stability_includes_polynomials():
    experiment = load_spline_experiment(tau=4, n=7, weights="trapezoid", gamma=6)
    norms, stability = get_space_norms(experiment), core.measure_stability(experiment)
    xy = np.r_[np.zeros(49), (experiment.discretize().space.families[0].powers == (1, 1)).all(axis=1)]
    assert norms.make_sobolev_norm(2)(xy) == pytest.approx(4 / 9 + 8 / 3 + 4)
    flat = core.measure_stability(experiment.replace(kernel="matern", epsilon=0.7))
    assert 0.5 < stability.stability_constant / flat.stability_constant < 1  # the free polynomials enlarge the space
    assert stability.within_band


def test_kansa_stability_respects_side_conditions():
    experiment = load_spline_experiment(tau=4, n=7, weights="kansa")
    assert get_space_norms(experiment).column_count == 49
    assert core.measure_stability(experiment).discrete_constant > 1e-8


def test_spline_mercer_eigenvalue_decay_matches_smoothness():
    experiment = make_box_experiment("x", [0], [1], tau=2)
    eigenvalues = compute_mercer_eigenvalues(experiment.kernel, experiment.problem.domain)
    assert eigenvalues[30].value / eigenvalues[60].value == pytest.approx(2**4, rel=0.15)


def test_exported_spline_arrays_reproduce_solution():
    arrays = np.load(io.BytesIO(export_solution_npz(dumps(load_spline_experiment(n=7, tau=4.5)), with_system=False)))
    points = arrays["grid_points"][:, None]
    kernels = (arrays["epsilon"] * np.linalg.norm(points - arrays["centers"], axis=2)) ** 7
    monomials = (
        ((points - arrays["polynomial_origins"]) / arrays["polynomial_lengths"]) ** arrays["polynomial_powers"]
    ).prod(axis=2)
    values = kernels @ arrays["coefficients"] + monomials @ arrays["polynomial_coefficients"]
    assert values == pytest.approx(arrays["grid_values"], abs=1e-8)
