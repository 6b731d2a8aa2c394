"""The tables beside the Solution tab's charts: user-defined results, the summary, and values at a clicked point."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import InputError
from core.language import MAX_LENGTH
from dashboard.figures.results import ResultRow, render_rows
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.session.editor_state import parse_named_result
from dashboard.session.live_solve import Phase
from dashboard.tasks.live import create_record_task
from dashboard.tasks.results import (
    check_result,
    compute_named_rows,
    compute_point_rows,
    compute_summary_rows,
    with_results,
)
from dashboard.views.tab import make_side_column
from dashboard.views.text import format_error, make_html_pane, read_stylesheet
from dashboard.workers import Task

_INTEGRATION_SECONDS = 0.5  # approximate time of a summary's integrals, for the solution and the reference
_INPUT_DELAY_SECONDS = 0.2  # Panel debounces keystrokes by 0.05 s, so Enter can arrive before the last ones
_HELP = (
    "A formula in values, fluxes, integrals and extremes, perhaps after a name and =. For instance "
    "loss = flux(right), u(0.2, 0.5), u_x(0.2, 0.5), integral(u^2), mean(u, top) or max(|grad u|). Press Enter."
)
_LEGEND = "Each ± is the error, as the exact solution or the reference shows it."
_UNCHECKED_NOTE = "The check of this answer did not finish. Press Try again above for its results."


class _ResultsTable:
    """The rows that one task returns. Stale rows are dimmed until they are replaced."""

    def __init__(self, session: Session, slot: str, on_rows: Callable[[list[ResultRow]], None]) -> None:
        self._session, self._slot, self._on_rows = session, slot, on_rows
        self._requested_task: Task | None = None
        self.layout = pn.Column(sizing_mode="stretch_width", styles={"flex": "none"})

    def request_rows(self, function: Callable[..., list[ResultRow]], *arguments: Hashable) -> None:
        """Run `function(record, *arguments)` on a worker, where `record` is the live solution's record."""
        task = create_record_task(function, self._session.results.solve.frame, *arguments)
        if task != self._requested_task:
            self._requested_task = task
            extended_task = replace(task, seconds=task.seconds + _INTEGRATION_SECONDS)
            on_change = self._session.state.guard.wrap(self._on_batch_change)
            self._session.requests.submit(self._slot, [extended_task], on_change)

    def invalidate(self) -> None:
        self._requested_task = None
        self._session.requests.drop(self._slot)
        self._set_stale(True)

    def clear(self) -> None:
        self.invalidate()
        self._on_rows([])

    def _on_batch_change(self, batch: Batch) -> None:
        self._set_stale(not batch.finished)
        if batch.results:
            self._on_rows(batch.results[0])
        elif batch.failures:
            self._on_rows([ResultRow("", "no value", error_message=batch.failures[0])])

    def _set_stale(self, is_stale: bool) -> None:
        self.layout.styles = {"flex": "none", "opacity": "0.45" if is_stale else "1"}


