"""A progress bar for long-running batches."""

from collections.abc import Callable
from html import escape

import panel as pn
import panel_material_ui as pmui

from dashboard.figures.labels import format_duration
from dashboard.session.dispatch import PROGRESS_DELAY, Batch
from dashboard.views.styles import TEXT_BUTTON_STYLE
from dashboard.views.text import make_html_pane

_MIN_DELAY_SECONDS = 0.25  # time estimates are high, and showing the row briefly reflows the page twice


class ProgressRow(pn.viewable.Viewer):
    """A progress bar with a Cancel button, visible while the elapsed or estimated time exceeds `PROGRESS_DELAY`."""

    def __init__(self, on_cancel: Callable[[], None], width: int = 330) -> None:
        super().__init__()
        self._text = make_html_pane(align="center")
        cancel_button = pmui.Button(label="Cancel", on_click=lambda _: on_cancel(), **TEXT_BUTTON_STYLE)
        self.layout = pn.Row(self._text, cancel_button, width=width, visible=False, align="center")

    def __panel__(self) -> pn.Row:
        return self.layout

    def show(self, batch: Batch | None, label: str) -> None:
        if batch is None or batch.finished:
            self.layout.visible = False
            return
        elapsed, fraction = batch.elapsed, batch.fraction
        estimated_seconds = sum(task.seconds for task in batch.tasks) if elapsed > _MIN_DELAY_SECONDS else 0
        self.layout.visible = max(elapsed, estimated_seconds) > PROGRESS_DELAY
        if self.layout.visible:
            if len(batch.tasks) > 1:
                label += f", {len(batch.results) + len(batch.failures)} of {len(batch.tasks)}"
                if fraction > 0.03 and elapsed / 60 > 0.03:  # an earlier extrapolation is unreliable
                    remaining_seconds = elapsed * (1 / fraction - 1)
                    label += f", about {format_duration(remaining_seconds)} left"
            elif batch.progress:
                label += f": {batch.progress.stage}"
            bar = f'<progress aria-label="Progress" value="{fraction:.2f}"></progress>'
            self._text.object = f'<p class="caption">{escape(label)}</p>{bar}'
