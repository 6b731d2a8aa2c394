"""The view of Lemmas 1 and 2, which builds the points of their lower Riemann sums for the current residual."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from core._util import format_scientific
from core.experiment import Experiment
from core.stability import CANDIDATES_PER_AXIS, LOST_TO_ROUNDING, LowerSum, Measurement
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.style import GREEN, SKY, VERMILION, get_series_style
from dashboard.tasks.live import estimate_cost
from dashboard.tasks.theorems import LemmaSums, measure_sums
from dashboard.views.theorems.drawing import make_curve, make_log_axis
from dashboard.views.theorems.view import LimitCheck, TheoremView, ViewReport, ViewTasks
from dashboard.workers import Task

FACTORS = (2.0, 1.4, 1.0, 0.7)
"""The tested values of the lemmas' constant C. The points for the largest are plotted."""
_MAX_ENTRY_COUNT = 3e9  # A value of C is skipped if it needs more kernel evaluations than this.


def _plan_tasks(experiment: Experiment, check_limits: LimitCheck) -> ViewTasks:
    (seconds, memory), d = estimate_cost(experiment), experiment.dimension
    tasks: dict[Hashable, Task] = {}
    for factor in FACTORS:
        entry_count = ((2 * CANDIDATES_PER_AXIS[d] / factor) ** d + 100) * experiment.size.centers**2
        if entry_count <= _MAX_ENTRY_COUNT:
            tasks[factor] = Task(measure_sums, (experiment, factor), seconds + 2e-8 * entry_count, memory)
    subject = "Smaller C are" if tasks else "This n is"
    limit_message = f"{subject} beyond the limit of {format_scientific(_MAX_ENTRY_COUNT, 2)} kernel values."
    return ViewTasks(tasks, [limit_message] if len(tasks) < len(FACTORS) else [])


def _build_report(experiment: Experiment, results: Mapping[float, LemmaSums]) -> ViewReport:
    max_factor = max(results)
    coarsest = results[max_factor]
    if coarsest.is_rounding_limited:
        explanation = f"The residual is {LOST_TO_ROUNDING}, so there is no function to sum. Lower n or τ."
        return ViewReport({}, "Undecided", explanation)
    lemmas = {1: {factor: results[factor].interior for factor in sorted(results)}}
    if coarsest.boundary:
        lemmas[2] = {factor: boundary_sum for factor in sorted(results) if (boundary_sum := results[factor].boundary)}
    nonzero = {number: sums for number, sums in lemmas.items() if sums[max_factor].integral.value != 0}
    reliable = [lower_sum for sums in nonzero.values() for lower_sum in sums.values() if not lower_sum.integral.flag]
    ratios = [_compute_ratio(lower_sum) for lower_sum in reliable]
    agrees = max(ratios) <= 1 if ratios else None

    sentences = [_describe_lemma(number, sums, max_factor) for number, sums in lemmas.items()]
    if not coarsest.boundary:
        sentences.append("Lemma 2 says nothing in 1-D, where the boundary is two points.")
    if agrees is False:
        sentences.append(
            "The proof takes h_P for the side of a cube, which it can exceed. "
            "So for these points the inequality holds only with a constant, which Theorem 2 absorbs."
        )
    sentences.append("Each cube's point is the best of a few that were tried; its true minimum is no larger.")

    verdict = {True: "Yes", False: "Up to a constant", None: "Undecided"}[agrees]
    explanation = "The integrals are zero or in doubt."
    if ratios:
        explanation = (
            "Boxes that fit under a graph hold less than the area under it. So take the smallest residual in each "
            f"cell: the sum is at most {max(ratios):.0%} of the integral."
        )
    charts = {"riemann": _plot_points(coarsest, max_factor), "sums": _plot_ratios(nonzero)}
    return ViewReport(charts, verdict, explanation, agrees or None, sentences)


def _compute_ratio(lower_sum: LowerSum) -> float:
    """Return the left side of a lemma's inequality divided by its right side; the lemma bounds this by 1."""
    return lower_sum.discrete / lower_sum.integral.value


