"""Stability maps of an experiment: amplification and error over γ and n."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_edt

from core._util import Array, Indices, format_scientific, join_polylines
from core.diagnostics import MAX_STABLE_AMPLIFICATION
from core.experiment import Experiment
from core.studies import Study, stability_map
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.raster import compute_contours
from dashboard.figures.studies import compute_layout, make_cell_image, make_live_marker
from dashboard.figures.style import GREEN, SKY, WHITE

AMPLIFICATION_SCALE = Axis("amplification", log=True, range=(1, 1e8))
_SCALE_MAXIMA = (1e2, 1e4, 1e8)  # few, so that the colour scale seldom changes with the settings
_MIN_ERROR_RATIO = 1e4  # minimum ratio of the scale's bounds, so that similar errors get similar colors


def make_stability_charts(study: Study, live: Experiment | None = None) -> dict[str, Chart]:
    """Plot a possibly incomplete `stability_map` study, with a dot at the settings of `live`.

    A pending cell takes the value of the nearest solved cell.
    """
    x_axis, y_axis, x, y = compute_layout(study, "amplification", True, AMPLIFICATION_SCALE)
    nearest = _find_nearest_solved(study)
    values = study["amplification"][nearest]
    edge = _trace_stability_edge(values)
    equal_gaps = _trace_equal_gaps(stability_map.compute_fill_ratios(study)[nearest])
    caption, error_caption = _format_captions(values, has_edge=len(edge) > 0)
    lines = [
        Series("edge", edge[:, 0], edge[:, 1], SKY, "edge", width=3),
        Series("gap", equal_gaps[:, 0], equal_gaps[:, 1], WHITE, "Y's widest gap = X's", dash="dashed"),
    ]
    lines = [line for line in lines if np.size(line.x)]
    if live:
        markers = make_live_marker(live, study, x, y, as_map=True)
        lines += [replace(marker, color=GREEN, size=15, hollow=False, page_only=True) for marker in markers]

    image = make_cell_image(values, _choose_color_scale(values), x, y, "error")
    hint = "Click a cell to set the controls."
    charts = {"amplification": Chart("Amplification", x_axis, y_axis, (image, *lines), caption, hint=hint)}
    errors = study["error_l2"][nearest]
    if (errors > 0).any():
        min_error = 10 ** np.floor(np.log10(errors[errors > 0].min()))
        scale = Axis("relative L² error", log=True, range=(min(min_error, 1 / _MIN_ERROR_RATIO), 1))
        title = "Relative L² error" + (" against a reference" if study.uses_reference else "")
        image = make_cell_image(errors, scale, x, y, "error")
        charts["error"] = Chart(title, x_axis, y_axis, (image, *lines), error_caption)
    return charts


def _choose_color_scale(amplifications: Array) -> Axis:
    """Return the color scale for `amplifications`. If none is unstable, it is linear up to the stability limit."""
    maximum = np.nanmax(amplifications, initial=0)
    if maximum <= MAX_STABLE_AMPLIFICATION:
        minimum = np.floor(2 * np.nanmin(amplifications, initial=1)) / 2
        return Axis(AMPLIFICATION_SCALE.label, range=(float(minimum), MAX_STABLE_AMPLIFICATION))
    upper_bound = next((bound for bound in _SCALE_MAXIMA if maximum <= bound), _SCALE_MAXIMA[-1])
    return replace(AMPLIFICATION_SCALE, range=(1, upper_bound))


def _format_captions(amplifications: Array, has_edge: bool) -> tuple[str, str]:
    """Return the captions of the amplification and error maps. They mention the edge only if `has_edge`."""
    if has_edge:
        return (
            f"The edge is where it passes {MAX_STABLE_AMPLIFICATION}.",
            "Dark is good, but on the unstable side of the edge only while the data are exact.",
        )
    solved = amplifications[np.isfinite(amplifications)]
    if not solved.size:
        return "", ""
    range_text = f"It goes from {format_scientific(solved.min(), 2)} to {format_scientific(solved.max(), 2)}"
    if solved.max() <= MAX_STABLE_AMPLIFICATION:
        return f"{range_text}: no cell is above the limit of {MAX_STABLE_AMPLIFICATION}.", "Dark is good."
    extent = "every cell is" if solved.min() > MAX_STABLE_AMPLIFICATION else "some cells are"
    return (
        f"{range_text}: {extent} above the limit of {MAX_STABLE_AMPLIFICATION}.",
        "Dark is good, but in an unstable cell only while the data are exact.",
    )


def _find_nearest_solved(study: Study) -> tuple[Indices, ...]:
    """Return an index that maps each pending cell to the nearest solved cell, and all others to themselves."""
    is_pending = np.reshape([not study.get_outcomes(index) for index in study.points], study.shape)
    is_solved = np.isfinite(study["amplification"])
    identity = np.indices(study.shape)
    if not is_solved.any():
        return tuple(identity)
    nearest = distance_transform_edt(~is_solved, return_distances=False, return_indices=True)
    return tuple(np.where(is_pending, nearest, identity))


def _trace_stability_edge(amplifications: Array) -> Array:
    """Return the edges between stable and unstable cells, as a NaN-separated polyline (N, 2)."""
    is_unstable = np.where(np.isnan(amplifications), np.nan, amplifications > MAX_STABLE_AMPLIFICATION)
    across_gamma, across_n = (np.argwhere(abs(np.diff(is_unstable, axis=axis)) == 1) for axis in (0, 1))
    vertical = [((i + 0.5, j - 0.5), (i + 0.5, j + 0.5)) for i, j in across_gamma]
    horizontal = [((i - 0.5, j + 0.5), (i + 0.5, j + 0.5)) for i, j in across_n]
    return join_polylines(map(np.array, vertical + horizontal))


def _trace_equal_gaps(ratios: Array) -> Array:
    """Return the contour where the widest gaps in Y and X are equal, extended to the map's top and bottom."""
    columns, rows = ratios.shape
    heights = np.r_[-0.5, np.arange(rows), rows - 0.5]
    padded = np.pad(ratios, ((0, 0), (1, 1)), mode="edge")
    return compute_contours(np.arange(columns, dtype=float), heights, padded, np.array([1 + 1e-6]))
