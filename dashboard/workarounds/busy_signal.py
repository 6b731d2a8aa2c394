"""Keep one session's callbacks from sending a message to every other session."""

import panel as pn
import panel_material_ui as pmui


def ignore_busy_signal(page: pmui.Page) -> None:
    """Disconnect `page` from `pn.state.busy`, which changes whenever a callback of any session starts or ends.

    There is no option for this: `busy_indicator=None` only hides the result.
    """
    while page._busy_watchers:
        pn.state.param.unwatch(page._busy_watchers.pop())
    page._watch_busy = lambda: None
