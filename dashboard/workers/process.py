"""The server's handle on one worker process."""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

import psutil

from dashboard.workers import channel
from dashboard.workers.schedule import Lane, Run
from dashboard.workers.tasks import INTERNAL_ERROR, Event

_PACKAGE_DIRECTORY = Path(__file__).resolve().parents[1]
_NICENESS_INCREMENT = 10
_log = logging.getLogger("kansalab.pool")

type Message = int | Event | None
"""What a worker sends: first its process id, once it is warm, then events. None means that it has exited."""


class Worker:
    """Starts a worker process, sends it tasks, and measures what they use.

    `lane` is None until the process is warm. If `initial_lane` is slow, it has a low priority already while it loads
    its libraries. A reader thread calls `on_message(worker, message, byte_count)` for each message.
    """

    def __init__(self, initial_lane: Lane, warm_up: str, on_message: Callable[[Worker, Message, int], None]) -> None:
        self.initial_lane = initial_lane
        self.lane: Lane | None = None
        self.run: Run | None = None
        self._is_suspended = False
        self._child = _launch_worker(warm_up)
        if initial_lane is Lane.SLOW:
            with suppress(psutil.Error, OSError):
                _lower_priority(psutil.Process(self._child.pid))
        self._task_pipe = cast(IO[bytes], self._child.stdin)
        self._reader = threading.Thread(
            target=self._read_messages, args=(on_message,), name="kansalab-reader", daemon=True
        )
        try:
            self._reader.start()
        except RuntimeError:
            self.kill()
            raise

    def attach_process(self, pid: int) -> None:
        """Set the process to measure. On Windows that is not the child itself, which is only a launcher."""
        self._process = psutil.Process(pid)

    def assign_lane(self, lane: Lane) -> None:
        """Move the worker to `lane`. It cannot leave the slow one, as only an administrator can raise a priority."""
        self.lane = lane
        if lane is Lane.SLOW:
            with suppress(psutil.Error, OSError):
                _lower_priority(self._process)

    def start_run(self, run: Run, payload: bytes) -> None:
        """Record the CPU time and memory as a baseline for `measure_usage`, and send the pickled task `payload`."""
        self.run = run
        self._last_time, self._last_cpu_time, self._initial_rss = time.monotonic(), 0.0, 0
        with suppress(psutil.Error, OSError):  # the reader reports a process that has died
            self._last_cpu_time, self._initial_rss = sum(self._process.cpu_times()[:2]), self._process.memory_info().rss
            channel.send_message(self._task_pipe, payload)

    def measure_usage(self, run: Run) -> None:
        """Update `run.seconds` and `run.memory`. Time spent waiting for a free core is not counted."""
        with suppress(psutil.Error), self._process.oneshot():
            now, cpu_time = time.monotonic(), sum(self._process.cpu_times()[:2])
            elapsed = now - self._last_time
            runnable = self._process.status() == psutil.STATUS_RUNNING
            run.seconds += min(elapsed, cpu_time - self._last_cpu_time) if runnable else elapsed
            run.memory = max(0, self._process.memory_info().rss - self._initial_rss)
            self._last_time, self._last_cpu_time = now, cpu_time

    def measure_cpu_percent(self) -> float:
        """Return the process's use of one core since the previous call."""
        with suppress(psutil.Error):
            return self._process.cpu_percent()
        return 0.0

    def set_suspended(self, is_suspended: bool) -> None:
        if is_suspended != self._is_suspended:
            self._is_suspended = is_suspended
            with suppress(psutil.Error):
                self._process.suspend() if is_suspended else self._process.resume()

    def kill(self) -> None:
        self._child.kill()
        with suppress(OSError):
            self._task_pipe.close()

    def join(self) -> None:
        self._reader.join()

    def _read_messages(self, on_message: Callable[[Worker, Message, int], None]) -> None:
        with cast(IO[bytes], self._child.stdout) as pipe:
            while data := channel.receive_message(pipe):
                on_message(self, _unpickle_message(data), len(data))
        self._child.wait()
        on_message(self, None, 0)


def _unpickle_message(data: bytes) -> Message:
    try:
        return pickle.loads(data)
    except Exception:
        _log.exception("A worker's message could not be unpickled.")
        return INTERNAL_ERROR


def _launch_worker(warm_up: str) -> subprocess.Popen[bytes]:
    """Start a worker that imports what the server does, in a process group that Ctrl-C does not reach."""
    directories = [Path(entry).resolve() for entry in sys.path] + [_PACKAGE_DIRECTORY.parent]
    # Panel adds `_PACKAGE_DIRECTORY` to `sys.path`.
    path = os.pathsep.join(str(directory) for directory in directories if directory != _PACKAGE_DIRECTORY)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "dashboard.workers.worker", warm_up],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        # threadpoolctl cannot limit Apple's Accelerate, which reads this variable once, as it loads.
        env={"VECLIB_MAXIMUM_THREADS": "1", **os.environ, "PYTHONPATH": path},
        process_group=None if sys.platform == "win32" else 0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _lower_priority(process: psutil.Process) -> None:
    if sys.platform == "win32":
        process.nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        niceness = min(os.nice(0) + _NICENESS_INCREMENT, 19)
        targets = [thread.id for thread in process.threads()] if sys.platform == "linux" else [process.pid]
        for target in targets:  # Linux keeps a priority for each thread
            os.setpriority(os.PRIO_PROCESS, target, niceness)
