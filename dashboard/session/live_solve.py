"""Take one experiment at a time from its solve to its verdict, reusing cached frames.

    SOLVING ──► CHECKING ──► DONE
     │   │       ▲    └────► UNCHECKED
     │   └► STEPPING
     └────► FAILED

A cached solution starts at CHECKING, and one that arrives with its verdict goes straight to DONE. While
SOLVING, the frame advances to each earlier request that still finishes, so that the plots follow a drag.
"""

import time
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import param

from core._util import Remedy
from core.experiment import Experiment
from dashboard.figures.frame import Frame
from dashboard.session.dispatch import Batch, Requests
from dashboard.session.frame_cache import FrameCache
from dashboard.tasks.live import (
    RejectedSolve,
    complete_frame,
    create_frame_task,
    create_record_task,
    create_reference_task,
    create_steps_task,
)
from dashboard.tasks.runs import with_step_limit

_STALE_DELAY = 0.3  # seconds; a quicker solve is not marked stale, which would only flicker


class Phase(Enum):
    SOLVING = auto()
    """This experiment has no result yet. Any frame is that of an earlier one."""
    FAILED = auto()
    """It was rejected or cancelled; see `failure`. Any frame is that of an earlier one."""
    STEPPING = auto()
    """Adaptive refinement is running, and the frame is its latest step."""
    CHECKING = auto()
    """The frame is the solution, and waits for its verdict."""
    UNCHECKED = auto()
    """The frame is the solution, but its check failed or was cancelled."""
    DONE = auto()
    """The frame is the solution, with its verdict."""


class Interruption(NamedTuple):
    """The completed `steps` of an adaptive run that ended early, and its `failure`, which is empty if cancelled."""

    steps: tuple[Frame, ...]
    failure: str


