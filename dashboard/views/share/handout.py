"""The Share panel's form for a handout."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from dashboard.sharing.handout import MAX_BYTES, MAX_PARAGRAPH_LENGTH, MAX_STATES
from dashboard.views.share.downloads import Downloads
from dashboard.views.studies.form import FIELD_OPTIONS, VariedSettings
from dashboard.views.text import make_caption_pane

_DESCRIPTION = (
    "One file that opens offline, with the four plots and a slider for each setting that you vary. "
    f"Up to {MAX_STATES} states and {MAX_BYTES // 10**6} MB."
)


class HandoutForm(pn.viewable.Viewer):
    def __init__(self, downloads: Downloads) -> None:
        super().__init__()
        self._downloads, state = downloads, downloads.state
        help_texts = ("The setting for the first slider.", "A second slider.")
        self._varied_settings = VariedSettings(state.experiment, lambda: None, *help_texts)
        self._paragraph = pmui.TextAreaInput(
            label="Your paragraph",
            description="Plain text, which stands above the plots.",
            rows=2,
            auto_grow=True,
            max_length=MAX_PARAGRAPH_LENGTH,
            tags=["draft"],
            **FIELD_OPTIONS,
        )
        export_button = pmui.Button(
            label="Make the handout", size="small", margin=(4, 0), on_click=self._export_handout, disable_elevation=True
        )
        children = (make_caption_pane(_DESCRIPTION), *self._varied_settings.fields, self._paragraph, export_button)
        self._layout = pn.Column(*children, sizing_mode="stretch_width")
        state.watch(lambda event: self._varied_settings.sync_experiment(event.new), "experiment")

    def __panel__(self) -> pn.Column:
        return self._layout

    def _export_handout(self, _: Any) -> None:
        self._downloads.export_handout(lambda: self._varied_settings.settings, self._paragraph.value_input)
