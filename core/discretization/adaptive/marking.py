"""Selection of the cells to bisect after a solve, and of the axes along which to bisect them."""

import numpy as np

from core._util.arrays import Array, Mask
from core.discretization.adaptive.cells import Cells
from core.discretization.adaptive.collocation import AdaptiveCollocation
from core.discretization.adaptive.estimate import ResidualEstimate
from core.discretization.adaptive.steps import MAX_COLUMN_COUNT

_MARKING_FRACTION = 0.2  # a cell is marked if its indicator exceeds this fraction of the maximum
# A step should multiply the number of cells by this. Each solve then costs over twice as much as the one before, so all
# the earlier ones together cost less than the last.
_TARGET_GROWTH = 1.5
_MIN_GROWTH = 1.1  # a step that is reduced to fit the size limit must still multiply the columns by this
_CHEAP_COLUMN_COUNT = 400  # below this the cost of a solve is negligible, so the cell count may grow slowly
_MAX_THRESHOLD_REDUCTIONS = 4  # halvings of the marking fraction to reach the target growth; more would waste cells
_MAX_SINGULAR_CELL_COUNT = 8  # at most this many marked cells suggest a singular point, as eight meet at a point in 3-D
_EXTRA_BISECTION_COUNT = 2  # at such a point, whose location is known to a fortieth of its cell
_ANISOTROPY_RATIO = 8  # an axis is not bisected if u is this many times smoother along it than along the roughest
_DIFFERENCE_STENCILS = np.array([[1, -4, 6, -4, 1], [-1, 2, 0, -2, 1]]).T  # fourth and third order, on five samples


def refine_collocation(
    collocation: AdaptiveCollocation, estimate: ResidualEstimate, tolerance: float
) -> AdaptiveCollocation | None:
    """Return the collocation of the next step, or None if all cells that need bisection are at the maximum depth.

    It exceeds `MAX_COLUMN_COUNT` only if no smaller step achieves `_MIN_GROWTH`.
    """
    marking = _Marking(collocation, estimate, tolerance)
    if marking.max_indicator <= marking.target_indicator:
        return None

    # Mark more cells if the step would be too small to justify its solve.
    fraction, cells = _MARKING_FRACTION, marking.bisect_cells(_MARKING_FRACTION)
    for _ in range(_MAX_THRESHOLD_REDUCTIONS if len(collocation.space) > _CHEAP_COLUMN_COUNT else 0):
        if len(cells) < _TARGET_GROWTH * len(collocation.cells):
            fraction /= 2
            cells = marking.bisect_cells(fraction)

    # Mark fewer if it would be too large.
    refined = collocation.with_cells(cells)
    while len(refined.space) > MAX_COLUMN_COUNT and (fraction := 1.5 * fraction) < 1:
        reduced = collocation.with_cells(marking.bisect_cells(fraction))
        if len(reduced.space) < _MIN_GROWTH * len(collocation.space):
            break
        refined = reduced
    return refined


class _Marking:
    """Marks cells by a threshold and never by rank, so that mirror images, which tie, are marked together."""

    def __init__(self, collocation: AdaptiveCollocation, estimate: ResidualEstimate, tolerance: float) -> None:
        self.cells, self.worst_point = collocation.cells, estimate.worst_point[None]
        self.roughness = _compute_roughness(collocation, estimate.coefficients)
        self.axes = self.cells.filter_marks(_select_bisection_axes(self.cells, self.roughness))
        self.indicators = np.where(self.axes.any(axis=1), estimate.indicators, 0)
        self.max_indicator = self.indicators.max()
        self.target_indicator = estimate.indicators.max() * tolerance / estimate.error
        """The indicator at which the estimate would meet the tolerance."""

    def bisect_cells(self, fraction: float) -> Cells:
        """Bisect the cells whose indicator exceeds `fraction` of the maximum, and a few of the roughest."""
        is_marked = self.indicators > max(fraction * self.max_indicator, self.target_indicator / 3)
        is_roughest = _select_roughest_cells(self.roughness, max(2, int(is_marked.sum()) // 4))
        finer = self.cells.bisect((is_marked | is_roughest)[:, None] & self.axes)

        # A residual confined to a few cells indicates a singular point, so refine towards it by several levels.
        for _ in range(_EXTRA_BISECTION_COUNT if is_marked.sum() <= _MAX_SINGULAR_CELL_COUNT else 0):
            marks = finer.create_marks()
            marks[finer.locate_points(self.worst_point)] = self.axes[self.cells.locate_points(self.worst_point)]
            finer = finer.bisect(marks)
        return finer


def select_dominant_axes(roughness: Array) -> Mask:
    """Return a mask (N, d) of the axes whose `roughness` is within `_ANISOTROPY_RATIO` of the cell's maximum."""
    return np.asarray(roughness >= roughness.max(axis=1, keepdims=True) / _ANISOTROPY_RATIO)


def _compute_roughness(collocation: AdaptiveCollocation, coefficients: Array) -> Array:
    """Return the third and fourth differences of u per cell and axis: (N, d). NaN where a region's border cuts it."""
    cells, features = collocation.cells, collocation.features
    roughness = np.full(cells.depths.shape, np.nan)
    for axis, direction in enumerate(np.eye(cells.dimension)):
        lines = cells.map_reference_points(np.outer(np.linspace(-0.98, 0.98, 5), direction))
        is_inside = features.domain.contains(lines.reshape(-1, cells.dimension)).reshape(-1, 5)
        uncut_indices = np.flatnonzero(is_inside.all(axis=1))
        regions = features.locate_regions(lines[uncut_indices].reshape(-1, cells.dimension)).reshape(-1, 5)
        uncut_indices = uncut_indices[np.ptp(regions, axis=1) == 0]
        points = lines[uncut_indices].reshape(-1, cells.dimension)
        values = collocation.space.evaluate(points, coefficients).reshape(-1, 5)
        roughness[uncut_indices, axis] = np.abs(values @ _DIFFERENCE_STENCILS).sum(axis=1)
    return roughness


def _select_bisection_axes(cells: Cells, roughness: Array) -> Mask:
    """Return a mask of each cell's dominant axes, or of its longest axes where `roughness` is NaN."""
    is_longest = cells.sides > 0.6 * cells.sides.max(axis=1, keepdims=True)
    return np.where(np.isnan(roughness).any(axis=1, keepdims=True), is_longest, select_dominant_axes(roughness))


def _select_roughest_cells(roughness: Array, count: int) -> Mask:
    """Return a mask of about `count` cells in which u is roughest, as a layer's residual may spread far from it."""
    max_roughness = np.nan_to_num(roughness).max(axis=1)
    threshold = np.sort(max_roughness)[-min(count, len(max_roughness))]
    return np.asarray(max_roughness > max(0.99 * threshold, _MARKING_FRACTION * max_roughness.max()))
