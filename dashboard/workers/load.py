"""Measure whether other processes leave a core free for speculative tasks."""

import time
from collections.abc import Iterable

import psutil

from dashboard.workers.process import Worker

_SAMPLE_SECONDS = 0.5


class LoadMonitor:
    """`is_busy` if, over the last sample, processes other than the workers used all cores but less than one."""

    def __init__(self) -> None:
        self.is_busy = False
        self._next_sample_time = 0.0

    def sample_load(self, workers: Iterable[Worker]) -> None:
        """Update `is_busy` if a sample is due. Always call from one thread, as psutil keeps a baseline for each."""
        if time.monotonic() >= self._next_sample_time:
            self._next_sample_time = time.monotonic() + _SAMPLE_SECONDS
            percentages = psutil.cpu_percent(percpu=True)
            other_percent = sum(percentages) - sum(worker.measure_cpu_percent() for worker in workers if worker.lane)
            self.is_busy = other_percent > 100 * (len(percentages) - 1)
