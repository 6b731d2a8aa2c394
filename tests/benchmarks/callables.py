"""The time of a problem with a callable relative to the same as text: `python -m tests.benchmarks.callables`.

Times are CPU times on one thread, with an empty disk cache. *First* is `pose`, `solve` and the verdict of a problem
that is new to the process. *Repeat* is `solve` and the verdict after a change of τ. *Again* is all three for the first
problem, whose checks and reference solution are then cached. A callable must first reproduce all its logged values.
"""

import argparse
import math
import os
import tempfile
import time
from itertools import count, product

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

import core

ROLES = ("source", "coefficient", "boundary", "exact")
FREQUENCIES = (1 + index / 1000 for index in count())  # each problem has its own, so that no cache holds it


def make_keys(role, dimension, form):
    """Return the arguments of `pose`, with one function of the given `form` in the given `role`."""
    frequency, names = next(FREQUENCIES), "xyz"[:dimension]

    def evaluate_arrays(*point):
        return 2 + np.sin(frequency * sum(point)) * np.exp(-point[0])

    grid = [np.linspace(0, 1, 21)] * dimension
    function = {
        "text": f"2 + sin({frequency} ({' + '.join(names)})) exp(-x)",
        "arrays": evaluate_arrays,
        "spline": RegularGridInterpolator(
            grid, evaluate_arrays(*np.meshgrid(*grid, indexing="ij")), "cubic", solver=spsolve
        ),
        "vectorize": np.vectorize(lambda *point: 2 + math.sin(frequency * sum(point)) * math.exp(-point[0])),
    }[form]
    keys = {
        "source": {"equation": "-Δu = f", "f": function, "g": "0"},
        "coefficient": {"equation": "-div(k grad(u)) = 1", "functions": {"k": function}, "g": "0"},
        "boundary": {"equation": "Δu = 0", "g": function},
        "exact": {"equation": "-Δu + u = f", "exact": function},
    }[role]
    domain = {"shape": "box", "lower": [0] * dimension, "upper": [1] * dimension}
    return keys | {"domain": domain, "refinement": "uniform"}  # an adaptive solve would hide the callable's cost


def time_verdict(make_experiment):
    """Return the experiment, and the seconds to make it, solve it and assess the solution."""
    start = time.process_time()
    experiment = make_experiment()
    assert core.solve(experiment).verdict
    return experiment, time.process_time() - start


def time_stages(keys):
    experiment, first = time_verdict(lambda: core.pose(**keys))
    _, repeat = time_verdict(lambda: experiment.replace(tau=experiment.method.tau + 1))
    _, again = time_verdict(lambda: core.pose(**keys))
    return np.array([first, repeat, again])


def print_ratios(dimensions, forms):
    print(f"{'':17}{'text, s':>21}" + "".join(f"{form:>24}" for form in forms))
    print(f"{'':17}" + "   ".join(["  first repeat  again"] * (1 + len(forms))))
    for dimension, role in product(dimensions, ROLES):
        time_stages(make_keys(role, dimension, "text"))  # imports, compiles, and fills the caches of the domain
        text = time_stages(make_keys(role, dimension, "text"))
        line = f"{dimension}-D {role:13}" + "".join(f"{seconds:7.3f}" for seconds in text)
        for form in forms:
            line += "   " + "".join(f"{ratio:7.1f}" for ratio in time_stages(make_keys(role, dimension, form)) / text)
        print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimensions", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--forms", nargs="+", choices=["arrays", "spline", "vectorize"], default=["arrays"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ["KANSALAB_CACHE"] = cache
        print_ratios(arguments.dimensions, arguments.forms)
