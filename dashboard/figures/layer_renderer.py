"""Render one chart layer with Bokeh and update it in place."""

from typing import Any, NamedTuple

import numpy as np
from bokeh import models

from dashboard.figures.chart import Band, Chart, Image, Layer, Series
from dashboard.figures.markup import render_text
from dashboard.figures.style import get_palette

DASHES = {"solid": [], "dashed": [6], "dotted": [2, 4]}
_MAX_LIST_LENGTH = 20
_MAX_HOVER_MARKERS = 200  # hit tests on denser series would make the pointer lag


class LayerKey(NamedTuple):
    """A layer's identity across updates. Layers of the same `kind` use the same glyph types."""

    kind: str
    name: str

    @classmethod
    def from_layer(cls, layer: Layer) -> LayerKey:
        if isinstance(layer, Series):
            return cls(f"series, line={bool(layer.dash)}, markers={bool(layer.marker)}", layer.name)
        if isinstance(layer, Image):
            return cls(f"image, log={layer.scale.log}", layer.name)
        return cls("band", layer.name)


class LayerRenderer:
    """The Bokeh data source and renderers of one layer, reusable for any layer of the same kind.

    `color_bars[log]` is the figure's linear or logarithmic color bar.
    """

    def __init__(self, layer: Layer, color_bars: dict[bool, Any]) -> None:
        self._data: dict[str, Any] = {}
        self.has_tooltips = False
        self.source = models.ColumnDataSource(syncable=False)
        self.renderers = [
            models.GlyphRenderer(data_source=self.source, glyph=glyph) for glyph in _make_glyphs(layer, color_bars)
        ]

    def hide(self) -> None:
        self.has_tooltips = False
        for renderer in self.renderers:
            renderer.visible = False

    def show(self, layer: Layer, chart: Chart) -> None:
        """Render `layer`, sending only changed data and styles to the browser."""
        data = _make_source_data(layer, chart)
        if not self._has_data(data):
            self._data = data
            self.source.data = {name: _encode_column(column) for name, column in data.items()}
        self.has_tooltips = "note" in data
        set_if_changed(self.source, name=layer.name)
        for renderer in self.renderers:
            set_if_changed(renderer, visible=True)
            if isinstance(layer, Image):
                _set_color_scale(renderer.glyph.color_mapper, layer)
            set_if_changed(renderer.glyph, **_get_glyph_style(layer, renderer.glyph))

    def _has_data(self, data: dict[str, Any]) -> bool:
        return data.keys() == self._data.keys() and all(_is_equal(data[name], self._data[name]) for name in data)


def _make_glyphs(layer: Layer, color_bars: dict[bool, Any]) -> list[Any]:
    """Return the Bokeh glyphs for `layer`. Markers come last, so they are drawn over the line."""
    if isinstance(layer, Image):
        mapper = color_bars[layer.scale.log].color_mapper
        return [models.Image(image="image", x="x", y="y", dw="dw", dh="dh", color_mapper=mapper)]
    if isinstance(layer, Band):
        return [models.VArea(x="x", y1="low", y2="high")]
    glyphs: list[Any] = []
    if layer.dash:
        glyphs.append(models.Line(x="x", y="y"))
    if layer.marker:
        glyphs.append(models.Scatter(x="x", y="y", size="size", fill_alpha="fill"))
    return glyphs


def set_if_changed(model: Any, **values: Any) -> None:
    """Set only the properties of the Bokeh `model` that differ from `values`.

    Bokeh also skips unchanged values, but validates them first, which takes ten times as long.
    """
    model.update(**{name: value for name, value in values.items() if getattr(model, name) != value})


def _make_source_data(layer: Layer, chart: Chart) -> dict[str, Any]:
    """Return the data source columns that the layer's glyphs and the hover tool read."""
    if isinstance(layer, Image):
        left, right, bottom, top = layer.extent
        pixels = np.ascontiguousarray(layer.clipped_values.T)
        return {"image": [pixels], "x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}
    x, ys = chart.get_coordinates(layer)
    if isinstance(layer, Band):
        low, high = ys
        is_finite = np.isfinite(x + low + high)
        return {"x": x[is_finite], "low": low[is_finite], "high": high[is_finite]}
    data: dict[str, Any] = {"x": x, "y": ys[0]}
    if layer.marker:
        data["size"] = np.full(len(x), layer.size, np.float32)
        data["fill"] = np.full(len(x), np.where(layer.hollow, 0, layer.opacity), np.float32)
        if len(x) <= _MAX_HOVER_MARKERS and (layer.tooltips or not chart.equal_aspect):
            data["note"] = format_tooltips(layer, chart)
    return data


def _encode_column(column: Any) -> Any:
    """Convert a short array to a list, as Bokeh sends each array in two websocket frames of its own."""
    return column.tolist() if isinstance(column, np.ndarray) and column.size <= _MAX_LIST_LENGTH else column


def format_tooltips(series: Series, chart: Chart) -> list[str]:
    """Return the HTML tooltip of each point: series label, coordinates and its entry of `series.tooltips`.

    A linear axis with explicit ticks only indexes cells or choices, so its coordinate is omitted.
    """
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    tooltips = []
    for *point, text in zip(x, y, series.tooltips or [""] * len(x), strict=True):
        pairs = zip((chart.x, chart.y), point, strict=True)
        numbers = [f"{axis.label}: {value:.4g}" for axis, value in pairs if axis.log or not axis.ticks]
        tooltips.append("<br>".join(render_text(line) for line in (series.label, *numbers, text) if line))
    return tooltips


def _set_color_scale(mapper: Any, image: Image) -> None:
    """Copy the limits and palette of `image` to `mapper`. Palettes are compared by their first color."""
    low, high = image.limits
    set_if_changed(mapper, low=low, high=high)
    colors = get_palette(image.palette)
    if colors[0] != mapper.palette[0]:
        mapper.palette = colors


def _get_glyph_style(layer: Layer, glyph: Any) -> dict[str, Any]:
    """Return the Bokeh color, opacity and width properties for `glyph`."""
    if isinstance(layer, Image):
        return {"global_alpha": layer.opacity}
    if isinstance(layer, Band):
        return {"fill_color": layer.color, "fill_alpha": layer.opacity}
    stroke = {"line_color": layer.color, "line_alpha": layer.opacity}
    if isinstance(glyph, models.Line):
        return {**stroke, "line_width": layer.width, "line_dash": DASHES[layer.dash or "solid"]}
    return {**stroke, "fill_color": layer.color, "marker": layer.marker, "line_width": min(layer.width, 1.5)}


def _is_equal(new: Any, old: Any) -> bool:
    """Compare two arrays or lists, treating NaNs as equal."""
    first, second = np.asarray(new), np.asarray(old)
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")
