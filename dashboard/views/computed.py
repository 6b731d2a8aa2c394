"""Base class of the tabs whose charts are computed by workers, on each change of the live solution or the view."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import panel as pn

from dashboard.figures.chart import Chart
from dashboard.figures.frame import Frame
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.views.job import Job
from dashboard.views.tab import ChartSet, make_tab_layout
from dashboard.views.text import format_error, make_html_pane
from dashboard.workers import Task

_PARTIAL_RESULT_DELAY = 0.8  # seconds


class ComputedTab(pn.viewable.Viewer):
    """A tab that shows the results of worker tasks. Subclasses implement `create_tasks` and `build_content`.

    `title` is the tab's name, and `dependencies` names the state parameters that its tasks depend on.
    """

    title: ClassVar[str]
    dependencies: ClassVar[tuple[str, ...]]

    def __init__(self, session: Session, cards: ChartSet, *controls: Any, side: pn.Column | None = None) -> None:
        super().__init__()
        self.solve, self.state, self.cards = session.results.solve, session.state, cards
        self._requested_tasks: Mapping[str, Task] | None = None
        self.task_results: dict[str, Any] = {}
        """The displayed results, by task key."""
        self._charts: dict[str, Chart] = {}
        self._text_pane = make_html_pane(margin=(4, 0, 6, 0), styles={"flex": "none"})
        self._has_failed = False
        self._job = Job(session, self.title, "Computing", retry_label="Try again", retry_on_failure=True)
        self._layout = make_tab_layout(self.state, self.title, (*controls, self._job), self._text_pane, cards, side)
        self.state.watch(self._submit_tasks, ["tab", *self.dependencies])
        session.results.watch(self._submit_tasks, ["frame", "phase"])
        session.chart_getters[self.title] = lambda: {} if cards.is_stale else self._charts
        self._submit_tasks()

    def __panel__(self) -> pn.Column:
        return self._layout

    def create_tasks(self, frame: Frame) -> Mapping[str, Task]:
        """Return the tab's tasks for `frame` by key, in order of decreasing priority."""
        raise NotImplementedError

    def build_content(self) -> tuple[dict[str, Chart], str]:
        """Return the charts and the HTML above them, from `task_results`, which has at least the first task's key."""
        raise NotImplementedError

    def redraw_charts(self) -> None:
        """Rebuild the charts from `task_results`, after a change that needs no new task."""
        if self.task_results and not self.cards.is_stale:
            self._charts = self.build_content()[0]
            self.cards.show(self._charts)

    def _submit_tasks(self, *_: Any) -> None:
        if self.state.view.tab != self.title or not self.solve.is_solved:
            self._requested_tasks = None
            self._job.drop()
            self.cards.update_css_classes(is_stale=True)
        elif (tasks := self.create_tasks(self.solve.frame)) != self._requested_tasks:
            self._requested_tasks = tasks
            self._job.start(list(tasks.values()), partial(self._on_batch_change, list(tasks)))

    def _on_batch_change(self, keys: list[str], batch: Batch) -> None:
        """Show the results once `batch` is finished, or from its first result after `_PARTIAL_RESULT_DELAY`."""
        failure = "Cancelled." if batch.cancelled else next(iter(batch.failures.values()), "")
        if 0 in batch.results and (batch.finished or batch.elapsed > _PARTIAL_RESULT_DELAY):
            self.task_results = {keys[index]: value for index, value in batch.results.items()}
            self._charts, html = self.build_content()
            self.cards.show(self._charts)
            self._text_pane.object = html + format_error(failure)
        else:
            self.cards.update_css_classes(is_stale=True)
            if failure or not self._charts or self._has_failed or batch.elapsed > _PARTIAL_RESULT_DELAY / 3:
                self._text_pane.object = format_error(failure) or '<p class="answer stale">Computing…</p>'
        self._has_failed = bool(failure)
