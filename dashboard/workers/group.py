"""Maintain the number of workers in each lane. A worker is *warm* once it has loaded its libraries."""

import logging
import threading
import time
from collections.abc import Callable

from dashboard.workers.process import Message, Worker
from dashboard.workers.schedule import Lane

_RETRY_SECONDS = 1.0
_FIRST_PAGE_SECONDS = 8.0
_log = logging.getLogger("kansalab.pool")


class WorkerGroup:
    """The pool's worker processes: `size` quick workers, and as many slow ones as `scale_workers` requests."""

    def __init__(self, size: int, warm_up: str, on_message: Callable[[Worker, Message, int], None]) -> None:
        self.workers: list[Worker] = []
        self.failed_starts = 0
        self._size, self._warm_up, self._on_message = size, warm_up, on_message
        self._next_start_time, self._scale_up_time = 0.0, time.monotonic() + _FIRST_PAGE_SECONDS

    def count_workers(self, lane: Lane | None) -> int:
        """Return the number of warm workers in `lane` or, for None, of the workers that are still starting."""
        return sum(worker.lane is lane for worker in self.workers)

    def find_idle_workers(self) -> dict[Lane, Worker]:
        """Return the oldest idle worker of each lane that has one, since its own caches are fullest."""
        return {worker.lane: worker for worker in reversed(self.workers) if worker.lane and not worker.run}

    def register_worker(self, worker: Worker, pid: int) -> None:
        """Assign a `worker` that has just become warm to its initial lane."""
        self.failed_starts = 0
        worker.attach_process(pid)
        worker.assign_lane(worker.initial_lane)

    def remove_worker(self, worker: Worker) -> None:
        self.workers.remove(worker)
        worker.kill()

    def record_failed_start(self) -> None:
        """Count a failed start. Each consecutive failure increases the delay before the next start."""
        self.failed_starts += 1
        self._next_start_time = time.monotonic() + _RETRY_SECONDS * min(self.failed_starts - 1, 30)

    def scale_workers(self, slow_count: int, has_backlog: bool) -> None:
        """Start the workers that are missing, and remove an idle slow one if there are too many.

        `has_backlog` is whether any task waits for a worker.
        """
        if has_backlog and self.count_workers(Lane.QUICK):
            self._scale_up_time = 0.0
        if self.count_workers(Lane.SLOW) > self._size + 1 and (surplus := self.find_idle_workers().get(Lane.SLOW)):
            self.remove_worker(surplus)
        while (lane := self._choose_next_lane(slow_count)) and time.monotonic() >= self._next_start_time:
            try:
                self.workers.append(Worker(lane, self._warm_up, self._on_message))
            except OSError, RuntimeError:
                if threading.main_thread().is_alive():  # an interpreter that is exiting starts no threads
                    _log.exception("A worker could not be started.")
                self.record_failed_start()

    def _choose_next_lane(self, slow_count: int) -> Lane | None:
        """Return the lane of the worker to start now, if any.

        One quick worker is alone until a task has to wait, or the first page has had time to load. Then come the slow
        ones, and only then the other quick ones.
        """
        starting = [worker.initial_lane for worker in self.workers if worker.lane is None]
        quick_count = self.count_workers(Lane.QUICK)
        if not quick_count:
            return None if Lane.QUICK in starting else Lane.QUICK
        if time.monotonic() < self._scale_up_time:
            return None
        if self.count_workers(Lane.SLOW) + starting.count(Lane.SLOW) < slow_count:
            return Lane.SLOW
        return Lane.QUICK if quick_count + len(starting) < self._size and self.count_workers(Lane.SLOW) else None

    def close(self) -> None:
        for worker in list(self.workers):
            self.remove_worker(worker)
            worker.join()
