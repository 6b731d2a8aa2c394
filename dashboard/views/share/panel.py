"""The Share panel: the link, the experiment file, and the exports."""

from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui

from core._util import decode_text
from core.experiment import MAX_FILE_BYTES, from_text
from dashboard.figures.export import FORMATS
from dashboard.session.controller import Session
from dashboard.sharing.exports import MAX_SYSTEM_ENTRIES
from dashboard.views.buttons import set_options
from dashboard.views.sections import Sections
from dashboard.views.share.downloads import Downloads
from dashboard.views.share.handout import HandoutForm
from dashboard.views.share.link_box import LinkBox
from dashboard.views.styles import TEXT_BUTTON_STYLE
from dashboard.views.text import format_error, make_html_pane
from dashboard.workarounds.upload import create_upload_button

_BUTTON_STYLE = {
    "variant": "outlined",
    "size": "small",
    "sizing_mode": "stretch_width",
    "margin": 0,
    "sx": {"minWidth": 0, "fontSize": "0.9em"},
}
_STICKY_STYLE = {
    "position": "sticky",
    "bottom": "0",
    "z-index": "2",
    "background": "var(--mui-palette-background-paper)",
}
_FIELD_FILES = {
    "csv": ("Field (CSV)", "A table for a spreadsheet, with one point a line."),
    "npz": ("Field (NPZ)", "Arrays for NumPy, with the cells between the points."),
    "vtu": ("Field (VTU)", "A mesh for ParaView."),
}
_POLL_INTERVAL_SECONDS = 1.0  # tabs emit no event when their figures change, so the open panel polls


class SharePanel(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.state = session, session.state
        self._downloads = downloads = Downloads(session)
        self._figure_select = pmui.Select(
            label="Figure",
            description="Which of the figures of the tab in view to export.",
            options={"All": "all"},
            size="small",
            sizing_mode="stretch_width",
            margin=(8, 0, 6, 0),
        )
        self._open_button = create_upload_button(
            self._open_file,
            lambda message: setattr(downloads, "error_message", message),
            MAX_FILE_BYTES,
            label="Open…",
            description="Open an experiment file. Undo brings back what you had.",
            **_BUTTON_STYLE,
        )
        self._status = make_html_pane(align="center")
        self._cancel_button = pmui.Button(label="Cancel", visible=False, **TEXT_BUTTON_STYLE)
        self._cancel_button.on_click(lambda _: downloads.cancel())
        self._layout = self._build_layout(LinkBox(self.session))
        self._is_poll_scheduled, self._listed_tab = False, ""
        downloads.param.watch(self._show_status, ["status", "error_message", "busy"])
        self.state.watch(self._update_figure_options, ["tab", "drawer"])
        self._update_figure_options()

    def __panel__(self) -> pn.Column:
        return self._layout

    def _build_layout(self, link_box: LinkBox) -> pn.Column:
        downloads, make_button = self._downloads, self._make_button
        figure_buttons = [
            make_button(format.upper(), f"Saves the figure as {format.upper()}.", self._export_figures, format)
            for format in FORMATS
        ]
        field_buttons = [
            make_button(label, description, downloads.export_field, extension)
            for extension, (label, description) in _FIELD_FILES.items()
        ]
        table_help = "The study if that is in view, and else the convergence."
        report_help = "One file, which opens offline, with all of this."
        system_help = (
            f"The solution with its weighted matrix and right-hand side, up to {MAX_SYSTEM_ENTRIES:,} entries."
        )
        return pn.Column(
            _make_heading("Link", top=0),
            link_box,
            _make_heading("Experiment file"),
            _make_row(
                make_button("Save", "Saves every setting as TOML.", downloads.export_experiment), self._open_button
            ),
            _make_heading("Figures of this tab"),
            self._figure_select,
            _make_row(*figure_buttons, make_button("CSV", "Saves the plotted numbers.", self._export_figures, "csv")),
            _make_heading("Table of errors and orders"),
            _make_row(
                make_button("Table (LaTeX)", table_help, downloads.export_table, "tex"),
                make_button("Table (CSV)", table_help, downloads.export_table, "csv"),
            ),
            _make_heading("The field and its gradient"),
            _make_row(*field_buttons),
            _make_heading("The whole result"),
            _make_row(
                make_button("Report (HTML)", report_help, downloads.export_report),
                make_button("Python script", "A short script that reproduces the numbers.", downloads.export_script),
            ),
            _make_row(
                make_button("Solution (NPZ)", "Points, coefficients and values.", downloads.export_arrays, False),
                make_button("System (NPZ)", system_help, downloads.export_arrays, True),
            ),
            Sections({"A handout with sliders": lambda: HandoutForm(downloads)}),
            pn.Row(self._status, self._cancel_button, sizing_mode="stretch_width", styles=_STICKY_STYLE),
            sizing_mode="stretch_width",
            margin=(8, 12),
        )

    def _make_button(self, label: str, description: str, action: Callable[..., None], *arguments: Any) -> pmui.Button:
        def on_click(_: Any) -> None:
            self._downloads.error_message = ""
            action(*arguments)

        return pmui.Button(label=label, description=f"{label}: {description}", on_click=on_click, **_BUTTON_STYLE)

    def _export_figures(self, format: str) -> None:
        self._downloads.export_figures(self._figure_select.value.partition(":")[2], format)

    def _open_file(self, data: bytes) -> None:
        if self.state.open_experiment(lambda: from_text(decode_text(data))):
            self._downloads.param.update(status="Opened the file.", error_message="")
        else:
            self._downloads.error_message = f"The file was not opened. {self.state.message}"

    def _update_figure_options(self, *_: Any) -> None:
        """List the active tab's figures in the selector, and schedule the next poll while the panel is open."""
        if self.state.view.drawer != "Share":
            return
        options, charts = {"All": "all"}, self._downloads.get_charts(self.state.view.tab)
        for key, chart in charts.items():
            options[f"{chart.title} ({key})" if chart.title in options else chart.title or key] = f"chart:{key}"
        is_recomputing = not charts and self._listed_tab == self.state.view.tab  # the list is empty only temporarily
        self._listed_tab = self.state.view.tab
        if not is_recomputing:
            selected = self._figure_select.value
            set_options(self._figure_select, options, selected if selected in options.values() else "all")
        if not self._is_poll_scheduled:
            self._is_poll_scheduled = True
            self.session.requests.call_later(_POLL_INTERVAL_SECONDS, self._poll_figures)

    def _poll_figures(self) -> None:
        self._is_poll_scheduled = False
        self._update_figure_options()

    def _show_status(self, *_: Any) -> None:
        downloads = self._downloads
        status = f'<p class="caption" role="status">{escape(downloads.status)}</p>'
        self._status.object = format_error(downloads.error_message) or status
        self._cancel_button.visible = downloads.busy


def _make_heading(text: str, top: int = 12) -> pn.pane.HTML:
    return make_html_pane(f"<h2>{text}</h2>", margin=(top, 0, 4, 0))


def _make_row(*children: Any) -> pn.Row:
    return pn.Row(*children, sizing_mode="stretch_width", margin=(0, 0, 6, 0), styles={"gap": "6px"})
