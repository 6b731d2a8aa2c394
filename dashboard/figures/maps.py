"""Live plots over the domain: point sets and fields."""

from dataclasses import replace
from typing import Any

import numpy as np

from core._util import Array, format_scientific, join_polylines
from core.experiment import Experiment
from dashboard.figures.cells import describe_side_ratio, make_cell_layers, make_width_axis
from dashboard.figures.chart import Axis, Chart, Series, expand_log_range, is_thin_window
from dashboard.figures.curves import format_reference_suffix
from dashboard.figures.frame import Frame
from dashboard.figures.raster import MAX_SPARSE_POINT_COUNT, Raster, compute_contours, make_arrow_lines
from dashboard.figures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, WHITE, get_strategy_style

ARROWS_PER_SIDE = 13
"""The number of flux arrows along the domain's longest side."""
_DEFAULT_DECADES = 8  # of the logarithmic color scale, which gives two colors per decade
_MIN_PEAK, _MAX_PEAK = 1e-16, 1e100  # peaks are clipped to this range when expanding a scale
_MIN_LOG_RATIO = 10  # a smaller max/min ratio would get at most three colors on the log scale
_TOLERANCE_MARGIN = 1e4  # the scale extends this factor below the tolerance, to resolve the last step's error
_ADAPTIVE_SPACING = 14.0  # pixels; replaces the spacing of uniform centers
_CONSTANT_RTOL = 1e-9
type FrameRasters = list[tuple[Frame, Raster]]
"""(frame, raster) pairs that share a scale. The first is the one being drawn."""
FIELDS = {
    "error": ("Error", "|error| / range of {u}"),
    "solution": ("Solution", "{u}"),
    "residual": ("Residual", "|L{u} − f|"),
    "amplification": ("Amplification", "amplification"),
}
DETAILED_FIELDS = ("residual", "amplification")
"""Fields that only a detailed frame has. They show the behavior between the points Y, which are overlaid."""


def get_default_field(experiment: Experiment) -> str:
    """Return "error" if the exact solution is known or refinement is adaptive (steps change it), else "solution"."""
    return "solution" if experiment.problem.exact is None and not experiment.is_adaptive else "error"


def make_points_chart(frame: Frame, raster: Raster, show_weights: bool) -> Chart:
    point_layers = _make_point_layers(frame, raster, show_weights)
    caption = ""
    if show_weights:
        caption = f"Areas follow √W; κ(W) = {format_scientific(frame.weights.max() / frame.weights.min())}."
    if frame.experiment.size.stencil_size and any(np.size(layer.x) == MAX_SPARSE_POINT_COUNT for layer in point_layers):
        caption += f" Thinned to {MAX_SPARSE_POINT_COUNT:,} random points of each set in view."
    if frame.kernels is not None:
        return _make_cells_chart(frame, raster, point_layers, caption or describe_side_ratio(frame))
    if frame.basis is not None:
        x, source = frame.axes[0], frame.fields["source"]
        basis_x, basis_y = join_polylines(np.column_stack([frame.basis[0], function]) for function in frame.basis[1:]).T
        curves = (
            Series("basis", basis_x, basis_y, SKY, "basis", width=1, opacity=0.7),
            Series("source", x, source / (np.abs(source).max() or 1), GREY, "f, scaled", dash="dashed"),
        )
        layers = (*curves, *_make_interface_layers(frame, (0, 1)), *point_layers)
        return Chart("Points", raster.make_axis(0), Axis("basis functions"), layers, caption)
    if compute_value_range(frame.fields["source"]) is None:
        return raster.make_map("Points", None, *point_layers, *_make_interface_layers(frame), caption=caption)
    backdrop = raster.make_image("source", Axis("f"), "backdrop", opacity=0.25)
    return raster.make_map("Points over f", backdrop, *point_layers, *_make_interface_layers(frame), caption=caption)


def _make_cells_chart(frame: Frame, raster: Raster, points: list[Series], caption: str) -> Chart:
    cells = make_cell_layers(frame, raster)
    if len(raster.axes) == 2:
        boundary = Series("boundary", raster.outline[:, 0], raster.outline[:, 1], PURPLE, "boundary")
        layers = (*cells, boundary, *points, *_make_interface_layers(frame))
        return raster.make_map("Cells", None, *layers, caption=caption)
    y_axis = make_width_axis(frame)
    assert y_axis.range is not None
    baseline_points = [replace(layer, y=np.full(np.shape(layer.x), 2 * y_axis.range[0])) for layer in points]
    layers = (*cells, *baseline_points, *_make_interface_layers(frame, y_axis.range))
    return Chart("Cells", raster.make_axis(0), y_axis, layers, caption)


