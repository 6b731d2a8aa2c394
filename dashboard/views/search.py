"""The section "Find good settings". It searches for settings that reach a tolerance, and sets the controls to them."""

from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import format_scientific
from core.experiment import Experiment
from core.studies import TOLERANCE_SETTING
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.tasks.live import create_tuning_task
from dashboard.views.job import Job
from dashboard.views.styles import FIELD_STYLE
from dashboard.views.text import format_error, make_html_pane

_TOLERANCES = {
    format_scientific(10.0**-digits, 1).removeprefix("1 × "): 10.0**-digits for digits in (2, 3, 4, 5, 6, 8, 10)
}


class SearchSection(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.state = session.state
        setting = TOLERANCE_SETTING
        self._tolerance = pmui.Select(
            label=setting.label, description=setting.help, options=_TOLERANCES, value=1e-4, **FIELD_STYLE
        )
        self._start_button = pmui.Button(
            label="Search", on_click=self._start_search, margin=(8, 12, 8, 0), align="center"
        )
        self._job = Job(session, "search", "Searching", width=250)
        self._job.layout.margin = (0, 0, 0, 12)
        self._report = make_html_pane(margin=(0, 12, 8, 12))
        self._search_experiment: Experiment | None = None
        self.state.watch(self._on_experiment_change, "experiment")

    def __panel__(self) -> pn.Column:
        row = pn.Row(self._tolerance, self._start_button, sizing_mode="stretch_width")
        return pn.Column(row, self._job, self._report, sizing_mode="stretch_width")

    def _start_search(self, _: Any) -> None:
        self._search_experiment = self.state.experiment
        task = create_tuning_task(self._search_experiment, self._tolerance.value, self.state.limits)
        self._job.start([task], self._on_batch_change)

    def _on_batch_change(self, batch: Batch) -> None:
        self._start_button.disabled = not batch.finished
        self._report.object = _format_status("Cancelled. Nothing was changed.") if batch.cancelled else ""
        if batch.failures:
            self._report.object = format_error(batch.failures[0])
        elif tuning := batch.results.get(0):
            self._search_experiment = tuned = Experiment(self.state.experiment.problem, tuning.experiment.method)
            self.state.set_experiment(lambda: tuned)
            self._report.object = (_format_status if tuning.is_converged else format_error)(tuning.finding.text)

    def _on_experiment_change(self, event: Any) -> None:
        """Cancel the search and clear its report, which apply to the previous experiment."""
        if self._search_experiment is not None and event.new != self._search_experiment:
            self._search_experiment = None
            self._job.cancel()
            self._report.object = ""


def _format_status(text: str) -> str:
    return f'<p class="said found" role="status">{escape(text)}</p>'
