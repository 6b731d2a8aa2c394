"""Assemble the page of one session."""

import gc
import sys

import panel as pn
import panel_material_ui as pmui

from core.experiment import load_plugins
from dashboard.session.controller import Session
from dashboard.session.dispatch import Requests
from dashboard.session.garbage import PageCollector
from dashboard.session.view_state import DRAWERS, TABS
from dashboard.tasks.pool import get_shared_pool
from dashboard.views.explore import ExploreTab
from dashboard.views.page import Page, ViewFactory
from dashboard.views.url_state import create_initial_state
from dashboard.workarounds.bokeh_speed import cache_property_defaults
from dashboard.workarounds.document_lock import lock_component_callbacks
from dashboard.workarounds.latency import disable_nagle_algorithm
from dashboard.workarounds.slow_clients import keep_session_while_loading, use_local_stylesheets
lazy from dashboard.views.editor.panel import EditorPanel
lazy from dashboard.views.lessons import LessonsPanel
lazy from dashboard.views.mechanism import MechanismTab
lazy from dashboard.views.share.panel import SharePanel
lazy from dashboard.views.solution import SolutionTab
lazy from dashboard.views.studies.paper import PaperTab
lazy from dashboard.views.studies.tab import StudiesTab
lazy from dashboard.views.theorems.tab import StabilityTab

# Each lambda defers the import of a view until it is first opened.
_TAB_VIEWS: tuple[ViewFactory, ...] = (
    ExploreTab,
    lambda session: SolutionTab(session),
    lambda session: MechanismTab(session),
    lambda session: StabilityTab(session),
    lambda session: StudiesTab(session),
    lambda session: PaperTab(session),
)
_TABS = dict(zip(TABS, _TAB_VIEWS, strict=True))
_DRAWER_VIEWS: tuple[tuple[str, ViewFactory], ...] = (
    ("short guided tours beside the plots", lambda session: LessonsPanel(session)),
    ("type your own equation, domain and points", lambda session: EditorPanel(session)),
    ("links, files and figures", lambda session: SharePanel(session)),
)
_DRAWERS = dict(zip(DRAWERS, _DRAWER_VIEWS, strict=True))

_COLLECTOR = PageCollector()

gc.set_threshold(20_000)  # a page allocates tens of thousands of objects, nearly all long-lived
sys.setswitchinterval(0.001)  # an update passes through several threads, and would wait 5 ms for each
cache_property_defaults()
lock_component_callbacks()


def build_page() -> pmui.Page:
    _COLLECTOR.on_page_opened()
    pn.state.on_session_destroyed(lambda _: _COLLECTOR.on_page_closed())
    use_local_stylesheets(pn.state.curdoc)
    keep_session_while_loading(pn.state.curdoc)
    disable_nagle_algorithm(pn.state.curdoc)
    load_plugins()
    pn.extension("mathjax")
    requests = Requests(get_shared_pool())
    pn.state.on_session_destroyed(lambda _: requests.close())
    return Page(Session(create_initial_state(requests.limits), requests), _TABS, _DRAWERS).page
