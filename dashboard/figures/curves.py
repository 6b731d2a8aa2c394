"""Live curve plots: error against h or column count, singular values, and the kernel profile."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from core._util import replace_e_notation
from core.discretization import MAX_COLUMN_COUNT, STRATEGIES, Cells, StopReason
from core.experiment import Experiment, compute_enriched_n
from core.linalg import MACHINE_EPSILON
from core.studies import Convergence, Level, predict_rate
from dashboard.figures.changes import Change, diff_experiments, format_curve_labels
from dashboard.figures.chart import Axis, Chart, Series, expand_log_range, make_log_ticks
from dashboard.figures.frame import Frame, MeasuredLevel
from dashboard.figures.methods import BEST_APPROXIMATION, METHODS, OmittedCurve, is_compared_method
from dashboard.figures.style import BLUE, GREEN, GREY, VERMILION, get_strategy_style

type Refinements = dict[str, Convergence]
_SLOPE_OFFSET_FACTOR = 4  # offsets the predicted slope above the error curve
_METHODS_CAPTION = "On the same centres. Grey bounds least squares and Kansa, which share a space."


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A frame with the other solves in its convergence plot."""

    frame: Frame
    refinements: Refinements
    """The uniform convergence study per weight strategy or method, even if `frame` is adaptive."""
    steps: tuple[Frame, ...] = ()
    """For an adaptive `frame`, all computed steps of its run, including later ones."""
    title: str = ""
    """The problem's title."""


class ErrorMetric(NamedTuple):
    """An error metric: its `name` in prose, its axis `label`, and a getter for a frame's value."""

    name: str
    label: str
    get_value: Callable[[Frame], float | None]


L2_ERROR = ErrorMetric("L² error", "relative L² error", attrgetter("error"))
MAX_ERROR = ErrorMetric("max error", "max error / range", attrgetter("error_range"))


def select_error_metric(frame: Frame, pinned: Frame | None = None) -> ErrorMetric:
    """Return the metric shared by the headline, the pin comparison and the convergence plot.

    The theory bounds the L² error, but that can miss a thin layer, so adaptive refinement uses the max error.
    """
    return MAX_ERROR if frame.step or (pinned and pinned.step) else L2_ERROR


def diff_snapshots(pinned: Snapshot, current: Snapshot) -> list[Change]:
    return diff_experiments(pinned.frame.experiment, current.frame.experiment, (pinned.title, current.title))


def format_reference_suffix(frame: Frame) -> str:
    """Return the title suffix for an error measured against a reference instead of the exact solution."""
    return " against a reference" if frame.reference_name and frame.experiment.problem.exact is None else ""


def make_convergence_chart(
    current: Snapshot, pinned: Snapshot | None = None, outdated: Refinements | None = None
) -> Chart:
    """Plot the L² error against h per strategy or method, or the max error against columns if a frame is adaptive.

    A curve without levels yet is drawn dimmed from its `outdated` study.
    """
    frame, experiment = current.frame, current.frame.experiment
    if select_error_metric(frame, pinned.frame if pinned else None) is MAX_ERROR:
        return _make_columns_chart(current, pinned)
    layers = _make_h_curves(current, pinned, outdated or {})
    active_study = current.refinements.get(experiment.method.weights)
    layers += _mark_unstable_levels(current.refinements.values())

    h_range = _compute_h_range(current)
    default_min = 1e-10 if experiment.scheme.adds_columns else 1e-8
    y_range = expand_log_range(default_min, 1, *(curve.y for curve in layers), frame.error or 1)

    if (slope := predict_rate(experiment, frame.level)) and frame.level and frame.error:
        anchor = _find_anchor_level(active_study) if active_study and active_study.levels else frame.level
        layers.insert(0, make_slope_line(slope, anchor.h, anchor.error, h_range))
    if frame.error is not None:
        color = get_strategy_style(experiment.method.weights).color
        ring = Series("this n", [frame.fill_distance], [frame.error], color, marker="circle", dash=None, size=17)
        layers.append(replace(ring, hollow=True, page_only=True, tooltips=(f"n = {experiment.method.n}, as shown",)))

    caption = "Nothing to compare with." if frame.verdict and not frame.reference_name else "No size is in yet."
    if active_study and active_study.levels:
        caption = str(active_study)
    if BEST_APPROXIMATION in current.refinements:
        caption = describe_omissions(current.refinements) or _METHODS_CAPTION
    x_axis = Axis("fill distance h", log=True, range=h_range, ticks=make_log_ticks(*h_range))
    y_axis = Axis(L2_ERROR.label, log=True, range=y_range)
    return Chart(f"Convergence{format_reference_suffix(frame)}", x_axis, y_axis, tuple(layers), caption)


