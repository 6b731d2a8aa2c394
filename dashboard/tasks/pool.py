"""The worker pool that all sessions of a server share."""

import atexit
import threading

from dashboard.workers import Limits, Pool
from dashboard.workers.open_files import raise_open_file_limit

_shared_pool: Pool | None = None
_start_lock = threading.Lock()


def get_shared_pool() -> Pool:
    """Return this process's pool, started on first use with the limits from the environment."""
    global _shared_pool
    with _start_lock:
        if _shared_pool is None:
            raise_open_file_limit()
            _shared_pool = Pool(Limits.from_environment(), warm_up="dashboard.tasks.live:warm_up")
            atexit.register(_shared_pool.close)
        return _shared_pool
