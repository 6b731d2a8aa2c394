"""The RBF-FD trial space and its sparse solve, against dense NumPy computations and exact solutions."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist

import core
from core._util import progress
from core.discretization import blocks, solved
from core.discretization.stencils import StencilSpace
from core.experiment.files import dumps
from core.linalg.sparse import SparseFactorization
from core.pde.functionals import Functionals
from core.record import SolutionRecord
from dashboard.sharing.links import Link, decode, encode

slow = pytest.mark.slow
SQUARE = {"shape": "box", "lower": [0, 0], "upper": [1, 1]}
BALL = {"shape": "ball", "center": [0, 0, 0], "radius": 1}
L_SHAPE = {"shape": "polygon", "vertices": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}


def solve_pde1(**settings):
    return core.solve(core.load("pde1", space="rbf-fd", **settings))


def assemble_dense_basis(points, centers, degree, applies_operator=False):
    """Return the cardinal functions at `points`, or Δ − 1 of them by central differences, from a pseudoinverse."""
    powers = np.array([power for power in itertools.product(range(degree + 1), repeat=2) if sum(power) <= degree])
    matrix, step = np.zeros((len(points), len(centers))), 1e-4
    for row, point in zip(matrix, points, strict=True):
        owner = centers[cdist([point], centers).argmin()]
        stencil = cdist([owner], centers)[0].argsort()[: 2 * len(powers)]
        scale = np.abs(centers[stencil] - owner).max()
        nodes = (centers[stencil] - owner) / scale
        samples = (point - owner) / scale + step * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
        top, right_sides = (np.c_[cdist(x, nodes) ** 3, (x[:, None] ** powers).prod(axis=2)] for x in (nodes, samples))
        saddle = np.r_[top, np.pad(top[:, len(nodes) :].T, ((0, 0), (0, len(powers))))]
        right_side = right_sides[0]
        if applies_operator:
            right_side = np.array([-4, 1, 1, 1, 1]) @ right_sides / (step * scale) ** 2 - right_side
        row[stencil] = (np.linalg.pinv(saddle, rcond=1e-12) @ right_side)[: len(nodes)]
    return matrix


@pytest.mark.parametrize(
    ("layout", "weights", "max_ratio"),
    [
        ("halton", "kansa", 1.02),
        pytest.param("halton", "trapezoid", 1.02, marks=slow),
        pytest.param("poisson", "identity", 1.02, marks=slow),
        pytest.param("grid", "kansa", 2, marks=slow),
        pytest.param("grid", "trapezoid", 2, marks=slow),
    ],
)
def test_error_matches_dense_computation(layout, weights, max_ratio):
    centers = core.load("pde1", n=17, centers=layout).discretize().centers
    if layout != "grid":  # the boundary's centres are evenly spaced, so move them along it to avoid ties
        centers = centers + (np.abs(centers) < 1) * np.random.default_rng(0).uniform(-1e-3, 1e-3, centers.shape)
    solution = solve_pde1(n=17, stencil_degree=4, centers="custom", added_centers=centers, weights=weights)
    scales = solution.weighted_system.weighted_scales
    matrix = np.r_[
        assemble_dense_basis(solution.points, centers, 4, applies_operator=True),
        assemble_dense_basis(solution.boundary_points, centers, 4),
    ]
    coefficients = np.linalg.lstsq(scales[:, None] * matrix, scales * solution.weighted_system.data)[0]
    points = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    exact = solution.collocation.pde.evaluate_exact(points)
    expected_error = np.linalg.norm(assemble_dense_basis(points, centers, 4) @ coefficients - exact)
    assert 1 / max_ratio < np.linalg.norm(solution(points) - exact) / expected_error < max_ratio


@slow
@pytest.mark.parametrize("weights", ["kansa", "trapezoid"])
@pytest.mark.parametrize(
    ("domain", "exact", "settings"),
    [
        ({"shape": "box", "lower": [0], "upper": [2]}, "x^5 - 2 x^2", {"n": 15, "centers": "random"}),
        (SQUARE, "x^5 + y^5 - x^2 y^3", {"n": 13}),  # the nearest 42 nodes of an edge lie on only five lines
        (SQUARE, "x^7 - y^7 + x y", {"n": 15, "stencil_degree": 7}),
        (SQUARE, "x^3 - y^3 + x y", {"n": 9, "stencil_degree": 3, "stencil_size": 12}),
        (L_SHAPE, "x^5 + y^5 - x^2 y^3", {"n": 17, "centers": "crowded"}),
        ({"shape": "star", "center": [0, 0], "radius": "1 + 0.2 cos(5 t)"}, "x^5 + x y^4", {"n": 17}),
        ({"shape": "box", "lower": [0, 0, 0], "upper": [1, 1, 1]}, "x^4 + z^4 - x y z", {"n": 7, "stencil_degree": 4}),
        (BALL, "x^3 - x y z + z^2", {"n": 8, "stencil_degree": 3, "centers": "halton"}),
    ],
)
def test_polynomials_are_reproduced(domain, exact, settings, weights):
    boundary = [{"where": "x > 0.7", "condition": "u_n + 2 u = g"}, {"condition": "u = g"}]
    problem = {"domain": domain, "exact": exact, "boundary": boundary}
    experiment = core.pose(
        "-div((2 + x) grad(u)) + u_x + u = f", **problem, space="rbf-fd", weights=weights, **settings
    )
    solution = core.solve(experiment)
    assert solution.error_max < 1e-9
    assert solution.error_h2 < 1e-7


def test_undetermined_monomials_are_omitted():
    """Three grid lines determine no y³, but still every polynomial of degree 2 in y."""
    centers = np.array(list(itertools.product(np.linspace(0, 1, 21), [0, 0.05, 0.1])))
    space, points = StencilSpace(None, centers, degree=4, stencil_size=30), np.array([[0.31, 0.02], [0.99, 0.07]])
    values = space.evaluate(points, centers[:, 0] ** 4 + centers[:, 0] * centers[:, 1] ** 2)
    assert values == pytest.approx(points[:, 0] ** 4 + points[:, 0] * points[:, 1] ** 2, abs=1e-12)


def test_ties_do_not_depend_on_rounding():
    grid = np.array(list(itertools.product(np.arange(12.0), repeat=2)))
    matrices = [
        StencilSpace(None, scale * grid + offset, degree=4, stencil_size=30).assemble(
            Functionals.from_coefficients(scale * (grid + 0.5) + offset, zeroth=1)
        )
        for scale, offset in ((1, 0), (0.1, 1 / 3))
    ]
    assert matrices[0] == pytest.approx(matrices[1], abs=1e-9)


@slow
@pytest.mark.parametrize("weights", ["kansa", "identity"])
@pytest.mark.parametrize("degree", [2, 3, 4])
def test_rate_is_at_least_the_order_of_consistency(degree, weights):
    """Second derivatives have order degree − 1, and the interpolant's order degree + 1 bounds the rate."""
    sizes = np.array([31, 45, 65, 91])
    errors = [solve_pde1(n=int(n), stencil_degree=degree, centers="halton", weights=weights).error_l2 for n in sizes]
    assert degree - 1.2 < -np.polyfit(np.log(sizes - 1), np.log(errors), 1)[0] < degree + 1.5


