"""Draw a chart on Matplotlib axes at publication quality. Matplotlib is slow to import, so its imports are deferred."""

import re
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
lazy from matplotlib import rcParams
lazy from matplotlib.cm import ScalarMappable
lazy from matplotlib.colors import ListedColormap, LogNorm, Normalize
lazy from matplotlib.lines import Line2D
lazy from matplotlib.patches import Patch

from dashboard.figures.chart import Axis, Band, Chart, Image, Series
from dashboard.figures.style import get_palette

_POINTS_PER_PIXEL = 0.62  # chart sizes are in screen pixels
_MIN_RASTERIZED_MARKERS = 5000  # per series; more vector markers would make the file slow to open
_MAX_INSIDE_LEGEND_ENTRIES = 4
_SUBSCRIPTED = re.compile(r"\b([Nhq])_([XYZP])\b")
_MARKERS = {
    "circle": "o",
    "square": "s",
    "triangle": "^",
    "diamond": "d",
    "inverted_triangle": "v",
    "star": "*",
    "plus": "P",
}


def draw_chart(chart: Chart, axes: Any, with_legend: bool = True) -> None:
    """Draw `chart` with its title and caption. A chart with a `surface` needs 3-D `axes`."""
    rows_above = 0
    if chart.surface:
        _draw_surface(chart, chart.surface, axes)
    else:
        existing_handles = axes.get_legend_handles_labels()
        chart = _extend_limits(chart, axes)
        _draw_layers(chart, axes)
        _configure_axes(chart, axes)
        rows_above = _draw_legend(chart, axes, *existing_handles) if with_legend else 0
    axes.set_title("", pad=6 + 1.6 * rcParams["font.size"] * rows_above).set(**_make_text_properties(chart.title, 52))
    if chart.caption:
        anchor = axes if chart.surface else axes.xaxis.label
        axes.annotate(
            **_make_text_properties(chart.caption, 66),
            xy=(0.5, 0),
            xycoords=("axes fraction", anchor),
            xytext=(0, -12 if chart.surface else -5),
            va="top",
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )


def _extend_limits(chart: Chart, axes: Any) -> Chart:
    """Return `chart` with limits that also cover the existing data of `axes`, so that plots can share them."""
    if not axes.has_data():
        return chart
    specs = []
    for spec, limits, data_limits in zip((chart.x, chart.y), chart.limits, axes.dataLim.get_points().T, strict=True):
        bounds = spec.mask_invalid([*limits, *data_limits])
        specs.append(replace(spec, range=(float(np.nanmin(bounds)), float(np.nanmax(bounds)))))
    return replace(chart, x=specs[0], y=specs[1])


def _draw_surface(chart: Chart, image: Image, axes: Any) -> None:
    colors = ScalarMappable(Normalize(*image.limits), ListedColormap(get_palette(image.palette)))
    x, y = np.meshgrid(image.x, image.y, indexing="ij")
    faces = colors.to_rgba(np.asarray(image.values))
    axes.plot_surface(
        x, y, image.heights, facecolors=faces, rstride=1, cstride=1, antialiased=False, shade=False, rasterized=True
    )
    for axis, label in ((axes.xaxis, chart.x.label), (axes.yaxis, chart.y.label), (axes.zaxis, image.height_label)):
        axis.set_label_text(_replace_control_characters(label), parse_math=False)
    axes.locator_params(nbins=4)
    _label_axis(axes.figure.colorbar(colors, ax=axes, shrink=0.7, pad=0.1).ax.yaxis, image.scale)


def _draw_layers(chart: Chart, axes: Any) -> None:
    for order, layer in enumerate(chart.layers):
        style = {"alpha": layer.opacity, "zorder": 1 + order / len(chart.layers)}
        if isinstance(layer, Image):
            _draw_image(layer, axes, style)
        elif isinstance(layer, Band):
            x, (low, high) = chart.get_coordinates(layer)
            axes.fill_between(x, low, high, facecolor=layer.color, linewidth=0, label=layer.label, **style)
        else:
            _draw_series(layer, chart, axes, style)


