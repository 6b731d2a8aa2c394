"""Quadrature rules and interior points for plane regions with a polygonal outline."""

import numpy as np
lazy import shapely

from core._util.arrays import Array
from core.geometry.domain import Domain
from core.geometry.quadrature import Rule, concatenate_rules, make_gauss_rule, make_tensor_grid, make_tensor_rule
from core.geometry.shapes.box import make_lattice_axes


def make_region_rule(domain: Domain, region: shapely.Polygon, spacing: float, order: int) -> Rule:
    """Return a rule on `region`: tensor rules on the lattice's uncut cells, and triangle rules on the cut cells."""
    axes = make_lattice_axes(domain, spacing)
    left, bottom = make_tensor_grid([axis[:-1] for axis in axes]).T
    right, top = make_tensor_grid([axis[1:] for axis in axes]).T
    cells = shapely.box(left, bottom, right, top)
    pieces = shapely.get_parts(shapely.intersection(cells, region))
    pieces = pieces[shapely.area(pieces) > 1e-13 * domain.measure]
    lower, upper = np.hsplit(shapely.bounds(pieces), 2)
    areas = (upper - lower).prod(axis=1)
    is_rectangle = shapely.area(pieces) > (1 - 1e-12) * areas
    unit_nodes, weights = make_tensor_rule([make_gauss_rule(np.array([0.0, 1.0]), order)] * 2)
    points = lower[is_rectangle, None] + (upper - lower)[is_rectangle, None] * unit_nodes
    rectangles = points.reshape(-1, 2), np.outer(areas[is_rectangle], weights).ravel()

    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(pieces[~is_rectangle]))
    triangles = triangles[shapely.area(triangles) > 1e-15 * domain.measure]
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    # The rule of the unit square is carried to each triangle by a map that collapses the side s = 0 into a vertex.
    s, t = unit_nodes.T
    points = np.column_stack([1 - s, s * (1 - t), s * t]) @ corners
    triangle_rule = points.reshape(-1, 2), np.outer(shapely.area(triangles), 2 * s * weights).ravel()
    return concatenate_rules([rectangles, triangle_rule])


def find_interior_point(ring: Array) -> Array:
    """Return a point well inside `ring`: the centroid, which preserves the ring's symmetries, where possible.

    If another point is twice as far from the ring, return the centre of the largest inscribed circle.
    """
    polygon = shapely.Polygon(ring - ring[0])
    radius, centroid = shapely.maximum_inscribed_circle(polygon), polygon.centroid
    use_centroid = polygon.contains(centroid) and polygon.exterior.distance(centroid) > radius.length / 2
    return np.asarray(ring[0] + (centroid if use_centroid else radius).coords[0])
