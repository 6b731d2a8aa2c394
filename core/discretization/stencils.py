"""The RBF-FD trial space: cardinal functions of local interpolation by r³ and polynomials.

The unknowns are the values at the centres. At any point, u is their interpolant on the stencil of the nearest centre.
So u is smooth in each Voronoi cell, and jumps between cells by about the interpolation error.
"""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from core._util import progress, threads
from core._util.arrays import Array, Indices, iter_chunks
from core.discretization.space import GeneralSpace
from core.kernels.assembly import Jet
from core.linalg.factorization import ASSEMBLY_FRACTION
from core.pde.functionals import Functionals
lazy from core.discretization.stencil_weights import fill_weights, repair_stencils

_TIE_TOLERANCE = 1e-9  # distances with a smaller relative difference are equal
_CANDIDATE_FACTOR = 4  # a degenerate stencil is completed from this many times `stencil_size` neighbours


@dataclass(frozen=True, eq=False)
class StencilSpace(GeneralSpace):
    """One cardinal function for each centre. `kernel` plays no part in the basis.

    A stencil is the `stencil_size` nearest centres. If those do not determine the polynomials up to `degree`, as at the
    edge of a grid, the last of them are exchanged for the nearest that do. If none do, the undetermined monomials are
    omitted.
    """

    degree: int = field(kw_only=True)
    stencil_size: int = field(kw_only=True)

    @property
    def constant_columns(self) -> list[int]:
        """All columns: the cardinal functions add up to 1."""
        return list(range(len(self)))

    def assemble_sparse(self, functionals: Functionals, reports_progress: bool = False) -> csr_array:
        """Apply each functional to each cardinal function: (len(functionals), len(self))."""
        size = min(self.stencil_size, len(self))
        columns, weights = np.empty((len(functionals), size), np.int32), np.empty((len(functionals), size))
        owners = self._find_neighbors(functionals.points, 1)[:, 0]
        order = np.argsort(self._tree_positions[owners], kind="stable")  # rows with the same stencil become adjacent
        for chunk in iter_chunks(len(order), size, max_entries=250_000):
            if reports_progress:
                progress.report(ASSEMBLY_FRACTION * chunk.start / len(order), "assembling")
            rows = order[chunk]
            columns[rows], weights[rows] = self._compute_weights(functionals[rows], owners[rows], size)
        indptr = np.arange(len(functionals) + 1, dtype=np.int32) * size
        return csr_array((weights.ravel(), columns.ravel(), indptr), (len(functionals), len(self)))

    def assemble(self, functionals: Functionals) -> Array:
        return self.assemble_sparse(functionals).toarray(order="F")

    def apply_functionals(self, functionals: Functionals, coefficients: Array) -> Array:
        return self.assemble_sparse(functionals) @ coefficients

    def evaluate_with_gradient(self, points: Array, coefficients: Array) -> tuple[Array, Array]:
        derivatives = self._evaluate_derivatives(points, coefficients, 1 + points.shape[1])
        return derivatives[:, 0], derivatives[:, 1:]

    def evaluate_jet(self, points: Array, coefficients: Array) -> Jet:
        d = points.shape[1]
        derivatives = self._evaluate_derivatives(points, coefficients, 1 + d + d * d)
        return Jet(derivatives[:, 0], derivatives[:, 1 : 1 + d], derivatives[:, 1 + d :].reshape(-1, d, d))

    def _evaluate_derivatives(self, points: Array, coefficients: Array, count: int) -> Array:
        """Return the first `count` of the value, the gradient's entries and the Hessian's: (N, count)."""
        d, derivatives = points.shape[1], np.empty((len(points), count))
        for chunk in iter_chunks(len(points), count * self.stencil_size):
            units = np.tile(np.eye(count, 1 + d + d * d), (chunk.stop - chunk.start, 1))
            second = units[:, 1 + d :].reshape(-1, d, d)
            repeated = np.repeat(points[chunk], count, axis=0)
            functionals = Functionals(repeated, (second + second.mT) / 2, units[:, 1 : 1 + d], units[:, 0])
            derivatives[chunk] = self.apply_functionals(functionals, coefficients).reshape(-1, count)
        return derivatives

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centers.copy())

    @cached_property
    def _tree_positions(self) -> Indices:
        """The index of each centre in the tree's order, in which nearby centres are adjacent."""
        return np.argsort(self._tree.indices)

    @cached_property
    def _tie_order(self) -> Indices:
        """A fixed pseudorandom rank for each centre.

        Ranking by index would shift all stencils of a grid the same way. Along a Neumann boundary, the condition number
        of the square system then grows exponentially with the boundary's length.
        """
        return np.random.default_rng(0).permutation(len(self))

    @cached_property
    def _exponents(self) -> Indices:
        """The exponents (M, d) of the monomials, by increasing degree."""
        exponents = itertools.product(range(self.degree + 1), repeat=self.centers.shape[1])
        return np.array(sorted((exponent for exponent in exponents if sum(exponent) <= self.degree), key=sum))

    def _find_neighbors(self, points: Array, count: int, spare_count: int = 1) -> Indices:
        """Return the `count` centres nearest to each of `points`. Equidistant centres follow `_tie_order`."""
        query_count = min(count + spare_count, len(self))
        distances, neighbors = (array.reshape(-1, query_count) for array in self._tree.query(points, query_count))
        is_farther = np.diff(distances, prepend=-1) > _TIE_TOLERANCE * distances
        tied_rows = np.flatnonzero(~is_farther.all(axis=1))
        keys = is_farther[tied_rows].cumsum(axis=1) * len(self) + self._tie_order[neighbors[tied_rows]]
        neighbors[tied_rows] = np.take_along_axis(neighbors[tied_rows], keys.argsort(axis=1), axis=1)
        is_incomplete = ~is_farther[:, count:].any(axis=1)  # the last tie may extend beyond the query
        if query_count < len(self) and is_incomplete.any():
            neighbors[is_incomplete, :count] = self._find_neighbors(points[is_incomplete], count, 8 * spare_count)
        return neighbors[:, :count]

    @threads.allocate_threads()
    def _compute_weights(self, functionals: Functionals, owners: Indices, size: int) -> tuple[Indices, Array]:
        """Return the stencil (N, size) and the weights of each functional. Equal `owners` must be adjacent."""
        starts = np.r_[np.flatnonzero(np.diff(owners, prepend=-1)), len(owners)]
        origins = self.centers[owners[starts[:-1]]]
        stencils, weights = np.ascontiguousarray(self._find_neighbors(origins, size)), np.empty((len(owners), size))
        is_degenerate = np.empty(len(stencils), bool)
        centers, exponents = self._tree.data, self._exponents
        arrays = (functionals.points, functionals.second, functionals.first, functionals.zeroth)
        rows = tuple(np.array(array, float, order="C") for array in arrays)

        def fill(indices: Indices) -> None:
            fill_weights(centers, exponents, stencils, starts, rows, indices, weights, is_degenerate)

        threads.run_in_parallel(lambda start, stop: fill(np.arange(start, stop)), len(stencils), weights.size * size)
        if is_degenerate.any():
            candidate_count = min(_CANDIDATE_FACTOR * size, len(self))
            candidates = np.ascontiguousarray(self._find_neighbors(origins[is_degenerate], candidate_count))
            repair_stencils(centers, exponents, candidates, size)
            stencils[is_degenerate] = candidates[:, :size]
            fill(np.flatnonzero(is_degenerate))
        return np.repeat(stencils, np.diff(starts), axis=0), weights
