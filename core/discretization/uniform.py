"""The discretisation under uniform refinement: n sets the centres X, and γ sets the points Y and Z."""

import math
from bisect import bisect_left
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Indices, compute_rms, make_read_only
from core._util.messages import InputError
from core.discretization.collocation import Collocation, InterfacePoints, Strategy
from core.discretization.enriched.grading import grade_sample
from core.discretization.enriched.splitting import generate_interface_points, split_sample, split_space
from core.discretization.polynomials import Polynomials, get_tail_degree
from core.discretization.scheme import MAX_ENTRIES, Scheme
from core.discretization.space import Enrichment, TrialSpace
from core.geometry import (
    Centers,
    Domain,
    Layout,
    Sample,
    compute_fill_distance,
    estimate_lattice_count,
    place_centers,
    place_exterior_centers,
)
from core.geometry.prescribed import PrescribedSample
from core.pde.functionals import Functionals
lazy from core.discretization.enriched.corner_functions import build_corner_enrichment
lazy from core.discretization.enriched.junction_functions import build_material_enrichment
lazy from core.pde.checks.smoothness import report_unbounded_source
lazy from core.pde.equation import Pde
lazy from core.pde.features.cuts import find_regions
lazy from core.pde.features.materials import Materials

_NOISE_STREAM = 2  # which keeps the noise independent of random weights and points that have the same seed


