"""Set the thread counts of BLAS and of the compiled loops by the size of the workload.

BLAS uses every core for all but the smallest matrices, and its threads busy-wait. For small workloads that gives no
speedup, and slows other processes. So callers pass an operation count to `allocate_threads`. The thread count never
exceeds that of `limit_threads`, or the user's own limit on BLAS.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, wraps
from itertools import pairwise
from threading import RLock, get_ident
from typing import Any, Concatenate, Protocol

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

CPU_COUNT = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
OPERATIONS_PER_THREAD = 5e9
"""The floating-point operations that justify one BLAS thread: about 0.2 s of work."""
_ENTRIES_PER_THREAD = 300_000  # a millisecond of a compiled loop, whose threads do not spin
_limit = ContextVar("threads", default=CPU_COUNT)


class _BlasThreadManager:
    """The thread counts of the BLAS libraries, which all the Python threads of a process share.

    Each Python thread has a stack of requests, of which the top is active. Each library gets the minimum of the active
    requests and the user's limit. When no request remains, that limit is restored.
    """

    def __init__(self) -> None:
        self._lock = RLock()
        self._requests: dict[int, list[int]] = {}
        self._limits: dict[Any, int] = {}
        """Each library's thread count as set by the user."""
        self._applied: dict[Any, int] = {}
        """Each library's thread count as last set or observed by this class."""

    @contextmanager
    def request_threads(self, count: int) -> Iterator[None]:
        thread = get_ident()
        with self._lock:
            self._record_user_limits()
            self._requests.setdefault(thread, []).append(count)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                self._record_user_limits()
                self._requests[thread].pop()
                if not self._requests[thread]:
                    del self._requests[thread]
                self._apply()

    def get_user_limit(self) -> int:
        with self._lock:
            self._record_user_limits()
            return min(self._limits.values(), default=CPU_COUNT)

    @cached_property
    def _libraries(self) -> list[Any]:
        return list(ThreadpoolController().select(user_api="blas").lib_controllers)

    def _record_user_limits(self) -> None:
        """Treat any thread count that this class did not set as the user's limit."""
        for library in self._libraries:
            count = library.get_num_threads() or CPU_COUNT
            if count != self._applied.get(library):
                self._limits[library] = self._applied[library] = count

    def _apply(self) -> None:
        requested = [stack[-1] for stack in self._requests.values()]
        for library, limit in self._limits.items():
            count = min([limit, *requested])
            if count != self._applied[library]:
                library.set_num_threads(count)
                self._applied[library] = library.get_num_threads() or CPU_COUNT
                # From version 3.8, threadpoolctl ignores other Python threads until the controlling one is cleared.
                if hasattr(library, "clear_controlling_thread"):
                    library.clear_controlling_thread()


_blas = _BlasThreadManager()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use at most `count` threads inside the block, whatever the workload."""
    with _limit.set(min(count, _limit.get())), _blas.request_threads(_limit.get()):
        yield


@contextmanager
def allocate_threads(operations: float = 0) -> Iterator[None]:
    """Inside the block, give BLAS one thread per `OPERATIONS_PER_THREAD` of `operations`, and at least one.

    A nested block may request more. A generator must not yield from inside the block.
    """
    thread_count = max(int(operations / OPERATIONS_PER_THREAD), 1)
    with _blas.request_threads(min(thread_count, _limit.get())):
        yield


class _HasOperations(Protocol):
    @property
    def operations(self) -> float: ...


def with_allocated_threads[Owner: _HasOperations, **Arguments, Result](
    method: Callable[Concatenate[Owner, Arguments], Result],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    """Decorate `method` to run under `allocate_threads(self.operations)`."""

    @wraps(method)
    def run(owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with allocate_threads(owner.operations):
            return method(owner, *args, **kwargs)

    return run


def run_in_parallel(work: Callable[[int, int], None], item_count: int, entry_count: int) -> None:
    """Call `work(start, stop)` on ranges that partition `item_count`, in a thread count set by `entry_count`."""
    thread_count = min(_limit.get(), entry_count // _ENTRIES_PER_THREAD)
    if thread_count > 1:
        thread_count = min(thread_count, _blas.get_user_limit())
    if thread_count <= 1:
        return work(0, item_count)
    bounds = [item_count * k // thread_count for k in range(thread_count + 1)]
    with ThreadPoolExecutor(thread_count) as executor:
        for future in [executor.submit(work, start, stop) for start, stop in pairwise(bounds)]:
            future.result()
