import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import core
from core.discretization.strategies import PAPER_STRATEGIES
from core.studies.convergence import (
    ADAPTIVE,
    FLAT,
    GROWING,
    PREASYMPTOTIC,
    ROUNDING_FLOOR,
    SAME_H,
    UNRESOLVED,
    UNSTABLE,
    Level,
    choose_refinement_sizes,
    fit_rate,
    predict_rate,
)
from tests.problems import make_box, pose_problem


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(1, 9), st.floats(1e-3, 1), st.permutations(range(6)))
def test_power_law_exponent_is_recovered_in_any_order(rate, constant, order):
    levels = [Level(10 + k, h := 0.1 / 1.4**k, constant * h**rate) for k in order]
    fit = fit_rate(levels)
    assert fit.rate == pytest.approx(rate)
    assert fit.left_out == (None,) * 6


def test_fit_reports_exclusion_reasons():
    h = 0.4 / 2.0 ** np.arange(7)
    errors = [3, 0.15, *(h[2:6] ** 4), 1e-8]
    fit = fit_rate([Level(n, h[n], errors[n], ROUNDING_FLOOR if n == 6 else None) for n in range(7)])
    assert fit.rate == pytest.approx(4)
    assert fit.left_out == (UNRESOLVED, PREASYMPTOTIC, None, None, None, None, ROUNDING_FLOOR)
    assert "over n = 2 to 5" in str(fit)
    assert "n = 6 (at the rounding floor)" in str(fit)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_no_rate_from_too_few_sizes(count):
    assert fit_rate([Level(n, 0.1 / (n + 1), 0.01 / (n + 1)) for n in range(count)]).rate is None


@pytest.mark.parametrize("weights", PAPER_STRATEGIES)
@pytest.mark.parametrize("tau", [4, 5, 6])
def test_rate_is_tau_for_all_weights(tau, weights):
    assert tau - 0.7 < core.convergence(core.load("pde1", tau=tau, weights=weights)).rate < tau + 1


def test_rate_with_variable_coefficients():
    assert 4.5 < core.convergence(core.load("pde2", weights="trapezoid")).rate < 7


def test_superconvergence():
    assert core.convergence(core.load("pde3")).rate > 6.5


def test_too_few_points_give_no_rate():
    assert core.convergence(core.load("pde1", gamma=1)).rate is None
    growing = core.convergence(core.load("pde1", gamma=2))
    assert (growing.rate, growing.left_out[-1]) == (None, GROWING)


def test_rounding_floor_is_excluded_from_fit():
    fit = core.convergence(core.load("pde1", tau=7, epsilon=2))
    assert fit.left_out[-1] == ROUNDING_FLOOR
    assert fit.left_out[1] != ROUNDING_FLOOR


def test_refinement_sizes_extend_to_experiment_n():
    assert choose_refinement_sizes(core.load("pde1", n=9)) == choose_refinement_sizes(core.load("pde1", n=41))
    assert choose_refinement_sizes(core.load("pde1", n=81))[-3:] == [41, 59, 81]


@pytest.mark.parametrize("name", ["robin", "annulus", "disk"])
def test_solution_in_trial_space_has_no_rate(name):
    fit = core.convergence(core.load(name, space="enriched"), [5, 7, 9, 12])
    assert (fit.rate, set(fit.left_out)) == (None, {ROUNDING_FLOOR})


def test_plateau_near_reference_error_is_excluded_from_fit():
    sizes = 0.5 / 1.5 ** np.arange(10)
    levels = [Level(n, h, error := 0.1 * h**5 + 1e-7, is_near_reference=error < 1e-6) for n, h in enumerate(sizes)]
    fit = fit_rate(levels)
    assert fit.rate == pytest.approx(5, abs=0.2)
    assert fit.left_out[-4:] == (FLAT,) * 4


def test_slow_rate_far_above_reference_error_is_reported():
    assert fit_rate([Level(n, 1 / n, 0.01 * n**-0.2) for n in (9, 13, 17)]).rate == pytest.approx(0.2)


@pytest.mark.parametrize("name", ["cylinder", "fuel-pellet"])
@pytest.mark.slow
def test_accurate_solution_reports_no_slow_rate(name):
    rate = core.convergence(core.load(name)).rate
    assert rate is None or rate > 3


