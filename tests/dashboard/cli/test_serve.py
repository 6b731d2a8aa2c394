"""`kansalab serve`. Classroom mode is checked through its `ServerConfig`; real servers listen on loopback only."""

import argparse
import gzip
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest
from bokeh.server.util import check_allowlist, create_hosts_allowlist

from core._util.messages import InputError
from dashboard.cli import network, serve
from dashboard.workers import Limits

LAN_ADDRESSES = ("192.0.2.7", "198.51.100.9")


def parse_arguments(*argv):
    parser = argparse.ArgumentParser()
    serve.register_command(parser.add_subparsers())
    arguments, arguments.rest = parser.parse_known_args(["serve", *argv])
    return arguments


def make_config(*argv, lan_addresses=LAN_ADDRESSES, **environment):
    return serve.make_server_config(parse_arguments(*argv), 5006, lan_addresses, environment)


def get_allowed_origins(config):
    return {option.split("=")[1] for option in config.panel_arguments if option.startswith("--allow-websocket-origin=")}


def test_the_default_is_loopback_without_limits():
    assert "--address=127.0.0.1" in make_config().panel_arguments
    assert get_allowed_origins(make_config()) == {"localhost:5006", "127.0.0.1:5006"}
    assert make_config().environment == {}


def test_classroom_mode_listens_on_the_lan_with_stricter_limits():
    config = make_config("--classroom")
    assert "--address=0.0.0.0" in config.panel_arguments
    assert get_allowed_origins(config) >= {"localhost:5006", "127.0.0.1:5006", "192.0.2.7:5006", "198.51.100.9:5006"}
    assert not any("*" in origin for origin in get_allowed_origins(config))
    assert config.environment["KANSALAB_ADDRESS"] == "http://192.0.2.7:5006/"
    assert "http://192.0.2.7:5006/" in config.banner
    limits = Limits.from_environment(config.environment)
    assert (limits.max_seconds, limits.max_memory, limits.max_centers) == (120, 2e9, 61**2)


def test_classroom_banner_reports_a_missing_network():
    config = make_config("--classroom", lan_addresses=())
    assert "no network" in config.banner and "KANSALAB_ADDRESS" not in config.environment


def test_the_shared_address_follows_the_options_and_the_environment():
    config = make_config("--address", LAN_ADDRESSES[1], "--prefix", "lab")
    assert config.environment["KANSALAB_ADDRESS"] == "http://198.51.100.9:5006/lab/"
    assert config.panel_arguments[-2:] == ["--prefix", "lab"]
    assert "lab.example" in get_allowed_origins(make_config(KANSALAB_ADDRESS="https://lab.example/"))


def test_flags_override_the_environment_which_overrides_classroom_defaults(tmp_path):
    environment = {"KANSALAB_MAX_SECONDS": "7", "KANSALAB_MAX_CENTERS": "900"}
    variables = make_config("--classroom", "--max-seconds", "9", "--lessons", str(tmp_path), **environment).environment
    limits = Limits.from_environment(environment | variables)
    assert (limits.max_seconds, limits.max_centers, limits.max_memory) == (9, 900, 2e9)
    assert variables["KANSALAB_LESSONS"] == str(tmp_path.resolve())


@pytest.mark.parametrize(
    "argument", ["--workers=0", "--max-memory=4", "--lessons=no/such/folder", "--port=70000", "--address=localhost:80"]
)
def test_error_names_the_invalid_flag(argument):
    with pytest.raises(InputError, match=argument.split("=")[0]):
        serve.run_command(parse_arguments("--port=0", argument))


def test_error_names_the_port_in_use():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        with pytest.raises(InputError, match=f"Port {port} is in use"):
            serve.run_command(parse_arguments(f"--port={port}"))


