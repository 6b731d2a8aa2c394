"""A study as charts: curves over its first setting or a map over two, with a panel for each value of a third.

Apart from `make_study_figure`, the functions take a study from `Study.arrange_curves`.
"""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from core._util import GCV, Array, Indices, make_unknown_name_error
from core.diagnostics import MAX_STABLE_AMPLIFICATION
from core.discretization import STRATEGIES
from core.experiment import Experiment
from core.studies import (
    GridIndex,
    QuantityKind,
    SettingValue,
    Study,
    get_setting,
    get_setting_symbol,
    get_setting_value,
    predict_rate,
    rates,
    reports,
)
from dashboard.figures import style
from dashboard.figures.chart import Axis, Band, Chart, Image, Layer, Series, make_log_ticks
from dashboard.figures.curves import make_slope_line
from dashboard.figures.labels import format_value_label
from dashboard.figures.results import format_numbers
from dashboard.figures.style import COLORS, GREEN, GREY, PURPLE, VERMILION, WHITE, SeriesStyle

L_CURVE = "l_curve"
"""The view of `coefficient_norm` against `misfit`, along the values of λ."""
_MAX_TICK_CHARACTERS = 40  # per axis, including spacing
_MAX_CURVE_COUNT = 4  # values of the second setting, beyond which a map is easier to read
_MAX_PANEL_COLUMNS = 4  # panels that fit the page width
_H_MARGIN = 1.1  # a factor, on either side of the points
_LINEAR_DIAGNOSTICS = ("rank", "n_centers", "n_interior", "n_boundary", "mesh_ratio", "mesh_ratio_y")
_RATE_REDUCTIONS = {
    "error_l2": 0,
    "error_rms": 0,
    "error_h1": 1,
    "error_h2": 2,
}  # by Theorem 1, from the predicted rate τ
_LOG_SCALE_RATIO = 100  # max/min ratio above which a linear axis would not resolve the small values


def is_map_preferred(study: Study) -> bool:
    """Whether the second setting has too many values for curves. A study of n, or with an L-curve, never has."""
    if len(study.shape) < 2 or study.find_setting("n") in list(study.settings)[:2] or study.l_curve_diagnostics:
        return False
    is_first_numeric, is_second_numeric = map(_is_numeric, list(study.settings.values())[:2])
    if is_second_numeric:
        return study.shape[1] > _MAX_CURVE_COUNT
    return study.shape[1] > len(COLORS) and not is_first_numeric


def list_views(study: Study, as_map: bool) -> list[str]:
    """Return the diagnostics, of which the `L_CURVE` replaces its two if the study has it."""
    merged = () if as_map or L_CURVE in study.quantities else study.l_curve_diagnostics
    return list(dict.fromkeys(L_CURVE if name in merged else name for name in study.diagnostics))


def make_study_figure(study: Study, view: str | None = None, first_only: bool = False) -> tuple[list[Chart], int]:
    """Return the charts of `view`, or else of all views unless `first_only`, and the number of charts in a row."""
    study = study.arrange_curves()
    as_map, panel_count = is_map_preferred(study), math.prod(study.shape[2:])
    views = list_views(study, as_map)
    if view is not None and view not in (valid_views := dict.fromkeys([*views, *study.diagnostics])):
        raise make_unknown_name_error("view of this study", view, valid_views)
    views = [view] if view else views[:1] if first_only else views
    charts = [chart for name in views for chart in make_study_charts(study, name, as_map)]
    return charts, panel_count if 2 <= panel_count <= _MAX_PANEL_COLUMNS else 3 if panel_count > 1 else 2


def _resolve_view(study: Study, view: str) -> tuple[str | None, str]:
    """Return the diagnostics along x and y in `view`. The first is None where x is the first setting."""
    x_name, y_name = (None, view) if view in study.quantities else study.l_curve_diagnostics
    return x_name, y_name


