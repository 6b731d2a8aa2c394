"""The symmetric trial space, against independent dense values and exact solutions."""

import io

import numpy as np
import pytest
import sympy

import core
from core.experiment import dumps
from core.kernels.radial import KERNELS
from core.record import SolutionRecord
from dashboard.sharing.exports import export_solution_npz
from dashboard.tasks.mechanism import compute_center_view

SQUARE = {"shape": "box", "lower": [0, 0], "upper": [1, 1]}
INTERVAL = {"shape": "box", "lower": [0], "upper": [1]}
DISK = {"shape": "ball", "center": [0, 0], "radius": 1}


def solve_preset(name, **settings):
    return core.solve(core.load(name, space="symmetric", **settings))


def solve_problem(equation, **keys):
    return core.solve(core.pose(equation, space="symmetric", **keys))


@pytest.mark.parametrize(
    ("weights", "column_count", "expected"),
    [("kansa", 441, 3.18e-4), pytest.param("identity", 1513, 1.36e-6, marks=pytest.mark.slow)],
)
def test_error_on_pde1_matches_a_dense_implementation(weights, column_count, expected):
    solution = solve_preset("pde1", weights=weights)
    assert solution.weighted_system.shape == (column_count, column_count)
    assert solution.error_l2 == pytest.approx(expected, rel=0.02)
    assert (solution.verdict, solution.is_unstable) == ("Sound", False)


@pytest.mark.slow
def test_solution_matches_symbolic_hermite_interpolation():
    conditions = [{"where": "x = 0", "condition": "u = 1"}, {"condition": "u_n + 2 u = 3"}]
    solution = solve_problem(
        "(1 + x) u_xx + x u_x - u = exp(x)",
        domain=INTERVAL,
        boundary=conditions,
        n=5,
        gamma=1,
        kernel="gaussian",
        epsilon=2,
    )
    x, y = sympy.symbols("x y")
    phi, points = sympy.exp(-4 * (x - y) ** 2), np.linspace(0, 1, 5)
    rows = [(point, (-1, point, 1 + point)) for point in points] + [(0, (1, 0, 0)), (1, (2, 1, 0))]

    def apply_row(row, function, variable):
        return sum(factor * function.diff(variable, k) for k, factor in enumerate(row[1])).subs(variable, row[0])

    basis = [apply_row(row, phi, y) for row in rows]
    matrix = np.array([[apply_row(row, function, x) for function in basis] for row in rows], float)
    expected = sympy.Matrix(basis).dot(np.linalg.solve(matrix, [*np.exp(points), 1, 3]).tolist())
    jet = solution.derivatives([0.37])
    assert [part.item() for part in jet] == pytest.approx(
        [float(expected.diff(x, k).subs(x, 0.37)) for k in range(3)], rel=1e-9
    )


@pytest.mark.parametrize(
    "kernel", [pytest.param(name, marks=() if name == "matern" else pytest.mark.slow) for name in KERNELS]
)
def test_matrix_is_symmetric_and_the_solution_interpolates(kernel):
    solution = solve_preset("robin", kernel=kernel, n=7, weights="random")
    matrix, rhs = solution.system()
    assert np.abs(matrix - matrix.T).max() < 1e-12 * np.abs(matrix).max()
    assert np.abs(matrix @ solution.unknowns - rhs).max() < 1e-6 * np.abs(rhs).max()
    if not solution.kernel.is_unbounded:
        assert np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["matern", "polyharmonic"])
def test_symmetry_blocks_and_weights_do_not_change_the_solution(kernel):
    experiment = core.load("pde2", space="symmetric", n=7, kernel=kernel)
    expected = core.solve(experiment, symmetry=False).grid_values
    assert core.solve(experiment.replace(weights="trapezoid")).grid_values == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("tau", [4, 6])
def test_fitted_rate_for_a_smooth_solution_is_within_one_of_tau(tau):
    experiment = core.load("pde1", space="symmetric", tau=tau, transform="identity")
    assert core.convergence(experiment, [16, 21, 26]).rate == pytest.approx(tau, abs=1)


