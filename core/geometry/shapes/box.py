"""Intervals, rectangles and cuboids."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from core._util.arrays import Array
from core._util.messages import InputError
from core.geometry.domain import Boundary, Domain, format_point, parse_point
from core.geometry.quadrature import (
    Rule,
    concatenate_rules,
    count_steps,
    make_gauss_rule,
    make_symmetric_axis,
    make_tensor_grid,
    make_tensor_rule,
)


@dataclass(frozen=True)
class Box(Domain):
    shape = "box"
    help = "An interval, a rectangle or a cuboid, given by its lower and upper corner. A rectangle may have holes."
    example: ClassVar[dict[str, Any]] = {"shape": "box", "lower": [-1, -1], "upper": [1, 1]}

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __post_init__(self) -> None:
        lower = parse_point("lower", self.lower)
        self._set_fields(lower=lower, upper=parse_point("upper", self.upper, (len(lower),)))
        if self.side_lengths.min() <= 0:
            raise InputError(
                f"Each coordinate of the box's lower corner {format_point(self.lower)} "
                f"must be less than that of its upper corner {format_point(self.upper)}."
            )
        self._check_size(self.side_lengths.min())

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.array(self.lower), np.array(self.upper)

    @property
    def measure(self) -> float:
        return float(self.side_lengths.prod())

    @property
    def boundary_measure(self) -> float:
        return float(2 * (self.measure / self.side_lengths).sum())

    @property
    def is_smooth(self) -> bool:
        return self.dimension == 1

    @property
    def latex(self) -> str:
        factors = [f"({low:g},{high:g})" for low, high in zip(self.lower, self.upper, strict=True)]
        is_power = len(factors) > 1 and len(set(factors)) == 1
        return f"{factors[0]}^{len(factors)}" if is_power else r"\times".join(factors)

    @property
    def corners(self) -> Array:
        return self.make_outline()[0][:-1] if self.dimension == 2 else super().corners

    def level_set(self, points: Array) -> Array:
        return np.minimum(points - self.lower, self.upper - points).min(axis=1)

    def project(self, points: Array) -> Array:
        nearest = np.clip(points, *self.bounds)
        face = np.hstack([nearest - self.lower, self.upper - nearest]).argmin(axis=1)
        nearest[np.arange(len(points)), face % self.dimension] = np.r_[self.lower, self.upper][face]
        return nearest

    def make_boundary_points(self, spacing: float) -> Array:
        axes = make_lattice_axes(self, spacing)
        inner = [axis[1:-1] for axis in axes]
        # The two faces normal to axis k exclude the edges that belong to the faces of earlier axes.
        faces = [make_tensor_grid([*inner[:k], axis[[0, -1]], *axes[k + 1 :]]) for k, axis in enumerate(axes)]
        return np.concatenate(faces)

    def find_faces(self, points: Array) -> Boundary:
        on_face = np.abs(np.hstack([points - self.lower, self.upper - points])) <= self.tolerance
        point, face = np.nonzero(on_face)
        outward = np.vstack([-np.eye(self.dimension), np.eye(self.dimension)]) + 0.0
        normals = outward[face]
        offset = min(self.probe_offset, self.side_lengths.min() / 4)
        return Boundary(points[point], normals, points[point] - offset * (on_face[point] @ outward - normals))

    def make_interior_rule(self, spacing: float, order: int) -> Rule:
        return make_tensor_rule([make_gauss_rule(axis, order) for axis in make_lattice_axes(self, spacing)])

    def make_boundary_rule(self, spacing: float, order: int) -> Rule:
        axes = make_lattice_axes(self, spacing)
        rules = [make_gauss_rule(axis, order) for axis in axes]
        faces = [[*rules[:k], (axis[[0, -1]], np.ones(2)), *rules[k + 1 :]] for k, axis in enumerate(axes)]
        return concatenate_rules([make_tensor_rule(face) for face in faces])

    def make_outline(self) -> list[Array]:
        return [make_tensor_grid(list(np.transpose(self.bounds)))[[0, 2, 3, 1, 0]]] if self.dimension == 2 else []


def is_box(domain: Domain) -> bool:
    """Return whether `domain` equals its bounding box, as every 1-D domain does."""
    return isinstance(domain, Box) or domain.dimension == 1


def make_lattice_axes(domain: Domain, spacing: float, transform: Callable[[Array], Array] = np.asarray) -> list[Array]:
    """Return grid axes that span the bounding box, about `spacing` apart before `transform` maps [−1, 1] to itself."""
    axes = []
    for low, high in zip(*domain.bounds, strict=True):
        uniform = make_symmetric_axis(1 + count_steps(high - low, spacing, min_count=2))
        axis = (low + high) / 2 + (high - low) / 2 * transform(uniform)
        axis[[0, -1]] = low, high
        axes.append(axis)
    return axes
