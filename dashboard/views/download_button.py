"""A button that saves a CSV file on every click. `pmui.FileDownload` does so only if the content has changed."""

from collections.abc import Callable
from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.session.browser_channel import get_channel

_LABELS = {"label": "Save as CSV", "description": "Save as CSV: a row for each solve, with its warnings."}


def create_csv_button(get_file: Callable[[], tuple[str, bytes]], **parameters: Any) -> pmui.Button:
    """Return a button with `parameters` that sends the file name and content from `get_file` to the browser."""
    document = pn.state.curdoc
    return pmui.Button(on_click=lambda _: get_channel(document).save_file(*get_file()), **_LABELS, **parameters)
