"""Log the calls of users' callables, so that a problem that is posed again can keep its cached results.

Whatever was computed from a callable depends only on the values that it returned. So the results still hold if it
returns the same values, bit for bit, at every point at which it was ever called.
"""

from collections.abc import Callable
from threading import Lock

import numpy as np

from core._util.arrays import Array

MAX_LOG_BYTES = 100_000_000
"""The limit for all logs together. Above it, the oldest logs are discarded."""


class CallLogs:
    """The distinct calls of each callable since `start_log`, by the callable's `key`."""

    def __init__(self) -> None:
        self._logs: dict[str, dict[bytes, bytes]] = {}  # the values for each array of points
        self._byte_count = 0
        self._lock = Lock()

    def start_log(self, key: str) -> None:
        with self._lock:
            self._logs[key] = {}

    def discard_log(self, key: str) -> None:
        with self._lock:
            self._remove_log(key)

    def record_call(self, key: str, points: Array, values: Array) -> None:
        """Add `values` (N,) at `points` (N, d) to the log of `key`, if any. Discard a log that they contradict."""
        with self._lock:
            if (log := self._logs.get(key)) is None:
                return
            point_bytes, value_bytes = points.T.tobytes(), values.tobytes()
            if point_bytes not in log:
                log[point_bytes] = value_bytes
                self._byte_count += len(point_bytes) + len(value_bytes)
            elif log[point_bytes] != value_bytes:
                self._remove_log(key)
            while self._byte_count > MAX_LOG_BYTES:
                self._remove_log(next(iter(self._logs)))

    def replay_calls(self, key: str, function: Callable[[Array], Array], dimension: int) -> bool:
        """Return whether `key` has a log, and `function` reproduces all of it."""
        with self._lock:
            if key not in self._logs:
                return False
            calls = list(self._logs[key].items())
        with np.errstate(all="ignore"):
            return all(
                function(np.frombuffer(points).reshape(dimension, -1).T).tobytes() == values for points, values in calls
            )

    def _remove_log(self, key: str) -> None:
        self._byte_count -= sum(len(points) + len(values) for points, values in self._logs.pop(key, {}).items())


CALL_LOGS = CallLogs()
