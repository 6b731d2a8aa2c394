"""Amplification, noise and regularisation, against independent dense computations."""

import json
import math

import numpy as np
import pytest
from scipy.special import kv

import core
from core.experiment.files import dumps
from core.record import SolutionRecord
from core.stability.modes import compute_mode
from dashboard.cli import main
from dashboard.sharing.links import Link, decode, encode
from tests.problems import load_examples, make_annulus, make_ball, make_box, pose_problem

TRANSFORMS = {"identity": lambda t: t, "sine": lambda t: np.sin(np.pi * t / 2), "signed-square": lambda t: t * abs(t)}
ACCURATE_AND_UNSTABLE = {"transform": "signed-square", "n": 21, "gamma": 1.5}


def compute_rms(values):
    return np.sqrt(np.mean(np.square(values)))


def make_square_grid(axis):
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def solve_dense(n, gamma, transform, regularization=0.0):
    """Solve PDE 1 at τ = 5 and ε = 5 by SVD. Return the L² error and the expected amplification of white noise."""
    centers = make_square_grid(np.linspace(-1, 1, n))
    interior = make_square_grid(TRANSFORMS[transform](np.linspace(-1, 1, math.ceil(n * gamma**0.5 - 1e-9))))
    boundary = interior[abs(interior).max(axis=1) > 1 - 1e-12]

    def evaluate_bessel(order, points):
        squares, inverse = np.unique(((points[:, None] - centers) ** 2).sum(axis=2).round(14), return_inverse=True)
        r = np.maximum(5 * np.sqrt(squares), 1e-20)
        return r[inverse], (r**order * kv(order, r))[inverse]

    def evaluate_kernel(points):
        return evaluate_bessel(4, points)[1]

    def apply_operator(points):
        r, second = evaluate_bessel(2, points)
        return 25 * (r**2 * second - 2 * evaluate_bessel(3, points)[1]) - evaluate_kernel(points)

    def evaluate_bumps(points):
        return 1 / np.cosh(np.pi * (points - [0.5, 0.75]))

    source = (
        np.pi**2 * evaluate_bumps(interior) * (1 - 2 * evaluate_bumps(interior) ** 2) - evaluate_bumps(interior)
    ).sum(axis=1)
    theta, at_y = (2**0.5 / (n - 1)) ** -1.5, apply_operator(interior)
    left, sigma, right = np.linalg.svd(np.vstack([at_y, theta * evaluate_kernel(boundary)]), full_matrices=False)
    fits = right.T * sigma / (sigma**2 + (regularization * sigma[0]) ** 2)
    grid = make_square_grid(np.linspace(-1, 1, 86))
    values = evaluate_kernel(grid) @ fits @ left.T @ np.r_[source, theta * evaluate_bumps(boundary).sum(axis=1)]
    exact, probe_points = (
        evaluate_bumps(grid).sum(axis=1),
        make_square_grid(np.linspace(-1, 1, 3 * n + 1)[1:] - 1 / (3 * n)),
    )
    return compute_rms(values - exact) / compute_rms(exact), compute_rms(
        apply_operator(probe_points) @ fits
    ) / compute_rms(at_y @ fits)


@pytest.mark.parametrize(
    ("n", "gamma", "transform", "regularization", "is_unstable"),
    [
        (13, 3, "sine", 0, False),
        (13, 1, "identity", 0, False),
        (13, 1, "sine", 0, True),
        (17, 1.5, "sine", 0, True),
        (17, 1.25, "signed-square", 0, True),
        (17, 2.5, "signed-square", 0, False),
        (17, 1, "sine", 1e-9, True),
        (17, 1, "sine", 1e-5, False),
        (17, 3, "sine", 1e-3, False),
    ],
)
def test_amplification_and_regularized_error_match_dense_svd(n, gamma, transform, regularization, is_unstable):
    error, amplification = solve_dense(n, gamma, transform, regularization)
    solution = core.solve(core.load("pde1", n=n, gamma=gamma, transform=transform, regularization=regularization))
    assert 0.5 < solution.amplification / amplification < 2
    assert solution.error_l2 == pytest.approx(error, rel=0.02)
    assert (solution.amplification > 3) == (amplification > 3) == is_unstable


