"""Remove two fixed delays between a slider's move and its response."""

from typing import Any, ClassVar

import panel_material_ui as pmui
from bokeh.document import Document
from bokeh.events import DocumentReady
from tornado.websocket import WebSocketHandler


class ImmediateSlider(pmui.DiscreteSlider):
    """A slider whose changes Panel does not debounce for 20 ms. The browser throttles them already."""

    _priority_changes: ClassVar[list[str]] = ["value", "value_throttled"]

    def _process_property_change(self, msg: dict[str, Any]) -> dict[str, Any]:
        """Ignore `value_throttled`, which the base class would send back to the browser after each move."""
        return super()._process_property_change({name: msg[name] for name in msg.keys() - {"value_throttled"}})


def disable_nagle_algorithm(document: Document) -> None:
    """Set TCP_NODELAY on the websocket of `document`, as `panel serve --websocket-nodelay` would.

    A Bokeh message consists of several small writes, of which the later ones would wait 40 ms for an acknowledgement.
    """

    def on_ready(_: DocumentReady) -> None:
        for connection in document.session_context.session._subscribed_connections:
            if isinstance(socket := connection._socket, WebSocketHandler) and socket.ws_connection:  # None once closed
                socket.set_nodelay(True)

    document.on_event(DocumentReady, on_ready)
