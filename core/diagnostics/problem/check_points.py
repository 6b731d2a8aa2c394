"""Check points that supplement the probe grid: scattered, near the boundary and corners, and in layers."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array
from core.geometry import Domain, make_probe_grid
lazy from core.pde.features.corners import Corner

_BOUNDARY_STEPS = {1: 1, 2: 131, 3: 17}  # along the longest side; primes, so that few points fall on those of Z
_DEPTHS = {1: (1e-5, 1e-4, 4e-4), 2: (0.004,), 3: (0.015,)}  # fractions of the longest side, below the grid spacing
CORNER_RADII = (0.016, 0.001)
"""The distances from a corner at which the solution is sampled, as fractions of `compute_corner_scale`."""
_BISECTOR_DISTANCES = (0, 0.002, 0.005)  # fractions of `compute_corner_scale`
MAX_LAYER_POINTS = 600
"""The maximum number of check points in the solution's layers and spikes.

A random sample of this size almost surely hits a feature that contains 1% of the candidates.
"""
_CHORD_RTOL = 2e-3  # fraction of the range: a segment with a smaller deviation from its chord is not bisected
_SEGMENTS_PER_AXIS = 30  # the grid points with the largest second differences, around which a layer is sought
_MAX_BISECTIONS = 24  # of the grid spacing, which reaches 1e-9 of the domain's size


def sample_near_boundary(domain: Domain) -> Array:
    """Return points (N, d) on the boundary and just inside it, where a boundary layer would lie."""
    d = domain.dimension
    boundary = domain.sample_boundary(domain.longest_side / _BOUNDARY_STEPS[d])
    stride = 1 if d == 1 else 3
    layers = [boundary.points - depth * domain.longest_side * boundary.normals for depth in _DEPTHS[d]]
    inside = np.vstack([layer[::stride] for layer in layers])
    return np.vstack([boundary.points, inside[domain.contains(inside)]])


def sample_corner_arcs(corner: Corner, domain: Domain) -> Array:
    """Return five points across the wedge of `corner` at each of `CORNER_RADII`, shape (2, 5, 2)."""
    first, last = corner.sides @ [1, 1j]
    directions = first * np.exp(1j * (np.angle(last / first) % (2 * np.pi)) * np.linspace(0.02, 0.98, 5))
    offsets = compute_corner_scale(corner, domain) * np.outer(CORNER_RADII, directions)
    points = (corner.point + np.stack([offsets.real, offsets.imag], axis=-1)).reshape(-1, 2)
    return np.where(domain.contains(points)[:, None], points, domain.project(points)).reshape(2, 5, 2)


def sample_corner_bisector(corner: Corner, domain: Domain) -> Array:
    """Return the vertex of `corner` and points on its bisector within one grid spacing, where errors often peak."""
    offsets = np.outer(_BISECTOR_DISTANCES, corner.compute_direction(0))
    points = corner.point + compute_corner_scale(corner, domain) * offsets
    return points[domain.contains(points)]


def compute_corner_scale(corner: Corner, domain: Domain) -> float:
    """Return the unit of `CORNER_RADII`: the domain's longest side, or less if another corner is close."""
    return min(domain.longest_side, corner.clearance / (4 * CORNER_RADII[0]))


def sample_layers(solution: Callable[[Array], Array], domain: Domain, spikes: Array) -> Array:
    """Return points (N, d) in the layers and spikes of `solution` that the grid does not resolve; none if smooth.

    Short segments are bisected while `solution` deviates from their chord. The segments run from the boundary to the
    grid, from the grid points with the largest second differences, and from `spikes` (K, d).
    """
    grid = make_probe_grid(domain)
    grid_values = solution(grid.points)
    starts, ends = (np.vstack(parts) for parts in zip(*_make_search_segments(domain, grid_values, spikes), strict=True))
    inside = domain.contains(starts) & domain.contains(ends)
    starts, ends = starts[inside], ends[inside]
    start_values, end_values = solution(starts), solution(ends)
    tolerance = _CHORD_RTOL * np.ptp(np.r_[grid_values, start_values, end_values]) + 1e-12 * np.abs(grid_values).max()
    rng, layer_points = np.random.default_rng(0), [starts[:0]]
    for _ in range(_MAX_BISECTIONS):
        midpoints = (starts + ends) / 2
        if not len(indices := rng.permutation(np.flatnonzero(domain.contains(midpoints)))[: 4 * MAX_LAYER_POINTS]):
            break
        midpoint_values = solution(midpoints[indices])
        is_curved = np.abs(midpoint_values - (start_values + end_values)[indices] / 2) > tolerance
        indices, midpoint_values = indices[is_curved], midpoint_values[is_curved]
        layer_points.append(midpoints[indices])
        starts, ends = np.vstack([starts[indices], midpoints[indices]]), np.vstack([midpoints[indices], ends[indices]])
        start_values = np.r_[start_values[indices], midpoint_values]
        end_values = np.r_[midpoint_values, end_values[indices]]
    return rng.permutation(np.vstack(layer_points))[:MAX_LAYER_POINTS]


def _make_search_segments(domain: Domain, grid_values: Array, spikes: Array) -> list[tuple[Array, Array]]:
    """Return the segments that `sample_layers` bisects, as pairs of arrays (starts, ends)."""
    grid, dimension = make_probe_grid(domain), domain.dimension
    steps = np.diag(domain.side_lengths / (len(grid.axes[0]) - 1))
    boundary_points = domain.make_boundary_points(3 * domain.longest_side / _BOUNDARY_STEPS[dimension])
    interior_points = grid.points[domain.level_set(grid.points) > steps.diagonal().min() / 2]
    groups = []
    if len(interior_points):
        groups.append((boundary_points, interior_points[KDTree(interior_points).query(boundary_points)[1]]))
    for axis, step in enumerate(steps):
        differences = np.diff(grid.to_image(grid_values), 2, axis=axis, prepend=np.nan, append=np.nan)
        curvatures = np.abs(differences[grid.inside])
        curved_points = grid.points[np.argsort(-np.nan_to_num(curvatures), kind="stable")[:_SEGMENTS_PER_AXIS]]
        centers = np.vstack([curved_points, spikes])
        groups += [(centers, centers - step), (centers, centers + step)]
    return groups
