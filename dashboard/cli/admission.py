"""The admission queue: new clients are admitted one at a time, and open sessions are served in between.

Building a page takes about half a second. Without the queue, the server builds every requested page before any other
work, even for clients that have reloaded or disconnected. A burst of requests then blocks scripts, plots and sliders.
"""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from bokeh.application.handlers import Handler

from dashboard.session.state import State

_POLL_SECONDS = 0.02  # slightly above the clock resolution on Windows
_UPDATE_SECONDS = 0.15  # time to receive a slider change, solve and respond
_ACTIVE_SECONDS = 10  # further changes are expected for this long after one
_MAX_PAUSE_SECONDS = 0.5  # between two page builds, regardless of load
_BUILD_TIMEOUT = 10  # seconds; a failed build must not block the queue
_GRACE_SECONDS = 2  # allowed between consecutive requests of a browser on a slow network
_ENTRY_TTL_SECONDS = 120  # lifetime of an inactive entry, as when a phone is briefly locked

_is_admitted = ContextVar("is_admitted", default=False)


@dataclass(eq=False)
class QueueEntry:
    """A client's entry in the queue. It outlives a request, so that the client can reload."""

    ticket: str = field(default_factory=lambda: secrets.token_hex(8))
    open_request_count: int = 0
    grace_deadline: float = field(default_factory=time.monotonic)
    """The monotonic time until which the entry is active without an open request."""

    @property
    def is_active(self) -> bool:
        return self.open_request_count > 0 or time.monotonic() < self.grace_deadline

    def start_grace_period(self) -> None:
        self.grace_deadline = time.monotonic() + _GRACE_SECONDS

    @contextmanager
    def track_request(self) -> Iterator[None]:
        """Keep the entry active during the block. It is inactive afterwards, unless `start_grace_period` is called."""
        self.open_request_count += 1
        try:
            yield
        finally:
            self.open_request_count -= 1
            self.grace_deadline = time.monotonic()


class AdmissionQueue:
    """A FIFO queue that admits the earliest entry with a waiting request, so inactive entries block no others."""

    def __init__(self) -> None:
        self._entries: dict[str, QueueEntry] = {}  # by ticket, in the order of arrival
        self._waiters: dict[asyncio.Event, QueueEntry] = {}  # each event is set on admission
        self._dispatcher: asyncio.Task[None] | None = None
        self._released = asyncio.Event()

    def enqueue(self) -> QueueEntry:
        """Remove the expired entries, then append and return a new one."""
        expiry_cutoff = time.monotonic() - _ENTRY_TTL_SECONDS
        self._entries = {
            ticket: entry
            for ticket, entry in self._entries.items()
            if entry.is_active or entry.grace_deadline > expiry_cutoff
        }
        entry = QueueEntry()
        self._entries[entry.ticket] = entry
        return entry

    def find_entry(self, ticket: str) -> QueueEntry | None:
        """Return the entry for `ticket`, or None if it was admitted, has expired or was never issued."""
        return self._entries.get(ticket)

    def count_ahead(self, entry: QueueEntry) -> int:
        """Count the active entries before `entry`; 0 if it has already been admitted."""
        count = 0
        for other in self._entries.values():
            if other is entry:
                return count
            count += other.is_active
        return 0

    @asynccontextmanager
    async def admit(self, entry: QueueEntry) -> AsyncIterator[None]:
        """Wait until `entry` is admitted, exclusively for the block. A cancelled wait leaves `entry` in the queue."""
        admitted = asyncio.Event()
        self._waiters[admitted] = entry
        if self._dispatcher is None or self._dispatcher.done():
            self._dispatcher = asyncio.create_task(self._dispatch_waiters())
        try:
            with entry.track_request():
                await admitted.wait()
            self._entries.pop(entry.ticket, None)
            with _is_admitted.set(True):
                yield
        finally:
            self._waiters.pop(admitted, None)
            if admitted.is_set():
                self._released.set()

    async def _dispatch_waiters(self) -> None:
        await asyncio.sleep(_POLL_SECONDS)  # so that a request aborted in transit is detected as closed
        while self._waiters:
            rank = {entry: index for index, entry in enumerate(self._entries.values())}
            next_waiter = min(self._waiters, key=lambda admitted: rank.get(self._waiters[admitted], -1))
            start = time.monotonic()
            self._released.clear()
            next_waiter.set()
            await self._released.wait()
            await _yield_to_open_sessions(build_seconds=time.monotonic() - start)


class AdmissionHandler(Handler):
    """Queue the sessions that start without an HTTP request for the page, such as those of `pull_session`.

    Bokeh awaits `on_session_created` before it builds a page.
    """

    def __init__(self, queue: AdmissionQueue) -> None:
        super().__init__()
        self._queue = queue
        self._tasks: set[asyncio.Task[None]] = set()

    def modify_document(self, doc: Any) -> None:
        """Do nothing, since the application's other handler builds the page."""

    async def on_session_created(self, session_context: Any) -> None:
        if _is_admitted.get():
            return
        admitted = asyncio.Event()
        task = asyncio.create_task(self._hold_admission(session_context, admitted))
        self._tasks.add(task)  # asyncio holds only weak references to tasks
        task.add_done_callback(self._tasks.discard)
        await admitted.wait()

    async def _hold_admission(self, session_context: Any, admitted: asyncio.Event) -> None:
        async with self._queue.admit(self._queue.enqueue()):
            admitted.set()
            deadline = time.monotonic() + _BUILD_TIMEOUT
            while session_context.session is None and time.monotonic() < deadline:
                await asyncio.sleep(_POLL_SECONDS)


async def _yield_to_open_sessions(build_seconds: float) -> None:
    """Pause between two builds while open sessions have pending work, for about `_MAX_PAUSE_SECONDS` at most."""
    start = time.monotonic()
    if start - State.last_change_time < _ACTIVE_SECONDS:
        await asyncio.sleep(min(_UPDATE_SECONDS, build_seconds))
    while await _is_event_loop_busy() and time.monotonic() - start < _MAX_PAUSE_SECONDS:
        pass


async def _is_event_loop_busy() -> bool:
    """Return whether a short sleep overruns, which indicates other work, such as sending the previous page."""
    start = time.monotonic()
    await asyncio.sleep(_POLL_SECONDS)
    return time.monotonic() - start > 2 * _POLL_SECONDS
