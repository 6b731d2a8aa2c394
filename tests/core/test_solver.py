import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core import refinement
from core.discretization import factoring
from core.discretization.strategies import PAPER_STRATEGIES
from core.experiment.files import from_table
from tests.benchmarks import plain

SQUARE = {"shape": "box", "lower": [-1, -1], "upper": [1, 1]}


def make_experiment(equation, exact="exp(x) sin(2 x + 1)", domain=SQUARE, boundary=(), **method):
    problem = {"equation": equation, "exact": exact, "domain": domain, "boundary": list(boundary)}
    return from_table({"problem": problem, "method": method})


@pytest.mark.parametrize(
    ("name", "tau", "weights", "errors"),
    [
        ("pde1", 4, "identity", (6.681e-3, 4.31e-4)),
        ("pde1", 5, "identity", (7.458e-4, 2.11e-5)),
        ("pde1", 5, "trapezoid", (1.153e-4, 2.51e-6)),
        ("pde1", 6, "identity", (1.552e-4, 3.49e-6)),
        ("pde2", 5, "identity", (4.349e-3, 5.64e-5)),
        ("pde3", 5, "identity", (3.326e-6, 1.91e-8)),
        ("pde3-shifted", 5, "identity", (7.309e-4, 1.01e-5)),
    ],
)
def test_errors_match_an_independent_implementation(name, tau, weights, errors):
    for n, error in zip((21, 41), errors, strict=True):
        solution = core.solve(core.load(name, tau=tau, weights=weights, n=n))
        assert solution.error_l2 == pytest.approx(error, rel=0.01)
        assert solution.warnings == []


@pytest.mark.slow
def test_the_largest_run_of_the_paper():
    solution = core.solve(core.load("pde1", tau=6, n=81))
    assert solution.error_l2 < 3e-8
    assert solution.warnings == []


def test_size_and_condition():
    solution = core.solve(core.load("pde1"))
    assert (len(solution.collocation.interior), len(solution.collocation.boundary)) == (1369, 144)
    assert solution.fill_distance == pytest.approx(2**0.5 / 20, rel=1e-12)
    assert solution.diagnostics.center_spacing.mesh_ratio == pytest.approx(2**0.5)
    assert solution.condition == pytest.approx(7.376e6, rel=1e-3)
    assert solution.rank == 441


def test_fractional_tau_matches_the_naive_implementation():
    error, matrix = plain.solve_pde1(9, tau=4.3, epsilon=3.7, gamma=3.4)
    solution = core.solve(core.load("pde1", n=9, tau=4.3, epsilon=3.7, gamma=3.4))
    assert solution.error_l2 == pytest.approx(error, rel=1e-8)
    assert solution.singular_values == pytest.approx(np.linalg.svd(matrix, compute_uv=False), rel=1e-8)


CUBE = {"shape": "box", "lower": [0, 0, 0], "upper": [1, 1, 1]}
DISK = {"shape": "ball", "center": [2, 1], "radius": 1}
ROBIN = {"condition": "u_n + u = g"}


