"""The lessons in the drawer and in projector mode, without a browser."""

from html import unescape

import panel as pn
import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

from core.experiment import load_example
from dashboard.session.lessons import parse_lesson, read_lessons
from dashboard.sharing.links import Link, encode
from dashboard.views.lessons import LessonsPanel, ProjectorLesson
from dashboard.views.url_state import open_link
from dashboard.workers import Limits
from tests.dashboard.fakes import open_session

LESSONS = read_lessons()[0]
VALID_STEP = "# Title\n## Step\n```toml\n{}\n```\n"


@pytest.fixture
def session():
    with set_curdoc(Document()):
        session, state, _ = open_session(load_example("pde1"))
        state.view.drawer = "Lessons"
        yield session


def get_visible_texts(view, role):
    panes = view.layout.select(pn.pane.Markdown)
    return [pane.object.replace("\u00a0", " ") for pane in panes if pane.visible and role in pane.css_classes]


def complete_first_lesson(view):
    for _ in range(7):
        view.step_forward()
    assert view.state.lesson_progress.lesson_step == 4 and view.state.view.pinned is not None


@pytest.mark.parametrize("view_class", [LessonsPanel, ProjectorLesson])
@pytest.mark.parametrize(("name", "problem_name"), [("2-rate", "pde1"), ("7-expanded-form", "pde2")])
def test_choosing_a_lesson_replaces_the_previous_lessons_experiment_and_view(session, view_class, name, problem_name):
    state, view = session.state, view_class(session)
    complete_first_lesson(ProjectorLesson(session))
    state.update(tab="Stability", picture="collapse")
    view._lesson_select.value = name
    assert (state.experiment, state.view.pinned) == (load_example(problem_name), None)
    assert (state.view.tab, state.view.picture, state.view.field) == ("Explore", "", "solution")
    assert get_visible_texts(view, "predict") == [LESSONS[name].steps[0].predict]
    assert not get_visible_texts(view, "notice")


def test_going_back_to_the_first_question_removes_its_answer_from_the_plots(session):
    state, view = session.state, ProjectorLesson(session)
    view._lesson_select.value = "2-rate"
    view.step_forward()
    assert (state.experiment.method.tau, state.view.picture) == (4, "convergence")
    view.step_back()
    assert (state.experiment, state.view.picture, state.lesson_progress.lesson_step) == (load_example("pde1"), "", 0)


@pytest.mark.parametrize("source", ["same problem", "same experiment", "other problem", "link"])
def test_opening_an_experiment_removes_the_lessons_answer_and_pin(session, source):
    state, projector_lesson, panel = session.state, ProjectorLesson(session), LessonsPanel(session)
    complete_first_lesson(projector_lesson)
    experiments = {"same experiment": state.experiment, "other problem": load_example("chimney")}
    experiment = experiments.get(source, load_example("pde1").replace(n=9))
    state.view.drawer = "Share"
    if source == "link":
        assert open_link(state, encode(Link(experiment)))
    else:
        assert state.open_experiment(lambda: experiment)
    state.view.drawer = "Lessons"
    assert (state.experiment, state.view.pinned, state.lesson_progress.lesson, state.lesson_progress.lesson_step) == (
        experiment,
        None,
        "",
        0,
    )
    for view in (projector_lesson, panel):
        assert not get_visible_texts(view, "notice") and not get_visible_texts(view, "predict")
        assert view._start_button.visible

    projector_lesson.step_forward()
    assert state.experiment == load_example("pde1")
    assert get_visible_texts(projector_lesson, "predict") == [LESSONS["1-oversampling"].steps[0].predict]


def test_reopening_the_drawer_after_opening_a_file_does_not_restore_the_lesson(session):
    state = session.state
    complete_first_lesson(ProjectorLesson(session))
    state.view.drawer = ""
    state.open_experiment(lambda: load_example("pde1").replace(n=9))
    state.view.drawer = "Lessons"
    assert (state.view.pinned, state.lesson_progress.lesson_step) == (None, 0)


def test_changing_a_setting_keeps_the_current_question(session):
    view = ProjectorLesson(session)
    view.step_forward()
    view.step_forward()
    session.state.change_settings(gamma=2)
    assert get_visible_texts(view, "predict") == [LESSONS["1-oversampling"].steps[1].predict]


def test_a_qualified_setting_gets_a_slider():
    [step] = parse_lesson(VALID_STEP.format("method.tau = 6\nn = 9")).steps
    assert step.sliders == ("tau", "n")


def test_a_lesson_over_the_hosts_limit_leaves_the_current_lesson_selected():
    with set_curdoc(Document()):
        session, state, _ = open_session(load_example("pde1").replace(n=5), Limits(max_centers=100))
        state.update(drawer="Lessons", lesson="2-rate", lesson_step=1)
        view = ProjectorLesson(session)
        view._lesson_select.value = "4-shape"
    assert (view._lesson_select.value, state.lesson_progress.lesson, state.lesson_progress.lesson_step) == (
        "2-rate",
        "2-rate",
        1,
    )
    assert "this host allows 100" in state.message


@pytest.mark.parametrize("view_class", [LessonsPanel, ProjectorLesson])
def test_a_link_to_a_missing_lesson_shows_no_other_lessons_answer(session, view_class):
    session.state.update(lesson="deleted", lesson_step=2)
    assert not get_visible_texts(view_class(session), "notice")


@pytest.mark.parametrize(
    ("text", "expected_cause"),
    [
        (VALID_STEP.format('problem = "<b>"'), "Unknown problem '<b>'"),
        (VALID_STEP.format("tau = "), "not valid TOML"),
        (VALID_STEP.format("self = 1"), "'self'"),
        (VALID_STEP.format("sliders = [[1]]"), "Unknown slider"),
        ("# Title\nOnly an introduction.", "has no steps"),
        ("", "starts with '# Its title'"),
    ],
)
def test_an_invalid_file_is_reported_collapsed_below_the_lesson(session, tmp_path, monkeypatch, text, expected_cause):
    (tmp_path / "invalid.md").write_text(text)
    monkeypatch.setenv("KANSALAB_LESSONS", str(tmp_path))
    panel, projector_lesson = LessonsPanel(session), ProjectorLesson(session)
    for view in (panel, projector_lesson):
        report = view.layout[-1]
        summary, _, details = report.object.partition("</summary>")
        assert report.visible and summary.startswith('<details class="file-errors">') and "invalid.md" in summary
        assert expected_cause in unescape(details) and "<b>" not in details
    projector_lesson.step_forward()
    assert panel.layout[-1].visible and not projector_lesson.layout[-1].visible
