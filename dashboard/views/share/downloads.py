"""Generate export files on the workers, and send them to the browser."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import panel as pn
import param

from core._util import InputError
from core.experiment import SystemSize, dumps
from core.studies import CSV_ENCODING, Convergence, Study, fit_rate, format_frame_csv
from dashboard.figures.changes import format_curve_labels
from dashboard.figures.chart import Chart
from dashboard.figures.curves import diff_snapshots
from dashboard.figures.export import render_charts
from dashboard.session.browser_channel import get_channel
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.session.host_limits import enforce_live_limits
from dashboard.session.live_solve import Phase
from dashboard.sharing.exports import check_system_size, export_charts_csv, export_solution_npz, make_file_stem, slugify
from dashboard.sharing.handout import Handout, build_handout, parse_sliders
from dashboard.sharing.report import build_report
from dashboard.sharing.script import generate_script
from dashboard.tasks.live import compute_max_columns, estimate_cost
from dashboard.tasks.results import export_recorded_field
from dashboard.views.explore import get_chart_builders
from dashboard.workers import Task

_SECONDS_PER_CHART = 0.4
_FIELD_SECONDS = 1.0  # to make a mesh, and evaluate the solution at its points
_RESULTS_SECONDS = 1.0  # to evaluate a report's summary and named results


class Downloads(param.Parameterized):
    """The Share panel's exports, several of which may run concurrently.

    An export that needs the solution or the live plots is deferred until they match the current settings.
    """

    status = param.String(doc="Plain-text status of the running or last export.")
    error_message = param.String(doc="Plain-text reason why the last export failed.")
    busy = param.Boolean(False)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.results, self.state = session, session.results, session.state
        self._channel = get_channel(pn.state.curdoc)
        self._pending_exports: list[Callable[[], None]] = []
        self._running_exports: dict[str, str] = {}
        self.results.watch(self._run_pending_exports, ["phase", "frame", "failure", "study_batch", "pinned", "rasters"])

    def export_experiment(self) -> None:
        experiment = self.state.displayed_experiment
        self._save_file(f"{make_file_stem(experiment)}.toml", dumps(experiment).encode())

    def export_script(self) -> None:
        experiment = self.state.displayed_experiment
        self._save_file(f"{make_file_stem(experiment)}.py", generate_script(experiment).encode())

    def export_arrays(self, with_system: bool) -> None:
        """Save the solution as NPZ, including the weighted system if `with_system`."""
        kind = "system" if with_system else "solution"

        def export() -> None:
            experiment, frame = self.state.displayed_experiment, self.results.solve.frame
            if not (with_system and self._is_too_large(frame.size)):
                task = Task(export_solution_npz, (dumps(experiment), with_system, frame.record), *estimate_cost(frame))
                self._submit_export(kind, f"{make_file_stem(experiment)}-{kind}.npz", task)

        experiment = self.state.experiment
        if self.results.solve.is_solved:
            export()
        elif experiment.is_adaptive or not (with_system and self._is_too_large(experiment.size)):
            self._defer_until_current(export)

    def export_field(self, extension: str) -> None:
        """Save the solution and its gradient at points, in the format of `kansalab solve --output`."""

        def export() -> None:
            task = Task(export_recorded_field, (self.results.solve.frame.record, extension), _FIELD_SECONDS)
            name = f"{make_file_stem(self.state.displayed_experiment)}-field.{extension}"
            self._submit_export(f"field {extension}", name, task)

        if self.results.solve.is_solved:
            export()
        else:
            self._defer_until_current(export)

    def _is_too_large(self, size: SystemSize) -> bool:
        """Return whether a system of `size` exceeds the export limit, and if so set the error message."""
        try:
            check_system_size(size.rows, size.columns)
        except InputError as error:
            self.error_message = str(error)
            return True
        return False

    def export_figures(self, key: str, format: str) -> None:
        """Save the active tab's chart `key`, or all if `key` is "", as an image or, if `format` is "csv", as data."""
        tab = self.state.view.tab

        def export() -> None:
            charts = tuple(chart for name, chart in self.get_charts(tab).items() if key in ("", name))
            if not charts:
                self.error_message = f"The {tab} tab has no such figure at the moment."
                return
            columns = 2 if len(charts) <= 4 else 3
            render_task = Task(render_charts, (charts, format, columns), _SECONDS_PER_CHART * len(charts))
            # The other tabs vary the settings.
            stem = make_file_stem(self.state.displayed_experiment) if tab == "Explore" else slugify(tab)
            name = f"{stem}-{slugify(key) or 'figures'}.{format}"
            self._submit_export(format, name, Task(export_charts_csv, (charts,)) if format == "csv" else render_task)

        if tab == "Explore":
            self._defer_until_current(export)
        else:
            export()

    def export_table(self, extension: str) -> None:
        """Save the active study, or else the convergence, with observed orders. `extension` is "tex" or "csv"."""

        def save_table(source: Study | Convergence, stem: str) -> None:
            text = source.to_latex() if extension == "tex" else format_frame_csv(source.to_pandas())
            self._save_file(f"{stem}.{extension}", text.encode("utf-8" if extension == "tex" else CSV_ENCODING))

        def export() -> None:
            results, experiment = self.results, self.state.experiment
            refinement = results.refinements.get(experiment.method.weights)
            if experiment.is_adaptive:
                refinement = fit_rate([step.level for step in results.solve.steps if step.level])
            if refinement and refinement.levels:
                save_table(refinement, f"{make_file_stem(experiment)}-convergence")
            else:
                self.error_message = "There is no table, as there is nothing to measure the error against."

        if self.state.view.tab != "Studies":
            self._defer_until_current(export)
        elif study := self.session.get_finished_study():
            save_table(study, "study")
        else:
            self.error_message = "The study is not finished, so there is no table yet."

    def export_report(self) -> None:
        def export() -> None:
            experiment = self.state.displayed_experiment
            charts_by_key = {key: make_chart() for key, make_chart in get_chart_builders(self.session).items()}
            charts = tuple(self._add_comparison_titles(charts_by_key).values())
            seconds = _SECONDS_PER_CHART * len(charts) + _RESULTS_SECONDS
            task = Task(build_report, (dumps(experiment), charts, self.results.solve.frame.record), seconds)
            self._submit_export("report", f"{make_file_stem(experiment)}-report.html", task)

        self._defer_until_current(export)

    def export_handout(self, get_settings: Callable[[], Mapping[str, str]], paragraph: str) -> None:
        state, experiment, limits = self.state, self.state.experiment, self.state.limits
        try:
            sliders = parse_sliders(experiment, get_settings())
            max_columns = compute_max_columns(limits)
            handout = Handout(dumps(experiment), sliders, paragraph, state.view.field, limits.max_centers, max_columns)
            for variant in handout.states:
                enforce_live_limits(state.limits, variant)
        except InputError as error:
            self.error_message = str(error)
            return
        task = Task(build_handout, (handout,), *handout.cost)
        self._submit_export("handout", f"{make_file_stem(experiment)}-handout.html", task)

    def get_charts(self, tab: str) -> Mapping[str, Chart]:
        return self._add_comparison_titles(self.session.chart_getters.get(tab, dict)())

    def _add_comparison_titles(self, charts: Mapping[str, Chart]) -> Mapping[str, Chart]:
        """Return `charts` with a comparison's two heatmaps titled by the settings that differ, like its curves."""
        pinned, current = self.results.pinned, self.results.snapshot
        if not (pinned and current and "pinned" in charts):
            return charts
        pinned_name, title_suffix = format_curve_labels(diff_snapshots(pinned, current))
        old, new = charts["pinned"], charts["field"]
        old_title = f"{old.subject}, {pinned_name}"
        return {
            **charts,
            "field": replace(new, title=new.title + title_suffix),
            "pinned": replace(old, title=old_title),
        }

    def cancel(self) -> None:
        self._pending_exports.clear()
        for slot in list(self._running_exports):
            self.session.requests.cancel(slot)
        self._update_status()

    def _defer_until_current(self, export: Callable[[], None]) -> None:
        self._pending_exports.append(export)
        self.error_message = ""
        self._run_pending_exports()

    def _run_pending_exports(self, *_: Any) -> None:
        """Run the pending exports once the live plots are complete and match the current settings.

        If the solve failed or was not checked, discard them and set the error message.
        """
        results, solve, pinned = self.results, self.results.solve, self.state.view.pinned
        if not self._pending_exports:
            return
        is_current = solve.phase is Phase.DONE and solve.frame.experiment == self.state.displayed_experiment
        is_pin_ready = not pinned or (results.pinned and results.pinned.frame.experiment == pinned)
        batches = (results.study_batch, results.raster_batch)
        is_ready = is_current and is_pin_ready and all(batch.finished for batch in batches if batch)
        ready_exports: list[Callable[[], None]] = []
        if solve.failure:
            self._pending_exports, self.error_message = [], f"These settings have no result to export. {solve.failure}"
        elif solve.phase is Phase.UNCHECKED:
            self._pending_exports = []
            self.error_message = "This answer was not checked. Press Try again, and then export it."
        elif is_ready:
            self._pending_exports, ready_exports = [], self._pending_exports
        self._update_status()
        for export in ready_exports:
            export()

    def _submit_export(self, kind: str, name: str, task: Task) -> None:
        """Run `task` on a worker, replacing any running export of the same `kind`, and save its result as `name`."""
        slot = f"download {kind}"

        def on_batch_change(batch: Batch) -> None:
            if batch.finished:
                self._running_exports.pop(slot, None)
                self.error_message = batch.failures.get(0, self.error_message)
            elif batch.progress:
                self._running_exports[slot] = f"{name} ({batch.progress.stage}, {batch.fraction:.0%})"
            if batch.results:
                self._save_file(name, batch.results.pop(0))  # pop frees the data, as the slot outlives the download
            else:
                self._update_status()

        self._running_exports[slot], self.error_message = name, ""
        self.session.requests.submit(slot, [task], self.state.guard.wrap(on_batch_change))

    def _save_file(self, name: str, data: bytes) -> None:
        self._channel.save_file(name, data)
        self._update_status(f"Saved {name}")

    def _update_status(self, status: str = "") -> None:
        """Show the running or pending exports, or `status` if there are none."""
        if self._running_exports:
            status = f"Making {', '.join(self._running_exports.values())}…"
        elif self._pending_exports:
            status = "Waiting for the plots to catch up with the settings…"
        self.param.update(status=status, busy=bool(self._running_exports or self._pending_exports))