def make_study_charts(study: Study, view: str, as_map: bool, live: Experiment | None = None) -> list[Chart]:
    """Plot `view` as one chart, or as one panel per value of a third setting, on shared scales."""
    if len(study.shape) < 3:
        return [make_study_chart(study, view, as_map, live)]
    name, values = list(study.settings.items())[2]
    diagnostic = _resolve_view(study, view)[1]
    scale, best_index = _make_scale(study, diagnostic, as_map), find_best_index(study)
    if scale.range is None and np.isfinite(valid := scale.mask_invalid(study[diagnostic])).any():
        all_values = Series("", np.zeros(valid.size), valid.ravel())
        scale = replace(scale, range=Chart("", Axis(""), scale, (all_values,)).limits[1])
    charts = []
    for panel, value in enumerate(values):
        is_live = live is not None and get_setting_value(live, name) == value
        chart = _make_chart(study.select_panel(panel), view, as_map, scale, live if is_live else None)
        layers = [layer for layer in chart.layers if layer.name != "best" or (best_index and best_index[2] == panel)]
        title = f"{chart.title}: {_format_curve_label(study, name, value)}"
        charts.append(replace(chart, title=title, layers=tuple(layers)))
    return charts


def make_study_chart(study: Study, view: str, as_map: bool, live: Experiment | None = None) -> Chart:
    """Plot `view`, a diagnostic or `L_CURVE`, with markers at the minimum error and at the settings of `live`."""
    as_map = as_map and len(study.shape) == 2
    return _make_chart(study, view, as_map, _make_scale(study, _resolve_view(study, view)[1], as_map), live)


def _make_chart(study: Study, view: str, as_map: bool, scale: Axis, live: Experiment | None) -> Chart:
    x_name, diagnostic = _resolve_view(study, view)
    quantity = study.quantities[diagnostic]
    title = "L-curve" if x_name else quantity.label
    if quantity.is_error and quantity.kind is not QuantityKind.FUNCTION and study.uses_reference:
        title += " against a reference"
    if quantity.kind is QuantityKind.RESULT and quantity.key != quantity.label:
        title += f" = {quantity.key}"
    x_axis, y_axis, x, y = compute_layout(study, view, as_map, scale)
    if as_map:
        layers = [make_cell_image(study[diagnostic], scale, x, y), *_make_cell_markers(study, x, y)]
    elif x_name:
        layers = _make_l_curves(study, diagnostic, x)
    else:
        rows = np.argsort(x, axis=0)
        layers = [*_make_guide_lines(study, diagnostic, x_axis, x), *_make_curves(study, diagnostic, x, rows)]
    markers = []
    if (index := find_best_index(study)) is not None:
        label, tooltip = f"least error: {_describe_point(study, index)}", _format_tooltip(study, index)
        markers.append(Series("best", [x[index]], [y[index]], GREEN, label, "star", None, size=22, tooltips=(tooltip,)))
    markers += make_live_marker(live, study, x, y, as_map) if live else []
    layers += [replace(marker, page_only=True) for marker in markers]
    return Chart(title, x_axis, y_axis, tuple(layers), _make_caption(study, diagnostic, scale, as_map))


def _make_scale(study: Study, diagnostic: str, as_map: bool) -> Axis:
    """Return the y axis or color scale for `diagnostic`.

    It is logarithmic, except for counts, mesh ratios and results, which may have either sign. For a user function it
    is logarithmic if the values are positive and their ratio exceeds `_LOG_SCALE_RATIO`.
    """
    quantity, values = study.quantities[diagnostic], study[diagnostic]
    finite = values[np.isfinite(values)]
    log = quantity.kind is not QuantityKind.RESULT and quantity.key not in _LINEAR_DIAGNOSTICS
    if quantity.kind is QuantityKind.FUNCTION and not quantity.is_error:
        log = bool(len(finite) and finite.max() > _LOG_SCALE_RATIO * finite.min() > 0)
    scale = Axis(quantity.label, log)
    if as_map:
        is_relative = quantity.is_error and quantity.kind is QuantityKind.DIAGNOSTIC
        if is_relative and (finite < 0.1).any() and (finite > 1).any():  # saturate relative errors above 100%
            return replace(scale, range=(float(finite[finite > 0].min()), 1.0))
        return scale
    valid = scale.mask_invalid(values)
    if not np.isfinite(valid).any():
        return replace(scale, range=(0.1, 10))
    low, high = float(np.nanmin(valid)), float(np.nanmax(valid))
    if log and high < 100 * low:  # so short an axis would have too few ticks
        return replace(scale, ticks=make_log_ticks(low / 3, high * 3), range=(low / 3, high * 3))
    return scale


