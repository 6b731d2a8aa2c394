"""Prebuilt pages and the waiting page are sent only for requests that Panel would serve.

Each server is `kansalab serve` on loopback, with a small page. It has a second route to that page through Panel's own
handler, and every request is sent to both.
"""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from bokeh.util.token import generate_jwt_token, generate_session_id, get_session_id, get_token_payload
from tornado.web import create_signed_value

from dashboard.cli.waiting_page import TICKET_HEADER

SERVER_SCRIPT = """
import argparse, pathlib
from dashboard.cli import admission, prebuilt_pages, serve
from dashboard.workarounds import page_requests

def extend_all_but_the_index(server, application, *mixins, extend=page_requests.extend_page_handler, **attributes):
    rules = {rule: rule.target for rule in server._tornado.wildcard_router.rules}
    extend(server, application, *mixins, **attributes)
    for rule, target in rules.items():
        if rule.matcher.regex.match("/"):
            rule.target = target

async def set_title(document):
    document.title = "Spare"

page_requests.extend_page_handler = extend_all_but_the_index
prebuilt_pages._apply_request_settings, prebuilt_pages._IDLE_SECONDS, prebuilt_pages._POLL_SECONDS = set_title, 0, 0.01
admission.AdmissionQueue.count_ahead = lambda queue, entry: 9
serve.APP_PATH = pathlib.Path("app.py").resolve()
parser = argparse.ArgumentParser()
serve.register_command(parser.add_subparsers())
arguments, arguments.rest = parser.parse_known_args()
serve.run_command(arguments)
"""
FILES = {
    "app.py": "import panel\npanel.Row().servable(title='Fresh')",
    "login.py": "login_url = '/login'\nget_user = lambda handler: handler.request.headers.get('Member')",
    "async.py": "login_url = '/login'\nasync def get_user_async(asked): return asked.request.headers.get('Member')",
    "authorize.py": "import panel as pn\npn.config.authorize_callback = lambda user: 'Member' in pn.state.headers",
    "away.py": "import panel as pn\npn.config.authorize_callback = lambda _: 'Member' in pn.state.headers or '/no'",
}
SECRET_KEY = "a key that only this test knows, long enough"
SIGNED_SESSION_ID = generate_session_id(SECRET_KEY.encode(), signed=True)
LOGIN_HEADERS = {"Cookie": f"user={create_signed_value(SECRET_KEY, 'user', 'ada').decode()}"}
MEMBER_HEADERS = {"Member": "ada"}
OAUTH_OPTIONS = ["--oauth-provider=github", "--oauth-key=key", "--oauth-secret=secret", f"--cookie-secret={SECRET_KEY}"]
UNSIGNED_REQUESTS = [("bokeh-session-id=mine", {}), ("", {"Bokeh-Session-Id": "mine"})]
UNSIGNED_REQUESTS += [(f"bokeh-token={generate_jwt_token('mine', signed=False)}", {})]
ANONYMOUS = ("", {})
slow = pytest.mark.slow


@contextmanager
def run_server(directory, options):
    """Yield a function that fetches a path from the server without following redirects."""
    for name, text in FILES.items():
        (directory / name).write_text(text)
    command = [sys.executable, "-c", SERVER_SCRIPT, "serve", "--port=0", "--workers=1", "--pages-ahead=50", *options]
    environment = os.environ | {"BOKEH_SECRET_KEY": SECRET_KEY}
    with subprocess.Popen(command, cwd=directory, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            port = urlsplit(server.stdout.readline().split()[-1]).port

            def fetch(path, headers):
                connection = HTTPConnection("127.0.0.1", port, timeout=60)
                connection.request("GET", path, headers=headers)
                with connection.getresponse() as response:
                    return response.status, response.read().decode()

            yield fetch
        finally:
            server.terminate()
            server.communicate(timeout=60)  # drain stdout, or the shutdown message would block the exit


def wait_for_prebuilt_page(fetch, headers):
    deadline = time.monotonic() + 60
    while "<title>Spare" not in (page := fetch("/app", headers)[1]):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return page


@pytest.mark.parametrize(
    ("options", "rejected", "authorized", "prebuilds"),
    [
        (
            ["--session-ids=external-signed"],
            [ANONYMOUS, *UNSIGNED_REQUESTS],
            (f"bokeh-session-id={SIGNED_SESSION_ID}", {}),
            False,
        ),
        pytest.param(["--session-ids=signed"], UNSIGNED_REQUESTS, ANONYMOUS, True, marks=slow),
        pytest.param(
            ["--basic-auth=word", f"--cookie-secret={SECRET_KEY}"], [ANONYMOUS], ("", LOGIN_HEADERS), False, marks=slow
        ),
        pytest.param(OAUTH_OPTIONS, [ANONYMOUS, ("", {"Cookie": "user=ada"})], ("", LOGIN_HEADERS), False, marks=slow),
        pytest.param(["--auth-module=login.py"], [ANONYMOUS], ("", MEMBER_HEADERS), False, marks=slow),
        pytest.param(["--auth-module=async.py"], [ANONYMOUS], ("", MEMBER_HEADERS), False, marks=slow),
        pytest.param(["--setup=authorize.py"], [ANONYMOUS], ("", MEMBER_HEADERS), True, marks=slow),
        pytest.param(["--setup=away.py"], [ANONYMOUS], ("", MEMBER_HEADERS), True, marks=slow),
    ],
    ids=["external ids", "signed ids", "password", "oauth", "module", "async module", "callback", "redirection"],
)
def test_only_authorized_requests_get_a_page_or_a_queue_entry(tmp_path, options, rejected, authorized, prebuilds):
    headers_by_marker = {
        "<title>": {},
        "You are in line": {"Sec-Fetch-Mode": "navigate"},
        '"ahead"': {TICKET_HEADER: "any"},
    }
    with run_server(tmp_path, options) as fetch:
        query, headers = authorized
        assert fetch(f"/?{query}", headers)[0] == 200
        for expected, extra_headers in headers_by_marker.items():
            status, page = fetch(f"/app?{query}", headers | extra_headers)
            assert status == 200 and expected in page
        if prebuilds:
            wait_for_prebuilt_page(fetch, headers)
        else:
            assert "<title>Fresh" in fetch(f"/app?{query}", headers)[1]

        for query, headers in rejected:
            panel_status, _ = fetch(f"/?{query}", headers)
            assert panel_status in (302, 403)
            for extra_headers in headers_by_marker.values():
                status, page = fetch(f"/app?{query}", headers | extra_headers)
                assert status == panel_status and not re.search('"token"|in line|"ahead"', page)


@slow
def test_prebuilt_page_token_is_signed_and_omits_excluded_headers_and_cookies(tmp_path):
    options = ["--session-ids=signed", "--exclude-headers", "Private", "--exclude-cookies", "private"]
    headers = {"Private": "1", "Public": "2", "Cookie": "private=3; public=4"}
    with run_server(tmp_path, options) as fetch:
        pages = wait_for_prebuilt_page(fetch, headers), fetch("/", headers)[1]
        prebuilt_token, panel_token = (re.search(r'"token":\s*"([^"]+)"', page)[1] for page in pages)
        assert fetch(f"/app?bokeh-token={prebuilt_token}", {})[0] == 200  # so Panel accepts its signature
    assert get_session_id(prebuilt_token) != get_session_id(panel_token)
    for part in ("headers", "cookies"):
        assert get_token_payload(prebuilt_token)[part] == get_token_payload(panel_token)[part]
    assert "private" not in json.dumps(get_token_payload(prebuilt_token)).lower()