def _describe_lemma(number: int, sums: dict[float, LowerSum], max_factor: float) -> str:
    integral = sums[max_factor].integral.value
    if integral == 0:
        return f"Lemma {number}: the residual is zero, and so are both sides."
    residual = "Lu − f" if number == 1 else "the boundary residual"
    ratios = [_compute_ratio(lower_sum) for lower_sum in sums.values()]
    return (
        f"Lemma {number}, for {residual}: the integral is {format_scientific(integral)}, "
        f"and the left side is {min(ratios):.0%} to {max(ratios):.0%} of the integral."
    )


def _plot_points(sums: LemmaSums, factor: float) -> Chart:
    """Plot the lemmas' points over the residual. In 3-D, only those near the raster's plane are included."""
    values = np.abs(sums.residual.fields["function"])
    raster = replace(sums.residual, fields={"function": values})
    peak = float(np.nanmax(values)) or 1.0
    layers = []
    is_1d = len(raster.axes) == 1
    regions = (("inside", sums.interior, VERMILION if is_1d else SKY), ("on the boundary", sums.boundary, GREEN))
    for label, lower_sum, color in regions:
        if lower_sum is None:
            continue
        points = lower_sum.points
        if points.shape[1] == 3:
            plane_z = raster.slice.get_coordinate(raster.problem.domain)
            points = points[np.abs(points[:, 2] - plane_z) <= lower_sum.fill_distance / 2]
        y = np.interp(points[:, 0], raster.axes[0], values) if is_1d else points[:, 1]
        layers.append(Series(label, points[:, 0], y, color, label, "circle", None, 5 if len(points) < 900 else 3, 0.5))
    scale = Axis("|Lu − f|", log=True, range=None if is_1d else (peak / 1e3, peak))
    caption = f"One point in each cell of diagonal {factor:g}h, over the residual |Lu − f|."
    return raster.make_chart("The points of the proof", "function", scale, "size", *layers, caption=caption)


def _plot_ratios(lemmas: dict[int, dict[float, LowerSum]]) -> Chart:
    """Plot each lemma's left side and lower Riemann sum against C, as fractions of the integral."""
    layers = [Series("integral", (0.1, 10), (1, 1), label="the integral", dash="dashed", width=1.5)]
    flags = set()
    y_max = 1.2
    for number, sums in lemmas.items():
        region, style = ("inside", get_series_style(5)) if number == 1 else ("on the boundary", get_series_style(2))
        for side, label, dash in (("discrete", f"sum {region}", "solid"), ("riemann", "by the cells' sizes", "dotted")):
            ratios = [
                Measurement(getattr(item, side) / item.integral.value, item.integral.flag) for item in sums.values()
            ]
            line = make_curve(f"{side} {number}", list(sums), ratios, style, label, dash=dash)
            layers.append(line if dash == "solid" else replace(line, marker=None))
            flags |= {item.flag for item in ratios if item.flag}
            y_max = max(y_max, *(1.1 * item.value for item in ratios))
    ticks = tuple((factor, f"{factor:g}") for factor in FACTORS)
    axis = replace(make_log_axis("the cells' diagonal, over h", FACTORS), ticks=ticks)
    caption = f"Hollow: {', '.join(sorted(flags))}." if flags else ""
    return Chart("Their sums", axis, Axis("sum / integral", range=(0, y_max)), tuple(layers), caption)


VIEW = TheoremView(
    "Can a sum stay below its integral?",
    "Lemmas 1 and 2",
    r"For any $v$ and $C>0$ there are points $P$ with $\frac12Ch\le h_P\le Ch$ and "
    r"$h_P^d\|v\|_P^2\le\|v\|^2_{L^2(\Omega)}$; on the boundary, $h_P^{d-1}\|v\|_P^2\le\|v\|^2_{L^2(\partial\Omega)}$.",
    _plan_tasks,
    _build_report,
)
