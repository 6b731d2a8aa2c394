"""Submit a session's tasks to the shared workers, and deliver the results under the lock of its document."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

from dashboard.workers import Done, Event, Failed, Part, Pool, Progress, Task

PROGRESS_DELAY = 1.5
"""Seconds after which a batch shows its progress, and can be cancelled."""
_MAX_REPORT_INTERVAL = 2.0


@dataclass(eq=False)
class Batch:
    """Tasks and their outcomes so far. `results`, `failures` and `parts` are keyed by task index."""

    tasks: Sequence[Task]
    results: dict[int, Any] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    parts: dict[int, dict[int, Any]] = field(default_factory=dict)
    """The partial results of each task, by part number."""
    progress: Progress | None = None
    cancelled: bool = False
    start_time: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.start_time

    @property
    def finished(self) -> bool:
        return self.cancelled or len(self.results) + len(self.failures) == len(self.tasks)

    @property
    def fraction(self) -> float:
        """The completed fraction of the estimated work."""
        fractions = dict.fromkeys([*self.results, *self.failures], 1.0)
        if self.progress:
            fractions.setdefault(self.progress.index, self.progress.fraction)
        total_seconds = sum(task.seconds for task in self.tasks)
        completed_seconds = sum(self.tasks[index].seconds * fraction for index, fraction in fractions.items())
        return completed_seconds / total_seconds if total_seconds else 1.0

    def record_event(self, event: Event) -> None:
        if isinstance(event, Done):
            self.results[event.index] = event.value
        elif isinstance(event, Failed):
            self.failures[event.index] = event.message
        elif isinstance(event, Part):
            self.parts.setdefault(event.index, {})[event.number] = event.value
        else:
            self.progress = event


@dataclass(eq=False)
class _Request:
    """A submitted `batch` and the pool's `pending_events`. `is_closed` once `on_change` has seen it finished."""

    batch: Batch
    on_change: Callable[[Batch], None]
    poll_interval: float
    on_late_result: Callable[[Batch], None] | None
    pending_events: list[Event] = field(default_factory=list)
    finished_count: int = 0
    is_submitted: bool = False
    is_closed: bool = False


class Requests:
    """One page's requests to the shared workers. Each named slot holds one batch, and a new one replaces it."""

    def __init__(self, pool: Pool) -> None:
        self.limits, self._client = pool.limits, pool.create_client()
        self._document = pn.state.curdoc
        self._slots: dict[str, _Request] = {}
        # An update while the browser renders the page postpones its first response to the pointer.
        self._deferred_callbacks: list[Callable[[], None]] | None = []
        pn.state.onload(partial(self._document.add_next_tick_callback, self._run_deferred_callbacks))

    def submit(
        self,
        slot: str,
        tasks: Sequence[Task],
        on_change: Callable[[Batch], None],
        poll_interval: float = 0.3,
        on_late_result: Callable[[Batch], None] | None = None,
    ) -> None:
        """Replace the batch in `slot` by `tasks`, and report its progress to `on_change`.

        `on_change` is called at once with any cached results, for each part, and at the end. In between it is called
        after `poll_interval` seconds and then at growing intervals: at first even without events, to show progress.
        If an urgent batch finishes after it has been replaced, `on_late_result` is called instead.
        """
        request = self._slots[slot] = _Request(Batch(tasks), on_change, poll_interval, on_late_result)
        self._client.submit(slot, tasks, partial(self._receive_event, slot, request))
        request.is_submitted = True
        self._poll_request(slot, request)

    def get_cached_batch(self, tasks: Sequence[Task]) -> Batch:
        """Return a batch of `tasks` with their cached outcomes, and submit nothing."""
        batch = Batch(tasks)
        for event in self._client.get_cached_events(tasks):
            batch.record_event(event)
        return batch

    def call_later(self, seconds: float, callback: Callable[[], None]) -> None:
        """Call `callback` after `seconds`, under the lock of the document."""
        run = partial(self._run_callback, callback)
        self._document.add_timeout_callback(partial(self._call_after_load, run), 1000 * seconds)

    def cancel(self, slot: str) -> None:
        """Cancel the batch in `slot`, and call its `on_change` once."""
        self._client.cancel(slot)
        if (request := self._slots.pop(slot, None)) and not request.batch.finished:
            request.batch.cancelled = request.is_closed = True
            request.on_change(request.batch)

    def drop(self, slot: str) -> None:
        """Cancel the batch in `slot` without calling its `on_change`."""
        self._client.cancel(slot)
        self._slots.pop(slot, None)

    def close(self) -> None:
        self._client.close()
        self._slots.clear()

    def _receive_event(self, slot: str, request: _Request, event: Event) -> None:
        """Queue `event`. This runs in the pool's thread, where a document allows only adding a callback."""
        request.pending_events.append(event)
        request.finished_count += isinstance(event, Done | Failed)
        if request.is_submitted and (isinstance(event, Part) or request.finished_count == len(request.batch.tasks)):
            deliver = partial(self._deliver_events, slot, request)
            with suppress(AttributeError):  # from a destroyed document, just before `close` is called
                self._document.add_next_tick_callback(partial(self._call_after_load, deliver))

    def _call_after_load(self, callback: Callable[[], None]) -> None:
        if self._deferred_callbacks is None:
            callback()
        else:
            self._deferred_callbacks.append(callback)

    def _run_deferred_callbacks(self) -> None:
        callbacks, self._deferred_callbacks = self._deferred_callbacks or [], None
        for callback in callbacks:
            callback()

    def _poll_request(self, slot: str, request: _Request) -> None:
        """Report on `request` if it has events or is recent, and schedule the next poll."""
        if request.pending_events or request.batch.elapsed < PROGRESS_DELAY + _MAX_REPORT_INTERVAL:
            self._deliver_events(slot, request)
        if self._slots.get(slot) is request and not request.batch.finished:
            backoff = min(request.batch.elapsed, _MAX_REPORT_INTERVAL)
            self.call_later(max(request.poll_interval, backoff), partial(self._poll_request, slot, request))

    def _deliver_events(self, slot: str, request: _Request) -> None:
        """Record the pending events and call the applicable callback, unless `request` is closed."""
        if request.is_closed:
            return
        while request.pending_events:
            request.batch.record_event(request.pending_events.pop(0))
        request.is_closed = request.batch.finished
        if self._slots.get(slot) is request:
            self._run_callback(partial(request.on_change, request.batch))
        elif request.on_late_result and request.batch.results:
            self._run_callback(partial(request.on_late_result, request.batch))

    def _run_callback(self, callback: Callable[[], None]) -> None:
        """Call `callback` in this page's context, and send all its changes to the browser together."""
        with set_curdoc(self._document), pn.io.hold(self._document):
            callback()
