"""The zero set of a formula in 3-D: sample points, a quadrature rule, and its intersection with the boundary.

No surface is meshed. Its points are its intersections with lines parallel to the axes. Each point is taken from the
lines closest to the surface normal there, so the points are about evenly spread, and its weight is the area
that its line's cell cuts out. This is the rule of Beale, Ying and Wilson (A simple method for computing singular or
nearly singular integrals on closed surfaces), with a sharp partition.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from core._util.arrays import Array, Mask
from core._util.bisection import find_sign_changes
from core.geometry import Boundary, Domain
from core.geometry.level_sets import compute_normals
from core.geometry.newton import project_to_zero_set
from core.geometry.quadrature import Rule, concatenate_rules, make_tensor_grid
from core.language.expressions.formula import Formula

SEARCH_LINE_COUNT = 32  # per axis, in the search for a surface
_SEED_COUNT = 8  # per axis: Newton's method from these finds an inclusion that falls between the lines
_NEWTON_STEP_COUNT = 24  # far from a small sphere a step only halves the distance; this reaches one of size 1e-5
_CELL_OFFSET = 2**-0.5  # an irrational fraction of a cell, so that no search line lies in another surface
_SAMPLE_COUNT = 64  # per line. Two zeros between neighbouring samples are found from the extremum between them.
_BISECTION_COUNT = 30  # of the distance between samples, which reaches 1e-11 of the line's length
_MARGIN = 0.1  # padding of a component's bounding box, relative to its extent
_TIE_BREAK = np.array([1, 1 - 1e-6, 1 - 2e-6])  # selects the first of the axes that are equally close to the normal
_MIN_ANGLE = 0.05  # in radians; a surface that meets the boundary at a smaller angle counts as tangent
_INTERSECTION_STEP_COUNT = 12  # each shrinks the error by about spacing / radius of curvature


def sample_zero_set(level_set: Formula, domain: Domain) -> Array:
    """Return points (N, 3) that cover the zero set of `level_set` in `domain`."""
    lower, upper = domain.bounds
    axes = _make_cell_axes(lower, upper, [SEARCH_LINE_COUNT] * 3, _CELL_OFFSET)
    crossings, _ = _find_crossings(level_set, lower, upper, axes)
    seeds = make_tensor_grid(_make_cell_axes(lower, upper, [_SEED_COUNT] * 3, _CELL_OFFSET))
    return find_nearest_zeros(level_set, np.vstack([crossings, seeds]), domain)


def find_nearest_zeros(level_set: Formula, starts: Array, domain: Domain) -> Array:
    """Return the zeros in `domain` to which Newton's method converges from `starts`; other starts are dropped."""
    points = project_to_zero_set(level_set, starts, _NEWTON_STEP_COUNT)
    points = points[_is_zero(level_set, points, domain)]
    return points[domain.contains(points)]


def split_components(points: Array, domain: Domain) -> tuple[Array, ...]:
    """Split the `points` of `sample_zero_set` into well-separated components, such as two inclusions."""
    cell_coordinates = (points - domain.bounds[0]) / domain.side_lengths * SEARCH_LINE_COUNT
    cells, cell_indices = np.unique(np.floor(cell_coordinates), axis=0, return_inverse=True)
    rows, columns = KDTree(cells).query_pairs(2.5, output_type="ndarray").T
    adjacency = coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(cells), len(cells)))
    count, labels = connected_components(adjacency, directed=False)
    return tuple(points[labels[cell_indices.ravel()] == label] for label in range(count))


def make_surface_rule(
    level_set: Formula, component: Array, spacing: float, min_line_count: int, domain: Domain
) -> Rule:
    """Return points of the zero set in a box around the points `component`, and their approximate area weights.

    They are about `spacing` apart, or closer where that would put fewer than `min_line_count` lines across the box.
    """
    margin = _MARGIN * np.ptp(component, axis=0) + domain.probe_offset
    lower = np.maximum(component.min(axis=0) - margin, domain.bounds[0])
    upper = np.minimum(component.max(axis=0) + margin, domain.bounds[1])
    counts = np.maximum(np.round((upper - lower) / spacing), min_line_count).astype(int)
    points, areas = _find_crossings(level_set, lower, upper, _make_cell_axes(lower, upper, counts.tolist(), 0.5))
    is_valid = _is_zero(level_set, points, domain) & (domain.level_set(points) > domain.probe_offset)
    return points[is_valid], areas[is_valid]