def test_adaptive_refinement_has_a_level_for_each_step_and_no_rate():
    experiment = pose_problem("-u_xx = f", make_box(1), exact="arctan(300 (x - 0.4))").replace(refinement="adaptive")
    fit, last = core.convergence(experiment), core.solve(experiment)
    assert [level.step for level in fit.levels] == list(range(last.step.number + 1))
    assert (fit.levels[-1].columns, fit.levels[-1].error) == (last.weighted_system.shape[1], last.error_l2)
    assert fit.levels[-1].error < fit.levels[0].error / 10
    assert (fit.rate, set(fit.left_out)) == (None, {ADAPTIVE})
    assert f"{last.weighted_system.shape[1]:,} at step {last.step.number}" in str(fit)
    with pytest.raises(core.InputError, match="no n to vary"):
        core.convergence(experiment, [9, 13, 17])


@pytest.mark.parametrize(("finest", "reason"), [(1.0, None), (3.0, ROUNDING_FLOOR)])
def test_level_near_rounding_floor_is_included_if_on_fitted_line(finest, reason):
    levels = [Level(n, 1 / n, n**-8.0) for n in (7, 11, 15, 21)]
    fit = fit_rate([*levels, Level(29, 1 / 29, finest * 29**-8.0, ROUNDING_FLOOR)])
    assert (fit.left_out[-1], fit.rate) == (reason, pytest.approx(8))


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("pde1", {"tau": 6}, 6),
        ("pde1", {"weights": "lsc", "boundary_exponent": 0}, 5),
        ("pde1", {"boundary_exponent": 0}, None),
        ("pde1", {"weights": "kansa"}, None),
        ("pde1", {"kernel": "gaussian"}, None),
        ("pde1", {"space": "enriched"}, None),
        ("l-shape", {"space": "plain"}, None),
        ("rough", {}, None),
        ("pde2", {"form": "first-order"}, None),
        ("pde4", {"form": "expanded"}, None),
    ],
)
def test_rate_is_predicted_only_where_theorem_applies(name, settings, expected):
    experiment = core.load(name, **settings)
    [level] = core.convergence(experiment, [9]).levels
    assert predict_rate(experiment, level) == expected


def test_noise_amplified_by_unstable_fit_gives_no_rate():
    noisy = core.load("pde1", transform="signed-square", gamma=1.5, noise=1e-3)
    fit = core.convergence(noisy, [7, 11, 15, 21, 29])
    assert fit.levels[-1].error > 0.1
    assert (fit.rate, fit.left_out[-1]) == (None, GROWING)


def test_unstable_levels_are_not_fitted():
    levels = [Level(n, 1 / n, n**-4.0) for n in (7, 11, 15)]
    levels += [Level(n, 1 / n, 1e-5 * 21 / n, is_unstable=True) for n in (21, 29, 41)]
    fit = fit_rate(levels)
    assert (fit.rate, fit.left_out) == (pytest.approx(4), (None,) * 3 + (UNSTABLE,) * 3)


def test_convergence_and_studies_exclude_the_same_unstable_sizes():
    experiment, sizes = core.load("pde1", transform="signed-square", gamma=1.5), [7, 11, 15, 21]
    fit = core.convergence(experiment, sizes)
    assert str(fit) == "No rate. Left out: n = 15, 21 (unstable)."
    assert list(fit.to_pandas().remarks) == ["", "", *["Unstable; not in the fit"] * 2]
    assert core.sweep(experiment, {"n": sizes}).rate("error_l2") is None


@pytest.mark.parametrize("h_exponent", [0, 0.02])
@pytest.mark.parametrize("error_exponent", [-3, 3])
def test_levels_with_one_h_have_no_rate_and_no_growth(h_exponent, error_exponent):
    fit = fit_rate([Level(n, 0.3 * n**-h_exponent, 1e-3 * (n / 15) ** error_exponent) for n in (7, 11, 15, 21)])
    assert (fit.rate, set(fit.left_out)) == (None, {SAME_H})
    assert fit.to_pandas().error_l2_order.isna().all()


def test_a_repeated_h_is_fitted_once():
    fit = fit_rate([Level(7, 1 / 11, 1e-2), *(Level(n, 1 / n, n**-4.0) for n in (11, 15, 21))])
    assert (fit.rate, fit.left_out) == (pytest.approx(4), (SAME_H, None, None, None))


def test_custom_centers_give_no_rate():
    centers = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    fit = core.convergence(core.load("pde1", centers="custom", added_centers=centers), [11, 15, 21])
    assert (fit.rate, set(fit.left_out)) == (None, {SAME_H})
