"""The live results and their views, with synchronous workers and every factorization counted."""

import io

import numpy as np
import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import core
from core.discretization.adaptive.steps import StopReason
from core.experiment.files import dumps
from core.linalg.factorization import Factorization
from dashboard.figures.raster import Window
from dashboard.session.host_limits import enforce_limits
from dashboard.session.live_solve import Phase
from dashboard.sharing.exports import export_solution_npz
from dashboard.sharing.handout import Handout, build_handout, parse_sliders
from dashboard.views.explore import ExploreTab, get_chart_builders
from dashboard.views.headline import Headline
from dashboard.views.mechanism import MechanismTab
from dashboard.views.solution import SolutionTab
from dashboard.views.stepper import Stepper
from dashboard.views.url_state import encode_state, open_link
from dashboard.workers import Limits
from tests.dashboard.fakes import open_session
from tests.problems import make_box, pose_problem

SHOCK = pose_problem("-u_xx = f", make_box(1), exact="tanh((x - 0.37) / 0.002)").replace(
    refinement="adaptive", refinement_tolerance=1e-6
)


@pytest.fixture(autouse=True)
def document():
    with set_curdoc(Document()):
        yield


@pytest.fixture
def factorized_columns(monkeypatch):
    """The column count of each factorized system."""
    columns, factor = [], Factorization.__init__

    def record_columns(self, *arguments):
        factor(self, *arguments)
        columns.append(len(self.column_scales))

    monkeypatch.setattr(Factorization, "__init__", record_columns)
    return columns


@pytest.mark.slow
@pytest.mark.parametrize(
    "experiment",
    [
        pose_problem("-Δu = 1 + x y^2", make_box(1, 1.125)).replace(n=7),
        SHOCK,
        pose_problem("-Δu = f", make_box(1, 1, 1), exact="x").replace(n=4),
    ],
    ids=["checked later", "adaptive", "3-D"],
)
def test_no_view_repeats_the_solve(experiment, factorized_columns):
    session, state, workers = open_session(experiment)
    ExploreTab(session), Headline(session)
    solution, mechanism = SolutionTab(session), MechanismTab(session)
    workers.run_pending()
    assert session.results.solve.phase is Phase.DONE
    assert factorized_columns == [step.columns for step in session.results.solve.steps or [session.results.solve.frame]]
    factorized_columns.clear()

    views = [
        {"show_numbers": True},
        {"field": "residual"},
        {"zoom": Window(0.3, 0.3, 0.4, 0.5)},
        {"pinned": experiment},
    ]
    for view in [*views, {"tab": "Solution"}, {"tab": "Mechanism", "mechanism_view": "matrix"}]:
        state.update(**view)
        workers.run_pending()
    export_solution_npz(dumps(experiment), False, session.results.solve.frame.record)
    assert (
        session.results.solve.frame.diagnostic_rows
        and "residual" in session.results.rasters[session.results.solve.frame.record].fields
    )
    assert (
        session.results.pinned.frame.verdict
        and "profile" in solution.task_results
        and "center" in mechanism.task_results
    )
    assert factorized_columns == []


def test_convergence_plot_reuses_the_solution_as_one_size(factorized_columns):
    session, _, workers = open_session(
        pose_problem("-u_xx = f", make_box(1), exact="sin(9 x)").replace(n=21, space="plain")
    )
    workers.run_pending(skip=())
    tasks = session.results.study_batch.tasks
    assert [task.args[1] for task in tasks if task.args[0].method.n == 21] == [("trapezoid", "random")]
    assert session.results.solve.frame.level in session.results.refinements["identity"].levels


def test_steps_are_displayed_on_arrival_and_phases_are_ordered():
    session, _, workers = open_session(SHOCK)
    phases, numbers = [session.results.solve.phase], []
    session.results.watch(lambda event: phases.append(event.new), "phase")
    workers.after_part = lambda: numbers.append(session.results.solve.frame.step.number)
    workers.run_pending()
    assert phases == [Phase.SOLVING, Phase.STEPPING, Phase.CHECKING, Phase.DONE]
    assert (
        list(dict.fromkeys(numbers)) == list(range(len(session.results.solve.steps)))
        and len(session.results.solve.steps) > 2
    )


