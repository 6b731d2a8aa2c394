"""`best_error_l2` and `worst_case_error`, against independent dense computations."""

import json
import pickle

import numpy as np
import pytest

import core
import kansalab
from core.diagnostics import WorstCaseAnalysis, compute_diagnostics
from core.diagnostics.measures import gram_operator
from core.geometry import make_tensor_grid
from core.pde.functionals import Functionals
from dashboard.cli import main

slow = pytest.mark.slow
MEASURES = ("best_error_l2", "worst_case_error")
INTERVAL = {"shape": "box", "lower": [0], "upper": [2]}


def solve_pde1(**settings):
    return core.solve(core.load("pde1", **{"tau": 5, "epsilon": 5, "gamma": 3, **settings}))


def analyze_solution(solution):
    return WorstCaseAnalysis(solution.experiment, solution.solved)


def evaluate_basis(solution, points):
    return solution.space.assemble(Functionals.from_coefficients(points, zeroth=1))


def compute_fourier_worst_cases(solution, max_frequency):
    """Return the worst case and the optimum, computed densely in an orthonormal Fourier basis of the native space."""
    collocation, method, d = solution.collocation, solution.experiment.method, solution.experiment.dimension
    frequencies = make_tensor_grid([np.arange(-max_frequency, max_frequency + 0.5)] * d)  # the period is 2π
    density = (1 + (frequencies**2).sum(axis=1) / method.epsilon**2) ** -method.tau

    def apply_to_features(rows):
        quadratic = np.einsum("kij,fi,fj->kf", rows.second, frequencies, frequencies, optimize=True)
        symbol = rows.zeroth[:, None] + 1j * rows.first @ frequencies.T - quadratic
        values = symbol * np.exp(1j * rows.points @ frequencies.T) * np.sqrt(density / density.sum())
        return values.real + values.imag

    data = [apply_to_features(collocation.interior), apply_to_features(collocation.boundary)]
    if anchor := collocation.anchor:
        data.append(anchor.weights @ apply_to_features(Functionals.from_coefficients(anchor.points, zeroth=1)))
    data = np.vstack(data)
    nodes, weights = collocation.domain.make_interior_rule(collocation.domain.longest_side / method.n, 3)
    values = apply_to_features(Functionals.from_coefficients(nodes, zeroth=1))
    left, sigma, right = np.linalg.svd(solution.system()[0], full_matrices=False)
    inverse = right.T * (sigma / (sigma**2 + (method.regularization * sigma[0]) ** 2)) @ left.T
    recovery = evaluate_basis(solution, nodes) @ (inverse * solution.weighted_system.weighted_scales)[:, : len(data)]
    row_space = np.linalg.qr(data.T).Q
    errors = [np.sqrt(weights)[:, None] * (values - fit) for fit in (recovery @ data, values @ row_space @ row_space.T)]
    return [np.linalg.eigvalsh(error @ error.T)[-1] ** 0.5 for error in errors]


# Values of an independent dense implementation. On a grid, RBF-FD depends on how ties between neighbours are broken.
@slow
@pytest.mark.parametrize(
    ("settings", "best", "worst_at_21", "worst_at_31", "rtol"),
    [
        ({"weights": "kansa"}, 3.14e-5, 6.57e-3, 1.94e-3, 0.02),
        ({"weights": "identity"}, 3.14e-5, 4.57e-3, 1.19e-3, 0.02),
        ({"weights": "random"}, 3.14e-5, 5.2e-3, 1.5e-3, 0.02),
        ({"weights": "trapezoid"}, 3.14e-5, 3.69e-3, 1.14e-3, 0.02),
        ({"space": "symmetric"}, 2.95e-8, 3.62e-3, 1.14e-3, 0.02),
        ({"space": "symmetric", "weights": "kansa"}, 4.13e-5, 6.56e-3, 1.94e-3, 0.02),
        ({"space": "rbf-fd", "weights": "kansa"}, 1.1e-4, 7.2e-3, 2.1e-3, 0.15),
        ({"space": "rbf-fd", "weights": "trapezoid"}, 1.1e-4, 6.5e-3, 2.2e-3, 0.15),
    ],
)
def test_pde1_matches_reference_table(settings, best, worst_at_21, worst_at_31, rtol):
    solution = solve_pde1(n=21, **settings)
    assert (solution.best_error_l2, solution.worst_case_error) == pytest.approx((best, worst_at_21), rel=rtol)
    assert solve_pde1(n=31, **settings).worst_case_error == pytest.approx(worst_at_31, rel=rtol)


@slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"weights": "random"},
        {"regularization": 1e-3},
        {"weights": "kansa", "kernel": "polyharmonic"},
        {"space": "enriched"},
        {"space": "symmetric"},
        {"space": "rbf-fd", "weights": "trapezoid"},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("equation", "condition"),
    [("-u_xx + u = f", "u = g"), ("-(2 + x) u_xx + 3 u_x = f", "u_n + u = g"), ("-u_xx = f", "u_n = g")],
)
def test_worst_case_and_optimum_match_fourier_basis_in_1d(equation, condition, settings):
    experiment = core.pose(equation, domain=INTERVAL, exact="sin(2x)", boundary=[{"condition": condition}])
    solution = core.solve(experiment.replace(**{"space": "plain", "n": 12, "tau": 4, "epsilon": 6, **settings}))
    computed = [solution.worst_case_error, analyze_solution(solution).compute_optimal_error()]
    assert computed == pytest.approx(compute_fourier_worst_cases(solution, max_frequency=400), rel=0.01)


@slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [("pde1", {"weights": "random", "n": 5}), ("pde1", {"regularization": 1e-3}), ("disk", {"space": "rbf-fd"})],
)
def test_worst_case_and_optimum_match_fourier_basis_in_2d(name, settings):
    solution = core.solve(core.load(name, **{"space": "plain", "n": 8, "tau": 5, "epsilon": 4, **settings}))
    n = solution.experiment.method.n
    computed = [solution.worst_case_error, analyze_solution(solution).compute_optimal_error()]
    assert computed == pytest.approx(compute_fourier_worst_cases(solution, max_frequency=6 * n), rel=0.02)


@slow
@pytest.mark.parametrize("weights", ["identity", "kansa", "random"])
def test_symmetric_space_has_the_least_worst_case_on_the_same_data(weights):
    symmetric = solve_pde1(n=9, weights=weights, space="symmetric")
    for settings in ({}, {"space": "rbf-fd"}, {"kernel": "inverse-multiquadric"}, {"regularization": 1e-4}):
        other = solve_pde1(n=9, weights=weights, **settings)
        assert np.array_equal(other.points, symmetric.points)
        assert symmetric.worst_case_error <= other.worst_case_error
        assert analyze_solution(other).compute_optimal_error() == pytest.approx(symmetric.worst_case_error, rel=1e-3)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=slow) for seed in range(3, 24))])
def test_best_error_matches_lstsq_and_bounds_every_error(seed):
    rng = np.random.default_rng(seed)
    choices = {
        "weights": ["identity", "trapezoid", "random", "kansa", "lsc"],
        "centers": ["grid", "halton"],
        "n": [8, 9, 10],
        "tau": [4, 4.5, 5],
        "epsilon": [3, 6],
        "gamma": [2, 3],
        "noise": [0, 1e-3],
        "regularization": [0, 1e-6],
    }
    settings = {key: values[rng.integers(len(values))] for key, values in choices.items()}
    space = ["plain", "enriched", "symmetric", "rbf-fd"][seed % 4]
    name = ["pde1", "pde2", "disk"][rng.integers(3)]
    solution = core.solve(core.load(name, space=space, corner_functions="off", **settings))
    basis = evaluate_basis(solution, solution.grid.points)
    best = solution.with_coefficients(np.linalg.lstsq(basis, solution.comparison.values, rcond=1e-15)[0])
    assert solution.best_error_l2 == pytest.approx(best.error_l2, rel=1e-3)
    assert solution.best_error_l2 <= solution.error_l2


