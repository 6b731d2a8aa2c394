"""`refinement = "auto"`: when it is active, and which solution it returns."""

import numpy as np
import pytest

import core
from core import refinement
from core._util import InputError, progress
from core.experiment import dumps
from dashboard.sharing.links import Link, decode, encode

PROBLEM = """
[problem]
equation = "-a u'' + u' = 0"
boundary = ["u = x"]
domain = { shape = "box", lower = [0], upper = [1] }
constants = { a = 0.001 }
"""
LAYER = core.loads(PROBLEM)
SMOOTH = LAYER.replace(a=1)
X = np.r_[np.linspace(0, 1, 21), 0.995, 0.999]


def compute_error(solution, a):
    exact = (np.exp((X - 1) / a) - np.exp(-1 / a)) / -np.expm1(-1 / a)
    return np.abs(solution(X) - exact).max()


def get_notes(solution):
    return [finding.text for finding in solution.findings if finding.cause == "refinement"]


@pytest.mark.parametrize(
    ("version", "method", "expected"),
    [
        ("", "", "auto"),
        ("", "[method]", "uniform"),
        ("version = 1", "", "uniform"),
        ("version = 2", "", "auto"),
        ("version = 2", "[method]\nrefinement_tolerance = 1e-6\nseed = 3", "auto"),
        ("version = 2", "[method]\nn = 61", "uniform"),
        ("version = 2", "[method]\nnoise = 0.01", "uniform"),
        ("version = 2", "[method]\nn = 61\nrefinement = 'auto'", "auto"),
    ],
)
def test_a_file_is_automatic_unless_it_chooses_a_discretisation(version, method, expected):
    experiment = core.loads(version + PROBLEM + method)
    assert experiment.method.refinement == expected
    assert core.loads(dumps(experiment)) == decode(encode(Link(experiment))).experiment == experiment


def test_a_setting_ends_automatic_refinement_and_a_constant_does_not():
    interval = {"shape": "box", "lower": [0], "upper": [1]}
    assert core.pose("u'' = 1", domain=interval).is_automatic
    assert not core.pose("u'' = 1", domain=interval, tau=5).is_automatic
    assert LAYER.replace(a=2).is_automatic
    assert LAYER.replace(n=9, refinement="auto").is_automatic
    explicit = LAYER.replace(n=LAYER.method.n)
    assert explicit == LAYER.uniform
    assert compute_error(core.solve(explicit), 0.001) > 0.1


def test_a_layer_is_refined_adaptively_and_the_choice_is_reported():
    stages = []
    with progress.report_to(lambda fraction, stage: stages.append(stage)):
        solution = core.solve(LAYER)
    assert compute_error(solution, 0.001) < 1e-4
    assert (solution.experiment, solution.verdict) == (LAYER.adaptive, "Sound")
    assert "adaptive refinement was chosen" in get_notes(solution)[0]
    assert any(stage.is_subtask and "refining adaptively" in stage.label for stage in stages)


def test_an_accurate_uniform_solution_is_returned_without_an_adaptive_solve(monkeypatch):
    monkeypatch.delattr(refinement, "solve_steps")
    solution = core.solve(SMOOTH)
    assert solution.experiment == SMOOTH.uniform
    assert np.array_equal(solution.unknowns, core.solve(SMOOTH.uniform).unknowns)
    assert not get_notes(solution)


def test_uniform_solution_is_returned_if_adaptive_refinement_fails(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(refinement, "solve_steps", fail)
    solution = core.solve(LAYER)
    assert solution.step is None and solution.warnings
    assert "adaptive refinement failed: MemoryError" in get_notes(solution)[0]


def test_uniform_solution_is_returned_if_it_is_more_accurate():
    shock = core.pose("u'' = f", domain={"shape": "box", "lower": [0], "upper": [1]}, exact="tanh((x - 0.37) / 0.01)")
    solution = core.solve(shock.replace(refinement="auto", n=101, refinement_steps=0))
    assert solution.step is None
    assert (
        1e-3 < solution.error_range < core.solve(shock.replace(refinement="adaptive", refinement_steps=0)).error_range
    )
    assert "is kept" in get_notes(solution)[0]


@pytest.mark.parametrize("settings", [{"noise": 0.1}, {"kernel": "polyharmonic"}])
def test_settings_that_adaptive_refinement_cannot_obey_stay_uniform(settings):
    solution = core.solve(LAYER.replace(refinement="auto", **settings))
    assert solution.step is None
    assert not get_notes(solution)


def test_an_unbounded_source_is_solved_adaptively():
    experiment = core.pose("-u'' = 1 / sqrt(x)", domain={"shape": "box", "lower": [0], "upper": [1]})
    with pytest.raises(InputError, match="unbounded"):
        core.solve(experiment.uniform)
    ((_, batch_solution),) = refinement.solve_batch([experiment])
    for solution in (core.solve(experiment), batch_solution):
        assert solution(X) == pytest.approx(4 / 3 * (X - X**1.5), abs=1e-4)


def test_each_experiment_of_a_study_gets_its_own_refinement():
    solutions = dict(refinement.solve_batch([SMOOTH, LAYER, LAYER.uniform]))
    assert [solutions[index].step is not None for index in range(3)] == [False, True, False]
    assert max(compute_error(solutions[0], 1), compute_error(solutions[1], 0.001)) < 1e-4


def test_a_search_for_a_tolerance_makes_its_own_choice():
    solution = core.solve(LAYER, tolerance=1e-3)
    assert not solution.experiment.is_automatic
    assert compute_error(solution, 0.001) < 1e-3