@slow
@pytest.mark.parametrize("weights", ["kansa", "identity"])
def test_pure_neumann_problem_matches_dense_least_squares(weights):
    problem = {"domain": SQUARE, "boundary": "u_n = 0", "space": "rbf-fd", "n": 25, "weights": weights}
    solution = core.solve(core.pose("-Δu = 2 pi^2 cos(pi x) cos(pi y)", **problem))
    assert isinstance(solution.solved.factorization, SparseFactorization)
    assert solution.unknowns == pytest.approx(np.linalg.lstsq(*solution.system())[0], abs=1e-8)
    assert solution.coefficients == pytest.approx(np.cos(np.pi * solution.centers).prod(axis=1), abs=2e-3)


@slow
def test_large_square_pure_neumann_problem_converges():
    annulus = {"shape": "annulus", "center": [0, 0], "inner_radius": 0.4, "outer_radius": 1}
    problem = {"domain": annulus, "boundary": "u_n = g", "exact": "sin(2 x + y)"}
    assert core.solve(core.pose("-Δu = f", **problem, space="rbf-fd", weights="kansa", n=112)).error_range < 1e-5


@slow
def test_large_singular_system_is_rejected():
    with pytest.raises(core.InputError, match="singular, or too ill-conditioned"):
        solve_pde1(n=71, gamma=1)


@pytest.mark.parametrize(("row_count", "regularization"), [(400, 0), (400, 1e-3), (1000, 0), (1000, 1e-3)])
def test_sparse_factorization_matches_svd(row_count, regularization):
    rng = np.random.default_rng(0)
    points = rng.random((400, 2))
    distances = cdist(np.resize(points, (row_count, 2)), points)
    dense = (distances < 0.08) * rng.standard_normal(distances.shape) + 5 * (distances == 0)
    scales, data, values = rng.uniform(0.1, 10, row_count), rng.random((row_count, 3)), rng.random((400, 3))
    left, sigma, right = np.linalg.svd(scales[:, None] * dense, full_matrices=False)
    inverse = right.T * (sigma / (sigma**2 + (regularization * sigma[0]) ** 2)) @ left.T * scales

    factorization = SparseFactorization(scipy.sparse.csr_array(dense), scales, points)
    for computed, expected in (
        (factorization.solve(data, None, regularization), inverse @ data),
        (factorization.solve_transposed(values, None, regularization), inverse.T @ values),
    ):
        assert np.linalg.norm(computed - expected) < (1e-3 if regularization else 1e-9) * np.linalg.norm(expected)
    assert factorization.extremes == pytest.approx(sigma[[0, -1]], rel=1e-3)


