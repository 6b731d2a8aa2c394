"""Insert a hook between Panel's checks of a request for the page and its building of that page.

Panel has no option for that. It checks the login, the authorization and the session's id and signature in several
functions, and only then asks the route's context for a session. A proxy replaces that context, so the hook sees only
requests that have passed every check.
"""

from collections.abc import Callable
from typing import Any

from panel.io.server import DocHandler
from tornado.web import RequestHandler


class SessionHookHandler(RequestHandler):
    """The base of the mixins for Panel's handler of the page, which override `open_session`."""

    application_context: Any

    async def open_session(self, session_id: str, token: str) -> Any:
        """Return the session for a request that Panel has admitted with `session_id` and `token`."""
        return await self.route.create_session_if_needed(session_id, self.request, token)

    async def get_session(self) -> Any:
        self.route = self.application_context
        self.application_context = _ContextProxy(self.route, self.open_session)
        try:
            return await super().get_session()  # type: ignore[misc]
        finally:
            self.application_context = self.route


class _ContextProxy:
    """A proxy for a route's context that delegates the creation of sessions to `open_session`."""

    def __init__(self, route: Any, open_session: Callable[[str, str], Any]) -> None:
        self._route, self._open_session = route, open_session

    def __getattr__(self, name: str) -> Any:
        return getattr(self._route, name)

    async def create_session_if_needed(self, session_id: str, request: Any, token: str) -> Any:
        return await self._open_session(session_id, token)


class SlashRedirectHandler(RequestHandler):
    """A mixin that redirects /app/ to /app. Panel serves both, but its page loads only from the second."""

    async def get(self, *args: Any, **kwargs: Any) -> None:
        if self.request.path == f"{self.application.prefix}/app/":  # type: ignore[attr-defined]
            query = self.request.query
            self.redirect(f"../app?{query}" if query else "../app")
        else:
            await super().get(*args, **kwargs)  # type: ignore[misc]


def extend_page_handler(server: Any, application: Any, mixins: tuple[type, ...], **attributes: Any) -> None:
    """Give every route of `application`'s page a handler that inherits from `mixins` first, and has `attributes`."""
    extended = type("PageHandler", (*mixins, DocHandler), attributes)
    for rule in server._tornado.wildcard_router.rules:
        if rule.target is DocHandler and rule.target_kwargs["application_context"].application is application:
            rule.target = extended
