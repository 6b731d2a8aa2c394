"""Convert a chart to a HoloViews overlay for notebooks. HoloViews is slow to import."""

from collections.abc import Iterator
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the backend
import numpy as np
from bokeh import models

from dashboard.figures.chart import Axis, Band, Chart, Image, Layer
from dashboard.figures.layer_renderer import format_tooltips
from dashboard.figures.style import get_palette

_FRAME_PIXELS = (400, 300)


def to_overlay(chart: Chart) -> Any:
    """Overlay the layers of `chart`. Dimensions are named by axis label, so only matching axes are linked."""
    elements = [element for layer in chart.layers for element in _make_elements(layer, chart)]
    has_image = any(isinstance(layer, Image) for layer in chart.layers)
    options = {
        "title": chart.title.replace("{", "{{").replace("}", "}}").replace("$$", "$ $"),  # else a template, or LaTeX
        "show_grid": not has_image and not chart.equal_aspect,
        "frame_height": _FRAME_PIXELS[1],
        **({"data_aspect": 1} if chart.is_to_scale else {"frame_width": _FRAME_PIXELS[0]}),
        **_make_axis_options("x", chart.x),
        **_make_axis_options("y", chart.y),
    }
    # An overlay that is combined with another loses its own options, but then takes those of its first element.
    overlay = hv.Overlay([element.opts(backend="bokeh", **options) for element in elements])
    legend = {"background_fill_color": "#c9ccd1"} if has_image else {}  # keeps white series visible in the legend
    return overlay.opts(backend="bokeh", legend_position="right", legend_opts=legend, **options)


def _make_axis_options(axis_name: str, axis: Axis) -> dict[str, Any]:
    """Return the scale and tick options. A log axis keeps automatic ticks, as several plots may share it."""
    options: dict[str, Any] = {f"log{axis_name}": axis.log}
    if axis.ticks and not axis.log:
        options[f"{axis_name}ticks"] = list(axis.ticks)
    return options


def _make_elements(layer: Layer, chart: Chart) -> Iterator[Any]:
    """Yield `layer` as styled HoloViews elements, or nothing if it has no finite points."""
    x_dim, y_dim = hv.Dimension(chart.x.label), hv.Dimension(chart.y.label)
    if isinstance(layer, Image):
        left, right, bottom, top = layer.extent
        pixels = np.array(layer.clipped_values, float).T[::-1]
        value = hv.Dimension(f"{layer.name} value", label=layer.scale.label)
        yield hv.Image(pixels, [x_dim, y_dim], [value], bounds=(left, bottom, right, top)).opts(
            backend="bokeh",
            cmap=list(get_palette(layer.palette)),
            clim=layer.limits,
            logz=layer.scale.log,
            alpha=layer.opacity,
            colorbar=True,
            tools=[models.HoverTool(tooltips=[(layer.scale.label, "@image{%.4g}")], formatters={"@image": "printf"})],
        )
        return
    x, ys = chart.get_coordinates(layer)
    if not (is_finite := np.isfinite(x + sum(ys))).any():
        return
    if isinstance(layer, Band):
        area = hv.Area((x[is_finite], ys[0][is_finite], ys[1][is_finite]), x_dim, [y_dim, "high"], label=layer.label)
        yield area.opts(backend="bokeh", color=layer.color, alpha=layer.opacity, line_width=0)
        return
    stroke = {"backend": "bokeh", "color": layer.color, "line_alpha": layer.opacity, "show_legend": bool(layer.label)}
    if layer.dash:
        line = hv.Curve((x, ys[0]), x_dim, y_dim, label=layer.label)
        yield line.opts(line_width=layer.width, line_dash=layer.dash, **stroke)
    if layer.marker:
        columns = [x, ys[0], np.full(len(x), np.where(layer.hollow, 0.0, layer.opacity)), np.full(len(x), layer.size)]
        names, tools = [y_dim, "marker fill", "marker size"], []
        if layer.tooltips:
            columns, names = [*columns, np.array(format_tooltips(layer, chart))], [*names, "note"]
            tools = [models.HoverTool(tooltips="@note{safe}")]
        yield hv.Scatter(tuple(columns), x_dim, names, label=layer.label).opts(
            marker=layer.marker,
            size="marker size",
            fill_alpha="marker fill",
            line_width=min(layer.width, 1.5),
            tools=tools,
            **stroke,
        )
