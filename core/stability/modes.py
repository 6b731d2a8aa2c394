"""The singular vectors of the weighted system as trial functions."""

from dataclasses import dataclass

import numpy as np

from core._util.arrays import Array, compute_rms
from core.diagnostics.measures.fit import FitDiagnostics
from core.linalg.factorization import MACHINE_EPSILON

MAX_RESOLVED_RATIO = 10  # on points that are dense enough, no mode of the paper's problems exceeds 2
_NOISE_THRESHOLD = 30 * MACHINE_EPSILON  # relative to σ₁: a singular vector has about one correct digit there


@dataclass(frozen=True, eq=False)
class Mode:
    """The k-th term of the least-squares solution α = Σᵢ (uᵢᵀb / σᵢ) vᵢ, where A = Σᵢ σᵢ uᵢ vᵢᵀ is the weighted matrix.

    Attributes
    ----------
    number
        k, from 1.
    singular_values, data_projections
        σᵢ and |uᵢᵀb| for every i: the two curves of a Picard plot.
    coefficients
        vₖ / σₖ: what a change of size 1 in b, along uₖ, adds to the solution's coefficients.
    collocation_rms, grid_rms
        The root mean square of L applied to that function: at the points Y, and on a fine grid.
    noise_floor
        The median of |uᵢᵀe| for the noise e in b. It is 0 if there is no noise.
    """

    number: int
    singular_values: Array
    data_projections: Array
    coefficients: Array
    collocation_rms: float
    grid_rms: float
    noise_floor: float

    @property
    def is_undersampled(self) -> bool:
        """Whether the function is much larger between the collocation points than at them."""
        return self.grid_rms > MAX_RESOLVED_RATIO * self.collocation_rms

    @property
    def is_noise(self) -> bool:
        """Whether the columns cancel to rounding everywhere, and not only at the points."""
        threshold = _NOISE_THRESHOLD * self.singular_values[0]
        return not self.is_undersampled and self.singular_values[self.number - 1] < threshold


def compute_mode(fit: FitDiagnostics, number: int = 0) -> Mode:
    """Compute mode `number`, counted from 1. If it is 0 or out of range, use the smallest singular value."""
    factorization, noise = fit.solved.weighted_factorization, fit.weighted_system.noise
    values, projections, vector = factorization.compute_singular_system(fit.weighted_system.noisy_data)
    # The noise differs widely between rows, and most singular vectors weight only the least noisy. Hence the median.
    noise_floor = float(np.median(factorization.compute_singular_system(noise)[1])) if noise.any() else 0.0
    number = number if 0 < number <= len(values) else len(values)
    coefficients = vector(number - 1) / max(values[number - 1], MACHINE_EPSILON * values[0])
    at_points = fit.weighted_system.apply_operator(fit.collocation.interior.points, coefficients)
    on_grid = fit.weighted_system.apply_operator(fit.grid.points, coefficients)
    grid_rms = compute_rms(on_grid[np.isfinite(on_grid)])
    collocation_rms = max(compute_rms(at_points), MACHINE_EPSILON * grid_rms)
    return Mode(number, values, projections, coefficients, collocation_rms, grid_rms, noise_floor)