def intersect_boundary(level_set: Formula, faces: Boundary, domain: Domain) -> tuple[Array, Array]:
    """Return the zero set's points on the boundary near `faces`, and the boundary's unit tangents normal to that curve.

    Newton's method moves each point along the boundary, perpendicular to the intersection curve.
    """
    unit_normals = compute_normals(level_set, faces.points)
    conormals = unit_normals - (unit_normals * faces.normals).sum(axis=1, keepdims=True) * faces.normals
    sines = np.linalg.norm(conormals, axis=1)
    is_transversal = sines > _MIN_ANGLE
    points, conormals = faces.points[is_transversal], conormals[is_transversal] / sines[is_transversal, None]
    for _ in range(_INTERSECTION_STEP_COUNT if len(points) else 0):
        with np.errstate(all="ignore"):
            distances = level_set(points) / (level_set.evaluate_gradient(points) * conormals).sum(axis=1)
        distances[~(np.abs(distances) < domain.longest_side)] = 0
        points = domain.project(points - distances[:, None] * conormals)
    converged = np.linalg.norm(project_to_zero_set(level_set, points) - points, axis=1) < domain.probe_offset / 10
    return points[converged], conormals[converged]


def _make_cell_axes(lower: Array, upper: Array, counts: list[int], fraction: float) -> list[Array]:
    """Return, for each axis of a box, the coordinates at `fraction` of each of its equal cells."""
    sides = zip(lower, upper, counts, strict=True)
    return [low + (high - low) * (np.arange(count) + fraction) / count for low, high, count in sides]


def _is_zero(level_set: Formula, points: Array, domain: Domain) -> Mask:
    """Return the mask of `points` on the zero set. A sign change is not sufficient, as it also occurs at a jump."""
    with np.errstate(all="ignore"):
        slopes = np.linalg.norm(level_set.evaluate_gradient(points), axis=1)
        return np.asarray(np.abs(level_set(points)) / slopes <= domain.tolerance)


def _find_crossings(level_set: Formula, lower: Array, upper: Array, axes: list[Array]) -> Rule:
    """Return the steep crossings of the zero set by the grid lines of `axes`, and their area weights."""
    cell = (upper - lower) / [len(coordinates) for coordinates in axes]
    rules = []
    for axis in range(3):
        samples = np.linspace(lower[axis], upper[axis], _SAMPLE_COUNT)
        grid = np.meshgrid(*(samples if k == axis else axes[k] for k in range(3)), indexing="ij")
        lines = np.moveaxis(np.stack(grid, axis=-1), axis, 2).reshape(-1, _SAMPLE_COUNT, 3)
        points = _find_zeros_on_lines(level_set, lines, axis)
        cosines = np.abs(compute_normals(level_set, points))
        steepest = ((cosines * _TIE_BREAK).argmax(axis=1) == axis) & (cosines[:, axis] > 0)
        rules.append((points[steepest], cell.prod() / cell[axis] / cosines[steepest, axis]))
    return concatenate_rules(rules)


def _find_zeros_on_lines(level_set: Formula, lines: Array, axis: int) -> Array:
    """Return the sign changes of `level_set` on `lines` of samples (L, K, 3) parallel to `axis`."""
    values = level_set(lines.reshape(-1, 3)).reshape(lines.shape[:2])
    positive, magnitudes = values > 0, np.abs(values)
    changes = positive[:, :-1] != positive[:, 1:]

    # A thin layer may lie between two samples. The sampled magnitude then has a local minimum there.
    is_minimum = (magnitudes[:, 1:-1] < magnitudes[:, :-2]) & (magnitudes[:, 1:-1] <= magnitudes[:, 2:])
    has_extremum = is_minimum & ~changes[:, :-1] & ~changes[:, 1:]
    before, after = lines[:, :-2][has_extremum], lines[:, 2:][has_extremum]
    extrema = find_sign_changes(
        lambda points: level_set.evaluate_gradient(points)[:, axis], before, after, _BISECTION_COUNT
    )
    crosses_zero = (level_set(extrema) > 0) != positive[:, 1:-1][has_extremum]

    starts = np.vstack([lines[:, :-1][changes], before[crosses_zero], extrema[crosses_zero]])
    ends = np.vstack([lines[:, 1:][changes], extrema[crosses_zero], after[crosses_zero]])
    return find_sign_changes(level_set, starts, ends, _BISECTION_COUNT)
