"""The enriched method's speed, as ratios in one run: `python -m tests.benchmarks.enriched`."""

import numpy as np

import core
from core._util.threads import limit_threads
from core.geometry.probes import sample_interior
from core.pde.checks.wellposed import compile_problem
from tests.benchmarks import quadratic_elements
from tests.benchmarks.solver import print_row, time_call
from tests.problems import L_SHAPE, TYPICAL_PROBLEMS, pose_problem

TARGET_ERROR = 1e-5
PROBLEMS_2D = {
    kind: pose_problem(*arguments)
    for kind, (arguments, _) in TYPICAL_PROBLEMS.items()
    if pose_problem(*arguments).dimension == 2
}
PROBLEMS_2D["an L-shaped membrane"] = pose_problem("-Δu = 1", L_SHAPE)


def time_warm_solve(experiment, **options):
    core.solve(experiment, **options)
    return time_call(lambda: core.solve(experiment, **options), repeats=9)[0]


def compare_with_plain_solve():
    print("One warm solve at the defaults")
    baseline = time_warm_solve(core.load("pde1"), symmetry=False)
    print_row("pde1, plain, n = 21, without symmetry", baseline, None)
    for kind, experiment in PROBLEMS_2D.items():
        seconds, plain_seconds = (
            time_warm_solve(experiment),
            time_warm_solve(experiment.replace(space="plain", n=21), symmetry=False),
        )
        print_row(
            kind,
            seconds,
            None,
            f"{seconds / baseline:.1f} times that; {seconds / plain_seconds:.1f} times its own plain solve",
        )


def compare_with_finite_elements(kind):
    """Time both solvers, excluding the error evaluation. The reference is a solve to a tolerance of 1e-7."""
    experiment = PROBLEMS_2D[kind]
    pde, points = compile_problem(experiment.problem), sample_interior(experiment.problem.domain)
    reference = core.solve(experiment, tolerance=1e-7)(points)

    def compute_error(values):
        return np.abs(values - reference).max() / np.ptp(reference)

    print(f"\n{kind}: the time to an error of {TARGET_ERROR:g} of the range, at 1,000 points")
    solves = quadratic_elements.solve_adaptively(pde, quadratic_elements.make_initial_mesh(pde))
    fem_seconds, dof_count, field = next(solve for solve in solves if compute_error(solve[2](points)) < TARGET_ERROR)
    print_row(f"adaptive P2 in scikit-fem, {dof_count:,} unknowns", fem_seconds, compute_error(field(points)))
    min_n = next(n for n in range(3, 99) if compute_error(core.solve(experiment.replace(n=n))(points)) < TARGET_ERROR)
    for name, n in (("the least n that does", min_n), ("the default n", experiment.method.n)):
        seconds, final_error = (
            time_warm_solve(experiment.replace(n=n)),
            compute_error(core.solve(experiment.replace(n=n))(points)),
        )
        print_row(f"enriched, {name}, {n}", seconds, final_error, f"{fem_seconds / seconds:.1f} times as soon")


if __name__ == "__main__":
    with limit_threads(1):  # as in a worker, and as scikit-fem runs
        compare_with_plain_solve()
        for kind in ("an L-shaped membrane", "a steel plate"):
            compare_with_finite_elements(kind)
