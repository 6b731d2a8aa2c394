from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import core
from core._util.messages import Finding
from core.studies import Study
from core.studies.convergence import Level
from core.studies.paper import QUICK_SCALE, make_point_sets
from core.studies.values import list_sweepable_settings, parse_values
from core.studies.work_units import Outcome
from dashboard.figures.live import LiveFigure
from dashboard.figures.paper import make_convergence_charts
from dashboard.figures.rates import compute_band_rate
from dashboard.figures.studies import find_best_index, find_nearest_index, make_study_chart
from dashboard.figures.style import get_strategy_style
from dashboard.session.dispatch import Batch
from dashboard.session.state import State
from dashboard.views.studies.presets import STUDY_PRESETS, bisect_neighbors, suggest_values
from dashboard.views.studies.runner import StudyRunner
from dashboard.views.studies.tab import _is_applicable
from dashboard.workers import Limits
from tests.problems import load_examples

WARNING = (Finding("cause", "Headline", "Text."),)


def get_layers_by_name(chart):
    return {layer.name: layer for layer in chart.layers}


def make_synthetic_study(settings, error):
    """Return a study whose errors are `error(method)`, with a warning where they exceed 10."""
    study = Study(core.load("pde1"), settings, seeds=3)
    for unit in study.make_units():
        for item in unit.experiments:
            study.outcomes[item] = Outcome({"error_l2": error(item.method)}, WARNING * (error(item.method) > 10))
    return study


def test_curves_are_sorted_and_show_warnings_and_spread():
    study = make_synthetic_study(
        {"gamma": [12, 1, 2], "weights": "identity, random"}, lambda method: method.gamma + method.seed
    )
    layers = get_layers_by_name(make_study_chart(study, "error_l2", as_map=False))
    curve, band = layers["WLS-Rd"], layers["spread WLS-Rd"]
    assert (curve.color, curve.marker) == get_strategy_style("random")
    assert np.array_equal([curve.x, band.low, curve.y, band.high], [[1, 2, 12], [1, 2, 12], [2, 3, 13], [3, 4, 14]])
    assert curve.hollow.tolist() == [False, False, True]
    assert "spread WLS-Id" not in layers
    assert find_nearest_index(study, "error_l2", False, 2.1, 2.9) == (2, 1)


def test_map_values_and_clicks_match_ticks():
    study = make_synthetic_study({"epsilon": [3, 1, 2], "tau": [5, 1.8, 4]}, lambda method: method.epsilon * method.tau)
    chart = make_study_chart(study, "error_l2", as_map=True)
    layers = get_layers_by_name(chart)
    for i, epsilon in chart.x.ticks:
        for j, tau in chart.y.ticks:
            assert study.get_settings(find_nearest_index(study, "error_l2", True, i + 0.4, j - 0.4)) == {
                "epsilon": float(epsilon),
                "tau": float(tau),
            }
            expected = np.nan if tau == "1.8" else float(epsilon) * float(tau)
            assert layers["map"].values[int(i), int(j)] == pytest.approx(expected, nan_ok=True)
    assert sorted(zip(layers["warning"].x, layers["warning"].y, strict=True)) == [(2, 1), (2, 2)]
    assert layers["failed"].y.tolist() == [0, 0, 0]


def test_caption_counts_unplottable_values():
    study = make_synthetic_study({"tau": [4, 5]}, lambda method: 0.0)
    assert "undefined, zero or infinite: 2" in make_study_chart(study, "error_l2", as_map=False).caption
    assert find_nearest_index(study, "error_l2", False, 4, 1) is None


def test_paper_figure_has_lines_bands_slope_and_all_warnings():
    outcomes = {}
    for item in QUICK_SCALE.make_convergence_experiments("pde1"):
        method, h = item.method, np.sqrt(2) / (item.method.n - 1)
        error = h ** (method.tau + (method.gamma == 4)) / method.gamma
        outcomes[item] = Outcome({"error_l2": error}, WARNING * (method.gamma == 4), level=Level(method.n, h, error))
    layers = get_layers_by_name(make_convergence_charts("pde1", QUICK_SCALE, outcomes)["tau-5"])
    h, band = layers["predicted"].x, layers["identity band"]
    assert layers["identity 1.5"].y == pytest.approx(h**5 / 1.5)
    assert np.array([band.low, band.high]) == pytest.approx(np.array([h**6 / 4, h**5 / 2.5]))
    assert np.polyfit(np.log(h), np.log(layers["predicted"].y), 1)[0] == pytest.approx(5)
    assert layers["identity 4"].hollow.all() and "identity 3" not in layers
    assert compute_band_rate("pde1", 5, "identity", QUICK_SCALE, outcomes) == pytest.approx(5)
    coarsest_warned = {item: replace(outcomes[item], warnings=WARNING) for item in outcomes if item.method.n == 11}
    assert compute_band_rate("pde1", 5, "identity", QUICK_SCALE, outcomes | coarsest_warned) == pytest.approx(5)
    finest_warned = {
        item: replace(outcome, warnings=WARNING) for item, outcome in outcomes.items() if item.method.n == 31
    }
    assert compute_band_rate("pde1", 5, "identity", QUICK_SCALE, outcomes | finest_warned) is None


