"""Find the conditions that hold at isolated points, such as `u(0, 0) = 1` or `u = 2 where x = 0.5 and y = 0.5`.

Candidates are the intersections of d surfaces: those of the condition's equalities, and the sides of the bounding
box, which represent names such as `left`. An intersection is isolated if the condition holds there, and on none of
the surfaces and lines through it.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import sympy

from core._util.arrays import Array
from core.geometry import Domain
from core.geometry.coordinates import CoordinateSystem
from core.geometry.newton import project_to_intersection
from core.language.expressions.formula import Formula
from core.language.expressions.scope import AXES
from core.language.readers.regions import Inequality, Region
from core.pde.fields import get_boundary_sample, get_interior_points, get_ray_directions

_MAX_EQUALITY_COUNT = 6  # enough for two points in 3-D; the work grows with the cube of their number
_START_COUNT = 12  # Newton's method needs several starting points, as it reaches an equality in θ from one side only
_NEIGHBORHOOD_RADIUS = 1e-3  # relative to the domain's size


def find_isolated_points(region: Region, comparisons: Sequence[Inequality], coordinates: CoordinateSystem) -> Array:
    """Return the points (K, d) of the closed domain that make up `region`. K is 0 unless all are isolated."""
    domain = coordinates.domain
    equalities = [comparison.level_set for comparison in comparisons if comparison.sign == "="]
    surfaces = [*equalities[:_MAX_EQUALITY_COUNT], *_make_bounding_planes(domain)]

    def filter_points(points: Array) -> Array:
        points = points[np.isfinite(points).all(axis=1)]
        points = points[region(points)]
        return points[domain.contains(points)] if len(points) else points

    origin = np.zeros((1, domain.dimension))  # r = 0 is a point by itself
    intersections = _find_intersections(surfaces, domain)
    candidates = filter_points(np.vstack([origin, get_boundary_sample(domain).probes, domain.corners, *intersections]))
    # Inequalities can bound a patch of any size. Without them, a small radius would mistake a tangency for a line.
    has_inequalities = len(equalities) < len(comparisons)
    radius = 3 * domain.probe_offset if has_inequalities else _NEIGHBORHOOD_RADIUS * domain.longest_side
    isolated_points = []
    while len(candidates):
        point = candidates[0]
        nearby = filter_points(_sample_neighborhood(point, radius, surfaces, coordinates))
        if (np.linalg.norm(nearby - point, axis=1) > radius / 3).any():
            return candidates[:0]
        isolated_points.append(point)
        candidates = candidates[np.linalg.norm(candidates - point, axis=1) > 2 * domain.probe_offset]
    return np.reshape(isolated_points, (-1, domain.dimension))


def _make_bounding_planes(domain: Domain) -> list[Formula]:
    axes = AXES[: domain.dimension]
    return [
        Formula(sympy.Symbol(axis) - float(value), axes)
        for corner in domain.bounds
        for axis, value in zip(axes, corner, strict=True)
    ]


def _find_intersections(surfaces: list[Formula], domain: Domain) -> Iterator[Array]:
    """Yield the final Newton iterates (N, d) towards the intersection of each subset of d `surfaces`."""
    starts = np.random.default_rng(0).permutation(get_interior_points(domain))[:_START_COUNT]
    for subset in combinations(surfaces, domain.dimension):
        iterates = project_to_intersection(subset, starts)
        yield np.where(np.abs(iterates) < domain.tolerance, 0.0, iterates)  # else rounding may turn θ = 0 into 2π


def _sample_neighborhood(point: Array, radius: float, surfaces: list[Formula], coordinates: CoordinateSystem) -> Array:
    """Return points (N, d) near `point`: in all directions, on the boundary, on each surface and where two meet."""
    domain = coordinates.domain
    ring = point + radius * get_ray_directions(domain.dimension)
    samples = [ring, domain.project(ring), point + radius * coordinates.seam_directions]
    for count in range(1, domain.dimension):
        samples += [project_to_intersection(subset, ring) for subset in combinations(surfaces, count)]
    points = np.vstack(samples)
    points = np.where(np.abs(points) < domain.tolerance, 0.0, points)
    return points[np.linalg.norm(points - point, axis=1) < 2 * radius]
