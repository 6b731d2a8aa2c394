"""Prebuild pages while the server is idle, and assign them to clients on request.

Building the page dominates the cost of a request. The link is unknown in advance, so every prebuilt page is the default
one, and opens the client's link on assignment. As for a state stored in the browser tab, the page is built without a
state and receives it later through its channel. It would show the default problem until the link is solved, so it is
assigned only if the link's solution is cached, as it is once any client has opened the link.

No page is prebuilt if clients must log in or supply their own session id.
"""

import asyncio
import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import panel as pn
from panel.io.state import set_curdoc
from tornado.web import RequestHandler

from core.experiment import load_example
from dashboard.cli.admission import AdmissionQueue
from dashboard.session.browser_channel import STATE_PARAMETER, STORED, Activity, get_channel
from dashboard.session.controller import Session
from dashboard.session.dispatch import Requests
from dashboard.session.state import State
from dashboard.tasks.pool import get_shared_pool
from dashboard.views.page import is_phone
from dashboard.views.url_state import open_link
from dashboard.workarounds import prebuilt
from dashboard.workarounds.page_requests import SessionHookHandler

# No page is built until this long after the last request or interaction, since a build would delay slider updates.
_IDLE_SECONDS = 10
_POLL_SECONDS = 0.5


class PrebuiltPagePool:
    """Prebuild pages until prebuilt and client sessions together number `capacity`."""

    def __init__(self, capacity: int, queue: AdmissionQueue) -> None:
        self._capacity, self._queue = capacity, queue
        self._sessions: list[Any] = []
        self._last_request_time = time.monotonic()  # worker start-up and the lecturer's own page have priority

    async def run_prebuild_loop(self, server: Any) -> None:
        """Build pages whenever the server is idle. Return at once if `server` cannot use prebuilt pages."""
        while self._capacity and prebuilt.is_supported(server):
            if self._is_idle() and len(server.get_sessions()) < self._capacity:
                async with self._queue.admit(self._queue.enqueue()):
                    self._sessions.append(await prebuilt.create_session(server, "/app", {STATE_PARAMETER: STORED}))
            else:
                await asyncio.sleep(_POLL_SECONDS)

    async def acquire_session(self, handler: RequestHandler, token: str) -> Any | None:
        """Return a prebuilt session adapted to the admitted request, or None if a new page must be built."""
        self._last_request_time = time.monotonic()
        request = handler.request
        names = [*request.arguments, *request.headers]
        has_session_id = any(name.lower().startswith("bokeh-") for name in names)
        if not self._sessions or has_session_id:
            return None
        if not self._is_link_cached(_get_query_argument(request.arguments, STATE_PARAMETER)):
            return None
        session = self._sessions.pop()
        prebuilt.assign_session(session, handler, token)
        await session.with_document_locked(_apply_request_settings, session.document)
        return session

    def _is_link_cached(self, link_code: str) -> bool:
        """Return whether the solution for `link_code` is cached, by opening the link on a temporary state."""
        if not link_code or link_code.startswith(STORED):
            return True
        with set_curdoc(self._sessions[-1].document), closing(Requests(get_shared_pool())) as requests:
            state = State(load_example("pde1"), requests.limits)
            open_link(state, link_code)
            return Session(state, requests).results.solve.is_current

    def _is_idle(self) -> bool:
        last_activity_time = max(self._last_request_time, State.last_change_time, Activity.last_input_time)
        return time.monotonic() - last_activity_time > _IDLE_SECONDS


class PrebuiltPageMixin(SessionHookHandler):
    """A mixin for Panel's page handler that uses a prebuilt page when one is available."""

    prebuilt_pages: PrebuiltPagePool

    async def open_session(self, session_id: str, token: str) -> Any:
        return await self.prebuilt_pages.acquire_session(self, token) or await super().open_session(session_id, token)


async def _apply_request_settings(document: Any) -> None:
    """Apply what a newly built page reads from its request: the theme, the device type and the link."""
    with set_curdoc(document):
        page, channel = prebuilt.get_page(document), get_channel(document)
        if _get_query_argument(pn.state.session_args, "theme") == "dark":
            channel.dark = True
            for component in page.select(lambda candidate: "dark_theme" in candidate.param):
                component.dark_theme = True
        page.sidebar_open = not is_phone()
        link_code = _get_query_argument(pn.state.session_args, STATE_PARAMETER)
        if not link_code.startswith(STORED):  # a state stored in the tab is sent by the browser
            channel.restored = link_code


def _get_query_argument(arguments: Mapping[str, list[bytes]], name: str) -> str:
    return arguments.get(name, [b""])[0].decode(errors="replace")
