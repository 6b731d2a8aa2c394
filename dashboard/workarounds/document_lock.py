"""Run every watcher and event handler of a Panel component under its document's lock.

Bokeh runs a session's callbacks on pool threads, one at a time under that lock, and raises an error if a model changes
without it. Panel skips the lock in two cases, in which a callback would also race with the session's other callbacks:

- An event, such as a click, arrives while a value change is being debounced. `_event_coroutine` then runs the watchers.
- The server has `--num-threads`. `_submit_events` then hands every callback to a thread pool.
"""

from functools import wraps
from typing import Any

from bokeh.document import Document
from bokeh.events import Event
from panel.io import with_lock
from panel.reactive import Syncable


def lock_component_callbacks() -> None:
    """Patch both methods of Panel. Call once, before the first page."""
    Syncable._event_coroutine = with_lock(Syncable._event_coroutine)
    Syncable._submit_events = _process_in_calling_thread


@wraps(Syncable._submit_events)
def _process_in_calling_thread(
    component: Syncable, doc: Document, event: Event | None = None, comm: Any = None
) -> None:
    """Process `event`, or else the pending value changes. Every caller in a served session holds the lock."""
    if event is None:
        component._change_event(doc)
    else:
        component._process_bokeh_event(doc, event)
