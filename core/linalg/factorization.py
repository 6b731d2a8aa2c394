"""QR factorisation of a system, block by block, and least-squares solutions through it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, vstack
from scipy.sparse.linalg import LinearOperator, cg

from core._util import progress, threads
from core._util.arrays import Array
from core.linalg.symmetry import Block
from core.linalg.triangular import TriangularFactor, choose_panel_width

MACHINE_EPSILON = float(np.finfo(float).eps)
"""Singular values below this fraction of the largest are rounding noise."""
DAMPING = 1e-14
"""Tikhonov's parameter for columns of norm 1: just above the rounding in a QR factorisation of them."""
ASSEMBLY_FRACTION = 0.2
"""The fraction of a solve's progress that is complete when the factorisation starts."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What is retained of a `Factorization` when its factors, which are as large as the matrix, are released."""

    singular_values: Array
    redundant: bool
    lost_rank: bool

    @property
    def condition(self) -> float:
        return _compute_condition([(float(self.singular_values[0]), float(self.singular_values[-1]))])


class Factorization:
    """The factorisation diag(scales) A diag(column_scales) = Q R, made separately for each block of A.

    `matrices` are the assembled `blocks`, and the factors overwrite them. Q is kept as Householder reflectors.

    A `redundant` system is one of the enriched space, whose columns differ widely in size and nearly depend on each
    other by design. Its columns are scaled to norm 1, and every solve is damped by Tikhonov's method. In any other
    system the columns stay as they are, and a block is damped only if it has lost rank.
    """

    def __init__(self, blocks: Sequence[Block], matrices: Sequence[Array], scales: Array, redundant: bool) -> None:
        self.blocks, self.scales, self.redundant = blocks, scales, redundant
        self._bases = _stack_bases(tuple(blocks))
        for block, matrix in zip(blocks, matrices, strict=True):
            matrix[: block.shape[0]] *= scales[block.representatives, None]
        self.column_scales = _normalize_columns(blocks, matrices) if redundant else np.ones(_count_columns(blocks))

        self.operations = sum(2.0 * matrix.size * matrix.shape[1] for matrix in matrices)
        """The approximate flop count of the factorisation, which sets the thread count of every method."""
        self.r_factors: list[TriangularFactor] = []
        self._reflector_factors: list[Array] = []
        self._factorize_blocks(matrices)

    @threads.with_allocated_threads
    def _factorize_blocks(self, matrices: Sequence[Array]) -> None:
        cumulative_work = np.cumsum([0.0] + [matrix.size * matrix.shape[1] for matrix in matrices])
        for block, matrix, completed_work in zip(self.blocks, matrices, cumulative_work, strict=False):
            progress.report(
                ASSEMBLY_FRACTION + (1 - ASSEMBLY_FRACTION) * completed_work / cumulative_work[-1], "factoring"
            )
            storage, factors, _ = lapack.dgeqrt(choose_panel_width(block.shape[1]), matrix, overwrite_a=True)
            self.r_factors.append(TriangularFactor(storage))
            self._reflector_factors.append(factors)

    @threads.with_allocated_threads
    def solve(
        self, data: Array, weights: Array | None = None, regularization: float = 0.0, rtol: float = 1e-10
    ) -> Array:
        """Return the α that minimises ‖√weights · scales · (A α − data)‖: R⁻¹ Qᵀ (scales · data) without `weights`.

        `data` is one right-hand side (rows,), or several side by side (rows, k). α then has k columns too.

        `weights` are those that were left out of the factorisation, and they must be of about equal size. They are
        applied by an iteration, whose relative tolerance is `rtol`.

        A `regularization` λ adds (λσ₁)² ‖α‖² to the square of that norm, where σ₁ and α belong to the factored matrix.
        So it cannot be combined with `weights`.
        """
        scaled = self.scales[:, None] * data.reshape(len(data), -1)
        projected = self._project(scaled) if weights is None else self._project_weighted(weights[:, None], scaled, rtol)
        requested_damping = regularization and regularization * max(r_factor.norm for r_factor in self.r_factors)

        parts = []
        for r_factor, part in zip(self.r_factors, self._split_by_block(projected), strict=True):
            damping = max(requested_damping, self._get_min_damping(r_factor))
            block_solution = r_factor.solve_damped(part, damping) if damping else r_factor.solve(part)
            parts.append(block_solution.reshape(-1, scaled.shape[1]))
        coefficients = self.column_scales[:, None] * (self._bases.transposed_columns @ np.concatenate(parts))
        return coefficients.reshape(-1, *data.shape[1:])

    @threads.with_allocated_threads
    def solve_transposed(self, values: Array, weights: Array | None = None, regularization: float = 0.0) -> Array:
        """Apply the transpose of the linear map `solve` to `values` (columns,): (rows,)."""
        requested_damping = regularization and regularization * max(r_factor.norm for r_factor in self.r_factors)
        scaled, parts = self.column_scales * values, []
        for block, r_factor in zip(self.blocks, self.r_factors, strict=True):
            part = np.column_stack([columns @ scaled for _, columns in block.copies])
            damping = max(requested_damping, self._get_min_damping(r_factor))
            parts.append(r_factor.solve_damped_transposed(part, damping) if damping else r_factor.solve(part, True))
        expanded = self._expand(np.concatenate([part.reshape(-1, 1) for part in parts]))
        if weights is not None:  # W Q (QᵀWQ)⁻¹ in place of Q
            weights = weights[:, None]
            expanded = weights * self._expand(self._project_weighted(weights, expanded / weights, rtol=1e-10))
        return self.scales * expanded[:, 0]

    @property
    @threads.with_allocated_threads
    def lost_rank(self) -> bool:
        """Whether `solve` has to damp unexpected singular values below the rank tolerance."""
        return not self.redundant and any(map(self._is_deficient, self.r_factors))

    @property
    @threads.with_allocated_threads
    def condition(self) -> float:
        return _compute_condition([r_factor.extremes for r_factor in self.r_factors])

    @cached_property
    @threads.with_allocated_threads
    def singular_values(self) -> Array:
        """The singular values of the whole matrix, largest first. Each copy of a block repeats that block's."""
        pairs = zip(self.blocks, self.r_factors, strict=True)
        block_values = [np.tile(r_factor.singular_values, len(block.copies)) for block, r_factor in pairs]
        return -np.sort(-np.concatenate(block_values))

    @threads.with_allocated_threads
    def compute_singular_system(self, data: Array) -> tuple[Array, Array, Callable[[int], Array]]:
        """Compute the singular value decomposition Σ σᵢ uᵢ vᵢᵀ, projected on the right-hand side b = scales · data.

        Returns the σᵢ, largest first, the components |uᵢᵀb|, and a function that gives vᵢ for an i counted from 0.
        vᵢ comes multiplied by `column_scales`, so that it holds the coefficients of a trial function.
        """
        values, components, _ = self.project_on_singular_vectors(data[:, None])
        order = np.argsort(-values, kind="stable")

        def compute_right_vector(index: int) -> Array:
            return self.combine_singular_vectors(np.eye(len(values), 1, -order[index]))[:, 0]

        return values[order], np.abs(components[order, 0]), compute_right_vector

    @threads.with_allocated_threads
    def project_on_singular_vectors(self, data: Array) -> tuple[Array, Array, Array]:
        """Expand each column b of scales · `data` (rows, k) in the left singular vectors uᵢ.

        Returns the σᵢ (r,) in no particular order, the components uᵢᵀb (r, k), and the norms (k,) of what remains of b.
        """
        scaled = self.scales[:, None] * data
        projected, values, components = self._project(scaled), [], []
        for block, r_factor, part in zip(self.blocks, self.r_factors, self._split_by_block(projected), strict=True):
            left, sigmas, _ = r_factor.svd
            count = min(block.shape)  # a block with fewer rows than columns is padded with zeros
            values += [sigmas[:count]] * len(block.copies)
            components += np.hsplit(left[:, :count].T @ part, len(block.copies))
        return np.concatenate(values), np.vstack(components), np.linalg.norm(scaled - self._expand(projected), axis=0)

    @threads.with_allocated_threads
    def combine_singular_vectors(self, components: Array) -> Array:
        """Return the coefficients Σ componentsᵢ vᵢ: (columns, k). The order of i is `project_on_singular_vectors`'s."""
        coefficients, start = np.zeros((len(self.column_scales), components.shape[1])), 0
        for block, r_factor in zip(self.blocks, self.r_factors, strict=True):
            right = r_factor.svd[2][: min(block.shape)]
            for _, columns in block.copies:
                coefficients += columns.T @ (right.T @ components[start : start + len(right)])
                start += len(right)
        return self.column_scales[:, None] * coefficients

    @cached_property
    def _rank_tolerance(self) -> float:
        """The threshold below which a singular value is rounding noise."""
        return MACHINE_EPSILON * max(r_factor.estimated_extremes[0] for r_factor in self.r_factors)

    def _is_deficient(self, r_factor: TriangularFactor) -> bool:
        return r_factor.estimated_extremes[1] <= self._rank_tolerance

    def _get_min_damping(self, r_factor: TriangularFactor) -> float:
        """Return the damping that suppresses rounding noise in a block: 0 for a non-redundant block of full rank."""
        if self.redundant:
            return DAMPING
        return self._rank_tolerance if self._is_deficient(r_factor) else 0.0

    def _split_by_block(self, projected: Array) -> Iterator[Array]:
        """Split k vectors from `_project` into each block's part, of shape (columns, copies · k)."""
        return _split_stacked(projected, self._bases.column_shapes)

    def _apply_reflectors(self, index: int, top: Array, transposed: bool) -> Array:
        """Apply the square Q or Qᵀ of block `index` to the columns of `top`, padded with zeros."""
        storage = self.r_factors[index].storage
        padded = np.zeros((len(storage), top.shape[1]), order="F")
        padded[: len(top)] = top
        factors = self._reflector_factors[index]
        return lapack.dgemqrt(storage, factors, padded, trans="T" if transposed else "N", overwrite_c=True)[0]

    def _project(self, values: Array) -> Array:
        """Multiply `values` (rows, k) by the thin Qᵀ: (columns, k)."""
        bases, parts = self._bases, []
        for index, part in enumerate(_split_stacked(bases.rows @ values, bases.row_shapes)):
            reflected = self._apply_reflectors(index, part, transposed=True)
            parts.append(reflected[: self.r_factors[index].size].reshape(-1, values.shape[1]))
        return np.concatenate(parts)

    def _expand(self, projected: Array) -> Array:
        """Multiply by the thin Q. This is the transpose of `_project`."""
        bases, parts = self._bases, []
        for index, part in enumerate(self._split_by_block(projected)):
            reflected = self._apply_reflectors(index, part, transposed=False)
            parts.append(reflected[: bases.row_shapes[index][0]].reshape(-1, projected.shape[1]))
        return bases.transposed_rows @ np.concatenate(parts)

    def _project_weighted(self, weights: Array, values: Array, rtol: float) -> Array:
        """Return the y for which Q y is nearest to `values` (rows, k), in the norm with these `weights` (rows, 1).

        The normal equations are (QᵀWQ) y = QᵀW b. The matrix QᵀWQ is no worse conditioned than W, so a few steps of
        conjugate gradients correct the unweighted y = Qᵀb. They take the k vectors together, as one long one.
        """
        projected = self._project(values)

        def apply_gram(vector: Array) -> Array:
            return self._project(weights * self._expand(vector.reshape(projected.shape))).ravel()

        gram = LinearOperator((projected.size, projected.size), apply_gram, dtype=float)
        residual = values - self._expand(projected)
        correction, _ = cg(gram, self._project(weights * residual).ravel(), rtol=rtol)
        return projected + correction.reshape(projected.shape)


