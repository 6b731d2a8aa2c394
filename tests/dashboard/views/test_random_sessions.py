"""Takes a session through random actions, and compares it after each with a fresh session that opens its link.

For a long run, set KANSALAB_TEST_ACTIONS to the number of actions for each seed, and KANSALAB_TEST_SEEDS to a list of
seeds such as "1,2,3".
"""

import difflib
import hashlib
import os
import random
import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import panel as pn
import panel_material_ui as pmui
import pytest
from bokeh import models
from bokeh.document import Document
from bokeh.models import Plot
from cachetools import LRUCache
from panel.io.state import set_curdoc

from core.experiment.files import load_example
from dashboard.figures.raster import FULL_WINDOW, Window
from dashboard.session import controller
from dashboard.session.lessons import read_lessons
from dashboard.session.state import State
from dashboard.session.view_state import TABS
from dashboard.views import layout
from dashboard.views.page import Page
from dashboard.views.url_state import encode_state, open_link
from dashboard.workers import Limits
from tests.dashboard.fakes import FakeRequests
from tests.problems import make_box, pose_problem

ACTION_COUNT = int(os.environ.get("KANSALAB_TEST_ACTIONS", "25"))
SEEDS = [int(seed) for seed in os.environ.get("KANSALAB_TEST_SEEDS", "1").split(",")]
LIMITS = Limits(max_centers=600)
PROBLEMS = {"pde1": 7, "boundary-layer": 11, "cube": 4, "disk": 7, "l-shape": 7, "hot-spot": 7, "thin-layer": 7}
"""Examples of each dimension and both kinds of refinement, with a small n for each."""
SETTINGS = {
    "slider": {"tau": [4, 5, 6], "n": [5, 7, 9], "gamma": [1, 3], "refinement_tolerance": [1e-2, 1e-4]},
    "noise": {"noise": [0, 1e-3], "regularization": [0, 1e-6]},
    "kernel": {"kernel": ["matern", "gaussian", "polyharmonic"], "weights": ["identity", "trapezoid"]},
}
SLOW_SLOTS = ("stability", "studies", "paper")
"""These slots stay pending if their estimated time exceeds `MAX_BATCH_SECONDS`."""
MAX_BATCH_SECONDS = 1.0