def _draw_image(image: Image, axes: Any, style: dict[str, Any]) -> None:
    norm = (LogNorm if image.scale.log else Normalize)(*image.limits)
    colors = ListedColormap(get_palette(image.palette))
    pixels = np.asarray(image.clipped_values, float).T
    artist = axes.imshow(pixels, colors, norm, extent=image.extent, origin="lower", interpolation="none", **style)
    bar = axes.figure.colorbar(artist, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    _label_axis(bar.ax.yaxis, image.scale)


def _draw_series(series: Series, chart: Chart, axes: Any, style: dict[str, Any]) -> None:
    """Draw the line and markers. Only the first artist is labeled, so `axes.legend()` lists the series once."""
    x, (y,) = chart.get_coordinates(series)
    is_drawn, label = np.isfinite(x + y), series.label
    if not is_drawn.any():
        return
    if series.dash:
        width = _POINTS_PER_PIXEL * series.width
        axes.plot(x, y, color=series.color, linestyle=series.dash, linewidth=width, label=label, **style)
        label = ""
    if series.marker:
        hollow = np.full(len(x), series.hollow, bool)
        areas = (_POINTS_PER_PIXEL * np.full(len(x), series.size, float)) ** 2
        style = style | {"edgecolors": series.color, "linewidth": _POINTS_PER_PIXEL * min(series.width, 1.5)}
        style |= {"marker": _MARKERS[series.marker], "rasterized": len(x) >= _MIN_RASTERIZED_MARKERS}
        for mask, face in ((is_drawn & ~hollow, series.color), (is_drawn & hollow, "none")):
            if mask.any():
                axes.scatter(x[mask], y[mask], areas[mask], facecolors=face, label=label, **style)
                label = ""


def _configure_axes(chart: Chart, axes: Any) -> None:
    """Set the scales, limits, ticks and labels of `axes`."""
    is_filled = any(isinstance(layer, Image) for layer in chart.layers) and not chart.equal_aspect
    for axis_name, spec, limits in zip("xy", (chart.x, chart.y), chart.limits, strict=True):
        axes.set(**{f"{axis_name}lim": limits})
        axes.set(**{f"{axis_name}scale": "log" if spec.log else "linear"})
        _label_axis(getattr(axes, f"{axis_name}axis"), spec)
    axes.set_aspect("equal" if chart.is_to_scale else "auto", adjustable="box")
    axes.grid(not chart.equal_aspect and not is_filled)


def _label_axis(axis: Any, spec: Axis) -> None:
    """Set the label and explicit ticks of the Matplotlib `axis` from `spec`."""
    axis.set_label_text("").set(**_make_text_properties(spec.label))
    low, high = sorted(axis.get_view_interval())
    ticks = [(position, _replace_control_characters(text)) for position, text in spec.ticks if low <= position <= high]
    if ticks:
        is_rotated = axis.axis_name == "x" and sum(len(text) + 1 for _, text in ticks) > 50
        rotation = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_rotated else {}
        axis.set_ticks(*zip(*ticks, strict=True), parse_math=False, **rotation)
        axis.set_ticks([], minor=True)


def has_long_legend(chart: Chart) -> bool:
    """Whether `chart` has curves with so many labels that their legend is placed beside the axes."""
    is_curves = not chart.equal_aspect and not any(isinstance(layer, Image) for layer in chart.layers)
    labels = [layer.label for layer in chart.layers if not isinstance(layer, Image) and layer.label]
    return is_curves and len(labels) > _MAX_INSIDE_LEGEND_ENTRIES


def _draw_legend(chart: Chart, axes: Any, existing_handles: list[Any], existing_labels: list[str]) -> int:
    """Draw the legend, appended to the existing entries, and return the number of its rows above `axes`.

    It is placed above an image, beside a map or if it is long, and otherwise inside.
    """
    labeled = [layer for layer in chart.layers if not isinstance(layer, Image) and layer.label]
    if not labeled:
        return 0
    position: dict[str, Any] = {"loc": "best"}
    if axes.images:
        position = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3, "borderaxespad": 0.1}
        position |= {"frameon": False, "handlelength": 1.4, "handletextpad": 0.4}
    elif chart.equal_aspect or has_long_legend(chart):
        position = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    handles, placeholders = [_make_legend_handle(layer) for layer in labeled], ["label"] * len(labeled)
    legend = axes.legend([*existing_handles, *handles], [*existing_labels, *placeholders], columnspacing=1, **position)
    for text, layer in zip(legend.get_texts()[len(existing_handles) :], labeled, strict=True):
        text.set(**_make_text_properties(layer.label))
    return -(-len(labeled) // 3) if axes.images else 0


def _make_legend_handle(layer: Series | Band) -> Any:
    if isinstance(layer, Band):
        return Patch(facecolor=layer.color, alpha=layer.opacity)
    dash: Any = layer.dash or "none"
    return Line2D(
        [],
        [],
        color=layer.legend_color,
        alpha=layer.opacity,
        linestyle=dash,
        linewidth=_POINTS_PER_PIXEL * layer.width,
        marker=_MARKERS[layer.marker] if layer.marker else "none",
        markersize=4,
        fillstyle="none" if np.all(layer.hollow) else "full",
    )


def _make_text_properties(text: str, width: int = 0) -> dict[str, Any]:
    """Return Matplotlib text properties for `text`, wrapped at `width` characters if that is nonzero.

    Symbols such as N_Y get subscripts. Text with a mathtext special character is never parsed, so it stays verbatim.
    """
    lines = textwrap.fill(_replace_control_characters(text), width) if width else _replace_control_characters(text)
    if "$" in lines or "\\" in lines or not _SUBSCRIPTED.search(lines):
        return {"text": lines, "parse_math": False}
    return {"text": _SUBSCRIPTED.sub(r"$\\mathregular{\1_\2}$", lines), "parse_math": True}


def _replace_control_characters(text: str) -> str:
    """Replace control characters, which would make an SVG file invalid, with spaces."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)
