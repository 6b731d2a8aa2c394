"""Points in a domain and on its boundary, with weights that integrate over each."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from core._util.arrays import Array, Mask
from core._util.messages import Finding
from core.geometry import voronoi
from core.geometry.domain import Boundary, Domain
from core.geometry.quadrature import compute_trapezoid_weights, make_tensor_grid


@dataclass(frozen=True, eq=False)
class Sample:
    """`interior` (N, d) carries the equation and `boundary` the conditions. Weights are computed lazily."""

    rule: ClassVar[str] = "Voronoi"

    domain: Domain
    interior: Array
    boundary: Boundary
    findings: tuple[Finding, ...] = ()

    @cached_property
    def interior_weights(self) -> Array:
        """A positive weight for each interior point: (N,). They add up to the domain's measure."""
        return voronoi.compute_interior_weights(self.domain, self.interior)

    @cached_property
    def boundary_weights(self) -> Array:
        """A weight for each entry of `boundary`. They add up to the boundary's measure."""
        return voronoi.compute_boundary_weights(self.domain, self.boundary)


@dataclass(frozen=True, eq=False)
class GridSample(Sample):
    """The tensor grid of `axes` on a box."""

    rule = "trapezoid"

    axes: list[Array] = field(kw_only=True)

    @cached_property
    def interior_weights(self) -> Array:
        return make_tensor_grid([compute_trapezoid_weights(axis) for axis in self.axes]).prod(axis=1)

    @cached_property
    def boundary_weights(self) -> Array:
        points = self.boundary.points
        widths = [compute_trapezoid_weights(axis)[axis.searchsorted(points[:, k])] for k, axis in enumerate(self.axes)]
        return np.where(self.boundary.normals == 0, np.column_stack(widths), 1).prod(axis=1)


@dataclass(frozen=True, eq=False)
class GaussSample(Sample):
    rule = "Gauss"

    weights: tuple[Array, Array] = field(kw_only=True)

    @cached_property
    def interior_weights(self) -> Array:
        return self.weights[0]

    @cached_property
    def boundary_weights(self) -> Array:
        return self.weights[1]


@dataclass(frozen=True, eq=False)
class EditedSample(Sample):
    """The interior points of `base` selected by the mask `retained`, followed by added points.

    A retained point keeps its weight. An added point gets half the mean of those weights.
    """

    base: Sample = field(kw_only=True)
    retained: Mask = field(kw_only=True)

    @property
    def rule(self) -> str:  # type: ignore[override]
        return self.base.rule

    @cached_property
    def interior_weights(self) -> Array:
        base_weights = self.base.interior_weights[self.retained]
        return np.r_[base_weights, np.full(len(self.interior) - len(base_weights), base_weights.mean() / 2)]


def extract_boundary(domain: Domain, points: Array) -> Boundary:
    return domain.find_faces(points[domain.is_on_boundary(points)])


def make_sample(domain: Domain, points: Array) -> Sample:
    """Return the sample of `points` (N, d), with the normals of those that lie on the boundary."""
    return Sample(domain, points, extract_boundary(domain, points))


def make_gauss_sample(domain: Domain, n: int, order: int) -> Sample:
    """Return a sample with `order` Gauss points per axis, on cells about the size of those of the grid of `n`."""
    spacing = domain.longest_side / (n - 1)
    interior, volumes = domain.make_interior_rule(spacing, order)
    boundary, areas = domain.make_boundary_rule(spacing, order)
    return GaussSample(domain, interior, domain.find_faces(boundary), weights=(volumes, areas))