class HeadlessPage:
    """A full page without a browser, with a method for each user action."""

    def __init__(self, cache, code=""):
        self.document, self.workers = Document(), FakeRequests(LIMITS, cache)
        with set_curdoc(self.document):
            self.state = State(load_example("pde1").replace(n=7), LIMITS)
            assert not code or open_link(self.state, code), self.state.message
            self.session = controller.Session(self.state, self.workers)
            self.results = self.session.results
            self.page = Page(self.session, layout._TABS, layout._DRAWERS).page
        self.links = [encode_state(self.state)]

    def run_batches(self, max_batches=100):
        """Run up to `max_batches` pending batches."""
        with set_curdoc(self.document):
            for _ in range(max_batches):
                if not self.workers.run_next_batch(skip=self._list_slow_slots()):
                    return

    def _list_slow_slots(self):
        batches = {slot: batch for slot, (batch, _) in self.workers.slots.items() if slot in SLOW_SLOTS}
        return [
            slot for slot, batch in batches.items() if sum(task.seconds for task in batch.tasks) > MAX_BATCH_SECONDS
        ]

    def find_widgets(self, label):
        """Return the visible widgets whose label starts with `label`."""
        return [widget for widget in iter_visible(self.page) if str(getattr(widget, "label", "")).startswith(label)]

    def open_example(self, rng):
        name = rng.choice(list(PROBLEMS))
        self.state.open_experiment(lambda: load_example(name).replace(n=PROBLEMS[name]))
        return name

    def change_constant(self, rng):
        for constant in self.state.experiment.problem.constants[:1]:
            value = rng.choice([constant.low, (constant.low + constant.high) / 2])
            self.state.edit_experiment(partial(self.state.experiment.with_constants, {constant.name: value}))

    def open_singular_problem(self, rng):
        """Open a problem that only adaptive refinement can solve."""
        self.state.open_experiment(lambda: pose_problem("-u_xx = 1 / sqrt(x)", make_box(1)).replace(n=5))

    def toggle_pin(self, rng):
        self.session.toggle_pin()

    def toggle_adaptive(self, rng):
        if self.state.experiment.dimension < 3:  # the first step of a cube takes seconds
            self.state.change_settings(refinement="uniform" if self.state.experiment.is_adaptive else "adaptive")

    def select_step(self, rng):
        for slider in self.find_widgets("Step ") + self.find_widgets("Before step"):
            if isinstance(slider, pmui.IntSlider) and not slider.disabled:
                slider.value = rng.choice([slider.start, 0, slider.end, rng.randint(slider.start, slider.end)])
                return slider.value
        return None

    def change_zoom(self, rng):
        if (buttons := self.find_widgets("Zoom to the finest")) and rng.random() < 0.5:
            buttons[0].param.trigger("clicks")
        else:
            self.state.view.zoom = rng.choice([FULL_WINDOW, Window(0.25, 0.25, 0.5, 0.5), Window(0.9, 0, 1, 1)])
        return self.state.view.zoom

    def select_tab(self, rng):
        self.state.view.tab = rng.choice([*TABS, *["Explore"] * 5])
        return self.state.view.tab

    def change_view(self, rng):
        choices = {"field": ["error", "solution", "residual"], "slice_axis": [0, 2], "projector": [False, False, True]}
        choices |= {"drawer": ["", "Edit", "Share"], "mechanism_view": ["modes", "matrix"]}
        name = rng.choice(list(choices))
        setattr(self.state.view, name, rng.choice(choices[name]))
        return name, getattr(self.state.view, name)

    def open_lesson(self, rng):
        """Open a random lesson and click one of its steps."""
        name, lesson = rng.choice(list(read_lessons()[0].items()))
        number = rng.randint(1, len(lesson.steps))
        self.state.update(projector=False, drawer="Lessons")
        self.state.update(lesson=name, lesson_step=0)
        [button] = self.find_widgets(f"{number}. {lesson.steps[number - 1].title}")
        button.param.trigger("clicks")
        return name, number

    def undo(self, rng):
        self.state.undo()

    def reopen_link(self, rng):
        open_link(self.state, rng.choice(self.links))

    def cancel(self, rng):
        """Cancel an adaptive run after its first step, which is retained."""
        if self.state.experiment.is_adaptive and self.state.change_settings(seed=rng.randint(1, 3)):
            self.workers.after_part = lambda: self.results.solve.frame.is_measured and self.session.cancel()
            self.workers.run_pending()
            self.workers.after_part = lambda: None
            self.results.retry()  # resumes the convergence study
            self.state.notice = ""  # links do not store notices

    def change_setting(self, kind, rng):
        name = rng.choice(list(SETTINGS[kind]))
        value = rng.choice(SETTINGS[kind][name])
        self.state.change_settings(**{name: value})
        return name, value

    def perform_random_action(self, rng):
        """Perform a random action, and return its name and details."""
        method_names = ["open_example", "change_constant", "open_singular_problem", "toggle_pin", "toggle_adaptive"]
        method_names += ["select_step", "cancel", "change_zoom", "select_tab", "change_view", "open_lesson"]
        method_names += ["undo", "reopen_link"]
        actions = {name: getattr(self, name) for name in method_names} | {
            kind: partial(self.change_setting, kind) for kind in SETTINGS
        }
        name = rng.choice([*actions, "open_example", "select_step", "select_step", "slider"])
        with set_curdoc(self.document):
            details = actions[name](rng)
            self.state.message = ""  # links do not store validation errors
            if self.state.view.drawer == "Lessons" and not self.state.lesson_progress.lesson:
                self.state.view.drawer = ""  # the panel would still show the ended lesson, which links do not store
        self.links.append(encode_state(self.state))
        return name, details


