"""The view of the conjectured inverse inequality on the boundary. Its measurements are not a proof."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from core._util import format_scientific
from core.experiment import Experiment
from core.stability import CUTOFFS, LOST_TO_ROUNDING, TraceConstants, fit_exponent
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.style import get_series_style
from dashboard.tasks.theorems import measure_traces
from dashboard.views.theorems.drawing import (
    format_measured,
    format_power,
    make_curve,
    make_guide,
    make_h_axis,
    make_log_axis,
    make_log_chart,
)
from dashboard.views.theorems.view import (
    LimitCheck,
    TheoremView,
    ViewReport,
    ViewTasks,
    create_norms_task,
    plan_refinement,
    select_sizes,
)

_PLOTTED_CUTOFFS = (1, 3, 5)  # Indices into `CUTOFFS` of the curves against h. The first determines the explanation.
_STEADY_EXPONENT = -0.5  # A constant is steady if its fitted exponent of h exceeds this.
_CONSTANT_LABEL = "most wiggle, the constant C"
_CUTOFF_CAPTION = "Functions that are fainter on the boundary than the cut-off are left out."
_CUTOFF_AXIS = make_log_axis("cut-off", CUTOFFS)


def _plan_tasks(experiment: Experiment, check_limits: LimitCheck) -> ViewTasks:
    if experiment.dimension == 1:
        message = "The boundary of an interval is two points, so in 1-D there is no inequality to measure."
        return ViewTasks({}, [message])
    create_task = partial(create_norms_task, measure_traces)
    return plan_refinement(experiment, check_limits, select_sizes(experiment, 0), create_task)


def _build_report(experiment: Experiment, results: Mapping[int, TraceConstants]) -> ViewReport:
    levels = dict(sorted(results.items()))
    finest = levels[max(levels)]
    h = [level.h for level in levels.values()]
    growth = fit_exponent(h, [level.constants[_PLOTTED_CUTOFFS[0]] for level in levels.values()])
    charts = {
        "inverse": _plot_by_h(experiment, levels),
        "cutoffs": _plot_by_cutoff(levels),
        "traces": _plot_singular_values(levels),
    }
    sentences = [
        "Many trial functions nearly vanish on the boundary, so C is taken over those whose trace is at least a "
        "cut-off times the largest.",
        _describe_growth(finest, growth),
        *_describe_lowest_cutoff(finest),
    ]
    if not experiment.problem.domain.is_smooth:
        sentences.append("The boundary has corners, so the norm is taken face by face.")
    return ViewReport(charts, "Evidence, not proof", _explain_growth(growth), None, sentences)


def _explain_growth(growth: float | None) -> str:
    """Return the explanation for students. `growth` is the exponent of h fitted to the constant."""
    if growth is None:
        return "Too few sizes can be trusted to show a trend."
    if growth > _STEADY_EXPONENT:
        return (
            "It seems not: kernels that stand h apart make no ripples along the boundary that are much finer than h. "
            "Very faint ripples cannot be measured."
        )
    return "So far it can: at these sizes, the finest ripples along the boundary shrink faster than h does."


def _describe_growth(finest: TraceConstants, growth: float | None) -> str:
    trend = ""
    if growth is not None:
        verb = "grows little or not at all" if growth > _STEADY_EXPONENT else "grows"
        trend = f", and {verb} ({format_power('h', growth)})"
    cutoff, constant = CUTOFFS[_PLOTTED_CUTOFFS[0]], format_measured(finest.constants[_PLOTTED_CUTOFFS[0]])
    return f"At the cut-off {format_scientific(cutoff)} and h = {finest.h:.2g}, C is {constant}{trend}."


def _describe_lowest_cutoff(level: TraceConstants) -> list[str]:
    """Return a sentence on whether C still rises as the cut-off falls, or [] with under three unflagged values."""
    reliable = [(cutoff, value) for cutoff, (value, flag) in zip(CUTOFFS, level.constants, strict=True) if not flag]
    if len(reliable) < 3:
        return []
    _, earlier_value = reliable[-3]
    min_cutoff, value = reliable[-1]
    is_rising = value > 1.1 * earlier_value
    suffix = "and still rising, so no bound for all trial functions is seen" if is_rising else "and settled"
    cutoff_text = format_power("10", np.log10(min_cutoff))
    return [f"At the lowest trusted cut-off, {cutoff_text}, it is {format_scientific(value)} {suffix}."]


def _plot_by_h(experiment: Experiment, levels: dict[int, TraceConstants]) -> Chart:
    """Plot the constant against h, with a curve for each of `_PLOTTED_CUTOFFS`."""
    h = [level.h for level in levels.values()]
    by_cutoff = {index: [level.constants[index] for level in levels.values()] for index in _PLOTTED_CUTOFFS}
    values = [constant.value for constant in by_cutoff[_PLOTTED_CUTOFFS[0]]]
    layers = make_guide("predicted", h, values, 0, "conjectured: level", scale=1.3)
    for index, measured in by_cutoff.items():
        label = f"cut-off {format_power('10', np.log10(CUTOFFS[index]))}"
        layers.append(make_curve(f"cut-off {CUTOFFS[index]:g}", h, measured, get_series_style(index // 2), label))
    axis = make_h_axis(experiment, select_sizes(experiment, 0), h)
    return make_log_chart("As the centres get closer", axis, _CONSTANT_LABEL, (3, 300), layers, _CUTOFF_CAPTION)


def _plot_by_cutoff(levels: dict[int, TraceConstants]) -> Chart:
    """Plot the constant against the cut-off, with a curve for each n."""
    lines = [
        make_curve(f"n = {n}", CUTOFFS, levels[n].constants, get_series_style(k), f"n = {n}")
        for k, n in enumerate(levels)
    ]
    return make_log_chart("As fainter functions are let in", _CUTOFF_AXIS, _CONSTANT_LABEL, (3, 300), lines)


def _plot_singular_values(levels: dict[int, TraceConstants]) -> Chart:
    layers = []
    for index, (n, level) in enumerate(levels.items()):
        pairs = zip(CUTOFFS, level.constants, strict=True)
        min_cutoff = min((cutoff for cutoff, constant in pairs if constant.flag != LOST_TO_ROUNDING), default=np.inf)
        values = level.singular_values[level.singular_values >= min_cutoff]
        label = f"n = {n}"
        layers.append(Series(label, np.arange(1, len(values) + 1), values, get_series_style(index).color, label))
    y_axis = make_log_axis("relative size", (CUTOFFS[-1], 1))
    caption = "The singular values of the trace, down to where rounding takes over."
    return Chart("How faint they get on the boundary", Axis("index k"), y_axis, tuple(layers), caption)


VIEW = TheoremView(
    "Can a function wiggle faster than h?",
    "A conjecture",
    "An earlier proof assumed that "
    r"$\|u\|_{H^{3/2}(\partial\Omega)}\overset{?}{\le}Ch^{-3/2}\|u\|_{L^2(\partial\Omega)}$ "
    r"for all trial functions. The paper does without it, and it remains unproved.",
    _plan_tasks,
    _build_report,
)
