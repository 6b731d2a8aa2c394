"""The time to the first curve of each view of the Stability tab: `python -m tests.benchmarks.theorems [EXAMPLE]`.

The view's tasks run in their order on one thread, as on a single worker whose loops are compiled. Times are CPU times,
and the ratios are to one solve of the example with its verdict. The map has no curve, so its first cells count.
"""

import argparse
import time

from threadpoolctl import threadpool_limits

import core
from dashboard.views.theorems.catalogue import VIEWS
from dashboard.views.theorems.run import ViewRun


def time_view(name, experiment, to_completion):
    """Return the seconds until the view's first curve and, if `to_completion`, until its last result."""
    start, results, seconds = time.process_time(), {}, []
    run = ViewRun.from_experiment(VIEWS[name], experiment, lambda candidate: candidate)
    for index, task in enumerate(run.tasks):
        results[index] = task.function(*task.args)
        report = run.build_report(results, is_complete=False)
        if not seconds and (report.charts if name == "map" else report.has_curve):
            seconds.append(time.process_time() - start)
        if seconds and not to_completion:
            return seconds
    return [*(seconds or [float("nan")]), time.process_time() - start]


def print_times(experiment, to_completion):
    for name in VIEWS:  # imports and compiles, for a kernel of which nothing that is cached can be reused
        time_view(name, experiment.replace(n=4, epsilon=1.1 * experiment.epsilon), to_completion=False)
    start = time.process_time()
    assert core.solve(experiment).verdict
    print(f"One solve with its verdict: {(solve := time.process_time() - start):.2f} s")
    for index, name in enumerate(VIEWS, 1):
        uncached = experiment.replace(epsilon=experiment.epsilon * (1 + index / 1000))
        times = zip(("first curve", "all"), time_view(name, uncached, to_completion), strict=False)
        print(f"{name:12}", *(f"{label} {seconds:5.2f} s, {seconds / solve:5.1f} solves " for label, seconds in times))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="cube")
    parser.add_argument("--full", action="store_true", help="also run each view to its end, which takes minutes")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        print_times(core.load(arguments.example), arguments.full)
