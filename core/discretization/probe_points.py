"""The points between those of Y, and a sample of Y, at which the amplification compares Lv."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, make_read_only
from core.discretization.collocation import Collocation
from core.discretization.system import WeightedSystem
from core.geometry import Domain
from core.geometry.probes import sample_interior
from core.linalg.symmetry import Symmetry

_POINTS_PER_COLUMN, _MIN_POINT_COUNT = 2, 150
_MAX_POINT_COUNT = 60_000  # which only a sparse system reaches
_CORNER_CENTER_COUNT = 4  # on a square grid, the vertices of the corner cell
_Y_SAMPLE_COUNT = 100  # Lv has a uniform magnitude on Y, so this sample gives its RMS to a few percent


def sample_collocation_rows(collocation: Collocation) -> tuple[Array, Array]:
    """Return a random sample (K, d) of the points Y, and the scales (K,) of their rows."""
    sample = np.random.default_rng(0).permutation(len(collocation.interior))[:_Y_SAMPLE_COUNT]
    return collocation.interior.points[sample], collocation.equation_scales[sample]


def make_probe_points(system: WeightedSystem, symmetries: tuple[Symmetry, ...]) -> Array:
    """Return the points (K, d) between those of Y at which Lv is evaluated.

    A gap in Y is about as large as the spacing of the centres, so K is proportional to the column count. The
    distribution of the noise is invariant under the `symmetries`, so only one sector is sampled.
    """
    collocation, symmetry_keys = system.collocation, tuple(symmetry.matrix.tobytes() for symmetry in symmetries)
    count = max(_POINTS_PER_COLUMN * len(system.space), _MIN_POINT_COUNT * len(symmetry_keys))
    scattered = _sample_symmetry_sector(collocation.domain, min(count, _MAX_POINT_COUNT), symmetry_keys)
    return _exclude_corners(collocation.generate_test_points(scattered), collocation)


def _exclude_corners(points: Array, collocation: Collocation) -> Array:
    """Return `points` without those within the nearest few centres of a corner that has singular functions.

    With drift or a varying coefficient, L of such a function grows like 1/r towards its corner. Its RMS is then
    infinite, although the function itself is bounded and does not increase the error.
    """
    corners = np.array([corner.point for corner in collocation.enrichment.corners])
    if not len(corners):
        return points
    radii = KDTree(collocation.centers).query(corners, [_CORNER_CENTER_COUNT])[0][:, 0]
    is_retained = np.ones(len(points), bool)
    for neighbors in KDTree(points).query_ball_point(corners, radii):
        is_retained[neighbors] = False
    return points[is_retained] if is_retained.mean() > 0.1 else points


@lru_cache(maxsize=32)
def _sample_symmetry_sector(domain: Domain, count: int, symmetry_keys: tuple[bytes, ...]) -> Array:
    """Return those of `count` scattered points whose projection on a fixed direction is maximal among their images.

    `symmetry_keys` holds the bytes of each symmetry's matrix.
    """
    points, d = sample_interior(domain, count), domain.dimension
    matrices = np.array([np.frombuffer(key, np.intp).reshape(d, d) for key in symmetry_keys])
    offsets, direction = points - domain.midpoint, np.arange(d, 0, -1.0)
    max_projection = (offsets @ (direction @ matrices).T).max(axis=1)
    return make_read_only(points[offsets @ direction >= max_projection - domain.tolerance])
