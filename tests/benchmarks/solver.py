"""The solver's speed and memory, as ratios in one run: `python -m tests.benchmarks.solver [--full]`."""

import argparse
import gc
import json
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import scipy.linalg

import core
from core.discretization.strategies import PAPER_STRATEGIES
from core.refinement import solve_batch
from tests.benchmarks import plain


def time_call(function, repeats=1):
    """Return the median seconds of `repeats` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def make_solve_callable(experiment, **options):
    return lambda: core.solve(experiment, **options).error_l2


def print_row(name, seconds, error, remark=""):
    print(f"{name:<46}{seconds:9.3f} s   {'' if error is None else f'error {error:.3e}':<18}{remark}", flush=True)


def compare_with_naive_solver(script):
    print("pde1, τ = 5, γ = 3, n = 41: solve and error")
    if script:
        command = [sys.executable, script, "pde1", "--n", "41", "--tau", "5", "--lstsq"]
        report = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        baseline, error = report["seconds"], report["error_l2"]
    else:
        baseline, (error, _) = time_call(lambda: plain.solve_pde1(41, 5))
    print_row("scipy.special.kv and numpy.linalg.lstsq", baseline, error)
    experiments = [core.load("pde1", n=41, weights=weights) for weights in PAPER_STRATEGIES]
    for symmetry in (True, False):
        for experiment in experiments:
            seconds, error = time_call(make_solve_callable(experiment, symmetry=symmetry), repeats=5 if symmetry else 3)
            name = experiment.strategy.label + ("" if symmetry else ", without symmetry")
            print_row(name, seconds, error, f"{baseline / seconds:.0f} times as fast")
    seconds, _ = time_call(lambda: [solution.error_l2 for _, solution in solve_batch(experiments)], repeats=5)
    print_row("the three strategies together", seconds, None, f"{3 * baseline / seconds:.0f} times as fast")


def compare_with_rbf_package():
    try:
        from rbf.basis import mat52
    except ImportError:
        print("\nThe peer row needs treverhines-rbf: add `--group peer` to `uv run`.")
        return

    def evaluate_kernel(points, centers, diff=None):
        return mat52(points, centers, eps=5**0.5 / 5, diff=diff)

    def evaluate_helmholtz(points, centers):
        return (
            evaluate_kernel(points, centers, (2, 0))
            + evaluate_kernel(points, centers, (0, 2))
            - evaluate_kernel(points, centers)
        )

    print("\npde1, τ = 3.5, γ = 3, n = 41: solve and error")
    plain.solve_pde1(
        5, 3.5, kernel=evaluate_kernel, helmholtz=evaluate_helmholtz
    )  # it compiles each derivative on first use
    peer_seconds, (error, _) = time_call(
        lambda: plain.solve_pde1(41, 3.5, kernel=evaluate_kernel, helmholtz=evaluate_helmholtz), repeats=3
    )
    print_row("treverhines-rbf's mat52 and numpy.linalg.lstsq", peer_seconds, error)
    for symmetry, name in ((True, "WLS-Id"), (False, "WLS-Id, without symmetry")):
        seconds, error = time_call(make_solve_callable(core.load("pde1", n=41, tau=3.5), symmetry=symmetry), repeats=3)
        print_row(name, seconds, error, f"{peer_seconds / seconds:.1f} times as fast")


def measure_peak_memory(function):
    """Return the seconds, the result, and the peak increase of resident memory in bytes."""
    gc.collect()
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def sample_memory():
        while not done.wait(0.01):
            samples.append(process.memory_info().rss)

    sampler = threading.Thread(target=sample_memory)
    sampler.start()
    seconds, result = time_call(function)
    done.set()
    sampler.join()
    return seconds, result, max(samples) - samples[0]


def compare_with_dense_qr():
    print("\npde1, τ = 6, γ = 3, n = 81: solve and error")
    experiment = core.load("pde1", n=81, tau=6)
    rows, columns = core.solve(experiment).weighted_system.shape
    matrix = np.random.default_rng(0).random((columns, rows)).T
    qr_seconds, _ = time_call(
        lambda: scipy.linalg.qr(matrix, overwrite_a=True, mode="raw", check_finite=False) and None
    )
    print_row(f"LAPACK's dgeqrf, {rows} × {columns}", qr_seconds, None)
    cases = {weights: make_solve_callable(experiment.replace(weights=weights)) for weights in PAPER_STRATEGIES}
    for name, function in {
        **cases,
        "identity, without symmetry": make_solve_callable(experiment, symmetry=False),
    }.items():
        seconds, error, peak = measure_peak_memory(function)
        print_row(
            name,
            seconds,
            error,
            f"{seconds / qr_seconds:.3f} of the QR, memory {peak / matrix.nbytes:.2f} of the matrix",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="also n = 81, which takes two minutes and 3 GB")
    parser.add_argument("--baseline", help="a script to time as the baseline, in place of plain.py")
    arguments = parser.parse_args()
    core.solve(core.load("pde1", n=9))(np.zeros(2))
    compare_with_naive_solver(arguments.baseline)
    compare_with_rbf_package()
    if arguments.full:
        compare_with_dense_qr()
