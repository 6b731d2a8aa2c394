"""The weighted system of a problem with several materials.

Rows are scaled to the energy norm: see `compute_equation_scales` and `compute_interface_scales` in `uniform.py`.

In 3-D the rows of an interface lie where lines along the axes cross it. Where it meets the boundary, the boundary gets
rows on both sides of that curve.
"""

import numpy as np

from core._util.arrays import Array, Indices
from core.discretization.collocation import Collocation
from core.discretization.enriched.splitting import SplitSpace
from core.discretization.system import SourceCorrection, WeightedSystem
from core.linalg.symmetry import SymmetryGroup
from core.pde.functionals import Functionals


class TransmissionSystem(WeightedSystem):
    """The base system's rows, then two per interface point, which couple the regions on its two sides.

    With [·] for the jump across the interface, the rows [u] = 0 come first, and then the rows [(a n)·∇u] = 0. Here a
    is the matrix of L's second-order coefficients, n is the normal, and a n is called the conormal.
    """

    def __init__(self, collocation: Collocation, correction: SourceCorrection) -> None:
        super().__init__(collocation, correction)
        assert isinstance(self.space, SplitSpace) and collocation.interface_points is not None
        self._split_space, self._interface_points = self.space, collocation.interface_points
        self._first_interface_row = self.shape[0]
        self.shape = (self._first_interface_row + 2 * len(self._interface_points.points), self.shape[1])
        side_points = self._interface_points.offset_points(self._split_space.materials.offset)
        second_order = (collocation.pde.operator(side).second for side in side_points)
        self._conormals = [np.einsum("nij,nj->ni", second, self._interface_points.normals) for second in second_order]

    def assemble_rows(self, indices: Indices) -> Array:
        base_indices, interface_indices = np.split(indices, [int(np.searchsorted(indices, self._first_interface_row))])
        if not len(interface_indices):
            return super().assemble_rows(base_indices)
        out = np.zeros((len(indices), self.shape[1]), order="F")
        if len(base_indices):
            out[: len(base_indices)] = super().assemble_rows(base_indices)
        interface_rows = out[len(base_indices) :]
        interface_rows[:] = self._split_space.assemble_in_regions(*self._build_side_functionals(0, interface_indices))
        interface_rows -= self._split_space.assemble_in_regions(*self._build_side_functionals(1, interface_indices))
        return out

    def compute_misfit(self, coefficients: Array) -> Array:
        indices = np.arange(self._first_interface_row, self.shape[0])
        side_0, side_1 = (
            self._split_space.apply_in_regions(*self._build_side_functionals(side, indices), coefficients)
            for side in (0, 1)
        )
        return np.r_[super().compute_misfit(coefficients), side_0 - side_1]

    def _build_side_functionals(self, side: int, indices: Indices) -> tuple[Indices, Functionals]:
        """Return, for the interface rows `indices`, the regions on `side` (0 or 1) and the value or flux rows."""
        points = self._interface_points.points
        is_flux, point_indices = np.divmod(indices - self._first_interface_row, len(points))
        first = is_flux[:, None] * self._conormals[side][point_indices]
        rows = Functionals.from_coefficients(points[point_indices], first=first, zeroth=1 - is_flux)
        return self._interface_points.regions[point_indices, side], rows

    @property
    def data(self) -> Array:
        return np.pad(super().data, (0, self.shape[0] - self._first_interface_row))

    @property
    def row_blocks(self) -> dict[str, int]:
        return super().row_blocks | {"interface": self.shape[0] - self._first_interface_row}

    @property
    def constant_image(self) -> Array:
        return np.pad(super().constant_image, (0, self.shape[0] - self._first_interface_row))

    @property
    def scales(self) -> Array:
        return np.r_[super().scales, self.collocation.compute_interface_scales(self._conormals)]

    @property
    def weights(self) -> Array:
        """An interface point has its quadrature weight if the strategy is a quadrature rule, and otherwise 1."""
        areas = self._interface_points.weights / self.collocation.length_unit ** (self.kernel.dimension - 1)
        interface_weights = areas if self.collocation.strategy.is_quadrature else np.ones(len(areas))
        return np.r_[super().weights, interface_weights, interface_weights]

    def find_symmetry_group(self) -> SymmetryGroup:
        return SymmetryGroup.trivial(self.kernel.dimension, *self.shape)