def test_point_sets_match_paper():
    sine, squared, extra = (point_set.points for point_set in make_point_sets())
    t = np.linspace(-1, 1, 40)
    assert [len(sine), len(squared), len(extra)] == [1600, 1600, pytest.approx(7338, abs=20)]
    assert np.unique(sine[:, 0].round(12)) == pytest.approx(np.sin(np.pi * t / 2))
    assert np.unique(squared[:, 1].round(12)) == pytest.approx(t * abs(t))
    assert np.median(abs(extra.sum(axis=1))) < np.median(abs(extra @ [1, -1])) / 2


@pytest.mark.parametrize("name", load_examples())
def test_default_values_are_valid_for_every_example(name):
    experiment = load_examples()[name]
    for setting in list_sweepable_settings(experiment):
        assert len(parse_values(experiment, setting, suggest_values(experiment, setting))) > 1
    for first, second, diagnostics, _ in (
        recipe for key, recipe in STUDY_PRESETS.items() if _is_applicable(key, experiment.is_adaptive)
    ):
        settings = {item: suggest_values(experiment, item) for item in (first, second) if item}
        failures = Study(experiment, settings, diagnostics).failures
        assert all("cannot be combined with space" in message for message in failures.values())


def test_worker_crash_fails_only_the_responsible_point():
    def submit(slot, tasks, on_change, poll_interval):
        batch = Batch(tasks)
        for index, task in enumerate(tasks):
            if any(item.method.weights == "lsc" for item in task.args[0].experiments):
                batch.failures[index] = "Ended."
            else:
                batch.results[index] = task.function(*task.args)
        on_change(batch)

    study = Study(core.load("pde1", n=7), {"weights": "identity, lsc, trapezoid"})
    session = SimpleNamespace(state=State(study.experiment, Limits()), requests=SimpleNamespace(submit=submit))
    StudyRunner(session, "slot", study.outcomes.update).start(study.make_units())
    assert study.failures == {(1,): "Ended."}
    assert np.isfinite(study["error_l2"]).tolist() == [True, False, True]


def test_best_sound_point_and_live_settings_are_marked():
    study = core.sweep(core.load("pde1", n=9), {"epsilon": [1, 2, 8], "gamma": [2, 4]}, cache=False, progress=False)
    index, live = find_best_index(study), study.experiment.replace(epsilon=5, gamma=4)
    assert study["error_l2"][index] == study["error_l2"][study.sound].min()
    chart = make_study_chart(study, "error_l2", True, live)
    sources = {item.data_source.name: item.data_source.data for item in LiveFigure(chart, "map").plot.renderers}
    assert (sources["best"]["x"][0], sources["best"]["y"][0]) == index
    assert (sources["chosen"]["x"][0], sources["chosen"]["y"][0]) == (1.5, 1)
    assert sources["map"]["image"][0] == pytest.approx(study["error_l2"].T)
    interpolated_marker = get_layers_by_name(make_study_chart(study, "error_l2", False, live))["chosen"]
    assert (interpolated_marker.x, interpolated_marker.marker) == ([5, 5], None)
    assert "chosen" not in get_layers_by_name(make_study_chart(study, "error_l2", True, live.replace(gamma=1)))


@pytest.mark.parametrize("minimizer", [0.2, 0.83, 4.4, 30])
def test_trade_off_refinement_converges_to_minimum_and_terminates(minimizer):
    values = [0.2, 0.5, 1, 2, 3, 5, 7, 10, 15, 25]
    while new_values := bisect_neighbors(
        values, best_value := min(values, key=lambda item: abs(np.log(item / minimizer)))
    ):
        values += new_values
    assert best_value == pytest.approx(min(minimizer, 25), rel=0.06)
    assert len(values) <= 19
