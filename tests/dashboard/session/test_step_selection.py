"""An earlier adaptive step is a view of the run, and limits no other run."""

import numpy as np
import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

from core.discretization.adaptive.steps import StopReason
from dashboard.figures.raster import Window
from dashboard.sharing.links import Link, encode
from dashboard.tasks.results import with_results
from dashboard.views.explore import ExploreTab, get_chart_builders
from dashboard.views.headline import Headline
from dashboard.views.stepper import Stepper
from dashboard.views.url_state import encode_state, open_link
from tests.dashboard.fakes import open_session
from tests.problems import make_box, pose_problem

SHOCK = pose_problem("-u_xx = f", make_box(1), exact="tanh((x - 0.37) / 0.002)").replace(refinement="adaptive")
CACHE = {}


@pytest.fixture
def session():
    with set_curdoc(Document()):
        session, _, workers = open_session(SHOCK, cache=CACHE)
        workers.run_pending()
        yield session


def open_linked_session(code):
    session, state, workers = open_session(SHOCK.uniform.replace(n=5), cache=CACHE)
    assert open_link(state, code)
    workers.run_pending()
    return session


def test_selecting_a_step_changes_neither_experiment_nor_history(session):
    state, count = session.state, len(session.results.solve.steps)
    Stepper(session)._slider.value = 0
    assert (session.results.solve.frame.step.number, len(session.results.solve.steps)) == (0, count) and count > 1
    assert (state.experiment, state.history.can_undo) == (SHOCK, False)
    assert state.displayed_experiment == session.results.solve.frame.experiment == SHOCK.replace(refinement_steps=0)
    state.edit_experiment(lambda: with_results(state.experiment, (("middle", "u(0.5)"),)))
    assert session.results.solve.frame.step.number == 0

    linked = open_linked_session(encode_state(state))
    assert (linked.results.solve.frame.step.number, len(linked.results.solve.steps)) == (0, count)


@pytest.mark.parametrize("step", [True, "x", 1.5, [1]])
def test_link_with_an_invalid_step_is_rejected(session, step):
    assert (
        not open_link(session.state, encode_state(session.state, step=step)) and "Its step is" in session.state.message
    )


@pytest.mark.parametrize("source", ["slider", "link with a limit"])
def test_changed_setting_drops_the_step_limit(session, source):
    if source == "slider":
        Stepper(session)._slider.value = 0
    else:
        session = open_linked_session(encode(Link(SHOCK.replace(refinement_steps=0))))
        assert session.state.experiment.method.refinement_steps == 0 and len(session.results.solve.steps) == 1
    assert session.results.solve.frame.step.ending is StopReason.STEPS
    session.state.change_settings(refinement_tolerance=1e-6)
    session.requests.run_pending()
    assert (
        session.results.solve.frame.step.ending is StopReason.TOLERANCE
        and session.results.solve.frame.step.estimate <= 1e-6
    )


def test_more_steps_remedy_is_offered_without_a_finding(session):
    last = len(session.results.solve.steps) - 1
    for experiment in (
        SHOCK.replace(refinement_steps=0),
        SHOCK.replace(refinement_steps=last, refinement_tolerance=1e-7),
    ):
        session.state.open_experiment(lambda experiment=experiment: experiment)
        headline = Headline(session)
        session.requests.run_pending()
        assert headline._remedy_button.label == "Take more steps"
        headline._apply_remedy(None)
        session.requests.run_pending()
        assert session.results.solve.frame.step.ending is StopReason.TOLERANCE and not headline._remedy_button.visible


def test_playback_begins_with_the_uniform_grid(session):
    cards, slider = ExploreTab(session)._cards, Stepper(session)._slider
    ratios, limits = [], set()
    for position in range(slider.start, 1):
        slider.value = position
        chart = cards["points"].chart
        [widths] = [layer.y for layer in chart.layers if layer.name == "X"]
        ratios.append(widths.max() / widths.min())
        limits.add(chart.limits)
        assert widths.sum() == pytest.approx(1)
        assert (
            ("faded" in cards["field"].layout.css_classes) == ("Nothing is solved" in chart.caption) == (position < 0)
        )
    assert ratios == [2**halvings for halvings in range(len(ratios))] and len(ratios) > 3
    assert len(limits) == 1


def test_zoomed_map_is_faded_until_the_raster_of_its_step_arrives(session):
    state, card = session.state, ExploreTab(session)._cards["field"]
    state.view.zoom = Window(0.3, 0, 0.4, 1)
    session.requests.run_pending()
    last = card.chart.layers[0].y
    state.select_step(0)
    assert card.chart.layers[0].y is last and "faded" in card.layout.css_classes
    session.requests.run_pending()
    assert np.array_equal(card.chart.layers[0].y, get_chart_builders(session)["field"]().layers[0].y)
    assert card.chart.layers[0].y.max() > 10 * last.max() and "faded" not in card.layout.css_classes
