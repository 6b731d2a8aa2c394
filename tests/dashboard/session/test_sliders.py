"""The frames that follow a drag, and the prefetching of a slider's neighboring values."""

from itertools import islice

import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import core
from dashboard.session.input_target import InputTarget
from dashboard.session.live_solve import Phase
from dashboard.session.prefetch import iter_neighbors
from dashboard.views.headline import Headline
from dashboard.workers import Limits
from tests.dashboard.fakes import open_session
from tests.problems import make_box, pose_problem

EPSILON = InputTarget("epsilon")
INTERVAL = pose_problem("-u_xx = f", make_box(1), exact="sin(3 x)").replace(
    space="plain", refinement="uniform", epsilon=5
)


@pytest.fixture(autouse=True)
def document():
    with set_curdoc(Document()):
        yield


def start_solve(state, workers, epsilon):
    """Move the slider, and return the finished batch of its solve without delivering it."""
    state.change_value(EPSILON, epsilon)
    batch, _ = workers.slots["frame"]
    batch.results[0] = batch.tasks[0].function(*batch.tasks[0].args)
    return batch


def test_drag_displays_the_newest_finished_frame_and_ends_on_the_last_value():
    session, state, workers = open_session(INTERVAL)
    workers.run_pending(skip=())
    solve, headline = session.results.solve, Headline(session)
    oldest, newer = (start_solve(state, workers, epsilon) for epsilon in (4, 3))
    state.change_value(EPSILON, 2)
    for batch in (newer, oldest):
        workers.on_late_result(batch)
        assert (solve.frame.experiment.epsilon, solve.phase) == (3, Phase.SOLVING)
        assert "At ε = 3" in headline._verdict_pane.object
        assert all(curve.rate is None for curve in session.results.refinements.values())  # not those of ε = 5
    workers.run_pending()
    workers.on_late_result(newer)
    assert (solve.frame.experiment.epsilon, solve.phase) == (2, Phase.DONE)
    assert "At ε = 2" in headline._verdict_pane.object


def test_late_frame_does_not_replace_a_later_cached_one():
    session, state, workers = open_session(INTERVAL)
    workers.run_pending()
    late = start_solve(state, workers, 4)
    for epsilon in (5, 6):
        state.change_value(EPSILON, epsilon)
    workers.on_late_result(late)
    assert session.results.solve.frame.experiment.epsilon == 5


def test_prefetched_value_needs_no_task_and_equals_a_fresh_solve():
    session, state, workers = open_session(INTERVAL)
    workers.runs_prefetch = True
    for _ in range(40):
        workers.run_next_batch()
    assert all(task.speculative and not task.urgent for task in workers.slots["prefetch"][0].tasks)
    for target, value in [(EPSILON, 6), (EPSILON, 5), (InputTarget("gamma"), 2.75)]:
        state.change_value(target, value)
        results = session.results
        assert results.solve.phase is Phase.DONE and results.study_batch.finished and "prefetch" not in workers.slots
        assert results.solve.frame.error == pytest.approx(core.solve(state.experiment).error_l2)
        assert results.refinements["identity"].rate == pytest.approx(core.convergence(state.experiment).rate)


def test_neighbors_begin_with_the_active_slider_and_respect_the_limits():
    _, state, _ = open_session(core.load("pde1"), Limits(max_centers=23**2))
    state.change_value(InputTarget("n"), 21)
    methods = [experiment.method for experiment in iter_neighbors(state)]
    assert [method.n for method in methods[:3]] == [23, 19, 17]
    assert [method.tau for method in methods[3:5]] == [5.25, 4.75]
    assert {method.n for method in methods} == set(range(5, 24, 2))
    state.change_settings(refinement="adaptive")
    assert not list(islice(iter_neighbors(state), 1))
