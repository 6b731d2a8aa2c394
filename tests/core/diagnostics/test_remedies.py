"""A remedy lowers the error, names only settings that change, and leaves the user's data unchanged."""

import pytest

import core
from tests.problems import make_box, pose_problem

CUBIC_SPLINE = {"weights": "kansa", "kernel": "polyharmonic", "tau": 2.5}


def list_remedies(solution):
    return [finding.remedy for finding in solution.findings if finding.remedy and finding.remedy.settings]


def solve_with_remedy(solution, remedy):
    return core.solve(solution.experiment.with_settings(dict(remedy.settings)))


@pytest.mark.slow
def test_tau_is_not_raised_if_smoother_spline_is_less_accurate():
    experiment = pose_problem("Δu = 0", make_box(1, 1), "u = sin(20 x)", version=1).with_settings(
        CUBIC_SPLINE | {"n": 11}
    )
    solution = core.solve(experiment)
    assert core.solve(experiment.with_settings({"tau": 5})).error_range > 1.4 * solution.error_range
    remedy = solution.findings[0].remedy
    assert dict(remedy.settings) != {"tau": 5}
    assert solve_with_remedy(solution, remedy).error_range < solution.error_range


@pytest.mark.parametrize(
    "settings", [CUBIC_SPLINE, {"weights": "kansa", "n": 11}, {"transform": "signed-square", "gamma": 1.5}], ids=str
)
def test_instability_remedy_does_not_raise_error(settings):
    solution = core.solve(core.load("pde1", **settings))
    [remedy] = [finding.remedy for finding in solution.findings if finding.cause == "unstable"]
    remedied = solve_with_remedy(solution, remedy)
    assert not remedied.is_unstable
    assert remedied.error_range <= solution.error_range


@pytest.mark.parametrize(
    ("settings", "label"),
    [({"weights": "kansa"}, "Use WLS-Id"), ({"corner_functions": "off"}, "Use every ingredient")],
    ids=str,
)
def test_enriched_space_is_not_advised_if_already_enabled(settings, label):
    remedies = list_remedies(core.solve(core.load("l-shape", space="enriched", n=17, **settings)))
    assert remedies[0].label == label
    assert not any("enriched space" in remedy.label for remedy in remedies)


@pytest.mark.parametrize("settings", [{}, {"weights": "vls"}, {"regularization": 1e-3}], ids=str)
def test_noise_remedy_leaves_noise_unchanged(settings):
    solution = core.solve(core.load("pde1", noise=0.3, **settings))
    assert solution.verdict == "Noisy data"
    remedied = solve_with_remedy(solution, solution.findings[0].remedy)
    assert remedied.experiment.method.noise == 0.3
    assert remedied.error_range < 0.9 * solution.error_range


def test_noise_is_reported_without_remedy_if_no_setting_helps():
    solution = core.solve(core.load("pde1", noise=0.3, gamma=20, n=11))
    assert (solution.verdict, list_remedies(solution)) == ("Noisy data", [])
    assert "more accurate data" in solution.warnings[0]
