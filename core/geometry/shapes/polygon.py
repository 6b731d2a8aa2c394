"""Polygons, with or without holes."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
lazy import shapely

from core._util.arrays import Array, Coordinates, Indices, iter_chunks
from core._util.messages import Finding, InputError, format_percentage
from core.geometry.domain import MIN_RELATIVE_WIDTH, Boundary, Domain, parse_list, parse_point
from core.geometry.quadrature import Rule, concatenate_rules, count_steps, make_gauss_rule
from core.geometry.shapes.planar import find_interior_point, make_region_rule

MAX_VERTICES = 20_000  # enough for a coastline, whose file still fits the upload limit
_MAX_UNSIMPLIFIED_VERTICES = 500
_MAX_SIMPLIFIED_VERTICES = 250  # each vertex then has its own singular functions
_MIN_SIMPLIFY_TOLERANCE = 1 / 4000  # relative to the size: a hundredth of the default h
_CHUNK_PAIR_COUNT = 16_000  # (point, edge) pairs per chunk, which fits the CPU cache
_WARNING_DEVIATION = 0.01  # relative to the size: more changes the solution by as much as the error of a failed solve


@dataclass(frozen=True)
class Polygon(Domain):
    shape = "polygon"
    help = "A polygon given by its vertices in order, with optional holes."
    example: ClassVar[dict[str, Any]] = {
        "shape": "polygon",
        "vertices": [[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]],
    }

    vertices: Coordinates
    holes: tuple[Coordinates, ...] = ()

    def __post_init__(self) -> None:
        vertices = _parse_ring("vertices", self.vertices)
        size = float(np.ptp(vertices, axis=0).max())
        holes = tuple(_parse_ring("hole", hole, size) for hole in parse_list("holes", self.holes, "lists of vertices"))
        self._set_fields(vertices=vertices, holes=holes)
        if (count := len(self.vertices) + sum(map(len, holes))) > MAX_VERTICES:
            raise InputError(f"The polygon has {count:,} vertices; the limit is {MAX_VERTICES:,}.")
        region = shapely.Polygon(self.vertices, self.holes)
        if not (region.is_valid and region.boundary.is_simple):
            reason = "rings touch" if region.is_valid else shapely.is_valid_reason(region).lower().replace("[", " at [")
            if not region.exterior.is_simple:
                raise InputError(
                    f"The polygon's {len(vertices):,} vertices are not in order, as edges cross or touch: {reason}. "
                    "An unordered list of boundary nodes, or the nodes of a mesh, is no outline. List the vertices in "
                    "order, or give the domain as a shape and the nodes as boundary_points or added_centers."
                )
            raise InputError(
                f"The polygon is not valid: {reason}. List the vertices in order around it, so that no edges "
                "cross or touch, and keep the holes inside it and apart."
            )
        self._check_size(shapely.minimum_clearance(self.region))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Cached, as every cache lookup needs the hash and there may be many vertices."""
        return hash((self.vertices, self.holes))

    @cached_property
    def _input_rings(self) -> list[Array]:
        return [np.array([*ring, ring[0]]) for ring in (self.vertices, *self.holes)]

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        input_count, corner_count = sum(len(ring) - 1 for ring in self._input_rings), len(self.corners)
        if input_count == corner_count:
            return ()
        deviation = float(shapely.distance(self.region.boundary, shapely.points(np.vstack(self._input_rings))).max())
        text = (
            f"The outline's {input_count:,} vertices were simplified to {corner_count}. That moves it by at most "
            f"{deviation:.2g}, which is {format_percentage(deviation / self.longest_side)} of its size. "
            "Errors are those on the new outline."
        )
        is_significant = deviation > _WARNING_DEVIATION * self.longest_side
        return (Finding("simplified", "Outline simplified", text, warning=is_significant),)

    @cached_property
    def _rings(self) -> list[Array]:
        """The computational domain's closed rings, simplified if they are long, with the domain on their left."""
        is_long = sum(len(ring) - 1 for ring in self._input_rings) > _MAX_UNSIMPLIFIED_VERTICES
        outer, *holes = _simplify_rings(self._input_rings) if is_long else self._input_rings
        counter_clockwise = outer if _compute_signed_area(outer) > 0 else outer[::-1]
        clockwise = [hole[::-1] if _compute_signed_area(hole) > 0 else hole for hole in holes]
        return [counter_clockwise, *clockwise]

    @cached_property
    def _edges(self) -> list[tuple[Array, Array, float]]:
        """The start, end and length of each edge."""
        pairs = [(start, end) for ring in self._rings for start, end in pairwise(ring)]
        return [(start, end, float(np.linalg.norm(end - start))) for start, end in pairs]

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self._rings[0].min(axis=0), self._rings[0].max(axis=0)

    @property
    def measure(self) -> float:
        return sum(map(_compute_signed_area, self._rings))

    @property
    def boundary_measure(self) -> float:
        return sum(length for _, _, length in self._edges)

    @property
    def is_smooth(self) -> bool:
        return False

    @property
    def latex(self) -> str:
        holes = {0: "", 1: " with a hole"}.get(len(self.holes), f" with {len(self.holes)} holes")
        return rf"\text{{a polygon{holes}}}"

    @property
    def corners(self) -> Array:
        return np.concatenate([ring[:-1] for ring in self._rings])

    @cached_property
    def hole_centers(self) -> Array:
        return np.reshape([find_interior_point(ring) for ring in self._rings[1:]], (-1, 2))

    def level_set(self, points: Array) -> Array:
        distance = np.linalg.norm(points - self.project(points), axis=1)
        return np.where(shapely.contains_xy(self.region, points), distance, -distance)

    def project(self, points: Array) -> Array:
        return self._find_nearest_edges(points)[1]

    def find_ring_indices(self, points: Array) -> Indices:
        rings = np.repeat(np.arange(len(self._rings)), [len(ring) - 1 for ring in self._rings])
        return rings[self._find_nearest_edges(points)[0]] if self.holes else np.zeros(len(points), np.intp)

    def _find_nearest_edges(self, points: Array) -> tuple[Indices, Array]:
        """Return, for each of `points`, the index of the nearest edge (N,) and the nearest point on it (N, 2)."""
        edges, projections = np.empty(len(points), np.intp), np.empty(points.shape)
        for chunk in iter_chunks(len(points), len(self._edges), max_entries=_CHUNK_PAIR_COUNT):
            x, y, squared_distances = self._project_to_edges(points[chunk])
            edges[chunk] = squared_distances.argmin(axis=0)
            nearest = edges[chunk], np.arange(squared_distances.shape[1])
            projections[chunk, 0], projections[chunk, 1] = x[nearest], y[nearest]
        return edges, projections

    def _project_to_edges(self, points: Array) -> tuple[Array, Array, Array]:
        """Return x, y and the squared distance of the projection of each of `points` onto each edge: each (E, N)."""
        (x, y), (start_x, start_y, dx, dy) = points.T, self._edge_columns
        t = np.clip(((x - start_x) * dx + (y - start_y) * dy) / (dx**2 + dy**2), 0, 1)
        nearest_x, nearest_y = start_x + t * dx, start_y + t * dy
        return nearest_x, nearest_y, (x - nearest_x) ** 2 + (y - nearest_y) ** 2

    @cached_property
    def _edge_columns(self) -> Array:
        """The x and y of each edge's start, and of its vector: (4, E, 1)."""
        return np.array([[*start, *(end - start)] for start, end, _ in self._edges]).T[..., None]

    def make_boundary_points(self, spacing: float) -> Array:
        sides = [np.linspace(a, b, count_steps(length, spacing), endpoint=False) for a, b, length in self._edges]
        return np.concatenate(sides)

    def find_faces(self, points: Array) -> Boundary:
        pairs = [np.empty((0, 2), np.intp)]  # (point index, index of an edge on which it lies)
        for chunk in iter_chunks(len(points), len(self._edges), max_entries=_CHUNK_PAIR_COUNT):
            is_on_edge = self.tolerance**2 >= self._project_to_edges(points[chunk])[2].T
            pairs.append(np.argwhere(is_on_edge) + np.array([chunk.start, 0]))
        index, edges = np.vstack(pairs).T
        starts, spans = np.hsplit(self._edge_columns[:, edges, 0].T, 2)
        lengths = np.array([length for _, _, length in self._edges])[edges, None]
        tangents = spans / lengths
        arc_lengths = ((points[index] - starts) * tangents).sum(axis=1, keepdims=True)
        inward = (arc_lengths <= self.tolerance) * 1.0 - (arc_lengths >= lengths - self.tolerance)
        probes = points[index] + np.minimum(self.probe_offset, lengths / 4) * inward * tangents
        return Boundary(points[index], np.column_stack([tangents[:, 1] + 0.0, 0.0 - tangents[:, 0]]), probes)

    def make_interior_rule(self, spacing: float, order: int) -> Rule:
        return make_region_rule(self, self.region, spacing, order)

    def make_boundary_rule(self, spacing: float, order: int) -> Rule:
        rules = []
        for start, end, length in self._edges:
            nodes, weights = make_gauss_rule(np.linspace(0, 1, 1 + count_steps(length, spacing)), order)
            rules.append((start + np.outer(nodes, end - start), length * weights))
        return concatenate_rules(rules)

    def make_outline(self) -> list[Array]:
        return [ring.copy() for ring in self._rings]


