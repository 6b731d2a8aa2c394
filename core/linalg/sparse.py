"""Sparse least squares: conjugate gradients on the normal equations, preconditioned by their Cholesky factor.

The factor has the rounding error of AᵀA. The iteration takes its residuals from A itself, and removes that error.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from core._util import threads
from core._util.arrays import Array
from core._util.messages import InputError
from core.linalg.cholesky import SparseCholesky
from core.linalg.factorization import MACHINE_EPSILON
from core.linalg.triangular import compute_lanczos_norm

MAX_FACTOR_ENTRIES = 800_000_000
"""The limit on the stored entries of the Cholesky factor, which is 6.4 GB."""
_MAX_ITERATIONS, _MAX_STALLED_ITERATIONS = 100, 8
_CONSISTENT_RTOL = 1e-14  # of the right-hand side's norm, for data that can be fitted exactly
_RANK_RTOL = 1e-4  # a random vector that is recovered less accurately indicates lost rank
_SHIFTS = (1e-15, 1e-13, 1e-10, 1e-6)  # relative to the diagonal of AᵀA; the first that keeps it definite is used


class SparseFactorization:
    """The counterpart of `Factorization` for the sparse matrix diag(scales) A, whose columns belong to `points`.

    With `has_dense_row`, the last row may couple all columns. The preconditioner then lumps it into its largest entry.
    """

    redundant = False

    def __init__(self, matrix: csr_array, scales: Array, points: Array, has_dense_row: bool = False) -> None:
        self.scales, self._points, self._has_dense_row = scales, points, has_dense_row
        self._matrix, self._damping = matrix, -1.0
        self._prepare(0.0)

    def solve(
        self, data: Array, weights: Array | None = None, regularization: float = 0.0, rtol: float = 1e-8
    ) -> Array:
        """Return the α that minimises ‖scales · (A α − data)‖² + (λσ₁)² ‖α‖², as `Factorization.solve` does."""
        assert weights is None, "a sparse factorisation never defers `weights`"
        self._prepare(regularization and regularization * self.norm)
        scaled = self._row_scales[:, None] * data.reshape(len(data), -1)
        return self._iterate(scaled, 0.0, rtol)[0].reshape(-1, *data.shape[1:])

    def solve_transposed(self, values: Array, weights: Array | None = None, regularization: float = 0.0) -> Array:
        """Apply the transpose of the linear map `solve` to `values` (columns,) or (columns, k)."""
        assert weights is None, "a sparse factorisation never defers `weights`"
        self._prepare(regularization and regularization * self.norm)
        loads = values.reshape(len(values), -1)
        residual = self._iterate(np.zeros((len(self.scales), loads.shape[1])), loads, 1e-8)[1]
        return (-self._row_scales[:, None] * residual).reshape(-1, *values.shape[1:])

    @cached_property
    def lost_rank(self) -> bool:
        """Whether `solve` fails to recover a random vector from its image."""
        expected = np.random.default_rng(0).standard_normal(len(self._points)) + 1
        return not np.abs(self.solve(self._matrix @ expected) - expected).max() < _RANK_RTOL

    @cached_property
    def norm(self) -> float:
        """σ_max of diag(scales) A."""
        return self._estimate_norm(lambda x: self._matrix.T @ (self.scales**2 * (self._matrix @ x)))

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """σ_max and σ_min of diag(scales) A. σ_min is 0 if the matrix has `lost_rank`."""
        if self.lost_rank:
            return self.norm, 0.0
        return self.norm, 1 / self._estimate_norm(lambda x: self.solve(self.solve_transposed(x) / self.scales**2))

    @property
    def condition(self) -> float:
        largest, smallest = self.extremes
        return largest / smallest if smallest else np.inf

    def _estimate_norm(self, apply_gram: Callable[[Array], Array]) -> float:
        """Return the root of the largest eigenvalue of the positive definite `apply_gram`, to about four digits."""
        start = np.random.default_rng(0).random(len(self._points))
        return compute_lanczos_norm(apply_gram, start, rtol=1e-3, vector_count=6)

    def _prepare(self, damping: float) -> None:
        """Compute the preconditioner for `damping`, unless it is the current one."""
        if damping == self._damping:
            return
        matrix, self._row_scales = self._matrix, self.scales
        if matrix.shape[0] == matrix.shape[1] and not damping:
            # The solution of a square system does not depend on the scales, and these give a smaller condition number.
            row_maxima = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
            self._row_scales = 1 / np.where(row_maxima > 0, row_maxima, 1.0)
        scaled_data = matrix.data * np.repeat(self._row_scales, np.diff(matrix.indptr))
        self._scaled = sparse_part = csr_array((scaled_data, matrix.indices, matrix.indptr), matrix.shape)
        if self._has_dense_row:
            row = sparse_part[[-1]].toarray()
            lumped = csr_array(([row.sum()], ([0], [row.argmax()])), row.shape)
            sparse_part = vstack([sparse_part[:-1], lumped], format="csr")
        self._cholesky = SparseCholesky(sparse_part, self._points)
        if self._cholesky.entry_count > MAX_FACTOR_ENTRIES:
            raise InputError(
                f"The sparse factor would have {self._cholesky.entry_count:,} entries; the maximum is "
                f"{MAX_FACTOR_ENTRIES:,} ({8e-9 * MAX_FACTOR_ENTRIES:g} GB). Lower n, stencil_size or stencil_degree."
            )
        diagonal = np.bincount(sparse_part.indices, sparse_part.data**2, len(self._points))
        diagonal = np.where(diagonal > 0, diagonal, MACHINE_EPSILON * diagonal.max())
        if not any(self._cholesky.factorize(shift * diagonal + damping**2) for shift in _SHIFTS):
            raise InputError("The sparse system overflows double precision. Rescale the problem.")
        self._damping = damping

    @threads.allocate_threads()
    def _iterate(self, data: Array, loads: Array | float, rtol: float) -> tuple[Array, Array]:
        """Solve (BᵀB + damping² I) x = Bᵀ data + loads for the scaled matrix B, and return x and data − B x.

        Each column stops when its error in B x is below `rtol` times its residual. If rounding prevents that, its best
        iterate is returned.
        """
        matrix, shift = self._scaled, self._damping**2
        x, residual = np.zeros((matrix.shape[1], data.shape[1])), data.copy()
        best_x, best_residual, direction = x.copy(), residual.copy(), x.copy()
        best_error = previous_error = np.full(data.shape[1], np.inf)
        floor, stalled_count = _CONSISTENT_RTOL**2 * _sum_squares(data), 0
        for _ in range(_MAX_ITERATIONS):
            gradient = matrix.T @ residual + loads - shift * x
            preconditioned = self._cholesky.solve(gradient)
            error = np.einsum("ij,ij->j", gradient, preconditioned)  # about ‖B (x − solution)‖²
            is_better = ~(error >= best_error)  # true for NaN, which the caller reports
            best_x[:, is_better], best_residual[:, is_better] = x[:, is_better], residual[:, is_better]
            best_error = np.minimum(best_error, error)
            is_active = best_error > np.maximum(floor, rtol**2 * _sum_squares(best_residual))
            stalled_count = 0 if (is_better & is_active).any() else stalled_count + 1
            if not is_active.any() or stalled_count > _MAX_STALLED_ITERATIONS:
                break
            direction = is_active * (preconditioned + error / previous_error * direction)
            image, previous_error = matrix @ direction, np.where(is_active, error, np.inf)
            curvature = _sum_squares(image) + shift * _sum_squares(direction)
            step = np.einsum("ij,ij->j", gradient, direction) / np.where(is_active, curvature, 1.0)
            x += step * direction
            residual -= step * image
        return np.where(np.isfinite(best_error), best_x, np.nan), best_residual


def _sum_squares(columns: Array) -> Array:
    return np.einsum("ij,ij->j", columns, columns)
