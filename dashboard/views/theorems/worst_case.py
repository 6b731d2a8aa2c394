"""The worst case in the view of Theorem 1: its curve against h, and a map of the function that attains it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from core.experiment import Experiment
from core.stability import Measurement, fit_exponent
from core.studies import choose_refinement_sizes
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.style import GREY, get_strategy_style
from dashboard.figures.worst_case import make_worst_case_chart
from dashboard.tasks.live import estimate_cost
from dashboard.tasks.theorems import WorstCaseSample, measure_worst_case
from dashboard.views.theorems.drawing import make_guide, make_log_chart
from dashboard.views.theorems.view import LimitCheck, plan_refinement
from dashboard.workers import Task

_MAX_CENTER_COUNT = 1000  # a worst case then takes a few seconds
_COST_RATIO = 10  # of a worst case to a solve, in time and in memory


def plan_tasks(experiment: Experiment, check_limits: LimitCheck) -> dict[Hashable, Task]:
    """Return a task for each affordable size, keyed ("worst", n). The one nearest to the current n samples the map."""
    current_n = experiment.method.n
    sizes = sorted({*choose_refinement_sizes(experiment), current_n})
    sizes = [n for n in sizes if experiment.estimate_size(n).centers <= _MAX_CENTER_COUNT]

    def create_task(resized: Experiment) -> Task:
        seconds, memory = estimate_cost(resized)
        arguments = (resized, resized.method.n == min(current_n, sizes[-1]))
        return Task(measure_worst_case, arguments, _COST_RATIO * seconds, _COST_RATIO * memory)

    fixed = experiment.with_settings({"epsilon": experiment.epsilon})  # the norm depends on ε
    return {("worst", n): task for n, task in plan_refinement(fixed, check_limits, sizes, create_task).tasks.items()}


def build_charts(experiment: Experiment, results: Mapping[Any, Any], axis: Axis) -> dict[str, Chart]:
    """Return the curve, and the map once it has arrived, from the `WorstCaseSample` values in `results`."""
    samples = {key[1]: results[key] for key in sorted(key for key in results if isinstance(key, tuple))}
    charts = {"worst-case": _plot_worst_case(experiment, list(samples.values()), axis)}
    for n, sample in samples.items():
        if sample.worst_case:
            chart = make_worst_case_chart(experiment.with_settings({"n": n}), sample.worst_case, "solution")
            charts["worst-solution"] = replace(chart, caption=f"At n = {n}, its L² error is {sample.error:.1e}.")
    return charts


def _plot_worst_case(experiment: Experiment, samples: list[WorstCaseSample], axis: Axis) -> Chart:
    h, errors = [sample.h for sample in samples], [sample.error for sample in samples]
    measured = [sample for sample in samples if sample.error > 0]
    rate = fit_exponent([sample.h for sample in measured], [Measurement(sample.error) for sample in measured])
    label = experiment.strategy.label + ("" if rate is None else f" {rate:.1f}")
    color, marker = get_strategy_style(experiment.method.weights)
    exponent, optima = experiment.method.tau - 2, [sample.optimum for sample in samples]
    layers = [
        *make_guide("predicted", h, errors, exponent, f"slope τ − 2 = {exponent:g}", scale=3),
        Series("optimum", h, optima, GREY, "optimum for these points", width=5, opacity=0.6),
        Series("worst case", h, errors, color, label, marker),
    ]
    note = next((sample.failure for sample in samples if sample.failure), "Over all solutions of norm 1.")
    return make_log_chart("The worst case", axis, "L² error", (1e-4, 1), layers, note)
