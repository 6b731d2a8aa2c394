"""The view of the bound on the effect of the weights.

Each strategy has its own objective J_W, the weighted sum of squared residuals. The view evaluates each objective at
the other strategies' solutions, and compares the values with its minimum.
"""

from collections.abc import Mapping

from core._util import format_scientific
from core.discretization import STRATEGIES, list_comparable_strategies
from core.experiment import Experiment
from core.stability import TOLERANCE, Measurement, WeightComparison, compare_weights, fit_exponent
from core.studies import choose_refinement_sizes
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.style import get_strategy_style
from dashboard.tasks.live import estimate_cost
from dashboard.views.theorems.drawing import (
    format_measured,
    format_power,
    make_curve,
    make_guide,
    make_log_axis,
    make_log_chart,
)
from dashboard.views.theorems.view import LimitCheck, TheoremView, ViewReport, ViewTasks, plan_refinement
from dashboard.workers import Task

_SPACING_EXPONENTS = {"identity": 1, "sine": 2, "signed-square": 2}
"""The exponent k for each transform: with m points on an axis, the minimum spacing is about m⁻ᵏ."""


def _plan_tasks(experiment: Experiment, check_limits: LimitCheck) -> ViewTasks:
    def create_task(resized: Experiment) -> Task:
        unweighted = resized.with_settings({"weights": "identity"})
        seconds, memory = estimate_cost(unweighted)
        strategies = list_comparable_strategies(experiment.method.weights)
        return Task(compare_weights, (unweighted, strategies), 3 * seconds, 3 * memory)

    return plan_refinement(experiment, check_limits, choose_refinement_sizes(experiment), create_task)


def _build_report(experiment: Experiment, results: Mapping[int, WeightComparison]) -> ViewReport:
    levels = [results[n] for n in sorted(results)]
    finest = levels[-1]
    predicted = _predict_exponent(experiment, finest)

    sentences = [*_describe_growth(levels, predicted), *_describe_excesses(finest)]
    if experiment.method.weights not in finest.condition_numbers:
        sentences.append(f"{experiment.strategy.label} is not compared: its points or its ϑ differ, not just its W.")

    verdict, explanation, agrees = _assess_bounds(levels)
    return ViewReport(_build_charts(experiment, levels, predicted), verdict, explanation, agrees, sentences)


def _predict_exponent(experiment: Experiment, level: WeightComparison) -> float | None:
    """Return the exponent of N in the growth of the trapezoid weights' κ(W), or None except on a tensor grid.

    With m points on each axis, N = m^d. The maximum weight is on the boundary, about m^(1−d). The minimum is an
    interior one where the points are closest, of about m^(−kd). Their ratio is m^(kd − (d−1)).
    """
    k = _SPACING_EXPONENTS.get(experiment.method.transform)
    if k is None or not level.is_tensor_grid:
        return None
    d = experiment.dimension
    return (k * d - (d - 1)) / d


def _describe_growth(levels: list[WeightComparison], predicted: float | None) -> list[str]:
    """Return a sentence on the growth of the trapezoid weights' κ(W) with N, or [] with too few `levels`."""
    point_counts = [level.n_interior for level in levels]
    conditions = [Measurement(level.condition_numbers["trapezoid"]) for level in levels]
    growth = fit_exponent(point_counts, conditions, len(point_counts))
    if growth is None:
        return []
    prediction = "" if predicted is None else f"; the grid predicts {format_power('N', predicted)}"
    return [f"κ(W) of the trapezoid weights goes like {format_power('N', growth)}{prediction}."]


def _describe_excesses(level: WeightComparison) -> list[str]:
    """Return a sentence for each other strategy, comparing its objective at the WLS-Id solution with its minimum."""
    sentences = []
    for name in reversed(level.condition_numbers):
        if name == "identity":
            continue
        ratio, bound = level.objective_ratios[name, "identity"]
        sentences.append(
            f"At N = {level.n_interior:,}, {STRATEGIES[name].label}'s objective at the WLS-Id solution, "
            f"over its minimum, is {format_measured(ratio)}; the bound is {format_scientific(bound)}."
        )
    return sentences


