"""Graded point sets: staggered layers around a point or a line, whose spacing grows with the distance from it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Coordinates
from core._util.messages import InputError
from core.geometry.domain import Domain
from core.geometry.quadrature import make_sphere_points

_ROW_HEIGHT = math.sqrt(3) / 2


@dataclass(frozen=True, eq=False)
class PointCluster:
    """Points clustered around a point or a line through `anchor`. Their spacing doubles at the distance `width`.

    `tangents` is the line's direction (1, d), or (0, d) for a point; `normals` completes it to an orthonormal basis.
    """

    domain: Domain
    anchor: Array
    tangents: Array
    normals: Array
    width: float

    @classmethod
    def from_points(cls, domain: Domain, crowd: Coordinates, relative_width: float) -> Self:
        """Cluster around the one point in `crowd`, the line through two, or the domain's midpoint if it is empty.

        A line is anchored at its nearest point to the domain's midpoint, which preserves the domain's symmetries.
        """
        d = domain.dimension
        if len(crowd) > 2 or any(len(point) != d for point in crowd):
            raise InputError(f"Give one point to crowd near, or two that fix a line, each with {d} coordinates.")
        points = np.array(crowd or [domain.midpoint], float)
        anchor, tangents, normals = points.mean(axis=0), np.empty((0, d)), np.eye(d)
        if d > 1 and np.linalg.norm(points[-1] - points[0]) > domain.tolerance:
            tangents, normals = np.vsplit(np.linalg.svd(np.diff(points, axis=0))[2], [1])
            anchor = anchor + (domain.midpoint - anchor) @ tangents.T @ tangents
        if np.linalg.norm(anchor - domain.midpoint) > np.linalg.norm(domain.side_lengths) / 2 + domain.tolerance:
            raise InputError("The point or line to crowd near misses the domain. Choose one that meets it.")
        return cls(domain, anchor, tangents, normals, relative_width * domain.longest_side)

    def compute_distance(self, points: Array) -> Array:
        return np.linalg.norm((points - self.anchor) @ self.normals.T, axis=1)

    def compute_spacing(self, points: Array, min_spacing: float) -> Array:
        return min_spacing * (1 + self.compute_distance(points) / self.width)

    def make_interior_points(self, count: int) -> tuple[Array, float]:
        """Return about `count` interior points and their minimum spacing."""
        d = self.domain.dimension
        min_spacing, best = (self.domain.measure / count) ** (1 / d), None
        for _ in range(40):
            points = self._make_layers(min_spacing)
            if len(points) >= count and (best is None or len(points) < len(best[0])):
                best = points, min_spacing
            if best is not None and len(best[0]) <= 1.03 * count + 8:
                break
            min_spacing *= max(len(points) / (1.015 * count + 2), 0.1) ** (0.8 / d)
        points, min_spacing = best or (points, min_spacing)
        return self._select_nearest(points, count), min_spacing

    def make_boundary_points(self, max_spacing: float, min_spacing: float) -> Array:
        """Return boundary points `max_spacing` apart, refined wherever the interior spacing is smaller."""
        points, step = self.domain.make_boundary_points(max_spacing), max_spacing / 2
        while 1.5 * step > min_spacing:
            finer = self.domain.make_boundary_points(step)
            finer = finer[self.compute_spacing(finer, min_spacing) < 1.5 * step]
            points, step = np.vstack([points, finer[KDTree(points).query(finer)[0] > 0.61 * step]]), step / 2
        return points

    def _make_layers(self, min_spacing: float) -> Array:
        """Return the layers' points that keep a margin from the boundary. `min_spacing` applies at the anchor."""
        half_diagonal = float(np.linalg.norm(self.domain.side_lengths)) / 2
        max_radius = half_diagonal + np.linalg.norm(self.anchor - self.domain.midpoint)
        layers: list[Array] = []
        radius = 0.0
        while radius <= max_radius:
            step = min_spacing * (1 + radius / self.width)
            ring = 0 * self.normals[:1]
            if radius:
                ring = radius * make_sphere_points(len(self.normals), step / radius) @ self.normals
            if len(self.tangents):
                last = math.ceil(half_diagonal / step) + len(layers) % 2 / 2
                ring = ring[:, None] + step * np.arange(-last, last + 0.5)[:, None] * self.tangents
            layers.append(self.anchor + ring.reshape(-1, self.domain.dimension))
            radius += _ROW_HEIGHT * step
        points = np.concatenate(layers)
        points = points[self.domain.contains(points)]
        return points[self.domain.compute_signed_distance(points) > 0.41 * self.compute_spacing(points, min_spacing)]

    def _select_nearest(self, points: Array, count: int) -> Array:
        """Return about `count` of `points`, nearest to the cluster's point or line. Mirror images stay together."""
        if len(points) <= count:
            return points
        scale = np.linalg.norm(points - self.anchor, axis=1) + 0.01 * np.abs(points - self.anchor).max(axis=1)
        rank = self.compute_distance(points) + 0.01 * scale
        return points[rank <= np.sort(rank)[count - 1] + 1e-3 * self.domain.tolerance]
