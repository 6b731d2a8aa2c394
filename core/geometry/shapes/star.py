"""Star-shaped domains in the plane, whose radius is a formula in the angle t."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array
from core._util.bisection import bisect_jump
from core._util.messages import InputError
from core.geometry.domain import MAX_LENGTH, OUTLINE_POINT_COUNT, Boundary, Domain, parse_number, parse_point
from core.geometry.quadrature import Rule, count_steps, make_gauss_rule, to_unit_vectors
lazy from core.language import parse_formula

MAX_RADIUS_LENGTH = 200  # this formula is parsed in the server process, so parsing must be fast
CAVITY_DEPTH = 0.7
"""The distance of a cavity's singular point from the boundary, as a fraction of the radius of curvature.

It lies between the centre of curvature, at 1, and a parabola's focus, at 0.5.
"""
_MAX_CAVITY_COUNT = 24  # only the most curved ones are kept, as each adds nine columns
TWO_PI = 2 * math.pi
_ANGLES = np.linspace(0, TWO_PI, 2881)
_CORNER_OFFSET = 1e-12
"""One-sided slopes are evaluated this far from a corner, where the formula's derivative is undefined."""


@lru_cache(maxsize=32)
def _parse_radius(text: str, constants: tuple[tuple[str, float], ...]) -> tuple[Any, Any]:
    """Return the radius and its derivative, as formulas in t."""
    radius = parse_formula(text, ("t",), dict(constants), field="the star's radius")
    return radius, radius.differentiate(0)


