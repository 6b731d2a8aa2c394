"""Estimate the cost of a stability measurement, and reject one that exceeds the limits."""

from bisect import bisect_right
from math import comb, floor

from core._util.messages import InputError
from core.experiment import Experiment

MAX_OPERATIONS = 4e12
"""The limit on floating-point operations in the QR factorisations: a few minutes on one core."""
MAX_CENTERS = 3000  # each norm holds a square matrix of that order: 72 MB
_SMOOTH_KERNEL_Q = 2


def get_gauss_order(experiment: Experiment) -> int:
    """Return the number of Gauss points per cell and axis."""
    return experiment.method.gauss_points or {1: 12, 2: 4, 3: 4}[experiment.dimension]


def get_max_q(experiment: Experiment) -> int:
    """Return the largest integer q ≤ τ − 2. For an infinitely smooth kernel, return a small finite limit."""
    smoothness = experiment.kernel.smoothness
    return max(experiment.method.q, _SMOOTH_KERNEL_Q) if smoothness is None else max(floor(smoothness - 2), 0)


def estimate_operations(experiment: Experiment, q: int, n: int | None = None) -> float:
    """Estimate the floating-point operations needed for the constants up to C_q."""
    n, d, domain = n or experiment.method.n, experiment.dimension, experiment.problem.domain
    points = domain.measure * (get_gauss_order(experiment) * (n - 1) / domain.longest_side) ** d
    size = experiment.estimate_size(n)
    return 2.0 * (points * (1 + comb(q + 2 + d, d)) + size.rows + 20 * size.centers) * size.centers**2


def is_within_limits(experiment: Experiment, q: int, n: int | None = None) -> bool:
    centers = experiment.estimate_size(n or experiment.method.n).centers
    return centers <= MAX_CENTERS and estimate_operations(experiment, q, n) <= MAX_OPERATIONS


def check_size(experiment: Experiment, q: int) -> None:
    if not is_within_limits(experiment, q):
        n = experiment.method.n
        max_n = 2 + bisect_right(range(3, n), False, key=lambda size: not is_within_limits(experiment, q, size))
        hint = f"n goes up to {max_n} with these settings" if max_n >= 3 else "no n is small enough"
        raise InputError(
            f"n = {n} is too large for measuring stability at q = {q}: {hint}. The limit is {MAX_CENTERS:,} centres "
            f"and {MAX_OPERATIONS:.0e} operations, and this would take about {experiment.size.centers:,} and "
            f"{estimate_operations(experiment, q):.0e}."
        )
