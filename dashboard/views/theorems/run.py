"""One run of a view: its tasks, preceded by those of a coarse preview if its first curve would take long."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from core._util import InputError
from core.experiment import Experiment
from dashboard.views.theorems.view import DEFAULT_SIZES, LimitCheck, TheoremView, ViewReport, ViewTasks
from dashboard.workers import Task

_PREVIEW_SECONDS = 2.5  # estimated: a run has a preview if its first two tasks take longer, and a preview takes less


@dataclass(frozen=True)
class ViewRun:
    """The `plan` of `view` for `experiment`. `preview` is the run of the same view at a smaller n, if any."""

    view: TheoremView
    experiment: Experiment
    plan: ViewTasks
    preview: ViewRun | None = None

    @classmethod
    def from_experiment(cls, view: TheoremView, experiment: Experiment, check_limits: LimitCheck) -> Self:
        try:
            experiment = experiment.plain if view.uses_paper_space else experiment
            run = cls(view, experiment, view.plan_tasks(experiment, check_limits))
        except InputError as error:  # a sparse system can exceed the size limit of the paper's space
            return cls(view, experiment, ViewTasks({}, [str(error)]))
        if sum(task.seconds for task in run.tasks[:2]) > _PREVIEW_SECONDS:
            return replace(run, preview=_plan_preview(view, experiment, check_limits))
        return run

    @property
    def tasks(self) -> list[Task]:
        """The tasks to submit, the preview's first."""
        return [*(self.preview.tasks if self.preview else ()), *self.plan.tasks.values()]

    def select_outcomes[Outcome](self, outcomes: Mapping[int, Outcome]) -> dict[Any, Outcome]:
        """Return the `outcomes` of `plan` by its keys. They are given by index in `tasks`."""
        indexed_keys = enumerate(self.plan.tasks, len(self.tasks) - len(self.plan.tasks))
        return {key: outcomes[index] for index, key in indexed_keys if index in outcomes}

    def build_report(self, results: Mapping[int, Any], is_complete: bool) -> ViewReport:
        """Build the report from `results`, by index in `tasks`. Until it has a curve, return the preview's charts."""
        own_results = self.select_outcomes(results)
        subject = self.plan.subject or self.experiment
        report = self.view.build_report(subject, own_results) if own_results else ViewReport()
        if is_complete or not self.preview or report.has_curve:
            return report
        preview = self.preview.build_report(results, is_complete=False)
        qualifier = f"preview at n = {self.preview.experiment.method.n}"
        charts = {name: replace(chart, title=f"{chart.title} ({qualifier})") for name, chart in preview.charts.items()}
        return ViewReport(charts, main_chart_count=preview.main_chart_count)


def _plan_preview(view: TheoremView, experiment: Experiment, check_limits: LimitCheck) -> ViewRun | None:
    """Return the run at the largest default size below the experiment's that takes at most `_PREVIEW_SECONDS`."""
    for n in reversed([n for n in DEFAULT_SIZES[experiment.dimension] if n < experiment.method.n]):
        try:
            coarse = experiment.with_settings({"n": n})
            preview = ViewRun(view, coarse, view.plan_tasks(coarse, check_limits))
        except InputError:
            continue
        if 0 < sum(task.seconds for task in preview.tasks) <= _PREVIEW_SECONDS:
            return preview
    return None
