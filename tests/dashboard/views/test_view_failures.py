"""An exception in one view is reported, and does not affect the other views."""

import re
from pathlib import Path

import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import core
from dashboard import views
from dashboard.figures.live import LiveFigure
from dashboard.views.explore import ExploreTab
from dashboard.views.failure_notice import create_failure_notice
from dashboard.views.headline import Headline
from dashboard.views.job import Job
from dashboard.workers import Task
from tests.dashboard.fakes import open_session


@pytest.fixture
def session():
    with set_curdoc(Document()):
        session, _, workers = open_session(core.load("pde1", n=5))
        workers.run_pending()
        yield session


def pop_logged_exceptions(caplog):
    """Return the logged exceptions, and clear the log, as they are expected."""
    errors = [record.exc_info[1] for record in caplog.records if record.exc_info]
    caplog.clear()
    return errors


@pytest.mark.parametrize(("source", "name"), [("state", "experiment"), ("results", "frame")])
def test_a_failing_view_is_reported_until_it_recovers_and_blocks_no_other(session, source, name, caplog):
    state = session.state
    (state if source == "state" else session.results).watch(lambda _: 1 / (state.experiment.method.n - 7), name)
    notice, headline = create_failure_notice(state.guard), Headline(session)
    for n, is_reported in ((7, True), (9, False)):
        before = headline._verdict_pane.object
        state.change_settings(n=n)
        session.requests.run_pending()
        assert session.results.solve.frame.experiment.method.n == n and headline._verdict_pane.object != before
        assert notice.visible == is_reported
    assert [type(error) for error in pop_logged_exceptions(caplog)] == [ZeroDivisionError]


def test_an_exception_in_a_batch_callback_is_reported(session, caplog):
    state = session.state
    Job(session, "slot", "Computing").start([Task(int, ("0",))], lambda batch: batch.finished and 1 / batch.results[0])
    assert not state.guard.failed_callbacks
    session.requests.run_pending()
    assert create_failure_notice(state.guard).visible and len(pop_logged_exceptions(caplog)) == 1


def test_a_plot_that_fails_to_render_is_marked_failed_and_the_others_render(session, monkeypatch, caplog):
    cards, show = ExploreTab(session)._cards, LiveFigure.show
    with monkeypatch.context() as patch:
        patch.setattr(LiveFigure, "show", lambda self, chart: 1 / (self.plot.name != "points") and show(self, chart))
        session.state.change_settings(n=7)
        session.requests.run_pending()
    assert "could not be drawn" in cards["points"]._heading.object and "failed" in cards["points"].layout.css_classes
    assert "Full rank, 49" in cards["spectrum"]._caption.object
    assert pop_logged_exceptions(caplog)

    session.state.change_settings(n=9)
    session.requests.run_pending()
    assert "81 centres" in cards["points"]._heading.object and "failed" not in cards["points"].layout.css_classes


@pytest.mark.parametrize("retries_failures", [False, True])
def test_a_job_offers_to_retry_cancelled_tasks(session, retries_failures):
    job, batches = Job(session, "slot", "Computing", "Again", retries_failures), []
    job.start([Task(int, ("1",)), Task(core.load, ("no such problem",))], batches.append)
    job.cancel()
    assert batches[-1].cancelled and job._retry_button.visible
    job._retry_button.param.trigger("clicks")
    assert not job._retry_button.visible
    session.requests.run_pending()
    assert batches[-1].results == {0: 1} and job._retry_button.visible == retries_failures


def test_no_view_watches_the_session_unguarded():
    sources = [path.read_text(encoding="utf-8") for path in Path(views.__file__).parent.rglob("*.py")]
    assert len(sources) > 20 and not re.findall(
        r".*\b(?:state|state\.view|history|lesson_progress|results|solve)\.param\.watch.*", "".join(sources)
    )
