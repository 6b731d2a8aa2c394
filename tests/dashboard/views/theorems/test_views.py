import json
import re

import numpy as np
import pytest

import core
from dashboard.cli import main
from dashboard.figures.chart import Series
from dashboard.figures.live import LiveFigure
from dashboard.views.theorems.catalogue import VIEWS

PROBLEMS = {
    "interval": ('shape = "box", lower = [0], upper = [1]', {"n": 13}),
    "annulus": ('shape = "annulus", center = [0, 0], inner_radius = 0.4, outer_radius = 1', {"weights": "kansa"}),
    "gaussian": ('shape = "box", lower = [0, 0], upper = [2, 1]', {"kernel": "gaussian", "epsilon": 2}),
    "flat": ('shape = "box", lower = [0, 0], upper = [1, 1]', {"tau": 8, "epsilon": 0.1, "q": 7}),
    "cube": ('shape = "box", lower = [0, 0, 0], upper = [1, 1, 1]', {"n": 4, "tau": 3}),
}


def join_report_text(report):
    return " ".join([report.explanation, *report.sentences])


def run_view(name, experiment, max_n):
    """Run view `name` for n ≤ `max_n` and the extreme γ only. Return its report, or its plan if no task ran."""
    plan = VIEWS[name].plan_tasks(experiment, lambda candidate: candidate)
    results = {
        key: task.function(*task.args)
        for key, task in plan.tasks.items()
        if not (isinstance(key, int) and key > max_n) and not (isinstance(key, tuple) and 1 < key[1] < 6)
        if key not in [("worst", n) for n in range(12, 100)]
    }
    return VIEWS[name].build_report(experiment, results) if results else plan


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_view_has_charts_and_text_for_any_problem(problem):
    shape, settings = PROBLEMS[problem]
    text = f"""version = 1
    [problem]
    equation = "-Δu + u = f"
    exact = "cos(x)"
    domain = {{ {shape} }}
    boundary = [{{ where = "x > 0.9", condition = "u_n + u = g" }}, {{ condition = "u = g" }}]"""
    experiment = core.loads(text).replace(**{"n": 7, **settings})
    for name in VIEWS.keys() - {"map"}:
        report = run_view(
            name, experiment, {1: 21, 2: 7, 3: 5 if name in ("theorem1", "weights") else 4}[experiment.dimension]
        )
        if (name, problem) == ("inverse", "interval"):
            assert "two points" in report.error_messages[0]
            continue
        assert report.verdict and report.explanation
        assert not {"nan", "inf", "None"} & {word.strip("[],.;%") for word in join_report_text(report).split()}
        assert 2 <= len(report.charts) <= 4 or "lost to rounding" in report.explanation
        for key, chart in report.charts.items():
            LiveFigure(chart, key)
            lines = [layer for layer in chart.layers if isinstance(layer, Series) and layer.name != "outline"]
            legend_entries = [series for series in lines if series.label]
            assert len(lines) < 2 or all(any(k.color == line.color for k in legend_entries) for line in lines), key
            assert not re.search(
                "[_^]", " ".join([chart.title, chart.x.label, chart.y.label, *(series.label for series in lines)])
            )


@pytest.mark.parametrize(
    ("name", "settings", "max_n", "agrees", "expected_text"),
    [
        ("constant", {"tau": 4}, 11, True, "C₀ is 0.919"),
        ("constant", {"tau": 4, "boundary_exponent": 0}, 11, False, "needs p = 3/2"),
        ("constant", {"tau": 4, "weights": "theta", "theta": 0}, 11, True, "sums give the boundary only"),
        ("equivalence", {"tau": 4, "weights": "trapezoid"}, 11, True, "[0.815, 1.07]"),
        ("equivalence", {"gamma": 1}, 11, None, "hides"),
        ("theorem1", {}, 41, True, "within the bound h⁻²⁰"),
        ("weights", {}, 15, True, "the grid predicts N¹·⁵"),
        ("inverse", {}, 11, None, "cut-off"),
        ("lemmas", {}, 11, True, "Lemma 2"),
    ],
)
def test_verdict_matches_measurements(name, settings, max_n, agrees, expected_text):
    report = run_view(name, core.load("pde1", n=11, **settings), max_n)
    assert report.agrees is agrees
    assert expected_text in join_report_text(report)


@pytest.mark.parametrize(
    ("name", "settings", "assumption"),
    [
        ("equivalence", {"n": 15, "gamma": 6}, "assumes even points"),
        ("equivalence", {"gamma": 1}, "assumes dense points"),
        ("equivalence", {"gamma": 6, "transform": "identity"}, "the boundary counts 0.071 times as much"),
        ("constant", {"tau": 4, "boundary_exponent": 0}, "needs p = 3/2"),
    ],
)
def test_unmet_assumption_is_reported_and_remedy_satisfies_it(name, settings, assumption):
    experiment = core.load("pde1", **{"n": 11, **settings})
    report = run_view(name, experiment, 11)
    assert assumption in report.explanation
    remedied = experiment.replace(**dict(report.remedy.settings))
    assert run_view(name, remedied, 11).agrees if name == "constant" else core.measure_stability(remedied).within_band


def test_flagged_points_are_hollow_or_omitted():
    def get_series_and_caption(**settings):
        chart = run_view("constant", core.load("pde1", n=8, **settings), 8).charts["constants"]
        return next(
            layer for layer in chart.layers if isinstance(layer, Series) and layer.name == "q = 0"
        ), chart.caption

    line, caption = get_series_and_caption(epsilon=0.1)
    assert np.isnan(line.y).all()
    assert "Not drawn: lost to rounding" in caption
    line, caption = get_series_and_caption(gauss_points=2)
    assert all(line.hollow)
    assert "Hollow: quadrature not converged" in caption


def test_oversized_n_is_rejected_and_smaller_sizes_are_planned():
    plan = VIEWS["constant"].plan_tasks(core.load("pde1", n=61), lambda candidate: candidate)
    assert max(plan.tasks) == 21
    assert "n = 61 is too large" in plan.error_messages[0]


def test_expensive_orders_are_measured_only_when_selected():
    def get_max_order(q):
        return VIEWS["constant"].plan_tasks(core.load("pde1", n=41, q=q), lambda candidate: candidate).tasks[41].args[2]

    assert (get_max_order(0), get_max_order(2)) == (0, 2)


def test_stability_command_output_and_exit_codes(capsys):
    argv = ["stability", "pde1", "--tau", "4", "--n", "11", "--weights", "trapezoid"]
    assert main([*argv, "--json"]) == 0
    output = json.loads(capsys.readouterr().out)
    assert [output["stability_constant"], *output["equivalence"]] == pytest.approx([0.919, 0.815, 1.07], rel=0.02)
    assert main([*argv, "--epsilon", "0.05", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["stability_constant"] is None
    assert main([*argv, "--gamma", "1"]) == 0
    assert "leaves the paper's [1/4, 4]" in capsys.readouterr().out
    assert main([*argv, "--q", "5"]) == 2
    assert "q goes from 0 to 2" in capsys.readouterr().err
