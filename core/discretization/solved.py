"""A weighted system with its solution: the function u, and the singular values of the matrix."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from core._util.arrays import Array
from core._util.messages import InputError
from core.discretization.collocation import Collocation
from core.discretization.factoring import (
    MAX_QUICK_DENSE_ENTRIES,
    FactoredSystem,
    assemble_system,
    factorize,
    factorize_dense,
)
from core.discretization.refits import Refits, compute_refits
from core.discretization.scheme import MAX_ENTRIES
from core.discretization.system import WeightedSystem
from core.kernels.assembly import Jet
from core.linalg.factorization import MACHINE_EPSILON, Factorization, Spectrum
lazy from core.linalg.sparse import SparseFactorization


class SolvedSystem:
    """The trial function that solves a system. It takes points along the domain's axes: x and y on a sector.

    In the paper's space, u(x) = Σ coefficients[j] Φ(x − centers[j]). The enriched space adds the functions of
    `space.families`, whose coefficients follow the kernels' in `unknowns`.
    """

    def __init__(self, system: WeightedSystem, unknowns: Array, factors: FactoredSystem | Spectrum) -> None:
        """`factors` is only a `Spectrum` for a solution that was restored from its record."""
        self.weighted_system = system
        self.unknowns, self._factors = unknowns, factors
        self.factorization = factors if isinstance(factors, Spectrum) else factors.factorization
        self.collocation: Collocation = system.collocation
        self.space, self.kernel = system.space, system.kernel
        self.u_coefficients = unknowns[: len(system.space)]  # in the first-order form, those of the flux follow

    def with_unknowns(self, unknowns: Array) -> SolvedSystem:
        """Return another function of the same trial space, which shares this system and its factorisation."""
        return SolvedSystem(self.weighted_system, unknowns, self._factors)

    def __call__(self, points: ArrayLike) -> Array:
        """Return the values (N,) at `points` (N, d)."""
        return self.space.evaluate(self.validate_points(points), self.u_coefficients)

    def derivatives(self, points: ArrayLike) -> Jet:
        """Return the value (N,), gradient (N, d) and Hessian (N, d, d) at `points` (N, d)."""
        return self.space.evaluate_jet(self.validate_points(points), self.u_coefficients)

    def residual(self, points: ArrayLike) -> Array:
        """Return Lu − f at `points` (N, d), in the form in which the equation is posed."""
        return self.weighted_system.compute_residual(self.validate_points(points), self.unknowns)

    @property
    def regularization(self) -> float:
        """The effective λ: that of the settings, or the one that cross-validation chose."""
        return (self.refits if isinstance(self._factors, Spectrum) else self._factors).regularization

    @property
    def weight_condition(self) -> float:
        """κ(W), the largest weight over the smallest."""
        return float(self.collocation.weights.max() / self.collocation.weights.min())

    @property
    def singular_values(self) -> Array:
        """The weighted matrix's singular values, largest first. In the enriched space its columns have norm 1.

        For a sparse matrix beyond the dense size limit, they are only the largest and the smallest.
        """
        return self._compute_singular_values(MAX_ENTRIES)

    def to_spectrum(self) -> Spectrum:
        """Return what a record retains. For a large sparse matrix, that is only the extreme singular values."""
        factors = self.factorization
        return Spectrum(self._compute_singular_values(MAX_QUICK_DENSE_ENTRIES), factors.redundant, factors.lost_rank)

    def _compute_singular_values(self, max_dense_entries: int) -> Array:
        spectrum = self._weighted_spectrum
        if isinstance(spectrum, Factorization | Spectrum):
            return spectrum.singular_values.copy()
        if math.prod(self.weighted_system.shape) > max_dense_entries:
            return np.array(spectrum.extremes)
        return self.weighted_factorization.singular_values.copy()

    @cached_property
    def condition(self) -> float:
        """σ_max / σ_min of the weighted matrix."""
        return self._weighted_spectrum.condition

    @property
    def rank(self) -> int | None:
        """The number of singular values above the rounding floor. None if only the extreme ones are known."""
        if self.condition < 1 / MACHINE_EPSILON:
            return self.weighted_system.shape[1]
        if self.weighted_system.is_sparse and len(self.singular_values) < self.weighted_system.shape[1]:
            return None
        return int((self.singular_values > MACHINE_EPSILON * self.singular_values[0]).sum())

    @cached_property
    def weighted_factorization(self) -> Factorization:
        """The dense factorisation of the weighted matrix.

        It is computed here if the solve deferred the weights or was sparse, or if only a `Spectrum` was retained.
        """
        match self._factors:
            case FactoredSystem(factorization=Factorization() as factorization, deferred_weights=None):
                return factorization
        return factorize_dense(self.weighted_system)

    @cached_property
    def refits(self) -> Refits:
        """The fits to white noise, and to the data without their noise or with less regularisation."""
        return compute_refits(self.get_factored_system())

    def get_factored_system(self) -> FactoredSystem:
        """Return the system with its factorisation, which is recomputed if only a `Spectrum` was retained."""
        if isinstance(self._factors, Spectrum):
            return factorize(assemble_system(self.weighted_system))
        return self._factors

    @property
    def _weighted_spectrum(self) -> Factorization | SparseFactorization | Spectrum:
        return self.weighted_factorization if isinstance(self.factorization, Factorization) else self.factorization

    def validate_points(self, points: ArrayLike) -> Array:
        """Return `points` as a finite array (N, d), or raise InputError."""
        d = self.kernel.dimension
        try:
            array = np.asarray(points, float)
        except TypeError, ValueError:
            raise InputError(f"The points must be numbers, in an array of shape (N, {d}).") from None
        if array.ndim < 2 and (d == 1 or array.size in (0, d)):
            array = array.reshape(-1, d)
        if array.ndim != 2 or array.shape[1] != d:
            raise InputError(
                f"The points have shape {array.shape}; a {self.kernel.dimension}-D solution takes (N, {d})."
            )
        if not np.isfinite(array).all():
            raise InputError("The points must be finite.")
        return array
