"""Kansa's square system for a kernel that comes with polynomials."""

import numpy as np

from core._util.arrays import Array, Indices
from core.discretization.collocation import Collocation, Strategy
from core.discretization.system import SourceCorrection, WeightedSystem
from core.kernels.radial import Kernel
from core.linalg.symmetry import SymmetryGroup


def needs_side_conditions(strategy: Strategy, kernel: Kernel) -> bool:
    """Return whether there is one equation per kernel, and so none for the polynomials. Least squares needs none."""
    return strategy.is_square and kernel.polynomial_degree is not None


class WithSideConditions(WeightedSystem):
    """The base rows, and then the row Σⱼ αⱼ p(xⱼ) = 0 for each polynomial p, which makes the system square again."""

    def __init__(self, collocation: Collocation, correction: SourceCorrection) -> None:
        super().__init__(collocation, correction)
        self._conditions = self.space.assemble_side_conditions()
        self._first_condition_row = self.shape[0]
        self.shape = (self._first_condition_row + len(self._conditions), self.shape[1])

    def assemble_rows(self, indices: Indices) -> Array:
        base_indices, condition_indices = np.split(indices, [int(np.searchsorted(indices, self._first_condition_row))])
        out = np.empty((len(indices), self.shape[1]), order="F")
        if len(base_indices):
            out[: len(base_indices)] = super().assemble_rows(base_indices)
        out[len(base_indices) :] = self._conditions[condition_indices - self._first_condition_row]
        return out

    def compute_misfit(self, coefficients: Array) -> Array:
        return np.r_[super().compute_misfit(coefficients), self._conditions @ coefficients]

    @property
    def data(self) -> Array:
        return self._pad_rows(super().data, 0)

    @property
    def constant_image(self) -> Array:
        return self._pad_rows(super().constant_image, 0)

    @property
    def scales(self) -> Array:
        return self._pad_rows(super().scales, 1)

    @property
    def weights(self) -> Array:
        return self._pad_rows(super().weights, 1)

    @property
    def row_blocks(self) -> dict[str, int]:
        return super().row_blocks | {"side condition": len(self._conditions)}

    def find_symmetry_group(self) -> SymmetryGroup:
        """Return the trivial group, as a reflection would change the sign of an odd polynomial's row."""
        return SymmetryGroup.trivial(self.kernel.dimension, *self.shape)

    def _pad_rows(self, base_values: Array, value: float) -> Array:
        """Append `value` to `base_values` once for each side condition."""
        return np.r_[base_values, np.full(len(self._conditions), value)]