PROBLEMS = {
    "variable coefficients": ("div((2 + x y) grad(u)) + y u_x = f", {"domain": DISK, "exact": "sin(x + 2 y)"}),
    "pure Neumann": ("Δu = f", {"domain": SQUARE, "exact": "300 + cos(2 x) y", "boundary": "u_n = g"}),
    "pure Neumann with a spline": (
        "Δu = f",
        {"domain": SQUARE, "exact": "cos(2 x) exp(y)", "boundary": "u_n = g", "kernel": "polyharmonic"},
    ),
    "sector": (
        "Δu = f",
        {"coordinates": ["r", "theta"], "domain": {**SQUARE, "upper": [1, 2]}, "exact": "exp(r cos(theta))"},
    ),
    "axis of revolution": ("Δu = f", {"coordinates": ["r", "z"], "domain": SQUARE, "exact": "cos(r^2 + z)"}),
    "radius from the axis": ("u_rr + u_r / r = f", {"coordinates": ["r"], "domain": INTERVAL, "exact": "cos(r^2)"}),
    "scattered points": ("Δu = f", {"domain": DISK, "exact": "exp(x) y", "collocation": "halton"}),
    "small units": ("1e6 Δu = f", {"domain": {**SQUARE, "upper": [1e-3, 1e-3]}, "exact": "sin(2000 x + 1000 y)"}),
    "flux conditions in 3-D": (
        "u_xx + 2 u_yy + u_zz + 0.5 u_xz + y u_z = f",
        {
            "domain": {"shape": "box", "lower": [0, 0, 0], "upper": [1, 1, 1]},
            "exact": "exp(x - y) cos(z)",
            "boundary": [{"where": "z = 0", "condition": "u_n = g"}, {"condition": "u = g"}],
            "n": 7,
        },
    ),
    "ball": (
        "Δu - u = f",
        {"domain": {"shape": "ball", "center": [0, 0, 0], "radius": 1}, "exact": "exp(x) + y z", "n": 8},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_problem_is_solved_accurately(name):
    equation, keys = PROBLEMS[name]
    solution = solve_problem(equation, **{"n": 15, **keys})
    assert solution.error_range < 2e-3
    assert not solution.warnings and not solution.solved.factorization.lost_rank


@pytest.mark.slow
def test_dependent_conditions_at_a_corner_are_merged():
    conditions = [{"where": "y = 1", "condition": "2 u = 2"}, {"condition": "u = 0"}]
    solution = solve_problem("Δu = 0", domain=SQUARE, boundary=conditions, n=7, gamma=1)
    assert len(solution.boundary_points) == 24
    assert solution.rank == 49 + 24


@pytest.mark.slow
def test_studies_and_results_accept_the_space():
    experiment = core.load("torsion", space="symmetric", n=11)
    assert core.solve(experiment).result("max(u)").value == pytest.approx(
        core.solve(core.load("torsion", space="enriched")).result("max(u)").value, rel=1e-3
    )
    table = core.sweep(core.load("pde1", n=9), {"space": ["plain", "symmetric"]}, progress=False).to_pandas()
    assert table["error_l2"].iloc[1] == pytest.approx(solve_preset("pde1", n=9).error_l2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"), [("l-shape", {}), ("pde1", {"epsilon": 60}), ("boundary-layer", {"a": 0.005})]
)
def test_remedy_for_a_wrong_solution_lowers_the_error(name, settings):
    solution = solve_preset(name, n=13, **settings)
    remedy = next(finding.remedy for finding in solution.findings if finding.warning)
    assert core.solve(solution.experiment.with_settings(dict(remedy.settings))).error_range < solution.error_range / 10


@pytest.mark.slow
def test_exported_arrays_and_center_view_describe_the_basis():
    solution = solve_preset("robin", n=6, kernel="gaussian", epsilon=1)
    record = SolutionRecord.from_solution(solution)
    arrays = np.load(io.BytesIO(export_solution_npz(dumps(solution.experiment), False, record)))
    offsets = arrays["grid_points"][100] - arrays["centers"]
    hessians = 4 * offsets[:, :, None] * offsets[:, None] - 2 * np.eye(2)
    factors = (arrays["functional_second"] * hessians).sum((1, 2)) + 2 * (arrays["functional_first"] * offsets).sum(1)
    basis = (factors + arrays["functional_zeroth"]) * np.exp(-(offsets**2).sum(1))
    assert basis @ arrays["coefficients"] == pytest.approx(arrays["grid_values"][100], rel=1e-5)
    assert list(compute_center_view(record, None).raster.fields) == ["basis"]
