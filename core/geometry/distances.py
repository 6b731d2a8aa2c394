"""Fill distance and separation distance of a point set."""

import math

import numpy as np
from scipy.spatial import Delaunay, KDTree

from core._util.arrays import Array
from core.geometry.domain import Domain
from core.geometry.quadrature import make_tensor_grid
from core.geometry.shapes.box import is_box
from core.geometry.voronoi import add_guard_points

_SEARCH_START_COUNT = 48  # starting points of the local search: one for each symmetry of a cube


def compute_fill_distance(domain: Domain, points: Array) -> float:
    """Return the largest distance from a point of `domain` to the nearest of `points` (N, d)."""
    return locate_fill_distance(domain, points)[0]


def locate_fill_distance(domain: Domain, points: Array) -> tuple[float, Array]:
    """Return the fill distance and a point that attains it: a Voronoi vertex or a boundary point."""
    axes = [np.unique(column) for column in points.T]
    if is_box(domain) and math.prod(map(len, axes)) == len(points) == _count_occupied_nodes(points, axes):
        axis_distances, point = np.transpose(list(map(_locate_axis_fill_distance, axes, *domain.bounds, strict=True)))
        return float(np.linalg.norm(axis_distances)), point
    if domain.dimension == 1:
        return locate_fill_distance(domain, axes[0][:, None])
    tree, vertices = KDTree(points), _compute_voronoi_vertices(domain, points)
    candidates = np.vstack([vertices[domain.contains(vertices)], _find_farthest_boundary_point(domain, tree)])
    distances = tree.query(candidates)[0]
    return float(distances.max()), candidates[distances.argmax()]


def compute_boundary_fill_distance(domain: Domain, points: Array) -> float:
    """Return the largest distance from a boundary point to the nearest of `points` (N, d)."""
    if domain.dimension == 1:
        return 0.0
    tree = KDTree(points)
    return float(tree.query(_find_farthest_boundary_point(domain, tree))[0])


def compute_separation(points: Array) -> float:
    """Return half the minimum pairwise distance of the distinct `points` (N, d); infinite for a single point."""
    points = np.unique(points, axis=0)
    return float(KDTree(points).query(points, k=2)[0][:, 1].min()) / 2


def _count_occupied_nodes(points: Array, axes: list[Array]) -> int:
    """Count the nodes of the grid of `axes` that occur in `points`."""
    cells = [axis.searchsorted(column) for axis, column in zip(axes, points.T, strict=True)]
    return int(np.count_nonzero(np.bincount(np.ravel_multi_index(cells, [len(axis) for axis in axes]))))


def _locate_axis_fill_distance(axis: Array, low: float, high: float) -> tuple[float, float]:
    """Return the fill distance of the sorted `axis` in [`low`, `high`], and a coordinate that attains it."""
    midpoints = (axis[1:] + axis[:-1]) / 2
    is_inside = (low < midpoints) & (midpoints < high)
    distances = np.r_[np.abs(axis - low).min(), np.diff(axis)[is_inside] / 2, np.abs(high - axis).min()]
    return distances.max(), np.r_[low, midpoints[is_inside], high][distances.argmax()]


def _compute_voronoi_vertices(domain: Domain, points: Array) -> Array:
    """Return the Voronoi vertices of `points`, which are the circumcentres of their Delaunay simplices.

    Qhull lifts the points to a paraboloid, where the plane of each simplex gives its circumcentre. A small random
    perturbation avoids the slow merging of cospherical points, such as those of a lattice.
    """
    perturbed = add_guard_points(domain, points)
    perturbed += 1e-7 * np.random.default_rng(0).uniform(-1, 1, perturbed.shape)
    triangulation = Delaunay(perturbed)
    planes = triangulation.equations[np.abs(triangulation.equations[:, -2]) > 1e-14]
    denominators = 2 * triangulation.paraboloid_scale * planes[:, -2:-1]
    return domain.midpoint - domain.longest_side * planes[:, :-2] / denominators


def _find_farthest_boundary_point(domain: Domain, tree: KDTree) -> Array:
    """Return the boundary point (d,) farthest from the points of `tree`, by a global search and local refinement."""
    d = domain.dimension
    coarse_estimate = tree.query(domain.make_boundary_points(domain.longest_side / 13.7))[0].max()
    min_step = (domain.boundary_measure / 30_000) ** (1 / (d - 1))
    step = max(min(coarse_estimate / (16 if d == 2 else 4), domain.longest_side / 50), min_step)
    candidates, stencil = domain.make_boundary_points(step), make_tensor_grid([np.array([-1.0, 0.0, 1.0])] * d)
    best = candidates[np.argsort(-tree.query(candidates)[0])[:_SEARCH_START_COUNT]]
    for _ in range(6):
        step /= 2
        candidates = domain.project((best[:, None] + step * stencil).reshape(-1, d)).reshape(len(best), -1, d)
        distances = tree.query(candidates)[0]
        best = candidates[np.arange(len(best)), distances.argmax(axis=1)]
    return best[distances.max(axis=1).argmax()]