def _assess_bounds(levels: list[WeightComparison]) -> tuple[str, str, bool | None]:
    """Return the verdict, the explanation, and whether every unflagged ratio lies between 1 and its bound."""
    reliable = [excess for level in levels for excess in level.objective_ratios.values() if not excess.ratio.flag]
    if not reliable:
        return "Undecided", "Rounding leaves too little of the misfits to compare them.", None
    if not all(1 - TOLERANCE <= ratio.value <= bound * (1 + TOLERANCE) for ratio, bound in reliable):
        return "Yes, here", "The matrix has lost rank, so no solution is a true minimum.", False
    max_ratio = format_scientific(max(excess.ratio.value for excess in reliable), 2)
    explanation = f"Each solution's squared misfit is within {max_ratio} times the least, whoever's weights judge it."
    return "Only up to a factor", explanation, True


def _build_charts(experiment: Experiment, levels: list[WeightComparison], predicted: float | None) -> dict[str, Chart]:
    """Plot three objectives and κ(W). The latter is second, so that it is visible without Details."""
    names = list(levels[-1].condition_numbers)
    if len(names) > 3:  # A plugin's strategy is compared too, and its chart replaces that of the random weights.
        names.remove("random")
    first, *others = names
    axis = _make_point_count_axis(experiment, levels)
    return {
        f"objective-{first}": _plot_objective(first, levels, axis),
        "kappa": _plot_condition(levels, predicted, axis),
        **{f"objective-{name}": _plot_objective(name, levels, axis) for name in others},
    }


def _make_point_count_axis(experiment: Experiment, levels: list[WeightComparison]) -> Axis:
    """Return the N axis. It spans the finest planned level, so its range is stable while results arrive."""
    finest_n = max(choose_refinement_sizes(experiment), default=3)
    planned_count = experiment.method.gamma * experiment.estimate_size(finest_n).centers
    point_counts = [level.n_interior for level in levels]
    return make_log_axis("collocation points N", [*point_counts, max(planned_count, 1)])


def _plot_condition(levels: list[WeightComparison], predicted: float | None, axis: Axis) -> Chart:
    point_counts = [level.n_interior for level in levels]
    layers: list[Series] = []
    if predicted is not None:
        trapezoid = [level.condition_numbers["trapezoid"] for level in levels]
        label = f"predicted {format_power('N', predicted)}"
        layers += make_guide("predicted", point_counts, trapezoid, predicted, label, scale=3)
    for name in levels[-1].condition_numbers:
        conditions = [Measurement(level.condition_numbers[name]) for level in levels]
        layers.append(make_curve(name, point_counts, conditions, get_strategy_style(name), STRATEGIES[name].label))
    return make_log_chart("How unequal the weights are", axis, "largest / least weight, κ(W)", (0.5, 1e6), layers)


def _plot_objective(strategy: str, levels: list[WeightComparison], axis: Axis) -> Chart:
    """Plot the objective of `strategy` at each other strategy's solution, over its minimum, with the bound."""
    point_counts = [level.n_interior for level in levels]
    layers = []
    for other in (name for name in levels[0].condition_numbers if name != strategy):
        ratios, bounds = zip(*(level.objective_ratios[strategy, other] for level in levels), strict=True)
        style = get_strategy_style(other)
        layers.append(make_curve(other, point_counts, ratios, style, STRATEGIES[other].label))
        bound = Series(f"{other} bound", point_counts, bounds, style.color, "its bound", dash="dashed", width=1.5)
        layers.append(bound)
    title = f"Judged by {STRATEGIES[strategy].label}'s weights"
    note = "At 1, a solution is as good as the best."
    return make_log_chart(title, axis, "misfit / least misfit", (0.5, 1e6), layers, note)


VIEW = TheoremView(
    "Does the choice of weights matter?",
    "The weights' bound",
    r"If $\alpha_W$ minimises $J_W(\alpha)=\|W^{1/2}(A\alpha-b)\|^2$, then "
    r"$1\le J_W(\alpha_V)/J_W(\alpha_W)\le\kappa(WV^{-1})$ "
    r"for any other weights $V$; for $V=I$ that is $\kappa(W)$.",
    _plan_tasks,
    _build_report,
)
