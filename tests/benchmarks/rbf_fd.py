"""RBF-FD's speed and memory on scattered nodes, as ratios in one run: `python -m tests.benchmarks.rbf_fd`.

Each measurement is the CPU time of one solve of PDE 1 on one thread, in a process of its own, after a small solve
that compiles or loads the code. Both programs get the same nodes, degree and stencil size.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve
lazy from rbf.pde.fd import weight_matrix

lazy import core

DEGREE, STENCIL_SIZE = 4, 30
SIZES = (159, 317)  # n, for 25,281 and 100,489 nodes


def make_experiment(n, weights="kansa"):
    settings = {"stencil_degree": DEGREE, "stencil_size": STENCIL_SIZE}
    return core.load("pde1", space="rbf-fd", centers="halton", n=n, weights=weights, **settings)


def save_problem(n, path):
    """Save the nodes, with the interior ones first, and the data and exact values there."""
    collocation = make_experiment(n).discretize()
    nodes = np.vstack([collocation.interior.points, collocation.boundary.points])
    data, exact = np.r_[collocation.source, collocation.boundary_data], collocation.pde.evaluate_exact(nodes)
    np.savez(path, nodes=nodes, data=data, exact=exact, interior_count=len(collocation.interior))


def solve_with_peer(nodes, data, interior_count):
    """Solve Δu − u = f with Dirichlet rows, as the examples of treverhines/RBF do."""
    options = {"diffs": [[2, 0], [0, 2], [0, 0]], "coeffs": [1, 1, -1], "phi": "phs3", "order": DEGREE}
    equation = weight_matrix(nodes[:interior_count], nodes, STENCIL_SIZE, **options)
    boundary = scipy.sparse.eye_array(len(nodes) - interior_count, len(nodes), k=interior_count)
    return spsolve(scipy.sparse.vstack([equation, boundary], format="csc"), data)


def measure_solve(program, n, path):
    """Return the CPU seconds, the relative ℓ² error at the nodes, and the peak memory of this process in GB."""
    problem = dict(np.load(path))
    nodes, exact = problem["nodes"], problem["exact"]
    if program == "peer":
        solve_with_peer(nodes[:200], exact[:200], 150)
        start = time.process_time()
        values = solve_with_peer(nodes, problem["data"], int(problem["interior_count"]))
        seconds = time.process_time() - start
    else:
        core.solve(make_experiment(11, program))
        start = time.process_time()
        solution = core.solve(make_experiment(n, program))  # which also generates the nodes and their fill distance
        seconds = time.process_time() - start
        values, exact = solution.coefficients, solution.collocation.pde.evaluate_exact(solution.centers)
    error = np.linalg.norm(values - exact) / np.linalg.norm(exact)
    return seconds, error, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9


def run_measurement(python, program, n, path):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [python, "-m", "tests.benchmarks.rbf_fd", "--measure", program, str(n), str(path)]
    seconds, error, memory = json.loads(subprocess.check_output(command, env=environment))
    print(f"{program:<10}{n * n:>9,} nodes{seconds:8.1f} s   error {error:.2e}{memory:7.2f} GB", flush=True)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", default=sys.executable, help="An interpreter that has treverhines-rbf.")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        program, n, path = arguments.measure
        print(json.dumps(measure_solve(program, int(n), path)))
        return
    with tempfile.TemporaryDirectory() as directory:
        path, times = Path(directory, "problem.npz"), []
        for n in SIZES:
            save_problem(n, path)
            times.append(run_measurement(sys.executable, "kansa", n, path))
        run_measurement(sys.executable, "identity", n, path)
        print(f"The time grows like N^{math.log(times[1] / times[0]) / math.log((SIZES[1] / SIZES[0]) ** 2):.2f}")
        peer_seconds = run_measurement(arguments.peer_python, "peer", n, path)
        print(f"{peer_seconds / times[1]:.1f} times as fast as treverhines/RBF with spsolve")


if __name__ == "__main__":
    main()
