"""Find the spikes of a formula that fall between its sample points, such as a narrow source."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core._util.arrays import Array, Indices, Mask
from core.geometry import Domain
from core.geometry.quadrature import make_tensor_grid
from core.language.bounds.intervals import bound_formula
from core.language.expressions.formula import Formula
from core.pde.fields import Field, get_interior_grid

_MIN_SPIKE_HEIGHT = 0.01  # relative to the range: missing a lower spike would cause no warning anyway
_BISECTION_COUNT = 30  # reduces a box to 1e-9 of its size
_POLE_BISECTION_COUNT = 24  # a second-order overestimate then falls to the level of rounding
_BEAM_WIDTH = 8  # sub-boxes retained per box, as the one with the greatest excess may contain no spike
_ROUNDING_TOLERANCE = 1e-10  # relative to the magnitude of a formula's terms


def find_off_grid_spikes(field: Field) -> Array:
    """Return points (K, d) at which `field` leaves the range of its values at the nearest interior grid points."""
    domain, d = field.domain, field.domain.dimension
    grid = get_interior_grid(domain)
    half_spacing = domain.side_lengths / (len(grid.axes[0]) - 1) / 2
    values = field(grid.points)
    windows = sliding_window_view(np.pad(grid.to_image(values), 1, "edge"), (3,) * d)
    neighbor_values = windows[grid.inside].reshape(len(values), -1)
    margin = _MIN_SPIKE_HEIGHT * np.ptp(values)
    expected_range = np.nanmin(neighbor_values, axis=1) - margin, np.nanmax(neighbor_values, axis=1) + margin
    return find_spikes(field, domain, (grid.points - half_spacing, grid.points + half_spacing), expected_range)[1]


def find_spikes(
    formula: Formula,
    domain: Domain,
    boxes: tuple[Array, Array],
    expected_range: tuple[Array, Array],
    on_boundary: bool = False,
) -> tuple[Indices, Array]:
    """Return the indices of the `boxes` with a value outside their `expected_range`, and such a point in each.

    A box is given by its lower and upper corner (N, len(variables)); any variables after the coordinates stay fixed.
    The search is by branch and bound: each box is bisected repeatedly, until such a value is found or interval
    arithmetic rules one out. Only points of the domain count, or only those of the boundary if `on_boundary`.
    """
    d, (floor, ceiling) = domain.dimension, expected_range
    lower, upper = boxes
    centers, half_widths = (lower + upper) / 2, (upper - lower) / 2
    box_indices = np.arange(len(floor))  # the input box of each active sub-box
    corners = np.pad(make_tensor_grid([np.array([-1.0, 1.0])] * d), ((0, 0), (0, centers.shape[1] - d)))
    spike_points = np.full((len(floor), d), np.nan)
    with np.errstate(all="ignore"):
        for depth in range(_BISECTION_COUNT):
            low, high = bound_formula(formula, centers - half_widths, centers + half_widths, use_gradients=depth > 0)
            excess = np.fmax(floor[box_indices] - low, high - ceiling[box_indices])
            if not len(active := np.flatnonzero((excess > 0) & np.isnan(spike_points[box_indices, 0]))):
                break
            depths = domain.compute_signed_distance(centers[active, :d])
            intersects = (np.abs(depths) if on_boundary else -depths) <= np.linalg.norm(half_widths[active], axis=1)
            active, needs_projection = active[intersects], (depths[intersects] < 0) | on_boundary

            points = centers[active]
            points[needs_projection, :d] = domain.project(points[needs_projection, :d])
            values, magnitudes = formula.evaluate_with_magnitudes(points)
            overshoot = np.fmax(floor[box_indices[active]] - values, values - ceiling[box_indices[active]])
            is_spike = overshoot > _ROUNDING_TOLERANCE * magnitudes
            spike_points[box_indices[active[is_spike]]] = points[is_spike, :d]

            active = active[_select_best_subboxes(box_indices[active], excess[active])]
            centers = (centers[active, None] + corners * half_widths[active, None] / 2).reshape(-1, centers.shape[1])
            box_indices = box_indices[active].repeat(len(corners))
            half_widths = (half_widths[active] / 2).repeat(len(corners), axis=0)
    spike_indices = np.flatnonzero(~np.isnan(spike_points[:, 0]))
    return spike_indices, spike_points[spike_indices]


def find_poles(formula: Formula, boxes: tuple[Array, Array]) -> Mask:
    """Return which of the `boxes` contain a pole of `formula`. A box is given by its lower and upper corner (N, d).

    An infinite interval bound may also be an overestimate, or its overflow. Only at a pole does it survive bisection.
    """
    lower, upper = boxes
    box_indices = np.arange(len(lower))
    is_upper_half = make_tensor_grid([np.array([0.0, 1.0])] * lower.shape[1]) > 0
    for depth in range(_POLE_BISECTION_COUNT):
        unbounded = np.flatnonzero(np.isinf(bound_formula(formula, lower, upper, use_gradients=depth > 0)).any(axis=0))
        if not len(unbounded):
            return np.zeros(len(boxes[0]), bool)
        unbounded = unbounded[_select_best_subboxes(box_indices[unbounded], np.zeros(len(unbounded)))]
        lower, upper = lower[unbounded, None], upper[unbounded, None]
        midpoints = (lower + upper) / 2
        lower = np.where(is_upper_half, midpoints, lower).reshape(-1, is_upper_half.shape[1])
        upper = np.where(is_upper_half, upper, midpoints).reshape(-1, is_upper_half.shape[1])
        box_indices = box_indices[unbounded].repeat(len(is_upper_half))
    return np.isin(np.arange(len(boxes[0])), box_indices)


def _select_best_subboxes(box_indices: Indices, excess: Array) -> Indices:
    """Return the indices of the `_BEAM_WIDTH` sub-boxes with the greatest `excess` within each input box."""
    order = np.lexsort((-excess, box_indices))
    group_starts = np.searchsorted(box_indices[order], box_indices[order])
    ranks = np.arange(len(order)) - group_starts
    return order[ranks < _BEAM_WIDTH]