def make_seeding_chart(frame: Frame, raster: Raster, rounds_back: int) -> Chart:
    """Plot the cells `rounds_back` bisection rounds before those of `frame`, which is adaptive step 0.

    The axes are those of the frame's own chart, so only the cells change between rounds.
    """
    round_count, round_index = len(frame.seeding_rounds), len(frame.seeding_rounds) - rounds_back
    caption = "The even grid."
    if round_index:
        caption = f"Halving {round_index} of {round_count}, where the problem shows a small scale."
    earlier = replace(frame, kernels=frame.seeding_rounds[round_index])
    chart = _make_cells_chart(earlier, raster, [], f"{caption} Nothing is solved yet.")
    invisible_layers = [
        replace(layer, name=f"{layer.name} to come", label="", opacity=0) for layer in make_cell_layers(frame, raster)
    ]
    return replace(chart, y=_make_cells_chart(frame, raster, [], "").y, layers=(*chart.layers, *invisible_layers))


def make_field_chart(frame: Frame, raster: Raster, field: str, other: tuple[Frame, Raster] | None = None) -> Chart:
    """Plot `field` as a heatmap, or a curve in 1-D. The scale also covers the (frame, raster) pair `other`."""
    field = field if field in frame.fields else "solution"
    pairs = [(item, _select_raster(field, item, view)) for item, view in filter(None, [(frame, raster), other])]
    pairs = [(item, view) for item, view in pairs if field in view.fields]
    raster = pairs[0][1]
    title, label = FIELDS[field]
    title += format_reference_suffix(frame) if field == "error" else ""
    scale = _make_field_scale(pairs, field, label.format(u=frame.unknown))
    points = []
    if field in DETAILED_FIELDS and scale.range:
        layer = raster.make_points_layer(frame.experiment, frame.interior, SKY, 2 * scale.range[0], 70)
        points = [replace(layer, color=SKY)]
    if len(raster.axes) == 1:
        color = get_strategy_style(frame.experiment.method.weights).color
        curve = Series("field", raster.axes[0], raster.fields[field], color)
        return Chart(title, raster.make_axis(0), scale, (curve, *points, *_make_interface_layers(frame, scale.range)))

    caption = ""
    if scale.log and not raster.slice.window.is_full and (bounds := _find_narrow_range(pairs, field)):
        scale, caption = replace(scale, log=False, range=bounds), "The colours are stretched to the values in view."
    image = replace(raster.make_image(field, scale, "error" if scale.log else "value"), name="field")
    lines = make_flow_layers(raster, scale.range) if field == "solution" else []
    return raster.make_map(title, image, *lines, *points, *_make_interface_layers(frame), caption=caption)


def _select_raster(field: str, frame: Frame, raster: Raster) -> Raster:
    """Return `raster` if it contains `field`, else the coarse raster of `frame`."""
    return raster if field in raster.fields else frame.extract_raster(raster.slice)


def _make_field_scale(pairs: FrameRasters, field: str, label: str) -> Axis:
    """Return the color scale of `field`, or its y axis in 1-D. It is logarithmic, except for the solution.

    A logarithmic range stays fixed as the settings change, so that changes of magnitude are visible. It expands only
    for a peak above it, or less than two decades above its lower bound.
    """
    values = [_get_scale_values(frame, raster, field) for frame, raster in pairs]
    if field == "solution":
        return Axis(label, range=compute_value_range(np.concatenate([array.ravel() for array in values])))

    peaks = np.clip([np.nanmax(array) for array in values], _MIN_PEAK, _MAX_PEAK)
    frames, is_map = [frame for frame, _ in pairs], len(pairs[0][1].axes) == 2
    if field == "amplification":  # starts at 1, so that a stable fit is uniformly dark
        return Axis(label, log=True, range=expand_log_range(1 if is_map else 0.01, 100, peaks))
    if field == "residual":  # it has the unit of f
        size = max(float(np.nanmax(np.abs(np.nan_to_num(frame.fields["source"], posinf=0)))) for frame in frames) or 1
        top = 100.0 ** np.ceil(np.log10(np.clip(size, _MIN_PEAK, _MAX_PEAK)) / 2)
        default_range = (top / 10**_DEFAULT_DECADES, top)
    elif tolerances := [frame.experiment.method.refinement_tolerance for frame in frames if frame.step]:
        bottom = min(min(tolerances) / _TOLERANCE_MARGIN, 10.0**-_DEFAULT_DECADES)
        default_range = (bottom, 1 if is_map else 10)
    else:
        default_range = (10.0**-_DEFAULT_DECADES, 1) if is_map else (1e-7, 1e-1)
    return Axis(label, log=True, range=expand_log_range(*default_range, peaks, peaks / 100))


def _get_scale_values(frame: Frame, raster: Raster, field: str) -> Array:
    """Return `field` on the frame's full grid or, when zoomed, on `raster`, which may resolve more."""
    is_zoomed = not raster.slice.window.is_full and np.isfinite(raster.fields[field]).any()
    return raster.fields[field] if is_zoomed else frame.fields[field]


def _find_narrow_range(pairs: FrameRasters, field: str) -> tuple[float, float] | None:
    """Return the range of `field` in the rasters if it is too narrow for a logarithmic scale, else None."""
    bounds = compute_value_range(np.concatenate([raster.fields[field].ravel() for _, raster in pairs]))
    return bounds if bounds and bounds[1] < _MIN_LOG_RATIO * bounds[0] else None