class UniformCollocation(Collocation):
    """One spacing for the whole domain, in the paper's trial space or in the enriched one."""

    def __init__(self, pde: Pde, scheme: Scheme, strategy: Strategy) -> None:
        _reject_unbounded_source(pde)
        super().__init__(pde, scheme, strategy)

        # The columns.
        self._placed_centers, self.h = _get_centers(self.domain, scheme.n, scheme.center_layout)
        self.centers = self._placed_centers.points
        self.materials, self.enrichment = _build_enrichment(pde, scheme.enrichment_options)
        self.space = self._build_trial_space()

        # The points.
        self.sample, self.interface_points = self._generate_points()
        self.findings = (*self._placed_centers.findings, *self.sample.findings)

        # The rows.
        self.boundary, self.boundary_data, self._retained_entries, self._entry_rows = self._build_boundary_rows()
        points = self._select_equation_points()
        self.interior, self.source = pde.operator(points), pde.source(points)
        self._check_centers()

    @property
    def quadrature_weights(self) -> Array:
        d = self.domain.dimension
        boundary_weights = np.bincount(self._entry_rows, self.sample.boundary_weights)
        return np.r_[self.sample.interior_weights / self.length_unit**d, boundary_weights / self.length_unit ** (d - 1)]

    @cached_property
    def boundary_scale(self) -> float:
        return self.strategy.compute_boundary_scale(self)

    @cached_property
    def equation_scales(self) -> Array:
        return self.compute_equation_scales(self.interior.points)

    def compute_equation_scales(self, points: Array) -> Array:
        """With scaling, return `length_unit`² over the leading coefficient k, as for Δu = f on (−1, 1)ᵈ.

        With several materials, that is multiplied by √(k / min k), the material's weight in the energy.
        """
        if not self.is_scaled:
            return np.ones(len(points))
        if self.materials is None:
            return np.full(len(points), self.length_unit**2 / self.pde.leading_coefficient)
        k = self._conductivities
        regions = self.materials.locate_regions(points)
        return self.length_unit**2 / np.sqrt(k * k.min())[regions]

    def generate_test_points(self, scattered: Array) -> Array:
        return scattered

    def generate_noise(self) -> tuple[Array, Array]:
        """Return standard normal samples, times `noise` and the root mean square of f or of each condition's g.

        The magnitude of g is that of the user's input, before any scaling.
        """
        faces = self.sample.boundary[self._retained_entries]
        conditions, data = self.pde.conditions(faces)
        condition_indices, magnitudes = self.pde.conditions.find_part_indices(faces.probes), np.zeros(len(data))
        for index in np.unique(condition_indices):
            magnitudes[condition_indices == index] = compute_rms(data[condition_indices == index])

        rng = np.random.default_rng([self.scheme.seed, _NOISE_STREAM])
        y_noise = compute_rms(self.source) * rng.standard_normal(len(self.source))
        z_noise = magnitudes * self._compute_condition_factors(conditions) * rng.standard_normal(len(data))
        return self.scheme.noise * y_noise, self.scheme.noise * z_noise

    @cached_property
    def condition_scales(self) -> Array:
        """A row with a derivative is multiplied by h, which gives it the unit of u.

        Scaling has already done that, and Kansa's square system is left as it is. With scaling and several materials,
        a row is multiplied by √(k / min k), as those of the equation are.

        At a prescribed Z the power of h is at most `boundary_exponent`, so that 0 leaves every row unscaled.
        """
        is_limited = isinstance(self.sample, PrescribedSample) and self.strategy.uses_exponent
        power = min(self.scheme.boundary_exponent, 1) if is_limited else 1
        derivative_scale = 1.0 if self.strategy.is_square or self.is_scaled else self.h**power
        scales = np.where(self.is_dirichlet, 1.0, derivative_scale)
        if self.materials and self.is_scaled:
            k = self._conductivities
            scales *= np.sqrt(k / k.min())[self.materials.locate_regions(self.boundary.points)]
        return scales

    @property
    def anchor_scale(self) -> float:
        """The single row has the weight of a Dirichlet row at every point of Z."""
        return math.sqrt(len(self.boundary))

    def compute_interface_scales(self, conormals: list[Array]) -> Array:
        """Scale a jump of u like a Dirichlet row, and a jump of the flux like the condition √(k₁k₂) uₙ = 0."""
        k_1, k_2 = np.linalg.norm(conormals, axis=2)
        conductivity = np.sqrt(k_1 * k_2) if self.is_scaled else np.ones(len(k_1))
        return np.r_[np.full(len(k_1), self.boundary_scale), self.boundary_scale * self.h / conductivity]

    @cached_property
    def _conductivities(self) -> Array:
        """The median leading coefficient of each material."""
        assert self.materials is not None
        regions, leading = self.materials.locate_regions(self.interior.points), self.interior.leading_magnitude
        return np.array([np.median(leading[regions == region]) for region in range(self.materials.region_count)])

    def _build_trial_space(self) -> TrialSpace:
        """Build the space of the kernels at the centres, any polynomials, and the active enrichment options."""
        scheme, centers = self.scheme, self.centers
        if "outer_centers" in scheme.enrichment_options:
            centers = np.vstack([centers, _get_outer_centers(self.domain, scheme.n, scheme.outer_layers)])
        degree = get_tail_degree(scheme)
        polynomials = [] if degree is None else [Polynomials.from_domain(self.domain, degree)]
        space = TrialSpace(
            self.kernel, centers, (*polynomials, *self.enrichment.families), self._compute_widths(centers)
        )
        if self.materials is None:
            return space
        # A region gets as many layers of centres beyond an interface as beyond the boundary, to the nearest layer.
        overlap = (scheme.outer_layers + 0.49) * self.domain.longest_side / (scheme.n - 1)
        return split_space(space, self.materials, self.enrichment, overlap)

    def _compute_widths(self, centers: Array) -> Array | None:
        """Return the widths (N, d) that give the user's centres among `centers` their own ε, or None without any."""
        if not (epsilons := self.scheme.center_layout.epsilons):
            return None
        indices, widths = self._placed_centers.added_indices, np.ones(centers.shape)
        own_rows = slice(len(self.centers) - len(indices), len(self.centers))
        widths[own_rows] = self.kernel.epsilon / np.array(epsilons)[indices, None]
        return widths

    def _generate_points(self) -> tuple[Sample, InterfacePoints | None]:
        """Generate Y and Z, and the points on any interfaces.

        In a space with added columns, γ is the number of points per column and not per centre. So Y is generated on
        the coarsest grid, of m points along the longest side, that has that many.
        """
        domain, scheme = self.domain, self.scheme
        if not scheme.adds_columns:
            return self.strategy.generate_sample(domain, scheme, self.centers, scheme.gamma), None

        target_count = scheme.gamma * len(self.space)
        # `Experiment` has checked the size, but it reads no formula, and so could not count the materials.
        if self.materials and target_count * len(self.space) > MAX_ENTRIES:
            raise InputError(
                f"With {self.materials.region_count} regions the system has {len(self.space):,} columns. Lower n."
            )
        m = 2 + bisect_left(
            range(2, math.ceil(target_count) + 2), target_count, key=lambda m: estimate_lattice_count(domain, m)
        )
        grid_gamma = (m / scheme.n) ** domain.dimension
        sample = self.strategy.generate_sample(domain, scheme, self.centers, grid_gamma)

        spacing = domain.longest_side / (m - 1)
        if self.enrichment.families:
            sample = grade_sample(sample, self.enrichment, spacing)
        if self.materials is None:
            return sample, None
        interface_points = generate_interface_points(self.materials, spacing)
        return split_sample(sample, self.materials, interface_points, spacing), interface_points

    def _build_boundary_rows(self) -> tuple[Functionals, Array, Indices, Indices]:
        """Return the distinct conditions at Z and their data, or one for each point of a prescribed Z.

        Also return the retained entries of `sample.boundary`, and the row index of each entry.
        """
        if not len(self.sample.boundary.points):
            raise InputError("No collocation point lies on the boundary, so its conditions cannot be imposed.")
        conditions, data = self.pde.conditions(self.sample.boundary)
        factors = self._compute_condition_factors(conditions)
        conditions, data = conditions.scale_rows(factors), data * factors
        if isinstance(sample := self.sample, PrescribedSample):
            # At a corner, Dirichlet conditions take precedence, and then the order in which conditions are listed.
            part_indices = self.pde.conditions.find_part_indices(sample.boundary.probes)
            priorities = part_indices + len(self.pde.conditions.parts) * conditions.has_first_derivative
            retained, entry_rows = sample.select_entries(priorities), sample.point_indices
        else:
            retained, entry_rows = _deduplicate_rows(conditions, data, one_per_point=self.strategy.is_square)
        return conditions[retained], data[retained], retained, entry_rows

    def _compute_condition_factors(self, conditions: Functionals) -> Array:
        """With scaling, return 1 / (|a| + |b|/h) for a u + b uₙ = g, which gives it the weight of u = g."""
        return 1 / conditions.estimate_magnitudes(self.h) if self.is_scaled else np.ones(len(conditions))

    def _select_equation_points(self) -> Array:
        """Return the points at which the equation is posed: all of Y, or in a square system those not in Z.

        A square system keeps all of Y too if the user has prescribed it, or has one ghost centre for each point of Z.
        """
        points, layout = self.sample.interior, self.scheme.collocation_layout
        is_prescribed = layout.kind == "custom" and layout.boundary
        has_ghost_centers = len(points) + len(self.boundary) == len(self.centers)
        if self.strategy.is_square and not (is_prescribed or has_ghost_centers):
            distances, _ = KDTree(self.boundary.points).query(points)
            points = points[distances > 1e-9 * self.domain.longest_side]
        if not len(points):
            raise InputError("No collocation point lies inside the domain, so the equation cannot be imposed.")
        return points

    def _check_centers(self) -> None:
        """Raise InputError if the centres do not suit the form, or are not as many as the rows of a square system."""
        if self.scheme.form == "divergence" and self.has_exterior_centers:
            raise InputError(
                "form = divergence interpolates the flux at the centres, so none may lie outside the domain. "
                "Set form to expanded or first-order."
            )
        center_count, row_count = len(self.centers), len(self.interior) + len(self.boundary)
        # A repeated centre was merged, but its row may be repeated too.
        repeated_count = len(self.scheme.center_layout.added) - len(self._placed_centers.added_indices)
        if self.strategy.is_square and row_count not in (center_count, center_count + repeated_count):
            outside_count = np.count_nonzero(~self.domain.contains(self.centers))
            outside = f" ({outside_count:,} outside the domain)" if outside_count else ""
            raise InputError(
                f"weights = kansa needs as many rows as centres, but there are {row_count:,} rows "
                f"({len(self.interior):,} in Y and {len(self.boundary):,} in Z) and {center_count:,} centres{outside}. "
                "Give as many of each, or set weights to identity for least squares."
            )


