"""The triangular factor R of a QR factorisation, stored in place in the top rows of LAPACK's output array."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, eigsh

from core._util.arrays import Array

_MIN_LANCZOS_SIZE = 1000  # columns; below it a full singular value decomposition is as fast
_LANCZOS_VECTORS = 20  # as many as SciPy keeps, so a smaller matrix gains nothing from the method
_POWER_STEPS = 4  # enough for the factor of two that the test for lost rank needs


def choose_panel_width(column_count: int) -> int:
    """Return the block size for LAPACK's blocked QR."""
    return min(column_count, 32 if column_count < 500 else 128)


def compute_lanczos_norm(apply_gram: Callable[[Array], Array], start: Array, rtol: float, vector_count: int) -> float:
    """Return the norm of a matrix M from `apply_gram`, which multiplies by MᵀM, with `vector_count` Lanczos vectors."""
    gram, ncv = LinearOperator((len(start), len(start)), apply_gram, dtype=float), min(len(start), vector_count)
    return float(np.sqrt(eigsh(gram, 1, v0=start, ncv=ncv, tol=rtol, return_eigenvectors=False)[0]))


class TriangularFactor:
    """R is the upper triangle of `storage`. The entries below it belong to Q, and are not used here."""

    def __init__(self, storage: Array) -> None:
        self.storage, self.size = storage, storage.shape[1]
        self._damped: tuple[float, tuple[Array, Array, Array]] | None = None

    def solve(self, values: Array, transposed: bool = False) -> Array:
        """Solve R x = values, or Rᵀ x = values if `transposed`."""
        return lapack.dtrtrs(self.storage, values, trans=transposed)[0]

    def solve_damped(self, values: Array, damping: float) -> Array:
        """Return the x that minimises ‖R x − values‖² + damping² ‖x‖², for each column of `values` (N, k)."""
        r_factor, reflectors, factors = self._factorize_damped(damping)
        top = lapack.dtpmqrt(self.size, reflectors, factors, values, np.zeros_like(values), trans="T")[0]
        return lapack.dtrtrs(r_factor, top)[0]

    def solve_damped_transposed(self, values: Array, damping: float) -> Array:
        """Apply the transpose of the linear map `solve_damped` to `values` (N, k)."""
        r_factor, reflectors, factors = self._factorize_damped(damping)
        top = lapack.dtrtrs(r_factor, values, trans=True)[0]
        return lapack.dtpmqrt(self.size, reflectors, factors, top, np.zeros_like(top))[0]

    @cached_property
    def singular_values(self) -> Array:
        return scipy.linalg.svdvals(np.triu(self.storage[: self.size]).T, overwrite_a=True, check_finite=False)

    @cached_property
    def svd(self) -> tuple[Array, Array, Array]:
        """U, the singular values, largest first, and Vᵀ."""
        return scipy.linalg.svd(np.triu(self.storage[: self.size]), overwrite_a=True)

    @cached_property
    def estimated_extremes(self) -> tuple[float, float]:
        """σ_max and σ_min, to a factor of about two, from a few steps of the power method."""
        if not self.storage.diagonal().all():
            return self._estimate_norm(inverse=False), 0.0
        return self._estimate_norm(inverse=False), 1 / self._estimate_norm(inverse=True)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """σ_max and σ_min, accurately. For a large R they come from the Lanczos method."""
        largest, smallest = self.estimated_extremes
        if self.size < _MIN_LANCZOS_SIZE or smallest < 1e-30 * largest:
            return float(self.singular_values[0]), float(self.singular_values[-1])
        return self._compute_norm(inverse=False), 1 / self._compute_norm(inverse=True)

    @cached_property
    def norm(self) -> float:
        """σ_max alone, which the Lanczos method finds in a few steps."""
        return self._compute_norm(inverse=False) if self.size > _LANCZOS_VECTORS else float(self.singular_values[0])

    def _factorize_damped(self, damping: float) -> tuple[Array, Array, Array]:
        """Return the QR factorisation of [R; damping · I]. The last one is cached for later right-hand sides."""
        if self._damped is None or self._damped[0] != damping:
            self._damped = None  # it is as large as the next one
            top = np.array(self.storage[: self.size], order="F")  # LAPACK reads its upper triangle only
            bottom = np.diag(np.full(self.size, damping)).T
            self._damped = damping, lapack.dtpqrt(self.size, choose_panel_width(self.size), top, bottom, True, True)[:3]
        return self._damped[1]

    def _apply(self, vector: Array, inverse: bool, transposed: bool) -> Array:
        """Multiply `vector` by M or by Mᵀ, where M is R, or R⁻ᵀ if `inverse`."""
        if inverse:
            return self.solve(vector, not transposed)
        return blas.dtrmm(1.0, self.storage, vector[:, None], trans_a=transposed)[:, 0]

    @property
    def _start_vector(self) -> Array:
        return np.random.default_rng(0).standard_normal((self.size,))

    def _estimate_norm(self, inverse: bool) -> float:
        """Estimate the norm of R, or of its inverse, by the power method."""
        vector, norm = self._start_vector, 1.0
        for step in range(2 * _POWER_STEPS):
            vector = self._apply(vector / norm, inverse, transposed=bool(step % 2))
            norm = float(blas.dnrm2(vector))
            if not 0 < norm < np.inf:
                return np.inf if inverse else 0.0
        return norm

    def _compute_norm(self, inverse: bool) -> float:
        """Return the norm of M, which is R or its inverse (see `_apply`)."""

        def apply_gram(vector: Array) -> Array:
            image = self._apply(vector, inverse, transposed=False)
            return self._apply(image, inverse, transposed=True)

        return compute_lanczos_norm(apply_gram, self._start_vector, rtol=1e-7, vector_count=_LANCZOS_VECTORS)
