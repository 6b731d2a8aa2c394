"""Catch and record a view's exception, so that the other views still update and the page can report it."""

import logging
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import param

log = logging.getLogger(__name__)


class CallbackGuard(param.Parameterized):
    """One per page. Unguarded, param abandons the remaining watchers of a change at the first that raises."""

    failed_callbacks = param.Parameter(frozenset(), doc="The callbacks whose latest call has failed.")

    def wrap(self, callback: Callable[..., object]) -> Callable[..., None]:
        """Return `callback` with its exceptions logged. It stays in `failed_callbacks` until a call succeeds."""
        return partial(self._call, callback)

    def _call(self, callback: Callable[..., object], *arguments: Any) -> None:
        # A method is the same callback whatever arguments have been bound to it.
        key: Hashable = callback.func if isinstance(callback, partial) else callback
        try:
            callback(*arguments)
        except Exception:
            log.exception("A part of the page failed to update.")
            self.failed_callbacks = self.failed_callbacks | {key}
        else:
            if key in self.failed_callbacks:
                self.failed_callbacks = self.failed_callbacks - {key}
