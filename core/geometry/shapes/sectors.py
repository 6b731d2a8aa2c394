"""A box in r and θ that starts at r = 0, represented as a sector or a disk in the Cartesian plane.

An entire side of the box maps to the centre. There the equation degenerates, and the solution may be singular
all along that side. In the plane the centre is an ordinary corner or an interior point, and needs no special case.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from core._util.arrays import Array, Mask
from core._util.messages import InputError
from core.geometry.domain import OUTLINE_POINT_COUNT, Boundary, Domain
from core.geometry.quadrature import Rule, concatenate_rules, count_steps, make_gauss_rule, to_unit_vectors
from core.geometry.shapes.balls import Ball
from core.geometry.shapes.box import Box

_TWO_PI = 2 * math.pi
_FULL_TURN_TOLERANCE = 0.005  # radians by which a range of angles may miss 2π and still mean it, as 6.28 does


@dataclass(frozen=True)
class PolarBox:
    """The user's `box` in r and θ. `radial_axis` is the index of r; the other axis is θ."""

    box: Box
    radial_axis: int

    @property
    def radius(self) -> float:
        return self.box.upper[self.radial_axis]

    @property
    def start(self) -> float:
        return self.box.lower[1 - self.radial_axis]

    @property
    def end(self) -> float:
        return self.box.upper[1 - self.radial_axis]

    @property
    def is_full_turn(self) -> bool:
        return self.end - self.start > _TWO_PI - _FULL_TURN_TOLERANCE

    @property
    def branch_cut(self) -> float:
        """The angle at which θ jumps by 2π: opposite a sector, or at the start of a disk's range."""
        return self.start if self.is_full_turn else (self.start + self.end) / 2 - math.pi

    def to_planar_domain(self) -> Domain:
        if self.end - self.start > _TWO_PI + _FULL_TURN_TOLERANCE:
            raise InputError(
                f"The angle runs from {self.start:g} to {self.end:g}, which is more than once round. "
                'It is in radians: a half disk ends at "pi".'
            )
        return Disk((0, 0), self.radius, polar_box=self) if self.is_full_turn else Sector(self)


@dataclass(frozen=True)
class Disk(Ball):
    """The disk of a `polar_box` whose angle spans 2π. It keeps that box's shape name and table."""

    shape = "box"

    polar_box: PolarBox = field(kw_only=True)

    def to_table(self) -> dict[str, Any]:
        return self.polar_box.box.to_table()


