"""An upload button for points, with a menu of arrays if a .mat or .npz file has several."""

from collections.abc import Callable, Hashable
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core.geometry import MAX_BYTES, AmbiguousArrayError
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.tasks.uploads import read_upload
from dashboard.views.styles import FIELD_STYLE
from dashboard.workarounds.upload import create_upload_button
from dashboard.workers import Task


class ArrayUpload(pn.viewable.Viewer):
    """A worker calls `read(data, *get_arguments(), array_name, max_bytes)`, and `on_result` receives its value.

    `options` are those of the button, and include its `label`.
    """

    def __init__(
        self,
        session: Session,
        read: Callable[..., Any],
        get_arguments: Callable[[], tuple[Hashable, ...]],
        on_result: Callable[[Any], object],
        **options: Any,
    ) -> None:
        super().__init__()
        self._session, self._read, self._get_arguments, self._on_result = session, read, get_arguments, on_result
        self._data, self._label = b"", options["label"]
        self.button = create_upload_button(self._on_file, session.state.show_error, MAX_BYTES, **options)
        self.array_select = pmui.Select(label="Array", options=[""], visible=False, **FIELD_STYLE)
        self.array_select.param.watch(self._on_array_name, "value")
        self.layout = pn.Column(self.button, self.array_select, sizing_mode="stretch_width")

    def __panel__(self) -> pn.Column:
        return self.layout

    def _on_file(self, data: bytes) -> None:
        self._data = data
        self.array_select.param.update(value="", visible=False)
        self._submit_task("")

    def _on_array_name(self, event: Any) -> None:
        if event.new:
            self._submit_task(event.new)

    def _submit_task(self, array_name: str) -> None:
        task = Task(read_upload, (self._read, self._data, self._get_arguments(), array_name), urgent=True)
        self._session.requests.submit(self._label, [task], self._session.state.guard.wrap(self._on_batch))

    def _on_batch(self, batch: Batch) -> None:
        show_error = self._session.state.show_error
        if batch.failures:
            show_error(f"The file was not read. {batch.failures[0]}")
        elif isinstance(result := batch.results.get(0), AmbiguousArrayError):
            self.array_select.param.update(options=["", *result.choices], visible=True)
            show_error("The file has several arrays. Choose one from the menu “Array”, under the button.")
        elif result is not None:
            self._on_result(result)
