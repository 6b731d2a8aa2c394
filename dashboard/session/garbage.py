"""Keep Python's garbage collector from pausing the server for seconds.

A full collection visits every object of every open page, which takes 2 s for a hundred pages, and Panel starts one
after each closed tab. So whatever exists when a page opens is frozen, which hides it from the collector. Closed pages
are then freed only by the rare collection that calls `gc.unfreeze` first.
"""

import gc
import threading

_MIN_CLOSED_COUNT = 10  # about 50 MB, and less is not worth a pause


class PageCollector:
    """Frees closed pages once they are as many as the open ones, so that the pages' memory at most doubles."""

    def __init__(self) -> None:
        self._open_count = self._closed_count = 0
        self._lock = threading.Lock()

    def on_page_opened(self) -> None:
        with self._lock:
            self._open_count += 1
            gc.freeze()

    def on_page_closed(self) -> None:
        with self._lock:
            self._open_count -= 1
            self._closed_count += 1
            if self._closed_count >= max(self._open_count, _MIN_CLOSED_COUNT):
                self._closed_count = 0
                gc.unfreeze()
                gc.collect()
                gc.freeze()
