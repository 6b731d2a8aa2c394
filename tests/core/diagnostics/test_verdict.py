import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core._util.messages import EDIT_REMEDY
from core.diagnostics.measures.fit import FitDiagnostics
from core.diagnostics.verdict.causes import RULES, Cause
from core.discretization.strategies import STRATEGIES
from core.refinement import solve_steps
from tests.core.diagnostics.failure_cases import FAILURES, TWO_SCALES, defer_application
from tests.problems import L_SHAPE, make_ball, make_box, pose_problem


def apply_remedy(solution, finding):
    return solution.experiment.replace(**dict(finding.remedy.settings))


def get_finding_texts(solution):
    return {finding.cause: finding.text for finding in solution.findings}


def pose_adaptive(*arguments, **changes):
    return pose_problem(*arguments).replace(refinement="adaptive", **changes)


@pytest.mark.slow
@pytest.mark.parametrize(("make_experiment", "cause", "pattern"), FAILURES)
def test_failure_gets_cause_and_remedy_that_halves_error(make_experiment, cause, pattern):
    solution = core.solve(make_experiment())
    finding = solution.findings[0]
    assert (finding.cause, finding.warning, solution.verdict) == (cause, True, finding.headline)
    assert re.search(pattern, finding.text)
    assert core.solve(apply_remedy(solution, finding)).error_range < solution.error_range / 2


@pytest.mark.parametrize(
    ("arguments", "headline"),
    [
        (("-(1 + 9 heaviside(x - 0.5)) u_xx = 1", make_box(1)), "Not checked"),
        (("u_xx = 0", make_box(1), "u = 1 where x = 2", "u = x"), "A boundary condition applies nowhere"),
    ],
)
def test_no_setting_is_advised_if_none_helps(arguments, headline):
    solution = core.solve(pose_problem(*arguments))
    assert (solution.verdict, solution.findings[0].remedy) == (headline, EDIT_REMEDY)


@pytest.mark.parametrize(
    ("arguments", "resonant"),
    [
        (("Δu + 2 pi^2 u = 0", make_box(1, 1)), True),
        (("1e-6 Δu + 5 pi^2 u = 0", make_box(1e-3, 1e-3)), True),
        (("u_xx + 9 pi^2 u = 1", make_box(1), "u_n = 0"), True),
        (("Δu = 0", make_ball(), "u_n - u = 0"), True),
        (("Δu + 9.6397238 u = 0", L_SHAPE), True),
        (("Δu + 3 pi^2 u = 0", make_box(1, 1, 1)), True),
        (("Δu + 19.7 u = 1", make_box(1, 1)), False),
        (("Δu - 2 pi^2 u = 0", make_box(1, 1)), False),
    ],
)
@pytest.mark.slow
def test_resonance_is_detected(arguments, resonant):
    experiment = pose_problem(*arguments)
    solution = core.solve(experiment.replace(n=4) if experiment.dimension == 3 else experiment)
    assert [finding.cause for finding in solution.findings if finding.warning] == ["resonance"] * resonant


@pytest.mark.parametrize(
    ("changes", "verdict"), [({"tau": 6}, "Sound"), ({}, "Sound to 2 digits"), ({"n": 13}, "Rough: trust 1 digit")]
)
def test_verdict_states_correct_digit_count(changes, verdict):
    solution = core.solve(core.load("pde1", **changes))
    assert (solution.verdict, solution.warnings) == (verdict, [])
    assert 10.0 ** -(solution.digits + 1) < solution.error_range <= 10.0**-solution.digits


def test_range_error_is_independent_of_constant_offset():
    solution = core.solve(defer_application("a high level")())
    assert solution.error_max < 0.005 < 0.2 < solution.error_range


def test_undersampling_error_is_reported_and_remedies_remove_warning():
    assert core.solve(core.load("pde1", gamma=1)).error_l2 == pytest.approx(2e3, rel=0.25)
    for remedy in ({"gamma": 2.5}, {"gamma": 1, "transform": "identity"}):
        assert core.solve(core.load("pde1", **remedy)).warnings == []


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.sampled_from(["pde1", "pde2", "pde3", "pde3-shifted"]),
    st.integers(19, 27),
    st.floats(4.5, 6.5),
    st.floats(3, 5),
    st.floats(3, 5),
    st.sampled_from(["trapezoid", "identity", "random", "lsc"]),
)
def test_sound_solutions_have_no_warnings(name, n, tau, epsilon, gamma, weights):
    assert core.solve(core.load(name, n=n, tau=tau, epsilon=epsilon, gamma=gamma, weights=weights)).warnings == []


