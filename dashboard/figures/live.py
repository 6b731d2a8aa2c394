"""Render charts on one Bokeh figure, sending only changed data to the browser.

This module handles axes, color bars and pointer events; `layer_renderer` handles the layers.
"""

from collections.abc import Callable
from html import escape
from typing import Any, NamedTuple

from bokeh import events, models

from dashboard.figures import browser_scripts as scripts
from dashboard.figures.chart import Axis, Chart, Image, Layer
from dashboard.figures.layer_renderer import LayerKey, LayerRenderer, set_if_changed
from dashboard.figures.style import SKY
from dashboard.workarounds.plot_views import allow_slow_clicks


class PointerHandlers(NamedTuple):
    """Callbacks `on_click(x, y)` and `on_drag(x_start, y_start, x_end, y_end)`.

    During a drag the plot shows a line, or a box if `draws_box` is set.
    """

    on_click: Callable[[float, float], None] | None = None
    on_drag: Callable[[float, float, float, float], None] | None = None
    draws_box: bool = False


def attach_handlers(plot: Any, handlers: PointerHandlers, is_map: bool = True) -> Any:
    """Make `plot` send clicks and drags to `handlers`. Return `plot`."""
    on_click, on_drag, draws_box = handlers
    if on_click or on_drag:
        allow_slow_clicks(plot)
    if on_click:
        plot.on_event(events.Tap, lambda event: on_click(event.x, event.y))
        plot.stylesheets = [f".bk-Canvas, :host {{ cursor: {'crosshair' if draws_box else 'pointer'}; }}"]
    if on_drag:
        start: dict[str, float] = {}
        plot.on_event(events.PanStart, lambda event: start.update(x=event.x, y=event.y))
        plot.on_event(events.PanEnd, lambda event: on_drag(start["x"], start["y"], event.x, event.y))
        if draws_box:
            box = models.BoxAnnotation(visible=False, fill_color=SKY, line_color=SKY, line_alpha=1, syncable=False)
            plot.add_layout(box)
            drag_callback = models.CustomJS(args={"box": box, "is_map": is_map}, code=scripts.DRAG_BOX_JS)
        else:
            drag_callback = models.CustomJS(code=scripts.DRAG_LINE_JS)
        for event_type in (events.PanStart, events.Pan):
            plot.js_on_event(event_type, drag_callback)
        if draws_box:  # the box is hidden when the drag ends; the line persists
            plot.js_on_event(events.PanEnd, drag_callback)
    return plot


def get_layout_key(chart: Chart) -> tuple[object, ...]:
    """Return the properties fixed at construction: each axis's scale and tick type, equal aspect, and image use."""
    scales = [layer.scale.log for layer in chart.layers if isinstance(layer, Image)]
    axes = [(axis.log, bool(axis.ticks)) for axis in (chart.x, chart.y)]
    return *axes, chart.equal_aspect, bool(scales)


