"""The cells: boxes that tile the domain's bounding box, each of which can be bisected along any of its axes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from core._util.arrays import Array, Indices, Mask
from core._util.compiling import compile_loop
from core.geometry import Domain
from core.geometry.quadrature import count_steps, make_tensor_grid

_ROOT_CELL_COUNTS = {1: 16, 2: 8, 3: 4}  # along each side of an interval, a square or a cube
_MIN_ROOT_CELL_COUNT = 3  # across a thin domain
_MIN_SIDE = 100  # in multiples of the domain's tolerance, so that the points of a cell stay distinct


@dataclass(frozen=True, eq=False)
class Cells:
    """Along each axis, cell k is a root cell bisected `depths[k]` times, and the `indices[k]`-th of that size.

    Integer coordinates make the geometry exact, so the cells are invariant under scaling and translation.
    The depths of two adjacent cells differ by at most 1 along each axis.
    """

    lower: Array
    """The lower corner of the bounding box: (d,)."""
    root_sides: Array
    """The side lengths shared by all root cells: (d,)."""
    max_depths: Indices
    """The maximum number of bisections along each axis: (d,)."""
    depths: Indices
    indices: Indices

    @classmethod
    def from_domain(cls, domain: Domain) -> Self:
        """Return the regular grid of root cells. An elongated box gets more, somewhat elongated, along its length."""
        d = domain.dimension
        elongation = domain.side_lengths / domain.side_lengths.prod() ** (1 / d)
        counts = [count_steps(_ROOT_CELL_COUNTS[d] * ratio**0.5, 1, _MIN_ROOT_CELL_COUNT) for ratio in elongation]
        root_sides = domain.side_lengths / counts
        max_depths = np.log2(root_sides / (_MIN_SIDE * domain.tolerance)).astype(np.intp)
        indices = make_tensor_grid([np.arange(float(count)) for count in counts]).astype(np.intp)
        return cls(domain.bounds[0], root_sides, max_depths, np.zeros_like(indices), indices)

    def __len__(self) -> int:
        return len(self.depths)

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @cached_property
    def sides(self) -> Array:
        """The side of each cell along each axis: (N, d)."""
        return self.root_sides / 2.0**self.depths

    @cached_property
    def midpoints(self) -> Array:
        return self.lower + (self.indices + 0.5) * self.sides

    def create_marks(self) -> Mask:
        """Return an all-False mask (N, d), whose entry (k, i) marks cell k for bisection along axis i."""
        return np.zeros(self.depths.shape, bool)

    def filter_marks(self, marks: Mask) -> Mask:
        """Return `marks` without the sides that have reached `max_depths`."""
        return marks & (self.depths < self.max_depths)

    def map_reference_points(self, reference_points: Array) -> Array:
        """Map `reference_points` (K, d) from the reference box [−1, 1]ᵈ into each cell: (N, K, d)."""
        return self.midpoints[:, None] + reference_points * self.sides[:, None] / 2

    def locate_points(self, points: Array) -> Indices:
        """Return the cell index of each of `points` (M, d). Points on a face go to the upper cell, despite rounding."""
        lower, upper = self._corners
        root_coordinates = (points - self.lower) / self.root_sides + 2.0**-self.max_depths / 16
        clipped = np.clip(root_coordinates, 0, upper.max(axis=0) - 2.0**-self.max_depths / 16)
        return _find_containing_boxes(lower, upper, clipped)

    def bisect(self, marks: Mask) -> Cells:
        """Return the cells bisected along the axes in `marks`, with neighbours bisected to restore the 2:1 balance."""
        cells, marks = self, self.filter_marks(marks)
        while marks.any():
            cells, is_new = cells._split(marks)
            marks = _mark_unbalanced(*cells._corners, cells.depths, np.flatnonzero(is_new))
        return cells

    def list_ancestors(self) -> list[Cells]:
        """Return the coarser levels from which these cells arise by bisection, starting with the root cells.

        At each level a cell is bisected along every axis on which all of its descendants in `self` are shorter.
        """
        indices = np.unique(self.indices >> self.depths, axis=0)
        cells = Cells(self.lower, self.root_sides, self.max_depths, np.zeros_like(indices), indices)
        levels: list[Cells] = []
        while True:
            min_depths = np.full(cells.depths.shape, self.depths.max())
            np.minimum.at(min_depths, cells.locate_points(self.midpoints), self.depths)
            marks = min_depths > cells.depths
            if not marks.any():
                return levels
            levels.append(cells)
            cells, _ = cells._split(marks)

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        """The lower and upper corners, in units of root cells. They are dyadic fractions, and so are exact."""
        sides = 0.5**self.depths
        return self.indices * sides, (self.indices + 1) * sides

    def _split(self, marks: Mask) -> tuple[Cells, Mask]:
        """Return the cells with each marked one replaced by its children, and a mask of those children."""
        depths, indices = self.depths, self.indices
        for axis in range(self.dimension):
            parents = np.repeat(np.arange(len(marks)), 1 + marks[:, axis])
            is_upper_half = np.r_[False, parents[1:] == parents[:-1]]
            depths, indices, marks = depths[parents], indices[parents], marks[parents]
            is_split = marks[:, axis]
            depths[is_split, axis] += 1
            indices[is_split, axis] = 2 * indices[is_split, axis] + is_upper_half[is_split]
        return Cells(self.lower, self.root_sides, self.max_depths, depths, indices), np.asarray(marks.any(axis=1))


@compile_loop()
def _find_containing_boxes(lower: Array, upper: Array, points: Array) -> Indices:
    """Return, for each of `points`, the index of the first box [`lower`, `upper`) that contains it."""
    box_indices = np.zeros(len(points), np.intp)
    for i in range(len(points)):
        for cell in range(len(lower)):
            is_inside = True
            for axis in range(points.shape[1]):
                is_inside &= (lower[cell, axis] <= points[i, axis]) & (points[i, axis] < upper[cell, axis])
            if is_inside:
                box_indices[i] = cell
                break
    return box_indices


@compile_loop()
def _mark_unbalanced(lower: Array, upper: Array, depths: Indices, new_indices: Indices) -> Mask:
    """Mark the axes along which a cell is more than twice as long as an adjacent cell in `new_indices`."""
    marks = np.zeros(depths.shape, np.bool_)
    for new_cell in new_indices:
        for cell in range(len(lower)):
            touches = True
            for axis in range(depths.shape[1]):
                touches &= (lower[cell, axis] <= upper[new_cell, axis]) & (lower[new_cell, axis] <= upper[cell, axis])
            if touches:
                for axis in range(depths.shape[1]):
                    marks[cell, axis] |= depths[cell, axis] < depths[new_cell, axis] - 1
    return marks
