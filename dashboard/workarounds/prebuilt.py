"""Create a Bokeh session before it is requested, and later assign it to a client.

Bokeh ties a session to its request, to that request's route, and to a short-lived token. Assigning renews all three.
"""

import math
from typing import Any

import panel as pn
import panel_material_ui as pmui
from bokeh.util import token as tokens
from panel.io.state import set_curdoc
from panel.util import edit_readonly
from tornado.httputil import HTTPServerRequest, RequestStartLine

from dashboard.workarounds.slow_clients import postpone_expiration


def is_supported(server: Any) -> bool:
    """Whether sessions are interchangeable. They are not with a login, or if clients supply the session id."""
    tornado_app = server._tornado
    has_login = tornado_app.auth_provider.get_user or tornado_app.auth_provider.get_user_async
    return tornado_app.generate_session_ids and not has_login


async def create_session(server: Any, route: str, query: dict[str, str]) -> Any:
    """Create a session of the application at `route`, as if opened with `query`. It never expires until assigned."""
    tornado_app = server._tornado
    request = HTTPServerRequest(start_line=RequestStartLine("GET", server.prefix + route, "HTTP/1.0"))
    arguments = {name: [value.encode()] for name, value in query.items()}
    session_id = tokens.generate_session_id(tornado_app.secret_key, tornado_app.sign_sessions)
    token = _generate_token(tornado_app, session_id, {"arguments": arguments})
    session = await tornado_app._applications[route].create_session_if_needed(session_id, request, token)
    postpone_expiration(session, math.inf)
    return session


def assign_session(session: Any, handler: Any, token: str) -> None:
    """Assign `session` to the request of `handler`. It sees only the headers and cookies in Panel's `token`."""
    session.unsubscribe(None)  # restarts the session's lifetime, so that it is discarded if a later step fails
    postpone_expiration(session)

    context = session.document.session_context
    payload = dict(tokens.get_token_payload(token))
    del payload["session_expiry"]
    request_fields = {name: payload[name] for name in ("arguments", "cookies", "headers")}
    context._request = type(context.request)(handler.request, **request_fields)
    session._token = context._token = _generate_token(handler.application, session.id, payload)

    with set_curdoc(session.document), edit_readonly(pn.state.location):
        pn.state.location.href = handler.request.full_url()

    # The page is served at two routes, and each looks for a socket's session among its own.
    old_route, new_route = context.server_context.application_context, handler.route
    new_route._sessions[session.id] = old_route._sessions.pop(session.id)
    new_route._session_contexts[session.id] = old_route._session_contexts.pop(session.id)


def get_page(document: Any) -> pmui.Page:
    components = [pn.state._views[root.id][0] for root in document.roots if root.id in pn.state._views]
    return next(component for component in components if isinstance(component, pmui.Page))


def _generate_token(tornado_app: Any, session_id: str, payload: dict[str, Any]) -> str:
    return tokens.generate_jwt_token(
        session_id,
        secret_key=tornado_app.secret_key,
        signed=tornado_app.sign_sessions,
        expiration=tornado_app.session_token_expiration,
        extra_payload=payload,
    )
