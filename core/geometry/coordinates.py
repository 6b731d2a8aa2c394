"""User coordinates, and the conversion of points and derivatives to and from them.

The solver works along the domain's *axes*, and treats them as Cartesian. The user's *coordinates* have three kinds.

| Kind | For example | The axes are |
|---|---|---|
| `CoordinateSystem` | x, y | the coordinates |
| `Radial` | r, z; or r alone; or r, θ with r > 0 | the coordinates |
| `Polar` | a box in r and θ that starts at r = 0 | x and y, in which the box is a sector or a disk |

Volumes and areas also depend on the equation: see `core/pde/measure.py`.

>>> box = Box((0, 0), (2, np.pi))
>>> polar = make_coordinate_system(to_computational_domain(box, ("r", "θ")), ("r", "θ"))
>>> polar.axis_names, polar.to_axes(np.array([[2, np.pi / 2]])).round(9).tolist()
(('x', 'y'), [[0.0, 2.0]])
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from core._util.arrays import Array, Mask
from core.geometry.domain import Domain
from core.geometry.quadrature import to_unit_vectors
from core.geometry.shapes.box import Box
from core.geometry.shapes.sectors import Disk, PolarBox, Sector
from core.language.expressions.names import ANGLE_NAMES, RADIUS_NAMES, normalize_name

_LOCATION_DIGITS = 4  # the accuracy to which a flat extremum can be located


@dataclass(frozen=True)
class CoordinateSystem:
    """Cartesian coordinates, and the base class of the other kinds. The `names` are single letters, such as θ.

    `points` (N, d) are along the axes of `domain`, and `user_points` are in user coordinates.
    """

    domain: Domain
    names: tuple[str, ...]

    is_identity_map: ClassVar[bool] = True
    """Whether the coordinates are the domain's axes, so that points need no conversion."""

    @property
    def axis_names(self) -> tuple[str, ...]:
        return self.names

    @property
    def user_domain(self) -> Domain:
        return self.domain

    @property
    def radial_axis(self) -> int | None:
        """The axis that is a radius, if any is."""
        return None

    @property
    def angular_axes(self) -> list[int]:
        """The axes that are angles about that radius."""
        return []

    def to_axes(self, user_points: Array) -> Array:
        return user_points

    def from_axes(self, points: Array) -> Array:
        return points

    def locate_point(self, user_point: Array) -> Array | None:
        """Convert `user_point` (d,) to the axes. Return None if it lies outside the domain."""
        point = self.to_axes(user_point[None])
        return point[0] if self.domain.contains(point)[0] else None

    def to_display_point(self, point: Array) -> tuple[float, ...]:
        """Convert `point` (d,) to user coordinates, rounded for display."""
        return tuple((np.round(self.from_axes(point[None])[0], self._decimals) + 0.0).tolist())

    def to_user_gradients(self, user_points: Array, gradients: Array) -> Array:
        """Convert `gradients` (N, d) along the axes to derivatives with respect to the user coordinates."""
        return gradients

    def is_on_side(self, coordinate: int, end: int, points: Array) -> Mask:
        """Return which `points` lie where `coordinate` has its minimum (`end` = 0) or its maximum (`end` = 1)."""
        value = self.domain.bounds[end][coordinate]
        return np.asarray(np.abs(points[:, coordinate] - value) <= 10 * self.domain.tolerance)

    def is_center(self, points: Array) -> Mask:
        """Return which `points` are the image of an entire side of `user_domain`, so that their angle is undefined."""
        return np.zeros(len(points), bool)

    @property
    def seam_directions(self) -> Array:
        """The unit vectors (K, d) along a side of `user_domain` that may be an interior line of `domain`."""
        return np.empty((0, self.domain.dimension))

    @property
    def _decimals(self) -> int:
        return _LOCATION_DIGITS - math.floor(math.log10(self.domain.side_lengths.min()))


@dataclass(frozen=True)
class Radial(CoordinateSystem):
    """Coordinates with a radius among them. The domain stands for the body that it sweeps out in space."""

    @property
    def radial_axis(self) -> int:
        return _find_name_indices(RADIUS_NAMES, self.names)[0]

    @property
    def angular_axes(self) -> list[int]:
        return _find_name_indices(ANGLE_NAMES, self.names)


