"""The admission queue over HTTP, with a stub of Panel's handler whose builds block until the test releases them."""

import asyncio
import json
import re

from tornado.httpclient import AsyncHTTPClient
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, RequestHandler

from dashboard.cli import waiting_page
from dashboard.cli.admission import AdmissionQueue
from dashboard.cli.waiting_page import QUEUE_THRESHOLD, TICKET_COOKIE, TICKET_HEADER, AdmissionMixin

BROWSER_HEADERS = {"Upgrade-Insecure-Requests": "1"}


class StubPageServer:
    """A loopback server. `built_queries` lists the started builds, which finish once `unblocked` is set."""

    def __init__(self):
        self.built_queries, self.unblocked, self.queue = [], asyncio.Event(), AdmissionQueue()
        self.client = AsyncHTTPClient(force_instance=True, max_clients=30)
        stub = self

        class StubContext:
            async def create_session_if_needed(self, session_id, request, token):
                stub.built_queries.append(request.query)
                await stub.unblocked.wait()
                return "the page"

        class StubPageHandler(RequestHandler):
            application_context = StubContext()

            async def get_session(self):
                return await self.application_context.create_session_if_needed("id", self.request, "token")

            async def get(self):
                self.write(await self.get_session())

        handler = type("Handler", (AdmissionMixin, StubPageHandler), {"queue": self.queue})
        [listener] = bind_sockets(0, "127.0.0.1")
        self.port = listener.getsockname()[1]
        self.server = HTTPServer(Application([("/", handler)]))
        self.server.add_sockets([listener])

    async def fetch_page(self, query, headers=None):
        url = f"http://127.0.0.1:{self.port}/?{query}"
        return (await self.client.fetch(url, headers=headers, request_timeout=120)).body.decode()

    async def wait_for_queue_length(self, count):
        last_entry = self.queue.enqueue()
        while self.queue.count_ahead(last_entry) != count or not self.built_queries:
            await asyncio.sleep(0.005)
            last_entry = self.queue.enqueue()

    async def fill_queue(self, queue_length):
        """Start one non-browser request that is being built, and `queue_length` more that wait behind it."""
        requests = []
        for index in range(queue_length + 1):
            requests.append(asyncio.create_task(self.fetch_page(f"plain{index}")))
            await self.wait_for_queue_length(index)
        return requests


def run_scenario(check_scenario):
    async def run_with_server():
        stub = StubPageServer()
        try:
            await asyncio.wait_for(check_scenario(stub), 30)
        finally:
            stub.server.stop()
            stub.client.close()

    asyncio.run(run_with_server())


def extract_ticket(page):
    return re.search(rf'"{TICKET_HEADER}": "(\w+)"', page)[1]


def test_reloads_of_a_single_client_cause_no_build_and_no_waiting_page():
    async def check_scenario(stub):
        [first] = await stub.fill_queue(0)
        for _ in range(10):
            _, writer = await asyncio.open_connection("127.0.0.1", stub.port)
            writer.write(b"GET /?abandoned HTTP/1.1\r\nHost: localhost\r\nUpgrade-Insecure-Requests: 1\r\n\r\n")
            await stub.wait_for_queue_length(1)
            writer.close()
            await stub.wait_for_queue_length(0)
        last = asyncio.create_task(stub.fetch_page("last", BROWSER_HEADERS))
        await stub.wait_for_queue_length(1)
        stub.unblocked.set()
        assert await first == await last == "the page"
        assert stub.built_queries == ["plain0", "last"]

    run_scenario(check_scenario)


def test_non_browser_clients_block_regardless_of_queue_length():
    async def check_scenario(stub):
        requests = await stub.fill_queue(2 * QUEUE_THRESHOLD)
        stub.unblocked.set()
        assert set(await asyncio.gather(*requests)) == {"the page"}
        assert stub.built_queries == [f"plain{index}" for index in range(2 * QUEUE_THRESHOLD + 1)]

    run_scenario(check_scenario)


def test_browser_gets_its_position_immediately_and_keeps_it_on_reload(monkeypatch):
    monkeypatch.setattr(waiting_page, "_LONG_POLL_SECONDS", 0.01)

    async def check_scenario(stub):
        requests = await stub.fill_queue(QUEUE_THRESHOLD)
        early, late = (
            await stub.fetch_page("early", BROWSER_HEADERS),
            await stub.fetch_page("theme=dark", BROWSER_HEADERS),
        )
        assert f">{QUEUE_THRESHOLD} visitors are ahead" in early and 'class="light"' in early
        assert f">{QUEUE_THRESHOLD + 1} visitors are ahead" in late and 'class="dark"' in late
        assert (
            await stub.fetch_page("early", BROWSER_HEADERS | {"Cookie": f"{TICKET_COOKIE}={extract_ticket(early)}"})
            == early
        )
        response = await stub.fetch_page("", {TICKET_HEADER: extract_ticket(early)})
        assert json.loads(response) == {"ahead": QUEUE_THRESHOLD, "enter": False}

        requests.append(asyncio.create_task(stub.fetch_page("behind")))
        requests.append(
            asyncio.create_task(stub.fetch_page("early", {"Cookie": f"{TICKET_COOKIE}={extract_ticket(early)}"}))
        )
        while len(stub.queue._waiters) < QUEUE_THRESHOLD + 3:
            await asyncio.sleep(0.005)
        stub.unblocked.set()
        await asyncio.gather(*requests)
        assert stub.built_queries[-2:] == ["early", "behind"]  # the client that never returned blocked no others
        assert json.loads(await stub.fetch_page("", {TICKET_HEADER: extract_ticket(late)}))["enter"]

    run_scenario(check_scenario)


def test_unknown_ticket_is_told_to_reload():
    async def check_scenario(stub):
        assert json.loads(await stub.fetch_page("", {TICKET_HEADER: "unknown"}))["enter"] and not stub.built_queries

    run_scenario(check_scenario)
