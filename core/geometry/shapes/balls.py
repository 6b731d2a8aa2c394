"""Balls and annuli: the shapes bounded by spheres about one centre."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from core._util.arrays import Array, Indices, Mask
from core._util.messages import InputError
from core.geometry.domain import OUTLINE_POINT_COUNT, Boundary, Domain, format_point, parse_number, parse_point
from core.geometry.quadrature import (
    Rule,
    concatenate_rules,
    count_steps,
    make_gauss_rule,
    make_sphere_points,
    make_sphere_rule,
)

_SPHERE_MEASURE = {1: 2, 2: 2 * math.pi, 3: 4 * math.pi}


@dataclass(frozen=True)
class _RadialDomain(Domain):
    center: tuple[float, ...]

    @property
    @abstractmethod
    def radii(self) -> tuple[float, ...]:
        """The outer radius, then the hole's if there is one."""

    @property
    def _hole_radius(self) -> float:
        return sum(self.radii[1:])

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.subtract(self.center, self.radii[0]), np.add(self.center, self.radii[0])

    @property
    def measure(self) -> float:
        d = self.dimension
        return _SPHERE_MEASURE[d] * (self.radii[0] ** d - self._hole_radius**d) / d

    @property
    def boundary_measure(self) -> float:
        return _SPHERE_MEASURE[self.dimension] * sum(radius ** (self.dimension - 1) for radius in self.radii)

    @property
    def is_smooth(self) -> bool:
        return True

    @property
    def latex(self) -> str:
        offset = rf"\mathbf{{x}}-{format_point(self.center)}" if any(self.center) else r"\mathbf{x}"
        hole = rf"{self._hole_radius:g}\lt " if self._hole_radius else ""
        return rf"\{{{hole}|{offset}|\lt {self.radii[0]:g}\}}"

    def level_set(self, points: Array) -> Array:
        distance = np.linalg.norm(points - self.center, axis=1)
        return np.minimum(self.radii[0] - distance, distance - self._hole_radius if self._hole_radius else np.inf)

    def project(self, points: Array) -> Array:
        direction, is_outer = self._compute_directions(points)
        return self.center + np.where(is_outer, self.radii[0], self.radii[-1]) * direction

    def find_faces(self, points: Array) -> Boundary:
        direction, is_outer = self._compute_directions(points)
        return Boundary(points, np.where(is_outer, direction, -direction), points)

    def _compute_directions(self, points: Array) -> tuple[Array, Mask]:
        """Return unit vectors from the centre (N, d), and whether the outer sphere is the nearest (N, 1)."""
        offset = points - self.center
        distance = np.linalg.norm(offset, axis=1, keepdims=True)
        direction = np.where(distance > 0, offset / np.where(distance > 0, distance, 1), np.eye(self.dimension)[0])
        return direction, distance >= ((self.radii[0] + self._hole_radius) / 2 if self._hole_radius else 0)

    def make_boundary_points(self, spacing: float) -> Array:
        return self.center + np.concatenate([r * make_sphere_points(self.dimension, spacing / r) for r in self.radii])

    def make_interior_rule(self, spacing: float, order: int) -> Rule:
        inner, outer = self._hole_radius, self.radii[0]
        breaks = np.linspace(inner, outer, 1 + count_steps(outer - inner, spacing))
        layers = []
        for k in range(len(breaks) - 1):
            directions, areas = make_sphere_rule(self.dimension, spacing / breaks[k + 1], order)
            for radius, width in zip(*make_gauss_rule(breaks[k : k + 2], order), strict=True):
                layers.append((self.center + radius * directions, width * radius ** (self.dimension - 1) * areas))
        return concatenate_rules(layers)

    def make_boundary_rule(self, spacing: float, order: int) -> Rule:
        d = self.dimension
        spheres = [(radius, *make_sphere_rule(d, spacing / radius, order)) for radius in self.radii]
        return concatenate_rules([(self.center + r * unit, r ** (d - 1) * areas) for r, unit, areas in spheres])

    def make_outline(self) -> list[Array]:
        if self.dimension != 2:
            return []
        circle = make_sphere_points(2, 2 * math.pi / OUTLINE_POINT_COUNT)
        return [self.center + radius * np.vstack([circle, circle[:1]]) for radius in self.radii]


@dataclass(frozen=True)
class Ball(_RadialDomain):
    shape = "ball"
    help = "An interval, a disk or a solid ball, given by its centre and radius."
    example: ClassVar[dict[str, Any]] = {"shape": "ball", "center": [0, 0], "radius": 1}

    radius: float

    def __post_init__(self) -> None:
        self._set_fields(center=parse_point("center", self.center), radius=parse_number("radius", self.radius))
        if self.radius <= 0:
            raise InputError(f"The ball's radius must be positive, not {self.radius:g}.")
        self._check_size(2 * self.radius)

    @property
    def radii(self) -> tuple[float, ...]:
        return (self.radius,)


@dataclass(frozen=True)
class Annulus(_RadialDomain):
    shape = "annulus"
    help = "The ring between two circles, or the shell between two spheres, about one centre."
    example: ClassVar[dict[str, Any]] = {"shape": "annulus", "center": [0, 0], "inner_radius": 0.5, "outer_radius": 1}

    inner_radius: float
    outer_radius: float

    def __post_init__(self) -> None:
        inner, outer = parse_number("inner_radius", self.inner_radius), parse_number("outer_radius", self.outer_radius)
        self._set_fields(center=parse_point("center", self.center, (2, 3)), inner_radius=inner, outer_radius=outer)
        if not 0 < inner < outer:
            raise InputError(f"An annulus needs 0 < inner_radius < outer_radius, but they are {inner:g} and {outer:g}.")
        self._check_size(min(2 * inner, outer - inner))

    @property
    def radii(self) -> tuple[float, ...]:
        return self.outer_radius, self.inner_radius

    @property
    def hole_centers(self) -> Array:
        return np.array([self.center])

    def find_ring_indices(self, points: Array) -> Indices:
        return np.where(self._compute_directions(points)[1][:, 0], 0, 1)
