"""The pool: accepts clients' requests, executes the schedule on the workers, and delivers the events."""

import logging
import pickle
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue

from cachetools import LRUCache

from dashboard.workers.group import WorkerGroup
from dashboard.workers.limits import Limits
from dashboard.workers.load import LoadMonitor
from dashboard.workers.process import Message, Worker
from dashboard.workers.schedule import ClientState, Lane, Run, Schedule, SlotRequest
from dashboard.workers.tasks import INTERNAL_ERROR, Done, Event, Failed, Listener, Part, Progress, Task

_TICK_SECONDS = 0.1
_DRAW_SECONDS = 0.1
_START_ATTEMPTS = 4
_WORKER_DIED = Failed(0, "The worker process died during this computation, and has been replaced. Try again.", False)
_NO_WORKERS = Failed(0, "No worker process could be started. The server's log has the details.", False)
_MEMORY_FULL = Failed(0, "This computation was stopped because the machine's memory was full. Try again later.", False)
_ENTRY_OVERHEAD_BYTES = 2000  # The cache adds this to a result's pickled size, for the Python objects round it.
_log = logging.getLogger("kansalab.pool")


@dataclass(frozen=True)
class Statistics:
    tasks_run: int
    cache_bytes: int
    queued: int
    running: int
    client_count: int
    warm_workers: int


class PoolClient:
    """The requests of one browser tab. Each has a named *slot*, and replaces the earlier request in that slot.

    Listeners are called with the pool locked. They may call the pool, but should pass slow work to another thread.
    A replaced request still gets the result of an urgent task that was started for it, if that run is not aborted.
    """

    def __init__(self, pool: Pool, client: ClientState) -> None:
        self._pool, self._state = pool, client

    def submit(self, slot: str, tasks: Sequence[Task], listener: Listener) -> None:
        """Replace the slot's request. Cached outcomes are delivered at once, other events from the pool's thread."""
        self._pool._submit(self._state, slot, tasks, listener)

    def get_cached_events(self, tasks: Sequence[Task]) -> list[Event]:
        """Return the outcomes of those `tasks` that are cached, without requesting the others."""
        return self._pool._get_cached_events(tasks)

    def cancel(self, slot: str) -> None:
        self.submit(slot, (), lambda event: None)

    def close(self) -> None:
        """Cancel everything. Later requests are ignored."""
        self._pool._remove_client(self._state)