def iter_visible(component):
    """Yield `component` and its descendants, except hidden or stale ones."""
    if not getattr(component, "visible", True) or "stale" in getattr(component, "css_classes", ()):
        return
    yield component
    if isinstance(component, pmui.Page):
        children = [*component.sidebar, *component.main, *(component.contextbar if component.contextbar_open else ())]
    elif isinstance(component, pmui.Accordion):
        children = []  # links do not store which sections are open
    else:
        children = getattr(component, "objects", ())
    for child in children:
        yield from iter_visible(child)


def snapshot_page(session):
    """Return a line for each visible text, control and plot. The lines are sorted, as CSS determines the order."""
    lines = []
    for component in iter_visible(session.page):
        if isinstance(component, pn.pane.Bokeh):
            lines += describe_plot(component.object.select_one({"type": Plot})) if component.object else []
        elif isinstance(component, pn.pane.HTML | pn.pane.Markdown):
            lines.append(re.sub('<div class="drawn">.*?</div>', "", component.object))  # no link names the last slider
        elif hasattr(component, "scene"):
            lines.append(hash_values(str(component.scene)))
        elif isinstance(component, pn.widgets.WidgetBase):
            value = "" if isinstance(component, pmui.Button | pmui.IconButton | pmui.FileDownload) else component.value
            lines.append(
                f"{component.label}: {value} {getattr(component, 'options', '')} disabled={component.disabled}"
            )
        else:
            lines.append(f"{component.css_classes} {component.styles.get('opacity', '')}")
    if session.results.solve.failure:  # the previous result stays visible, dimmed, but a fresh session has none
        lines = [line for line in lines if 'role="alert"' in line or "Since the pin" in line or "Pinned. " in line]
    return sorted(filter(None, lines))


def describe_plot(plot):
    limits = plot.tags or [(model.start, model.end) for model in (plot.x_range, plot.y_range)]
    yield f"plot {plot.name} {np.array(limits, float).tolist()}"
    for renderer in (model for model in plot.renderers if model.visible):
        source, glyph = renderer.data_source, renderer.glyph
        mapper = glyph.color_mapper if isinstance(glyph, models.Image) else None
        style = (
            (float(mapper.low), float(mapper.high), mapper.palette[0]) if mapper else getattr(glyph, "line_color", "")
        )
        yield f"layer {source.name} {style} {[hash_values(column) for column in source.data.values()]}"


def hash_values(values):
    return hashlib.sha1(np.asarray(values).tobytes()).hexdigest()[:8]


@pytest.mark.slow
def test_a_session_matches_a_fresh_session_opened_from_its_link(monkeypatch):
    monkeypatch.setattr(type(pn.state), "location", SimpleNamespace(href="http://localhost/app"))
    monkeypatch.setattr("dashboard.session.dispatch.Batch.elapsed", 0)
    for seed in SEEDS:
        run_random_session(seed)


def run_random_session(seed):
    rng, cache = random.Random(seed), LRUCache(600)
    session, history = HeadlessPage(cache), []
    for _ in range(ACTION_COUNT):
        history.append(session.perform_random_action(rng))
        if rng.random() < 0.2:  # the next action starts while batches are pending
            session.run_batches(max_batches=rng.randint(0, 2))
            continue
        session.run_batches()
        fresh = HeadlessPage(cache, encode_state(session.state))
        fresh.run_batches()
        differences = [line[:400] for line in difflib.unified_diff(snapshot_page(fresh), snapshot_page(session), n=0)]
        assert not session.state.guard.failed_callbacks, history[-8:]
        assert not differences, "\n".join(
            [f"Seed {seed}, after {len(history)} actions, the last being {history[-8:]}", *differences]
        )