@pytest.mark.parametrize(
    "settings",
    [
        {"weights": "random"},
        {"weights": "trapezoid"},
        {"weights": "kansa"},
        {"space": "enriched"},
        {"form": "first-order", "extra_points": 0},
        {"form": "divergence", "extra_points": 0},
    ],
    ids=str,
)
def test_regularization_filters_reported_singular_values(settings):
    solution = core.solve(core.load("pde4" if "form" in settings else "pde3", n=9, regularization=1e-3, **settings))
    matrix, rhs = solution.system()
    baseline = np.zeros(matrix.shape[1])
    baseline[solution.space.constant_columns] = solution.collocation.pde.baseline
    norms = np.linalg.norm(matrix, axis=0) if "space" in settings else 1
    left, sigma, right = np.linalg.svd(matrix / norms, full_matrices=False)
    assert sigma[:5] == pytest.approx(solution.singular_values[:5])
    filtered = sigma / (sigma**2 + (1e-3 * sigma[0]) ** 2) * (left.T @ (rhs - matrix @ baseline))
    expected = solution.with_coefficients(baseline + filtered @ right / norms)
    assert solution.grid_values == pytest.approx(expected.grid_values, abs=1e-7)


@pytest.mark.parametrize("weights", ["identity", "random"])
def test_amplification_is_unchanged_by_symmetry_and_restoring(weights):
    experiment = core.load("pde1", n=13, gamma=1, weights=weights)
    solution = core.solve(experiment)
    assert solution.amplification == pytest.approx(core.solve(experiment, symmetry=False).amplification, rel=0.03)
    assert SolutionRecord.from_solution(solution).to_solution().amplification == solution.amplification


@pytest.mark.slow
@pytest.mark.parametrize("name", load_examples())
def test_examples_are_stable(name):
    assert 0.7 < core.solve(load_examples()[name]).amplification < 2


@pytest.mark.parametrize("settings", [{"gamma": 1}, {}, {"refinement": "adaptive", "refinement_steps": 0}], ids=str)
def test_amplification_is_invariant_under_scaling_and_translation(settings):
    def measure_amplification(length, start, factor, level):
        domain = make_box(start + length, start + length, lower=[start, start])
        experiment = pose_problem(f"-{factor} Δu = {factor / length**2}", domain, f"u = {level}")
        return core.solve(experiment.replace(n=9, **settings)).amplification

    expected = measure_amplification(1, 0, 1, 0)
    assert [measure_amplification(2**-12, 0, 1e-9, 0), measure_amplification(64, 1024, 50, 300)] == pytest.approx(
        [expected] * 2, rel=0.05
    )


@pytest.mark.parametrize("gamma", [1, 1.25, 1.5, 2, 3])
def test_amplification_is_consistent_with_norm_equivalence(gamma):
    """The amplification² is a mean of integral over sum. The reciprocal of the lower bound is its maximum."""
    experiment = core.load("pde1", tau=4, n=11, gamma=gamma)
    squared, max_quotient = (
        core.solve(experiment).amplification ** 2,
        1 / core.measure_stability(experiment).scaled_equivalence[0],
    )
    assert max_quotient / (10 * 11**2) < squared < 2 * max_quotient


@pytest.mark.parametrize("settings", [{"n": 11}, {"refinement": "adaptive", "refinement_steps": 0}], ids=str)
def test_corner_functions_are_not_reported_as_unstable(settings):
    """With a varying coefficient their Lv is unbounded at the corners, but noise is not amplified in the solution."""
    experiment = pose_problem("-div((1 + x^2 + y) grad(u)) = f", make_box(1, 1), exact="exp(x) cos(2 y)").replace(
        **settings
    )
    solution = core.solve(experiment)
    assert solution.amplification < 1.5 < 100 < solution.diagnostics.evaluate_amplification(np.array([[1e-5, 1e-5]]))[0]
    assert core.solve(experiment.replace(noise=1e-3)).error_range < 5e-3


