"""The view of Theorem 2: the stability constant C_q against the fill distance h."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from core._util import Remedy, format_scientific
from core.experiment import PAPER_EXPONENT, Experiment
from core.stability import LOST_TO_ROUNDING, estimate_operations, fit_exponent, get_max_q
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.style import GREY, SeriesStyle, get_series_style
from dashboard.tasks.theorems import TheoremConstants, measure_constants
from dashboard.views.theorems.drawing import (
    format_measured,
    format_power,
    make_curve,
    make_guide,
    make_h_axis,
    make_log_chart,
)
from dashboard.views.theorems.view import (
    LimitCheck,
    TheoremView,
    ViewReport,
    ViewTasks,
    create_norms_task,
    describe_unmet_assumptions,
    plan_refinement,
    select_sizes,
)
from dashboard.workers import Task

# Thresholds on the exponent of h fitted to C_q. The constant is steady below the first, drifts below the second, and
# collapses above the third. Between the last two, the verdict is undecided.
_STEADY_EXPONENT, _DRIFT_EXPONENT, _COLLAPSE_EXPONENT = 0.25, 0.65, 1.25
_MAX_OPTIONAL_OPERATIONS = 1.5e11  # Orders above the chosen q are measured only at sizes where they take seconds.
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _plan_tasks(experiment: Experiment, check_limits: LimitCheck) -> ViewTasks:
    q = _clamp_q(experiment)

    def create_task(resized: Experiment) -> Task:
        orders = range(q, get_max_q(resized) + 1)
        max_q = max((k for k in orders if estimate_operations(resized, k) <= _MAX_OPTIONAL_OPERATIONS), default=q)
        return create_norms_task(measure_constants, resized, q, max_q, q=max_q)

    return plan_refinement(experiment, check_limits, select_sizes(experiment, q), create_task)


def _clamp_q(experiment: Experiment) -> int:
    return min(experiment.method.q, get_max_q(experiment))


def _build_report(experiment: Experiment, results: Mapping[int, TheoremConstants]) -> ViewReport:
    levels = [results[n] for n in sorted(results)]
    q = _clamp_q(experiment)
    n = experiment.method.n if experiment.method.n in results else max(results)
    axis = make_h_axis(experiment, select_sizes(experiment, q), (level.h for level in levels))
    charts = {
        "collapse": _plot_by_scaling(levels, q, experiment.method.boundary_exponent, axis),
        "minimiser": _plot_minimizer(results[n], q, n),
        "constants": _plot_by_order(levels, q, axis),
        "exponent": _plot_by_exponent(results[n], q, n),
    }
    report = _assess_stability(experiment, levels, q)
    sentences = [*report.sentences, *describe_unmet_assumptions(levels[-1].unmet_assumptions)]
    if q < experiment.method.q:
        sentences.insert(0, f"q = {experiment.method.q} is beyond τ − 2, so q = {q} is shown.")
    return replace(report, charts=charts, sentences=sentences)


def _format_symbol(q: int) -> str:
    return "C" + str(q).translate(_SUBSCRIPTS)


def _plot_by_order(levels: list[TheoremConstants], q: int, axis: Axis) -> Chart:
    """Plot the continuous and discrete constants against h, for each measured order."""
    layers = []
    for k in range(len(levels[0].continuous)):
        samples = [(level.h, level.continuous[k], level.discrete[k]) for level in levels if k < len(level.continuous)]
        h, continuous, discrete = zip(*samples, strict=True)
        layers.append(make_curve(f"discrete {k}", h, discrete, get_series_style(k), dash="dotted", size=4, width=1.5))
        layers.append(make_curve(f"q = {k}", h, continuous, get_series_style(k), _format_symbol(k)))
    legend_entry = Series("discrete", [], [], label="the same from sums", dash="dotted")
    return make_log_chart("In stronger norms", axis, "stability constant", (1e-3, 3), [*layers, legend_entry])


def _plot_by_scaling(levels: list[TheoremConstants], q: int, current_exponent: float, axis: Axis) -> Chart:
    """Plot C_q against h for up to three exponents p in ϑ = h⁻ᵖ: `current_exponent`, 0 and `PAPER_EXPONENT`."""
    h, layers = [level.h for level in levels], []
    styles = {current_exponent: get_series_style(4), 0.0: get_series_style(3), PAPER_EXPONENT: get_series_style(q)}
    for p in sorted(styles, reverse=True):
        label = f"boundary weighted by {format_power('h', -p)}" if p else "boundary not weighted"
        layers.append(make_curve(f"p = {p:g}", h, [level.by_exponent[p] for level in levels], styles[p], label))
    unscaled = [level.by_exponent[0].value for level in levels]
    layers += make_guide("predicted", h, unscaled, 3, "falling like h³", scale=0.4)
    y_label = f"stability constant {_format_symbol(q)}"
    note = "The least squared residual of a trial function of size 1. The method is stable if it stays up to the left."
    return make_log_chart("As the centres get closer", axis, y_label, (1e-2, 3), layers, note)


def _plot_by_exponent(level: TheoremConstants, q: int, n: int) -> Chart:
    """Plot C_q against the exponent p in ϑ = h⁻ᵖ, at size `n`."""
    style = SeriesStyle(get_series_style(q).color, "circle")
    measured = make_curve("constant", list(level.by_exponent), list(level.by_exponent.values()), style, f"n = {n}")
    axis = Axis("p, in the weight ϑ = h⁻ᵖ")
    chart = make_log_chart("By the boundary's weight", axis, _format_symbol(q), (1e-2, 3), [measured])
    y_range = chart.y.range or ()
    paper_line = Series("paper", [PAPER_EXPONENT] * 2, y_range, GREY, "the paper's p", dash="dashed", width=1.5)
    return replace(chart, layers=(measured, paper_line))


def _plot_minimizer(level: TheoremConstants, q: int, n: int) -> Chart:
    """Plot the trial function that attains C_q, normalized to a peak of 1."""
    values, flag = level.minimizer.fields["function"], level.continuous[q].flag
    peak = np.nan if flag == LOST_TO_ROUNDING else values.flat[np.nanargmax(np.abs(values))]
    caption = f"{flag.capitalize()}." if flag else f"Of all at n = {n}, it has the least residual for its size."
    raster, scale = replace(level.minimizer, fields={"function": values / peak}), Axis("u", range=(-1, 1))
    return raster.make_chart("The worst trial function", "function", scale, "signed", caption=caption)


def _assess_stability(experiment: Experiment, levels: list[TheoremConstants], q: int) -> ViewReport:
    """Return a report without charts, whose verdict depends on the exponent of h fitted to C_q at the current ϑ."""
    h = [level.h for level in levels]
    finest, symbol = levels[-1], _format_symbol(q)
    p = experiment.method.boundary_exponent
    exponent = fit_exponent(h, [level.by_exponent[p] for level in levels])
    unscaled_exponent = fit_exponent(h, [level.by_exponent[0] for level in levels])
    continuous, discrete = format_measured(finest.continuous[q]), format_measured(finest.discrete[q])
    sentences = [f"At h = {finest.h:.2g}, {symbol} is {continuous}; from the sums, {discrete}."]
    if exponent is None:
        return ViewReport({}, "Undecided", "A trend needs three sizes whose constants can be trusted.", None, sentences)
    if p and unscaled_exponent is not None:
        effect = "collapses like" if unscaled_exponent > _COLLAPSE_EXPONENT else "does not collapse here: it goes like"
        sentences.append(f"With ϑ = 1 it {effect} {format_power('h', unscaled_exponent)}.")
    sentences += _explain_discrete_constant(levels, q)
    trend, collapses = format_power("h", exponent), exponent > _COLLAPSE_EXPONENT
    if p < PAPER_EXPONENT:
        explanation = f"The theorem needs p = 3/2, and with less weight on the boundary the constant goes like {trend}."
        sentences.append(f"At p = {p:g} it may fall as fast as {format_power('h', 3 - 2 * p)}.")
        remedy = Remedy("Use the paper's weight", (("boundary_exponent", PAPER_EXPONENT),))
        if collapses:
            return ViewReport({}, "No", explanation, False, sentences, remedy)
        return ViewReport({}, "Not promised", explanation, None, sentences, remedy)
    if collapses:
        explanation = f"The constant falls like {trend}, with no end in sight."
        return ViewReport({}, "Not at these sizes", explanation, False, sentences)
    if exponent < _STEADY_EXPONENT:
        explanation = "However close the centres get, no trial function is large while its residual is small."
        sentences.append(f"It goes like {trend}: it stays up, as the theorem says.")
        return ViewReport({}, "Yes", explanation, True, sentences)
    explanation = f"The constant does not collapse, though at these sizes it still drifts down, like {trend}."
    if exponent < _DRIFT_EXPONENT:
        return ViewReport({}, "Yes, so far", explanation, True, sentences)
    return ViewReport({}, "Undecided", explanation, None, sentences)


def _explain_discrete_constant(levels: list[TheoremConstants], q: int) -> list[str]:
    """Return a sentence explaining why the discrete constant is far below the continuous one, or [] if it is not."""
    finest = levels[-1]
    discrete, continuous = finest.discrete[q].value, finest.continuous[q].value
    if discrete < continuous * min(finest.boundary_weight, 1) / 4:
        return ["The sums keep under a quarter of it: the points miss some trial function. Raise γ."]
    if not (finest.boundary_weight < 1 / 4 and discrete < continuous):
        return []
    exponent = fit_exponent([level.h for level in levels], [level.discrete[q] for level in levels])
    trend = "" if exponent is None else f", and their constant goes like {format_power('h', exponent)}"
    return [f"The sums give the boundary only {format_scientific(finest.boundary_weight, 2)} of its weight{trend}."]


VIEW = TheoremView(
    "Does a small residual mean a small error?",
    "Theorem 2",
    r"For $0\le q\le\tau-2$ and $\vartheta=h^{-3/2}$, all trial functions obey "
    r"$C_q\,h^{2q}\|u\|^2_{H^{q+2}(\Omega)}\le"
    r"\|\mathcal Lu\|^2_{L^2(\Omega)}+\vartheta^2\|u\|^2_{L^2(\partial\Omega)}$, "
    r"with $C_q>0$ independent of $h$.",
    _plan_tasks,
    _build_report,
    ("q", "boundary_exponent"),
)
