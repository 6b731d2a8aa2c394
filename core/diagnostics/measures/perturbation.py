"""The fractions of a solution's error that are due to noise in the data and to regularisation.

Both are measured by comparing the solution with its refits: see `core/discretization/refits.py`.
"""

from functools import cached_property

import numpy as np

from core._util.arrays import Array
from core.diagnostics.measures.fit import FitDiagnostics


class PerturbationEffects:
    """The effects of the settings `noise` and `regularization` on one solution.

    Both fractions are 0 if neither is set, or for user-supplied coefficients, to which the refits do not apply.
    Errors are measured on the probe grid, in the norm of `order` 2 or infinity.
    """

    def __init__(self, fit: FitDiagnostics, order: float) -> None:
        self._fit, self._order = fit, order
        scheme = fit.collocation.scheme
        is_perturbed = (scheme.noise or scheme.regularization) and fit.least_squares is None
        self._refits = fit.solved.refits.by_regularization if is_perturbed else ()

    @cached_property
    def noise_fraction(self) -> float:
        """The change that the noise causes in the solution, as a fraction of the error."""
        fit = self._fit
        if not (self._refits and fit.collocation.scheme.noise):
            return 0.0
        refit = self._refits[0]
        if fit.comparison is None:
            return 1 - self._compute_error(refit.noiseless) / self._total_error
        return self._compute_norm(fit.with_unknowns(refit.noisy - refit.noiseless).grid_values) / self._total_error

    @cached_property
    def regularization_fraction(self) -> float:
        """The fraction of the error that a smaller λ would remove if the data had no noise."""
        if len(self._refits) < 2:
            return 0.0
        errors = [self._compute_error(refit.noiseless) for refit in self._refits]
        return (errors[0] - min(errors)) / self._total_error

    @cached_property
    def best_regularization(self) -> float:
        """The largest λ among the refits whose error is within 10% of the minimum."""
        errors = {refit.regularization: self._compute_error(refit.noisy) for refit in self._refits}
        return next(regularization for regularization, error in errors.items() if error <= 1.1 * min(errors.values()))

    @cached_property
    def _total_error(self) -> float:
        return self._compute_error(self._fit.solved.unknowns) or np.inf

    def _compute_error(self, unknowns: Array) -> float:
        """Return the error of the function with `unknowns`, or its residual if there is no reference."""
        other = self._fit.with_unknowns(unknowns)
        if other.comparison is None:
            return max(other.residuals.between, other.residuals.boundary_between)
        return self._compute_norm(other.grid_values - other.comparison.values)

    def _compute_norm(self, grid_values: Array) -> float:
        reference = self._fit.comparison
        assert reference is not None
        return float(np.linalg.norm(grid_values[reference.defined] / reference.span, self._order))