def make_flow_layers(raster: Raster, bounds: tuple[float, float] | None) -> list[Series]:
    """Return contours at round values within `bounds` and flux arrows, or no layers if `bounds` is None."""
    if bounds is None:
        return []
    decade = 10 ** np.floor(np.log10((bounds[1] - bounds[0]) / 12))
    step = next(digit * decade for digit in (1, 2, 5, 10) if 14 * digit * decade >= bounds[1] - bounds[0])
    inset = (bounds[1] - bounds[0]) / 200  # a contour at a boundary value would only trace the error
    levels = step * np.arange(np.ceil((bounds[0] + inset) / step), (bounds[1] - inset) / step)
    x, y = compute_contours(raster.axes[0], raster.axes[1], raster.fields["solution"], levels).T
    lines = [Series("contours", x, y, WHITE, f"steps of {step:g}", width=1, opacity=0.6)]
    if raster.flux is not None:
        # Shape the arrows in screen coordinates, so that an anisotropic zoom does not distort them.
        sides = np.ptp(raster.slice.get_bounds(raster.problem.domain), axis=0)
        stretch = sides if not raster.slice.window.is_full and is_thin_window(sides) else np.ones(2)
        max_length = 0.8 * max(np.array([np.ptp(axis) for axis in raster.axes]) / stretch) / ARROWS_PER_SIDE
        x, y = (stretch * make_arrow_lines(raster.flux / np.tile(stretch, 2), max_length)).T
        lines.append(Series("flux", x, y, VERMILION, "flux", width=1.6))
    return lines


def compute_value_range(values: Array) -> tuple[float, float] | None:
    """Return (min, max) of `values`, or None if they are constant up to rounding."""
    low, high = float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
    return (low, high) if high - low > _CONSTANT_RTOL * max(abs(low), abs(high)) else None


def _make_interface_layers(frame: Frame, y_range: tuple[float, float] | None = None) -> list[Series]:
    """Return the layer of material interfaces, if any. In 1-D they are vertical lines spanning `y_range`."""
    if frame.experiment.dimension > 1:
        x, y = frame.interfaces.T[:2]
        return [Series("interfaces", x, y, ORANGE, "interface")] if len(x) else []
    locations = frame.interfaces[~np.isnan(frame.interfaces)]
    if not (len(locations) and y_range):
        return []
    x, y = join_polylines(np.column_stack([[point, point], y_range]) for point in locations).T
    return [Series("interfaces", x, y, ORANGE, "interface", dash="dashed", width=1.5)]


def _make_point_layers(frame: Frame, raster: Raster, show_weights: bool) -> list[Series]:
    """Return one marker layer per point set. Centers are translucent squares beneath the collocation points."""
    interior_weights, boundary_weights = np.split(frame.weights, [len(frame.interior)])
    sets: tuple[Any, ...] = (  # last three columns: size relative to the center spacing, opacity, y in 1-D
        ("X", "centres X", frame.centers, None, GREY, "square", 0.6, 0.35, -0.1),
        ("X outside", "X outside", frame.outer_centers, None, ORANGE, "square", 0.6, 0.45, -0.1),
        ("Y", "inside Y", frame.interior, interior_weights, BLUE, "circle", 0.22, 1, -0.2),
        ("Z", "boundary Z", frame.boundary, boundary_weights, PURPLE, "diamond", 0.42, 1, -0.2),
        ("Corners", "corners", frame.corners, None, GREEN, "star", 1, 1, 0),
    )
    domain, cell_count = frame.experiment.problem.domain, frame.experiment.method.n - 1.0
    if frame.experiment.method.centers == "custom":
        cell_count = domain.longest_side * (max(len(frame.centers), 1) / domain.measure) ** (1 / domain.dimension)
    spacing = float(np.clip(220 / cell_count, 4.5, 20))  # pixels between centers
    if frame.kernels is not None:  # the cells represent the centers, and the points would occlude them
        spacing, sets = _ADAPTIVE_SPACING, sets[2:4] if show_weights else ()
    layers = []
    for name, label, points, weights, color, marker, relative_size, opacity, height in sets:
        if not len(points):
            continue
        x, y = raster.project_points(frame.experiment, points, height)
        size = np.full(len(x), relative_size * spacing * (1.4 if len(frame.axes) == 1 else 1))
        if name == "Y":  # smaller if there are more than three points per center
            size *= min(3 * (len(frame.centers) or len(frame.outer_centers)) / len(points), 1) ** 0.5
        if name == "Corners":
            size[:] = 15 if len(points) <= 20 else 7
        if show_weights and weights is not None:
            size *= 1.5 * (weights[raster.select_points(frame.experiment, points)] / weights.mean()) ** 0.25
        layers.append(Series(name, x, y, color, f"{len(points):,} {label}", marker, None, size, 0, opacity))
    return layers
