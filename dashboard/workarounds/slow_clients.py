"""Keep the page working, and on this host, for a client that is slow to open its websocket."""

from bokeh.document import Document
from bokeh.server.session import ServerSession
from panel.io.resources import get_dist_path

LOAD_TIMEOUT_SECONDS = 120
"""How long a session waits for its page to load."""


def use_local_stylesheets(document: Document) -> None:
    """Make the components of `document` load Panel's stylesheets from this server. Call before building them.

    Panel sets this variable only when it writes a page's HTML. A session that a websocket creates, in place of one that
    has expired, has no HTML, and would use Panel's CDN.
    """
    document.template_variables["dist_url"] = get_dist_path()


def keep_session_while_loading(document: Document) -> None:
    """Postpone the expiration of the session of `document`, which is created after the page has been built."""
    document.add_next_tick_callback(lambda: postpone_expiration(document.session_context.session))


def postpone_expiration(session: ServerSession, seconds: float = LOAD_TIMEOUT_SECONDS) -> None:
    """Keep `session` for `seconds` more, unless a client connects and then leaves.

    Bokeh applies `--unused-session-lifetime`, which is short to free closed tabs, to pages that are still loading too.
    """
    session._last_unsubscribe_time += 1000 * seconds
