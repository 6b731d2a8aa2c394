"""The view of Theorem 1, which bounds the condition of the normal equations and the errors in three norms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from core._util import format_scientific
from core.experiment import Experiment
from core.stability import Measurement, fit_exponent
from core.studies import Convergence, choose_refinement_sizes, fit_rate
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.style import get_series_style, get_strategy_style
from dashboard.tasks.live import estimate_cost
from dashboard.tasks.theorems import TheoremSample, measure_theorem_sample
from dashboard.views.theorems import worst_case
from dashboard.views.theorems.drawing import format_power, make_curve, make_guide, make_h_axis, make_log_chart
from dashboard.views.theorems.view import (
    LimitCheck,
    TheoremView,
    ViewReport,
    ViewTasks,
    describe_unmet_assumptions,
    plan_refinement,
)
from dashboard.workers import Task

_NORMS = ("L²", "H¹", "H²")
_LABELS = ("values (L²)", "with slopes (H¹)", "with curvatures (H²)")
_CONDITION_CAPTION = "That of the normal equations, which is the square of the matrix's."
_RATE_TOLERANCE = 0.5  # Maximum deficit of a fitted exponent of h that still agrees with the theorem.
_VERDICTS = {True: "As fast as promised", False: "Short of the promise", None: "Undecided"}


def _plan_tasks(experiment: Experiment, check_limits: LimitCheck) -> ViewTasks:
    def create_task(resized: Experiment) -> Task:
        return Task(measure_theorem_sample, (resized,), *estimate_cost(resized))

    plan = plan_refinement(experiment, check_limits, choose_refinement_sizes(experiment), create_task)
    return replace(plan, tasks={**plan.tasks, **worst_case.plan_tasks(experiment, check_limits)})


def _build_report(experiment: Experiment, results: Mapping[Any, Any]) -> ViewReport:
    """Fit exponents of h to the condition numbers and the errors, and compare them with the theorem's.

    Throughout this module, `t` is the order of the norm H^t. `tau` is None for an infinitely smooth kernel, for
    which the theorem predicts no rate.
    """
    samples = [results[n] for n in sorted(key for key in results if isinstance(key, int))]
    if not samples:
        return ViewReport()
    tau = experiment.kernel.smoothness
    h = [sample.h for sample in samples]
    conditions = [sample.condition for sample in samples]

    studies = _fit_rates_by_norm(samples)
    rates = {t: study.rate for t, study in studies.items() if study.rate is not None}
    condition_exponent = fit_exponent(h, conditions)
    agrees = _agrees_with_theorem(condition_exponent, rates, tau)

    axis = make_h_axis(experiment, choose_refinement_sizes(experiment), h)
    charts = {"errors": _plot_errors(studies, tau, axis), **worst_case.build_charts(experiment, results, axis)}
    charts["condition"] = _plot_condition(experiment, h, conditions, axis)

    sentences = [] if condition_exponent is None else [_describe_condition(condition_exponent, tau)]
    sentences += [_describe_rate(t, rate, tau) for t, rate in rates.items()]
    if len(studies) == 1:
        sentences.append("Errors in H¹ and H² need an exact solution.")
    if agrees is False:
        sentences.append("The theorem needs u as smooth as the kernel, even centres, dense points and a small h.")
    sentences += describe_unmet_assumptions(samples[-1].unmet_assumptions)

    verdict = _VERDICTS[agrees] if tau else "No rate is promised"
    explanation = _explain_rate(rates.get(0), tau, agrees) if studies else "There is nothing to measure errors against."
    return ViewReport(charts, verdict, explanation, agrees, sentences, main_chart_count=len(charts))


def _fit_rates_by_norm(samples: list[TheoremSample]) -> dict[int, Convergence]:
    """Fit a convergence rate in each norm in which the finest sample has an error, keyed by t."""
    return {t: fit_rate([sample.errors[t] for sample in samples if t in sample.errors]) for t in samples[-1].errors}


def _is_within_bound(condition_exponent: float, tau: float) -> bool:
    """Whether the condition number grows no faster than the theorem's h^(−4τ)."""
    return condition_exponent >= -4 * tau - _RATE_TOLERANCE