EXACT_SOLUTIONS = {
    ("-Δu = 2 pi^2 sin(pi x) sin(pi y)", "u = 0"): lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y),
    ("Δu = 0", "u_n = exp(x) cos(y) where x = 1", "u = exp(x) cos(y)"): lambda x, y: np.exp(x) * np.cos(y),
    ("div((1 + x) grad(u)) = 0", "u = y + log(1 + x)"): lambda x, y: y + np.log(1 + x),
    ("Δu = 12 u_x", "u = y exp(12 (x - 1))"): lambda x, y: y * np.exp(12 * (x - 1)),
}
"""Problems on the unit square, with exact solutions that are not passed to the solver."""


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.sampled_from(list(EXACT_SOLUTIONS)),
    st.integers(3, 13),
    st.floats(2.001, 12),
    st.floats(-9, 9),
    st.floats(1, 4),
    st.sampled_from(list(STRATEGIES)),
    st.sampled_from(["matern", "wendland", "gaussian", "inverse-multiquadric"]),
    st.sampled_from(["plain", "enriched"]),
)
def test_wrong_solution_is_never_graded_sound(name, n, tau, log_epsilon, gamma, weights, kernel, space):
    changes = {"n": n, "tau": tau, "epsilon": 10**log_epsilon, "gamma": gamma, "weights": weights, "kernel": kernel}
    solution = core.solve(pose_problem(name[0], make_box(1, 1), *name[1:], version=1).replace(space=space, **changes))
    lower, upper = solution.experiment.problem.domain.bounds
    points = np.vstack([np.random.default_rng(n).uniform(lower, upper, (4000, 2)), lower, upper])
    exact = EXACT_SOLUTIONS[name](*points.T)
    error = np.abs(solution(points) - exact).max() / np.ptp(exact)
    assert error <= 0.05 or solution.warnings
    assert error > 1e-3 or not solution.warnings
    assert error <= 0.006 or not solution.verdict.startswith("Sound")
    for finding in solution.findings:
        assert (finding.remedy is not None) == finding.warning or finding.cause in ("unstable", "digits")
        if finding.remedy and finding.remedy.settings:
            assert apply_remedy(solution, finding) != solution.experiment
    assert 0 <= solution.rank <= solution.weighted_system.shape[1]


@pytest.mark.parametrize(
    "changes", [{}, {"space": "plain", "gamma": 1}, {"tau": 2, "weights": "trapezoid", "refinement_steps": 0}]
)
@pytest.mark.parametrize("kind", ["an outflow layer", "an inner layer", "a well"])
def test_local_error_is_remedied_by_adaptive_refinement(kind, changes):
    solution = core.solve(pose_problem(*TWO_SCALES[kind]).replace(**changes))
    assert solution.findings[0].remedy.label == "Refine where it is needed"
    assert core.solve(apply_remedy(solution, solution.findings[0])).verdict == "Sound"


def test_steep_coefficient_is_remedied_by_adaptive_refinement():
    solution = core.solve(pose_problem(*TWO_SCALES["a steep coefficient"]))
    assert solution.findings[0].cause == "expanded-form"
    assert core.solve(apply_remedy(solution, solution.findings[0])).verdict == "Sound"


def test_wave_is_not_classified_as_local():
    solution = core.solve(pose_problem("-u_xx = f", make_box(1), exact="sin(200 x)"))
    assert solution.findings[0].remedy.label.startswith("Raise n")


def test_unchecked_solution_with_local_residual_is_advised_refinement(monkeypatch):
    monkeypatch.setattr(FitDiagnostics, "comparison", None)
    monkeypatch.setattr(FitDiagnostics, "largest_error", None)
    solution = core.solve(pose_problem("-u_xx = exp(-((x - 0.3) / 1e-4)^2)", make_box(1)))
    assert {finding.remedy.label for finding in solution.findings if finding.warning} == {"Refine where it is needed"}
    assert core.solve(apply_remedy(solution, solution.findings[0])).verdict == "Not checked"


@pytest.mark.parametrize("changes", [{"tau": 2.25}, {"n": 5}, {"n": 7}, {"kernel": "gaussian", "n": 6}])
def test_kernel_or_spacing_error_is_not_attributed_to_boundary(changes):
    assert core.solve(core.load("pde1", **changes)).findings[0].cause in ("rough-kernel", "unresolved")