@pytest.mark.parametrize(
    ("addresses", "default_address", "expected"),
    [
        ({"docker0": LAN_ADDRESSES[1], "down0": "203.0.113.1", "wlan0": LAN_ADDRESSES[0]}, None, LAN_ADDRESSES[0]),
        ({"Ethernet 3": LAN_ADDRESSES[1], "Wi-Fi": LAN_ADDRESSES[0]}, LAN_ADDRESSES[0], LAN_ADDRESSES[0]),
        ({"Ethernet 2": "192.168.56.1", "Local Area Connection* 2": LAN_ADDRESSES[0]}, None, LAN_ADDRESSES[0]),
        ({"utun4": LAN_ADDRESSES[1], "en0": LAN_ADDRESSES[0]}, LAN_ADDRESSES[1], LAN_ADDRESSES[0]),
        ({"ProtonVPN": LAN_ADDRESSES[1], "Wi-Fi": LAN_ADDRESSES[0]}, LAN_ADDRESSES[1], LAN_ADDRESSES[0]),
    ],
)
def test_most_likely_lan_address_is_listed_first(monkeypatch, addresses, default_address, expected):
    pairs = {"lo": "127.0.0.1", **addresses}.items()
    entries = {name: [SimpleNamespace(family=socket.AF_INET, address=value)] for name, value in pairs}
    stats = {name: SimpleNamespace(isup=name != "down0") for name in entries}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: entries)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: stats)
    monkeypatch.setattr(network, "find_default_route_address", lambda: default_address)
    lan_addresses = network.list_lan_addresses()
    assert lan_addresses[0] == expected and len(lan_addresses) == 2


def test_public_address_flag_sets_the_address_in_links():
    config = make_config("--classroom", "--public-address", LAN_ADDRESSES[1])
    assert config.environment["KANSALAB_ADDRESS"] == "http://198.51.100.9:5006/"
    assert config.banner.count(LAN_ADDRESSES[1]) == 1 and "--address=0.0.0.0" in config.panel_arguments


@pytest.mark.parametrize(
    ("public_url", "origin"),
    [
        ("https://Lab.Example:443/", "lab.example"),
        ("https://lab.example/", "lab.example:443"),
        ("HTTP://LAB.example:8080/class", "lab.example:8080"),
        ("Lecturers-MacBook.local", "lecturers-macbook.local:5006"),
    ],
)
def test_bokeh_accepts_the_origin_that_a_browser_sends(public_url, origin):
    allowed = create_hosts_allowlist(list(get_allowed_origins(make_config(KANSALAB_ADDRESS=public_url))), 5006)
    assert check_allowlist(origin, allowed) and not check_allowlist("other.example", allowed)


SERVER_SCRIPT = """
import argparse, pathlib, signal
from dashboard.cli import serve

signal.signal(signal.SIGINT, signal.default_int_handler)
serve.APP_PATH = pathlib.Path("app.py").resolve()
parser = argparse.ArgumentParser()
serve.register_command(parser.add_subparsers())
arguments, arguments.rest = parser.parse_known_args(["serve", "--port=0", "--workers=1", "--prefix", "lab"])
raise SystemExit(serve.run_command(arguments))
"""


def fetch_bytes(url, encoding):
    with build_opener(ProxyHandler({})).open(
        Request(url, headers={"Accept-Encoding": encoding}), timeout=60
    ) as response:
        return response.read()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_server_runs_from_any_directory_on_loopback_and_stops_its_workers(tmp_path):
    (tmp_path / "app.py").write_text("import panel\npanel.Row().servable(title='Small page')")
    command = [sys.executable, "-c", SERVER_SCRIPT]
    with psutil.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().split()[-1]
            workers = server.children()
            assert {connection.laddr.ip for connection in server.net_connections()} == {"127.0.0.1"}
            for path, expected_path in {
                "": "",
                "app": "app",
                "app/": "app",
                "app/?theme=dark": "app?theme=dark",
            }.items():
                with build_opener(ProxyHandler({})).open(url + path, timeout=60) as response:
                    assert response.url == url + expected_path and b"Small page" in response.read()
            for path in ("static/js/bokeh.min.js", "static/extensions/panel/panel.min.js"):
                plain, compressed = (fetch_bytes(url + path, encoding) for encoding in ("identity", "gzip"))
                assert gzip.decompress(compressed) == plain and len(compressed) < len(plain) / 2
        finally:
            server.send_signal(signal.SIGINT)
        assert server.wait(60) == 0
    assert workers and not any(worker.is_running() for worker in workers)
