"""Layout components shared by all tabs except Explore."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import panel as pn

from dashboard.figures.chart import Chart
from dashboard.figures.live import PointerHandlers
from dashboard.session.state import State
from dashboard.views.card import ChartCard, SurfaceCard
from dashboard.views.styles import bind_projector_class
from dashboard.views.text import read_stylesheet


class ChartSet:
    """A card for each chart, cached by key. They form a row, unless `style` names a class of tab.css."""

    def __init__(self, style: str = "", pointers: Mapping[str, PointerHandlers] | None = None) -> None:
        self._classes, self._pointers = ["charts", *style.split()], pointers or {}
        self._cards: dict[tuple[str, type], ChartCard] = {}
        self._displayed_cards: dict[str, ChartCard] = {}
        self._projector_binding: tuple[State, str] | None = None
        self.is_stale = False
        self.layout = pn.Row(**_make_style_options(*self._classes))

    def show(self, charts: Mapping[str, Chart]) -> None:
        self._displayed_cards = {}
        for key, chart in charts.items():
            card_class = SurfaceCard if chart.surface else ChartCard
            if (key, card_class) not in self._cards:
                self._cards[key, card_class] = card_class(key, pointer=self._pointers.get(key))
            self._cards[key, card_class].show(chart)
            self._displayed_cards[key] = self._cards[key, card_class]
        self.is_stale = False
        self._update_visibility()
        if (cards := [card.layout for card in self._displayed_cards.values()]) != self.layout.objects:
            self.layout.objects = cards

    def bind_projector(self, state: State, tab: str) -> None:
        """Publish the charts' titles in `state.view.chart_titles[tab]`, and show only one chart in projector mode."""
        self._projector_binding = state, tab
        state.watch(self._update_visibility, ["projector", "picture"])
        self._update_visibility()

    def _update_visibility(self, *_: Any) -> None:
        if self._projector_binding:
            state, tab = self._projector_binding
            titles = {key: card.chart.title if card.chart else key for key, card in self._displayed_cards.items()}
            if titles != state.view.chart_titles.get(tab):
                state.view.chart_titles = state.view.chart_titles | {tab: titles}
            projected_key = get_projected_key(state, titles)
            for key, card in self._displayed_cards.items():
                card.layout.visible = key == projected_key or not state.view.projector
        self.update_css_classes(self.is_stale)

    def update_css_classes(self, is_stale: bool) -> None:
        """Set the CSS classes for the chart count, the first chart's key, and `is_stale`."""
        self.is_stale, keys = is_stale, list(self._displayed_cards)
        classes = [*self._classes, f"of-{len(keys)}", *(f"from-{key}" for key in keys[:1])]
        if self._projector_binding and self._projector_binding[0].view.projector:
            classes = ["charts", "staged"]
        self.layout.css_classes = [*classes, *(["stale"] if is_stale else [])]


def get_projected_key(state: State, keys: Collection[str]) -> str:
    """Return the key of the chart for projector mode: `state.view.picture` if it is in `keys`, else the first."""
    return state.view.picture if state.view.picture in keys else next(iter(keys), "")


def make_tab_layout(
    state: State,
    name: str,
    controls: Sequence[Any],
    caption: Any,
    charts: ChartSet,
    side: pn.Column | None = None,
    **styles: str,
) -> pn.Column:
    """Lay out a tab: a row of `controls`, the `caption`, and the `charts` with an optional `side` column.

    In projector mode one chart comes first, and `side` is hidden. `styles` sets the CSS variables of tab.css.
    """
    body = charts.layout if side is None else pn.Row(charts.layout, side, **_make_style_options("body"))
    buttons = pn.FlexBox(*controls, css_classes=["bar"], align_items="center", gap="0 14px")
    variables = {f"--{key}": value for key, value in styles.items()}
    layout = pn.Column(buttons, caption, body, margin=(0, 8, 8, 12), styles=variables, **_make_style_options("tab"))
    charts.bind_projector(state, name)
    bind_projector_class(state, layout)
    if side is not None:
        bind_projector_class(state, side)
        bind_projector_class(state, body)
    return layout


def make_side_column(*children: Any) -> pn.Column:
    return pn.Column(*children, **_make_style_options("side"))


def _make_style_options(*classes: str) -> dict[str, Any]:
    return {"css_classes": list(classes), "stylesheets": [read_stylesheet("tab")], "sizing_mode": "stretch_both"}
