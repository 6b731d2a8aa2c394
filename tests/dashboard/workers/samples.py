"""Task functions for the workers. A blocking task runs until the test creates its release file."""

import ctypes
import os
import time
from pathlib import Path

import psutil

from core._util import progress, threads
from core._util.messages import InputError
from dashboard.workers.parts import emit_part

is_warm = False


def warm_up():
    global is_warm
    is_warm = True


def exit_process():
    os._exit(1)


def square(x):
    print("printing does no harm")
    return x * x


def describe_worker(_):
    return {"warmed": is_warm, "threads": threads._limit.get(), "niceness": psutil.Process().nice()}


def raise_input_error():
    raise InputError("τ = 1 is too small.")


def raise_key_error():
    raise KeyError("internal detail")


def return_unpicklable():
    return lambda: None


def wait_for_file(release_path, megabytes=0):
    allocation = b"x" * (megabytes * 10**6)
    progress.report(0.5, str(os.getpid()))
    while not Path(release_path).exists():
        time.sleep(0.01)
    return len(allocation)


def emit_parts(release_path):
    for number, value in ((0, "draft"), (0, "first"), (1, "second")):
        emit_part(number, value)
    return wait_for_file(release_path)


def hold_gil():
    """Block all other Python threads, as a long LAPACK call does."""
    progress.report(0.5, str(os.getpid()))
    ctypes.PyDLL(None).sleep(600)
