"""The results that follow the state: the current and the pinned solve, their refinement studies, and rasters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import param

from core._util import AUTO, Remedy
from dashboard.figures.curves import Refinements, Snapshot
from dashboard.figures.frame import Frame
from dashboard.figures.maps import DETAILED_FIELDS
from dashboard.figures.raster import Raster
from dashboard.session.convergence_study import ConvergenceStudy
from dashboard.session.dispatch import Batch, Requests
from dashboard.session.frame_cache import FrameCache
from dashboard.session.live_solve import LiveSolve
from dashboard.session.parameter_group import ParameterGroup
from dashboard.session.state import State
from dashboard.tasks.live import create_record_task
from dashboard.tasks.rasters import sample_field
from dashboard.tasks.runs import has_ended

_PAINT_DELAY, _DRAG_DELAY = 0.1, 0.3  # seconds for the browser to paint, or a drag to go on, before a study starts
_STUDY_REPAINT_INTERVAL = 0.4  # seconds
_MORE_STEPS = Remedy("Take more steps", (("refinement_steps", AUTO),))


class Results(ParameterGroup):
    """Reads the state and never writes to it. `watch` also accepts the parameter names of `solve`."""

    refinements = param.Parameter({}, doc="The frame's Convergence for each strategy or method, possibly incomplete.")
    stale_refinements = param.Parameter({}, doc="The last complete refinements, drawn faintly until new ones arrive.")
    study_batch = param.Parameter(doc="The Batch of the convergence study.")
    pinned = param.Parameter(doc="The Snapshot to compare with, or None.")
    rasters = param.Parameter({}, doc="In 3-D or under a zoom, the visible Raster at full resolution, by record.")
    raster_batch = param.Parameter(doc="The Batch that computes `rasters`.")

    def __init__(self, state: State, requests: Requests) -> None:
        cache = FrameCache()
        solve = LiveSolve(requests, cache, "frame")
        super().__init__(state.guard, solve)
        self.solve, self.pinned_solve = solve, LiveSolve(requests, cache, "pinned")
        self._state, self._view, self._requests, self._cache = state, state.view, requests, cache
        self._study: ConvergenceStudy | None = None
        self._complete_refinements: Refinements = {}
        self._is_by_columns = False
        state.watch(self._request_solve, ["experiment", "step", "field", "show_numbers"])
        state.watch(self._request_pinned_solve, ["pinned", "field"])
        state.watch(self._request_rasters, ["slice_axis", "slice_position", "zoom", "field", "tab"])
        state.watch(self._update_studies, ["experiment", "pinned"])
        state.watch(lambda *_: self._update_study(), ["convergence_view", "tab", "projector", "picture"])
        self.watch(self._request_rasters, ["frame", "pinned"])
        self.pinned_solve.param.watch(self._submit_pinned_study, ["frame", "phase"])

    def start(self) -> None:
        """Request the first solves. A cached result arrives at once, so the controller must be watching by then."""
        self._update_studies()
        self._request_solve()
        self._request_pinned_solve()

    @property
    def needs_details(self) -> bool:
        return self._view.field in DETAILED_FIELDS or self._view.show_numbers

    @property
    def is_raster_pending(self) -> bool:
        return self.raster_batch is not None and not self.raster_batch.finished

    @property
    def rounds_back(self) -> int:
        """The number of bisection rounds by which the displayed cells precede step 0; 0 for the frame's own cells."""
        step, solve = self._view.step, self.solve
        return min(-step, len(solve.frame.seeding_rounds)) if solve.is_solved and step is not None and step < 0 else 0

    @property
    def best_remedy(self) -> Remedy | None:
        """The first remedy of a finding or of a failure, or else more steps for a run that was stopped early."""
        solve = self.solve
        findings = solve.frame.findings if solve.is_current else ()
        fallback = _MORE_STEPS if solve.is_solved and solve.steps and not has_ended(solve.steps) else solve.remedy
        return next((finding.remedy for finding in findings if finding.remedy), fallback)

    @property
    def snapshot(self) -> Snapshot | None:
        solve = self.solve
        title = self._state.experiment.problem.title if solve.is_current else ""
        return Snapshot(solve.frame, self.refinements, solve.steps, title) if solve.frame else None

    def get_raster(self, frame: Frame) -> Raster:
        """Return the visible slice of the current or the pinned `frame`, at the best available resolution."""
        raster = self.rasters.get(frame.record)
        return raster if raster and raster.slice == self._view.slice else frame.extract_raster(self._view.slice)

    def cancel_study(self) -> None:
        self._requests.cancel("refinement")
        if self._study and not self.study_batch.finished:  # planned, but not yet submitted
            self._on_study_batch(self._study, replace(self.study_batch, cancelled=True))

    def retry(self) -> None:
        """Resubmit whatever failed or was cancelled."""
        self._study = None
        self._request_solve(force=True)
        self._update_study()

    def _request_solve(self, *_: Any, force: bool = False) -> None:
        self.solve.request(self._state.experiment, self.needs_details, force, self._view.step)

    def _request_pinned_solve(self, *_: Any) -> None:
        """Request the pinned experiment's frame, which is cached unless the pin came with a link."""
        if self._view.pinned:
            self.pinned_solve.request(self._view.pinned, self._view.field in DETAILED_FIELDS)
        else:
            self.pinned_solve.stop()
            self._requests.drop("pinned refinement")
            self.pinned = None

    def _derive_values(self, events: Mapping[str, Any]) -> None:
        """Plan the study in the same change as the frame, so that the views paint once."""
        if events.keys() & {"phase", "frame", "steps"}:
            self._update_study(has_new_frame="frame" in events)

    @property
    def _has_adaptive_experiment(self) -> bool:
        return any(experiment.is_adaptive for experiment in (self._state.experiment, self._view.pinned) if experiment)

    def _update_studies(self, *_: Any) -> None:
        """Replan both studies if the plot's axis changes: against columns, each must measure its maximum errors."""
        if self._has_adaptive_experiment != self._is_by_columns:
            self._is_by_columns = self._has_adaptive_experiment
            self._update_study()
            self._submit_pinned_study()

    def plan_study(self, frame: Frame, steps: Sequence[Frame] = (), is_pinned: bool = False) -> ConvergenceStudy:
        """Plan the solves that the convergence plot needs for `frame`, in the present view."""
        view, limits, by_columns = self._view, self._state.limits, self._has_adaptive_experiment
        is_visible = view.tab == "Explore" and (not view.projector or view.picture == "convergence")
        by_method = view.convergence_view == "methods" and is_visible and not (is_pinned or by_columns)
        return ConvergenceStudy.from_frame(frame, steps, limits, self._cache, by_columns, by_method)

    def _update_study(self, has_new_frame: bool = False) -> None:
        """Display the cached part of the frame's study, and request the rest if the frame is current.

        A study that is planned already continues, as for the steps of one adaptive run.
        """
        solve = self.solve
        study = self.plan_study(solve.frame, solve.steps) if solve.is_current or has_new_frame else None
        if study == self._study:
            return
        self._study = study if solve.is_current else None
        self._requests.drop("refinement")
        if study:
            self._on_study_batch(study, self._requests.get_cached_batch(study.tasks))
        if self._study and not self.study_batch.finished:
            delay = _DRAG_DELAY if self._state.history.change_interval < _DRAG_DELAY else _PAINT_DELAY
            self._requests.call_later(delay, partial(self._submit_study, self._study, self.study_batch))

    def _submit_study(self, study: ConvergenceStudy, planned_batch: Batch | None) -> None:
        """Submit `study`, unless it has been replaced or cancelled since `planned_batch` was current."""
        if self._study is study and self.study_batch is planned_batch:
            on_change = partial(self._on_study_batch, study)
            self._requests.submit("refinement", study.tasks, on_change, poll_interval=_STUDY_REPAINT_INTERVAL)

    def _on_study_batch(self, study: ConvergenceStudy, batch: Batch) -> None:
        refinements = study.fit_refinements(batch)
        if batch.finished:
            self._complete_refinements = refinements
        with self.batch():
            self.update(stale_refinements={} if batch.finished else self._complete_refinements, study_batch=batch)
            if refinements != self.refinements:  # an assignment would repaint the plot
                self.refinements = refinements

    def _submit_pinned_study(self, *_: Any) -> None:
        if self.pinned_solve.is_solved:
            frame, steps = self.pinned_solve.frame, self.pinned_solve.steps
            study = self.plan_study(frame, steps, is_pinned=True)
            title = self._view.pinned.problem.title if self._view.pinned else ""

            def on_change(batch: Batch) -> None:
                self.pinned = Snapshot(frame, study.fit_refinements(batch), steps, title)

            self._requests.submit("pinned refinement", study.tasks, on_change)

    def _request_rasters(self, *_: Any) -> None:
        """Request full-resolution rasters where the frames' own grids are too coarse: in 3-D, and under a zoom."""
        view, frames = self._view, (self.solve.frame, self.pinned and self.pinned.frame)
        coarse = [frame for frame in frames if frame and (frame.experiment.dimension == 3 or not view.zoom.is_full)]
        tasks = [
            create_record_task(sample_field, frame, view.slice, view.field if view.field in frame.fields else "")
            for frame in coarse
        ]

        def on_change(batch: Batch) -> None:
            rasters = {coarse[index].record: raster for index, raster in batch.results.items()}
            self.update(raster_batch=batch, **({"rasters": rasters} if batch.finished else {}))

        if tasks and view.tab == "Explore":
            self._requests.submit("views", tasks, on_change)
        elif self.is_raster_pending:
            self._requests.drop("views")
            self.raster_batch = None