def make_refinement_chart(refinement: Convergence) -> Chart:
    """Plot one convergence study's L² error against h, or against the column count if it is adaptive."""
    experiment, levels = refinement.experiment, refinement.levels
    curve = _make_error_curve(experiment.method.weights if experiment else "identity", refinement)
    y_axis = Axis(L2_ERROR.label, log=True)
    if any(level.step is not None for level in levels):
        curve = replace(curve, x=[level.columns for level in levels], label="adaptive", hollow=False, tooltips=())
        return Chart("Convergence", Axis("columns", log=True), y_axis, (curve,))

    name = experiment.strategy.label if experiment else "error"
    layers = [replace(curve, label=name if refinement.rate is None else f"{name}, rate {refinement.rate:.1f}")]
    layers += _mark_unstable_levels([refinement])
    h_range = min(level.h for level in levels), max(level.h for level in levels)
    if experiment and (slope := predict_rate(experiment, levels[-1])):
        anchor = _find_anchor_level(refinement)
        layers.insert(0, make_slope_line(slope, anchor.h, anchor.error, h_range))
    low, high = h_range[0] / 1.1, h_range[1] * 1.1
    x_axis = Axis("fill distance h", log=True, range=(low, high), ticks=make_log_ticks(low, high))
    return Chart("Convergence", x_axis, y_axis, tuple(layers))


def make_slope_line(slope: float, h: float, error: float, h_range: tuple[float, float]) -> Series:
    """Return a dashed line with log-log `slope` over `h_range`, offset above the point (`h`, `error`)."""
    heights = _SLOPE_OFFSET_FACTOR * error * (np.array(h_range) / h) ** slope
    return Series("predicted", h_range, heights, label=f"predicted {slope:g} for smooth u", dash="dashed")


def _find_anchor_level(refinement: Convergence) -> Level:
    """Return the level that anchors the predicted slope: the finest stable one above any floor, else the coarsest."""
    candidates = (level for level in reversed(refinement.levels) if not (level.floor or level.is_unstable))
    return next(candidates, refinement.levels[0])


def _mark_unstable_levels(refinements: Iterable[Convergence]) -> list[Series]:
    """Return a series that circles the unstable levels, or an empty list if there are none."""
    levels = [level for refinement in refinements for level in refinement.levels if level.is_unstable]
    h, errors = [level.h for level in levels], [level.error for level in levels]
    tooltips = tuple(f"n = {level.n}, unstable" for level in levels)
    rings = Series("unstable", h, errors, VERMILION, "unstable", "circle", None, 13, hollow=True, tooltips=tooltips)
    return [rings] if levels else []


def describe_omissions(refinements: Refinements) -> str:
    """Return each reason why methods are omitted, after their names. Empty if none is."""
    omitted = {name: curve.reason for name, curve in refinements.items() if isinstance(curve, OmittedCurve)}
    return " ".join(
        f"{', '.join(name for name in omitted if omitted[name] == reason)}: {reason}"
        for reason in dict.fromkeys(omitted.values())
    )


