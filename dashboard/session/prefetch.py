"""Fill the pool's cache with the frames and convergence studies of the slider values next to the current ones."""

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from core._util import InputError
from core.experiment import Experiment
from dashboard.figures.frame import Frame
from dashboard.figures.labels import is_setting_active
from dashboard.session.dispatch import Batch, Requests
from dashboard.session.host_limits import enforce_live_limits
from dashboard.session.input_target import InputTarget
from dashboard.session.live_solve import Phase
from dashboard.session.results import Results
from dashboard.session.state import State
from dashboard.tasks.live import create_frame_task
from dashboard.workers import RESTART_SECONDS, Task

_SLOT = "prefetch"
_START_DELAY = 0.1  # seconds for the browser to paint
_NEAR_COUNT = 4  # so many values of the active slider go before those of the others
_OTHER_SLIDERS = ("tau", "epsilon", "gamma")

type _Plan = Generator[list[Task], Batch | None]
"""Yields tasks, and is sent their finished batch."""


class Prefetcher:
    """Requests one batch of speculative tasks at a time, while the page has all its own results."""

    def __init__(self, state: State, results: Results, requests: Requests) -> None:
        self._state, self._results, self._requests = state, results, requests
        self._plan: _Plan | None = None
        self._completed: deque[Task] = deque(maxlen=200)  # frame tasks whose studies need no planning again
        results.watch(self._restart, ["phase", "frame", "study_batch"])

    def _restart(self, *_: Any) -> None:
        if self._plan:
            self._plan = None
            self._requests.drop(_SLOT)
        results = self._results
        if results.solve.phase is Phase.DONE and results.study_batch.finished and not results.study_batch.cancelled:
            self._plan = self._plan_batches()
            self._requests.call_later(_START_DELAY, partial(self._submit_next, self._plan, None))

    def _submit_next(self, plan: _Plan, finished: Batch | None) -> None:
        def on_change(batch: Batch) -> None:
            if batch.finished:  # a separate callback, so that a cached batch does not delay the user's input
                self._requests.call_later(0, partial(self._submit_next, plan, batch))

        if plan is self._plan:
            with suppress(StopIteration):
                # A longer task would occupy its worker for too long after the slider has moved on.
                short_tasks = (task for task in plan.send(finished) if task.seconds <= RESTART_SECONDS)
                tasks = [replace(task, urgent=False, speculative=True) for task in short_tasks]
                self._requests.submit(_SLOT, tasks, on_change)

    def _plan_batches(self) -> _Plan:
        for experiment in iter_neighbors(self._state):
            task = create_frame_task(experiment, self._results.needs_details, checked=False)
            if task not in self._completed:
                batch = yield [task]
                if batch and isinstance(frame := batch.results.get(0), Frame):
                    yield self._results.plan_study(frame).tasks
                self._completed.append(task)


def iter_neighbors(state: State) -> Iterator[Experiment]:
    """Yield the uniform experiments that one move of a slider gives, the most probable first.

    These are all values of the active slider, and the two adjacent ones of τ, ε and γ.
    """
    experiment, active = state.experiment, state.active_slider
    if experiment.is_adaptive:
        return
    moves = _list_moves(active, experiment) if active else []
    others = [InputTarget(key) for key in _OTHER_SLIDERS if is_setting_active(key, experiment)]
    adjacent = [move for target in others if target != active for move in _list_moves(target, experiment)[:2]]
    for target, value in (*moves[:_NEAR_COUNT], *adjacent, *moves[_NEAR_COUNT:]):
        with suppress(InputError):
            neighbor = enforce_live_limits(state.limits, target.apply_value(experiment, value))
            yield neighbor.uniform if neighbor.is_automatic else neighbor


def _list_moves(target: InputTarget, experiment: Experiment) -> list[tuple[InputTarget, float]]:
    """Return `target` with each other value of its slider, by distance from the current one, and the higher first."""
    values = target.list_slider_values(experiment)
    current = values.index(target.find_slider_value(experiment))
    indices = sorted(range(len(values)), key=lambda index: (abs(index - current), -index))
    return [(target, values[index]) for index in indices[1:]]