def find_best_index(study: Study) -> GridIndex | None:
    """Return the index that minimizes the first error diagnostic of `study`, or None if there are no errors.

    Points with a warning are excluded unless every point has one.
    """
    if not (name := next((name for name in study.diagnostics if study.quantities[name].is_error), None)):
        return None
    errors = np.where(study.sound | ~study.sound.any(), study[name], np.nan)
    return None if np.isnan(errors).all() else tuple(map(int, np.unravel_index(np.nanargmin(errors), study.shape)))


def _describe_point(study: Study, index: GridIndex) -> str:
    return ", ".join(_format_curve_label(study, name, value) for name, value in study.get_settings(index).items())


def find_nearest_index(study: Study, view: str, as_map: bool, click_x: float, click_y: float) -> GridIndex | None:
    """Return the index of the study point drawn closest to (`click_x`, `click_y`)."""
    as_map = as_map and len(study.shape) == 2
    scale = _make_scale(study, _resolve_view(study, view)[1], as_map)
    x_axis, y_axis, x, y = compute_layout(study, view, as_map, scale)
    squared_distances = np.zeros(study.shape)
    for axis, positions, click in ((x_axis, x, click_x), (y_axis, y, click_y)):
        coordinates = axis.mask_invalid(np.append(positions, click))
        coordinates = np.log(coordinates) if axis.log else coordinates
        if not np.isfinite(coordinates[:-1]).any():
            return None
        span = np.nanmax(coordinates[:-1]) - np.nanmin(coordinates[:-1]) or 1
        squared_distances += ((coordinates[:-1] - coordinates[-1]).reshape(study.shape) / span) ** 2
    if np.isnan(squared_distances).all():
        return None
    return tuple(map(int, np.unravel_index(np.nanargmin(squared_distances), study.shape)))


def make_live_marker(live: Experiment, study: Study, x: Array, y: Array, as_map: bool) -> list[Series]:
    """Mark the settings of `live` with a ring, or with a vertical line if they lie between two points of a curve."""
    brackets = []
    for name, values in study.settings.items():
        target = live.epsilon if name == study.find_setting("epsilon") else get_setting_value(live, name)
        brackets.append(_compute_linear_weights(values, target))
    corners = []  # (index, multilinear interpolation weight) of the surrounding study points
    for corner in product(*brackets):
        index = tuple(position for position, _ in corner)
        weight = math.prod(fraction for _, fraction in corner)
        corners.append((index, weight))
    if not corners or not np.isfinite(y).any():
        return []
    marker_x, marker_y = (float(sum(grid[position] * fraction for position, fraction in corners)) for grid in (x, y))
    if as_map or len(corners) == 1:
        return [Series("chosen", [marker_x], [marker_y], PURPLE, "your settings", "circle", None, 26, 3, hollow=True)]
    return [Series("chosen", [marker_x] * 2, [np.nanmin(y), np.nanmax(y)], PURPLE, "your settings", dash="dashed")]


def _compute_linear_weights(values: tuple[Any, ...], target: Any) -> list[tuple[int, float]]:
    """Return (index, weight) pairs that interpolate `target` linearly in `values`, or none if it is out of range."""
    if target in values:
        return [(values.index(target), 1.0)]
    if not (_is_numeric((target, *values)) and min(values) < target < max(values)):
        return []
    below, above = max(value for value in values if value < target), min(value for value in values if value > target)
    fraction = (target - below) / (above - below)
    return [(values.index(below), 1 - fraction), (values.index(above), fraction)]


def compute_layout(study: Study, view: str, as_map: bool, scale: Axis) -> tuple[Axis, Axis, Array, Array]:
    """Return the x and y axes and each point's x and y coordinates. For curves, the y axis is `scale`."""
    x_name, diagnostic = _resolve_view(study, view)
    if x_name:
        return _make_scale(study, x_name, as_map), scale, study[x_name], study[diagnostic]
    values, is_result = study[diagnostic], study.quantities[diagnostic].kind is QuantityKind.RESULT
    axes, positions = zip(*(_make_setting_axis(study, name, as_map, is_result) for name in study.settings), strict=True)
    grids = np.meshgrid(*positions, indexing="ij")
    if as_map:
        return axes[0], axes[1], grids[0], grids[1]
    if _has_rates(study, diagnostic):
        h = rates.collect_fill_distances(study)
        low, high = np.nanmin(h) / _H_MARGIN, np.nanmax(h) * _H_MARGIN
        return Axis("fill distance h", True, (float(low), float(high)), make_log_ticks(low, high)), scale, h, values
    return axes[0], scale, grids[0], values


