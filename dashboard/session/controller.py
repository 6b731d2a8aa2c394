"""The controller of one page: the only code that changes the state in response to the results."""

from collections.abc import Callable, Mapping
from typing import Any

from core._util import Remedy
from core.diagnostics import ErrorEstimate, describe_choice, supports_adaptive_refinement
from core.studies import Study
from dashboard.figures.chart import Chart
from dashboard.session.dispatch import Requests
from dashboard.session.live_solve import Phase
from dashboard.session.prefetch import Prefetcher
from dashboard.session.results import Results
from dashboard.session.state import State
from dashboard.tasks.runs import find_best_step, has_ended


class Session:
    """Owns `state` and `results`, and has the actions that need both. Every tab and drawer is built from it."""

    def __init__(self, state: State, requests: Requests) -> None:
        self.state, self.requests, self.results = state, requests, Results(state, requests)
        self.chart_getters: dict[str, Callable[[], Mapping[str, Chart]]] = {}
        """For each tab that has been built, a function that returns its current charts, for export."""
        self.get_finished_study: Callable[[], Study | None] = lambda: None
        self._uniform_estimate: ErrorEstimate | None = None
        self._is_comparison_pending = False
        state.watch(self._schedule_refinement_choice, "experiment")
        self.results.watch(self._schedule_refinement_choice, ["phase", "frame"])
        self.results.watch(self._keep_best_step, "interruption")
        self.results.pinned_solve.param.watch(self._remove_failed_pin, ["phase", "interruption"])
        self._prefetcher = Prefetcher(state, self.results, requests)
        self.results.start()

    def toggle_pin(self) -> None:
        view, solve = self.state.view, self.results.solve
        if view.pinned or not solve.frame:
            view.pinned = None
        else:
            view.pinned = self.state.displayed_experiment if solve.is_current else solve.frame.experiment

    def apply_remedy(self, remedy: Remedy) -> None:
        """Apply `remedy.settings`, or open the editor if there are none."""
        if remedy.settings:
            self.state.edit_experiment(lambda: self.state.experiment.with_settings(dict(remedy.settings)))
        else:
            self.state.view.drawer = "Edit"

    def cancel(self) -> None:
        self.results.cancel_study()
        self.results.solve.cancel()

    def _keep_best_step(self, event: Any) -> None:
        """Limit an interrupted run to its completed steps, so that a link reproduces it, and display the best one."""
        if not event.new:
            return
        state, (steps, failure) = self.state, event.new
        best, last = find_best_step(steps), len(steps) - 1
        stopped = state.experiment.with_settings({"refinement_steps": last})
        with state.batch():
            if failure and state.history.requested.is_automatic:
                state.resolve_refinement(stopped)
            else:
                state.set_experiment(lambda: stopped)
            state.view.step = None if best == last else best
        if not self.results.solve.is_solved:  # the experiment had that limit already
            self.results.retry()
        state.notice = f"{failure or 'Cancelled.'} Step {best} is the best so far, and is kept."

    def _remove_failed_pin(self, *_: Any) -> None:
        solve = self.results.pinned_solve
        if solve.phase is Phase.FAILED or solve.interruption:
            failure = solve.interruption.failure if solve.interruption else solve.failure
            self.state.update(pinned=None, message=f"The pinned result failed. {failure or 'Cancelled.'}")

    @property
    def _should_refine(self) -> bool:
        """Whether the experiment is automatic, and its uniform solve is inaccurate or rejects an unbounded source."""
        experiment, solve = self.state.experiment, self.results.solve
        if not (experiment.is_automatic and supports_adaptive_refinement(experiment)):
            return False
        return solve.frame.needs_refinement if solve.is_solved else solve.remedy is not None

    @property
    def _should_compare(self) -> bool:
        """Whether an adaptive run that was started automatically has ended, and is yet to be compared."""
        state, solve = self.state, self.results.solve
        is_automatic_run = state.history.requested.is_automatic and state.experiment.is_adaptive
        return self._is_comparison_pending and is_automatic_run and (solve.is_solved or solve.phase is Phase.FAILED)

    def _schedule_refinement_choice(self, *_: Any) -> None:
        """Defer the choice, which changes the experiment, until all watchers have seen the current change."""
        if self._should_refine or self._should_compare:
            self.requests.call_later(0, self._choose_refinement)

    def _choose_refinement(self) -> None:
        """Resolve `refinement = "auto"` as `core.solve` does, but through the state, so that the controls show it."""
        state, solve = self.state, self.results.solve
        if self._should_refine:
            self._uniform_estimate = solve.frame.error_estimate if solve.is_solved else None
            self._is_comparison_pending = True
            state.resolve_refinement(state.experiment.adaptive)
        elif self._should_compare:
            self._is_comparison_pending = False
            uniform, failure, steps = self._uniform_estimate, solve.failure, solve.steps
            adaptive = None
            if solve.is_solved:
                adaptive = steps[-1 if has_ended(steps) else find_best_step(steps)].error_estimate
            if uniform and not (adaptive and adaptive.is_better_than(uniform)):
                state.resolve_refinement(state.history.requested.uniform)
            if uniform or adaptive:
                state.notice = f"{state.notice} {describe_choice(uniform, adaptive, failure).text}".lstrip()
