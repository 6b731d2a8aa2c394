"""The whole page, built without a server or a browser."""

import re
import subprocess
import sys
from types import SimpleNamespace

import panel as pn
import pytest
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.document import Document
from panel.io.state import set_curdoc

from core.experiment.files import load_example, read_example_tables
from dashboard.figures.raster import Window
from dashboard.session.controller import Session
from dashboard.session.dispatch import Batch
from dashboard.session.live_solve import Phase
from dashboard.session.state import State
from dashboard.views.controls import Controls
from dashboard.views.editor.panel import EditorPanel
from dashboard.views.explore import ExploreTab
from dashboard.views.headline import Headline
from dashboard.views.share.link_box import LinkBox
from dashboard.views.share.panel import SharePanel
from dashboard.views.url_state import encode_state
from dashboard.workarounds.bokeh_speed import cache_property_defaults
from dashboard.workers import Limits


class FrameOnlyDispatcher:
    """Runs the "frame" slot's task synchronously, and leaves all other tasks pending."""

    limits = Limits()

    get_cached_batch = Batch

    def submit(self, slot, tasks, on_change, poll_interval=0, on_late_result=None):
        on_change(Batch(tasks, {0: tasks[0].function(*tasks[0].args)} if slot == "frame" else {}))

    def cancel(self, slot):
        pass

    drop = cancel

    def call_later(self, seconds, callback):
        pass


@pytest.fixture
def session():
    with set_curdoc(Document()):
        yield Session(State(load_example("pde1").replace(n=5), FrameOnlyDispatcher.limits), FrameOnlyDispatcher())


@pytest.mark.slow
def test_every_example_renders_and_stays_selected_when_its_constants_change(session):
    controls, *_ = (view(session) for view in (Controls, EditorPanel, ExploreTab, Headline))
    for name in read_example_tables():
        small = load_example(name).replace(n=5, refinement_steps=0)
        modified = small.with_constants(
            {constant.name: (constant.value + constant.high) / 2 for constant in small.problem.constants}
        )
        for experiment in (small, modified):
            session.state.history.experiment = experiment
            assert session.results.solve.frame.experiment == experiment
            assert load_example(controls._problem_select.value).problem == small.problem, name


def test_the_export_figure_selection_survives_a_solve_but_not_a_tab_change(session):
    ExploreTab(session)
    session.state.view.drawer = "Share"
    figure = SharePanel(session)._figure_select
    figure.value = figure.options["Convergence"]
    session.results.solve.phase = Phase.SOLVING
    assert figure.value == figure.options["Convergence"]
    session.state.view.tab = "Studies"
    assert figure.options == {"All": figure.value}


def test_cached_defaults_do_not_change_the_document(session, monkeypatch):
    def serialize_page():
        document = Document()
        pn.Column(Controls(session), Headline(session), ExploreTab(session)).server_doc(document)
        text = repr(document.to_json(deferred=False))
        return re.sub(r"\bp\d+|[0-9a-f-]{32,36}|(?<=[A-Za-z])\d{5}\b|0x\w+", "", text)  # strip generated IDs

    monkeypatch.setattr(Batch, "elapsed", 0)
    for name in ("has_unstable_default", "instance_default"):
        method = getattr(PropertyDescriptor, name)
        monkeypatch.setattr(PropertyDescriptor, name, getattr(method, "__wrapped__", method))
    uncached = serialize_page()
    cache_property_defaults()
    assert serialize_page() == serialize_page() == uncached


def test_the_shared_link_tracks_the_linked_parameters(session, monkeypatch):
    monkeypatch.setattr(type(pn.state), "location", SimpleNamespace(href="http://localhost/app"))
    state = session.state
    state.view.drawer = "Share"
    link_box = LinkBox(session)
    for view in ({"study": {"ready": "Oversampling"}}, {"zoom": Window(0, 0, 0.5, 0.5)}, {"mode": 3}):
        state.update(**view)
        assert encode_state(state, drawer="") in link_box._text.object


def test_the_epsilon_control_is_hidden_for_a_kernel_without_shape_parameter(session):
    controls = pn.panel(Controls(session))
    [row] = [row for row in controls.select(pn.Row) if getattr(row[0], "label", "").startswith("Shape ε")]
    for kernel, is_visible in (("polyharmonic", False), ("multiquadric", True)):
        assert session.state.change_settings(kernel=kernel)
        assert row.visible == is_visible


@pytest.mark.slow
def test_every_custom_component_is_defined_before_the_first_page():
    """Panel sends a later definition to one session only, so the other open pages could not show the component."""
    script = """
import pkgutil, importlib
from bokeh.model import Model
import dashboard.views.layout
model_names = set(Model.model_class_reverse_map)
for module in pkgutil.walk_packages(dashboard.views.__path__, "dashboard.views."):
    importlib.import_module(module.name)
print(*(Model.model_class_reverse_map.keys() - model_names), end="")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == ""
