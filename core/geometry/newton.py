"""Newton's method, vectorized over points (N, d), for the zero sets of formulas.

One equation f = 0 does not fix a point in d > 1 dimensions. So each step is the minimum-norm solution of the linearized
equation: −f ∇f / |∇f|². A point that starts near the zero set thus ends near its orthogonal projection onto it.
"""

from collections.abc import Sequence

import numpy as np

from core._util.arrays import Array
from core.geometry import Domain
from core.language.expressions.formula import Formula

_PROJECTION_STEP_COUNT = 6  # reaches rounding error from within one cell of a search grid
_MAX_INTERSECTION_STEPS = 12  # one is enough for planes, and about six for r and θ
_MAX_STEP_COUNT = 70  # a double zero gains one bit per step
_STEP_TOLERANCE = 1e-15  # relative to the coordinates' magnitude: a point with a shorter step has converged


def project_to_zero_set(level_set: Formula, points: Array, step_count: int = _PROJECTION_STEP_COUNT) -> Array:
    """Move each of `points` to a nearby zero of `level_set`. A point whose step is not finite is unchanged."""
    with np.errstate(all="ignore"):
        for _ in range(step_count):
            step = _compute_step(level_set(points), level_set.evaluate_gradient(points))
            points = points + np.where(np.isfinite(step), step, 0)
    return points


def find_zeros(formula: Formula, starts: Array, domain: Domain) -> Array:
    """Return the zeros, multiple ones included, to which the iteration converges from arbitrary `starts`.

    Points that do not converge or that move far from `domain` are dropped, and the order is not preserved.
    """
    midpoint, size = domain.midpoint, domain.longest_side
    min_step = _STEP_TOLERANCE * (size + np.abs(midpoint).max())
    points, zeros = starts, [starts[:0]]
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEP_COUNT):
            values = formula(points)
            step = _compute_step(values, formula.evaluate_gradient(points))
            converged = (values == 0) | (np.abs(step).max(axis=1) <= min_step)
            zeros.append(points[converged])
            points = (points + step)[~converged]
            points = points[np.abs(points - midpoint).max(axis=1) < size]
            if not len(points):
                break
    return np.concatenate(zeros)


def project_to_intersection(level_sets: Sequence[Formula], points: Array) -> Array:
    """Move each of `points` towards the common zeros of `level_sets` by the Gauss–Newton method.

    The minimum-norm step uses the pseudoinverse of the Jacobian. Where the zero sets do not intersect, a point ends
    between them, or at nan.
    """
    with np.errstate(all="ignore"):
        for _ in range(_MAX_INTERSECTION_STEPS):
            values = np.column_stack([level_set(points) for level_set in level_sets])
            jacobians = np.stack([level_set.evaluate_gradient(points) for level_set in level_sets], axis=1)
            inverses = np.linalg.pinv(np.nan_to_num(jacobians, posinf=0, neginf=0))
            step = -np.einsum("nij,nj->ni", inverses, values)
            points = points + step
            if not (np.abs(step) > _STEP_TOLERANCE * np.abs(points).max(initial=0)).any():
                break
    return points


def _compute_step(values: Array, gradients: Array) -> Array:
    """Return the minimum-norm Newton step (N, d) for `values` (N,) and `gradients` (N, d)."""
    return -gradients * (values / (gradients**2).sum(axis=1))[:, None]
