import numpy as np
import pytest

import core
from core.diagnostics import WorstCaseAnalysis
from core.diagnostics.measures.quantities import DIAGNOSTICS
from core.stability.modes import compute_mode
from dashboard.session.lessons import parse_lesson, read_lessons

LESSONS, ERRORS = read_lessons()
STEPS = {f"{name} {number}": step for name, lesson in LESSONS.items() for number, step in enumerate(lesson.steps, 1)}
MEASURES = {
    **{name: lambda solution, name=name: DIAGNOSTICS[name].measure(solution.diagnostics) for name in DIAGNOSTICS},
    "error": lambda solution: solution.error_l2,
    "rate": lambda solution: core.convergence(solution.experiment).rate,
    "worst_case_rate": lambda solution: np.log2(
        core.solve(solution.experiment.replace(n=11)).worst_case_error / solution.worst_case_error
    ),
    "worst_solution_max": lambda solution: abs(sample_worst_fields(solution)["solution"]).max(),
    "worst_relative_error": lambda solution: (
        np.linalg.norm((fields := sample_worst_fields(solution))["error"]) / np.linalg.norm(fields["solution"])
    ),
    "stability_constant": lambda solution: core.measure_stability(solution.experiment).stability_constant,
    "unseen": lambda solution: (mode := compute_mode(solution.diagnostics)).grid_rms / mode.collocation_rms,
}
USER_LESSON = """# Mine
Some words.
## First
Guess.
```toml
## a comment, not a step
problem = { equation = "u_xx = 1", domain = { shape = "box", lower = [0], upper = [1] } }
n = 9
```
See.
## Second
```toml
tau = 6
compare = true
```
"""


def sample_worst_fields(solution):
    return WorstCaseAnalysis(solution.experiment, solution.solved).sample_worst_case().fields


def test_all_lessons_parse():
    assert ERRORS == []
    assert [name.partition("-")[0] for name in LESSONS] == ["1", "1b", *map(str, range(2, 12)), "11b", "12"]


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_each_step_meets_its_expectations(name):
    step = STEPS[name]
    assert step.predict and step.notice and step.expect
    solution = core.solve(step.experiment)
    for quantity, expected in step.expect.items():
        if quantity == "verdict":
            assert next((finding.cause for finding in solution.findings if finding.warning), "sound") == expected
        elif quantity == "change":  # since the pinned step, relative to the range of the reference solution
            change = abs(solution.grid_values - core.solve(step.pinned).grid_values).max() / solution.comparison.span
            assert expected[0] <= change <= expected[1]
        else:
            assert expected[0] <= MEASURES[quantity](solution) <= expected[1], quantity


def test_step_inherits_the_previous_experiment():
    first, second = parse_lesson(USER_LESSON).steps
    assert (first.predict, first.notice) == ("Guess.", "See.")
    assert second.experiment == first.experiment.replace(tau=6)
    assert (first.pinned, second.pinned) == (None, first.experiment)


def test_chart_and_sliders_default_to_what_the_step_sets():
    def parse_chart_and_sliders(keys):
        step = parse_lesson(USER_LESSON.replace("tau = 6", keys)).steps[1]
        return step.view["picture"], step.sliders

    assert parse_chart_and_sliders("tau = 6") == ("", ("tau",))
    assert parse_chart_and_sliders("show_weights = true") == ("points", ())
    assert parse_chart_and_sliders('tau = 6\npicture = "spectrum"\nsliders = ["n", "gamma"]') == (
        "spectrum",
        ("n", "gamma"),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Just words.", "starts with"),
        (USER_LESSON.replace("tau = 6", "tau = 60"), "'Second': tau = 60"),
        (USER_LESSON.replace("tau = 6", 'tab = "Plots"'), "Unknown tab"),
        (USER_LESSON.replace("tau = 6", 'problem = "pde9"'), "Unknown problem"),
        (USER_LESSON.replace("tau = 6", 'picture = "matrix"'), "Unknown picture of the Explore tab"),
        (USER_LESSON.replace("tau = 6", 'sliders = ["k"]'), "Unknown slider"),
        (USER_LESSON.replace("tau = 6", "sliders = [[1]]"), "Unknown slider"),
        (USER_LESSON + "## Third\nNo block.", "no ```toml block"),
    ],
)
def test_invalid_lesson_names_the_cause(text, message):
    with pytest.raises(core.InputError, match=message):
        parse_lesson(text)


def test_user_directory_adds_lessons_and_skips_an_invalid_file(tmp_path, monkeypatch):
    (tmp_path / "mine.md").write_bytes(USER_LESSON.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "bad.md").write_text("Just words.")
    monkeypatch.setenv("KANSALAB_LESSONS", str(tmp_path))
    lessons, errors = read_lessons()
    assert lessons.keys() == {*LESSONS, "mine"}
    assert [error.split(":")[0] for error in errors] == ["bad.md"]
