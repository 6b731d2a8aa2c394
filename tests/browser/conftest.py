"""One server for all browser tests, and a Chromium for each file.

Every test fails on a traceback in a server's log, a visible failure notice, an error in the browser's console, or a
request to another host. KANSALAB_TEST_COMMAND names an installed `kansalab` to test in place of this checkout.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from dashboard.cli.serve import resolve_port
from tests.browser.page_helpers import find_logged_exceptions

TEST_DIRECTORY = Path(__file__).parent
PLUGIN_SOURCE = "import kansalab\nkansalab.register_weights('tilted')(lambda points: 9 + points[:, 0])"
HOST = "127.0.0.1"
FAILURE_NOTICE = re.compile("fault in Kansa Lab|worker process")
CONNECTION_ERROR = re.compile(r"net::ERR_|websocket|not connected", re.IGNORECASE)
BROWSER_EXECUTABLES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
OFFLINE_FLAGS = ["--no-proxy-server", f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}, EXCLUDE localhost"]
CHROMIUM_FLAGS = [*OFFLINE_FLAGS, "--disable-gpu"]  # GPU emulation is much slower than CPU rendering


@dataclass(frozen=True)
class Server:
    """A server process. `url` ends in /app, and `log` is the file of its stdout and stderr."""

    url: str
    pid: int
    log: Path


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(TEST_DIRECTORY):
            item.add_marker(pytest.mark.xdist_group("browser"))


@pytest.fixture(scope="session")
def chromium():
    if path := next(filter(None, map(shutil.which, BROWSER_EXECUTABLES)), None):
        return path
    fail_or_skip = pytest.fail if os.environ.get("KANSALAB_REQUIRE_BROWSER") == "1" else pytest.skip
    fail_or_skip("No Chromium on PATH. Install Chromium or Google Chrome; on Debian, `sudo apt-get install chromium`.")


@pytest.fixture(scope="session")
def server(chromium, tmp_path_factory):
    with run_server(tmp_path_factory.mktemp("server"), resolve_port(HOST, 0)) as running_server:
        yield running_server


@pytest.fixture
def start_server():
    """A context manager that runs a separate server, which a test can stop or configure."""

    @contextmanager
    def run_checked_server(*arguments):
        with run_server(*arguments) as running_server:
            yield running_server
            assert_no_traceback(running_server.log.read_text())

    return run_checked_server


@contextmanager
def run_server(directory, port, *options):
    if installed_command := os.environ.get("KANSALAB_TEST_COMMAND"):
        command, working_directory = [installed_command, "serve"], directory
    else:
        command, working_directory = (
            [sys.executable, "-m", "panel", "serve", "dashboard/app.py"],
            TEST_DIRECTORY.parents[1],
        )
    command += [f"--address={HOST}", f"--port={port}", f"--allow-websocket-origin={HOST}:{port}"]
    command += ["--check-unused-sessions=1000", *options]
    log, plugin = directory / "server.log", directory / "plugin.py"
    plugin.write_text(PLUGIN_SOURCE)
    environment = {**os.environ, "KANSALAB_CACHE": str(directory / "cache"), "KANSALAB_PLUGINS": str(plugin)}
    with (
        log.open("wb") as output,
        subprocess.Popen(command, cwd=working_directory, env=environment, stdout=output, stderr=output) as process,
    ):
        try:
            deadline = time.monotonic() + 120
            while not is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    pytest.fail(f"The server did not start:\n{log.read_text()}")
                time.sleep(0.1)
            yield Server(f"http://{HOST}:{port}/app", process.pid, log)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def browser(chromium):
    """Module-scoped, because Playwright's running event loop would break `asyncio.run` in other tests."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS) as browser,
    ):
        yield browser


@pytest.fixture
def page(browser, request):
    """A blank page. Other tabs of `page.context` are monitored for failures too."""
    failures = []

    def record_console_error(message):
        is_expected = request.node.get_closest_marker("drops_connection") and CONNECTION_ERROR.search(message.text)
        if message.type == "error" and not is_expected:
            failures.append(f"console error: {message.text} ({message.location.get('url', '')})")

    def record_external_request(http_request):
        if is_external_url(http_request.url):
            failures.append(f"request to another host: {http_request.url}")

    with browser.new_context(
        viewport={"width": 1366, "height": 768},
        accept_downloads=True,
        permissions=["clipboard-read", "clipboard-write"],
    ) as context:
        context.on("console", record_console_error)
        context.on("weberror", lambda error: failures.append(f"page error: {error.error}"))
        context.on("request", record_external_request)
        context.on("page", lambda page: page.on("websocket", record_external_request))
        yield context.new_page()
        for tab in context.pages:
            notices = tab.get_by_text(FAILURE_NOTICE).filter(visible=True).all_inner_texts()
            failures += [f"failure notice: {text}" for text in notices]
    if failures:
        pytest.fail("\n".join(failures), pytrace=False)


@pytest.fixture(autouse=True)
def no_traceback_in_server_log(server):
    log_offset = len(server.log.read_text())
    yield
    assert_no_traceback(server.log.read_text()[log_offset:])


def assert_no_traceback(log):
    if find_logged_exceptions(log):
        pytest.fail(f"The server's log has an error:\n{log[-8000:]}", pytrace=False)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def is_external_url(url):
    parts = urlsplit(url)
    return parts.scheme in ("http", "https", "ws", "wss") and parts.hostname not in (HOST, "localhost")
