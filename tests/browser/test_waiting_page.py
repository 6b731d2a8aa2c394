import asyncio
import threading

import pytest
from playwright.sync_api import expect

from dashboard.cli.waiting_page import QUEUE_THRESHOLD
from tests.dashboard.cli.test_waiting_page import StubPageServer


@pytest.fixture
def queued_server():
    """A server with `QUEUE_THRESHOLD` queued clients, in its own thread, and a function that admits them."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    async def fill_queue():
        admission_server = StubPageServer()
        return admission_server, await admission_server.fill_queue(QUEUE_THRESHOLD)

    admission_server, _requests = asyncio.run_coroutine_threadsafe(fill_queue(), loop).result(30)
    yield admission_server, lambda: loop.call_soon_threadsafe(admission_server.unblocked.set)
    loop.call_soon_threadsafe(admission_server.server.stop)
    loop.call_soon_threadsafe(loop.stop)


def test_waiting_page_preserves_queue_position_on_reload_and_opens_full_link(page, queued_server):
    admission_server, admit_clients = queued_server
    link = f"http://127.0.0.1:{admission_server.port}/?theme=dark&state=1.ABC#part"
    page.route("**/favicon.ico", lambda route: route.fulfill(body=""))
    page.set_viewport_size({"width": 320, "height": 600})
    page.goto(link)
    cookies = page.context.cookies()
    page.reload()
    expect(page.get_by_role("status")).to_have_text(f"{QUEUE_THRESHOLD} visitors are ahead of you.")
    assert page.context.cookies() == cookies != []
    assert page.evaluate("document.documentElement.scrollWidth") == 320

    admit_clients()
    expect(page.locator("body")).to_have_text("the page", timeout=30_000)
    assert page.url == link and admission_server.built_queries[QUEUE_THRESHOLD + 1 :] == ["theme=dark&state=1.ABC"]
