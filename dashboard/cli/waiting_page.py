"""Respond to a page request on admission, or immediately with a lightweight waiting page.

The waiting page long-polls its queue position at the same URL, with its ticket in a header. Near the front it reloads,
which preserves the link's query and fragment, and a cookie with the ticket maps that request to its queue entry.

A browser with at least `QUEUE_THRESHOLD` clients ahead gets the waiting page. Other clients, such as `curl` or Bokeh's
`pull_session`, block until admitted. An aborted request is dropped, and one that Panel rejects gets neither a prebuilt
page nor a queue entry.
"""

import asyncio
import time
from contextlib import AsyncExitStack, suppress
from string import Template
from typing import Any

from tornado.httputil import HTTPHeaders
from tornado.web import Finish

from core._util import ASSETS
from dashboard.cli.admission import AdmissionQueue, QueueEntry
from dashboard.workarounds.page_requests import SessionHookHandler

TICKET_HEADER = "Kansalab-Ticket"
TICKET_COOKIE = "kansalab-ticket"
QUEUE_THRESHOLD = 4
"""With fewer clients ahead, the page arrives within about two seconds, so the request blocks instead."""
_LONG_POLL_SECONDS = 2  # the interval between position updates
_MIN_BUILD_SECONDS = 0.05  # a lower bound on the build time, which limits how fast an entry advances
_PAGE_TEMPLATE = Template((ASSETS / "waiting.html").read_text(encoding="utf-8"))


class AdmissionMixin(SessionHookHandler):
    """A mixin for Panel's page handler that queues each authorized request before its page is built."""

    queue: AdmissionQueue
    _waiting_task: asyncio.Task[Any] | None = None

    async def get(self, *args: Any, **kwargs: Any) -> None:
        self.set_header("Cache-Control", "no-store")
        with suppress(asyncio.CancelledError):  # the client has disconnected
            async with AsyncExitStack() as self._exit_stack:
                await super().get(*args, **kwargs)  # type: ignore[misc]

    async def open_session(self, session_id: str, token: str) -> Any:
        """Send the queue position or the waiting page, or else hold the admission until the page is written."""
        if TICKET_HEADER in self.request.headers:
            await self._send_queue_position(self.queue.find_entry(self.request.headers[TICKET_HEADER]))
            raise Finish
        entry = self.queue.find_entry(self.get_cookie(TICKET_COOKIE) or "") or self.queue.enqueue()
        if self.queue.count_ahead(entry) >= QUEUE_THRESHOLD and is_navigation(self.request.headers):
            self._send_waiting_page(entry)
            raise Finish
        self._waiting_task = asyncio.current_task()
        await self._exit_stack.enter_async_context(self.queue.admit(entry))
        self._waiting_task = None  # a build in progress is not cancelled
        return await super().open_session(session_id, token)

    def on_connection_close(self) -> None:
        if self._waiting_task:
            self._waiting_task.cancel()
        super().on_connection_close()

    def _send_waiting_page(self, entry: QueueEntry) -> None:
        entry.start_grace_period()
        self.set_cookie(TICKET_COOKIE, entry.ticket, httponly=True, samesite="Lax")
        theme = "dark" if self.get_query_argument("theme", "") == "dark" else "light"
        position = self.queue.count_ahead(entry)
        self.write(_PAGE_TEMPLATE.substitute(theme=theme, header=TICKET_HEADER, ticket=entry.ticket, ahead=position))

    async def _send_queue_position(self, entry: QueueEntry | None) -> None:
        """Send the position of `entry` once it is below `QUEUE_THRESHOLD`, or after `_LONG_POLL_SECONDS`.

        If `entry` is None, the response tells the page to reload, which enqueues it again.
        """
        position = 0
        if entry:
            self._waiting_task = asyncio.current_task()
            deadline = time.monotonic() + _LONG_POLL_SECONDS
            with entry.track_request():
                while (position := self.queue.count_ahead(entry)) >= QUEUE_THRESHOLD and time.monotonic() < deadline:
                    min_wait_seconds = _MIN_BUILD_SECONDS * (position - QUEUE_THRESHOLD + 1)
                    await asyncio.sleep(min(min_wait_seconds, deadline - time.monotonic()))
            self._waiting_task = None
            entry.start_grace_period()
        self.write({"ahead": position, "enter": position < QUEUE_THRESHOLD})


def is_navigation(headers: HTTPHeaders) -> bool:
    """Return whether `headers` are those of a browser navigation. Other clients cannot run the waiting page's script.

    Browsers send Sec-Fetch-Mode only over https and to localhost, and the other header on a classroom's plain http.
    """
    return headers.get("Sec-Fetch-Mode") == "navigate" or headers.get("Upgrade-Insecure-Requests") == "1"
