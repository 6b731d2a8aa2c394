"""Convert measurements to chart layers and text."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from core._util import format_scientific, to_superscript
from core.experiment import Experiment
from core.stability import LOST_TO_ROUNDING, NUMERICALLY_ZERO, UNCONVERGED, Measurement
from dashboard.figures.chart import Axis, Chart, Layer, Series, expand_log_range, make_log_ticks
from dashboard.figures.style import SeriesStyle

_MARKER_LABELS = {UNCONVERGED: "Hollow", LOST_TO_ROUNDING: "Not drawn", NUMERICALLY_ZERO: "Not drawn"}


def make_curve(
    name: str, x: Sequence[float], measured: Sequence[Measurement], style: SeriesStyle, label: str = "", **options: Any
) -> Series:
    """Return a series of `measured` against `x`. Flagged points are hollow; those lost to rounding are NaN."""
    hollow, notes = [bool(point.flag) for point in measured], tuple(point.flag or "" for point in measured)
    values = [point.value for point in measured]
    return Series(name, list(x), values, style.color, label, style.marker, hollow=hollow, tooltips=notes, **options)


def make_guide(
    name: str, x: Sequence[float], y: Sequence[float], exponent: float, label: str, scale: float = 1
) -> list[Series]:
    """Return a list with one dashed slope guide proportional to x^`exponent`, or [] if no `y` is positive.

    At the last point with positive `y`, the guide's height is `scale * y`.
    """
    positive_points = [(abscissa, value) for abscissa, value in zip(x, y, strict=True) if value > 0]
    if not positive_points:
        return []
    last_x, last_y = positive_points[-1]
    x_bounds = np.array([min(x), max(x)])
    heights = scale * last_y * (x_bounds / last_x) ** exponent
    return [Series(name, x_bounds, heights, label=label, dash="dashed", width=1.5)]


def make_log_axis(label: str, values: Iterable[float]) -> Axis:
    """Return a logarithmic axis that contains `values`, with a few round ticks for any range."""
    samples = list(values)
    low, high = min(samples) / 1.15, max(samples) * 1.15
    return Axis(label, True, (low, high), make_log_ticks(low, high))


def make_h_axis(experiment: Experiment, sizes: Sequence[int], measured_h: Iterable[float]) -> Axis:
    """Return the h axis. It spans all planned `sizes`, so its range is stable while results arrive."""
    half_diagonal = experiment.problem.domain.longest_side * experiment.dimension**0.5 / 2
    return make_log_axis("fill distance h", [*(half_diagonal / (n - 1) for n in sizes), *measured_h])


def make_log_chart(
    title: str, x: Axis, y: str, default_range: tuple[float, float], layers: Sequence[Layer], note: str = ""
) -> Chart:
    """Return a chart whose logarithmic y axis spans `default_range`, extended to contain all markers.

    The caption is `note`, followed by an explanation of any flagged points.
    """
    marker_layers = [layer for layer in layers if isinstance(layer, Series) and layer.marker]
    flags = {text for layer in marker_layers for text in layer.tooltips}
    caption = " ".join([note, *(f"{mark}: {flag}." for flag, mark in _MARKER_LABELS.items() if flag in flags)]).strip()
    y_axis = make_log_axis(y, expand_log_range(*default_range, *(layer.y for layer in marker_layers)))
    return Chart(title, x, y_axis, tuple(layers), caption)


def format_power(base: str, exponent: float) -> str:
    """Format a power, with `exponent` rounded to one decimal.

    >>> format_power("h", -20), format_power("h", 0.52)
    ('h⁻²⁰', 'h⁰·⁵')
    """
    return base + to_superscript(round(exponent, 1) + 0.0)


def format_measured(measured: Measurement) -> str:
    """Format a measured value, with its flag if it has one."""
    if measured.flag in (LOST_TO_ROUNDING, NUMERICALLY_ZERO):
        return "lost to rounding" if measured.flag == LOST_TO_ROUNDING else "≈ 0"
    return format_scientific(measured.value) + (f" ({measured.flag})" if measured.flag else "")
