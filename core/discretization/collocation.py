"""The base of every discretisation: a trial space, the equation at Y, the conditions at Z, and their weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from core._util.arrays import Array, Indices, Mask
from core._util.messages import Finding
from core.discretization.scheme import ENRICHMENT_OPTIONS, Scheme
from core.discretization.space import Enrichment, TrialSpace
from core.geometry import (
    Domain,
    Sample,
    compute_boundary_fill_distance,
    locate_fill_distance,
    place_collocation,
)
from core.pde.functionals import Functionals
lazy from core.pde.equation import Pde
lazy from core.pde.features.materials import Materials


class Strategy:
    """A method's choice of the points Y and Z, the weights W and the boundary scale ϑ.

    By default the points are those of the settings, W = I and ϑ = h^(−3/2). `strategies.py` has the named methods.
    """

    label: ClassVar[str]
    full_name: ClassVar[str] = ""
    """The expansion of `label`, if that is an abbreviation."""
    help: ClassVar[str]
    is_square: ClassVar[bool] = False
    """Whether each point gets one equation only: on the boundary, its condition."""
    oversamples: ClassVar[bool] = True
    """Whether γ, the transform and the layout of Y determine the points."""
    accepts_points: ClassVar[bool] = True
    """Whether it can pose its rows at a custom Y and at `boundary_points`."""
    is_quadrature: ClassVar[bool] = False
    """Whether the weights are a quadrature rule, so that each is the measure of its point's cell."""
    uses_exponent: ClassVar[bool] = True
    """Whether ϑ follows the setting `boundary_exponent`."""
    adaptive_substitute: ClassVar[str | None] = None
    """The strategy used instead under adaptive refinement, if this one would choose the points or ϑ itself."""
    enrichment_options: ClassVar[tuple[str, ...]] = ENRICHMENT_OPTIONS
    """The enrichment options that this strategy supports."""

    def generate_sample(self, domain: Domain, scheme: Scheme, centers: Array, gamma: float) -> Sample:
        """Generate the collocation points Y and Z, about `gamma` for each point of the centres' grid."""
        layout = scheme.collocation_layout
        return place_collocation(domain, scheme.n, gamma, scheme.transform, layout, scheme.extra_points)

    def estimate_point_count(self, scheme: Scheme, dimension: int, lattice_size: float, column_count: float) -> float:
        """Estimate the size of the sample, where the grid of centres has `lattice_size` points."""
        layout_count = scheme.gamma * (column_count if scheme.adds_columns else lattice_size)
        if scheme.collocation_layout.kind == "custom":
            layout_count = 0
        return layout_count + scheme.extra_points + len(scheme.collocation_layout.added)

    def is_random(self, domain: Domain) -> bool:
        """Return whether the weights on `domain` depend on the seed."""
        return False

    def compute_weights(self, collocation: Collocation) -> Array:
        """Return the diagonal of W, for the rows at Y and then for those at Z."""
        return np.ones(len(collocation.interior) + len(collocation.boundary))

    def compute_boundary_scale(self, collocation: Collocation) -> float:
        """Return ϑ = h^(−p), where p is `boundary_exponent`. The paper has p = 3/2."""
        return float((collocation.h / collocation.length_unit) ** -collocation.scheme.boundary_exponent)


@dataclass(frozen=True, eq=False)
class InterfacePoints:
    """The points (N, d) at which the regions are joined.

    `regions` (N, 2) are those on the two sides of each, and `normals` point from the first into the second. The
    `weights` are the quadrature weights: lengths, or in 3-D areas.
    """

    points: Array
    normals: Array
    regions: Indices
    weights: Array

    def offset_points(self, offset: float) -> tuple[Array, Array]:
        """Return `points` moved by `offset` into the first region, and into the second."""
        return self.points - offset * self.normals, self.points + offset * self.normals