class Pool:
    """Runs the clients' tasks on worker processes, from a thread of its own, and caches the results.

    `warm_up` names a function, as "module:function", that each worker calls before its first task.
    """

    def __init__(self, limits: Limits, warm_up: str = "") -> None:
        self.limits = limits
        self._lock = threading.RLock()
        self._inbox: SimpleQueue[tuple[Worker, Message, int] | None] = SimpleQueue()
        self._schedule = Schedule(limits)
        self._cache: LRUCache[Task, tuple[Event, int]] = LRUCache(limits.cache_memory, getsizeof=lambda entry: entry[1])
        self._group = WorkerGroup(limits.workers, warm_up, lambda *envelope: self._inbox.put(envelope))
        self._load = LoadMonitor()
        self._tasks_run = 0
        self._next_tick = self._withdrawal_time = 0.0
        self._has_unchecked_tasks = self._closed = False
        # Linux kills a worker when the thread that started it exits, so only this thread starts any.
        self._thread = threading.Thread(target=self._run_loop, name="kansalab-pool", daemon=True)
        self._thread.start()

    def create_client(self) -> PoolClient:
        client = ClientState()
        with self._lock:
            self._schedule.clients.append(client)
        return PoolClient(self, client)

    def get_statistics(self) -> Statistics:
        with self._lock:
            return Statistics(
                tasks_run=self._tasks_run,
                cache_bytes=int(self._cache.currsize),
                queued=len(self._schedule.get_queued_tasks()),
                running=len(self._schedule.runs),
                client_count=len(self._schedule.clients),
                warm_workers=len(self._group.workers) - self._group.count_workers(None),
            )

    def close(self) -> None:
        self._closed = True
        self._inbox.put(None)
        self._thread.join()

    def _get_cached_events(self, tasks: Sequence[Task]) -> list[Event]:
        with self._lock:
            entries = enumerate(map(self._cache.get, tasks))
            return [replace(entry[0], index=index) for index, entry in entries if entry]

    def _submit(self, client: ClientState, slot: str, tasks: Sequence[Task], listener: Listener) -> None:
        """Register the request, and at once deliver the cached outcomes and the parts of tasks already running."""
        with self._lock:
            if client not in self._schedule.clients:
                return
            request = SlotRequest(listener, {})
            hits = self._get_cached_events(tasks)
            cached_indices = {event.index for event in hits}
            for index, task in enumerate(tasks):
                if index not in cached_indices:
                    request.pending.setdefault(task, []).append(index)
                    if run := self._schedule.runs.get(task):
                        run.is_progress_sent = False
                        hits += [replace(part, index=index) for part in run.parts.values()]
            if slot in client.requests and any(task.speculative for task in client.requests[slot].pending):
                self._withdrawal_time = time.monotonic()
            client.requests[slot] = request
            self._has_unchecked_tasks = True  # The new tasks have yet to be checked against the limits.
            self._inbox.put(None)  # This wakes the pool's thread.
            _deliver_events(client, request, hits)

    def _remove_client(self, client: ClientState) -> None:
        with self._lock, suppress(ValueError):
            client.requests.clear()
            self._schedule.clients.remove(client)

    def _run_loop(self) -> None:
        while not self._closed:
            try:
                self._run_iteration()
            except Exception:
                _log.exception("The pool's loop raised an exception, and continues.")
        self._group.close()

    def _run_iteration(self) -> None:
        """Handle a worker's message, if one arrives within `_TICK_SECONDS`, and then abort and start runs."""
        envelope = None
        with suppress(Empty):
            envelope = self._inbox.get(timeout=_TICK_SECONDS)
        with self._lock:
            if envelope and envelope[0] in self._group.workers:
                self._handle_message(*envelope)
            if time.monotonic() >= self._next_tick:
                self._next_tick = time.monotonic() + _TICK_SECONDS / 2
                self._monitor_runs()
                self._load.sample_load(self._group.workers)
            self._abort_orphaned_runs()
            self._suspend_speculative_runs()
            self._dispatch()
            self._group.scale_workers(self._schedule.count_required_slow_workers(), self._schedule.has_backlog)

    def _handle_message(self, worker: Worker, message: Message, size: int) -> None:
        """Handle a `message` from `worker`, whose pickle had `size` bytes."""
        if isinstance(message, int):
            self._group.register_worker(worker, message)
        elif message is None:
            _log.warning("A worker process died, and is being replaced.")
            if not worker.lane:
                self._group.record_failed_start()
            self._abort_worker(worker, _WORKER_DIED)
        elif run := worker.run:
            if isinstance(message, Progress):
                run.progress, run.is_progress_sent = message, False
                return
            if isinstance(message, Part):
                run.parts[message.number] = message
                self._broadcast(run.task, message)
                return
            worker.run = None
            self._tasks_run += 1
            self._schedule.finish_run(run)
            if isinstance(message, Done) or message.bad_input:
                with suppress(ValueError):  # A result that is larger than the entire cache is not cached.
                    self._cache[run.task] = message, size + run.payload_bytes + _ENTRY_OVERHEAD_BYTES
            self._broadcast(run.task, message)
            if run.task.urgent and isinstance(message, Done) and run.owner in self._schedule.clients:
                for index in run.request.pending.pop(run.task, []):  # still pending only if it was replaced
                    run.request.listener(replace(message, index=index))

    def _monitor_runs(self) -> None:
        """Abort the runs that exceed a limit, reclassify overdue ones as long, and broadcast the others' progress.

        After `_START_ATTEMPTS` consecutive failures to start a worker, also fail the queued tasks.
        """
        for worker, run in self._list_busy_workers():
            worker.measure_usage(run)
            if error_message := self.limits.describe_violation(run.seconds, run.memory, running=True):
                self._abort_worker(worker, Failed(0, error_message, bad_input=True))
            elif run is self._schedule.find_run_to_evict():
                self._abort_worker(worker, _MEMORY_FULL)
            elif self._schedule.is_overdue(run):
                if self._schedule.reclassify(run):
                    worker.assign_lane(Lane.SLOW)
                else:
                    self._group.remove_worker(worker)
            elif run.progress and not run.is_progress_sent:
                run.is_progress_sent = True
                self._broadcast(run.task, run.progress)
        if self._group.failed_starts >= _START_ATTEMPTS and not self._group.count_workers(Lane.SLOW):
            for task in self._schedule.get_queued_tasks():
                self._broadcast(task, _NO_WORKERS)

    def _abort_orphaned_runs(self) -> None:
        """Cancel the stale runs, which no request waits for, unless they are nearly finished."""
        for worker, run in self._list_busy_workers():
            if self._schedule.should_abort(run):
                self._abort_worker(worker, _WORKER_DIED)

    def _suspend_speculative_runs(self) -> None:
        """Suspend each speculative run just after a request was withdrawn from it, as its page is then being drawn."""
        is_drawing = time.monotonic() < self._withdrawal_time + _DRAW_SECONDS
        for worker in self._group.workers:
            run = worker.run
            worker.set_suspended(bool(is_drawing and run and run.task.speculative and self._schedule.is_orphaned(run)))

    def _dispatch(self) -> None:
        """Send tasks to idle workers until the schedule has none that can start."""
        while True:
            self._reject_oversized_tasks()
            idle = self._group.find_idle_workers()
            quick_count = self._group.count_workers(Lane.QUICK)
            if not (run := self._schedule.start_next_run(idle, quick_count, self._load.is_busy)):
                return
            try:
                all_cores = self._schedule.get_long_runs() == [run]  # A long run that is the only one may use them all.
                payload = pickle.dumps((run.task, all_cores))
            except Exception:
                _log.exception("A task could not be sent to a worker.")
                self._schedule.finish_run(run)
                self._broadcast(run.task, INTERNAL_ERROR)
            else:
                run.payload_bytes = len(payload)
                idle[run.lane].start_run(run, payload)

    def _reject_oversized_tasks(self) -> None:
        """Fail the queued tasks whose estimates exceed the limits."""
        while self._has_unchecked_tasks:  # a listener may submit again on a rejection
            self._has_unchecked_tasks = False
            for task in self._schedule.get_queued_tasks():
                if error_message := self.limits.describe_violation(task.seconds, task.memory):
                    self._broadcast(task, Failed(0, error_message, bad_input=True))

    def _list_busy_workers(self) -> list[tuple[Worker, Run]]:
        return [(worker, worker.run) for worker in self._group.workers if worker.run]

    def _abort_worker(self, worker: Worker, failure: Failed) -> None:
        """Kill `worker`, and send `failure` to the listeners of its task."""
        run, worker.run = worker.run, None  # the reader thread outlives the process, and must not retain the request
        self._group.remove_worker(worker)
        if run:
            del self._schedule.runs[run.task]
            self._broadcast(run.task, failure)

    def _broadcast(self, task: Task, event: Event) -> None:
        """Send `event` to every request that waits for `task`. `Done` and `Failed` complete the task for them."""
        is_last = isinstance(event, Done | Failed)
        for client, request in list(self._schedule.iter_requests()):
            indices = request.pending.pop(task, []) if is_last else request.pending.get(task, [])
            _deliver_events(client, request, [replace(event, index=index) for index in indices])


def _deliver_events(client: ClientState, request: SlotRequest, events: Sequence[Event]) -> None:
    for event in events:
        if request in client.requests.values():  # a listener may have replaced it meanwhile
            try:
                request.listener(event)
            except Exception:
                _log.exception("A listener failed.")