class LiveFigure:
    """A Bokeh `plot` that can show any chart with its `layout_key`. Data sources are named after their layers."""

    def __init__(self, chart: Chart, name: str) -> None:
        self.layout_key = get_layout_key(chart)
        self._layers: dict[LayerKey, LayerRenderer] = {}
        self._hover = models.HoverTool(renderers=[], tooltips="@note{safe}", visible=False)
        formatters = dict.fromkeys(["@image", "$x", "$y"], models.CustomJSHover(code=scripts.HOVER_FORMAT_JS))
        self._image_hover = models.HoverTool(renderers=[], formatters=formatters, visible=False)
        self._color_bars: dict[bool, Any] = {}
        self.plot = plot = _make_empty_plot(chart, name, [self._hover, self._image_hover])
        self._axes = [_make_axis(chart.x), _make_axis(chart.y)]
        for dimension, (axis, side) in enumerate(zip(self._axes, ("below", "left"), strict=True)):
            plot.add_layout(axis, side)
            if not chart.equal_aspect:
                plot.add_layout(models.Grid(axis=axis, dimension=dimension, syncable=False))
        if any(isinstance(layer, Image) for layer in chart.layers):
            # Create both the linear and the logarithmic color bar now: adding one while the browser is still
            # rendering breaks the layout.
            self._color_bars = {log: _make_color_bar(log) for log in (False, True)}
            plot.right = list(self._color_bars.values())
        self._add_resize_callbacks(chart)
        self.show(chart)
        for model in (plot.toolbar, plot.x_range, plot.y_range, *self._axes):
            model.syncable = False  # theme and layout changes need not be synced to the server

    def show(self, chart: Chart) -> None:
        """Update the figure in place to show `chart`."""
        self._update_axes(chart)
        self._update_limits(chart)

        # Renderers of layers that `chart` lacks are idle. Those that no new layer reuses are hidden.
        keys = [LayerKey.from_layer(layer) for layer in chart.layers]
        idle = [key for key in self._layers if key not in keys]
        for layer in chart.layers:
            entry = self._acquire_renderer(layer, idle)
            entry.show(layer, chart)
            if isinstance(layer, Image):
                self._update_color_scale(layer, entry.renderers[0], chart)
        for key in idle:
            self._layers[key].hide()

        self._order_renderers(keys, idle)
        hover_renderers = [entry.renderers[-1] for entry in self._layers.values() if entry.has_tooltips]
        set_if_changed(self._hover, renderers=hover_renderers)

    def _add_resize_callbacks(self, chart: Chart) -> None:
        """On resize, keep a map to scale, or adjust the y tick count of a curve plot."""
        if chart.equal_aspect:
            fit = models.CustomJS(code=scripts.FIT_MAP_JS)
            for trigger in ("tags", "inner_width", "inner_height"):
                self.plot.js_on_change(trigger, fit)
        elif not chart.y.ticks:
            ticker = self._axes[1].ticker
            ticker.syncable = False
            self.plot.js_on_change("inner_height", models.CustomJS(args={"ticker": ticker}, code=scripts.TICK_COUNT_JS))

    def _acquire_renderer(self, layer: Layer, idle: list[LayerKey]) -> LayerRenderer:
        """Return the renderer of `layer`, reusing one from `idle` for a new layer and removing its key from `idle`.

        A renderer is created only if no idle one has the same kind, so their count stays bounded.
        """
        key = LayerKey.from_layer(layer)
        if key not in self._layers:
            reusable_key = next((old for old in idle if old.kind == key.kind), None)
            if reusable_key is None:
                self._layers[key] = LayerRenderer(layer, self._color_bars)
            else:
                idle.remove(reusable_key)
                self._layers[key] = self._layers.pop(reusable_key)
        return self._layers[key]

    def _order_renderers(self, active: list[LayerKey], idle: list[LayerKey]) -> None:
        """Order the plot's renderers: those of the `active` layers in draw order, then the `idle` ones.

        Assigning a list of models makes Bokeh traverse the whole document, so it is done only if the order differs.
        """
        expected = [renderer for key in active for renderer in self._layers[key].renderers]
        visible = [renderer for renderer in self.plot.renderers if renderer.visible]
        if visible != expected:
            hidden = [renderer for key in idle for renderer in self._layers[key].renderers]
            self.plot.renderers = expected + hidden

    def _update_axes(self, chart: Chart) -> None:
        """Set the axis labels and ticks. Maps have no axis labels."""
        for spec, axis in zip((chart.x, chart.y), self._axes, strict=True):
            label = "" if chart.equal_aspect else spec.label
            set_if_changed(axis, axis_label=label or None)
            if spec.ticks:
                set_if_changed(axis.ticker, ticks=[position for position, _ in spec.ticks])
                set_if_changed(axis, major_label_overrides=dict(spec.ticks))
            elif chart.equal_aspect:  # a zoomed map has long tick labels, so it gets fewer ticks
                set_if_changed(axis.ticker, desired_num_ticks=3 if spec.range else 5)

    def _update_limits(self, chart: Chart) -> None:
        """Set the axis limits. For a map, `FIT_MAP_JS` reads them from the plot's `tags`."""
        (left, right), (bottom, top) = chart.limits
        if chart.equal_aspect:
            set_if_changed(self.plot, tags=[left, right, bottom, top, chart.is_to_scale])
        else:
            set_if_changed(self.plot.x_range, start=left, end=right)
            set_if_changed(self.plot.y_range, start=bottom, end=top)

    def _update_color_scale(self, image: Image, renderer: Any, chart: Chart) -> None:
        """Show the color bar for the scale of `image`, and attach the hover tool to `renderer`."""
        for log, bar in self._color_bars.items():
            set_if_changed(bar, visible=log == image.scale.log, scale_alpha=image.opacity)
        # An HTML template, because Bokeh draws the labels of a list of fields in a low-contrast blue.
        template = f"{escape(image.scale.label)}: @image{{custom}}"
        if not chart.x.ticks:
            template += f"<br>{escape(chart.x.label)}, {escape(chart.y.label)}: $x{{custom}}, $y{{custom}}"
        set_if_changed(self._image_hover, renderers=[renderer], tooltips=template)


def _make_empty_plot(chart: Chart, name: str, tools: list[Any]) -> Any:
    """Return a transparent Bokeh plot with the limits and scales of `chart`, without axes or layers."""
    x_limits, y_limits = chart.limits
    return models.Plot(
        name=name,
        sizing_mode="stretch_both",
        # Automatic ranges would keep covering the data of earlier charts.
        x_range=models.Range1d(*x_limits),
        y_range=models.Range1d(*y_limits),
        x_scale=models.LogScale() if chart.x.log else models.LinearScale(),
        y_scale=models.LogScale() if chart.y.log else models.LinearScale(),
        title=None,
        background_fill_color=None,
        border_fill_color=None,
        outline_line_color=None,
        min_border_top=6,
        min_border_right=12,
        toolbar=models.Toolbar(tools=tools, logo=None),
        toolbar_location=None,
    )


def _make_color_bar(log: bool) -> Any:
    mapper_type = models.LogColorMapper if log else models.LinearColorMapper
    mapper = mapper_type(palette=["black"], low=1, high=10, nan_color=(0, 0, 0, 0))
    formatter = "auto" if log else models.CustomJSTickFormatter(code=scripts.TICK_FORMAT_JS)
    return models.ColorBar(
        color_mapper=mapper, formatter=formatter, width=10, padding=3, label_standoff=4, syncable=False
    )


def _make_axis(axis: Axis) -> Any:
    model = (models.LogAxis if axis.log else models.LinearAxis)(
        major_tick_out=0, minor_tick_out=0, major_label_standoff=4, axis_label_standoff=0
    )
    if axis.ticks:
        model.ticker = models.FixedTicker()
    elif axis.log:
        model.major_label_policy = models.NoOverlap(min_distance=1)  # a short axis cannot label every decade
    else:
        model.formatter = models.CustomJSTickFormatter(code=scripts.TICK_FORMAT_JS)
    return model