def _make_h_curves(current: Snapshot, pinned: Snapshot | None, outdated: Refinements) -> list[Series]:
    """Return the error curves against h: the pinned one, if any, then one per weight strategy or method."""
    experiment, by_method = current.frame.experiment, BEST_APPROXIMATION in current.refinements
    curves = []
    label_suffix = ""
    if pinned:
        pinned_label, label_suffix = format_curve_labels(diff_snapshots(pinned, current))
        weights = pinned.frame.experiment.method.weights
        if weights in pinned.refinements:
            curves.append(_with_pinned_style(_make_error_curve(weights, pinned.refinements[weights]), pinned_label))
    for name, refinement in current.refinements.items():
        is_selected = name == experiment.method.weights
        if is_selected and by_method and is_compared_method(experiment):
            continue
        if isinstance(refinement, OmittedCurve):
            curve = Series(name, [], [], label=f"{name} left out", dash="dotted")
        elif not refinement.levels and (stale := outdated.get(name)):
            curve = replace(_make_error_curve(name, replace(stale, rate=None), experiment), opacity=0.3)
        else:
            curve = _make_error_curve(name, refinement, experiment)
        if is_selected and by_method:
            curve = replace(curve, label=f"{experiment.space_kind.label} {curve.label}", marker="star", dash="dashed")
        curves.append(replace(curve, label=curve.label + label_suffix) if is_selected else curve)
    return curves


def _compute_h_range(current: Snapshot) -> tuple[float, float]:
    """Return the range of the h axis: a default per dimension, extended to cover every solve."""
    experiment = current.frame.experiment
    domain = experiment.problem.domain
    # `finest` and `coarsest` are values of `domain.longest_side / h`.
    finest, coarsest = {1: (250, 12), 2: (70, 7), 3: (14, 4)}[experiment.dimension]
    if experiment.method.space == "enriched":
        n = compute_enriched_n(domain)
        finest, coarsest = 5 * n // 2, max(n // 4, 2)
    spacings = [current.frame.fill_distance]
    spacings += [level.h for refinement in current.refinements.values() for level in refinement.levels]
    low = min(domain.longest_side / finest, min(spacings) / 1.1)
    high = max(domain.longest_side / coarsest, max(spacings) * 1.1)
    return low, high


def _make_columns_chart(current: Snapshot, pinned: Snapshot | None) -> Chart:
    """Plot the max error against the column count, which replaces h because adaptive centers are non-uniform."""
    frame = current.frame
    layers = _make_column_curves(current)
    if pinned:
        pinned_label, label_suffix = format_curve_labels(diff_snapshots(pinned, current))
        if layers:
            layers[0] = replace(layers[0], label=layers[0].label + label_suffix)
        if pinned_curves := _make_column_curves(pinned):
            layers.insert(0, _with_pinned_style(pinned_curves[0], pinned_label))

    color = get_strategy_style(frame.experiment.method.weights).color
    if current.steps:
        columns = [step_frame.columns for step_frame in current.steps]
        estimates = [step_frame.step.estimate for step_frame in current.steps if step_frame.step]
        layers.append(Series("estimate", columns, estimates, color, "adaptive estimate", "plus", "dashed", 6, 1))
    if frame.error_range is not None:
        ring = Series("this n", [frame.columns], [frame.error_range], color, marker="circle", dash=None, size=17)
        layers.append(replace(ring, hollow=True, page_only=True, tooltips=("as shown",)))

    counts = np.concatenate([[frame.columns], *(layer.x for layer in layers)])
    min_count, max_count = (8, 500) if frame.experiment.dimension == 1 else (40, 1.2 * MAX_COLUMN_COUNT)
    x_range = (min(min_count, counts.min() / 1.1), max(max_count, counts.max() * 1.1))
    y_range = expand_log_range(frame.experiment.method.refinement_tolerance / 100, 10, *(layer.y for layer in layers))
    x_axis = Axis("columns", log=True, range=x_range, ticks=make_log_ticks(*x_range))
    y_axis = Axis(MAX_ERROR.label, log=True, range=y_range)
    title = f"Convergence{format_reference_suffix(frame)}"
    return Chart(title, x_axis, y_axis, tuple(layers), _describe_stop_reason(current))


