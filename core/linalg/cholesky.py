"""The multifrontal Cholesky factorisation of AᵀA, for a sparse A whose columns belong to points in space.

Nested dissection by coordinates orders the columns. Each separator is then eliminated in a dense front by LAPACK, and
passes its Schur complement to its parent. AᵀA itself is never formed. SciPy has no sparse Cholesky or QR factorisation,
and its LU factorisation stores both triangles.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from core._util import progress, threads
from core._util.arrays import Array, Indices
from core._util.compiling import compile_loop
from core.linalg.factorization import ASSEMBLY_FRACTION

_MAX_LEAF_SIZE = 96  # columns; smaller leaves save less arithmetic than their Python overhead costs


class _Front(NamedTuple):
    """A separator or a leaf: it eliminates the permuted columns `pivots`, which are coupled to the later `border`."""

    pivots: slice
    border: Indices
    rows: Indices
    """The rows of A whose first permuted column is among the `pivots`."""
    child_count: int


class SparseCholesky:
    """RᵀR = AᵀA + diag(shifts), where column j of A = `matrix` belongs to `points[j]`. Every row needs an entry."""

    def __init__(self, matrix: csr_array, points: Array) -> None:
        """Order the columns and compute the structure of R. `factorize` computes its values."""
        upper_bounds = _compute_neighbor_bounds(matrix.indptr, matrix.indices, points)
        groups = _dissect(np.arange(len(points)), points, upper_bounds)
        self._order = np.concatenate([columns for columns, _ in groups])
        permuted_indices = np.argsort(self._order).astype(matrix.indices.dtype)[matrix.indices]
        self._matrix = csr_array((matrix.data, permuted_indices, matrix.indptr), matrix.shape)
        self._fronts = _build_fronts(self._matrix, groups)
        self._panels: list[Array] = []

        sizes = np.array([(front.pivots.stop - front.pivots.start, len(front.border)) for front in self._fronts], float)
        pivot_counts, border_counts = sizes.T
        self.entry_count = int(pivot_counts @ (pivot_counts + border_counts))
        self._work = np.cumsum(pivot_counts * (pivot_counts**2 / 3 + border_counts * (pivot_counts + border_counts)))

    def factorize(self, shifts: Array) -> bool:
        """Compute R. Return False if rounding made a pivot non-positive, so that larger `shifts` are needed."""
        matrix, positions = self._matrix, np.empty(len(self._order), np.intp)
        updates: list[tuple[Indices, Array]] = []
        self._panels = []
        with threads.allocate_threads(self._work[-1]):
            for (pivots, border, rows, child_count), work in zip(self._fronts, self._work, strict=True):
                size = pivots.stop - pivots.start
                positions[pivots], positions[border] = np.arange(size), size + np.arange(len(border))
                # The front's upper triangle: its first `size` rows, and the rest. The loops take the transposes.
                panel, update = np.zeros((size + len(border), size)), np.zeros((len(border), len(border)))
                np.fill_diagonal(panel, shifts[self._order[pivots]])
                _add_row_products(matrix.indptr, matrix.indices, matrix.data, rows, positions, panel, update)
                for _ in range(child_count):
                    child_border, child_update = updates.pop()
                    _add_update(child_update, positions[child_border], panel, update)
                if size and lapack.dpotrf(panel[:size].T, overwrite_a=True, clean=False)[1]:
                    return False
                if size and len(border):
                    blas.dtrsm(1.0, panel[:size].T, panel[size:].T, trans_a=True, overwrite_b=True)
                    blas.dsyrk(-1.0, panel[size:].T, 1.0, update.T, trans=True, overwrite_c=True)
                self._panels.append(panel)
                updates.append((border, update))
                if child_count:
                    progress.report(ASSEMBLY_FRACTION + (1 - ASSEMBLY_FRACTION) * work / self._work[-1], "factoring")
        return True

    def solve(self, values: Array) -> Array:
        """Solve RᵀR x = `values` (columns, k)."""
        x = values[self._order]
        steps = [(front, panel) for front, panel in zip(self._fronts, self._panels, strict=True) if panel.size]
        for (pivots, border, *_), panel in steps:
            size = panel.shape[1]
            x[pivots] = lapack.dtrtrs(panel[:size].T, x[pivots], trans=1)[0]
            x[border] -= panel[size:] @ x[pivots]
        for (pivots, border, *_), panel in reversed(steps):
            size = panel.shape[1]
            x[pivots] = lapack.dtrtrs(panel[:size].T, x[pivots] - panel[size:].T @ x[border])[0]
        solution = np.empty_like(x)
        solution[self._order] = x
        return solution


def _dissect(columns: Indices, points: Array, upper_bounds: Array) -> list[tuple[Indices, int]]:
    """Return the separators and leaves of `columns` in postorder, each with its number of children."""
    if len(columns) > _MAX_LEAF_SIZE:
        coordinates, bounds = points[columns], upper_bounds[columns]
        cuts = np.median(coordinates + bounds, axis=0) / 2
        is_left, is_right = bounds < cuts, coordinates >= cuts
        scores = np.minimum(is_left.sum(axis=0), is_right.sum(axis=0))
        if scores.max() > len(columns) / 16:
            left, right = is_left[:, scores.argmax()], is_right[:, scores.argmax()]
            return [
                *_dissect(columns[left], points, upper_bounds),
                *_dissect(columns[right], points, upper_bounds),
                (columns[~left & ~right], 2),
            ]
    return [(columns, 0)]


def _build_fronts(matrix: csr_array, groups: list[tuple[Indices, int]]) -> list[_Front]:
    """Return the front of each of `groups`, for a `matrix` whose columns are in their order."""
    first_columns = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    row_order = np.argsort(first_columns, kind="stable")
    stops = np.cumsum([len(columns) for columns, _ in groups])
    row_groups = np.split(row_order, np.searchsorted(first_columns[row_order], stops[:-1]))
    fronts: list[_Front] = []
    borders: list[Indices] = []
    for (columns, child_count), stop, rows in zip(groups, stops, row_groups, strict=True):
        is_coupled = np.zeros(matrix.shape[1], bool)
        for coupled in (_gather_columns(matrix, rows), *(borders.pop() for _ in range(child_count))):
            is_coupled[coupled] = True
        borders.append(stop + np.flatnonzero(is_coupled[stop:]))
        fronts.append(_Front(slice(stop - len(columns), stop), borders[-1], rows, child_count))
    return fronts


def _gather_columns(matrix: csr_array, rows: Indices) -> Indices:
    """Return `matrix[rows].indices`, without that expression's cost in the size of `matrix`."""
    starts, counts = matrix.indptr[rows], matrix.indptr[rows + 1] - matrix.indptr[rows]
    return matrix.indices[np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())]


