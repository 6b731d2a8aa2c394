"""The user's own nodes on the page, with worker tasks run synchronously."""

from dataclasses import replace

import numpy as np
import pytest

import core
from dashboard.figures.labels import is_setting_active
from dashboard.figures.methods import BEST_APPROXIMATION, METHODS
from dashboard.session.editor_state import with_problem
from dashboard.sharing.links import Link, decode, encode
from dashboard.tasks.methods import solve_method_level
from dashboard.views.editor.points import PointsSection
from tests.core.discretization.test_own_nodes import BOUNDARY, INTERIOR, make_grid, pose_nodes
from tests.dashboard.fakes import open_session

CENTERS = 1.5 * make_grid(4) - 0.25  # 4 inside and 12 outside
EXPERIMENT = pose_nodes(CENTERS, INTERIOR, BOUNDARY, center_epsilons=np.arange(16) / 8 + 1)


def test_clicks_edit_exterior_centers_with_their_epsilons():
    session, state, workers = open_session(EXPERIMENT)
    section = PointsSection(session)
    state.view.drawer = "Edit"
    workers.run_pending()
    frame = session.results.solve.frame
    assert (len(frame.centers), len(frame.outer_centers)) == (4, 12)

    for action, point in (("Removes a centre from X", (-0.2, -0.2)), ("Adds a centre to X", (1.5, 0.5))):
        section._click_action.value = action
        state.update(clicked_point=point)
        workers.run_pending()
    method = state.experiment.method
    assert np.array_equal(method.added_centers, [*CENTERS[1:], (1.5, 0.5)])
    assert method.center_epsilons == (*EXPERIMENT.method.center_epsilons[1:], 2)

    section._reset_points(None)
    assert state.experiment.method.to_table(include_defaults=False).keys() == {"kernel", "epsilon", "boundary_exponent"}


def test_link_holds_own_nodes():
    assert decode(encode(Link(EXPERIMENT))).experiment == EXPERIMENT


@pytest.mark.parametrize("name", ["n", "gamma", "transform", "epsilon"])
def test_controls_without_effect_are_inactive(name):
    assert is_setting_active(name, core.load("pde1"))
    assert not is_setting_active(name, EXPERIMENT)


def test_editing_the_equation_keeps_own_nodes():
    edited = with_problem(EXPERIMENT, replace(EXPERIMENT.problem, equation="Δu - u = f"), enrich=True)
    assert edited.method.center_layout == EXPERIMENT.method.center_layout


def test_best_approximation_needs_no_square_system():
    [level] = solve_method_level(METHODS[BEST_APPROXIMATION].apply_to(EXPERIMENT), BEST_APPROXIMATION).values()
    assert 0 < level.error < core.solve(EXPERIMENT).error_l2