@slow
@pytest.mark.parametrize("n", [121, 181])
def test_square_system_is_stable_along_a_long_neumann_boundary(n):
    """With ties broken by index, the condition number reaches 1e15 at n = 181."""
    strip = {"shape": "box", "lower": [0, 0], "upper": [20, 1]}
    boundary = [{"where": "y <= 0", "condition": "u = g"}, {"condition": "u_n = g"}]
    problem = {"domain": strip, "boundary": boundary, "exact": "sin(x/3 + y)"}
    solution = core.solve(core.pose("Δu = f", **problem, space="rbf-fd", weights="kansa", n=n))
    assert solution.condition < 1e10
    assert solution.error_l2 < 1e-2


@slow
def test_square_system_with_flux_conditions_is_advised_to_oversample():
    boundary = [{"where": "y <= 0", "condition": "u = g"}, {"condition": "u_n = g"}]
    problem = {"domain": SQUARE, "boundary": boundary, "exact": "sin(4 x + 5 y)"}
    solution = core.solve(core.pose("Δu = f", **problem, space="rbf-fd", weights="kansa", centers="random", n=15))
    assert solution.verdict == "Flux conditions need oversampling"
    assert core.solve(solution.experiment.replace(weights="identity")).error_range < solution.error_range / 2


@slow
def test_too_few_points_are_diagnosed():
    solution = solve_pde1(gamma=1)
    assert solution.verdict == "Too few points"
    remedy = next(finding.remedy for finding in solution.findings if finding.warning)
    assert core.solve(solution.experiment.with_settings(dict(remedy.settings))).verdict.startswith("Sound")


def test_no_dense_matrix_beyond_the_limit(monkeypatch):
    expected = np.linalg.svdvals(solve_pde1(n=11).system()[0])
    assert solve_pde1(n=11).singular_values == pytest.approx(expected)
    monkeypatch.setattr(blocks, "MAX_ENTRIES", 1000)
    monkeypatch.setattr(solved, "MAX_ENTRIES", 1000)
    solution = solve_pde1(n=11)
    assert solution.singular_values == pytest.approx(expected[[0, -1]], rel=1e-3)
    assert solution.condition == pytest.approx(expected[0] / expected[-1], rel=1e-3)
    assert solution.rank == 121
    with pytest.raises(core.InputError, match="needs the dense matrix"):
        solution.system()


def test_size_limit():
    for weights in ("kansa", "identity"):
        assert core.load("pde1", space="rbf-fd", n=500, weights=weights).size.columns == 250_000
    with pytest.raises(core.InputError, match=r"3 to 556 .* 309,523 with stencil_size = 42 in 2-D"):
        core.load("pde1", space="rbf-fd", n=557, weights="kansa")


@slow
def test_file_of_250_000_centers_is_read(tmp_path):
    centers = np.random.default_rng(0).uniform(-1, 1, (250_000, 2))
    np.savetxt(tmp_path / "nodes.csv", centers, delimiter=",")
    experiment = core.load("pde1", space="rbf-fd", centers="custom", added_centers=str(tmp_path / "nodes.csv"))
    assert np.array_equal(experiment.method.added_centers, centers)
    assert experiment.size.rows == 750_000


@slow
def test_users_centers_beyond_the_dense_limit():
    centers = core.load("pde1", space="rbf-fd", n=121, centers="halton").discretize().centers
    stages = []
    with progress.report_to(lambda fraction, stage: stages.append((fraction, stage.label))):
        solution = solve_pde1(centers="custom", added_centers=centers, stencil_degree=4)
    assert solution.weighted_system.shape[0] > 3 * len(centers)
    assert solution.error_l2 < 1e-5
    assert solution.verdict == "Sound"
    assert stages == sorted(stages)
    assert {label for _, label in stages} == {"assembling", "factoring"}
    restored = SolutionRecord.from_solution(solution).to_solution()
    assert (restored.error_l2, restored.condition) == (solution.error_l2, solution.condition)


@slow
def test_file_link_and_study_give_the_same_errors():
    experiment = core.load("pde1", space="rbf-fd", n=15, stencil_degree=3, stencil_size=25)
    assert core.loads(dumps(experiment)) == decode(encode(Link(experiment))).experiment == experiment
    variations = {"stencil_degree": [3, 4], "weights": ["identity", "trapezoid", "kansa"]}
    table = core.sweep(experiment, variations).to_pandas()
    assert len(table) == 6
    for row in table.itertuples():
        solution = core.solve(experiment.replace(stencil_degree=int(row.stencil_degree), weights=row.weights))
        assert row.error_l2 == pytest.approx(solution.error_l2, rel=1e-6)


@slow
def test_results_and_verdict_without_an_exact_solution():
    """On the unit disk, −Δu = 4 with uₙ + u = 0 has the solution 3 − r²."""
    disk = {"shape": "ball", "center": [0, 0], "radius": 1}
    solution = core.solve(core.pose("-Δu = 4", domain=disk, boundary="u_n + u = 0", space="rbf-fd"))
    assert solution.verdict == "Sound"
    assert solution.result("max(u)").value == pytest.approx(3)
    assert solution.result("mean(u)").value == pytest.approx(2.5)
    assert abs(solution.result("flux(boundary)").value) == pytest.approx(4 * np.pi)