class ResultsColumn:
    """The column of result tables. The workers evaluate them from the live solution's record, without solving."""

    def __init__(self, session: Session, tab: str) -> None:
        self.session, self.solve, self.state, self._tab = session, session.results.solve, session.state, tab
        self.clicked_point: tuple[float, float] | None = None
        """The last clicked point, in plot coordinates."""
        self._clicked_window = self.state.view.zoom
        self._named_table = _ResultsTable(session, "named results", self._show_named_rows)
        self._point_table = _ResultsTable(session, "clicked point", lambda rows: _show_rows(self._point_table, rows))
        self._summary_table = _ResultsTable(session, "summary", lambda rows: _show_rows(self._summary_table, rows))
        self._named_rows: list[ResultRow] = []
        self._formula_input = pmui.TextInput(
            label="Add a result",
            placeholder="loss = flux(boundary)",
            description=_HELP,
            max_length=MAX_LENGTH,
            size="small",
            sizing_mode="stretch_width",
            margin=(10, 2, 4, 0),
        )
        self._formula_input.param.watch(self._on_enter, "enter_pressed")
        self._message = make_html_pane(styles={"flex": "none"})
        self._legend = make_html_pane(margin=(6, 0, 0, 0), styles={"flex": "none"})
        _show_rows(self._summary_table, [ResultRow("Extremes, mean and fluxes", "…")])
        tables = (self._named_table.layout, self._point_table.layout, self._summary_table.layout)
        self.layout = make_side_column(self._formula_input, self._message, *tables, self._legend)
        self.state.watch(self._request_rows, ["experiment", "tab", "slice_position"])
        session.results.watch(self._request_rows, ["frame", "phase"])
        self._request_rows()

    def select_point(self, point: tuple[float, float] | None) -> None:
        self.clicked_point, self._clicked_window = point, self.state.view.zoom
        self._request_rows()

    def add_result(self, line: str) -> None:
        """Add the result that `line` defines once a worker has validated it. Invalid input is left in the field."""
        problem = self.state.experiment.problem
        try:
            name, formula = parse_named_result(line, problem)
        except InputError as error:
            self._message.object = format_error(str(error))
            return
        task = Task(check_result, (problem, name, formula), urgent=True)
        self.session.requests.submit("new result", [task], partial(self._on_validated, name, formula))

    def remove_result(self, name: str) -> None:
        experiment = self.state.experiment
        remaining_results = tuple(pair for pair in experiment.problem.results if pair[0] != name)
        with pn.io.hold():
            self.state.edit_experiment(lambda: with_results(experiment, remaining_results))

    def _on_enter(self, _: Any) -> None:
        self.session.requests.call_later(_INPUT_DELAY_SECONDS, lambda: self.add_result(self._formula_input.value_input))

    def _on_validated(self, name: str, formula: str, batch: Batch) -> None:
        if batch.failures:
            self._message.object = format_error(batch.failures[0])
        elif batch.results:
            named_results = (*self.state.experiment.problem.results, (name, formula))
            if self.state.edit_experiment(lambda: with_results(self.state.experiment, named_results)):
                self._formula_input.value = ""
            self._message.object = format_error(self.state.message)

    def _request_rows(self, *_: Any) -> None:
        """Request each table's rows, once the solution's check has computed the reference that the errors need."""
        state, solve = self.state, self.solve
        named_results = state.experiment.problem.results
        if list(dict(named_results)) != [row.label for row in self._named_rows]:
            rows_by_name = {row.label: row for row in self._named_rows}
            self._show_named_rows([rows_by_name.get(name, ResultRow(name, "…")) for name in dict(named_results)])
        if self.clicked_point is None:
            self._point_table.clear()

        is_ready = solve.phase is Phase.DONE and solve.frame.experiment == state.displayed_experiment
        caption = _UNCHECKED_NOTE if solve.phase is Phase.UNCHECKED else _LEGEND
        self._legend.object = f'<p class="caption">{caption}</p>'
        if state.view.tab != self._tab or not is_ready:
            for table in (self._named_table, self._point_table, self._summary_table):
                table.invalidate()
            return
        if named_results:
            self._named_table.request_rows(compute_named_rows, named_results)
        else:
            self._named_table.clear()
        if self.clicked_point:
            clicked_slice = replace(state.view.slice, window=self._clicked_window)
            self._point_table.request_rows(compute_point_rows, clicked_slice, self.clicked_point)
        self._summary_table.request_rows(compute_summary_rows)

    def _show_named_rows(self, rows: list[ResultRow]) -> None:
        """Show the rows of the user-defined results.

        A task failure arrives as one unlabelled row, which is repeated for each name so that each can be removed.
        """
        names = list(dict(self.state.experiment.problem.results))
        if rows and not rows[0].label:
            rows = [rows[0]._replace(label=name) for name in names]
        if rows != self._named_rows:
            self._named_rows = rows
            self._named_table.layout.objects = [self._make_removable_row(row) for row in rows]

    def _make_removable_row(self, row: ResultRow) -> pn.Row:
        remove_button = pmui.IconButton(icon="close", description="Remove this result", size="small", margin=0)
        remove_button.on_click(lambda _: self.remove_result(row.label))
        return pn.Row(_make_pane([row], "own"), remove_button, sizing_mode="stretch_width")


def _show_rows(table: _ResultsTable, rows: list[ResultRow]) -> None:
    if not table.layout.objects:
        table.layout.append(_make_pane([], "group"))
    table.layout[0].object = render_rows(rows)


def _make_pane(rows: list[ResultRow], *classes: str) -> pn.pane.HTML:
    pane = make_html_pane(render_rows(rows), css_classes=list(classes))
    pane.stylesheets = [*pane.stylesheets, read_stylesheet("results")]
    return pane