@dataclass(frozen=True)
class Polar(CoordinateSystem):
    """The r and θ of a `box` that is solved in the plane, as a sector or a disk."""

    box: PolarBox

    is_identity_map = False

    @property
    def axis_names(self) -> tuple[str, ...]:
        return ("x", "y")

    @property
    def user_domain(self) -> Domain:
        return self.box.box

    def to_axes(self, user_points: Array) -> Array:
        radii, radial_units, _ = self._compute_frame(user_points)
        return radii[:, None] * radial_units

    def from_axes(self, points: Array) -> Array:
        box, (x, y) = self.box, points.T
        angles = box.branch_cut + (np.arctan2(y, x) - box.branch_cut) % (2 * np.pi)
        user_points = np.column_stack([np.hypot(x, y), np.clip(angles, box.start, box.end)])
        return user_points if box.radial_axis == 0 else user_points[:, ::-1]

    def locate_point(self, user_point: Array) -> Array | None:
        """At r = 0 the point is shifted slightly along its ray, so that u_r there keeps its direction."""
        radius, shifted = user_point[self.box.radial_axis], user_point.copy()
        shifted[self.box.radial_axis] = radius or self.domain.tolerance
        return None if radius < 0 else super().locate_point(shifted)

    def to_user_gradients(self, user_points: Array, gradients: Array) -> Array:
        """Return Jᵀ∇u, with the Jacobian J = ∂(x, y)/∂(r, θ)."""
        return np.asarray(np.einsum("nij,nj->ni", self._compute_jacobian_transpose(user_points), gradients))

    def to_user_hessians(self, user_points: Array, gradients: Array, hessians: Array) -> Array:
        """Return the second derivatives (N, 2, 2) with respect to r and θ.

        They are Jᵀ D²u J, plus two terms because J itself varies: ∂²x/∂r∂θ is the unit vector along θ, and ∂²x/∂θ² is
        −r times that along r.
        """
        radial, angular = self.box.radial_axis, 1 - self.box.radial_axis
        radii, radial_units, angular_units = self._compute_frame(user_points)
        jacobians_t = self._compute_jacobian_transpose(user_points)
        second = jacobians_t @ hessians @ jacobians_t.swapaxes(1, 2)
        second[:, [radial, angular], [angular, radial]] += (gradients * angular_units).sum(axis=1, keepdims=True)
        second[:, angular, angular] -= radii * (gradients * radial_units).sum(axis=1)
        return np.asarray(second)

    def is_on_side(self, coordinate: int, end: int, points: Array) -> Mask:
        box = self.box
        if coordinate == box.radial_axis:
            distances = np.abs(np.linalg.norm(points, axis=1) - end * box.radius)
        else:
            ray = to_unit_vectors(np.array((box.start, box.end)[end]))
            distances = np.linalg.norm(points - np.maximum(points @ ray, 0)[:, None] * ray, axis=1)
        return np.asarray(distances <= 1e-9 * box.radius)

    def is_center(self, points: Array) -> Mask:
        return np.asarray(np.abs(points).max(axis=1) <= self.domain.tolerance)

    @property
    def seam_directions(self) -> Array:
        """On a full disk, the two bounds of θ coincide in an interior line."""
        return to_unit_vectors(self.box.start + np.array([0, np.pi]))

    @property
    def _decimals(self) -> int:
        return max(super()._decimals, _LOCATION_DIGITS)  # an angle needs its digits however large the radius is

    def _compute_frame(self, user_points: Array) -> tuple[Array, Array, Array]:
        """Return the radii (N,), and the unit vectors (N, 2) along r and along θ."""
        radial_units = to_unit_vectors(user_points[:, 1 - self.box.radial_axis])
        return user_points[:, self.box.radial_axis], radial_units, radial_units[:, ::-1] * [-1, 1]

    def _compute_jacobian_transpose(self, user_points: Array) -> Array:
        """Return Jᵀ (N, 2, 2), whose rows are the derivatives of (x, y) with respect to each coordinate."""
        radii, radial_units, angular_units = self._compute_frame(user_points)
        jacobians_t = np.stack([radial_units, radii[:, None] * angular_units], axis=1)
        return jacobians_t if self.box.radial_axis == 0 else jacobians_t[:, ::-1]


def make_coordinate_system(domain: Domain, names: tuple[str, ...] = ()) -> CoordinateSystem:
    """Return the system of the coordinates `names`, by default x, y and z, on a computational `domain`."""
    if isinstance(domain, Sector | Disk):
        return Polar(domain, names, domain.polar_box)
    if _find_name_indices(RADIUS_NAMES, names):
        return Radial(domain, names)
    return CoordinateSystem(domain, names or tuple("xyz"[: domain.dimension]))


def to_computational_domain(domain: Domain, names: tuple[str, ...]) -> Domain:
    """Convert a box in an angle and a radius from 0 to its sector or disk. Return any other user domain unchanged."""
    # `domain` may already have been converted under other names.
    user_domain = make_coordinate_system(domain, names).user_domain
    radii, angles = _find_name_indices(RADIUS_NAMES, names), _find_name_indices(ANGLE_NAMES, names)
    are_polar = len(names) == 2 and radii and angles
    if isinstance(user_domain, Box) and are_polar and abs(user_domain.lower[radii[0]]) <= user_domain.tolerance:
        return PolarBox(user_domain, radii[0]).to_planar_domain()
    return user_domain


def _find_name_indices(group: tuple[str, ...], names: tuple[str, ...]) -> list[int]:
    """Return the indices of the `names` that are in `group`."""
    return [index for index, name in enumerate(names) if normalize_name(name) in group]
