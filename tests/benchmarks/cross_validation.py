"""How near the error with `regularization = "gcv"` is to the least over λ, on randomly drawn noisy problems.

python -m tests.benchmarks.cross_validation [SEED] [COUNT]
"""

import sys

import numpy as np

import core

EXAMPLES = ("pde1", "pde2", "pde3", "anisotropic", "annulus", "disk", "helmholtz", "insulated", "robin", "star", "cube")
INTERVAL_PROBLEMS = (("-u'' + u = f", "sin(5x) + x"), ("u'' + 3u' = f", "exp(-x^2)"))
SIZES = {1: (15, 31, 61), 2: (11, 15, 21), 3: (5, 7)}
CHOICES = {
    "kernel": ("matern", "matern", "wendland", "multiquadric", "inverse-multiquadric", "gaussian"),
    "weights": ("identity", "identity", "trapezoid", "trapezoid", "random", "lsc", "kansa"),
    "space": ("plain", "plain", "enriched"),
    "gamma": (1.5, 2, 3),
    "noise": (1e-4, 1e-3, 1e-2, 5e-2),
}
REFERENCE_LAMBDAS = (0, *np.logspace(-12, 0, 25))


def draw_experiments(seed, count):
    """Return `count` experiments with `regularization = "gcv"`, whose problem and settings are drawn from `seed`."""
    rng, interval = np.random.default_rng(seed), {"shape": "box", "lower": [-1], "upper": [1]}
    problems = [core.load(name) for name in EXAMPLES]
    problems += [core.pose(equation, domain=interval, exact=exact) for equation, exact in INTERVAL_PROBLEMS]
    experiments = []
    for index in rng.integers(len(problems), size=count):
        choices = CHOICES | {"n": SIZES[problems[index].dimension], "seed": range(1000)}
        settings = {name: values[rng.integers(len(values))] for name, values in choices.items()}
        experiments.append(problems[index].replace(**settings, regularization="gcv"))
    return experiments


def compute_error_ratio(experiment):
    """Return the L² error of `experiment` over the least error at any of `REFERENCE_LAMBDAS`, for the same noise."""
    solution = core.solve(experiment)
    factored, data = solution.solved.get_factored_system(), solution.weighted_system.noisy_data[:, None]
    fits = (factored.fit_data(data, regularization)[:, 0] for regularization in REFERENCE_LAMBDAS)
    return solution.error_l2 / min(solution.with_coefficients(fit).error_l2 for fit in fits)


def main(seed=0, count=200):
    ratios = []
    for experiment in draw_experiments(seed, count):
        ratios.append(compute_error_ratio(experiment))
        if ratios[-1] > 2:
            print(f"{ratios[-1]:6.1f} {experiment!r}")
    print(f"Within twice the best: {sum(ratio <= 2 for ratio in ratios)} of {count}. Median {np.median(ratios):.2f}.")
    print("In each 20:", *(sum(ratio <= 2 for ratio in ratios[start : start + 20]) for start in range(0, count, 20)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