def _attains_predicted_rate(rate: float, t: int, tau: float) -> bool:
    """Whether the error in H^t falls at least as fast as the theorem's h^(τ−t)."""
    return rate >= tau - t - _RATE_TOLERANCE


def _agrees_with_theorem(condition_exponent: float | None, rates: dict[int, float], tau: float | None) -> bool | None:
    """Return False if any exponent is too low, None if `tau`, `condition_exponent` or `rates` is missing, else True."""
    if not tau:
        return None
    if condition_exponent is not None and not _is_within_bound(condition_exponent, tau):
        return False
    if not all(_attains_predicted_rate(rate, t, tau) for t, rate in rates.items()):
        return False
    return True if rates and condition_exponent is not None else None


def _describe_condition(condition_exponent: float, tau: float | None) -> str:
    comparison = ""
    if tau:
        side = "within" if _is_within_bound(condition_exponent, tau) else "beyond"
        comparison = f", {side} the bound {format_power('h', -4 * tau)}"
    return f"The condition number goes like {format_power('h', condition_exponent)}{comparison}."


def _describe_rate(t: int, rate: float, tau: float | None) -> str:
    comparison = f"; the theorem promises {tau - t:g} for a smooth solution" if tau else ""
    return f"The {_NORMS[t]} error falls at the rate {rate:.1f}{comparison}."


def _explain_rate(l2_rate: float | None, tau: float | None, agrees: bool | None) -> str:
    """Return a sentence for students that states the factor by which halving h reduces the L² error."""
    if l2_rate is None:
        return "Too few sizes show a rate."
    prediction = f", where the theorem promises {2**tau:.0f} for a smooth solution" if tau else ""
    explanation = f"Halving h divides the error by {format_scientific(2**l2_rate, 2)}{prediction}."
    if agrees is False and tau and _attains_predicted_rate(l2_rate, 0, tau):
        explanation += " But its derivatives or the conditioning do worse than promised."
    return explanation


def _plot_condition(experiment: Experiment, h: list[float], conditions: list[Measurement], axis: Axis) -> Chart:
    style = get_strategy_style(experiment.method.weights)
    layers = [make_curve("condition", h, conditions, style, experiment.strategy.label)]
    if tau := experiment.kernel.smoothness:
        # A guide is anchored at its last point. Reversing the order anchors it at the coarsest sample.
        values = [condition.value for condition in conditions]
        layers += make_guide("predicted", h[::-1], values[::-1], -4 * tau, f"the bound, {format_power('h', -4 * tau)}")
    return make_log_chart("The price: conditioning", axis, "condition number", (1, 1e24), layers, _CONDITION_CAPTION)


def _plot_errors(studies: dict[int, Convergence], tau: float | None, axis: Axis) -> Chart:
    """Plot the error in each norm with its predicted slope. Levels excluded from the fit have hollow markers."""
    layers: list[Series] = []
    for t, study in studies.items():
        h = [level.h for level in study.levels]
        errors = [Measurement(level.error, reason) for level, reason in zip(study.levels, study.left_out, strict=True)]
        if tau:
            fitted = [0 if error.flag else error.value for error in errors]  # A guide ignores the zeros.
            label = "promised for smooth u" if t == 0 else ""
            layers += make_guide(f"predicted {t}", h, fitted, tau - t, label, scale=2)
        layers.append(make_curve(_NORMS[t], h, errors, get_series_style(3 + t), _LABELS[t]))
    reasons = dict.fromkeys(reason for study in studies.values() for reason in study.left_out if reason)
    note = f"Hollow, and not fitted: {'; '.join(reasons)}." if reasons else ""
    return make_log_chart("The error as the centres get closer", axis, "relative error", (1e-8, 10), layers, note)


VIEW = TheoremView(
    "How fast does the error fall?",
    "Theorem 1",
    r"For $\tau\ge4$ and $u\in H^\tau(\Omega)$, the normal equations have $\kappa\le Ch^{-4\tau}$, and "
    r"$\|u-u^h\|_{H^t(\Omega)}\le Ch^{\tau-t}\|u\|_{H^\tau(\Omega)}$ for $0\le t\le\tau$.",
    _plan_tasks,
    _build_report,
)
