"""Weights for scattered points: the measure of the part of the domain, or of its boundary, nearest to each."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree, Voronoi
lazy import shapely

from core._util.arrays import Array, Indices
from core.geometry.domain import Boundary, Domain
from core.geometry.quadrature import Rule, make_tensor_grid

_NODES_PER_POINT = 40  # in 3-D a fine rule measures the Voronoi cells, to a few percent with this many nodes


def compute_interior_weights(domain: Domain, points: Array) -> Array:
    if domain.dimension == 1:
        order = np.argsort(points[:, 0])
        line = points[order, 0]
        cell_edges = np.r_[domain.bounds[0], (line[1:] + line[:-1]) / 2, domain.bounds[1]]
        cells = np.diff(cell_edges)[np.argsort(order)]
    elif domain.dimension == 2:
        cells = _compute_clipped_areas(domain, points)
    else:
        spacing = (domain.measure / (_NODES_PER_POINT * len(points))) ** (1 / 3)
        cells = _integrate_cells(points, domain.make_interior_rule(2 * spacing, 2), 3)
    return _normalize_weights(cells, domain.measure)


def compute_boundary_weights(domain: Domain, boundary: Boundary) -> Array:
    if domain.dimension == 1 or not len(boundary):
        return np.ones(len(boundary))
    if domain.dimension == 2:
        cells = _compute_cell_lengths(domain, boundary.probes)
    else:
        spacing = (domain.boundary_measure / (_NODES_PER_POINT * len(boundary))) ** (1 / 2)
        cells = _integrate_cells(boundary.probes, domain.make_boundary_rule(2 * spacing, 2), 2, boundary.points)
    return _normalize_weights(cells, domain.boundary_measure)


def add_guard_points(domain: Domain, points: Array) -> Array:
    """Centre and scale `points` by the bounding box, and append distant points that bound their Voronoi cells."""
    guard_points = make_tensor_grid([np.array([-3.0, 3.0])] * domain.dimension)
    return np.vstack([(points - domain.midpoint) / domain.longest_side, guard_points])


def _normalize_weights(cells: Array, measure: float) -> Array:
    cells = np.maximum(cells, 1e-12 * cells.max())
    return cells * (measure / cells.sum())


def _compute_clipped_areas(domain: Domain, points: Array) -> Array:
    diagram = Voronoi(add_guard_points(domain, points))
    regions = [diagram.regions[k] for k in diagram.point_region[: len(points)]]
    corners = domain.midpoint + domain.longest_side * diagram.vertices[np.concatenate(regions)]
    cell_indices = np.repeat(np.arange(len(points)), [len(region) for region in regions])
    cells = shapely.convex_hull(shapely.linestrings(corners, indices=cell_indices))
    region = domain.region
    shapely.prepare(region)
    needs_clipping = ~shapely.contains_properly(region, cells)
    cells[needs_clipping] = shapely.intersection(cells[needs_clipping], region)
    region_indices = diagram.point_region[: len(points)]  # coincident points share a cell
    return shapely.area(cells) / np.bincount(region_indices)[region_indices]


def sort_along_rings(domain: Domain, points: Array) -> Iterator[tuple[Indices, Array]]:
    """Yield, for each ring of the outline, the ordered indices of its `points` and the arc length to each successor."""
    rings, geometries = np.array([shapely.LineString(ring) for ring in domain.make_outline()]), shapely.points(points)
    ring_indices = domain.find_ring_indices(points)
    for k in np.unique(ring_indices):
        indices = np.flatnonzero(ring_indices == k)
        position = shapely.line_locate_point(rings[k], geometries[indices])
        order = np.argsort(position)
        yield indices[order], np.diff(position[order], append=position.min() + rings[k].length)


def _compute_cell_lengths(domain: Domain, points: Array) -> Array:
    """Return the mean of the arc lengths from each of `points` to its two neighbours."""
    lengths = np.zeros(len(points))
    for indices, arcs in sort_along_rings(domain, points):
        lengths[indices] = (arcs + np.roll(arcs, 1)) / 2
    return lengths


def _integrate_cells(points: Array, rule: Rule, dimension: int, locations: Array | None = None) -> Array:
    """Return the Voronoi cells' measures, by assigning each weight of the fine `rule` to the nearest of `points`.

    A weight is split equally between equidistant points. A cell that contains no node gets a fraction of the ball
    that extends halfway to the nearest other point of `locations`.
    """
    nodes, weights = rule
    distance, nearest = KDTree(points).query(nodes, k=range(1, min(8, len(points)) + 1))
    tied = distance <= distance[:, :1] * (1 + 1e-9)
    cells = np.bincount(nearest.ravel(), (tied * (weights / tied.sum(axis=1))[:, None]).ravel(), len(points))
    locations = points if locations is None else locations
    neighbor_distances = KDTree(np.unique(locations, axis=0)).query(locations, k=2)[0][:, 1]
    return np.where(cells > 0, cells, np.minimum((neighbor_distances / 2) ** dimension, weights.mean()))