def test_worst_solution_attains_the_worst_case():
    experiment = core.pose("-u_xx = f", domain=INTERVAL, exact="sin(2x)").replace(space="plain", n=12, tau=4)
    worst_case = pickle.loads(pickle.dumps(analyze_solution(core.solve(experiment)).sample_worst_case()))
    (x,), fields = worst_case.axes, worst_case.fields
    assert np.trapezoid(fields["error"] ** 2, x) ** 0.5 == pytest.approx(worst_case.value, rel=0.01)
    second_difference = np.diff(fields["solution"], 2) / (x[1] - x[0]) ** 2
    assert -second_difference == pytest.approx(fields["source"][1:-1], abs=0.01 * np.abs(fields["source"]).max())


def test_worst_case_is_independent_of_data_and_symmetry_blocks():
    experiment = core.load("pde1", n=9)
    variants = [core.solve(experiment, symmetry=False), core.solve(experiment.replace(noise=0.1))]
    expected = core.solve(experiment).worst_case_error
    assert [solution.worst_case_error for solution in variants] == pytest.approx([expected] * 2, rel=1e-4)


def test_summaries_omit_both_measures():
    solution = solve_pde1(n=9)
    assert solution._repr_html_() and not compute_diagnostics(solution.diagnostics).keys() & set(MEASURES)
    assert not vars(solution.diagnostics).keys() & set(MEASURES)


@pytest.mark.parametrize(
    ("settings", "names", "message"),
    [
        ({"n": 7, "space": "enriched"}, MEASURES, "singular functions"),
        ({"refinement": "adaptive", "refinement_tolerance": 0.1}, MEASURES, "adaptive refinement"),
        ({"n": 7, "tau": 3}, ["worst_case_error"], "needs τ > 2 \\+ d/2 = 3"),
        ({"n": 15, "tau": 8, "epsilon": 0.5}, MEASURES, "lost to rounding"),
    ],
)
def test_unmeasurable_value_raises_with_reason(settings, names, message):
    solution = solve_pde1(**settings)
    for name in names:
        with pytest.raises(core.InputError, match=f"{name} .*{message}"):
            getattr(solution, name)


@slow
def test_large_sparse_system_exceeds_size_limits():
    solution = solve_pde1(n=90, space="rbf-fd", weights="kansa")
    for name in MEASURES:
        with pytest.raises(core.InputError, match=f"{name} .*Lower n"):
            getattr(solution, name)


def test_gram_size_limits_raise(monkeypatch):
    monkeypatch.setattr(gram_operator, "_MAX_BLOCK_SIZE", 10)
    with pytest.raises(core.InputError, match="rows; the maximum is 10"):
        analyze_solution(solve_pde1(n=7)).compute_optimal_error()
    monkeypatch.setattr(gram_operator, "MAX_GRAM_ENTRIES", 1000)
    with pytest.raises(core.InputError, match="entries; the maximum is 1,000"):
        _ = solve_pde1(n=7).worst_case_error


def test_study_reports_reason_and_retains_other_values():
    study = core.sweep(core.load("pde1", n=7), {"tau": [3, 5]}, MEASURES, progress=False)
    assert np.isfinite(study["best_error_l2"]).all() and np.isnan(study["worst_case_error"][0])
    assert study["worst_case_error"][1] == pytest.approx(solve_pde1(n=7).worst_case_error)
    assert "needs τ > 2 + d/2" in study.to_csv()


def test_command_reports_value_or_reason(capsys):
    flags = ["--measure", "best_error_l2", "--measure", "worst_case_error"]
    assert main(["solve", "pde1", "--n", "7", "--tau", "3", "--json", *flags]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["best_error_l2"] == pytest.approx(solve_pde1(n=7, tau=3).best_error_l2)
    assert report["worst_case_error"] is None and any("needs τ > 2 + d/2" in note for note in report["notes"])


@slow
@pytest.mark.parametrize(("name", "n"), [("pde1", 7), ("boundary-layer", 15), ("cube", 4)])
def test_plot_overlays_points_on_solution_and_error(name, n):
    solution = core.solve(core.load(name, n=n, space="plain"))
    all_axes = kansalab.plot(solution, "worst_case").axes
    assert [axes.get_title()[:9] for axes in all_axes] == ["The worst", "Its error"]
    for axes in all_axes:
        [points] = axes.collections
        assert len(points.get_offsets()) and set(points.get_offsets()[:, 0]) <= set(solution.points[:, 0])
