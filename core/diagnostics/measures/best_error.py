"""The error of the best approximation from a trial space, which no fit in that space can improve on."""

import numpy as np
from scipy.linalg import lapack

from core._util import threads
from core._util.arrays import Array
from core._util.messages import InputError
from core.diagnostics.problem.reference_values import compute_relative_norm
from core.discretization.solved import SolvedSystem
from core.discretization.uniform import UniformCollocation
from core.linalg.factorization import MACHINE_EPSILON
from core.linalg.triangular import TriangularFactor, choose_panel_width
from core.pde.functionals import Functionals

_MAX_COLUMN_COUNT = 6000  # the dense QR factorisation then takes about 4e11 operations
# Tikhonov parameters for columns of norm 1. If they give different errors, rounding determines the result.
_DAMPINGS, _ROUNDING_RTOL = MACHINE_EPSILON * np.array([0.1, 1, 10]), 0.05


def check_trial_space(solved: SolvedSystem, name: str) -> None:
    """Raise InputError for the measure `name`, unless the space is uniform and has no singular functions."""
    collocation = solved.collocation
    if not isinstance(collocation, UniformCollocation):
        raise InputError(f"{name} does not apply under adaptive refinement. Set refinement = uniform.")
    if collocation.materials:
        raise InputError(f"{name} does not apply to a space that is split at interfaces. Set interfaces = off.")
    if collocation.enrichment.families:
        raise InputError(f"{name} does not apply to a space with singular functions. Set corner_functions = off.")


def compute_best_error(solved: SolvedSystem, points: Array, reference: Array) -> float:
    """Return the least relative ℓ² distance of a trial function from the `reference` values at `points`.

    Raises InputError if the measure does not apply, exceeds the size limit, or is dominated by rounding error.
    """
    check_trial_space(solved, "best_error_l2")
    column_count, max_count = len(solved.space), min(len(points) - 1, _MAX_COLUMN_COUNT)
    if column_count > max_count:
        raise InputError(
            f"best_error_l2 is limited to {max_count:,} trial functions on its grid of {len(points):,} points, but the "
            f"space has {column_count:,}. Lower n."
        )
    with threads.allocate_threads(2.0 * len(points) * column_count**2):
        basis = solved.space.assemble(Functionals.from_coefficients(points, zeroth=1))
        norms = np.linalg.norm(basis, axis=0)
        basis /= np.where(norms > 0, norms, 1)
        storage, factors, _ = lapack.dgeqrt(choose_panel_width(column_count), basis)
        projected = lapack.dgemqrt(storage, factors, reference[:, None], trans="T")[0][:column_count]
        r_factor = TriangularFactor(storage)
        errors = [
            compute_relative_norm(basis @ r_factor.solve_damped(projected, damping)[:, 0] - reference, reference)
            for damping in _DAMPINGS
        ]
    if max(errors) > (1 + _ROUNDING_RTOL) * min(errors):
        raise InputError(
            f"best_error_l2 is lost to rounding error, and is at most {min(errors):.1e}: the trial functions are "
            f"linearly dependent in double precision. {solved.kernel.conditioning_advice}"
        )
    return min(errors)
