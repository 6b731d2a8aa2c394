"""`refinement = "auto"` on the page, where the choice is a change of the state."""

import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import core
from core._util import InputError
from core.experiment import load_example
from dashboard.session.editor_state import EditorState, create_heat_template, with_problem
from dashboard.session.host_limits import enforce_limits
from dashboard.session.live_solve import Phase
from dashboard.tasks import live
from dashboard.workers import Limits
from tests.dashboard.fakes import open_session
from tests.problems import make_box

LAYER = core.pose("-a u'' + u' = 0", domain=make_box(1), boundary=["u = x"], constants={"a": 0.001})


@pytest.fixture(autouse=True)
def document():
    with set_curdoc(Document()):
        yield


def open_and_solve(experiment, limits=None):
    session, state, workers = open_session(experiment, limits)
    workers.run_pending()
    return session, state, workers


def edit_constants(experiment, text):
    fields = EditorState.from_problem(experiment.problem)
    return EditorState({**fields.texts, "constants": text}, fields.shape, fields.geometry).to_problem()


def test_page_switches_to_adaptive_refinement_with_a_notice():
    session, state, _ = open_and_solve(LAYER)
    assert (state.history.requested, state.experiment) == (LAYER, LAYER.adaptive)
    assert (session.results.solve.phase, session.results.solve.frame.verdict.text) == (Phase.DONE, "Sound")
    assert state.notice == core.solve(LAYER).refinement_note.text
    assert not state.history.can_undo


def test_new_constant_repeats_the_choice_and_the_switch_overrides_it():
    session, state, workers = open_and_solve(LAYER)
    state.edit_experiment(lambda: state.experiment.replace(a=1))
    workers.run_pending()
    assert state.experiment.is_automatic
    assert session.results.solve.frame.experiment == state.displayed_experiment == LAYER.replace(a=1).uniform
    state.undo()
    workers.run_pending()
    assert state.experiment == LAYER.adaptive
    state.change_settings(refinement="uniform")
    workers.run_pending()
    assert state.experiment == LAYER.uniform
    assert session.results.solve.frame.verdict.grade == "warning"
    state.reset()
    workers.run_pending()
    assert state.experiment == LAYER.adaptive


def test_the_page_returns_to_the_uniform_solution_if_adaptive_refinement_fails(monkeypatch):
    def fail(*_):
        raise InputError("Out of memory.")

    monkeypatch.setattr(live, "solve_steps", fail)
    session, state, _ = open_and_solve(LAYER)
    assert (state.experiment, session.results.solve.phase) == (LAYER.uniform, Phase.DONE)
    assert "adaptive refinement failed: Out of memory." in state.notice


def test_the_page_solves_an_unbounded_source_adaptively():
    session, state, _ = open_and_solve(core.pose("-u'' = 1 / sqrt(x)", domain=make_box(1)))
    assert state.experiment.is_adaptive
    assert session.results.solve.frame.record.to_solution()([0.25]) == pytest.approx(1 / 6, abs=1e-4)


def test_a_limited_host_refines_the_live_plots_within_its_limit_and_keeps_studies_uniform():
    session, state, _ = open_and_solve(LAYER, Limits(max_centers=200))
    assert session.results.solve.frame.step and session.results.solve.frame.columns <= 200
    assert enforce_limits(state.limits, LAYER) == LAYER.uniform


@pytest.mark.parametrize("preset", ["pde1", "pde4", "chimney"])
def test_user_problem_over_a_preset_gets_the_defaults_of_a_file(preset):
    before = load_example(preset)
    assert with_problem(before, LAYER.problem, enrich=before.method.space == "plain") == LAYER


def test_user_problem_keeps_the_user_settings():
    edited = with_problem(load_example("pde1").replace(kernel="gaussian"), LAYER.problem, enrich=True)
    assert edited == LAYER.replace(kernel="gaussian", refinement="uniform")
    assert not with_problem(load_example("chimney").uniform, LAYER.problem).is_automatic
    assert with_problem(create_heat_template(), LAYER.problem) == LAYER


def test_reset_does_not_return_to_a_problem_that_was_undone():
    _, state, _ = open_session(load_example("pde1"))
    state.open_experiment(lambda: LAYER)
    state.undo()
    state.change_settings(n=9)
    state.reset()
    assert state.experiment == load_example("pde1")


def test_duplicate_constant_is_rejected():
    with pytest.raises(InputError, match="constant a is given twice"):
        edit_constants(LAYER, "a = 1; a = 2")


def test_entered_value_widens_the_slider_range():
    (constant,) = edit_constants(LAYER, "a = 0.8 from 1 to 41").constants
    assert (constant.value, constant.low, constant.high) == (0.8, 0.8, 41)
    with pytest.raises(InputError, match="below its max"):
        edit_constants(LAYER, "a = 2 from 41 to 1")