def _has_rates(study: Study, diagnostic: str) -> bool:
    """Return whether the curves show an error over n. They are then plotted against h, so that slopes are rates."""
    if next(iter(study.settings)) != study.find_setting("n") or not study.quantities[diagnostic].is_error:
        return False
    levels = [level for index in study.points if (level := rates.compute_level(study, index))]
    return bool(levels) and all(level.step is None for level in levels)


def _describe_rates(study: Study, diagnostic: str, curve: list[GridIndex]) -> str:
    """Format the fitted rate of `curve`. A result's error often converges faster, so it also gets the solution's."""

    def format_rate(errors: Array) -> str:
        rate = rates.fit_error_rate(study, errors, curve)
        return "no rate" if rate is None else format_numbers(f"rate {rate:.1f}")

    text = format_rate(study[diagnostic])
    if study.quantities[diagnostic].kind is not QuantityKind.RESULT_ERROR:
        return text
    levels = (rates.compute_level(study, index) for index in study.points)
    solution_errors = np.reshape([level.error if level else np.nan for level in levels], study.shape)
    return f"{text} (solution: {format_rate(solution_errors)})"


def _make_guide_lines(study: Study, diagnostic: str, x_axis: Axis, x: Array) -> list[Layer]:
    """Return dashed guide lines: the stability limit, or one slope per predicted rate."""
    key, errors = study.quantities[diagnostic].key, study[diagnostic]
    if key == "amplification" and x_axis.range:
        label = f"limit of {MAX_STABLE_AMPLIFICATION}"
        return [Series("edge", x_axis.range, [MAX_STABLE_AMPLIFICATION] * 2, label=label, dash="dashed", width=1.5)]
    if key not in _RATE_REDUCTIONS or not _has_rates(study, diagnostic):
        return []
    slopes: dict[float, Series] = {}
    for curve in rates.list_curves(study):
        levels = {index: rates.compute_level(study, index) for index in curve if errors[index] > 0}
        above_floor = [index for index, level in levels.items() if level and not level.floor]
        if not above_floor:
            continue
        finest, coarsest = above_floor[-1], next(iter(levels))
        if (predicted := predict_rate(study.points[finest][0], levels[finest])) is None:
            continue
        slope = predicted - _RATE_REDUCTIONS[key]
        line = make_slope_line(slope, x[finest], errors[finest], (x[finest], x[coarsest]))
        color = _get_curve_style(study, finest[1:]).color
        slopes.setdefault(slope, replace(line, name=line.label, color=color, width=1.2))
    return [replace(line, color=GREY) if len(slopes) == 1 else line for line in slopes.values()]


def _get_curve_style(study: Study, curve_index: GridIndex) -> SeriesStyle:
    """Return the style of the curve at `curve_index`, which indexes the settings after the first."""
    first, *others = study.settings
    if others == [study.find_setting("weights")]:
        return style.get_strategy_style(str(study.settings[others[0]][curve_index[0]]))
    if others:
        return style.get_series_style(*curve_index)
    if first == study.find_setting("weights"):
        return SeriesStyle(GREY, "circle")
    return style.get_strategy_style(_get_strategy(study))


def _get_strategy(study: Study) -> str:
    """Return the weight strategy of a study or panel that does not vary it."""
    return next((point[0] for point in study.points.values() if point), study.experiment).method.weights