class Collocation(ABC):
    """The trial space, and the equations that a trial function should satisfy at the points Y and Z.

    It defines the rows and their weights, from which a `WeightedSystem` builds the matrix. `UniformCollocation`
    generates the points as the paper does, and `AdaptiveCollocation` generates them in cells.
    """

    centers: Array
    """The centres X, of which only the user's own may lie outside the domain. The `space` may add more there."""
    h: float
    """The fill distance of the `centers`."""
    materials: Materials | None
    """The regions between which a coefficient jumps, if the space is split at their interfaces."""
    enrichment: Enrichment
    space: TrialSpace

    sample: Sample
    """The points Y and Z."""
    interface_points: InterfacePoints | None
    interior: Functionals
    """The operator L at each point of Y."""
    source: Array
    """f at each point of Y."""
    boundary: Functionals
    """The left side of the boundary condition at each point of Z."""
    boundary_data: Array
    """g at each point of Z."""

    def __init__(self, pde: Pde, scheme: Scheme, strategy: Strategy) -> None:
        self.pde, self.scheme, self.strategy = pde, scheme, strategy
        self.domain, self.kernel = pde.domain, scheme.kernel
        self.is_scaled = "scaling" in scheme.enrichment_options
        """Whether the rows are scaled so that the problem's units do not matter."""
        self.length_unit = self.domain.longest_side / 2 if self.is_scaled else 1.0
        """With scaling, the domain is 2 such units long, as the paper's square is."""
        self.anchor = pde.anchor
        """The constraint that fixes the constant of a pure Neumann problem, or None."""
        self.findings: tuple[Finding, ...] = ()

    @cached_property
    def weights(self) -> Array:
        """The diagonal of W, as the strategy chooses it: (N_Y + N_Z,)."""
        return self.strategy.compute_weights(self)

    @property
    @abstractmethod
    def quadrature_weights(self) -> Array:
        """Quadrature weights for the domain and its boundary, with lengths in `length_unit`: (N_Y + N_Z,)."""

    @property
    @abstractmethod
    def boundary_scale(self) -> float:
        """ϑ, which `system.py` applies to the rows at Z and to the anchor."""

    @property
    @abstractmethod
    def equation_scales(self) -> Array:
        """The factor for each row at Y, apart from its weight. In the paper it is 1: (N_Y,)."""

    @abstractmethod
    def generate_test_points(self, scattered: Array) -> Array:
        """Return points (K, d) between those of Y, distributed as the centres are.

        Under uniform refinement they are `scattered` itself, which is evenly distributed.
        """

    @abstractmethod
    def compute_equation_scales(self, points: Array) -> Array:
        """Return the factor that a row of the equation would have at each of `points` (K, d): (K,)."""

    @property
    @abstractmethod
    def condition_scales(self) -> Array:
        """The factor for each row at Z, apart from ϑ and its weight. In the paper it is 1: (N_Z,)."""

    @property
    @abstractmethod
    def anchor_scale(self) -> float:
        """The factor for the anchor's row, apart from ϑ and its weight."""

    @abstractmethod
    def compute_interface_scales(self, conormals: list[Array]) -> Array:
        """Return the factors, ϑ included and weights excluded, for the rows [u] = 0 and then [(a n)·∇u] = 0.

        `conormals` holds a n on each of the two sides of the `interface_points`.
        """

    def generate_noise(self) -> tuple[Array, Array]:
        """Return the errors that the setting `noise` adds to `source` and to `boundary_data`; by default zeros."""
        return np.zeros(len(self.source)), np.zeros(len(self.boundary_data))

    @property
    def is_dirichlet(self) -> Mask:
        """Which of the rows at Z have no derivative."""
        return ~self.boundary.has_first_derivative

    @cached_property
    def has_exterior_centers(self) -> bool:
        """Whether any of the user's own centres lies outside the domain."""
        return bool(self.scheme.center_layout.added) and not self.domain.contains(self.centers).all()

    @cached_property
    def largest_interior_gap(self) -> tuple[float, Array]:
        """Y's fill distance h_Y, and the point of the domain that attains it."""
        return locate_fill_distance(self.domain, self.sample.interior)

    @cached_property
    def boundary_fill_distance(self) -> float:
        """Z's fill distance h_Z."""
        return compute_boundary_fill_distance(self.domain, self.boundary.points)
