"""The time of the results table relative to the solve: `python -m tests.benchmarks.results [--against DIRECTORY]`.

The table is the summary and the problem's named results, with their errors. Each checkout runs in its own process, on
one thread and with an empty cache, and times are CPU times. The *first* table is for a problem that is new to the
process. As on the page, it follows the solve and the verdict, which has already computed the reference solution.
The *repeat* follows a change of τ. Each reported error is checked against a value from `true_results.py`.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
HOLES = ", ".join(f"{{ center = [{x + 0.5}, {y + 0.5}], radius = 0.2 }}" for x in range(8) for y in range(5))
UNIFORM = '\n[method]\nrefinement = "uniform"'  # the automatic choice would count the reference as part of the solve
PROBLEMS = {
    "chimney": (ROOT / "assets/examples/chimney.toml").read_text(encoding="utf-8") + UNIFORM,
    "capacitor": (ROOT / "assets/examples/capacitor.toml").read_text(encoding="utf-8"),
    "40 holes": f"""
        version = 2
        [problem]
        equation = "Δu = 0"
        domain = {{ shape = "box", lower = [0, 0], upper = [8, 5], holes = [{HOLES}] }}
        boundary = ["u = 1 on holes", "u = 0 on outer"]
        {UNIFORM}
    """,
}


def time_results_table(experiment):
    """Return the seconds of the solve and of the table, and each result's value and error."""
    import core  # from the checkout that this process was started in
    from core.results.summary import summarize_results

    start = time.process_time()
    solution = core.solve(experiment)
    solve_end = time.process_time()
    assert solution.verdict
    verdict_end = time.process_time()
    summary = summarize_results(solution.diagnostics)
    results = {"least": summary.minimum, "greatest": summary.maximum, "mean": summary.mean, **summary.fluxes}
    results |= {name: solution.result(name) for name, _ in experiment.problem.results}
    seconds = {"solve": solve_end - start, "table": time.process_time() - verdict_end}
    return seconds | {"results": {name: (result.value, result.error) for name, result in results.items()}}


def print_measurements():
    import core

    for refinement in ("uniform", "adaptive"):  # so that all is imported and compiled
        time_results_table(core.load("l-shape", refinement=refinement))
    tables = {}
    for name, text in PROBLEMS.items():
        experiment = core.loads(text)
        tables[f"{name}, first"] = time_results_table(experiment)
        tables[f"{name}, repeat"] = time_results_table(experiment.replace(tau=experiment.method.tau + 0.5))
    print(json.dumps(tables))


def measure_checkout(checkout):
    single_thread_variables = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | single_thread_variables | {"PYTHONPATH": str(checkout), "KANSALAB_CACHE": cache}
        command = [sys.executable, "-P", __file__, "--measure"]
        return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def compute_max_error_ratio(results, reference):
    """Return the maximum ratio of actual to reported error. The reported errors are valid if it is at most 1."""
    return max(abs(value - reference[name]) / (error or 1e-12) for name, (value, error) in results.items())


def compare_checkouts(other_checkout, round_count):
    from tests.benchmarks.true_results import REFERENCE_SOLVERS

    own_runs, other_runs = [], []
    for _ in range(round_count):  # interleaved, so that load variations affect both
        own_runs.append(measure_checkout(ROOT))
        if other_checkout:
            other_runs.append(measure_checkout(other_checkout.resolve()))
    references = {name: compute() for name, compute in REFERENCE_SOLVERS.items()}
    for case, measured in own_runs[0].items():
        solve, table = (statistics.median(run[case][part] for run in own_runs) for part in ("solve", "table"))
        error_ratio = compute_max_error_ratio(measured["results"], references[case.partition(",")[0]])
        line = f"{case:20}{table:6.2f} s, {table / solve:.2f} times the solve"
        line += f"; true error over stated error {error_ratio:.2f}"
        if other_runs:
            line += f"; {table / statistics.median(run[case]['table'] for run in other_runs):.2f} times the other's"
        print(line)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout to compare with, such as an earlier release")
    parser.add_argument("--measure", action="store_true", help="print one round of this checkout's figures as JSON")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median is taken")
    arguments = parser.parse_args()
    if arguments.measure:
        print_measurements()
    else:
        compare_checkouts(arguments.against, arguments.rounds)