def test_amplification_peaks_in_gap_of_points():
    experiment = core.load("pde1", n=13, transform="identity")
    points = core.solve(experiment).points
    with_gap = core.solve(experiment.replace(removed_points=points[np.hypot(*(points - [0.4, -0.3]).T) < 0.35]))
    field = with_gap.diagnostics.evaluate_amplification(with_gap.grid.points)
    assert with_gap.amplification > 3
    assert np.hypot(*(with_gap.grid.points[field.argmax()] - [0.4, -0.3])) < 0.3


UNSTABLE_EXPERIMENTS = {
    "sparse": lambda: core.load("pde1", **ACCURATE_AND_UNSTABLE),
    "square": lambda: core.load("pde1", n=15, weights="kansa"),
    "random": lambda: core.load("pde1", n=15, collocation="random", gamma=1),
    "gaussian": lambda: core.load("pde1", n=15, kernel="gaussian", epsilon=6, gamma=1),
    "narrow": lambda: core.load("pde1", n=11, epsilon=1000),
    "a line": lambda: core.load("boundary-layer", transform="sine", gamma=1),
    "a ball": lambda: pose_problem("-Δu = 1", make_ball(3), "u = 0", version=1).replace(
        n=7, weights="kansa", collocation="halton"
    ),
    "enriched": lambda: pose_problem("Δu = 0", make_annulus(0.3, 1), "u = x").replace(
        n=13, gamma=1, collocation="random"
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", UNSTABLE_EXPERIMENTS)
def test_remedy_reduces_amplification_below_threshold(kind):
    solution = core.solve(UNSTABLE_EXPERIMENTS[kind]())
    [note] = [finding for finding in solution.findings if finding.cause == "unstable"]
    assert solution.amplification > 3 and not note.warning
    assert core.solve(solution.experiment.replace(**dict(note.remedy.settings))).amplification < 3


def test_accurate_unstable_solution_gets_note_and_sound_verdict(capsys):
    command = ["solve", "pde1", "--transform", "signed-square", "--n", "29", "--gamma", "1.5"]
    assert main(command) == main([*command, "--json"]) == 0
    text, _, report = capsys.readouterr().out.partition("{")
    report = json.loads("{" + report)
    assert "Unstable: " in text and "add --gamma 4" in text and "Verdict: sound" in text
    assert (report["verdict"], report["warnings"], report["remedies"], report["unstable"]) == ("Sound", [], [], True)
    assert report["note_remedies"][0] == {"gamma": 4, "weights": "trapezoid"}  # γ alone raises the error by 12%
    assert 6_500 < report["amplification"] < 26_000


@pytest.mark.parametrize("version", [1, 2])
def test_noise_scales_with_data_of_each_condition(version):
    conditions = "u = 300 where x = 0", "40 u_n = 2 where x = 1", "u_n = 0"
    experiment = pose_problem("-40 Δu = 5e3", make_box(1, 1), *conditions, version=version).replace(n=17, gamma=8)
    clean, noisy, reseeded = (
        core.solve(experiment.replace(**settings)) for settings in ({}, {"noise": 0.01}, {"noise": 0.01, "seed": 1})
    )
    data, perturbation = clean.system()[1], noisy.system()[1] - clean.system()[1]
    at_y, at_z = np.split(np.arange(len(data)), [len(clean.points)])
    x = clean.boundary_points[:, 0]
    for rows in (at_y, at_z[x == 0], at_z[x == 1]):
        rows = rows[data[rows] != 0]
        assert compute_rms(perturbation[rows] / data[rows]) == pytest.approx(0.01, rel=0.3)
    assert not perturbation[data == 0].any()
    assert not np.allclose(reseeded.unknowns, noisy.unknowns)


@pytest.mark.parametrize(
    ("settings", "cause", "changed_keys"),
    [
        ({"noise": 1e-2, **ACCURATE_AND_UNSTABLE}, "noise", {"regularization"}),
        ({"noise": 0.3}, "noise", {"gamma"}),
        ({"noise": 0.03}, "digits", {"gamma"}),
        ({"noise": 0.3, "space": "enriched", "n": 13}, "noise", {"gamma"}),
        ({"regularization": 0.01}, "regularization", {"regularization"}),
        ({"regularization": 1}, "regularization", {"regularization"}),
        ({"regularization": 3e-4, "gamma": 1.5}, "digits", {"regularization"}),
    ],
    ids=str,
)
def test_error_is_attributed_to_noise_or_regularization(settings, cause, changed_keys):
    solution = core.solve(core.load("pde1", **settings))
    finding = solution.findings[0]
    assert (finding.cause, dict(finding.remedy.settings).keys()) == (cause, changed_keys)
    assert ("noise" if "noise" in settings else "regularisation") in finding.text
    assert (
        core.solve(solution.experiment.replace(**dict(finding.remedy.settings))).error_range < solution.error_range / 2
    )


def test_discretization_error_is_not_attributed_to_small_noise():
    assert core.solve(core.load("pde1", n=7, noise=1e-4, regularization=1e-9)).findings[0].cause == "unresolved"


@pytest.mark.parametrize(("settings", "phrase"), [({"noise": 3e-3}, "noise"), ({"regularization": 2e-5}, "λ")])
def test_rate_fit_excludes_levels_at_noise_or_regularization_floor(settings, phrase):
    study = core.convergence(core.load("pde1", **settings), [11, 13, 15, 17, 25, 31])
    assert all(phrase in reason for reason in study.left_out[-2:])
    assert study.rate == pytest.approx(4.5, abs=0.5)


def test_picard_coefficients_plateau_at_noise_floor():
    mode = compute_mode(core.solve(core.load("pde1", n=15, tau=7, noise=0.1)).diagnostics)
    assert np.median(mode.data_projections[-60:]) == pytest.approx(mode.noise_floor, rel=0.5)
    assert compute_mode(core.solve(core.load("pde1", n=7)).diagnostics).noise_floor == 0


def test_adaptive_refinement_ignores_and_reports_noise_and_regularization():
    experiment = core.load("boundary-layer", refinement="adaptive")
    perturbed = core.solve(experiment.replace(noise=0.1, regularization=0.1))
    assert np.array_equal(perturbed.unknowns, core.solve(experiment).unknowns)
    assert any("ignores the noise" in finding.text for finding in perturbed.findings)


@pytest.mark.parametrize("name", ["noise", "regularization"])
def test_noise_and_regularization_round_trip_and_are_range_checked(name):
    experiment = core.load("pde1", **{name: 0.25})
    assert core.loads(dumps(experiment)) == decode(encode(Link(experiment))).experiment == experiment
    assert name not in dumps(core.load("pde1"))
    for value in (-1e-9, 1.5, math.nan, "much"):
        with pytest.raises(core.InputError, match=f"{name} = .* from 0 to 1"):
            experiment.replace(**{name: value})


def test_constant_named_noise_is_distinct_from_setting():
    changed = pose_problem("Δu = noise", make_box(1), constants={"noise": 2}).replace(constants={"noise": 3})
    assert (changed.problem.constants[0].value, changed.method.noise) == (3, 0)
    assert changed.with_settings({"noise": 0.5}).method.noise == 0.5


def test_enrichment_remedy_includes_enough_points():
    experiment = core.load("rough", gamma=1, noise=0.01, tau=4)
    solution = core.solve(experiment)
    remedied = core.solve(experiment.replace(**dict(solution.findings[0].remedy.settings)))
    assert remedied.error_range < solution.error_range and not remedied.is_unstable
