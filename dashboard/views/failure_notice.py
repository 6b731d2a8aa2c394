"""The notice that a view has failed to update."""

import panel as pn

from dashboard.session.callback_guard import CallbackGuard
from dashboard.views.text import format_error, make_html_pane

NOTICE = (
    "A part of this page failed to update, and may still show an earlier result. That is a fault in Kansa Lab. "
    "Reload the page, which keeps your settings."
)


def create_failure_notice(guard: CallbackGuard) -> pn.pane.HTML:
    """Return a pane that is visible while `failed_callbacks` is not empty. It uses no other view, as any may fail."""
    is_visible = bool(guard.failed_callbacks)
    pane = make_html_pane(format_error(NOTICE), visible=is_visible, margin=(4, 14), styles={"flex": "none"})
    guard.param.watch(lambda _: setattr(pane, "visible", bool(guard.failed_callbacks)), "failed_callbacks")
    return pane
