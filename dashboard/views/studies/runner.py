"""Run a tab's work units in the shared workers, with progress, Cancel and Resume."""

from collections.abc import Callable, Sequence
from functools import partial

import panel as pn

from core.studies import Outcome, Outcomes, WorkUnit
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.tasks.studies import create_unit_task
from dashboard.views.job import Job

_REPAINT_INTERVAL = 0.6  # seconds between repaints while results stream in


class StudyRunner(pn.viewable.Viewer):
    """A progress row that runs units of work, and calls `on_change` with all the outcomes so far.

    `stopped` is True if the work was cancelled, and `finished` if it completed.
    """

    def __init__(self, session: Session, slot: str, on_change: Callable[[Outcomes], None]) -> None:
        super().__init__()
        self._on_change = on_change
        self.stopped = self.finished = False
        self._job = Job(session, slot, "Solving", retry_label="Resume")
        self.layout = pn.Row(self._job)

    def __panel__(self) -> pn.Row:
        return self.layout

    def start(self, units: Sequence[WorkUnit]) -> None:
        self._job.start([create_unit_task(unit) for unit in units], partial(self._on_results, units), _REPAINT_INTERVAL)

    def stop(self) -> None:
        self._job.cancel()

    def _on_results(self, units: Sequence[WorkUnit], batch: Batch) -> None:
        retry_indices = [index for index in batch.failures if len(units[index].experiments) > 1]
        if retry_indices and batch.finished and not batch.cancelled:
            # A single experiment may have killed the worker or exhausted the unit's timeout,
            # so retry the experiments of each failed unit individually.
            retry_units: list[WorkUnit] = []
            for index, unit in enumerate(units):
                retry_units += unit.split_experiments() if index in retry_indices else [unit]
            return self.start(retry_units)
        outcomes = {experiment: outcome for result in batch.results.values() for experiment, outcome in result.items()}
        for index in batch.failures.keys() - retry_indices:
            outcomes[units[index].experiments[0]] = Outcome(failure=batch.failures[index])
        self.stopped, self.finished = batch.cancelled, batch.finished and not batch.cancelled
        self._on_change(outcomes)
