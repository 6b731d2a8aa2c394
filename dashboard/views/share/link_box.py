"""The link to the current state: its copy button, its QR code, and the controls that it hides."""

import os
from html import escape
from typing import Any
from urllib.parse import urlsplit

import panel as pn
import panel_material_ui as pmui
import segno

from core._util import Choice, Number
from core.experiment import SETTINGS
from dashboard.session.browser_channel import COPY_SCRIPT, MAX_CODE_LENGTH, STATE_PARAMETER, get_channel
from dashboard.session.controller import Session
from dashboard.views.text import make_html_pane, read_stylesheet
from dashboard.views.url_state import LINKED_PARAMETERS, encode_state

MAX_QR_LENGTH = 900
"""The QR code of a longer link is too dense to scan from the back of a room."""
_BUTTONS = {"Lessons button": "lessons", "Edit button": "edit", "Share button": "share"}
_TOO_LARGE_NOTE = (
    "This experiment is too large for a link. Save its file and share that instead. A reload still keeps it."
)
_LOCALHOST_NOTE = (
    "This link works on this computer only. For a class, start with <code>kansalab serve --classroom</code>."
)


def build_link(page_url: str, code: str, dark: bool) -> str:
    """Return the URL that opens the state `code`, based on KANSALAB_ADDRESS if set, else on the client's `page_url`."""
    parts = urlsplit(os.environ.get("KANSALAB_ADDRESS") or page_url)
    query = f"{'theme=dark&' if dark else ''}{STATE_PARAMETER}={code}"
    return parts._replace(path=parts.path or "/", query=query, fragment="").geturl()


def make_qr_code(link: str) -> segno.QRCode:
    """Encode `link` as a QR code.

    The state's code is a separate segment, since capitals and digits fit QR's compact alphanumeric mode. The mask is
    fixed to skip the search for the best one: compressed data is about equally uniform under all masks.
    """
    prefix, equals, code = link.rpartition("=")
    segments: Any = [prefix + equals, code]
    return segno.make_qr(segments, error="L", mask=2)


class LinkBox(pn.viewable.Viewer):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, state = session, session.state
        self._channel, self._location = get_channel(pn.state.curdoc), pn.state.location
        self._text = make_html_pane()
        self._text.stylesheets = [*self._text.stylesheets, read_stylesheet("share")]
        self._copy_button = pmui.Button(
            label="Copy link",
            icon="content_copy",
            description="Copy link: an address that opens this experiment and this view.",
            size="small",
            sizing_mode="stretch_width",
            margin=(6, 0),
            disable_elevation=True,
            sx={"fontSize": "0.9em"},
        )
        self._copy_button.js_on_click(code=COPY_SCRIPT)
        self._hidden_select = pmui.MultiChoice(
            label="Controls that the link hides",
            description="Whoever opens the link does not see these. Your own page keeps them.",
            options=self._list_hideable_controls(),
            value=sorted(state.view.hidden),
            sizing_mode="stretch_width",
            margin=(8, 0, 0, 0),
        )
        self._hidden_select.param.watch(self._refresh, "value")
        state.watch(self._refresh, LINKED_PARAMETERS)
        self._channel.on_change("dark", lambda attr, old, new: self._refresh())
        self._channel.on_change("copied", self._on_copied)
        self._refresh()

    def __panel__(self) -> pn.Column:
        return pn.Column(self._text, self._copy_button, self._hidden_select, sizing_mode="stretch_width")

    def _list_hideable_controls(self) -> dict[str, str]:
        """Return the keys of the controls that a link can hide, by label."""
        settings = {setting.label: key for key, setting in SETTINGS.items() if isinstance(setting, Number | Choice)}
        problem = self.session.state.experiment.problem
        constants = {f"Constant {constant.name}": constant.name for constant in problem.constants}
        options = {"Problem": "problem", **_BUTTONS, **constants, **settings}
        return options | {name: name for name in sorted(self.session.state.view.hidden - set(options.values()))}

    def _refresh(self, *_: Any) -> None:
        state = self.session.state
        if state.view.drawer != "Share":
            return
        if (options := self._list_hideable_controls()) != self._hidden_select.options:
            selected = [key for key in self._hidden_select.value if key in options.values()]
            self._hidden_select.param.update(options=options, value=selected)
        has_lesson = state.lesson_progress.lesson or state.lesson_progress.lesson_step
        code = encode_state(state, hidden=self._hidden_select.value, drawer="Lessons" if has_lesson else "")
        fits = len(code) <= MAX_CODE_LENGTH
        link = build_link(self._location.href, code, self._channel.dark) if fits else ""
        self._channel.link = link
        self._text.object = _format_link(link) if fits else f'<p class="said" role="status">{_TOO_LARGE_NOTE}</p>'
        self._copy_button.disabled = self._hidden_select.disabled = not fits

    def _on_copied(self, attr: str, old: bool | None, new: bool | None) -> None:
        """Show on the button, for two seconds, whether the browser copied the link."""

        def reset_label() -> None:
            self._channel.copied = None
            self._copy_button.label = "Copy link"

        if new is not None:
            self._copy_button.label = "Copied" if new else "Not copied: select the link above"
            self.session.requests.call_later(2, reset_label)


def _format_link(link: str) -> str:
    """Return the HTML for `link`, its QR code and any notes. The enlarged QR code is a native popover."""
    parts = urlsplit(link)
    notes = [_LOCALHOST_NOTE] if parts.hostname in ("localhost", "127.0.0.1", "::1") else []
    qr_markup = ""
    if len(link) > MAX_QR_LENGTH:
        notes.insert(0, "The link is too long for a QR code.")
    else:
        image = f'<img alt="QR code of the link" src="{make_qr_code(link).svg_data_uri(light="white", omitsize=True)}">'
        qr_markup = (
            f'<button class="small" popovertarget="large" aria-label="Show the QR code large">'
            f"{image}Show large</button>"
            '<div id="large" popover><button popovertarget="large" popovertargetaction="hide" '
            f'aria-label="Close the QR code">{image}<span>Click or press Esc to close</span></button></div>'
        )
    textarea = f'<textarea readonly aria-label="Link" spellcheck="false">{escape(link)}</textarea>'
    return f'<div class="link">{qr_markup}{textarea}</div><p class="caption">{" ".join(notes)}</p>'
