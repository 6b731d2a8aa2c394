"""The page for a client on another computer, while the server is restricted to loopback clients."""

import logging
from http import HTTPStatus

import panel as pn

NOTICE = (
    "This Kansa Lab serves only the computer that it runs on. To let other devices in, start it there with "
    "`kansalab serve --classroom`, or give `panel serve` the options `--address 0.0.0.0` and "
    "`--allow-websocket-origin HOST:PORT`."
)
_TEMPLATE = "{% block contents %}<p>{{ notice }}</p>{% endblock %}"


def reject_client() -> None:
    """Respond with status 403 and `NOTICE`. The session gets no models, so it cannot submit tasks."""
    document = pn.state.curdoc
    logging.getLogger(__name__).warning("Rejected %s. %s", document.session_context.request.remote_ip, NOTICE)
    pn.state.set_response_status(HTTPStatus.FORBIDDEN)
    document.title, document.template = "Kansa Lab", _TEMPLATE
    document.template_variables["notice"] = NOTICE