def _make_column_curves(snapshot: Snapshot) -> list[Series]:
    """Return the curves for the frame's weight strategy: adaptive steps, if any, then uniform refinement."""
    weights = snapshot.frame.experiment.method.weights
    color, marker = get_strategy_style(weights)
    curves = []
    if steps := [frame.level for frame in snapshot.steps if frame.level]:
        curves.append(replace(_make_column_series("adaptive", steps), color=color, marker=marker, width=3))
    # A study computed for the plot against h has no max errors, so it is omitted until it is recomputed.
    uniform = snapshot.refinements.get(weights)
    if uniform and (measured := [level for level in uniform.levels if isinstance(level, MeasuredLevel)]):
        curves.append(_make_column_series("uniform", measured))
    return curves


def _make_column_series(name: str, levels: Sequence[MeasuredLevel]) -> Series:
    columns, errors = [level.columns for level in levels], [level.error_range for level in levels]
    hollow = [level.is_within_reference for level in levels]
    tooltips = tuple(f"n = {level.n}" if level.step is None else f"step {level.step}" for level in levels)
    return Series(name, columns, errors, GREY, name, "diamond", size=8, hollow=hollow, tooltips=tooltips)


def _describe_stop_reason(snapshot: Snapshot) -> str:
    last = snapshot.steps[-1].step if snapshot.steps else None
    if last is None or last.ending is None:
        return "The estimate comes from the residual alone, and is no bound." if last else ""
    tolerance = replace_e_notation(f"{snapshot.frame.experiment.method.refinement_tolerance:.2e}")
    reason = {
        StopReason.TOLERANCE: f"the estimate is within {tolerance}",
        StopReason.STEPS: "no more steps were asked for",
        StopReason.SIZE: "the next would have too many columns",
        StopReason.DEPTH: "the cells cannot be halved again",
    }[last.ending]
    has_hollow = any(frame.level.is_within_reference for frame in snapshot.steps if frame.level)
    hollow_note = " Hollow: as good as the reference can tell." if has_hollow else ""
    return f"Step {last.number} is the last: {reason}.{hollow_note}"


def count_singular_values(frame: Frame) -> int:
    """Return the matrix's number of singular values. A large sparse one has only the two extremes in `frame`."""
    return frame.columns if len(frame.singular_values) == 2 else len(frame.singular_values)


def make_spectrum_chart(frame: Frame, pinned: Frame | None = None, titles: tuple[str, str] = ("", "")) -> Chart:
    """Plot σₖ / σ₁. `titles` are those of the pinned and the current problem."""
    count = max(count_singular_values(item) for item in (frame, pinned or frame))
    values = frame.singular_values
    below_floor_count = int((values <= MACHINE_EPSILON * values[0]).sum())
    layers = [Series("floor", [0, count], [MACHINE_EPSILON] * 2, label="rounding floor", dash="dashed")]
    curve = _make_spectrum_curve(frame)
    if pinned:
        pinned_label, label_suffix = format_curve_labels(diff_experiments(pinned.experiment, frame.experiment, titles))
        layers.append(replace(_with_pinned_style(_make_spectrum_curve(pinned), pinned_label), name="pinned"))
        curve = replace(curve, label=curve.label + label_suffix)
    regularization = frame.regularization
    layers += make_damping_layers(curve, regularization)
    rank_text = f"Full rank, {len(values):,}"
    if below_floor_count:
        rank_text = f"{below_floor_count:,} of {len(values):,} lie below the floor"
    caption = replace_e_notation(f"{rank_text}; σ₁ = {values[0]:.4g}.")
    if frame.experiment.scheme.adds_columns:
        caption = "Columns scaled to norm 1. The added functions nearly repeat the kernels: a low tail is harmless."
    if regularization:
        damped_count = int((values < regularization * values[0]).sum())
        caption = replace_e_notation(f"λ = {regularization:g} damps the {damped_count:,} of {len(values):,} below it.")
    hint = "Click one to see its mode."
    if len(values) < count_singular_values(frame):
        caption, hint = replace_e_notation(f"Only the extremes, as the matrix is large; σ₁ = {values[0]:.4g}."), ""
    x_axis = Axis("index k", range=(0, 1.02 * count))
    y_axis = Axis("σₖ / σ₁", log=True, range=(1e-18, 3))
    return Chart("Singular values", x_axis, y_axis, tuple(layers), caption, hint=hint)


