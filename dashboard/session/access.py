"""Restrict the page to loopback clients, unless the server's command opens it to the network.

Plain `panel serve` prints "localhost" but listens on all interfaces. Its origin check stops other computers' browsers,
and not their scripts.
"""

import argparse
import ipaddress
import sys
from typing import Any

from bokeh.settings import settings

server_arguments = sys.orig_argv[1:]
"""The arguments of `panel serve`. `kansalab serve`, which runs that command in its own process, replaces them."""


def is_client_allowed(request: Any) -> bool:
    """Whether the client that sent `request` may open a session. The server's own sessions have no request."""
    return request is None or is_open_to_network() or ipaddress.ip_address(_get_peer_address(request)).is_loopback


def is_open_to_network() -> bool:
    """Whether the server's command names an address to listen on, or an allowed origin."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--address", "--unix-socket", "--allow-websocket-origin", dest="target")
    return bool(parser.parse_known_args(server_arguments)[0].target or settings.allowed_ws_origin())


def _get_peer_address(request: Any) -> str:
    """The socket's peer. With `--use-xheaders`, Tornado takes `remote_ip` from a header that any client can send."""
    connection = getattr(request, "connection", None)  # an ASGI request has none
    return connection.context.address[0] if connection else request.remote_ip
