"""The Stability tab, which tests the paper's theorems numerically, one view at a time."""

from functools import partial
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import replace_e_notation
from core.experiment import Experiment
from core.stability import get_space_caveat
from dashboard.figures import markup
from dashboard.figures.chart import Chart
from dashboard.figures.live import PointerHandlers
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.session.host_limits import enforce_limits
from dashboard.views.buttons import create_button_group
from dashboard.views.inputs import NumberInput
from dashboard.views.job import Job
from dashboard.views.tab import ChartSet, make_side_column, make_tab_layout
from dashboard.views.text import format_error, format_latex, make_html_pane, read_stylesheet
from dashboard.views.theorems.catalogue import VIEWS
from dashboard.views.theorems.run import ViewRun
from dashboard.views.theorems.view import TheoremView, ViewReport

_CLICKABLE_CHARTS = ("amplification", "error")
_REPAINT_INTERVAL = 0.3  # seconds between repaints while results stream in


class StabilityTab(pn.viewable.Viewer):
    """Submits the selected view's tasks to the workers, and renders its report as results arrive."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.state = state = session.state
        self._last_run: tuple[list[str], Batch] = [], Batch([])  # the error messages and the batch
        self._last_request: tuple[str, Experiment] | None = None
        self._report = ViewReport()
        self._charts = ChartSet("tiled", dict.fromkeys(_CLICKABLE_CHARTS, PointerHandlers(self._on_click)))
        self._selector = create_button_group(
            "Question",
            "The first is the map. The next four are the paper's argument, and the last two lie behind its proof.",
            {f"{number}. {view.question}": name for number, (name, view) in enumerate(VIEWS.items(), 1)},
            self._view_name,
        )
        self._inputs = {key: NumberInput(state, key) for view in VIEWS.values() for key in view.settings}
        for widget in self._inputs.values():
            widget.layout.margin = (8, 4, 6, 0)
        self._job = Job(session, "stability", "Measuring", retry_label="Resume")
        self._remedy_button = pmui.Button(
            size="small", align="center", on_click=self._apply_remedy, disable_elevation=True
        )
        self._details_switch = pmui.Switch.from_param(
            state.view.param.stability_details, label="Details", size="small", align="center", margin=(0, 8)
        )
        self._verdict_pane = make_html_pane(align="center", css_classes=["judgement"])
        self._statement_pane, self._measurements_pane = make_html_pane(math=True, margin=(0, 0, 4, 0)), make_html_pane()
        items = (self._verdict_pane, self._remedy_button, self._job, self._details_switch)
        stylesheets = [read_stylesheet("tab")]
        verdict_row = pn.FlexBox(
            *items, css_classes=["reply"], align_items="center", align_content="center", stylesheets=stylesheets
        )
        input_row = pn.Row(*self._inputs.values(), sizing_mode="stretch_width")
        self._side_column = make_side_column(input_row, self._measurements_pane)
        header = pn.Column(verdict_row, self._statement_pane, sizing_mode="stretch_width", styles={"flex": "none"})
        self._layout = make_tab_layout(
            state, "Stability", [self._selector], header, self._charts, self._side_column, side_width="19.5em"
        )
        self._selector.param.watch(self._on_select, "value")
        state.watch(self._request_measurements, ["experiment", "stability_view", "tab"])
        state.watch(pn.io.hold()(self._render_report), ["stability_details", "hidden"])
        session.chart_getters["Stability"] = lambda: {} if self._charts.is_stale else self._visible_charts
        self._request_measurements()

    def __panel__(self) -> pn.Column:
        return self._layout

    @property
    def _view_name(self) -> str:
        """The key of the selected view. A missing or unknown key selects Theorem 2's."""
        return self.state.view.stability_view if self.state.view.stability_view in VIEWS else "constant"

    def _on_select(self, event: Any) -> None:
        if event.new != self._view_name:
            with pn.io.hold():
                self.state.view.stability_view = event.new

    def _request_measurements(self, *_: Any) -> None:
        """Start the view's tasks, unless already requested for this experiment. Cancel them if the tab is inactive."""
        state, name = self.state, self._view_name
        if state.view.tab != "Stability":
            if self._last_request:
                self._last_request = None
                self._job.cancel()
            return
        if self._last_request == (name, state.experiment):
            return
        view, self._last_request = VIEWS[name], (name, state.experiment)
        if (statement := _render_statement(view)) != self._statement_pane.object:
            self._statement_pane.object, self._selector.value = statement, name
            self._report = ViewReport()
            self._charts.show({})
        for key, widget in self._inputs.items():
            widget.show(state.experiment)
            widget.layout.visible = key in view.settings
        run = ViewRun.from_experiment(view, state.experiment, partial(enforce_limits, state.limits))
        self._job.start(run.tasks, partial(self._on_results, run), _REPAINT_INTERVAL)

    def _on_results(self, run: ViewRun, batch: Batch) -> None:
        first_failure = list(run.select_outcomes(batch.failures).values())[:1]
        self._last_run = [*run.plan.error_messages, *first_failure], batch
        if batch.results or batch.finished:
            self._report = run.build_report(batch.results, is_complete=batch.finished and not batch.cancelled)
        self._charts.update_css_classes(is_stale=not (batch.results or batch.finished))
        self._render_report()

    @property
    def _visible_charts(self) -> dict[str, Chart]:
        charts = list(self._report.charts.items())
        return dict(charts if self.state.view.stability_details else charts[: self._report.main_chart_count])

    def _render_report(self, *_: Any) -> None:
        state, stale = self.state, self._charts.is_stale
        error_messages, batch = self._last_run
        report = ViewReport() if stale else self._report
        is_complete = batch.finished and not batch.cancelled
        self._charts.show(self._visible_charts)
        self._charts.update_css_classes(stale)
        self._statement_pane.visible = self._side_column.visible = state.view.stability_details
        self._layout.styles = self._layout.styles | {"--least": "640px" if len(self._visible_charts) > 2 else "380px"}
        uses_paper_space = VIEWS[self._view_name].uses_paper_space
        caveat = get_space_caveat(state.experiment) if uses_paper_space else report.caveat
        self._verdict_pane.object = _render_verdict(report, error_messages, batch, caveat)
        paragraphs = (f'<p class="said grounds">{markup.render_text(text)}</p>' for text in report.sentences)
        self._measurements_pane.object = "".join(paragraphs)
        remedy = report.remedy if is_complete else None
        is_available = remedy is not None and not state.view.hidden & dict(remedy.settings).keys()
        self._remedy_button.param.update(visible=is_available, label=remedy.label if remedy else "")

    def _apply_remedy(self, _: Any) -> None:
        if remedy := self._report.remedy:
            with pn.io.hold():
                self.session.apply_remedy(remedy)

    def _on_click(self, x: float, y: float) -> None:
        """Set the experiment to that of the clicked cell, unless a link hides the γ or n control."""
        if self._charts.is_stale or not self._report.on_click or self.state.view.hidden & {"gamma", "n"}:
            return
        if experiment := self._report.on_click(x, y):
            with pn.io.hold():
                self.state.edit_experiment(lambda: experiment)


def _render_statement(view: TheoremView) -> str:
    """Return `view.statement` as HTML, with the text between dollar signs typeset as LaTeX."""
    parts = (format_latex(part) if index % 2 else escape(part) for index, part in enumerate(view.statement.split("$")))
    return f'<p class="statement"><b>{escape(view.source)}.</b> {"".join(parts)}</p>'


def _render_verdict(report: ViewReport, error_messages: list[str], batch: Batch, caveat: str) -> str:
    """Return the verdict, `caveat` and error messages as HTML. The verdict is omitted until `batch` finishes."""
    if batch.cancelled or not batch.finished:
        verdict_html = markup.render_badge("stale", "Stopped early" if batch.cancelled else "Measuring…")
    else:
        grade = {True: "sound", False: "warning", None: "neutral"}[report.agrees]
        badge = markup.render_badge(grade, report.verdict or "Not measured")
        verdict_html = f"{badge} {markup.render_text(report.explanation)}"
    caveat_html = f'<p class="caption">{escape(caveat)}</p>' if caveat else ""
    errors = "".join(format_error(replace_e_notation(text)) for text in dict.fromkeys(error_messages))
    return f'<div role="status"><p class="answer">{verdict_html}</p>{caveat_html}<div class="said">{errors}</div></div>'
