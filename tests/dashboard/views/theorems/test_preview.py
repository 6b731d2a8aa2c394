import pytest

import core
from dashboard.views.theorems.catalogue import VIEWS
from dashboard.views.theorems.run import ViewRun


def plan_run(name, experiment):
    return ViewRun.from_experiment(VIEWS[name], experiment, lambda candidate: candidate)


@pytest.mark.parametrize("name", VIEWS)
def test_every_view_of_the_cube_starts_with_short_tasks(name):
    assert sum(task.seconds for task in plan_run(name, core.load("cube")).tasks[:2]) < 2.5


@pytest.mark.parametrize("name", VIEWS)
def test_small_experiment_has_no_preview(name):
    assert plan_run(name, core.load("pde1", n=11)).preview is None


def test_preview_is_labelled_has_no_verdict_and_is_replaced_by_the_first_curve():
    run = plan_run("equivalence", core.load("cube"))
    results = {index: task.function(*task.args) for index, task in enumerate(run.tasks[:3])}
    preview = run.build_report(results, is_complete=False)
    assert preview.has_curve and not preview.verdict and preview.remedy is None
    assert all(f"preview at n = {run.preview.experiment.method.n}" in chart.title for chart in preview.charts.values())
    assert not run.build_report(results, is_complete=True).charts  # every task at the full size has failed

    offset = len(run.preview.tasks)
    report = run.build_report(results | {offset + index: result for index, result in results.items()}, False)
    assert report.has_curve and report.verdict
    assert not any("preview" in chart.title for chart in report.charts.values())
    assert run.select_outcomes({0: "in the preview", offset: "at the full size"}) == {"own": "at the full size"}