def _reject_unbounded_source(pde: Pde) -> None:
    if len(pde.source_singularities):
        raise InputError(report_unbounded_source(pde).text)


def _build_enrichment(pde: Pde, enrichment_options: frozenset[str]) -> tuple[Materials | None, Enrichment]:
    """Return the materials and the singular functions that `enrichment_options` enables."""
    if not enrichment_options & {"interfaces", "corner_functions"}:
        return None, Enrichment()
    materials = find_regions(pde) if "interfaces" in enrichment_options else None
    if "corner_functions" not in enrichment_options:
        return materials, Enrichment()
    return materials, build_corner_enrichment(pde) if materials is None else build_material_enrichment(pde, materials)


_get_outer_centers = lru_cache(maxsize=64)(place_exterior_centers)


@lru_cache(maxsize=64)
def _get_centers(domain: Domain, n: int, layout: Layout) -> tuple[Centers, float]:
    """Return the centres X and their fill distance h."""
    centers = place_centers(domain, n, layout)
    return centers, compute_fill_distance(domain, make_read_only(centers.points))


def _deduplicate_rows(conditions: Functionals, data: Array, one_per_point: bool) -> tuple[Indices, Indices]:
    """Merge identical conditions. Return the entries to retain, and the row index of each entry.

    A corner has an entry for each of its faces, and keeps them all only where their conditions differ. With
    `one_per_point` it keeps just one, and that is a Dirichlet condition if it has any.
    """
    key = conditions.points
    if not one_per_point:
        rounded_data = np.round(data / (np.abs(data).max() or 1), 12)
        key = np.column_stack([key, conditions.first, conditions.zeroth, rounded_data])
    dirichlet_first = np.argsort(conditions.has_first_derivative, kind="stable")
    sorted_key = key[dirichlet_first] + 0.0  # which turns −0.0 into 0.0
    _, first, row = np.unique(sorted_key, axis=0, return_index=True, return_inverse=True)
    original_order = np.argsort(dirichlet_first)
    return dirichlet_first[first], row.ravel()[original_order]
