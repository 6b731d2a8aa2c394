"""Comparison with the pinned result: curve labels and the description of the differences."""

from dataclasses import replace

import pytest

import core
from core.studies.convergence import Level, fit_rate
from dashboard.figures.changes import diff_experiments, format_curve_labels
from dashboard.figures.curves import Snapshot, make_convergence_chart, make_spectrum_chart
from dashboard.figures.layer_renderer import format_tooltips
from dashboard.figures.pin import describe_differences
from dashboard.tasks.live import solve_frame

PDE1 = core.load("pde1", n=7)


def make_snapshot(experiment):
    solved_frame = solve_frame(experiment, False)
    return Snapshot(solved_frame, {experiment.method.weights: fit_rate([solved_frame.level])})


@pytest.mark.parametrize(
    ("settings", "pinned", "suffix"),
    [
        ({"tau": 7}, "τ = 5", ", τ = 7"),
        ({"tau": 7, "kernel": "wendland"}, "Matérn, τ = 5", ", Wendland, τ = 7"),
        ({"weights": "random"}, "WLS-Id", ""),
        ({"epsilon": 2e-5}, "ε = 5", ", ε = 2 × 10⁻⁵"),
        ({"space": "enriched"}, "the paper's space", ", enriched space"),
        ({"refinement": "adaptive", "n": 9}, "uniform, n = 7", ""),
        ({"polynomials": "off"}, "the same", ""),  # inactive in the paper's trial space
    ],
)
def test_curve_labels_name_changed_settings(settings, pinned, suffix):
    assert format_curve_labels(diff_experiments(PDE1, PDE1.replace(**settings))) == (pinned, suffix)


def test_problem_labels_use_titles_or_else_equations():
    other = core.load("torsion")
    assert diff_experiments(PDE1, other, ("One", "Two"))[0][1:3] == ("One", "Two")
    assert diff_experiments(PDE1, other)[0][1:3] == (PDE1.problem.equation, other.problem.equation)


def test_kernel_comparison_labels_both_kernels_and_all_exported_curves():
    before, after = make_snapshot(PDE1), make_snapshot(PDE1.replace(kernel="gaussian"))
    for chart in (make_convergence_chart(after, before), make_spectrum_chart(after.frame, before.frame)):
        labels = [layer.label for layer in chart.layers if not layer.page_only]
        assert all(labels) and {"Matérn (pinned)", "WLS-Id, Gaussian"} <= set(labels)


def test_description_omits_deactivated_settings():
    before, after = make_snapshot(PDE1), make_snapshot(PDE1.replace(kernel="polyharmonic", epsilon=None))
    assert describe_differences(before, after).startswith("Since the pin (Matérn → Polyharmonic spline): L² error")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"tau": 7}, "τ = 5 → 7"),
        ({"seed": 3, "weights": "random"}, "WLS-Id → WLS-Rd"),
        ({"centers": "halton"}, "centres X: grid → halton"),
    ],
)
def test_change_names_its_setting_once(settings, expected):
    assert str(diff_experiments(PDE1, PDE1.replace(**settings))[0]) == expected


def test_description_does_not_compare_errors_across_problems():
    before, after = (
        replace(make_snapshot(PDE1), title="One"),
        replace(make_snapshot(core.load("disk", n=5)), title="Two"),
    )
    assert describe_differences(before, after) == "The pin is of another problem (One), so the errors are not compared."


def test_columns_chart_omits_study_without_max_errors():
    pinned = Snapshot(make_snapshot(PDE1).frame, {"identity": fit_rate([Level.from_solution(core.solve(PDE1))])})
    adaptive = make_snapshot(core.load("boundary-layer", refinement="adaptive", refinement_steps=0))
    chart = make_convergence_chart(adaptive, pinned)
    assert not [layer for layer in chart.layers if layer.name.startswith("pinned")]
    assert all(len(format_tooltips(layer, chart)) == len(layer.x) for layer in chart.layers)