def _make_setting_axis(study: Study, name: str, equispaced: bool, is_result: bool) -> tuple[Axis, Array]:
    """Return the axis for the setting `name` and the positions of its values.

    Choices are equispaced, and so are numbers if `equispaced` is set, as a map requires. Otherwise the axis is
    logarithmic for n and for values of very different magnitudes, unless a result is sampled at equal steps: a linear
    axis then preserves the curve's shape. Wide-ranging values that include zero, as in a study of λ, are equispaced.
    """
    values, label = study.settings[name], get_setting(study.experiment, name).label
    is_numeric = _is_numeric(values)
    numbers = np.array(values if is_numeric else range(len(values)), float)
    if numbers.min() == 0 and numbers.max() >= _LOG_SCALE_RATIO * numbers[numbers > 0].min(initial=np.inf):
        equispaced = True
    is_wide = numbers.min() > 0 and numbers.max() >= 8 * numbers.min()
    steps = np.diff(np.sort(numbers))
    keep_linear = is_result and np.allclose(steps, steps[:1], rtol=1e-3, atol=0)
    log = is_numeric and not equispaced and (name == study.find_setting("n") or (is_wide and not keep_linear))
    positions = numbers if is_numeric and not equispaced else np.argsort(np.argsort(numbers)).astype(float)
    labels = [_format_value(study, name, value) for value in values]
    ticks = sorted(zip(positions.tolist(), labels, strict=True))
    if is_numeric:
        character_count = sum(len(text) + 2 for _, text in ticks)
        ticks = ticks[:: math.ceil(character_count / _MAX_TICK_CHARACTERS)]
    if equispaced or not is_numeric:
        return Axis(label, range=(-0.5, len(values) - 0.5), ticks=tuple(ticks)), positions
    low, high = (np.log if log else np.asarray)([numbers.min(), numbers.max()])
    margin = (high - low) / 25 or abs(high) / 10 or 1
    low, high = (np.exp if log else np.asarray)([low - margin, high + margin])
    axis_ticks = tuple(ticks) if name == study.find_setting("n") else make_log_ticks(low, high) if log else ()
    return Axis(label, bool(log), (float(low), float(high)), axis_ticks), positions


def _make_l_curves(study: Study, diagnostic: str, x: Array) -> list[Layer]:
    """Return the curves through the numeric λ, and markers that name the first, the last and any cross-validated λ."""
    name, values = next(iter(study.settings.items()))
    rows = sorted((row for row, value in enumerate(values) if value != GCV), key=lambda row: values[row] or 0)
    layers = _make_curves(study, diagnostic, x, np.indices(study.shape)[0][rows]) if rows else []
    marked = [*zip(rows[:1], ["triangle"], strict=False), *zip(rows[1:][-1:], ["inverted_triangle"], strict=False)]
    for row, marker in marked + [(row, "diamond") for row, value in enumerate(values) if value == GCV]:
        label = "λ by cross-validation" if values[row] == GCV else _format_curve_label(study, name, values[row])
        tooltips = tuple(_format_tooltip(study, index) for index in study.points if index[0] == row)
        series = Series(label, np.ravel(x[row]), np.ravel(study[diagnostic][row]), GREY, label, marker, None, 20)
        layers.append(replace(series, hollow=True, tooltips=tooltips))
    return layers


def _make_curves(study: Study, diagnostic: str, x: Array, rows: Indices) -> list[Layer]:
    """Return each curve, through the indices `rows[:, *curve_index]` of the first setting, with its range of seeds."""
    first, *others = study.settings
    medians, (low, high), sound = study[diagnostic], study.spread(diagnostic), study.sound
    is_connected = _is_numeric(tuple(study.settings[first][row] for row in np.unique(rows)))
    is_result = study.quantities[diagnostic].kind is QuantityKind.RESULT
    layers: list[Layer] = []
    for curve_index in np.ndindex(study.shape[1:]):
        selection = (rows[:, *curve_index], *curve_index)
        settings = study.get_settings((0, *curve_index))
        label = "".join(_format_curve_label(study, name, settings[name]) for name in others)
        color, marker = _get_curve_style(study, curve_index)
        name = label or "values"
        if (high[selection] > low[selection]).any():
            bars = np.column_stack([low[selection], high[selection], np.full(len(rows), np.nan)]).ravel()
            layers.append(
                Band(f"spread {name}", x[selection], low[selection], high[selection], color, opacity=0.3)
                if is_connected
                else Series(f"spread {name}", np.repeat(x[selection], 3), bars, color, width=3)
            )
        tooltips = tuple(_format_tooltip(study, (int(row), *curve_index)) for row in selection[0])
        if not label and first != study.find_setting("weights") and not is_result:
            label = STRATEGIES[_get_strategy(study)].label
        if _has_rates(study, diagnostic):
            label += f", {_describe_rates(study, diagnostic, [(row, *curve_index) for row in range(len(x))])}"
        dash = "solid" if is_connected else None
        curve = Series(name, x[selection], medians[selection], color, label, marker, dash, size=9)
        layers.append(replace(curve, hollow=~sound[selection], tooltips=tooltips))
    if (high > low).any():
        layers.append(Band("seeds", [], [], [], label=f"range of {study.seed_count} seeds", opacity=0.3))
    if (unstable := study.unstable).any():
        rings = Series("unstable", x[unstable], medians[unstable], VERMILION, "unstable", "circle", None, 17)
        tooltips = tuple(_format_tooltip(study, index) for index in study.points if unstable[index])
        layers.append(replace(rings, hollow=True, tooltips=tooltips))
    return layers


