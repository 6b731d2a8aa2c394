"""The view of Theorem 3 and the norm equivalence, which plots the discrete norm over the continuous one against γ."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from core._util import InputError, Remedy, fit_power_law, format_scientific
from core.discretization import STRATEGIES, list_comparable_strategies
from core.experiment import Experiment
from core.geometry import TRANSFORMS
from core.stability import (
    BAND,
    LOST_TO_ROUNDING,
    UNCONVERGED,
    EquivalenceInterval,
    Measurement,
    compute_mercer_eigenvalues,
    find_min_gamma_in_band,
)
from dashboard.figures.chart import Axis, Band, Chart, Layer, Series
from dashboard.figures.style import GREEN, SeriesStyle, get_series_style, get_strategy_style
from dashboard.tasks.theorems import EquivalenceIntervals, Equivalences, measure_equivalences, measure_intervals
from dashboard.views.theorems.drawing import (
    format_measured,
    format_power,
    make_curve,
    make_guide,
    make_log_axis,
    make_log_chart,
)
from dashboard.views.theorems.view import LimitCheck, TheoremView, ViewReport, ViewTasks, create_norms_task
from dashboard.workers import Task

GAMMAS = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0)
_GAMMA_AXIS = Axis("oversampling γ", range=(0.8, 6.2))
_RATIO_AXIS = make_log_axis("sum / integral", (1e-2, 1e2))
_MERCER_MARKER_COUNT = 40

type Sweep = dict[float, Equivalences]
"""The measurements for one transform, keyed by γ."""


def _plan_tasks(experiment: Experiment, check_limits: LimitCheck) -> ViewTasks:
    """Plan tasks for the current points, a sweep over γ for each transform, and the kernel's eigenvalues.

    The sweep tasks are independent of the selected γ, transform and built-in weights, so their cached results
    remain valid when those settings change.
    """
    tasks: dict[Hashable, Task] = {}
    error_messages = []
    try:
        tasks["own"] = create_norms_task(measure_intervals, experiment)
    except InputError as error:
        error_messages.append(str(error))
    if experiment.has_fixed_rows:
        error_messages.append("Your own points follow neither γ nor the transform, so only they are measured.")
    strategies = list_comparable_strategies(experiment.method.weights)
    mercer_task = Task(compute_mercer_eigenvalues, (experiment.kernel, experiment.problem.domain), 0.5, 10**8)
    for transform in dict.fromkeys([experiment.method.transform, *TRANSFORMS]):
        for gamma in GAMMAS if not error_messages else ():
            settings = {"gamma": gamma, "transform": transform, "weights": "identity", "q": 0}
            with suppress(InputError):
                variant = check_limits(experiment.with_settings(settings))
                task = create_norms_task(measure_equivalences, variant, strategies)
                tasks[transform, gamma] = replace(task, seconds=task.seconds / 2)
        tasks.setdefault("mercer", mercer_task)  # queued after the selected transform's sweep
    return ViewTasks(tasks, error_messages)


def _build_report(experiment: Experiment, results: Mapping[Any, Any]) -> ViewReport:
    method = experiment.method
    sweeps = {
        name: {gamma: results[name, gamma] for gamma in GAMMAS if (name, gamma) in results} for name in TRANSFORMS
    }
    names = list_comparable_strategies(method.weights)
    strategy = method.weights if method.weights in names else "identity"
    styles = {name: get_series_style(3 + index) for index, name in enumerate(TRANSFORMS)}
    by_strategy = [(STRATEGIES[s].label, sweeps[method.transform], s, get_strategy_style(s)) for s in names]
    by_transform = [(_format_transform(name), sweep, strategy, styles[name]) for name, sweep in sweeps.items()]
    points_label = _format_transform(method.transform)
    charts = {
        "strategies": _plot_intervals(f"By weights, on {points_label}", by_strategy, method.gamma),
        "transforms": _plot_intervals(f"By points, with {STRATEGIES[strategy].label}", by_transform, method.gamma),
        "denseness": _plot_denseness(sweeps, styles),
        "mercer": _plot_eigenvalues(experiment, results.get("mercer", [])),
    }
    sentences = [_describe_thresholds(name, sweep) for name, sweep in sweeps.items() if GAMMAS[-1] in sweep]
    if "own" not in results:
        return ViewReport(charts, "Undecided", "Your own points have not been measured.", None, sentences)
    current = results["own"]
    raw, scaled, l2 = map(_format_interval, (current.raw, current.scaled, current.l2))
    summary = (
        f"{experiment.strategy.label}: discrete over continuous norm² spans {scaled} with all weights scaled so "
        f"that those of Y sum to the domain's measure, and {raw} unscaled. For the L² norm, {l2}."
    )
    return replace(_assess_equivalence(experiment, current, sweeps), charts=charts, sentences=[summary, *sentences])


def _assess_equivalence(experiment: Experiment, current: EquivalenceIntervals, sweeps: dict[str, Sweep]) -> ViewReport:
    """Return a report without charts, with the verdict on the `current` experiment's interval.

    An interval outside [¼, 4] does not refute the theorem, which assumes dense, quasi-uniform points and only
    asserts that suitable weights exist. So `agrees` is never False.
    """
    interval, boundary_weight = current.scaled, current.boundary_weight
    low, high = interval
    if interval.is_in_band:
        ratios = f"{format_measured(low)} to {format_measured(high)}"
        explanation = f"For every trial function, the sum over the points is {ratios} times the integral."
        return ViewReport({}, "Yes", explanation, True)
    if interval.is_in_band is None:
        return ViewReport({}, "Undecided", "Rounding or quadrature leaves the ratio in doubt at these settings.")
    # The boundary weight alone widens the band by its own factor. Only the excess is due to the points.
    lower_bound, upper_bound = BAND[0] * min(boundary_weight, 1), BAND[1] * max(boundary_weight, 1)
    verdict, excess = "Only up to a larger factor", f"a sum reaches {format_measured(high)} times its integral"
    if low.value < lower_bound and low.flag != UNCONVERGED:
        verdict = "Not on these points"
        assumption = "dense points, and some trial function hides where these are thin or count little"
    elif high.value <= upper_bound:
        factor = f"{format_scientific(boundary_weight, 2)} times as much"
        assumption = f"suitable weights; with these, the boundary counts {factor} in the sum as in the integral"
    elif experiment.method.transform != "identity":
        assumption = f"even points; where these crowd, {excess}"
    else:
        assumption = f"suitable weights; with these, {excess}"
    remedy = _find_minimal_remedy(experiment, sweeps)
    return ViewReport({}, verdict, f"The theorem assumes {assumption}.", remedy=remedy)


def _find_minimal_remedy(experiment: Experiment, sweeps: dict[str, Sweep]) -> Remedy | None:
    """Return the smallest change of settings whose measured interval lies in `BAND`, or None.

    It may raise γ, and select the identity transform and trapezoid weights.
    """
    method = experiment.method
    candidates = []
    for transform in dict.fromkeys([method.transform, "identity"]):
        for gamma, point in sweeps[transform].items():
            for weights in dict.fromkeys([method.weights, "trapezoid"]):
                holds = weights in point.scaled and point.scaled[weights].is_in_band
                settings: dict[str, Any] = {"gamma": gamma, "transform": transform, "weights": weights}
                changes = {name: value for name, value in settings.items() if value != getattr(method, name)}
                if holds and changes and gamma >= method.gamma:
                    candidates.append(changes)
    if not candidates:
        return None
    changes = min(candidates, key=_rank_changes)
    labels = {"gamma": f"γ = {changes.get('gamma', 0):g}", "transform": "even points", "weights": "trapezoid weights"}
    return Remedy(f"Use {' and '.join(labels[name] for name in changes)}", tuple(changes.items()))


def _rank_changes(changes: dict[str, Any]) -> tuple[int, bool, bool, float]:
    """Return a sort key that prefers fewer changes, then unchanged weights, an unchanged transform, and a small γ."""
    return len(changes), "weights" in changes, "transform" in changes, changes.get("gamma", 0)


def _format_transform(transform: str) -> str:
    return f"{'even' if transform == 'identity' else transform} points"


def _format_interval(interval: EquivalenceInterval) -> str:
    if all(bound.flag == LOST_TO_ROUNDING for bound in interval):
        return LOST_TO_ROUNDING
    return f"[{format_measured(interval.low)}, {format_measured(interval.high)}]"


def _describe_thresholds(transform: str, sweep: Sweep) -> str:
    """Return a sentence stating, for each strategy, the minimum γ from which its interval stays in `BAND`."""
    labels_by_outcome: dict[str, list[str]] = {}
    for name, densest in sweep[GAMMAS[-1]].scaled.items():
        min_gamma = find_min_gamma_in_band(list(sweep), [point.scaled[name] for point in sweep.values()])
        if min_gamma:
            outcome = f"from γ\u00a0=\u00a0{min_gamma:g}"
        elif densest.is_in_band is None:
            outcome = "undecided"
        else:
            outcome = f"not by γ\u00a0=\u00a0{GAMMAS[-1]:g}"
        labels_by_outcome.setdefault(outcome, []).append(STRATEGIES[name].label)
    clauses = []
    for outcome, labels in labels_by_outcome.items():
        subject = ", ".join(labels) if len(labels_by_outcome) > 1 else "all"
        clauses.append(f"{subject} {outcome}")
    return f"Within ¼ to 4 on {_format_transform(transform)}: {'; '.join(clauses)}."


def _plot_intervals(title: str, lines: list[tuple[str, Sweep, str, SeriesStyle]], gamma: float) -> Chart:
    """Plot the interval's bounds against γ. Each item of `lines` is (label, sweep, strategy, style)."""
    layers: list[Layer] = [Band("band", (0, 7), *BAND, GREEN, "¼ to 4", opacity=0.2)]
    for label, sweep, strategy, style in lines:
        intervals = [point.scaled[strategy] for point in sweep.values()]
        layers.append(make_curve(f"{label} low", list(sweep), [interval.low for interval in intervals], style, label))
        layers.append(make_curve(f"{label} high", list(sweep), [interval.high for interval in intervals], style))
    layers.append(Series("own γ", [gamma] * 2, _RATIO_AXIS.range or (), label="your γ", dash="dashed", width=1.5))
    caption = "Each pair of curves is the largest and the least ratio over all trial functions."
    return replace(make_log_chart(title, _GAMMA_AXIS, "", BAND, layers, caption), y=_RATIO_AXIS)


