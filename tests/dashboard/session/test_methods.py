"""The comparison of methods on the page, and the controls and plots of the symmetric and RBF-FD spaces."""

import numpy as np
import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

import core
from dashboard.figures import raster
from dashboard.figures.curves import make_spectrum_chart
from dashboard.figures.methods import METHODS
from dashboard.tasks.live import solve_frame
from dashboard.views.control_set import ControlSet
from dashboard.views.explore import get_chart_builders
from dashboard.views.theorems.catalogue import VIEWS
from dashboard.views.url_state import encode_state, open_link
from tests.dashboard.fakes import open_session
from tests.problems import make_box, pose_problem

INTERVAL = pose_problem("-u_xx + u = f", make_box(1), exact="sin(5 x)").replace(space="plain", n=21, tau=4, epsilon=12)


@pytest.fixture(autouse=True)
def document():
    with set_curdoc(Document()):
        yield


def open_methods_chart(experiment):
    session, state, workers = open_session(experiment)
    workers.run_pending(skip=())
    assert not METHODS.keys() & session.results.refinements.keys()
    state.view.convergence_view = "methods"
    workers.run_pending(skip=())
    return session, get_chart_builders(session)["convergence"]()


@pytest.mark.slow
def test_method_curves_match_direct_solves_and_are_computed_only_when_shown():
    session, chart = open_methods_chart(INTERVAL)
    errors = {layer.name: layer.y[2] for layer in chart.layers if layer.name in METHODS}
    solution = core.solve(INTERVAL)
    expected = {"Best in the space": solution.best_error_l2, "Least squares": solution.error_l2}
    for name, space in (("Kansa", "plain"), ("Symmetric", "symmetric"), ("RBF-FD", "rbf-fd")):
        expected[name] = core.solve(INTERVAL.replace(space=space, weights="kansa")).error_l2
    assert errors == pytest.approx(expected, rel=1e-3)

    _, other_state, _ = open_session(INTERVAL)
    assert open_link(other_state, encode_state(session.state)) and other_state.view.convergence_view == "methods"
    session.state.view.tab = "Solution"
    assert not METHODS.keys() & session.results.refinements.keys()


@pytest.mark.slow
def test_inapplicable_method_is_omitted_with_its_reason():
    _, chart = open_methods_chart(INTERVAL.replace(tau=2.25))
    assert "Symmetric left out" in [layer.label for layer in chart.layers]
    assert chart.caption.startswith("Symmetric: ") and "fourth derivatives" in chart.caption


@pytest.mark.parametrize("space", ["symmetric", "rbf-fd"])
def test_frame_shows_the_basis_of_the_space_and_no_outer_centers(space):
    frame = solve_frame(INTERVAL.replace(space=space), False, False)
    assert len(frame.outer_centers) == 0
    assert frame.basis[1:].min() < -0.01  # unlike translates of the Matérn kernel, which are positive


def test_ignored_setting_is_disabled():
    session, state, _ = open_session(INTERVAL.replace(space="rbf-fd"))
    controls = ControlSet(session)
    epsilon, stencil_size = map(controls.get_setting_input, ("epsilon", "stencil_size"))
    controls.show()
    assert epsilon.layout.visible and epsilon.slider.disabled and stencil_size.layout.visible
    state.change_settings(space="plain")
    controls.show()
    assert not epsilon.slider.disabled and not stencil_size.layout.visible


@pytest.mark.slow
def test_large_sparse_system_has_thinned_points_and_extreme_singular_values():
    frame = solve_frame(core.load("pde1", space="rbf-fd", weights="kansa", n=115, stencil_degree=2), False, False)
    full, zoomed = (frame.extract_raster(raster.Slice(window=raster.Window(0, 0, side, side))) for side in (1, 0.5))
    assert len(full.select_points(frame.experiment, frame.centers)) == raster.MAX_SPARSE_POINT_COUNT
    assert len(zoomed.select_points(frame.experiment, frame.centers)) == (frame.centers <= 0).all(axis=1).sum()
    assert list(make_spectrum_chart(frame).layers[-1].x) == [1, 115**2]


@pytest.mark.slow
def test_theorem_view_plots_worst_case_above_optimum():
    view = VIEWS["theorem1"]
    tasks = view.plan_tasks(INTERVAL, lambda experiment: experiment).tasks
    charts = view.build_report(INTERVAL, {key: task.function(*task.args) for key, task in tasks.items()}).charts
    curves = {layer.name: np.array(layer.y) for layer in charts["worst-case"].layers}
    assert curves["worst case"][2] == pytest.approx(core.solve(INTERVAL).worst_case_error)
    assert (curves["optimum"][:4] <= 1.001 * curves["worst case"][:4]).all()
    assert len(charts["worst-solution"].layers[-1].x) == len(core.solve(INTERVAL).collocation.interior)