def make_cell_image(values: Array, scale: Axis, x: Array, y: Array, palette: str = "value") -> Image:
    """Return the image of `values` at the coordinates `x` and `y` from `compute_layout`."""
    sorted_values = values[np.ix_(np.argsort(x[:, 0]), np.argsort(y[0]))]
    return Image("map", np.sort(x[:, 0]), np.sort(y[0]), sorted_values, scale, palette)


def _make_cell_markers(study: Study, x: Array, y: Array) -> list[Layer]:
    layers: list[Layer] = []
    failed, is_unstable = study.failures, study.unstable
    warned = [index for index in study.warnings if index not in failed]
    unstable = [index for index in study.points if is_unstable[index]]
    for name, indices, color, marker, size in (
        ("unstable", unstable, WHITE, "circle", 12),
        ("warning", warned, VERMILION, "triangle", 7),
        ("failed", [*failed], GREY, "plus", 7),
    ):
        if indices:
            selection = tuple(np.transpose(indices))
            series = Series(name, x[selection], y[selection], color, name, marker, None, size)
            tooltips = tuple(_format_tooltip(study, index) for index in indices)
            layers.append(replace(series, hollow=marker == "circle", tooltips=tooltips))
    return layers


def _make_caption(study: Study, diagnostic: str, scale: Axis, as_map: bool) -> str:
    values, quantity = study[diagnostic], study.quantities[diagnostic]
    is_result_error = quantity.kind is QuantityKind.RESULT_ERROR
    includes_reference_error = is_result_error and study.uses_reference
    no_value = "undefined, zero or infinite" if scale.log else "undefined or infinite"
    if is_result_error:
        no_value = "zero or not checked"
    solved = [any(outcome.values for outcome in study.get_outcomes(index)) for index in study.points]
    missing_count = int((np.reshape(solved, study.shape) & np.isnan(scale.mask_invalid(values))).sum())
    sentences = {
        "Hollow points have a warning.": bool(study.warnings) and not as_map,
        "Errors above 1 have the last colour.": as_map and scale.range is not None and (values > scale.range[1]).any(),
        reports.describe_seeds(study): True,
        f"Points that failed: {len(study.failures)}.": bool(study.failures) and not as_map,
        f"Points where the value is {no_value}: {missing_count}.": missing_count > 0,
        "The error includes the reference's own uncertainty, and levels off there.": includes_reference_error,
        _describe_exclusions(study): _has_rates(study, diagnostic) and not as_map,
        " ".join(reports.list_caveats(study)): quantity.kind is QuantityKind.STABILITY,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies and sentence)


def _describe_exclusions(study: Study) -> str:
    sizes: dict[str, dict[str, None]] = defaultdict(dict)  # for each reason, the values of n in their order
    for curve in rates.list_curves(study):
        for index, reason in rates.find_exclusion_reasons(study, curve).items():
            if reason:
                sizes[reason][str(study.points[index][0].method.n)] = None
    reasons = "; ".join(f"n = {', '.join(n_values)} ({reason})" for reason, n_values in sizes.items())
    return f"Left out of {'some fits' if len(study.shape) > 1 else 'the fit'}: {reasons}." if reasons else ""


def _format_tooltip(study: Study, index: GridIndex) -> str:
    return ". ".join([_describe_point(study, index), *study.list_remarks(index)])


def _is_numeric(values: tuple[SettingValue, ...]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def _format_value(study: Study, name: str, value: SettingValue) -> str:
    label = format_value_label(get_setting(study.experiment, name), value)
    return label if isinstance(value, str) else format_numbers(label)


def _format_curve_label(study: Study, name: str, value: SettingValue) -> str:
    label = _format_value(study, name, value)
    return label if isinstance(value, str) else f"{get_setting_symbol(study.experiment, name)} = {label}"
