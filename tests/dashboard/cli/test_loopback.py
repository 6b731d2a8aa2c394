"""Plain `panel serve` serves loopback clients only, unless its command names an address or an allowed origin."""

from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import pytest
from bokeh.client import pull_session

from dashboard.session import access
from tests.benchmarks.serving import run_server

# The server binds to 127.0.0.1 regardless of its arguments, and treats that address as remote.
SERVER_SCRIPT = """
import ipaddress, sys
import bokeh.server.server as server
from panel.command import main

bind_sockets = server.bind_sockets
server.bind_sockets = lambda address, port: bind_sockets("127.0.0.1", port)
ipaddress.IPv4Address.is_loopback = False
sys.argv = sys.orig_argv = ["panel", *(argument for argument in sys.argv[1:] if "origin" not in argument)]
main()
"""


def make_request(peer, forwarded_ip="127.0.0.1"):
    return SimpleNamespace(
        remote_ip=forwarded_ip, connection=SimpleNamespace(context=SimpleNamespace(address=(peer, 1)))
    )


@pytest.fixture
def set_options(monkeypatch):
    monkeypatch.delenv("BOKEH_ALLOW_WS_ORIGIN", raising=False)
    return lambda *options: monkeypatch.setattr(access, "server_arguments", ["serve", "dashboard/app.py", *options])


@pytest.mark.parametrize("options", [[], ["--port", "80", "--show"], ["--use-xheaders"], ["--admin", "--dev"]])
def test_only_loopback_clients_are_allowed_by_default(set_options, options):
    set_options(*options)
    assert all(access.is_client_allowed(make_request(peer)) for peer in ("127.0.0.1", "::1", "::ffff:127.0.0.1"))
    assert not any(access.is_client_allowed(make_request(peer)) for peer in ("192.0.2.7", "2001:db8::1"))


@pytest.mark.parametrize(
    "options", [["--address", "0.0.0.0"], ["--address=192.0.2.1"], ["--allow-websocket-origin=*"], ["--allow-web", "a"]]
)
def test_an_address_or_an_origin_opens_the_server(set_options, options):
    set_options(*options)
    assert access.is_client_allowed(make_request("192.0.2.7"))


def test_an_origin_in_the_environment_opens_the_server(set_options, monkeypatch):
    set_options()
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "lab.example")
    assert access.is_client_allowed(make_request("192.0.2.7"))


@pytest.mark.slow
def test_a_remote_client_gets_instructions_and_no_models(tmp_path):
    (tmp_path / "remote_server.py").write_text(SERVER_SCRIPT)
    command = ("remote_server", "serve", str(Path(access.__file__).parents[1] / "app.py"))
    with run_server("--use-xheaders", command=command, PYTHONPATH=str(tmp_path)) as (url, server):
        connection = HTTPConnection(url.split("/")[2], timeout=60)
        connection.request("GET", "/app", headers={"X-Real-Ip": "::1"})
        response = connection.getresponse()
        assert response.status == 403 and "kansalab serve --classroom" in response.read().decode()
        with pull_session(url=url) as session:
            assert not session.document.roots
        assert not server.children()  # no worker has been started