def test_step_slider_matches_a_direct_solve_without_solving(factorized_columns):
    session, state, workers = open_session(SHOCK)
    slider = Stepper(session)._slider
    workers.run_pending()
    last, scales = len(session.results.solve.steps) - 1, set()
    for number in (0, 1, last):
        factorized_columns.clear()
        slider.value = number
        workers.run_pending()
        assert factorized_columns == [] and len(session.results.solve.steps) == last + 1
        scales.add(get_chart_builders(session)["field"]().y.range[0])
        expected = core.solve(state.displayed_experiment)
        assert session.results.solve.frame.record.unknowns.tolist() == expected.unknowns.tolist()
        assert (session.results.solve.frame.step.ending, session.results.solve.frame.verdict.text) == (
            expected.step.ending,
            expected.verdict,
        )
    assert state.experiment == SHOCK and len(scales) == 1


def test_cancel_keeps_and_checks_the_best_step(factorized_columns):
    session, state, workers = open_session(SHOCK)
    workers.after_part = lambda: len(session.results.solve.steps) == 2 and session.cancel()
    workers.run_pending()
    errors = [step.error_range for step in session.results.solve.steps]
    assert len(factorized_columns) == len(errors) == 2
    assert (
        state.displayed_experiment.method.refinement_steps
        == session.results.solve.frame.step.number
        == np.argmin(errors)
    )
    assert session.results.solve.phase is Phase.DONE and "is kept" in state.notice


def test_cancelled_solve_or_check_can_be_retried():
    session, _, workers = open_session(pose_problem("-u_xx = 2 + x^5", make_box(1.375)))
    session.cancel()
    assert (session.results.solve.phase, session.results.solve.frame) == (Phase.FAILED, None)
    session.results.retry()
    workers.run_pending(skip=("frame check", "refinement"))
    session.cancel()
    assert session.results.solve.phase is Phase.UNCHECKED
    session.results.retry()
    workers.run_pending()
    assert session.results.solve.phase is Phase.DONE


def test_host_limit_stops_the_run_without_rejecting_it():
    sizes = [solution.weighted_system.shape[1] for solution in core.refinement.solve_steps(SHOCK)]
    session, state, workers = open_session(SHOCK.uniform.replace(n=5), Limits(max_centers=sizes[1]))
    assert state.change_settings(refinement="adaptive")
    workers.run_pending()
    assert (session.results.solve.frame.columns, session.results.solve.frame.step.ending) == (sizes[1], StopReason.SIZE)
    with pytest.raises(core.InputError, match="a study cannot"):
        enforce_limits(state.limits, SHOCK)


def test_unbounded_source_is_rejected_with_a_working_remedy():
    session, _, workers = open_session(pose_problem("-u_xx = 1 / sqrt(x)", make_box(1)))
    headline = Headline(session)
    workers.run_pending()
    assert session.results.solve.phase is Phase.FAILED and headline._remedy_button.label == "Refine where it is needed"
    headline._apply_remedy(None)
    workers.run_pending()
    x = session.results.solve.frame.axes[0]
    assert session.results.solve.frame.fields["solution"] == pytest.approx(4 / 3 * (x - x**1.5), abs=1e-3)
    assert "columns at step" in headline._verdict_pane.object and "Rate" not in headline._verdict_pane.object


def test_convergence_plot_compares_steps_with_uniform_refinement():
    session, _, workers = open_session(SHOCK)
    workers.run_pending(skip=())
    curves = {layer.name: layer for layer in get_chart_builders(session)["convergence"]().layers}
    adaptive, uniform = curves["adaptive"], curves["uniform"]
    assert adaptive.x == [step.columns for step in session.results.solve.steps]
    assert uniform.x[-1] >= 0.9 * adaptive.x[-1]
    finest = core.solve(SHOCK.uniform.replace(n=session.results.refinements["identity"].levels[-1].n))
    assert (uniform.x[-1], uniform.y[-1]) == (finest.weighted_system.shape[1], pytest.approx(finest.error_range))


