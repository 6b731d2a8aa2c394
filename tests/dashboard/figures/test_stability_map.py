"""The stability map's color scale and captions match its cell values."""

import numpy as np
import pytest

import core
from core.studies import Outcome
from dashboard.views.theorems.region import VIEW
from tests.problems import make_box, pose_problem


def build_report(amplification_at):
    """Return the view's report on synthetic outcomes. A cell fails if `amplification_at(gamma)` is None."""
    plan = VIEW.plan_tasks(core.load("pde1"), lambda experiment: experiment)
    outcomes = {}
    for unit in plan.tasks:
        for experiment in unit.experiments:
            value = amplification_at(experiment.method.gamma)
            values = {"amplification": value, "error_l2": 1e-3, "fill_distance": 0.1, "fill_distance_y": 0.05}
            outcome = Outcome(failure="Too large.") if value is None else Outcome(values, amplification=value)
            outcomes.setdefault(unit, {})[experiment] = outcome
    return VIEW.build_report(plan.subject, outcomes)


@pytest.mark.parametrize(
    ("amplification_at", "caption", "limits"),
    [
        (lambda gamma: 1 + 0.5 / gamma, "no cell is above", (1, 3)),
        (lambda gamma: 40 / gamma, "every cell is above", (1, 100)),
        (lambda gamma: 40 / gamma if gamma < 3 else None, "every cell is above", (1, 100)),
    ],
    ids=["all stable", "all unstable", "unstable beside failed"],
)
def test_map_without_edge_does_not_mention_edge(amplification_at, caption, limits):
    report = build_report(amplification_at)
    chart = report.charts["amplification"]
    assert caption in chart.caption
    assert chart.layers[0].limits == limits
    assert not {"edge", "gap"} & {layer.name for layer in chart.layers}
    text = " ".join([report.explanation, *report.sentences, *(item.caption for item in report.charts.values())])
    assert "edge" not in text and "dashed" not in text


def test_edge_separates_unstable_from_stable_cells():
    chart = build_report(lambda gamma: 1e6 if gamma == 1 else 1.2).charts["amplification"]
    [edge] = [layer for layer in chart.layers if layer.name == "edge"]
    assert set(edge.x[np.isfinite(edge.x)]) == {0.5}
    assert "edge" in chart.caption
    assert chart.layers[0].limits == (1, 1e8)


def test_constants_named_like_axes_do_not_affect_map():
    experiment = pose_problem("-Δu = gamma + n", make_box(1), constants={"gamma": 2, "n": 3})
    study, _ = VIEW.plan_tasks(experiment, lambda admitted: admitted).subject
    experiments = [point[0] for point in study.points.values()]
    assert {item.problem for item in experiments} == {experiment.problem}
    assert len({(item.method.gamma, item.method.n) for item in experiments}) == len(experiments)