def _parse_ring(name: str, value: Any, size: float = 0) -> Coordinates:
    """Parse a ring of vertices. Consecutive duplicates and near-duplicates are dropped, so a ring may be closed."""
    ring = [parse_point(f"vertex in {name}", vertex, (2,)) for vertex in parse_list(name, value, "points [x, y]")]
    ring = [vertex for vertex, successor in zip(ring, ring[1:] + ring[:1], strict=True) if vertex != successor]
    if len(merged := _merge_close_vertices(ring, size)) >= 3:  # otherwise the entire ring is too thin
        ring = merged
    if len(ring) < 3:
        raise InputError(f"The polygon's {name} must list at least 3 different points, not {len(ring)}.")
    return tuple(ring)


def _merge_close_vertices(ring: list[tuple[float, ...]], size: float) -> list[tuple[float, ...]]:
    """Keep only the first of consecutive vertices within `MIN_RELATIVE_WIDTH` times max(`size`, the ring's size)."""
    if not ring:
        return ring
    min_distance = MIN_RELATIVE_WIDTH * max(size, np.ptp(ring, axis=0).max()) * (1 - 1e-9)
    retained = ring[:1]
    for vertex in ring[1:]:
        if math.dist(vertex, retained[-1]) >= min_distance:
            retained.append(vertex)
    while len(retained) > 1 and math.dist(retained[0], retained[-1]) < min_distance:
        retained.pop()
    return retained


def _simplify_rings(rings: list[Array]) -> list[Array]:
    """Simplify `rings` by Douglas–Peucker, at the smallest tolerance that meets `_MAX_SIMPLIFIED_VERTICES`."""
    polygon, size = shapely.Polygon(rings[0], rings[1:]), np.ptp(rings[0], axis=0).max()
    for tolerance in size * np.geomspace(_MIN_SIMPLIFY_TOLERANCE, 0.1, 24):
        simplified = shapely.simplify(polygon, tolerance)
        if shapely.get_num_coordinates(simplified) <= _MAX_SIMPLIFIED_VERTICES:
            return [np.array(ring.coords) for ring in (simplified.exterior, *simplified.interiors)]
    raise InputError(
        f"The polygon has too many holes or too much detail to be simplified to {_MAX_SIMPLIFIED_VERTICES} vertices."
    )


def _compute_signed_area(ring: Array) -> float:
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