class LiveSolve(param.Parameterized):
    """The progress of the last requested experiment, whose tasks it submits to `slot` of `requests`."""

    phase = param.Parameter(Phase.SOLVING)
    frame = param.Parameter(doc="The last valid Frame, or None. It is outdated unless `is_current`.")
    steps = param.Parameter((), doc="If the frame is adaptive, the Frame of each completed step of its run.")
    is_stale = param.Boolean(False, doc="Whether the frame has been out of date for long enough to be marked so.")
    failure = param.String(doc="Why the experiment has no frame, as plain text.")
    remedy = param.Parameter(doc="The Remedy for that failure, or None.")
    interruption = param.Parameter(doc="The Interruption of the run, or None. The controller must act on it.")
    solve_batch = param.Parameter(doc="The Batch of the solve, or None if none was needed.")
    check_batch = param.Parameter(doc="The Batch for the reference or the verdict, or None if none was needed.")

    def __init__(self, requests: Requests, cache: FrameCache, slot: str) -> None:
        super().__init__()
        self.requests, self._cache = requests, cache
        self._solve_slot, self._check_slot = slot, f"{slot} check"
        self._experiment: Experiment | None = None
        self._step: int | None = None
        self._detailed = False
        self._frame_time = 0.0  # requests before this `time.monotonic` are older than `frame`

    @property
    def is_current(self) -> bool:
        """Whether `frame` belongs to the last requested experiment."""
        return self.phase not in (Phase.SOLVING, Phase.FAILED)

    @property
    def is_solved(self) -> bool:
        """Whether `frame` is that experiment's solution, and not an intermediate step."""
        return self.is_current and self.phase is not Phase.STEPPING

    def request(self, experiment: Experiment, detailed: bool, force: bool = False, step: int | None = None) -> None:
        """Solve `experiment`, unless it is the last requested one and `force` is False.

        A `detailed` frame also has the `DETAILED_FIELDS` and the table of numbers. An adaptive run always goes to its
        end, and `step` then selects the frame. An automatic experiment is solved uniformly; `Session` may refine it.
        """
        experiment = experiment.uniform if experiment.is_automatic else experiment
        is_new = force or experiment != self._experiment
        is_another_step = step != self._step and self.is_solved
        self._experiment, self._step, self._detailed = experiment, step, detailed
        if not (is_new or is_another_step):
            if self.phase is Phase.DONE:
                self._request_check()
        elif frame := self._get_cached_frame(experiment):
            self.requests.drop(self._solve_slot)
            self._set_frame(frame, solve_batch=None)
        else:
            self._submit_solve(experiment)

    def stop(self) -> None:
        """Discard the experiment, and cancel its tasks."""
        self._experiment = None
        self.requests.drop(self._solve_slot)
        self.requests.drop(self._check_slot)
        self._set_phase(Phase.SOLVING, frame=None, solve_batch=None, check_batch=None)

    def cancel(self) -> None:
        is_stepping = self.phase is Phase.STEPPING
        self.requests.cancel(self._solve_slot)
        if not is_stepping:  # the step that is kept still needs its verdict
            self.requests.cancel(self._check_slot)

    def _get_cached_frame(self, experiment: Experiment) -> Frame | None:
        """Return the frame of the selected step, or None if `experiment` has not been solved to its end."""
        last = self._cache.get_frame(experiment)
        return last and self._cache.get_frame(with_step_limit(experiment, self._step))

    def _submit_solve(self, experiment: Experiment) -> None:
        if experiment.is_adaptive:
            task = create_steps_task(experiment, self.requests.limits)
        else:
            task = create_frame_task(experiment, self._detailed, checked=False)
        on_change = partial(self._on_solve_batch, experiment)
        self.requests.submit(self._solve_slot, [task], on_change, _STALE_DELAY, self._on_late_result)

    def _on_late_result(self, batch: Batch) -> None:
        """Display the frame of a replaced request, if it is newer than `frame` and the last request has none yet."""
        frame, is_newer = batch.results[0], batch.start_time > self._frame_time
        if isinstance(frame, Frame) and is_newer and self.frame and self.phase is Phase.SOLVING:
            self._frame_time = batch.start_time
            self.param.update(frame=frame, steps=())

    def _on_solve_batch(self, experiment: Experiment, batch: Batch) -> None:
        """Update the phase from `batch`: on submission, on each step and each poll, and at the end."""
        result = batch.results.get(0)
        steps = result if isinstance(result, tuple) else tuple(batch.parts.get(0, {}).values())
        if steps:
            self._cache.store_run(steps)
        elif isinstance(result, Frame):
            self._cache.store_frame(result)

        if isinstance(result, RejectedSolve):
            self._fail(result.message, batch, result.remedy)
        elif result is not None and (frame := self._get_cached_frame(experiment)):
            self._set_frame(frame, solve_batch=batch)
        elif batch.finished and steps:
            self.param.update(solve_batch=batch, interruption=Interruption(steps, batch.failures.get(0, "")))
        elif batch.finished:
            self._fail(batch.failures.get(0, "Cancelled. The plots show the last result."), batch)
        elif steps:
            self._set_phase(Phase.STEPPING, frame=steps[-1], steps=steps, solve_batch=batch)
        else:
            self._set_phase(Phase.SOLVING, is_stale=self.is_stale or batch is self.solve_batch, solve_batch=batch)

    def _fail(self, message: str, batch: Batch | None, remedy: Remedy | None = None) -> None:
        self._set_phase(Phase.FAILED, is_stale=True, failure=message, remedy=remedy, solve_batch=batch)

    def _set_frame(self, frame: Frame, **changes: object) -> None:
        if frame.verdict and self.check_batch:  # the check of an earlier experiment is obsolete
            self.requests.drop(self._check_slot)
            changes["check_batch"] = None
        phase = Phase.DONE if frame.verdict else Phase.CHECKING
        assert self._experiment is not None
        self._frame_time = time.monotonic()
        self._set_phase(phase, frame=frame, steps=self._cache.get_run(self._experiment), **changes)
        self._request_check()

    def _set_phase(self, phase: Phase, **changes: object) -> None:
        """Apply `changes` together, and clear any earlier failure. An equal phase, frame or steps fires no event."""
        changes = {"phase": phase, "is_stale": False, "failure": "", "remedy": None, "interruption": None} | changes
        for name in ("phase", "frame", "steps"):
            if name in changes and changes[name] == getattr(self, name):
                del changes[name]
        self.param.update(changes)

    def _request_check(self) -> None:
        """Request what `frame` lacks: first the reference solution, and then the verdict and any details."""
        frame, batch = self.frame, self.check_batch
        if frame.verdict and (frame.diagnostic_rows or not self._detailed):
            return
        if frame.is_measured:
            self._request_verdict(frame)
            return
        # The reference belongs to the problem, so a slider that moves meanwhile does not start it again.
        task = create_reference_task(frame.experiment)
        if batch is None or batch.finished or batch.tasks != [task]:
            self.requests.submit(self._check_slot, [task], partial(self._on_reference_batch, frame.experiment))

    def _on_reference_batch(self, experiment: Experiment, batch: Batch) -> None:
        is_awaited = self.phase is Phase.CHECKING and self.frame.experiment.problem == experiment.problem
        if batch.results and is_awaited:
            self._request_verdict(self.frame)
        else:
            self._record_check(batch, is_awaited)

    def _request_verdict(self, frame: Frame) -> None:
        task = create_record_task(complete_frame, frame, self._detailed)
        self.requests.submit(self._check_slot, [task], partial(self._on_verdict_batch, frame))

    def _on_verdict_batch(self, frame: Frame, batch: Batch) -> None:
        """Cache the frame that has its verdict, and display it if `frame` is still current."""
        is_awaited = self.is_solved and self.frame.record is frame.record
        if checked := batch.results.get(0):
            checked = replace(checked, record=frame.record)  # rasters are keyed by record; the worker's is a copy
            self._cache.store_frame(checked)
        if checked and is_awaited:
            self._set_frame(checked)
        else:
            self._record_check(batch, is_awaited)

    def _record_check(self, batch: Batch, is_awaited: bool) -> None:
        """Record the check's progress. If an awaited check ends without a result, the phase becomes UNCHECKED."""
        has_failed = is_awaited and batch.finished and self.phase is Phase.CHECKING
        self.param.update(check_batch=batch, **({"phase": Phase.UNCHECKED} if has_failed else {}))
