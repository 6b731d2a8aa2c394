"""One view's batch of worker tasks, with its progress bar and its cancel and retry buttons."""

from collections.abc import Callable, Sequence
from functools import partial

import panel as pn
import panel_material_ui as pmui

from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.views.progress import ProgressRow
from dashboard.views.styles import TEXT_BUTTON_STYLE
from dashboard.workers import Task


class Job(pn.viewable.Viewer):
    """Run one batch of tasks at a time in the named `slot`. `layout` holds the progress bar and the buttons.

    `status_label` is the text next to the progress bar. `retry_label` labels the button that resubmits a cancelled
    batch or, with `retry_on_failure`, a failed one. If it is empty, there is no such button.
    """

    def __init__(
        self,
        session: Session,
        slot: str,
        status_label: str,
        retry_label: str = "",
        retry_on_failure: bool = False,
        width: int = 330,
    ) -> None:
        super().__init__()
        self._session, self._slot = session, slot
        self._status_label, self._retry_on_failure = status_label, retry_on_failure
        self._submit: Callable[[], None] = lambda: None
        self._progress = ProgressRow(self.cancel, width)
        self._retry_button = pmui.Button(label=retry_label, align="center", visible=False, **TEXT_BUTTON_STYLE)
        self._retry_button.on_click(pn.io.hold()(lambda _: self._submit()))
        self.layout = pn.Row(self._progress, self._retry_button, visible=False)

    def __panel__(self) -> pn.Row:
        return self.layout

    def start(self, tasks: Sequence[Task], on_change: Callable[[Batch], None], poll_interval: float = 0.3) -> None:
        """Submit `tasks`, replacing any earlier batch, and call `on_change` as `Requests.submit` does."""
        callback = partial(self._on_batch_change, self._session.state.guard.wrap(on_change))
        self._submit = partial(self._session.requests.submit, self._slot, tasks, callback, poll_interval)
        self._submit()

    def cancel(self) -> None:
        """Cancel the batch, and call its `on_change` once."""
        self._session.requests.cancel(self._slot)

    def drop(self) -> None:
        """Cancel the batch without calling its `on_change`."""
        self._session.requests.drop(self._slot)
        self._show_progress(None)

    def _on_batch_change(self, on_change: Callable[[Batch], None], batch: Batch) -> None:
        self._show_progress(batch)
        on_change(batch)

    def _show_progress(self, batch: Batch | None) -> None:
        self._progress.show(batch, self._status_label)
        can_retry = batch is not None and (batch.cancelled or (self._retry_on_failure and bool(batch.failures)))
        self._retry_button.visible = can_retry and bool(self._retry_button.label)
        self.layout.visible = self._retry_button.visible or self._progress.layout.visible