def test_step_limit_remedy_allows_more_steps():
    solution = core.solve(pose_adaptive(*TWO_SCALES["an inner layer"], refinement_steps=0))
    finding = solution.findings[0]
    assert (finding.cause, finding.remedy.settings) == ("stopped-early", (("refinement_steps", "auto"),))
    assert core.solve(apply_remedy(solution, finding)).verdict == "Sound"


def test_sound_solution_has_no_warning_regardless_of_estimate():
    solution = core.solve(pose_adaptive("-u_xx = exp(x)", make_box(1), refinement_steps=0, refinement_tolerance=1e-14))
    assert (solution.step.ending, solution.verdict, solution.warnings) == ("steps", "Sound", [])


@pytest.mark.parametrize(
    ("changes", "cause", "pattern"),
    [
        ({}, "refinement-limit", r"size limit, with \d+ columns .* near x = "),
        ({"tau": 2}, "held-back", "At τ = 2"),
        ({"weights": "trapezoid"}, "held-back", "quadrature weights"),
        ({"kernel": "wendland"}, "held-back", "Wendland"),
    ],
)
def test_size_limit_warning_names_location_and_limiting_setting(changes, cause, pattern):
    *_, solution = solve_steps(pose_adaptive(*TWO_SCALES["an inner layer"], **changes), max_columns=1)
    finding = solution.findings[0]
    assert (finding.cause, finding.warning) == (cause, True)
    assert re.search(pattern, finding.text)
    assert dict(finding.remedy.settings).keys() == changes.keys()


@pytest.mark.slow
def test_small_residual_does_not_imply_sound_verdict():
    """Problem 9 of Cash's test set, whose solution is 1 / (d + x²)."""
    solution = core.solve(
        pose_adaptive("(1e-4 + x^2) u'' + 4 x u' + 2 u = 0", make_box(1, lower=[-1]), "u = 1 / 1.0001")
    )
    if solution([0.0])[0] == pytest.approx(1e4, rel=0.03):
        assert solution.warnings == []
    else:
        assert (solution.findings[0].cause, solution.findings[0].remedy) == ("sensitive", EDIT_REMEDY)


def test_problem_findings_are_adapted_to_method():
    layered = pose_problem("(if(x < 0.4, 1, 7) u')' = 0", make_box(1), "u = x")
    assert "rough-data" not in get_finding_texts(core.solve(layered))
    assert "rough-data" in get_finding_texts(core.solve(pose_problem("-u_xx = abs(x - 0.4)", make_box(1))))
    corner = pose_problem("-Δu = 0", L_SHAPE, exact="(x^2 + y^2)^(1/3) cos(2/3 atan2(-x - y, y - x))").replace(n=11)
    assert "slow convergence" not in get_finding_texts(core.solve(corner))["singular-solution"]
    assert "slow convergence" in get_finding_texts(core.solve(corner.plain))["singular-solution"]
    assert (
        "--refinement"
        not in get_finding_texts(core.solve(pose_adaptive("-u_xx = 1 / sqrt(x)", make_box(1))))["unbounded-source"]
    )


def test_every_cause_has_rule():
    assert {rule.cause for rule in RULES} == set(Cause)


def test_note_does_not_suppress_warning_with_same_cause():
    solution = core.solve(pose_problem("Δu = 0", make_box(1, 1), "u = 0", "u_n = 0", "u = 1 where top").replace(n=7))
    assert solution.verdict == "A boundary condition applies nowhere"
    assert "condition 3" in solution.warnings[0]


def test_rough_solution_with_lost_rank_gets_warning_and_damping_note():
    solution = core.solve(core.load("pde1", transform="signed-square", gamma=1, n=31))
    assert solution.error_range < 0.03 and solution.verdict == "Too few points"
    assert any("were damped" in finding.text for finding in solution.findings)


def test_note_on_rough_solution_has_remedy():
    solution = core.solve(core.load("pde1", n=13))
    [note] = [finding for finding in solution.findings if finding.remedy]
    assert solution.verdict.startswith("Rough") and not note.warning
    assert core.solve(apply_remedy(solution, note)).verdict.startswith("Sound")


def test_larger_n_is_advised_only_if_convergence_is_fast():
    def get_remedy_settings(exact):
        experiment = pose_problem("Δu = f", make_box(1), exact=exact).replace(n=21)
        return dict(core.solve(experiment).findings[0].remedy.settings), experiment

    settings, experiment = get_remedy_settings("sin(70 x)")
    assert settings.keys() == {"n"} and core.solve(experiment.replace(**settings)).verdict.startswith("Sound")
    settings, _ = get_remedy_settings("sin(3000 x)")
    assert "n" not in settings
