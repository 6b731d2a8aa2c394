"""The Explore tab: the four live plots, and the pinned heatmap beside the current one."""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import numpy as np
import panel as pn

from dashboard.figures.chart import Chart, Series
from dashboard.figures.curves import (
    L2_ERROR,
    count_singular_values,
    make_convergence_chart,
    make_spectrum_chart,
    select_error_metric,
)
from dashboard.figures.frame import Frame
from dashboard.figures.live import PointerHandlers
from dashboard.figures.maps import make_field_chart, make_points_chart, make_seeding_chart
from dashboard.figures.mechanism import select_mode_number
from dashboard.figures.pin import describe_differences
from dashboard.session.controller import Session
from dashboard.session.live_solve import Phase
from dashboard.views.buttons import create_bound_buttons, create_button_group
from dashboard.views.card import ChartCard
from dashboard.views.slicer import Slicer
from dashboard.views.stepper import Stepper
from dashboard.views.styles import bind_projector_class
from dashboard.views.tab import get_projected_key
from dashboard.views.text import make_html_pane, read_stylesheet
from dashboard.views.zoom import Zoom, zoom_in_at, zoom_to_box

PLOT_KEYS = ("field", "points", "convergence", "spectrum")
_PROJECTOR_SCALE = 1.7
_ZOOM_HINT = "Click or drag to zoom."


def get_chart_builders(session: Session) -> dict[str, Callable[[], Chart]]:
    """Return a chart factory for each live plot, by key. `session.results` must have a frame."""
    view, results = session.state.view, session.results
    current, pinned = results.snapshot, results.pinned
    assert current is not None
    frame, pinned_frame = current.frame, pinned.frame if pinned else None
    problem = frame.experiment.problem
    is_comparable = pinned_frame is not None and pinned_frame.experiment.problem.is_equal_except_constants(problem)

    def build_points_chart() -> Chart:
        if results.rounds_back:
            return make_seeding_chart(frame, results.get_raster(frame), results.rounds_back)
        return make_points_chart(frame, results.get_raster(frame), view.show_weights)

    def build_heatmap(source: Frame, other: Frame | None) -> Chart:
        scale_source = (other, results.get_raster(other)) if other and is_comparable else None
        return make_field_chart(source, results.get_raster(source), view.field, scale_source)

    builders = {
        "points": build_points_chart,
        "field": lambda: replace(build_heatmap(frame, pinned_frame), hint=_ZOOM_HINT),
        "convergence": lambda: make_convergence_chart(current, pinned, results.stale_refinements),
        "spectrum": lambda: make_spectrum_chart(frame, pinned_frame, (pinned.title if pinned else "", current.title)),
    }
    if pinned_frame:
        builders["pinned"] = lambda: replace(
            chart := build_heatmap(pinned_frame, frame),
            title=f"Pinned: {chart.title.lower()}",
            subject=chart.title,
            hint="On the same colour scale." if is_comparable else "On its own colour scale.",
        )
    return builders


def _build_projector_chart(build: Callable[[], Chart]) -> Chart:
    """Return `build()` with marker sizes and line widths multiplied by `_PROJECTOR_SCALE`."""
    chart = build()
    layers = (
        replace(layer, size=_PROJECTOR_SCALE * np.asarray(layer.size), width=_PROJECTOR_SCALE * layer.width)
        if isinstance(layer, Series)
        else layer
        for layer in chart.layers
    )
    return replace(chart, layers=tuple(layers))


