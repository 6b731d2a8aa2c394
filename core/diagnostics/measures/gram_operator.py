"""The Gram matrix of point values and of a system's data functionals, stored for one row of each symmetry orbit."""

import numpy as np

from core._util.arrays import Array, Indices, iter_chunks
from core._util.messages import InputError
from core.discretization.collocation import Collocation
from core.discretization.scheme import MAX_ENTRIES
from core.kernels.gram import assemble_gram_matrix
from core.kernels.radial import Kernel
from core.linalg.factorization import Factorization
from core.linalg.symmetry import Symmetry, SymmetryGroup, find_symmetries
from core.pde.functionals import Functionals

MAX_GRAM_ENTRIES = MAX_ENTRIES // 2
_MAX_BLOCK_SIZE = 5000  # its QR factorisation takes about 2e11 operations


class GramOperator:
    """K[i, j] = λᵢ μⱼ Φ for the data functionals Lu(Y), Bu(Z) and any anchor, followed by the values at `nodes`.

    A symmetry g permutes the functionals, so K[g i, g j] = K[i, j]. On a square that leaves an eighth of K to assemble.
    It is independent of the trial space and the weights, and so holds even where those have no symmetry.
    """

    def __init__(self, kernel: Kernel, collocation: Collocation, nodes: Array) -> None:
        self.kernel, self._anchor = kernel, collocation.anchor
        interior, boundary = collocation.interior, collocation.boundary
        values = Functionals.from_coefficients(nodes, zeroth=1)
        self.data_count = len(interior) + len(boundary) + (self._anchor is not None)
        self.size = self.data_count + len(nodes)
        self._parts = [interior, boundary, *([None] if self._anchor else []), values]  # None is the anchor
        self._group = (
            SymmetryGroup.trivial(kernel.dimension, self.data_count, len(nodes))
            if self._anchor
            else find_symmetries(values, [[interior], [boundary]], collocation.domain.bounds)
        )
        self._images = np.array([np.r_[g.rows, self.data_count + g.columns] for g in self._group.elements])
        self._representatives, self._orbits = np.unique(self._images.min(axis=0), return_inverse=True)
        if (entry_count := len(self._representatives) * self.size) > MAX_GRAM_ENTRIES:
            raise InputError(
                f"worst_case_error needs a Gram matrix of {entry_count:,} entries; the maximum is "
                f"{MAX_GRAM_ENTRIES:,}. Lower n or γ."
            )

        self._matrix, start, filled_count = np.empty((len(self._representatives), self.size)), 0, 0
        for part in self._parts:
            stop = start + (1 if part is None else len(part))
            indices = self._representatives[filled_count : np.searchsorted(self._representatives, stop)] - start
            for chunk in iter_chunks(len(indices), self.size):
                rows = self._matrix[filled_count:][chunk]
                rows[:] = self._assemble_anchor_row() if part is None else self._assemble_rows(part[indices[chunk]])
            start, filled_count = stop, filled_count + len(indices)
        self.norms = np.sqrt(self._matrix[np.arange(filled_count), self._representatives])[self._orbits]
        """The dual norm √K[i, i] of each functional."""

    def multiply(self, vector: Array) -> Array:
        """Return K `vector`."""
        product = np.empty(self.size)
        product[self._images[:, self._representatives]] = vector[self._images] @ self._matrix.T
        return product

    def apply_functionals(self, functionals: Functionals, coefficients: Array) -> Array:
        """Apply `functionals` to the combination of the Riesz representers with `coefficients` (size,)."""
        chunks = iter_chunks(len(functionals), self.size)
        return np.concatenate([self._assemble_rows(functionals[chunk]) @ coefficients for chunk in chunks])

    def factorize_data_block(self) -> Factorization:
        """Factorise the block of the data functionals, which is the matrix of symmetric collocation."""
        elements = [Symmetry(g.matrix, g.rows, g.rows, np.ones(self.data_count)) for g in self._group.elements]
        blocks = SymmetryGroup(tuple(elements)).build_blocks()
        if (block_size := max(block.shape[0] for block in blocks)) > _MAX_BLOCK_SIZE:
            raise InputError(
                f"The optimal worst case needs to factorise {block_size:,} rows; the maximum is {_MAX_BLOCK_SIZE:,}. "
                "Lower n or γ."
            )
        matrices = [
            np.asfortranarray(
                block.row_factors[:, None] * (self._get_data_rows(block.representatives) @ block.column_basis.T)
            )
            for block in blocks
        ]
        return Factorization(blocks, matrices, 1 / self.norms[: self.data_count], redundant=True)

    def _get_data_rows(self, indices: Indices) -> Array:
        """Return K[indices, :data_count], from the stored row of each index's orbit."""
        to_representative = self._images[:, indices].argmin(axis=0)
        return self._matrix[self._orbits[indices, None], self._images[to_representative, : self.data_count]]

    def _assemble_rows(self, functionals: Functionals) -> Array:
        return np.hstack([self._assemble_columns(functionals, part) for part in self._parts])

    def _assemble_columns(self, functionals: Functionals, part: Functionals | None) -> Array:
        if part is not None:
            return assemble_gram_matrix(self.kernel, functionals, part)
        assert self._anchor is not None
        values = Functionals.from_coefficients(self._anchor.points, zeroth=1)
        return assemble_gram_matrix(self.kernel, functionals, values) @ self._anchor.weights[:, None]

    def _assemble_anchor_row(self) -> Array:
        assert self._anchor is not None
        values, weights = Functionals.from_coefficients(self._anchor.points, zeroth=1), self._anchor.weights
        chunks = iter_chunks(len(values), self.size)
        return np.sum([weights[chunk] @ self._assemble_rows(values[chunk]) for chunk in chunks], axis=0)