@dataclass(frozen=True)
class Star(Domain):
    shape = "star"
    help = "The points within radius(t) of the centre, for a formula in the angle t from 0 to 2π."
    example: ClassVar[dict[str, Any]] = {"shape": "star", "center": [0, 0], "radius": "1 + 0.2 cos(5 t)"}

    center: tuple[float, ...]
    radius: str
    constants: tuple[tuple[str, float], ...] = field(default=(), kw_only=True)
    """The names and values of those of the problem's constants that the radius may use."""

    def __post_init__(self) -> None:
        text = self.radius if isinstance(self.radius, str) else repr(parse_number("radius", self.radius))
        self._set_fields(center=parse_point("center", self.center, (2,)), radius=text.strip())
        if len(self.radius) > MAX_RADIUS_LENGTH:
            raise InputError(f"The star's radius is longer than the limit of {MAX_RADIUS_LENGTH} characters.")
        radii = self._evaluate_radius(_ANGLES)
        if (is_invalid := ~((radii > 0) & (radii <= MAX_LENGTH))).any():
            raise InputError(
                f"The star's radius must be positive and finite at every angle, "
                f"but it is {radii[is_invalid][0]:.3g} at t = {_ANGLES[is_invalid][0]:.4g}."
            )
        self._check_continuity(radii)
        self._check_size(radii.min())

    def _check_continuity(self, radii: Array) -> None:
        if abs(radii[-1] - radii[0]) > 1e-9 * radii.max():
            raise InputError(
                f"The star does not close: its radius is {radii[0]:.6g} at t = 0 and {radii[-1]:.6g} at t = 2π. "
                "Use a formula with period 2π, such as 1 + 0.2 cos(5 t)."
            )
        nodes, weights = make_gauss_rule(_ANGLES, 2)
        mismatch = np.abs((self._evaluate_slope(nodes) * weights).reshape(-1, 2).sum(axis=1) - np.diff(radii))
        if not mismatch.max() < 5e-3 * radii.max():
            raise InputError(
                f"The star's radius jumps or changes too fast near t = {_ANGLES[mismatch.argmax()]:.3g}. "
                "Use a smoother formula, or a polygon."
            )

    def _evaluate_radius(self, angles: Array) -> Array:
        radius, _ = _parse_radius(self.radius, self.constants)
        with np.errstate(all="ignore"):
            return np.asarray(radius(angles.reshape(-1, 1))).reshape(angles.shape)

    def _evaluate_slope(self, angles: Array) -> Array:
        _, slope = _parse_radius(self.radius, self.constants)
        with np.errstate(all="ignore"):
            return np.asarray(slope(angles.reshape(-1, 1) % TWO_PI)).reshape(angles.shape)

    def _evaluate_curve(self, angles: Array) -> Array:
        return self.center + self._evaluate_radius(angles % TWO_PI)[..., None] * to_unit_vectors(angles)

    def _evaluate_tangent(self, angles: Array) -> Array:
        """Return the curve's derivative in t, as a complex number."""
        return (self._evaluate_slope(angles) + 1j * self._evaluate_radius(angles % TWO_PI)) * np.exp(1j * angles)

    def _compute_angles(self, points: Array) -> Array:
        x, y = (points - self.center).T
        return np.arctan2(y, x) % TWO_PI

    @cached_property
    def _corner_angles(self) -> Array:
        """The angles at which the tangent jumps, by bisecting each interval towards the larger turning angle."""
        starts = _ANGLES[:-1] + 1e-3
        low, high = bisect_jump(self._compute_turning_angle, starts, starts + _ANGLES[1], iterations=32)
        jumps = self._compute_turning_angle(low - _CORNER_OFFSET, high + _CORNER_OFFSET)
        return ((low + high) / 2 % TWO_PI)[np.abs(jumps) > 1e-4]

    def _compute_corner_distances(self, angles: Array) -> Array:
        """Return the angular distance (N, K) from each of `angles` to each corner."""
        return np.abs(np.angle(np.exp(1j * (angles[:, None] - self._corner_angles))))

    def _compute_turning_angle(self, start: Array, end: Array) -> Array:
        """Return the tangent's rotation between the angles `start` and `end`."""
        return np.angle(self._evaluate_tangent(end) / self._evaluate_tangent(start))

    @cached_property
    def _arc_lengths(self) -> Array:
        """The boundary's length up to each of `_ANGLES`."""
        nodes, weights = make_gauss_rule(_ANGLES, 4)
        return np.r_[0, (np.abs(self._evaluate_tangent(nodes)) * weights).reshape(-1, 4).sum(axis=1).cumsum()]

    def _make_equispaced_angles(self, spacing: float) -> Array:
        """Return angles over one period, equispaced in arc length between corners; the last repeats the first."""
        corners = np.sort(self._corner_angles)
        break_angles = np.r_[corners, corners[0] + TWO_PI] if len(corners) else np.array([0, TWO_PI])
        angles = np.r_[_ANGLES, TWO_PI + _ANGLES[1:]]
        lengths = np.r_[self._arc_lengths, self.boundary_measure + self._arc_lengths[1:]]
        break_lengths, multiple = np.asarray(np.interp(break_angles, angles, lengths)), 1 if len(corners) else 4
        arcs = [
            np.linspace(start, end, multiple * count_steps(end - start, multiple * spacing), endpoint=False)
            for start, end in pairwise(break_lengths)
        ]
        return np.asarray(np.interp(np.r_[*arcs, break_lengths[-1]], lengths, angles))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        outward = np.vstack([-np.eye(2), np.eye(2)])
        best, step = _ANGLES[(self._evaluate_curve(_ANGLES) @ outward.T).argmax(axis=0)], _ANGLES[1]
        for _ in range(10):
            candidates = best[:, None] + step * np.linspace(-1, 1, 33)
            support = (self._evaluate_curve(candidates) * outward[:, None]).sum(axis=2)
            best, step = candidates[np.arange(4), support.argmax(axis=1)], step / 16
        return -support.max(axis=1)[:2], support.max(axis=1)[2:]

    @cached_property
    def measure(self) -> float:
        nodes, weights = make_gauss_rule(np.union1d(_ANGLES, self._corner_angles), 4)
        return float(self._evaluate_radius(nodes) ** 2 @ weights) / 2

    @property
    def boundary_measure(self) -> float:
        return float(self._arc_lengths[-1])

    @property
    def is_smooth(self) -> bool:
        return not len(self._corner_angles)

    @property
    def corners(self) -> Array:
        return self._evaluate_curve(self._corner_angles)

    @cached_property
    def cavity_centers(self) -> Array:
        """A point behind the most concave point of each cavity, outside the domain: (K, 2)."""
        step = _ANGLES[1]

        def compute_curvature(angles: Array) -> Array:
            arc_lengths = 2 * step * np.abs(self._evaluate_tangent(angles))
            return self._compute_turning_angle(angles - step, angles + step) / arc_lengths

        angles, values = _ANGLES[:-1], compute_curvature(_ANGLES[:-1])
        before, after = np.roll(values, 1), np.roll(values, -1)
        is_smooth = self._compute_corner_distances(angles).min(axis=1, initial=1) > 3 * step
        is_minimum = (values < before) & (values <= after) & (values < -2 / self.longest_side) & is_smooth
        angles = angles[is_minimum][np.argsort(values[is_minimum])[:_MAX_CAVITY_COUNT]]
        outward = -1j * self._evaluate_tangent(angles) / np.abs(self._evaluate_tangent(angles))
        offsets = -CAVITY_DEPTH * outward / compute_curvature(angles)
        centers = self._evaluate_curve(angles) + np.column_stack([offsets.real, offsets.imag])
        return centers[self.compute_signed_distance(centers) < -np.abs(offsets) / 2]

    @property
    def latex(self) -> str:
        return rf"\{{r\lt {_parse_radius(self.radius, self.constants)[0].latex}\}}"

    def level_set(self, points: Array) -> Array:
        return self._evaluate_radius(self._compute_angles(points)) - np.linalg.norm(points - self.center, axis=1)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._evaluate_curve(_ANGLES[:-1:4]), compact_nodes=False)

    def project(self, points: Array) -> Array:
        """Refine the nearest tabulated boundary point by regula falsi on the distance's derivative along the curve."""
        start = _ANGLES[4 * self._tree.query(points)[1]]

        def compute_derivative(angles: Array) -> Array:
            return (((self._evaluate_curve(angles) - points) @ [1, -1j]) * self._evaluate_tangent(angles)).real

        low, high = start - _ANGLES[4], start + _ANGLES[4]
        low_value = np.minimum(compute_derivative(low), -1e-300)
        high_value = np.maximum(compute_derivative(high), 1e-300)
        for _ in range(4):
            angles = low + (high - low) * (low_value / (low_value - high_value))
            value = compute_derivative(angles)
            is_positive = value > 0
            low, low_value = np.where(is_positive, low, angles), np.where(is_positive, low_value, value)
            high, high_value = np.where(is_positive, angles, high), np.where(is_positive, value, high_value)
        return self._evaluate_curve(angles)

    def make_boundary_points(self, spacing: float) -> Array:
        return self._evaluate_curve(self._make_equispaced_angles(spacing)[:-1])

    def find_faces(self, points: Array) -> Boundary:
        angles = self._compute_angles(points)
        is_corner = (self._compute_corner_distances(angles) < 10 * self.tolerance / self.longest_side).any(axis=1)
        copies = 1 + is_corner
        # A corner has two entries. `side` is −1 for the face before it and 1 for that after it, and 0 at other points.
        side = np.zeros(copies.sum())
        last = copies.cumsum()[copies == 2] - 1
        side[last - 1], side[last] = -1, 1
        points, angles = points.repeat(copies, axis=0), angles.repeat(copies)
        tangents = self._evaluate_tangent(angles + 100 * self.tolerance / self.longest_side * side)
        normals = np.column_stack([tangents.imag, -tangents.real]) / np.abs(tangents)[:, None]
        offset_points = self._evaluate_curve(angles + side * self.probe_offset / np.abs(tangents))
        return Boundary(points, normals, np.where(side[:, None] != 0, offset_points, points))

    def make_interior_rule(self, spacing: float, order: int) -> Rule:
        angles, arcs = make_gauss_rule(self._make_equispaced_angles(spacing), order)
        radii = self._evaluate_radius(angles % TWO_PI)
        fractions, widths = make_gauss_rule(np.linspace(0, 1, 1 + count_steps(radii.mean(), spacing)), order)
        points = self.center + fractions[:, None, None] * (self._evaluate_curve(angles) - self.center)
        return points.reshape(-1, 2), np.outer(fractions * widths, radii**2 * arcs).ravel()

    def make_boundary_rule(self, spacing: float, order: int) -> Rule:
        angles, arcs = make_gauss_rule(self._make_equispaced_angles(spacing), order)
        return self._evaluate_curve(angles), np.abs(self._evaluate_tangent(angles)) * arcs

    @cached_property
    def _outline(self) -> Array:
        points = self.make_boundary_points(self.boundary_measure / OUTLINE_POINT_COUNT)
        return np.vstack([points, points[:1]])

    def make_outline(self) -> list[Array]:
        return [self._outline.copy()]