class _StackedBases(NamedTuple):
    """The bases of all blocks as one matrix. Within a block, the vectors of its copies are interleaved."""

    rows: csr_array
    transposed_rows: csr_array
    transposed_columns: csr_array
    row_shapes: list[tuple[int, int]]
    """The row count and the number of copies of each block."""
    column_shapes: list[tuple[int, int]]


@lru_cache(maxsize=16)
def _stack_bases(blocks: tuple[Block, ...]) -> _StackedBases:
    def stack(side: int) -> csr_array:
        parts = []
        for block in blocks:
            stacked = vstack([bases[side] for bases in block.copies], format="csr")
            parts.append(stacked[np.arange(stacked.shape[0]).reshape(len(block.copies), -1).T.ravel()])
        return vstack(parts, format="csr")

    rows, columns = stack(0), stack(1)
    row_shapes, column_shapes = ([(block.shape[side], len(block.copies)) for block in blocks] for side in (0, 1))
    return _StackedBases(rows, rows.T.tocsr(), columns.T.tocsr(), row_shapes, column_shapes)


def _split_stacked(values: Array, shapes: Sequence[tuple[int, int]]) -> Iterator[Array]:
    """Split `values` (·, k), in the order of `_StackedBases`, into an array (size, copies · k) for each block."""
    start = 0
    for size, copy_count in shapes:
        yield values[start : start + size * copy_count].reshape(size, copy_count * values.shape[1])
        start += size * copy_count


def _count_columns(blocks: Sequence[Block]) -> int:
    return int(blocks[0].column_basis.shape[1])


def _normalize_columns(blocks: Sequence[Block], matrices: Sequence[Array]) -> Array:
    """Scale the blocks in place as if each column of the full matrix had norm 1, and return the column scales."""
    squares = np.zeros(_count_columns(blocks))
    for block, matrix in zip(blocks, matrices, strict=True):
        block_squares = np.einsum("ij,ij->j", matrix, matrix)
        for _, columns in block.copies:
            squares += block_squares @ columns.power(2)
    scales = np.where(squares > 0, squares, 1.0) ** -0.5
    for block, matrix in zip(blocks, matrices, strict=True):
        matrix *= block.column_basis.power(2) @ scales
    return scales


def _compute_condition(extremes: list[tuple[float, float]]) -> float:
    """Return the condition number of the full matrix, from (σ_max, σ_min) of each block."""
    largest = max(high for high, _ in extremes)
    smallest = min(low for _, low in extremes)
    return largest / smallest if smallest else np.inf