def make_damping_layers(spectrum: Series, regularization: float) -> list[Series]:
    """Split the curve σₖ / σ₁ at λ = `regularization`, dim the part below it, and add a line at λ."""
    if not regularization:
        return [spectrum]
    index, ratios = np.asarray(spectrum.x), np.asarray(spectrum.y)
    undamped_count = max(int((ratios >= regularization).sum()), 1)
    damped = slice(undamped_count - 1, None)
    return [
        replace(spectrum, x=index[:undamped_count], y=ratios[:undamped_count]),
        replace(spectrum, name="damped", x=index[damped], y=ratios[damped], label="", opacity=0.25),
        Series("regularization", [0, len(index)], [regularization] * 2, GREEN, "λ"),
    ]


def make_kernel_chart(experiment: Experiment) -> Chart:
    """Plot the kernel profile and the neighboring centers, at the initial cell spacing if refinement is adaptive."""
    domain, kernel = experiment.problem.domain, experiment.kernel
    side = domain.longest_side
    spacing = Cells.from_domain(domain).root_sides.max() if experiment.is_adaptive else side / (experiment.method.n - 1)
    r, neighbors = np.linspace(-side / 2, side / 2, 201), spacing * np.arange(-1, 2)
    layers = (
        Series("profile", r, kernel(r), BLUE),
        Series("neighbours", neighbors, kernel(neighbors), VERMILION, "neighbouring centres", "square", None, size=6),
    )
    y_axis = Axis("Φ(r)", range=None if kernel.is_unbounded else (0, 1.05))
    return Chart("Profile", Axis("r", range=(-side / 2, side / 2)), y_axis, layers)


def _with_pinned_style(curve: Series, label: str) -> Series:
    """Return `curve` dotted and labeled as pinned. It is wide and opaque, because dots fade on a dark theme."""
    marker = curve.marker if np.size(curve.x) == 1 or not curve.dash else None  # isolated points make no line
    dotted = replace(curve, name=f"pinned {curve.name}", marker=marker, dash="dotted", width=3)
    return replace(dotted, label=f"{label} (pinned)", export_label=label)


def _make_error_curve(name: str, refinement: Convergence, experiment: Experiment | None = None) -> Series:
    """Return the curve of the weight strategy `name`, or of the method `name` applied to `experiment`."""
    if experiment and name in METHODS:
        label, (color, marker) = name, METHODS[name].get_style(experiment)
    else:
        label, (color, marker) = STRATEGIES[name].label, get_strategy_style(name)
    rate = "" if refinement.rate is None else f" {refinement.rate:z.1f}".replace("-", "−")
    h, errors = [level.h for level in refinement.levels], [level.error for level in refinement.levels]
    if name == BEST_APPROXIMATION:
        return Series(name, h, errors, color, label, width=5, opacity=0.6)
    hollow = [reason is not None for reason in refinement.left_out]
    tooltips = tuple(
        f"n = {level.n}" + (f", left out: {reason}" if reason else "")
        for level, reason in zip(refinement.levels, refinement.left_out, strict=True)
    )
    return Series(name, h, errors, color, label + rate, marker, size=8, hollow=hollow, tooltips=tooltips)


def _make_spectrum_curve(frame: Frame) -> Series:
    values, strategy = frame.singular_values, frame.experiment.method.weights
    ratios = np.maximum(values / (values[0] or 1), 1e-30)
    color, label = get_strategy_style(strategy).color, STRATEGIES[strategy].label
    if len(values) < count_singular_values(frame):
        return Series("singular values", [1, count_singular_values(frame)], ratios, color, label, "circle", None, 10)
    return Series("singular values", np.arange(1, len(values) + 1), ratios, color, label, width=3)