class ExploreTab(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.results, self.state = session, session.results, session.state
        state = self.state
        weight_buttons = create_bound_buttons(state, "show_weights", "Points", {"Plain": False, "By weight": True})
        fields = {name.capitalize(): name for name in state.view.param.field.objects}
        field_buttons = create_bound_buttons(state, "field", "Heatmap", fields)
        curve_sets = {"Weights": "weights", "Methods": "methods"}
        self._convergence_buttons = create_bound_buttons(state, "convergence_view", "Compare", curve_sets)
        self._card_buttons = (weight_buttons, field_buttons)
        on_box = partial(zoom_to_box, session)
        points_pointer = PointerHandlers(self._on_point_click, on_box, draws_box=True)
        field_pointer = PointerHandlers(partial(zoom_in_at, session), on_box, draws_box=True)
        self._cards = {
            "points": ChartCard("points", [weight_buttons], points_pointer),
            "field": ChartCard("field", [field_buttons], field_pointer),
            "convergence": ChartCard("convergence", [self._convergence_buttons]),
            "spectrum": ChartCard("spectrum", pointer=PointerHandlers(self._on_spectrum_click)),
        }
        css = read_stylesheet("grid")
        self._grid = pn.Column(
            *self._cards.values(), sizing_mode="stretch_both", margin=(0, 8, 8, 8), stylesheets=[css]
        )
        self._tools = pn.FlexBox(visible=False, margin=(0, 14, 4, 14), align_items="center", gap="0 16px")
        self._comparison = make_html_pane(align="center", css_classes=["comparison"])
        self._first_map_buttons: Any = None
        self._pin_row = pn.Row(
            self._comparison, visible=False, sizing_mode="stretch_width", margin=(0, 14, 4, 14), stylesheets=[css]
        )
        self._heatmap_frame: Frame | None = None
        self._curve_buttons: Any = None
        self._slicer: Slicer | None = None
        self._stepper: Stepper | None = None
        self._zoom: Zoom | None = None
        self.results.watch(self._on_results_change, ["frame", "refinements", "pinned", "raster_batch"])
        self.results.watch(self._update_layout, ["is_stale", "failure", "frame", "pinned"])
        chart_parameters = ["field", "show_weights", "slice_axis", "slice_position", "zoom", "tab", "projector"]
        state.watch(self._draw_charts, chart_parameters)
        state.watch(self._update_layout, ["projector", "picture", "zoom", "first_map", "step"])
        state.watch(lambda _: self._draw_charts(keys={"points"}), "step")
        session.chart_getters["Explore"] = self._build_charts
        self._draw_charts()
        self._update_layout()

    def __panel__(self) -> pn.Column:
        parts, css = (self._pin_row, self._tools, self._grid), read_stylesheet("grid")
        layout = pn.Column(*parts, sizing_mode="stretch_both", css_classes=["explore"], stylesheets=[css])
        bind_projector_class(self.state, layout)
        return layout

    def _build_charts(self) -> dict[str, Chart]:
        builders = get_chart_builders(self.session) if self.results.solve.is_current else {}
        return {key: build() for key, build in builders.items()}

    def _on_results_change(self, *events: Any) -> None:
        """Redraw the plots that depend on the parameters in `events`."""
        names, results = {event.name for event in events}, self.results
        if names & {"frame", "pinned"}:
            deferred = {"field", "pinned"} & self._cards.keys() if self._is_zoom_pending else set()
            self._draw_charts(keys={*PLOT_KEYS, "pinned"} - deferred)
        elif "raster_batch" in names and not results.is_raster_pending:
            self._draw_charts(keys={"points", "field", "pinned"})
        elif "refinements" in names:
            self._draw_charts(keys={"convergence"})

    @property
    def _is_zoom_pending(self) -> bool:
        """Whether a high-resolution raster of the zoomed view is being computed.

        Meanwhile the old heatmap stays, faded, because the frame's own raster would show only a few large pixels.
        """
        results = self.results
        is_zoomed = not self.state.view.zoom.is_full and self._cards["field"].chart is not None
        return results.is_raster_pending and is_zoomed and results.solve.phase is not Phase.STEPPING

    def _draw_charts(self, *_: Any, keys: Container[str] = (*PLOT_KEYS, "pinned")) -> None:
        if self.results.solve.frame is None or self.state.view.tab != "Explore":
            return
        pinned, current = self.results.pinned, self.results.snapshot
        if pinned and current:
            self._comparison.object = f'<p class="said">{escape(describe_differences(pinned, current))}</p>'
        self._pin_row.visible = bool(pinned)
        if "pinned" in self._cards:
            self._cards["pinned"].layout.visible = bool(pinned)
        for key, chart in get_chart_builders(self.session).items():
            if key in keys:
                if key not in self._cards:
                    self._cards[key] = ChartCard(key)
                    self._grid.append(self._cards[key])
                self._cards[key].show(partial(_build_projector_chart, chart) if self.state.view.projector else chart)
        if "field" in keys:
            self._heatmap_frame = self.results.solve.frame
        self._update_fading()

    def _update_fading(self) -> None:
        """Fade an outdated heatmap and, before refinement step 0, every plot of the solution."""
        results = self.results
        is_outdated = self._heatmap_frame is None or self._heatmap_frame.record is not results.solve.frame.record
        for key in {*PLOT_KEYS} - {"points"}:
            self._cards[key].set_faded(bool(results.rounds_back) or (key == "field" and is_outdated))

    def _update_layout(self, *_: Any) -> None:
        """Set the CSS classes that lay out the plots, and show the applicable tools."""
        state, results = self.state, self.results
        curve = "spectrum" if state.view.picture == "spectrum" else "convergence"
        if state.view.projector:
            # Before step 0, only the plot of the points changes.
            plot_key = "points" if results.rounds_back else get_projected_key(state, PLOT_KEYS)
            flags = {f"only-{plot_key}": True, "pair": bool(results.pinned)}
        else:
            pin_classes = ["comparing", f"first-{state.view.first_map}", f"curve-{curve}"]
            flags = dict.fromkeys(pin_classes, bool(results.pinned))
        flags["stale"] = bool(results.solve.is_stale)
        self._grid.css_classes = ["plots", *(name for name, is_enabled in flags.items() if is_enabled)]
        self._comparison.visible = not results.solve.failure  # it describes the last result, not the failure
        for buttons in self._card_buttons:
            buttons.visible = not state.view.projector
        frame, pinned_frame = results.solve.frame, results.pinned and results.pinned.frame
        self._convergence_buttons.visible = not frame or select_error_metric(frame, pinned_frame) is L2_ERROR
        if results.pinned and not self._first_map_buttons:
            self._add_plot_selectors()
        if self._curve_buttons:
            self._curve_buttons.param.update(value=curve, visible=bool(results.pinned))
        self._show_tools()

    def _add_plot_selectors(self) -> None:
        """Add the buttons that select a map and a curve when the pinned heatmap leaves no space for all plots."""
        maps = {"Pinned": "pinned", "Points": "points"}
        self._first_map_buttons = create_bound_buttons(self.state, "first_map", "First map", maps)
        self._first_map_buttons.param.update(css_classes=["first-map"], align="center")
        self._pin_row.append(self._first_map_buttons)
        curves = {"Convergence": "convergence", "Singular values": "spectrum"}
        description = "Which curves stand under the maps."
        self._curve_buttons = create_button_group("Curve", description, curves, "convergence", compact=True)
        self._curve_buttons.css_classes = ["which-curve"]
        self._curve_buttons.param.watch(self._on_curve_select, "value")
        self._grid.append(self._curve_buttons)

    def _on_curve_select(self, event: Any) -> None:
        if (event.new == "spectrum") != (self.state.view.picture == "spectrum"):
            with pn.io.hold():
                self.state.view.picture = event.new

    def _show_tools(self) -> None:
        """Fill the toolbar above the plots. Each tool is built on first use."""
        state, solve = self.state, self.results.solve
        tools = []
        if solve.frame and solve.frame.experiment.dimension == 3:
            self._slicer = self._slicer or Slicer(state)
            tools.append(self._slicer.layout)
        if solve.steps:
            self._stepper = self._stepper or Stepper(self.session)
            tools.append(self._stepper.layout)
        if solve.steps or not state.view.zoom.is_full:
            self._zoom = self._zoom or Zoom(self.session)
            tools.append(self._zoom.layout)
        if tools != self._tools.objects:
            self._tools.param.update(objects=tools, visible=bool(tools))

    def _on_point_click(self, x: float, y: float) -> None:
        domain = self.results.solve.frame.experiment.problem.domain
        [point] = self.state.view.slice.to_domain_points(domain, np.array([[x, y]]))
        self.state.view.clicked_point = None  # so that a second click on the same point triggers the watchers
        self.state.view.clicked_point = tuple(point.tolist())

    def _on_spectrum_click(self, x: float, _: float) -> None:
        """Open the Mechanism tab at the mode of the singular value at `x`."""
        with pn.io.hold():
            mode = select_mode_number(x, count_singular_values(self.results.solve.frame))
            self.state.update(tab="Mechanism", mechanism_view="modes", mode=mode)