@pytest.mark.parametrize("pin_is_adaptive", [False, True])
def test_a_pin_of_the_other_kind_of_refinement_keeps_its_curve(pin_is_adaptive):
    uniform = SHOCK.uniform.replace(space="plain", tau=4)
    first, second = (SHOCK, uniform) if pin_is_adaptive else (uniform, SHOCK)
    session, state, workers = open_session(first)
    state.view.pinned = first
    workers.run_pending(skip=())
    state.edit_experiment(lambda: second)
    workers.run_pending(skip=())
    curves = {layer.name: layer for layer in get_chart_builders(session)["convergence"]().layers}
    pinned = "pinned adaptive" if pin_is_adaptive else "pinned uniform"
    assert [name for name in curves if name.startswith("pinned")] == [pinned]
    assert min(len(curves[name].x) for name in ("uniform", pinned)) > 3


def test_link_stores_the_zoom_and_rejects_an_invalid_one():
    _, state, _ = open_session(SHOCK)
    valid_code, invalid_code = encode_state(state, zoom=[0.25, 0, 0.5, 1]), encode_state(state, zoom=[0.5, 0, 0.5, 1])
    assert open_link(state, valid_code) and state.view.zoom == Window(0.25, 0, 0.5, 1)
    assert not open_link(state, invalid_code) and "zoom" in state.message
    state.open_experiment(lambda: core.load("pde1"))
    assert state.view.zoom.is_full


def test_exported_arrays_reproduce_the_solution():
    arrays = np.load(io.BytesIO(export_solution_npz(dumps(SHOCK), with_system=False)))
    x = arrays["grid_points"]
    kernels = SHOCK.kernel((x - arrays["centers"].T) / arrays["widths"].T) @ arrays["coefficients"]
    scaled = (x - arrays["polynomial_origins"].T) / arrays["polynomial_lengths"].T
    polynomials = scaled ** arrays["polynomial_powers"].T @ arrays["polynomial_coefficients"]
    assert kernels + polynomials == pytest.approx(np.tanh((x[:, 0] - 0.37) / 0.002), abs=1e-4)


def test_step_handout_needs_one_run_and_rejects_an_overridden_setting(monkeypatch):
    runs = []
    monkeypatch.setattr(
        "dashboard.tasks.live.solve_steps", lambda *args: runs.append(args) or core.refinement.solve_steps(*args)
    )
    sliders = parse_sliders(SHOCK, {"refinement_steps": "0, 1, 2"})
    assert b"Refinement steps" in build_handout(Handout(dumps(SHOCK), sliders, "", "error"))
    assert len(runs) == 1
    with pytest.raises(core.InputError, match="overrides “Centres n”"):
        parse_sliders(SHOCK, {"n": "5, 7"})


def test_failure_hides_the_equation_of_the_previous_problem():
    session, state, workers = open_session(SHOCK.uniform.replace(n=5))
    headline = Headline(session)
    workers.run_pending()
    assert "formulas" in headline._equation_pane.object
    state.open_experiment(lambda: pose_problem("-u_xx = 1 / sqrt(x)", make_box(1)))
    workers.run_pending()
    assert session.results.solve.failure and headline._equation_pane.object == ""


def test_a_pin_whose_solve_fails_is_removed_with_a_message():
    session, state, workers = open_session(SHOCK.uniform.replace(n=5))
    state.view.pinned = pose_problem("-u_xx = 1 / sqrt(x)", make_box(1))
    workers.run_pending()
    assert (state.view.pinned, session.results.pinned) == (None, None)
    assert state.message.startswith("The pinned result failed.") and "Cancelled" not in state.message