def _plot_denseness(sweeps: dict[str, Sweep], styles: dict[str, SeriesStyle]) -> Chart:
    layers = [Series("even", (0, 7), (1, 1), label="equal gaps", dash="dashed", width=1.5)]
    for name, sweep in sweeps.items():
        ratios = [Measurement(point.fill_distance_ratio) for point in sweep.values()]
        layers.append(make_curve(name, list(sweep), ratios, styles[name], _format_transform(name)))
    y_max = max([2.1, *(1.05 * point.fill_distance_ratio for sweep in sweeps.values() for point in sweep.values())])
    caption = "h_Y / h: the widest gap between the points, over that between the centres."
    return Chart("Are the points dense?", _GAMMA_AXIS, Axis("ratio of gaps", range=(0, y_max)), tuple(layers), caption)


def _plot_eigenvalues(experiment: Experiment, eigenvalues: list[Measurement]) -> Chart:
    """Plot the kernel's Mercer eigenvalues λⱼ, with the decay j^(−2τ/d) that its smoothness predicts."""
    indices = sorted(set(map(round, np.geomspace(1, len(eigenvalues), _MERCER_MARKER_COUNT)))) if eigenvalues else []
    plotted = [eigenvalues[j - 1] for j in indices]
    layers = [make_curve("eigenvalues", indices, plotted, get_series_style(0), "measured", dash=None, size=5)]
    reliable = np.array([value for value, flag in eigenvalues if not flag])
    note, tau = "", experiment.kernel.smoothness
    if tau is None:
        note = "This kernel's decay is faster than any power."
    elif len(reliable) > 5:
        index, decay = np.arange(1, len(reliable) + 1), -2 * tau / experiment.dimension
        tail = slice(len(index) // 2, None)
        slope = (fit_power_law(index[tail], reliable[tail]) or [np.nan])[0]
        label = f"predicted {format_power('j', decay)}"
        layers = make_guide("predicted", [*index], [*reliable], decay, label, scale=4) + layers
        note = f"They fall like {format_power('j', slope)} up to j = {len(index)}."
    axis = make_log_axis("index j", (1, 450))
    return make_log_chart("The kernel's eigenvalues", axis, "λⱼ", (1e-8, 10), layers, note)


VIEW = TheoremView(
    "Do sums behave like integrals?",
    "Theorem 3",
    r"On dense points, $\frac14\|u\|^2_{Y,W}\le\|u\|^2_{L^2(\Omega)}\le4\|u\|^2_{Y,W}$ for all trial functions, and so "
    r"$\|\mathcal Lu\|^2_{Y,W}+\vartheta^2\|u\|^2_{Z,W}\sim\|\mathcal Lu\|^2_{L^2(\Omega)}"
    r"+\vartheta^2\|u\|^2_{L^2(\partial\Omega)}$.",
    _plan_tasks,
    _build_report,
    ("boundary_exponent",),
)
