"""An upload button that reports why a file was rejected."""

from collections.abc import Callable
from typing import Any

import panel as pn
import panel_material_ui as pmui


def create_upload_button(
    on_file: Callable[[bytes], None], on_error: Callable[[str], None], max_bytes: int, **options: Any
) -> pmui.FileInput:
    """Call `on_error` for an empty or an oversize file, which the widget itself drops without notifying the server."""
    button = pmui.FileInput(max_file_size=max_bytes, **options)
    default_handler, has_data = button._handle_msg, False

    def handle_message(message: dict[str, Any]) -> None:
        nonlocal has_data
        with pn.io.hold():
            if message["status"] == "error":
                megabytes = max_bytes // 10**6
                on_error(f"The file was not read: it is over the limit of {megabytes} MB, or cannot be opened.")
            elif message["status"] == "finished" and not has_data:
                on_error("The file is empty.")
                button._send_msg({"status": "error", "error": "The file is empty."})
            else:
                has_data = message["status"] == "upload_event" and (has_data or bool(len(message["data"])))
                default_handler(message)

    def on_value(event: Any) -> None:
        if event.new is not None:
            on_file(event.new.encode() if isinstance(event.new, str) else event.new)

    button._handle_msg = handle_message
    button.param.watch(on_value, "value", onlychanged=False)
    return button
