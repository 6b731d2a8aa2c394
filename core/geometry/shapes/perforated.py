"""A plane domain with holes that may be true circles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
lazy import shapely

from core._util.arrays import Array, Indices
from core._util.messages import Finding, InputError
from core.geometry.domain import Boundary, Domain
from core.geometry.quadrature import Rule, concatenate_rules, to_unit_vectors
from core.geometry.shapes.balls import Ball
from core.geometry.shapes.planar import find_interior_point, make_region_rule

MAX_HOLES = 40  # each adds nine columns or more, and a ring of rows
_CIRCLE_EDGE_COUNT = 128  # of the equal-area polygon that approximates a circle in the quadrature


@dataclass(frozen=True)
class Perforated(Domain):
    """The domain `base` without its `holes`, which are balls and polygons. Its table is the base's, with `holes`."""

    base: Domain
    holes: tuple[Domain, ...]

    def __post_init__(self) -> None:
        if self.base.dimension != 2 or any(hole.dimension != 2 for hole in self.holes):
            raise InputError("Only a 2-D domain can have holes, and each is a circle or a polygon.")
        if len(self.holes) > MAX_HOLES:
            raise InputError(
                f"The domain has {len(self.holes)} holes; the limit is {MAX_HOLES} unless it and all of them have "
                "straight sides."
            )
        clearances, regions = [], [hole.region for hole in self.holes]
        for k, region in enumerate(regions):
            # An outline's chords cut 1e-5 of the radius off a circle, so tangent circles appear that far apart.
            clearance = shapely.distance(region, [self.base.region.exterior, *regions[:k]]).min()
            if not self.base.region.contains(region) or clearance < 3e-5 * self.holes[k].longest_side:
                raise InputError(
                    f"Hole {k + 1} must lie inside the {self.shape}, and touch neither it nor another hole."
                )
            clearances.append(min(clearance, self.holes[k].side_lengths.min()))
        self._check_size(min(clearances))

    @property
    def shape(self) -> str:  # type: ignore[override]
        return self.base.shape

    @property
    def _components(self) -> tuple[Domain, ...]:
        return self.base, *self.holes

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.base.bounds

    @property
    def measure(self) -> float:
        return self.base.measure - sum(hole.measure for hole in self.holes)

    @property
    def boundary_measure(self) -> float:
        return sum(component.boundary_measure for component in self._components)

    @property
    def is_smooth(self) -> bool:
        return all(component.is_smooth for component in self._components)

    @property
    def latex(self) -> str:
        return rf"{self.base.latex}\text{{ with {'a hole' if len(self.holes) == 1 else f'{len(self.holes)} holes'}}}"

    @property
    def corners(self) -> Array:
        return np.vstack([component.corners for component in self._components])

    @cached_property
    def hole_centers(self) -> Array:
        centers = [
            hole.center if isinstance(hole, Ball) else find_interior_point(hole.make_outline()[0])
            for hole in self.holes
        ]
        return np.array(centers)

    @property
    def cavity_centers(self) -> Array:
        return self.base.cavity_centers

    @property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(finding for component in self._components for finding in component.findings)

    def level_set(self, points: Array) -> Array:
        return np.min([self.base.level_set(points), *(-hole.level_set(points) for hole in self.holes)], axis=0)

    def project(self, points: Array) -> Array:
        projections = self.base.project(points)
        min_distances = np.linalg.norm(projections - points, axis=1)
        for k, indices in self._find_candidate_holes(points, min_distances):
            on_hole = self.holes[k].project(points[indices])
            distances = np.linalg.norm(on_hole - points[indices], axis=1)
            is_closer = distances < min_distances[indices]
            projections[indices[is_closer]] = on_hole[is_closer]
            min_distances[indices[is_closer]] = distances[is_closer]
        return projections

    def find_ring_indices(self, points: Array) -> Indices:
        rings, min_distances = np.zeros(len(points), np.intp), np.abs(self.base.level_set(points))
        for k, indices in self._find_candidate_holes(points, min_distances):
            distances = np.abs(self.holes[k].level_set(points[indices]))
            is_closer = distances < min_distances[indices]
            rings[indices[is_closer]], min_distances[indices[is_closer]] = k + 1, distances[is_closer]
        return rings

    def _find_candidate_holes(self, points: Array, cutoff: Array) -> list[tuple[int, Indices]]:
        """Return (hole index, indices of the `points` for which it may be the nearest hole within `cutoff` (N,)).

        Each hole's bounding circle gives a lower and an upper bound on its distance.
        """
        centers, radii = self._bounding_circles
        distances = cdist(centers, points)
        cutoff = np.minimum(cutoff, (distances + radii).min(axis=0))
        is_near = distances - radii <= cutoff
        return [(k, np.flatnonzero(is_near[k])) for k in np.flatnonzero(is_near.any(axis=1)).tolist()]

    @cached_property
    def _bounding_circles(self) -> tuple[Array, Array]:
        """The centres (K, 2) and radii (K, 1) of circles that contain the holes, with a margin for rounding."""
        radii = [[np.linalg.norm(hole.side_lengths) / 2 + self.probe_offset] for hole in self.holes]
        return np.array([hole.midpoint for hole in self.holes]), np.array(radii)

    def make_boundary_points(self, spacing: float) -> Array:
        """Return boundary points about `spacing` apart, and at least eight on each circle."""
        points = [self.base.make_boundary_points(spacing)]
        for hole in self.holes:
            step = min(spacing, hole.boundary_measure / 8) if isinstance(hole, Ball) else spacing
            points.append(hole.make_boundary_points(step))
        return np.vstack(points)

    def find_faces(self, points: Array) -> Boundary:
        rings = self.find_ring_indices(points)
        parts = [self._components[k].find_faces(points[rings == k]) for k in np.union1d([0], rings)]
        normals = np.vstack([parts[0].normals, *(0.0 - part.normals for part in parts[1:])])
        face_points, probes = np.vstack([part.points for part in parts]), np.vstack([part.probes for part in parts])
        # Entries come in the order of the points, and a point at or beside a corner has two of them.
        counts = np.ones(len(points), np.intp)
        if not np.array_equal(face_points, points[np.argsort(rings, kind="stable")]):
            trees = KDTree(face_points), KDTree(points)
            entry_counts, multiplicities = (tree.query_ball_point(points, 0, return_length=True) for tree in trees)
            counts = entry_counts // multiplicities
        order = np.argsort(np.argsort(np.repeat(rings, counts), kind="stable"))
        return Boundary(face_points[order], normals[order], probes[order])

    def make_interior_rule(self, spacing: float, order: int) -> Rule:
        step = 2 * np.pi / _CIRCLE_EDGE_COUNT
        equal_area_radius = (step / np.sin(step)) ** 0.5  # gives the polygon the unit circle's area
        circle = equal_area_radius * to_unit_vectors(np.linspace(0, 2 * np.pi, _CIRCLE_EDGE_COUNT, endpoint=False))
        outer, *rings = (
            component.center + component.radius * circle if isinstance(component, Ball) else component.make_outline()[0]
            for component in self._components
        )
        return make_region_rule(self, shapely.Polygon(outer, rings), spacing, order)

    def make_boundary_rule(self, spacing: float, order: int) -> Rule:
        return concatenate_rules([component.make_boundary_rule(spacing, order) for component in self._components])

    def make_outline(self) -> list[Array]:
        return [*self.base.make_outline(), *(hole.make_outline()[0][::-1] for hole in self.holes)]

    def to_table(self) -> dict[str, Any]:
        tables = [hole.to_table() for hole in self.holes]
        holes = [table.get("vertices") or {key: table[key] for key in ("center", "radius")} for table in tables]
        return self.base.to_table() | {"holes": holes}
