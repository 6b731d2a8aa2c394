"""Observe the parameters of several objects as if they belonged to one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import param
from param.parameterized import Event

from dashboard.session.callback_guard import CallbackGuard


class ParameterGroup(param.Parameterized):
    """An object whose own parameters and those of its `parts` share one namespace and one notification per change.

    `param.batch` is unsuitable: it calls a watcher once for each object that has changed.
    """

    def __init__(self, guard: CallbackGuard, *parts: param.Parameterized) -> None:
        super().__init__()
        self.guard = guard
        self._owners = {name: part for part in (self, *parts) for name in part.param}
        self._watchers: list[tuple[Callable[..., None], Sequence[str]]] = []
        self._pending_events: dict[str, Event] | None = None
        for part in (self, *parts):
            part.param.watch(self._record_events, list(part.param))

    def watch(self, callback: Callable[..., object], names: str | Sequence[str]) -> None:
        """Call `callback(*events)` once per change of any of `names`. Its exceptions stop no other watcher."""
        names = [names] if isinstance(names, str) else names
        if unknown_names := set(names) - self._owners.keys():
            raise ValueError(f"{type(self).__name__} has no parameters {sorted(unknown_names)}.")
        self._watchers.append((self.guard.wrap(callback), names))

    def get_value(self, name: str) -> Any:
        return getattr(self._owners[name], name)

    def update(self, **values: Any) -> None:
        """Set parameters of any of the parts, as one change."""
        with self.batch():
            for name, value in values.items():
                setattr(self._owners[name], name, value)

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Defer the watchers until the outermost batch ends."""
        if self._pending_events is not None:
            yield
            return
        events = self._pending_events = {}
        try:
            yield
            self._derive_values(events)
        finally:
            self._pending_events = None
        for callback, names in list(self._watchers):
            if matching_events := [events[name] for name in names if name in events]:
                callback(*matching_events)

    def _derive_values(self, events: Mapping[str, Event]) -> None:
        """Update the parameters that depend on `events`. Their events join `events` before any watcher is called."""

    def _record_events(self, *events: Event) -> None:
        with self.batch():
            assert self._pending_events is not None
            self._pending_events.update({event.name: event for event in events})
