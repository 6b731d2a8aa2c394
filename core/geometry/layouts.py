"""Generators of point sets in a domain at a given spacing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Coordinates
from core._util.messages import make_unknown_name_error
from core.geometry.clustering import PointCluster
from core.geometry.domain import Domain
from core.geometry.quadrature import make_symmetric_axis, make_tensor_grid
from core.geometry.shapes.box import is_box, make_lattice_axes

BOUNDARY_MARGIN = 0.49
"""The minimum distance of interior points from the boundary, in spacings."""
_MAX_BATCH_SIZE = 200_000  # points drawn at once, which bounds the memory for a thin domain


@dataclass(frozen=True)
class Layout:
    """A key of `LAYOUTS`, with the points that the user added and removed."""

    kind: str = "grid"
    added: Coordinates = ()
    removed: Coordinates = ()
    crowd: Coordinates = ()
    seed: int = 0
    boundary: Coordinates = ()
    """The prescribed points Z. If there are any, no point of `added` is moved."""
    epsilons: tuple[float, ...] = ()
    """For centres, one ε for each of `added`, or none."""

    def __post_init__(self) -> None:
        if self.kind not in LAYOUTS:
            raise make_unknown_name_error("layout", self.kind, LAYOUTS)


@dataclass(frozen=True)
class LayoutRequest:
    """The input of a `LayoutGenerator`. Point sets of different `stream` are independent of each other."""

    domain: Domain
    spacing: float
    layout: Layout
    stream: int

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng([self.layout.seed, self.stream])

    @property
    def boundary(self) -> Array:
        return self.domain.make_boundary_points(self.spacing)

    @cached_property
    def lattice(self) -> Array:
        """The grid's interior points. Every layout has about as many."""
        axes = make_lattice_axes(self.domain, self.spacing)
        if is_box(self.domain):
            return make_tensor_grid([axis[1:-1] for axis in axes])
        offsets = [self.spacing * (len(axis) - 1) / 2 * make_symmetric_axis(len(axis)) for axis in axes]
        return self.select_interior(self.domain.midpoint + make_tensor_grid(offsets))

    def select_interior(self, points: Array) -> Array:
        """Return the `points` inside the domain that keep `BOUNDARY_MARGIN` from its boundary."""
        points = points[self.domain.contains(points)]
        margin = BOUNDARY_MARGIN * min(self.spacing, self.domain.side_lengths.min() / 2)
        return points[self.domain.compute_signed_distance(points) > margin]

    def sample_interior(self, draw: Callable[[int, int], Array], min_distance: float = 0) -> Array:
        """Return up to as many interior points as `lattice` has, no two closer than `min_distance`.

        `draw(start, size)` returns a batch of points in the unit cube, which is mapped to the bounding box.
        """
        domain, count = self.domain, len(self.lattice)
        size = min(int(2 * count * domain.side_lengths.prod() / domain.measure) + 32, _MAX_BATCH_SIZE)
        points = np.empty((0, domain.dimension))
        for batch in range(40):
            if len(points) >= count:
                break
            candidates = domain.bounds[0] + domain.side_lengths * draw(batch * size, size)
            if min_distance:
                distances = KDTree(points).query(candidates, distance_upper_bound=min_distance)[0]
                candidates = candidates[distances >= min_distance]
            candidates = self.select_interior(candidates)
            if min_distance:
                close_pairs = KDTree(candidates).query_pairs(min_distance, output_type="ndarray")
                candidates = np.delete(candidates, close_pairs[:, 1], axis=0)
            points = np.vstack([points, candidates])
        return points[:count]

    def draw_uniform(self, _start: int, size: int) -> Array:
        return self.rng.random((size, self.domain.dimension))

    def draw_halton(self, start: int, size: int) -> Array:
        bases = np.array([2, 3, 5][: self.domain.dimension])
        digits = np.arange(size)[:, None] + (1 + start + 100_003 * self.stream)
        points, scale = np.zeros((size, len(bases))), 1 / bases
        while digits.any():
            digits, last = np.divmod(digits, bases)
            points, scale = points + last * scale, scale / bases
        return points


@dataclass(frozen=True)
class LayoutGenerator:
    """An entry of `LAYOUTS`. `generate` returns the interior points and the boundary points, each (N, d)."""

    help: str
    generate: Callable[[LayoutRequest], tuple[Array, Array]]


def _generate_clustered(request: LayoutRequest) -> tuple[Array, Array]:
    cluster = PointCluster.from_points(request.domain, request.layout.crowd, relative_width=0.2)
    interior, min_spacing = cluster.make_interior_points(max(len(request.lattice), 1))
    return interior, cluster.make_boundary_points(request.spacing, min_spacing)


LAYOUTS: dict[str, LayoutGenerator] = {
    "grid": LayoutGenerator(
        "A regular grid, with points along the boundary.", lambda request: (request.lattice, request.boundary)
    ),
    "halton": LayoutGenerator(
        "The Halton sequence: scattered, but evenly.",
        lambda request: (request.sample_interior(request.draw_halton), request.boundary),
    ),
    "random": LayoutGenerator(
        "Uniform random points from the seed, with clusters and gaps.",
        lambda request: (request.sample_interior(request.draw_uniform), request.boundary),
    ),
    "poisson": LayoutGenerator(
        "Poisson disc: random points from the seed that keep their distance.",
        lambda request: (request.sample_interior(request.draw_uniform, 0.74 * request.spacing), request.boundary),
    ),
    "crowded": LayoutGenerator("Closer together near a point or a line of your choice.", _generate_clustered),
    "custom": LayoutGenerator(
        "Only your own points, from a file or from clicks.", lambda request: (request.boundary[:0],) * 2
    ),
}
