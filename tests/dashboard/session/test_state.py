from dataclasses import replace

import numpy as np
import pytest

from core.diagnostics import prepare_check
from dashboard.figures.chart import Axis, expand_log_range
from dashboard.figures.curves import Snapshot, make_convergence_chart, make_spectrum_chart
from dashboard.figures.maps import make_field_chart, make_points_chart
from dashboard.figures.pin import describe_differences
from dashboard.figures.raster import Slice
from dashboard.session.state import State
from dashboard.tasks.live import create_frame_task, solve_frame
from dashboard.workers import Limits
from tests.problems import load_examples, make_box, pose_problem

PDE1 = load_examples()["pde1"]


def create_state(max_centers=None):
    return State(PDE1, Limits(max_centers=max_centers))


def test_a_drag_is_undone_as_one_change():
    state = create_state()
    for changes in ({"tau": 5.5}, {"tau": 6}, {"n": 11}):
        state.change_settings(**changes)
    state.undo()
    assert state.experiment == PDE1.replace(tau=6)
    state.undo()
    assert (state.experiment, state.history.can_undo) == (PDE1, False)


def test_rejected_change_sets_only_the_message():
    state = create_state(max_centers=1000)
    assert not state.change_settings(n=41)
    assert (state.experiment, state.history.can_undo) == (PDE1, False)
    assert "1,681 centres; this host allows 1,000" in state.message
    assert state.change_settings(n=31)
    assert state.message == ""


def test_title_does_not_enter_the_shared_cache():
    private = replace(PDE1, problem=replace(PDE1.problem, title="Exam, question 3"))
    assert create_frame_task(private, False).args[0].problem.title == ""


def test_log_axis_keeps_its_range_and_ignores_zeros():
    assert expand_log_range(1e-8, 1, [0, 1e-5, np.nan, 0.5]) == (1e-8, 1)
    assert expand_log_range(1e-8, 1, [2e3]) == (1e-8, 1e4)
    assert np.isnan(Axis("", log=True).mask_invalid([0, -1, np.inf])).all()


def test_pin_differences_text():
    before, after = (
        Snapshot(solve_frame(experiment, False), {}) for experiment in (PDE1, PDE1.replace(weights="trapezoid"))
    )
    assert "(WLS-Id → VLS-Tp): L² error 6.47 times smaller" in describe_differences(before, after)


@pytest.mark.parametrize(
    "experiment",
    [
        PDE1.replace(n=3, gamma=1),
        PDE1.replace(n=5, epsilon=1e9),
        replace(PDE1, problem=replace(PDE1.problem, exact="0")).replace(n=5),
        load_examples()["boundary-layer"].replace(n=3),
        load_examples()["cube"].replace(n=3, weights="vls"),
    ],
)
def test_degenerate_results_still_make_charts_with_finite_scales(experiment):
    current, other = solve_frame(experiment, True), solve_frame(PDE1.replace(n=5), False)
    raster = current.extract_raster(Slice())
    charts = [
        make_points_chart(current, raster, True),
        make_spectrum_chart(current, other),
        make_convergence_chart(Snapshot(current, {})),
    ]
    charts += [
        make_field_chart(current, raster, field, (other, other.extract_raster(Slice())))
        for field in ("error", "solution", "residual")
    ]
    ranges = [axis.range for chart in charts for axis in (chart.x, chart.y) if axis.range]
    ranges += [layer.limits for chart in charts for layer in chart.layers if hasattr(layer, "limits")]
    assert all(np.isfinite(bounds).all() and bounds[0] < bounds[1] for bounds in ranges)


def test_frame_does_not_wait_for_the_reference():
    experiment = pose_problem("-u_xx = 1 + x^3", make_box(1.25))
    early = solve_frame(experiment, False, checked=False)
    assert (early.verdict, early.error, sorted(early.fields)) == (None, None, ["solution", "source"])
    prepare_check(experiment.problem)
    assert solve_frame(experiment, False, checked=False).verdict == ("sound", "Sound")


def test_default_field_is_the_error_only_with_an_exact_solution():
    state = State(PDE1, Limits())
    state.open_experiment(lambda: load_examples()["chimney"])
    assert state.view.field == "solution"
    state.view.field = "residual"
    state.change_settings(tau=4)
    assert state.view.field == "residual"
    state.open_experiment(lambda: PDE1)
    assert state.view.field == "error"


def test_teaches_text_applies_only_to_the_original_settings():
    state = create_state()
    assert "converge at the rate" in state.history.teaches
    state.open_experiment(lambda: PDE1.replace(gamma=1))  # as a link or a lesson does
    assert state.history.teaches == ""
    state.open_experiment(lambda: replace(PDE1, problem=replace(PDE1.problem, teaches="My own.")).replace(n=9))
    assert state.history.teaches == "My own."
    state.change_settings(n=11)
    assert state.history.teaches == ""


def test_lesson_ends_when_its_drawer_closes_or_its_problem_changes():
    state = create_state()
    state.update(drawer="Lessons", lesson="2-rate", lesson_step=2)
    positions = []
    for drawer in ("Share", "", "Share", "Lessons"):
        state.view.drawer = drawer
        state.change_settings(n=state.experiment.method.n + 1)
        positions.append((state.lesson_progress.lesson, state.lesson_progress.lesson_step))
    assert positions == [("2-rate", 2), ("", 0), ("", 0), ("2-rate", 2)]
    state.open_experiment(lambda: load_examples()["chimney"])
    assert (state.lesson_progress.lesson, state.lesson_progress.lesson_step) == ("", 0)


@pytest.mark.parametrize("is_user_pin", [False, True])
@pytest.mark.parametrize("ending", ["closed", "another problem", "another lesson"])
def test_a_lessons_pin_ends_with_the_lesson(ending, is_user_pin):
    state = create_state()
    state.update(drawer="Lessons", lesson="2-rate", lesson_step=2, pinned=PDE1.replace(tau=4))
    if is_user_pin:
        state.view.pinned = PDE1.replace(tau=6)
    pinned = state.view.pinned
    if ending == "closed":
        state.view.drawer = ""
    elif ending == "another problem":
        state.open_experiment(lambda: load_examples()["chimney"])
    else:
        state.update(lesson="3-weights", lesson_step=0)
    assert state.view.pinned == (pinned if is_user_pin else None)
    if ending == "closed":
        state.view.drawer = "Lessons"
        assert (state.lesson_progress.lesson_step, state.view.pinned) == (2, pinned)


def test_a_change_of_several_parts_notifies_a_watcher_once_with_final_values():
    state, calls = create_state(), []
    state.update(drawer="Lessons", lesson="2-rate", lesson_step=2, pinned=PDE1.replace(tau=4))
    names = ["experiment", "field", "pinned", "lesson"]
    state.watch(lambda *events: calls.append({e.name: state.get_value(e.name) for e in events}), names)
    chimney = load_examples()["chimney"]
    state.open_experiment(lambda: chimney)
    assert calls == [{"experiment": chimney, "field": "solution", "pinned": None, "lesson": ""}]
