"""`regularization = "gcv"`, and the diagnostics that can be observed with noisy data."""

import numpy as np
import pytest

import core
from core.experiment.files import dumps
from core.record import SolutionRecord
from dashboard.cli import main
from tests.benchmarks.cross_validation import compute_error_ratio, draw_experiments


def compute_gcv_score(matrix, rhs, regularization):
    """Return the GCV score from the explicit influence matrix."""
    column_count = matrix.shape[1]
    damping = regularization * np.linalg.norm(matrix, 2) * np.eye(column_count)
    top = np.linalg.qr(np.vstack([matrix, damping]))[0][: len(matrix)]
    return np.sum((rhs - top @ (top.T @ rhs)) ** 2) / (len(matrix) - np.sum(top**2)) ** 2


@pytest.mark.parametrize("settings", [{}, {"weights": "random"}, {"weights": "lsc", "centers": "halton"}], ids=str)
def test_stable_fit_minimizes_textbook_score(settings):
    solution = core.solve(core.load("pde1", n=9, transform="identity", noise=0.05, regularization="gcv", **settings))
    scores = [compute_gcv_score(*solution.system(), value) for value in np.logspace(-8, 0, 65)]
    assert min(scores) < 0.999 * scores[0], "the choice must matter"
    assert compute_gcv_score(*solution.system(), solution.effective_regularization) < 1.0002 * min(scores)


def test_choice_is_independent_of_symmetry_and_reproducible_as_number():
    experiment = core.load("pde1", n=11, noise=0.05, regularization="gcv")
    solution, full = core.solve(experiment), core.solve(experiment, symmetry=False)
    assert len(solution.solved.factorization.blocks) > 1
    chosen = solution.effective_regularization
    assert chosen == full.effective_regularization > 0
    assert core.solve(experiment.replace(regularization=chosen)).unknowns == pytest.approx(solution.unknowns)
    assert SolutionRecord.from_solution(solution).to_solution().effective_regularization == chosen


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_unstable_fit_is_damped(noise):
    experiment = core.load("pde1", gamma=1.5, noise=noise)
    solution = core.solve(experiment.replace(regularization="gcv"))
    assert core.solve(experiment).error_l2 > 10
    assert solution.error_l2 < 1.5e-3 and not solution.is_unstable


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"space": "enriched"},
        {"space": "symmetric"},
        {"space": "rbf-fd"},
        {"space": "rbf-fd", "weights": "kansa"},
        {"weights": "kansa", "kernel": "multiquadric"},
        {"weights": "vls"},
    ],
    ids=str,
)
def test_exact_data_lose_little_accuracy(settings):
    experiment = core.load("robin", n=9, **settings)
    max_error = 1.5 * core.solve(experiment).error_l2 + 1e-12
    assert core.solve(experiment.replace(regularization="gcv")).error_l2 < max_error


def test_zero_data_need_no_regularization():
    interval = {"shape": "box", "lower": [0], "upper": [1]}
    solution = core.solve(core.pose("u'' = f", domain=interval, exact="0").replace(regularization="gcv"))
    assert solution.effective_regularization == 0 and not solution.unknowns.any()


@pytest.mark.slow
def test_error_is_within_twice_the_best_for_nine_problems_in_ten():
    assert sum(compute_error_ratio(experiment) <= 2 for experiment in draw_experiments(seed=0, count=60)) >= 54


def test_large_sparse_system_is_rejected():
    with pytest.raises(core.InputError, match="needs all singular values"):
        core.solve(core.load("pde1", space="rbf-fd", tau=3, n=55, regularization="gcv"))


def test_keyword_is_read_from_files_and_flags(capsys):
    experiment = core.load("pde1", n=9, noise=0.05, regularization=" GCV")
    assert core.loads(dumps(experiment)).method.regularization == "gcv"
    assert main(["solve", "pde1", "--n", "9", "--noise", "0.05", "--regularization", "gcv"]) == 0
    assert f"λ = {core.solve(experiment).effective_regularization:g} by cross-validation" in capsys.readouterr().out
    with pytest.raises(core.InputError, match="from 0 to 1, or gcv"):
        experiment.replace(regularization="auto")
    with pytest.raises(core.InputError, match="is no range"):
        core.sweep(experiment, {"regularization": "gcv:1:5"})


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("pde1", {"weights": "random"}),
        ("pde1", {"space": "symmetric"}),
        ("pde1", {"space": "rbf-fd"}),
        ("pde1", {"weights": "kansa", "kernel": "multiquadric", "regularization": 1e-3}),
        ("pde4", {"form": "divergence"}),
        ("pde4", {"form": "first-order"}),
        ("insulated", {"space": "enriched"}),
    ],
    ids=str,
)
def test_misfit_and_coefficient_norm_match_assembled_system(name, settings):
    solution = core.solve(core.load(name, **{"n": 7, "noise": 0.05, "regularization": 1e-4} | settings))
    matrix, rhs = solution.system()
    assert solution.misfit == pytest.approx(np.linalg.norm(matrix @ solution.unknowns - rhs), rel=1e-6)
    assert solution.coefficient_norm == pytest.approx(np.sqrt(np.sum(solution.unknowns**2)))


def test_rms_error_is_absolute():
    interval = {"shape": "box", "lower": [0], "upper": [1]}
    solution = core.solve(core.pose("u'' = f", domain=interval, exact="100 sin(9x)").replace(n=7))
    x = np.linspace(0, 1, 1000)
    assert solution.error_rms == pytest.approx(np.sqrt(np.mean((solution(x) - 100 * np.sin(9 * x)) ** 2)))


def test_residuals_level_off_at_the_noise():
    interval = {"shape": "box", "lower": [0], "upper": [1]}
    experiment = core.pose("u'' = f", domain=interval, exact="sin(9x) + 1").replace(n=21, gamma=20)
    names = ["residual", "residual_collocated"]
    study = core.sweep(experiment, {"noise": [0, 0.1]}, names, seeds=1, cache=False, progress=False)
    for name in names:  # against f without noise they would be 0.1 / √γ
        assert study[name][0] < 1e-3 and study[name][1] == pytest.approx(0.1, rel=0.12)
    disk = core.sweep(core.load("pde1", n=15), {"noise": [0.1]}, "residual_boundary", cache=False, progress=False)
    assert 0.07 < disk["residual_boundary"][0] < 0.14
