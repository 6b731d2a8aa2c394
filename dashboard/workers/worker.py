"""The entry point of a worker process. It warms up, sends its process id, and then runs one task at a time."""

import ctypes
import gc
import logging
import os
import pickle
import pkgutil
import signal
import sys
import threading
import time
from queue import SimpleQueue
from typing import IO

from core._util import CPU_COUNT, InputError, limit_threads, progress
from dashboard.workers import channel, parts
from dashboard.workers.tasks import INTERNAL_ERROR, Done, Failed, Part, Progress

_PROGRESS_SECONDS = 0.05
_PR_SET_PDEATHSIG = 1
_log = logging.getLogger("kansalab.worker")


def main(warm_up: str) -> None:
    if sys.platform == "linux":
        # Ask Linux to kill this process when the server exits. `_read_payloads` would detect that too, but it needs
        # the GIL, which LAPACK may hold for minutes.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    incoming, outgoing = _detach_pipes()
    _warm_up(warm_up)
    payloads: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_read_payloads, args=(incoming, payloads), daemon=True).start()
    try:
        channel.send_message(outgoing, pickle.dumps(os.getpid()))
        while True:
            channel.send_message(outgoing, _run_task(payloads.get(), outgoing))
    except OSError:
        os._exit(0)


def _detach_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off the standard streams, so that a task's output cannot corrupt them."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return pipes


def _warm_up(name: str) -> None:
    """Call the function `name`, and exempt what it loads, which is never freed, from garbage collection."""
    gc.disable()
    try:
        with limit_threads(1):
            if name:
                pkgutil.resolve_name(name)()
    except Exception:
        _log.exception("A worker could not warm up, so its first task will be slow.")
    gc.freeze()
    gc.enable()


def _read_payloads(incoming: IO[bytes], payloads: SimpleQueue[bytes]) -> None:
    """Queue the pickled tasks from `incoming`, and exit the process when the server closes the pipe."""
    while payload := channel.receive_message(incoming):
        payloads.put(payload)
    os._exit(0)


def _make_progress_listener(outgoing: IO[bytes]) -> progress.ProgressCallback:
    """Return a listener that sends progress: a new stage at once, and otherwise at most every `_PROGRESS_SECONDS`."""
    last_stage, last_time = None, 0.0

    def report(fraction: float, stage: progress.ProgressStage) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() - last_time > _PROGRESS_SECONDS:
            last_stage, last_time = stage, time.monotonic()
            channel.send_message(outgoing, pickle.dumps(Progress(0, float(fraction), stage.label)))

    return report


def _run_task(payload: bytes, outgoing: IO[bytes]) -> bytes:
    """Run the pickled task `payload`, and return its outcome, a `Done` or a `Failed`, as a pickle."""

    def send_part(part: Part) -> None:
        channel.send_message(outgoing, pickle.dumps(part, pickle.HIGHEST_PROTOCOL))

    try:
        task, all_cores = pickle.loads(payload)
        on_progress = _make_progress_listener(outgoing)
        thread_count = CPU_COUNT if all_cores else 1
        with limit_threads(thread_count), progress.report_to(on_progress), parts.receive_parts(send_part):
            return pickle.dumps(Done(0, task.function(*task.args)), pickle.HIGHEST_PROTOCOL)
    except InputError as error:
        return pickle.dumps(Failed(0, str(error), bad_input=True))
    except MemoryError:
        return pickle.dumps(Failed(0, "The machine ran out of memory. Try a smaller n.", bad_input=False))
    except Exception:
        _log.exception("A task failed.")
        return pickle.dumps(INTERNAL_ERROR)


if __name__ == "__main__":
    main(sys.argv[1])