@pytest.mark.parametrize(
    ("factory", "order"),
    [
        (lambda: core.load("pde1", n=12), 8),
        (lambda: core.load("pde1", n=13, weights="trapezoid"), 8),
        (lambda: core.load("pde1", n=13, weights="random"), 8),
        (lambda: core.load("pde1", n=9, weights="kansa"), 8),
        (lambda: core.load("pde2", n=13), 2),
        (lambda: core.load("pde4", n=11, extra_points=300), 2),
        (lambda: core.load("pde1", n=11, collocation="halton"), 1),
        (lambda: core.load("pde1", n=11, added_centers=[[0.05, 0]]), 2),
        (lambda: make_experiment("u_xx + 2 u_yy = f", n=11), 4),
        (lambda: make_experiment("Δu + u_xy = f", n=11), 4),
        (lambda: make_experiment("Δu + u_x = f", n=11), 2),
        (lambda: make_experiment("Δu + y u_x - x u_y = f", n=11), 4),
        (lambda: make_experiment("Δu + 1e-9 u_x + 2e-9 u_y = f", n=11), 1),
        (lambda: make_experiment("Δu = f", boundary=[ROBIN], n=11), 8),
        (lambda: make_experiment("Δu = f", boundary=[{"where": "y <= -1", **ROBIN}, {"condition": "u = g"}], n=11), 2),
        (lambda: make_experiment("Δu = f", domain=DISK, n=11), 8),
        (lambda: make_experiment("u_xx = f", domain={"shape": "box", "lower": [1], "upper": [4]}, n=11), 2),
        (lambda: make_experiment("Δu = f", domain=CUBE, n=5), 48),
        (lambda: make_experiment("Δu + u_z = f", domain=CUBE, boundary=[ROBIN], n=4), 8),
    ],
)
def test_blocks_agree_with_the_dense_path(factory, order):
    split, dense = core.solve(factory()), core.solve(factory(), symmetry=False)
    assert len(split.weighted_system.find_symmetry_group()) == order
    assert (len(split.solved.factorization.blocks) > 1) == (order > 1)
    assert split.grid_values == pytest.approx(dense.grid_values, abs=1e-8 * np.abs(dense.grid_values).max())
    matrix, data = dense.system()
    assert split.singular_values == pytest.approx(np.linalg.svd(matrix, compute_uv=False), rel=1e-6)
    expected = np.linalg.lstsq(matrix, data)[0]
    assert matrix @ split.unknowns == pytest.approx(matrix @ expected, abs=1e-8 * np.abs(data).max())


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.sampled_from(["pde1", "pde2", "pde3"]),
    st.integers(3, 12),
    st.floats(2.2, 6),
    st.floats(2.6, 5),
    st.sampled_from(PAPER_STRATEGIES),
    st.integers(0, 1000),
)
def test_the_residual_is_orthogonal_to_the_columns(name, n, tau, gamma, weights, seed):
    solution = core.solve(core.load(name, n=n, tau=tau, gamma=gamma, weights=weights, seed=seed))
    matrix, data = solution.system()
    gradient = matrix.T @ (matrix @ solution.unknowns - data)
    assert np.linalg.norm(gradient) < 1e-9 * np.linalg.norm(matrix, 2) * np.linalg.norm(data)


def test_batch_shares_assembly_and_factorization(monkeypatch):
    calls = []
    for name in ("assemble", "Factorization"):
        original = getattr(factoring, name)
        monkeypatch.setattr(factoring, name, lambda *args, name=name, call=original: calls.append(name) or call(*args))
    experiments = [core.load(name, n=13, weights=w) for name in ("pde3", "pde3-shifted") for w in PAPER_STRATEGIES]
    batch_errors = {index: solution.error_l2 for index, solution in refinement.solve_batch(experiments)}
    assert calls == ["assemble", "Factorization", "Factorization"]
    for index, experiment in enumerate(experiments):
        assert batch_errors[index] == pytest.approx(core.solve(experiment, symmetry=False).error_l2, rel=1e-6)


def test_the_condition_of_a_large_block_by_lanczos():
    solution = core.solve(core.load("pde1", n=33, tau=4), symmetry=False)
    assert solution.condition == pytest.approx(core.solve(solution.experiment).condition, rel=1e-5)


def test_lost_rank_is_damped_and_reported():
    solution = core.solve(core.load("pde1", epsilon=0.1, n=15))
    assert solution.solved.factorization.lost_rank
    assert solution.rank < len(solution.centers)
    assert np.isfinite(solution.error_l2)


def test_fewer_equations_than_unknowns():
    solution = core.solve(core.load("pde1", n=9, collocation="custom", added_points=[[0.1, 0.2], [0.5, -0.4]]))
    assert solution.rank <= solution.weighted_system.shape[0] < 81
    assert solution.warnings


def test_solution_accepts_valid_points_and_rejects_invalid_ones():
    solution = core.solve(core.load("pde3", n=21))
    assert solution([0, 0]) == pytest.approx([1], abs=1e-4)
    assert solution(np.empty((0, 2))).shape == (0,)
    for invalid_points in ([[0, 0, 0]], [[np.nan, 0]], "x"):
        with pytest.raises(core.InputError, match="points"):
            solution(invalid_points)


def test_sobolev_errors_lose_an_order_each():
    coarse, fine = (core.solve(core.load("pde1", n=n, weights="trapezoid", gamma=4)) for n in (21, 41))
    rates = [np.log2(getattr(coarse, name) / getattr(fine, name)) for name in ("error_l2", "error_h1", "error_h2")]
    assert rates[0] > rates[1] > rates[2]
    assert rates == pytest.approx([5.5, 4.5, 3.5], abs=0.8)