@dataclass(frozen=True)
class Sector(Domain):
    """The sector of a `polar_box`. It keeps that box's shape name and table.

    Its boundary has three faces, in this order: the ray at the lower angle, the ray at the upper angle, and the arc.
    """

    shape = "box"

    polar_box: PolarBox

    def __post_init__(self) -> None:
        self._check_size(self.polar_box.radius * min(self._opening_angle, 1))

    def to_table(self) -> dict[str, Any]:
        return self.polar_box.box.to_table()

    @property
    def _opening_angle(self) -> float:
        return self.polar_box.end - self.polar_box.start

    @cached_property
    def _rays(self) -> Array:
        """The unit vectors along the two straight sides: (2, 2). One along an axis is exact."""
        rays = to_unit_vectors(np.array([self.polar_box.start, self.polar_box.end]))
        return np.where(np.abs(rays) < 1e-15, 0.0, rays)

    def _make_arc_points(self, count: int) -> Array:
        """Return the endpoints (count + 1, 2) of `count` equal segments of the arc."""
        directions = to_unit_vectors(np.linspace(self.polar_box.start, self.polar_box.end, count + 1))
        directions[[0, -1]] = self._rays
        return self.polar_box.radius * directions

    def _is_between_rays(self, points: Array) -> Mask:
        angles = np.arctan2(points[:, 1], points[:, 0])
        return np.asarray((angles - self.polar_box.start) % _TWO_PI <= self._opening_angle)

    def _project_to_faces(self, points: Array) -> Array:
        """Return the nearest points on each face: (3, N, 2)."""
        radius = self.polar_box.radius
        on_rays = [np.clip(points @ ray, 0, radius)[:, None] * ray for ray in self._rays]
        on_circle = radius * to_unit_vectors(np.arctan2(points[:, 1], points[:, 0]))
        nearest_endpoint = radius * self._rays[(points @ self._rays.T).argmax(axis=1)]
        return np.array([*on_rays, np.where(self._is_between_rays(points)[:, None], on_circle, nearest_endpoint)])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        axes = np.vstack([np.eye(2), -np.eye(2)])
        extremes = np.vstack([self.corners, self.polar_box.radius * axes[self._is_between_rays(axes)]]) + 0.0
        return extremes.min(axis=0), extremes.max(axis=0)

    @property
    def measure(self) -> float:
        return self._opening_angle * self.polar_box.radius**2 / 2

    @property
    def boundary_measure(self) -> float:
        return (2 + self._opening_angle) * self.polar_box.radius

    @property
    def is_smooth(self) -> bool:
        return False

    @property
    def latex(self) -> str:
        return self.polar_box.box.latex

    @property
    def corners(self) -> Array:
        return np.vstack([np.zeros(2), self.polar_box.radius * self._rays])

    def level_set(self, points: Array) -> Array:
        distances = np.linalg.norm(self._project_to_faces(points) - points, axis=2).min(axis=0)
        inside = self._is_between_rays(points) & (np.linalg.norm(points, axis=1) <= self.polar_box.radius)
        return np.where(inside, distances, -distances)

    def project(self, points: Array) -> Array:
        projections = self._project_to_faces(points)
        nearest_faces = np.linalg.norm(projections - points, axis=2).argmin(axis=0)
        return np.asarray(projections[nearest_faces, np.arange(len(points))])

    def make_boundary_points(self, spacing: float) -> Array:
        radius = self.polar_box.radius
        radii = np.linspace(0, radius, 1 + count_steps(radius, spacing))[1:-1, None]
        arc = self._make_arc_points(count_steps(radius * self._opening_angle, spacing, math.ceil(self._opening_angle)))
        return np.vstack([np.zeros(2), radii * self._rays[0], arc, radii[::-1] * self._rays[1]])

    def find_faces(self, points: Array) -> Boundary:
        radius, projections = self.polar_box.radius, self._project_to_faces(points)
        point, face = np.nonzero(self.tolerance >= np.linalg.norm(projections - points, axis=2).T)
        face_points = points[point]
        distances = np.linalg.norm(face_points, axis=1, keepdims=True)
        relative_angles = np.arctan2(face_points[:, 1], face_points[:, 0]) - self.polar_box.branch_cut
        angles = self.polar_box.branch_cut + relative_angles % _TWO_PI

        rays = self._rays[np.minimum(face, 1)]
        ray_normals = np.where(face[:, None] == 0, 1, -1) * rays[:, ::-1] * [1, -1] + 0.0
        near_center, near_arc = distances <= self.tolerance, distances >= radius - self.tolerance
        ray_probes = face_points + self.probe_offset * (1.0 * near_center - near_arc) * rays

        angle_tolerance = self.tolerance / radius
        near_start = angles <= self.polar_box.start + angle_tolerance
        inward = 1.0 * near_start - (angles >= self.polar_box.end - angle_tolerance)
        rotated = radius * to_unit_vectors(angles + inward * min(self.probe_offset / radius, self._opening_angle / 4))
        arc_probes = np.where(inward[:, None] == 0, face_points, rotated)

        on_arc = face[:, None] == 2
        normals = np.where(on_arc, face_points / radius, ray_normals)
        return Boundary(face_points, normals, np.where(on_arc, arc_probes, ray_probes))

    def _make_radial_rule(self, spacing: float, order: int) -> Rule:
        radius = self.polar_box.radius
        return make_gauss_rule(np.linspace(0, radius, 1 + count_steps(radius, spacing)), order)

    def _make_arc_rule(self, radius: float, spacing: float, order: int) -> Rule:
        count = count_steps(radius * self._opening_angle, spacing, math.ceil(self._opening_angle))
        angles, widths = make_gauss_rule(np.linspace(self.polar_box.start, self.polar_box.end, 1 + count), order)
        return radius * to_unit_vectors(angles), radius * widths

    def make_interior_rule(self, spacing: float, order: int) -> Rule:
        radii, widths = self._make_radial_rule(spacing, order)
        arcs = zip([self._make_arc_rule(radius, spacing, order) for radius in radii], widths, strict=True)
        return concatenate_rules([(points, width * lengths) for (points, lengths), width in arcs])

    def make_boundary_rule(self, spacing: float, order: int) -> Rule:
        radii, widths = self._make_radial_rule(spacing, order)
        sides = [(radii[:, None] * ray, widths) for ray in self._rays]
        return concatenate_rules([*sides, self._make_arc_rule(self.polar_box.radius, spacing, order)])

    def make_outline(self) -> list[Array]:
        arc = self._make_arc_points(math.ceil(OUTLINE_POINT_COUNT * self._opening_angle / _TWO_PI))
        return [np.vstack([np.zeros(2), arc, np.zeros(2)])]
