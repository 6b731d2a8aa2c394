"""Figures of the Solution tab: a contour map with a line segment, the profile along it, and a surface."""

from dataclasses import dataclass, replace

import numpy as np

from core._util import Array, format_scientific
from dashboard.figures.chart import Axis, Chart, Series
from dashboard.figures.maps import compute_value_range, make_flow_layers
from dashboard.figures.raster import Raster
from dashboard.figures.results import format_point
from dashboard.figures.style import BLACK, BLUE, ORANGE, PURPLE, WHITE

type LineSegment = tuple[float, float, float, float]
"""The endpoints A and B, in fractions of a raster's width and height."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The computed and reference solutions at `fractions` of the segment from A to B, NaN outside the domain."""

    endpoints: Array
    fractions: Array
    values: Array
    reference: Array | None
    is_exact: bool


def make_contour_chart(raster: Raster, profile: Profile | None, clicked: tuple[float, float] | None = None) -> Chart:
    bounds = _compute_solution_range(raster)
    layers = make_flow_layers(raster, bounds)
    if profile:
        x, y = profile.endpoints.T
        layers.append(Series("line", x, y, PURPLE, width=3))
        layers.append(Series("A", x[:1], y[:1], PURPLE, "A", "circle", None, 12))
        layers.append(Series("B", x[1:], y[1:], PURPLE, "B", "square", None, 12))
    if clicked:
        layers += _make_click_markers(*clicked)
    image = raster.make_image("solution", Axis(raster.unknown, range=bounds), "value")
    chart = raster.make_map("Contours and flux", image, *layers)
    return replace(chart, hint="Click for the value and gradient. Drag to draw the line.")


def make_profile_chart(raster: Raster, profile: Profile, clicked: tuple[float, float] | None = None) -> Chart:
    """Plot the solution along the segment from A to B, or in 1-D against the coordinate over the visible interval."""
    start, end = profile.endpoints
    if len(start) == 1:
        title, axis, positions = "Solution", Axis(raster.axis_names[0]), start + profile.fractions * (end - start)
    else:
        digits = 3 - int(np.log10(raster.slice.window.spans.min()))  # enough to distinguish zoomed endpoints
        title = f"Along the line from A {format_point(start, digits)} to B {format_point(end, digits)}"
        axis, positions = Axis("distance from A"), profile.fractions * np.linalg.norm(end - start)
    layers = [Series("profile", positions, profile.values, BLUE, "computed", width=3)]
    if np.isnan(profile.values).all():
        caption = "This line lies outside the domain."
    elif profile.reference is None:
        caption = "There is nothing to compare it with."
    else:
        label = "exact" if profile.is_exact else "finite elements"
        layers.append(Series("known", positions, profile.reference, ORANGE, label, dash="dashed"))
        max_difference = np.nanmax(np.abs(profile.values - profile.reference))
        caption = f"They differ by {format_scientific(max_difference, 2)} at most."
    if len(start) == 1 and clicked and positions[0] <= clicked[0] <= positions[-1]:
        layers += _make_click_markers(clicked[0], float(np.interp(clicked[0], positions, profile.values)))
    hint = "Click for the value and slope." if len(start) == 1 else ""
    return Chart(title, axis, Axis(raster.unknown), tuple(layers), caption, hint=hint)


def make_surface_chart(raster: Raster) -> Chart:
    """Plot the solution as a surface, subsampled by 2 per axis so that it rotates smoothly."""
    x, y, values = raster.axes[0][::2], raster.axes[1][::2], raster.fields["solution"][::2, ::2]
    scale = Axis(raster.unknown, range=_compute_solution_range(raster))
    image = replace(raster.make_image("solution", scale, "value"), x=x, y=y, values=values)
    layers = (replace(image, heights=values, height_label=raster.unknown),)
    x_axis, y_axis = map(Axis, raster.axis_names)
    return Chart(f"As a surface{raster.title_suffix}", x_axis, y_axis, layers, hint="Drag to turn it.")


def _compute_solution_range(raster: Raster) -> tuple[float, float] | None:
    """Return (min, max) of the visible solution, or None if it is constant.

    Boundary values are included, because an extremum often lies on the boundary, where no pixel samples it.
    """
    return compute_value_range(np.append(raster.fields["solution"], raster.boundary_range))


def _make_click_markers(x: float, y: float) -> list[Series]:
    """Return a dark dot over a light one, which is visible on every map color."""
    dot = Series("clicked", [x], [y], BLACK, marker="circle", dash=None, size=7, page_only=True)
    return [replace(dot, name="around clicked", color=WHITE, size=13), dot]
