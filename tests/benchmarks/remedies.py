"""Check that the remedies reduce the error: `python -m tests.benchmarks.remedies [KEYWORD ...]`.

Each gallery and test problem is solved with its own settings and with several bad ones. If the solution has a warning,
its remedy is applied and the two errors are compared. 90% of the remedies must halve the error, and none may raise it.
The keywords select the cases whose names contain one of them.

The remedied solves are expensive, so their errors are cached on disk until the code changes.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import core
from core._util.diskcache import DiskCache
from core._util.threads import limit_threads
from core.experiment import Experiment
from core.experiment.method import USED_WHEN_ADAPTIVE, Method
from tests.core.diagnostics.failure_cases import FAILURES, TWO_SCALES
from tests.problems import TYPICAL_PROBLEMS, load_examples, pose_problem

MIN_SUCCESS_FRACTION = 0.9


class RemedyTrial(NamedTuple):
    """`error_after` is None if the remedy is to edit the problem, or if either error could not be measured."""

    name: str
    cause: str
    label: str
    error_before: float | None
    error_after: float | None


def make_bad_settings(experiment: Experiment) -> dict[str, dict]:
    epsilon, n = experiment.epsilon, experiment.method.n
    return {
        "as it is": {},
        "few centres": {"n": max(4, n // 3)},
        "few points": {"gamma": 1},
        "wide": {"epsilon": epsilon / 100},
        "narrow": {"epsilon": 8 * epsilon},
        "rough": {"tau": 1.25 + experiment.dimension / 2},
        "too smooth": {"tau": 12},
        "gaussian": {"kernel": "gaussian"},
        "square": {"weights": "kansa"},
        "square, cubic": {"weights": "kansa", "kernel": "polyharmonic", "tau": 1.5 + experiment.dimension / 2},
        "noisy": {"noise": 0.3},
        "random points": {"collocation": "random", "gamma": 1.5},
        "weak boundary": {"boundary_exponent": 0},
        "the paper's space": {"space": "plain"},
    }


def generate_cases() -> Iterator[tuple[str, Experiment]]:
    problems = {name: experiment.uniform for name, experiment in load_examples().items()}
    problems |= {kind: pose_problem(*arguments) for kind, (arguments, _) in TYPICAL_PROBLEMS.items()}
    problems |= {kind: pose_problem(*arguments) for kind, arguments in TWO_SCALES.items()}
    for name, experiment in problems.items():
        seen = set()
        for label, changes in make_bad_settings(experiment).items():
            if (variant := experiment.replace(**changes)) not in seen:
                seen.add(variant)
                yield f"{name}, {label}", variant
    for index, (make_experiment, cause, _) in enumerate(FAILURES):
        yield f"failure {index}, {cause}", make_experiment()


def compute_remedied_error(experiment: Experiment) -> float | None:
    if experiment.is_adaptive:  # which overrides most bad settings, so that many cases share one solve
        effective_settings = {name: getattr(experiment.method, name) for name in USED_WHEN_ADAPTIVE}
        experiment = Experiment(experiment.problem, Method(**effective_settings))
    cache, key = DiskCache("remedies"), repr((experiment.problem.to_table(), experiment.method.to_table()))
    if (cached := cache.get(key)) is None:
        cached = (core.solve(experiment).accuracy.error,)
        cache.put(key, cached)
    return cached[0]


def run_trial(name: str, experiment: Experiment) -> RemedyTrial | None:
    """Apply the first finding's remedy and compare the errors. Return None if the solution has no warning."""
    solution = core.solve(experiment)
    if not solution.warnings:
        return None
    finding, error_before = solution.findings[0], solution.accuracy.error
    settings = dict(finding.remedy.settings)
    error_after = (
        compute_remedied_error(experiment.replace(**settings)) if settings and error_before is not None else None
    )
    return RemedyTrial(name, finding.cause, finding.remedy.label, error_before, error_after)


def report_trials(trials: list[RemedyTrial]) -> bool:
    """Print the totals, and return whether they meet the acceptance criteria."""
    measured = [trial for trial in trials if trial.error_after is not None]
    halved = [trial for trial in measured if trial.error_after <= trial.error_before / 2]
    worsened = [trial for trial in measured if trial.error_after > trial.error_before]
    edit_only_names = [trial.name for trial in trials if trial.label == "Edit the problem"]
    unmeasured_names = [
        trial.name for trial in trials if trial.error_after is None and trial.name not in edit_only_names
    ]
    totals, successes = Counter(trial.cause for trial in measured), Counter(trial.cause for trial in halved)
    for cause, total in totals.most_common():
        print(f"{cause:20} {successes[cause]:3} of {total:3} halved")
    print(f"Of {len(measured)} remedies, {len(halved)} halve the error and {len(worsened)} raise it.")
    print(f"Only editing the problem is offered in {len(edit_only_names)} cases: {'; '.join(edit_only_names)}")
    print(f"No error could be measured in {len(unmeasured_names)} cases: {'; '.join(unmeasured_names)}")
    return len(halved) >= MIN_SUCCESS_FRACTION * len(measured) and not worsened


def main(keywords: list[str]) -> bool:
    trials = []
    for name, experiment in generate_cases():
        is_selected = not keywords or any(keyword in name for keyword in keywords)
        if is_selected and (result := run_trial(name, experiment)):
            trials.append(result)
            outcome = "" if result.error_after is None else f"{result.error_before:.1e} to {result.error_after:.1e}"
            miss_marker = (
                "MISS" if result.error_after is not None and result.error_after > result.error_before / 2 else ""
            )
            print(f"{name:42} {result.cause:18} {outcome:18} {miss_marker:4} {result.label}", flush=True)
    return report_trials(trials)


if __name__ == "__main__":
    with limit_threads(1):
        sys.exit(not main(sys.argv[1:]))
