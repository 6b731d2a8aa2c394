"""Adaptive refinement's speed and memory, as ratios in one run: `python -m tests.benchmarks.adaptive`.

Times are single-threaded CPU seconds, of the solves only. Errors are maxima over 30 points, relative to the range.
`--against SCRIPT` also times an external solver. It receives a problem file, with `answers.json` in the same
directory, and prints a line per solve that contains "error E" and ends in the cumulative seconds, as in
"error 1e-3 … 2.5 s".
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import core
from core._util.threads import limit_threads
from core.experiment.files import dumps
from core.pde.checks.wellposed import compile_problem
from core.refinement import solve_steps
from core.solver import solve_least_squares
from tests.benchmarks import quadratic_elements
from tests.problems import make_box, pose_problem

_SQUARED_DISTANCE = "((x - 0.51)^2 + (y - 0.117)^2)"
_RADIUS = "sqrt((x + 0.05)^2 + (y + 0.05)^2)"
PROBLEMS = {  # the last three are numbers 4, 6 and 9 of W. F. Mitchell's collection at NIST
    "bus bar": pose_problem("-Δu = (0.03 < x < 0.04) (abs(y) < 0.02)", make_box(0.2, 0.2, lower=[0, -0.2])),
    "peak": pose_problem("-Δu = f", make_box(1, 1), exact=f"exp(-100000 {_SQUARED_DISTANCE})"),
    "outflow": pose_problem(
        "-0.001 Δu + 2 u_x + u_y = f",
        make_box(1, 1, lower=[-1, -1]),
        exact="(1 - exp(-(1 - x) / 0.001)) (1 - exp(-(1 - y) / 0.001)) cos(pi (x + y))",
    ),
    "front": pose_problem("-Δu = f", make_box(1, 1), exact=f"arctan(20 ({_RADIUS} - 0.7))"),
}
MESH_LINES = {"bus bar": ([0.03, 0.04], [-0.02, 0.02])}
HIGH_ACCURACY_SETTINGS = {"tau": 8, "refinement_tolerance": 1e-7}  # as the search for a tolerance of 1e-6 sets them


def sample_reference(experiment):
    """Return 30 points, half of them in the smallest cells, the reference values there, and the solution's range."""
    pde, rng = compile_problem(experiment.problem), np.random.default_rng(0)
    solution = core.solve(experiment.replace(refinement="adaptive", **({} if pde.exact else HIGH_ACCURACY_SETTINGS)))
    cells, reference = solution.step.cells, pde.evaluate_exact if pde.exact else solution.solved
    small_cell_centers = cells.midpoints[np.argsort(cells.sides.min(axis=1), kind="stable")[: len(cells) // 3]]
    points = np.vstack(
        [
            pde.domain.midpoint + pde.domain.side_lengths * rng.uniform(-0.5, 0.5, (15, 2)),
            rng.choice(small_cell_centers, 15),
        ]
    )
    return points, reference(points), float(np.ptp(reference(np.vstack([cells.midpoints, solution.grid.points]))))


def time_refinement_steps(experiment, compute_error):
    """Return (cumulative seconds, columns, error) for each step, and the seconds of the last step's solve alone."""
    history, seconds, steps = [], 0.0, solve_steps(experiment)
    while True:
        start = time.process_time()
        solution = next(steps)
        seconds += time.process_time() - start
        history.append((seconds, solution.weighted_system.shape[1], compute_error(solution.solved)))
        if solution.step.ending:
            start = time.process_time()
            solve_least_squares(experiment, solution.collocation, symmetry=False)
            return history, time.process_time() - start


def measure_memory_ratio(experiment):
    tracemalloc.start()
    rows, columns = core.solve(experiment).weighted_system.shape
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * rows * columns)


def run_external_solver(script, experiment, points, values, value_range):
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "case.toml").write_text(dumps(experiment), encoding="utf-8")
        reference = {"points": points.tolist(), "values": values.tolist(), "range": value_range}
        Path(directory, "answers.json").write_text(json.dumps({"case": reference, "warm": reference}))
        Path(directory, "warm.toml").write_text(
            dumps(pose_problem("Δu = 0", experiment.problem.domain.to_table(), "u = x")), "utf-8"
        )
        command = [sys.executable, script, Path(directory, "warm.toml"), Path(directory, "case.toml")]
        output = subprocess.check_output(command, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    return [(float(seconds), 0, float(error)) for error, seconds in re.findall(r"case.*error (\S+).* (\S+) s", output)]


def format_time_to_error(target, history):
    first_match = next((entry for entry in history if entry[2] <= target), None)
    if first_match is None:
        return f"not reached in {history[-1][0]:.0f} s (best {min(entry[2] for entry in history):.0e})"
    return f"{first_match[0]:.2f} s" + (f" with {first_match[1]:,} unknowns" if first_match[1] else "")


def report_problem(name, uniform_experiment, external_script):
    points, values, value_range = sample_reference(uniform_experiment)

    def compute_error(function):
        return np.abs(function(points) - values).max() / value_range

    experiment = uniform_experiment.replace(refinement="adaptive")
    history, last_solve_seconds = time_refinement_steps(experiment, compute_error)
    seconds, columns, final_error = history[-1]
    print(f"\n{name}: {len(history)} solves, {columns:,} columns, error {final_error:.0e}, {seconds:.2f} s")
    print(f"  all steps over the last one's solve  {seconds / last_solve_seconds:.1f}")
    print(f"  peak memory over the last matrix     {measure_memory_ratio(experiment):.2f}")
    if external_script:
        external_history = run_external_solver(external_script, uniform_experiment, points, values, value_range)
        external_seconds = next((entry[0] for entry in external_history if entry[2] <= final_error), None)
        ratio = (
            f"{seconds / external_seconds:.2f}"
            if external_seconds
            else f"under {seconds / external_history[-1][0]:.2f}"
        )
        print(
            f"  time over the other solver's         {ratio}; it reaches that error: "
            f"{format_time_to_error(final_error, external_history)}"
        )

    pde, fem_history = compile_problem(uniform_experiment.problem), []
    for elapsed, dof_count, field in quadratic_elements.solve_adaptively(
        pde, quadratic_elements.make_initial_mesh(pde, MESH_LINES.get(name, ((), ())))
    ):
        fem_history.append((elapsed, dof_count, compute_error(field)))
        if fem_history[-1][2] <= 1e-6:
            break
    accurate_history, _ = time_refinement_steps(experiment.replace(**HIGH_ACCURACY_SETTINGS), compute_error)
    for target, kernel_history in ((1e-4, history), (1e-6, accurate_history)):
        print(
            f"  to {target:g}: kernels {format_time_to_error(target, kernel_history)}; "
            f"elements {format_time_to_error(target, fem_history)}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--against", metavar="SCRIPT")
    arguments = parser.parse_args()
    with limit_threads(1):
        for name in arguments.names:
            report_problem(name, PROBLEMS[name], arguments.against)
