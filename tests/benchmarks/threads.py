"""The effect of choosing the thread count by problem size: `python -m tests.benchmarks.threads [FOLDER]`.

Two concurrent sweeps are compared with the same two on one BLAS thread each. Single solves are compared with the
checkout in FOLDER, such as an earlier release, or else with all cores in use. Each time is the minimum over the rounds.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
SWEEPS = {
    "ε and τ at n = 21": "core.load('pde1'), {'epsilon': '1:20:20:log', 'tau': [4, 5, 6]}, ['error_l2', 'condition']",
    "n up to 41 and γ": "core.load('pde1'), {'n': [21, 31, 41], 'gamma': [2, 2.5, 3, 4, 5]}, ['error_l2', 'error_h1']",
    "the heat sink": "core.load('heat-sink'), {'tau': [4, 5, 6], 'gamma': [2, 3, 4]}, ['error_l2']",
}
SOLVES = [(21, False), (31, False), (41, False), (61, False), (41, True), (61, True), (81, True)]

# Each process warms up, signals readiness and blocks on stdin, so all start together and only `work` is timed.
PROGRAM = """
import time
import core
{setup}
print(flush=True)
input()
start = time.perf_counter()
{work}
print(time.perf_counter() - start)
"""
WARM_UP = "core.solve(core.load('pde1', n=11)).error_h1"
ALL_CORES_SETUP = (
    "from core._util import threads; threads.allocate_threads = lambda *_: threads.limit_threads(threads.CPU_COUNT)"
)


def time_processes(work, setup, processes=1, checkout=ROOT, variables=None):
    """Run `work` in `processes` concurrent processes, and return the seconds of the slowest."""
    base_environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    environment = base_environment | {"PYTHONPATH": str(checkout)} | (variables or {})
    command = [sys.executable, "-c", PROGRAM.format(setup=setup, work=work)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    children = [subprocess.Popen(command, cwd=checkout, env=environment, **pipes) for _ in range(processes)]
    for process in children:
        process.stdout.readline()
    for process in children:
        print(file=process.stdin, flush=True)
    return max(float(process.communicate()[0]) for process in children)


def compare_timings(name, round_count, current, baseline):
    """Time `current` and `baseline` alternately, so that load variations affect both."""
    times = [(time_processes(**current), time_processes(**baseline)) for _ in range(round_count)]
    current_seconds, baseline_seconds = map(min, zip(*times, strict=True))
    print(
        f"  {name:<30}{current_seconds:8.3f} s{baseline_seconds:8.3f} s{current_seconds / baseline_seconds:8.2f} times",
        flush=True,
    )


def compare_concurrent_sweeps(round_count):
    print("Two sweeps at once: with the threads as chosen, and with one BLAS thread each")
    for name, arguments in SWEEPS.items():
        work = f"core.sweep({arguments}, cache=False, progress=False)"
        current = {"work": work, "setup": f"{WARM_UP}; {work}", "processes": 2}
        compare_timings(name, round_count, current, current | {"variables": ONE_THREAD})


def compare_single_solves(round_count, checkout):
    print(f"One solve of PDE 1: with the threads as chosen, and {f'by {checkout}' if checkout else 'with every core'}")
    for n, symmetry in SOLVES:
        work = f"core.solve(core.load('pde1', n={n}), symmetry={symmetry}).error_l2"
        current = {"work": work, "setup": WARM_UP}
        baseline = {"checkout": checkout.resolve()} if checkout else {"setup": f"{ALL_CORES_SETUP}; {WARM_UP}"}
        compare_timings(
            f"n = {n}, {'with' if symmetry else 'without'} symmetry", round_count, current, current | baseline
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "directory", nargs="?", type=Path, help="another copy of the code, to compare single solves with"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=["sweeps", "solves"])
    options = parser.parse_args()
    if options.only != "solves":
        compare_concurrent_sweeps(options.rounds)
    if options.only != "sweeps":
        compare_single_solves(options.rounds, options.directory)
