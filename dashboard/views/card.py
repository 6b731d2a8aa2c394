"""A chart on the page, with its title, legend and caption."""

from collections.abc import Callable, Sequence
from typing import Any

import panel as pn

from dashboard.figures import markup
from dashboard.figures.chart import Chart
from dashboard.figures.live import LiveFigure, PointerHandlers, attach_handlers, get_layout_key
from dashboard.session.callback_guard import log
from dashboard.views.surface import Surface
from dashboard.views.text import format_error, make_html_pane, read_stylesheet
from dashboard.workarounds.plot_views import isolate_layout

_TOOLS_CSS = ".tool { position: var(--tools, static); top: 0; right: 0; }"  # card.css sets --tools
_FAILURE_MESSAGE = "This plot could not be drawn. That is a fault in Kansa Lab, and not in your settings."


class ChartCard(pn.viewable.Viewer):
    """A card that shows one chart at a time, and updates its plot in place where it can.

    `key` is the Bokeh plot's name and the card's CSS class. `tools` are widgets next to the title, and `options` are
    passed to the card's layout.
    """

    def __init__(
        self, key: str, tools: Sequence[Any] = (), pointer: PointerHandlers | None = None, **options: Any
    ) -> None:
        super().__init__()
        self.key, self._pointer = key, pointer or PointerHandlers()
        self.chart: Chart | None = None
        self._figure: LiveFigure | None = None
        self._heading = make_html_pane(styles={"flex": "1 1 auto"})
        self._caption = make_html_pane(visible=False, css_classes=["foot"])
        self._pane = self._make_pane(sizing_mode="stretch_both", margin=0, css_classes=["plot"])
        for tool in tools:
            tool.css_classes = [*tool.css_classes, "tool"]
        self.layout = pn.Column(
            pn.Row(self._heading, *tools, sizing_mode="stretch_width", css_classes=["top"], stylesheets=[_TOOLS_CSS]),
            self._pane,
            self._caption,
            css_classes=["card", key],
            stylesheets=[read_stylesheet("card")],
            **{"sizing_mode": "stretch_both", **options},
        )

    def __panel__(self) -> pn.Column:
        return self.layout

    def show(self, chart: Chart | Callable[[], Chart]) -> None:
        """Show `chart`, calling it first if it is a factory. On an exception, log it and show an error message."""
        try:
            self._show_chart(chart() if callable(chart) else chart)
        except Exception:
            log.exception("The plot %r could not be drawn.", self.key)
            self._figure = None  # it may be partially updated
            self._heading.object = format_error(_FAILURE_MESSAGE)
            self._set_css_class("failed", True)
        else:
            self._set_css_class("failed", False)

    def set_faded(self, is_faded: bool) -> None:
        """Dim the card, to indicate that its plot does not show the current solution."""
        self._set_css_class("faded", is_faded)

    def _set_css_class(self, name: str, is_enabled: bool) -> None:
        if is_enabled != (name in self.layout.css_classes):
            other_classes = [css_class for css_class in self.layout.css_classes if css_class != name]
            self.layout.css_classes = [*other_classes, name] if is_enabled else other_classes

    def _show_chart(self, chart: Chart) -> None:
        if chart.equal_aspect != bool(self.chart and self.chart.equal_aspect):
            names = ("card", "map") if chart.equal_aspect else ("card",)
            self.layout.stylesheets = [read_stylesheet(name) for name in names]
        self.chart = chart
        self._draw_chart(chart)
        self._heading.object = markup.render_heading(chart)
        caption = markup.render_text(f"{chart.caption} {chart.hint}".strip())
        self._caption.param.update(object=f'<p class="caption">{caption}</p>', visible=bool(caption))

    def _make_pane(self, **options: Any) -> Any:
        return pn.pane.Bokeh(**options)

    def _draw_chart(self, chart: Chart) -> None:
        if self._figure is not None and self._figure.layout_key == get_layout_key(chart):
            self._figure.show(chart)
        else:
            self._figure = LiveFigure(chart, self.key)
            plot = attach_handlers(self._figure.plot, self._pointer, is_map=chart.equal_aspect)
            self._pane.object = isolate_layout(plot)


class SurfaceCard(ChartCard):
    """A card for a chart with a `surface`, which the user can rotate."""

    def _make_pane(self, **options: Any) -> Any:
        return Surface(**options)

    def _draw_chart(self, chart: Chart) -> None:
        self._pane.show(chart)