@compile_loop()
def _compute_neighbor_bounds(indptr: Indices, indices: Indices, points: Array) -> Array:
    """Return for each column the maximum coordinates (columns, d) of the columns that share a row with it."""
    bounds = points.copy()
    for row in range(len(indptr) - 1):
        for axis in range(points.shape[1]):
            bound = -np.inf
            for entry in range(indptr[row], indptr[row + 1]):
                bound = max(bound, points[indices[entry], axis])
            for entry in range(indptr[row], indptr[row + 1]):
                bounds[indices[entry], axis] = max(bounds[indices[entry], axis], bound)
    return bounds


@compile_loop()
def _add_row_products(
    indptr: Indices, indices: Indices, data: Array, rows: Indices, positions: Indices, panel: Array, update: Array
) -> None:
    """Add aᵀa to the front for each row a of `rows`. `positions` maps a column to its index in the front."""
    size = panel.shape[1]
    for row in rows:
        for first in range(indptr[row], indptr[row + 1]):
            i = positions[indices[first]]
            for second in range(indptr[row], first + 1):
                j = positions[indices[second]]
                high, low = max(i, j), min(i, j)
                if low < size:
                    panel[high, low] += data[first] * data[second]
                else:
                    update[high - size, low - size] += data[first] * data[second]


@compile_loop()
def _add_update(child_update: Array, positions: Indices, panel: Array, update: Array) -> None:
    """Add the lower triangle of `child_update` to the front, at the ascending `positions`."""
    size = panel.shape[1]
    pivot_count = (positions < size).sum()
    for i in range(len(positions)):
        for j in range(min(i + 1, pivot_count)):
            panel[positions[i], positions[j]] += child_update[i, j]
        for j in range(pivot_count, i + 1):
            update[positions[i] - size, positions[j] - size] += child_update[i, j]
