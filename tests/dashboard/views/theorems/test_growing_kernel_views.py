"""The theorem views and the Mechanism tab, for the two kernels that grow with r."""

import numpy as np
import pytest

import core
from core.record import SolutionRecord
from dashboard.figures.mechanism import make_center_charts, make_matrix_chart, make_mode_charts
from dashboard.tasks.mechanism import compute_center_view, compute_matrix_view, compute_mode_view
from dashboard.views.theorems.catalogue import VIEWS
from tests.dashboard.views.theorems.test_views import join_report_text, run_view

CASES = [{"kernel": "polyharmonic"}, {"kernel": "polyharmonic", "weights": "kansa"}, {"kernel": "multiquadric"}]


@pytest.mark.slow
@pytest.mark.parametrize("settings", CASES, ids=str)
def test_every_theorem_view_reports_finite_values(settings):
    experiment = core.load("pde1", n=7, tau=4, epsilon="auto", **settings)
    for name in VIEWS.keys() - {"map"}:
        view_report = run_view(name, experiment, max_n=9)
        assert view_report.verdict and len(view_report.charts) >= 2
        assert not {"nan", "inf", "None"} & {word.strip("[],.;%") for word in join_report_text(view_report).split()}


@pytest.mark.parametrize("settings", CASES, ids=str)
def test_the_mechanism_tab_shows_a_cardinal_function(settings):
    record = SolutionRecord.from_solution(core.solve(core.load("pde1", n=7, **settings)))
    center = compute_center_view(record, None)
    assert make_center_charts(center).keys() == {"basis", "cardinal"}
    assert np.nanmax(center.raster.fields["cardinal"]) == pytest.approx(1, abs=0.05)
    assert make_matrix_chart(compute_matrix_view(record), center.index).layers
    assert make_mode_charts(compute_mode_view(record, 0))
