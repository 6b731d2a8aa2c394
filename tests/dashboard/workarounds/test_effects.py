"""Each test fails if its workaround has no effect. One that also runs without it fails if it has become needless."""

import asyncio
from unittest import mock

import panel as pn
import panel_material_ui as pmui
import pytest
from bokeh.application.handlers import FunctionHandler
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.document import Document
from bokeh.events import ButtonClick, DocumentReady
from bokeh.models import Range1d
from bokeh.protocol import Protocol
from bokeh.server.connection import ServerConnection
from bokeh.server.contexts import ApplicationContext
from bokeh.server.views.ws import WSHandler
from panel.io.application import Application
from panel.io.state import set_curdoc
from panel.models.esm import DataEvent
from panel.reactive import Syncable
from tornado.httputil import HTTPServerRequest, RequestStartLine
from tornado.ioloop import IOLoop

from dashboard.workarounds import slow_clients
from dashboard.workarounds.bokeh_speed import cache_property_defaults
from dashboard.workarounds.busy_signal import ignore_busy_signal
from dashboard.workarounds.document_lock import lock_component_callbacks
from dashboard.workarounds.latency import ImmediateSlider, disable_nagle_algorithm
from dashboard.workarounds.upload import create_upload_button

START_LINE = RequestStartLine("GET", "/", "HTTP/1.0")
with_and_without = pytest.mark.parametrize("is_applied", [True, False], ids=["applied", "not applied"])


def get_original(function):
    while hasattr(function, "__wrapped__"):
        function = function.__wrapped__
    return function


async def open_session(build):
    """A server's session, with no socket, whose document `build` fills."""

    def fill_document(document):
        with set_curdoc(document):
            build(document)

    context = ApplicationContext(Application(FunctionHandler(fill_document)), io_loop=IOLoop.current(), url="/")
    session = await context.create_session_if_needed("session", HTTPServerRequest(start_line=START_LINE))
    session.application_context = context  # which the document refers to only weakly
    return session


async def report_loaded(session):
    await session.with_document_locked(session.document.callbacks.trigger_event, DocumentReady())


async def wait_until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.01)


@with_and_without
def test_bokeh_computes_a_default_once_per_class(monkeypatch, is_applied):
    names = []
    compute_default = get_original(PropertyDescriptor.instance_default)

    def record_default(descriptor, model):
        names.append(descriptor.name)
        return compute_default(descriptor, model)

    monkeypatch.setattr(PropertyDescriptor, "instance_default", record_default)
    monkeypatch.setattr(PropertyDescriptor, "has_unstable_default", PropertyDescriptor.has_unstable_default)
    if is_applied:
        cache_property_defaults()
    assert [Range1d().end for _ in range(5)] == 5 * [1]
    assert (names.count("end") == 1) == is_applied


@with_and_without
def test_a_page_does_not_follow_the_busy_signal(is_applied):
    page = pmui.Page()
    if is_applied:
        ignore_busy_signal(page)
    page.get_root(Document())
    pn.state._add_busy_event("another session")
    try:
        assert page.busy != is_applied
    finally:
        pn.state._remove_busy_event("another session")


@with_and_without
@pytest.mark.parametrize("thread_count", [None, 2])
def test_a_change_that_a_click_follows_is_processed_under_the_lock(monkeypatch, is_applied, thread_count):
    for name in ("_event_coroutine", "_submit_events"):
        monkeypatch.setattr(Syncable, name, get_original(getattr(Syncable, name)))
    if is_applied:
        lock_component_callbacks()
    slider, button = pn.widgets.IntSlider(end=9), pn.widgets.Button()
    lock_states = []
    slider.param.watch(lambda _: lock_states.append(pn.state._document_lock_held), "value")

    def send_change_and_click(document):
        slider_model, button_model = document.roots[0].children
        with set_curdoc(document):
            slider_model.value = 3
            document.callbacks.trigger_event(ButtonClick(button_model))

    async def run_session():
        session = await open_session(lambda document: pn.Row(slider, button).server_doc(document))
        await report_loaded(session)
        await session.with_document_locked(send_change_and_click, session.document)
        await wait_until(lambda: lock_states)

    monkeypatch.setattr(slider, "_debounce", 60_000)
    with pn.config.set(nthreads=thread_count):
        asyncio.run(run_session())
    assert lock_states == [is_applied]


@with_and_without
def test_a_slider_change_is_neither_debounced_nor_sent_back(monkeypatch, is_applied):
    slider = (ImmediateSlider if is_applied else pmui.DiscreteSlider)(options={"a": 0.5, "b": 0.25})
    monkeypatch.setattr(slider, "_debounce", 60_000)

    def move_slider(document):
        with set_curdoc(document):
            document.roots[0].data.value = 1

    async def run_session():
        session = await open_session(slider.server_doc)
        await report_loaded(session)
        await session.with_document_locked(move_slider, session.document)
        callbacks = session.document.session_callbacks
        assert any(getattr(callback, "timeout", 0) == 60_000 for callback in callbacks) != is_applied
        if is_applied:
            await wait_until(lambda: slider.value == 0.25)

    asyncio.run(run_session())
    assert ("value_throttled" in slider._process_property_change({"value_throttled": 1})) != is_applied


@with_and_without
def test_the_websocket_gets_tcp_nodelay(is_applied):
    socket, closed_socket = (mock.Mock(WSHandler, ws_connection=connection) for connection in (mock.Mock(), None))

    async def run_session():
        session = await open_session(disable_nagle_algorithm if is_applied else lambda document: None)
        for each_socket in (socket, closed_socket):
            ServerConnection(Protocol(), each_socket, session.application_context, session)
        await report_loaded(session)

    asyncio.run(run_session())
    assert socket.set_nodelay.call_args_list == ([mock.call(True)] if is_applied else [])
    closed_socket.set_nodelay.assert_not_called()


@with_and_without
def test_a_session_outlives_the_unused_lifetime_until_its_client_has_left(is_applied):
    async def run_session():
        session = await open_session(slow_clients.keep_session_while_loading if is_applied else lambda document: None)
        await wait_until(lambda: not (session.document.session_callbacks or session.expiration_blocked))
        await session.application_context._cleanup_sessions(0)
        assert session.destroyed != is_applied
        session.unsubscribe(None)
        await session.application_context._cleanup_sessions(-1)
        assert session.destroyed

    asyncio.run(run_session())


@pytest.mark.parametrize(("status", "cause"), [("error", "over the limit of 2 MB"), ("finished", "empty")])
def test_an_upload_that_the_widget_drops_is_reported(status, cause):
    on_file, on_rejection = mock.Mock(), mock.Mock()
    button = create_upload_button(on_file, on_rejection, 2_000_000)
    for message in ({"status": "initializing"}, {"status": status}):
        button._process_event(DataEvent(None, message))
    assert cause in on_rejection.call_args.args[0]
    on_file.assert_not_called()
