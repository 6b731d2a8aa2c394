"""The diagnostic metrics from which `causes.py` infers the cause of a large error.

They cover the location of the error, stability between the points, noise and regularisation, rounding, resolution, and
features of the problem that the method does not treat. Each is computed on first use, so a sound solution needs almost
none. No metric depends on a cause or a remedy.
"""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt

from core._util.arrays import Array
from core.diagnostics.measures.accuracy import Accuracy
from core.diagnostics.measures.fit import FitDiagnostics
from core.diagnostics.measures.perturbation import PerturbationEffects
from core.diagnostics.problem.resonance import get_detuning
from core.discretization.forms import DivergenceForm
from core.experiment.defaults import compute_enriched_n, make_default_method
from core.geometry import estimate_lattice_count, format_point
from core.geometry.probes import sample_interior
lazy from core.pde.features.corners import Corner, find_corners
lazy from core.pde.features.materials import find_materials
lazy from core.pde.features.spikes import find_off_grid_spikes
lazy from core.pde.jumps import has_conductivity_jump, has_leading_jump

_LOW_EXPONENT = 1
"""Up to this exponent of ϑ, the boundary rows have at most √h of their proper weight: a quarter at the default n."""
_BOUNDARY_ERROR_FRACTION = 0.9
"""The error is located at the boundary if it reaches this fraction of its maximum there.

The maximum is known only to a few percent, so smaller differences are insignificant.
"""
_LOCAL_POINT_FRACTION, _LOCAL_RESIDUAL_FRACTION = 0.05, 0.5
"""A residual is local if the worst 5% of the points carry half of its square. In normal noise they carry 28%."""
_LOCAL_SLOPE_RATIO, _TWO_SCALE_SLOPE_RATIO = 5, 10
"""A solution has a local feature if the ratio of its maximum slope to its mean slope exceeds this.

The ratio is π/2 for any wave, and about the domain's size over the width for a layer. From 10 on, the default points
put only a few centres across the feature, whatever the other settings.
"""
_MAX_H_PER_WIDTH = 0.3
"""The solution's steepest part is unresolved if h exceeds this fraction of its width.

h is about half a spacing, so fewer than two spacings then lie across it.
"""
_MIN_REGION_SPACINGS = 1.5
"""A region is thin if fewer spacings than this lie across it.

It then holds about one row of centres, which cannot represent curvature.
"""
_MIN_N_FRACTION = 0.7
"""There are few centres if n is below this fraction of its default. At a rate of 5, the error is then sixfold."""
_DOMINANT_FRACTION = 0.5
"""Noise or regularisation is the cause if it contributes this fraction of the error, as no n could then halve it."""
_NEGLIGIBLE_RESIDUAL = 1e-6
"""A smaller relative residual may be rounding error, so its location is meaningless."""
_NARROW_EPSILON_H = 0.4
"""A kernel is narrow only if εh exceeds this. It then falls off markedly from one centre to the next."""
_MAX_MESH_RATIO = 100
"""Centres cluster if their mesh ratio exceeds this. A grid has about 1, and random centres stay well below it."""
_MAX_ROW_WEIGHT, _MIN_ROW_WEIGHT = 10, 1e-3
"""The factors on a row's weight at which the paper's own problems begin to fail."""
_HIGH_BASELINE_RATIO = 10
"""A baseline is high if its ratio to the solution's range exceeds this.

Kernels fit a constant to about 0.3%, which is then 3% of the range, the threshold for a warning.
"""
_MAX_ESTIMATE_RATIO = 100
"""The error estimate is too low if the ratio of the measured error to it exceeds this.

Where the maximum principle holds, the two are within a factor of about ten.
"""


class DiagnosticMetrics:
    """The metrics of one solution, given its `fit` and `accuracy`.

    `allow_trials` permits trial solves with other settings to verify a remedy. Studies disable it to save time.
    """

    def __init__(self, fit: FitDiagnostics, accuracy: Accuracy, allow_trials: bool = True) -> None:
        self.fit, self.accuracy, self.allow_trials = fit, accuracy, allow_trials
        self.experiment, self.method = fit.experiment, fit.experiment.method
        self.collocation, self.pde = fit.collocation, fit.collocation.pde

    # Location of the error

    @cached_property
    def peak_location(self) -> str:
        """The formatted point at which the error is largest.

        Under adaptive refinement, or without a trusted reference, it is the point at which the residual is largest.
        """
        if self.fit.step is not None:
            return self._format_point(self.fit.step.worst_point)
        if self.fit.largest_error is None or self.accuracy.error is None:
            points, residuals = self._sampled_residual
            return self._format_point(points[residuals.argmax()])
        return self._format_point(self.fit.largest_error.point)

    @property
    def is_error_at_boundary(self) -> bool:
        if (reference := self.fit.comparison) is None or self.accuracy.error is None:
            return False
        errors = np.abs(self.fit.check_values - reference.point_values)
        on_boundary = self.collocation.domain.is_on_boundary(reference.points)
        return bool(errors[on_boundary].max(initial=0) >= _BOUNDARY_ERROR_FRACTION * errors.max())

    @property
    def has_low_exponent(self) -> bool:
        return self.method.boundary_exponent <= _LOW_EXPONENT

    @cached_property
    def untreated_corner(self) -> Corner | None:
        """The sharpest corner at which the reference is singular, if the space has no corner functions."""
        if self.fit.comparison is None or not self.is_missing_option("corner_functions"):
            return None
        singular_points = self.fit.comparison.singular_corners
        singular = [corner for corner in find_corners(self.pde) if (corner.point == singular_points).all(axis=1).any()]
        return min(singular, key=lambda corner: corner.exponent, default=None)

    @property
    def corner_location(self) -> str:
        return self._format_point(self.untreated_corner.point, digits=8) if self.untreated_corner else ""

    @property
    def has_corner_jump(self) -> bool:
        return self.untreated_corner is not None and bool(self.untreated_corner.has_jump)

    @property
    def is_corner_reentrant(self) -> bool:
        corner = self.untreated_corner
        return corner is not None and corner.is_vertex and corner.angle > np.pi

    # Stability between the points

    @property
    def gap_ratio(self) -> float:
        """The fill distance of the collocation points Y divided by that of the centres X."""
        return self.collocation.largest_interior_gap[0] / self.collocation.h

    @property
    def gap_clause(self) -> str:
        """The start of a clause on the gaps in Y, which names the transform only if that has widened them."""
        is_transform_cause = self.method.transform != "identity" and self.gap_ratio > 1
        return f"the {self.method.transform} transform leaves" if is_transform_cause else "there are"

    @property
    def amplification_location(self) -> str:
        """The formatted point at which the amplification is largest."""
        return self._format_point(self.fit.amplification_peak, digits=2)

    @property
    def has_too_few_points(self) -> bool:
        """Whether the fit is unstable because Y is too sparse, and the strategy allows more points."""
        oversamples = self.collocation.strategy.oversamples and not self.experiment.space_kind.is_square
        return oversamples and self.fit.is_unstable and not self.has_kernels_between_points

    @property
    def has_kernels_between_points(self) -> bool:
        """Whether Y is as dense as X, but the kernels are narrow enough to lie between its points."""
        return self.is_kernel_narrow and self.gap_ratio <= 1

    @property
    def is_residual_local(self) -> bool:
        squares = np.sort(self._sampled_residual[1] ** 2)
        largest_squares = squares[-math.ceil(_LOCAL_POINT_FRACTION * len(squares)) :]
        residuals = self.fit.residuals
        is_negligible = max(residuals.between, residuals.boundary_between) < _NEGLIGIBLE_RESIDUAL
        is_concentrated = bool(largest_squares.sum() > _LOCAL_RESIDUAL_FRACTION * squares.sum())
        return bool(len(self._spikes)) or (not is_negligible and is_concentrated)

    @property
    def is_estimate_too_low(self) -> bool:
        """Whether the error estimate of adaptive refinement is far below the measured error."""
        step, error = self.fit.step, self.accuracy.error
        return step is not None and error is not None and error > _MAX_ESTIMATE_RATIO * step.estimate

    # The user's own nodes

    @property
    def has_own_basis(self) -> bool:
        """Whether the user's nodes, and not n, determine the number of kernels."""
        if self.experiment.space_kind.is_square:
            return self.experiment.has_fixed_nodes
        return self.method.centers == "custom"

    @property
    def row_count(self) -> int:
        return len(self.collocation.interior) + len(self.collocation.boundary)

    @property
    def center_count(self) -> int:
        return len(self.collocation.centers)

    @property
    def is_underdetermined(self) -> bool:
        experiment = self.experiment
        return experiment.has_fixed_rows and self.row_count < self.center_count and not experiment.space_kind.is_square

    @property
    def has_boundary_gaps(self) -> bool:
        """Whether a prescribed Z is sparser than X, and the conditions hold far better at its points than between."""
        collocation = self.collocation
        if not self.method.boundary_points:
            return False
        has_gap = collocation.domain.dimension == 1 or collocation.boundary_fill_distance > collocation.h
        return has_gap and self.fit.residuals.boundary_between > 10 * self.fit.residuals.boundary_collocated

    @property
    def has_few_own_nodes(self) -> bool:
        """Whether the user's centres are fewer than those of a small n, and neither ε nor a singularity is at fault."""
        domain = self.collocation.domain
        min_n = math.ceil(_MIN_N_FRACTION * make_default_method(domain, self.method.space).n)
        is_small = self.has_own_basis and self.center_count < estimate_lattice_count(domain, min_n)
        if not is_small or self.is_kernel_narrow or self.is_epsilon_too_small:
            return False
        return not (self.has_unsplit_interfaces or self.has_corner_jump or self.is_corner_reentrant)

    # Noise and regularisation

    @cached_property
    def perturbation(self) -> PerturbationEffects:
        """User-supplied coefficients use the effects on least squares, unless they have less than half its error."""
        least_squares, error = self.fit.least_squares, self.accuracy.error
        is_comparable = least_squares is not None and error is not None and error > (least_squares.error_range or 0) / 2
        return PerturbationEffects(least_squares if least_squares and is_comparable else self.fit, order=np.inf)

    @property
    def is_noise_dominant(self) -> bool:
        return self.perturbation.noise_fraction >= _DOMINANT_FRACTION

    @property
    def is_regularization_dominant(self) -> bool:
        return self.perturbation.regularization_fraction >= _DOMINANT_FRACTION

    @property
    def is_perturbation_dominant(self) -> bool:
        """Whether noise and regularisation together contribute at least half of the error."""
        return self.perturbation.noise_fraction + self.perturbation.regularization_fraction >= _DOMINANT_FRACTION

    # Rounding

    @cached_property
    def is_rounding_dominant(self) -> bool:
        """Whether rank is lost, or cancellation dominates. The enriched and symmetric spaces tolerate some loss."""
        fit, factorization = self.fit, self.fit.solved.factorization
        tolerates_loss = factorization.redundant or self.experiment.space_kind.is_square
        if (factorization.lost_rank and not tolerates_loss) or fit.is_rounding_limited:
            return True
        is_suspect = tolerates_loss and self.accuracy.is_wrong and self.is_kernel_wide
        return is_suspect and (fit.solved.rank or 0) < 0.9 * len(fit.space.centers)

    @property
    def is_epsilon_too_small(self) -> bool:
        """Whether rounding dominates because the kernel is too wide."""
        return self.fit.kernel.uses_epsilon and self._has_dependent_columns

    @property
    def is_flux_ill_conditioned(self) -> bool:
        """Whether the kernel is so wide that rounding corrupts the flux that the divergence form interpolates."""
        return self.fit.kernel.uses_epsilon and self._is_interpolation_ill_conditioned

    @property
    def is_spline_too_smooth(self) -> bool:
        """Whether a kernel without ε has either of those two failures, which only τ or n can then correct."""
        is_spline = not self.fit.kernel.uses_epsilon
        return is_spline and (self._is_interpolation_ill_conditioned or self._has_dependent_columns)

    @property
    def _has_dependent_columns(self) -> bool:
        """Whether rounding dominates because the kernel's translates are nearly linearly dependent.

        False if too few rows, clustered centres, unbalanced rows or a coarse spacing could be the cause instead.
        """
        rows, columns = self.fit.weighted_system.shape
        if self.fit.weighted_system.is_sparse:
            return False
        if not self.is_rounding_dominant or rows < columns or self.is_kernel_narrow or self.has_clustered_centers:
            return False
        if not self.is_kernel_wide and (self.has_unbalanced_rows or self.is_coarse):  # both inflate the coefficients
            return False
        return self.fit.is_rounding_limited or not self.fit.is_unstable

    @property
    def _is_interpolation_ill_conditioned(self) -> bool:
        system = self.fit.weighted_system
        return isinstance(system, DivergenceForm) and system.interpolation_condition > system.max_condition

    @property
    def has_clustered_centers(self) -> bool:
        return self.fit.center_spacing.mesh_ratio > _MAX_MESH_RATIO

    # Resolution

    @property
    def feature_width(self) -> float:
        """The solution's range divided by its maximum slope."""
        return self.fit.comparison.layer_width if self.fit.comparison else math.inf

    @cached_property
    def slope_ratio(self) -> float:
        """The solution's maximum slope over its mean slope on the grid, or 1 without a trusted reference."""
        reference, grid = self.fit.comparison, self.fit.grid
        if reference is None or self.accuracy.error is None:
            return 1.0
        image = grid.to_image(reference.values / reference.span)
        slopes = [np.gradient(image, axis, axis=index) for index, axis in enumerate(grid.axes)]
        gradient_norms = np.linalg.norm(slopes, axis=0)
        gradient_norms = gradient_norms[np.isfinite(gradient_norms)]
        if not len(gradient_norms) or math.isinf(self.feature_width):
            return 1.0
        return 1 / (self.feature_width * max(float(gradient_norms.mean()), 1e-300))

    @property
    def is_local(self) -> bool:
        """Whether the feature to resolve is localised. Without a trusted reference, the residual decides."""
        return self.is_residual_local if self.accuracy.error is None else self.slope_ratio > _LOCAL_SLOPE_RATIO

    @property
    def is_coarse(self) -> bool:
        """Whether the spacing is too wide for the solution's steepest part."""
        return self.fit.fill_distance > _MAX_H_PER_WIDTH * self.feature_width

    @property
    def has_two_scales(self) -> bool:
        """Whether the solution has a feature far below its overall length scale, which h does not resolve."""
        return self.slope_ratio > _TWO_SCALE_SLOPE_RATIO and self.is_coarse

    @cached_property
    def region_width(self) -> float:
        """The width of the thinnest region, to a step of the grid. Infinite if the problem has no interfaces."""
        if (materials := find_materials(self.pde)) is None:
            return math.inf
        grid = self.fit.grid
        regions = grid.to_image(materials.locate_regions(grid.points).astype(float))
        steps = [axis[1] - axis[0] for axis in grid.axes]
        masks = (np.pad(regions == region, 1) for region in range(materials.region_count))
        depths = [distance_transform_edt(inside, sampling=steps).max() for inside in masks]
        return 2 * float(min(depths))

    @property
    def has_thin_region(self) -> bool:
        """Whether a region fits between the centres, even with as many as the enriched space has by default."""
        domain = self.collocation.domain
        spacing = domain.longest_side / (max(self.method.n, compute_enriched_n(domain)) - 1)
        return self.region_width < _MIN_REGION_SPACINGS * spacing

    @property
    def has_few_centers(self) -> bool:
        defaults = make_default_method(self.collocation.domain, self.method.space)
        return self.method.n < _MIN_N_FRACTION * defaults.n and not self.has_own_basis

    @cached_property
    def automatic_epsilon(self) -> float:
        return self.experiment.with_settings({"epsilon": None, "center_epsilons": ()}).epsilon

    @property
    def is_kernel_wide(self) -> bool:
        return self.experiment.epsilon < self.automatic_epsilon / 2

    @property
    def is_kernel_narrow(self) -> bool:
        epsilon = self.experiment.epsilon
        is_large = epsilon > 1.3 * self.automatic_epsilon and epsilon * self.fit.fill_distance > _NARROW_EPSILON_H
        return is_large and not self.fit.weighted_system.is_sparse

    @cached_property
    def coefficient_width(self) -> float:
        """The range of c, in div(c grad u), divided by its maximum slope."""
        if self.pde.flux is None:
            return math.inf
        points = np.vstack([self.fit.grid.points, self.collocation.interior.points])
        operator = self.pde.operator(points)
        max_slope = np.linalg.norm(operator.first - self.pde.remainder(points).first, axis=1).max()
        value_range = np.ptp(operator.second[:, 0, 0])
        return float(value_range / max_slope) if max_slope and value_range else math.inf

    @property
    def has_flux_leak(self) -> bool:
        """Whether the expanded form is used with a layer of c that is thinner than the centres' spacing.

        A problem with an exact solution is exempt, as its source f compensates for the layer.
        """
        if self.method.form != "expanded" or self.pde.exact is not None or self.is_split_at_jumps:
            return False
        return self.coefficient_width < 2 * self.fit.fill_distance

    # Features of the problem that the method does not treat

    def is_missing_option(self, option: str) -> bool:
        """Return whether the form supports the enrichment `option`, and the scheme does not use it."""
        if option == "polynomials" and self.fit.kernel.polynomial_degree is not None:
            return False
        if option == "outer_centers" and self.collocation.has_exterior_centers:
            return False
        return (
            option in self.fit.weighted_system.enrichment_options
            and option not in self.collocation.scheme.enrichment_options
        )

    @property
    def is_split_at_jumps(self) -> bool:
        """Whether the trial space is split between materials, and not only at thin barriers."""
        return bool(self.collocation.materials and self.collocation.materials.physical)

    @property
    def has_unsplit_interfaces(self) -> bool:
        """Whether the problem has interfaces, and the trial space is not split at them."""
        return not self.collocation.materials and find_materials(self.pde) is not None

    @property
    def has_conductivity_jump(self) -> bool:
        """Whether a differentiated coefficient jumps, and the trial space is not split there."""
        return has_conductivity_jump(self.pde) and not self.collocation.materials

    @property
    def has_unsplittable_jump(self) -> bool:
        """Whether the operator has a jump at which no trial space is split, and which refinement cannot detect."""
        return has_leading_jump(self.pde) or (self.has_conductivity_jump and not self.has_unsplit_interfaces)

    @property
    def equation_weight(self) -> float:
        """The weight of the equation against the boundary conditions, relative to the paper's problems.

        That is a / √ℓ, for the leading coefficient a and half the longest side ℓ. It is 1 for scaled rows or a square
        system.
        """
        if self.collocation.is_scaled or self.collocation.strategy.is_square:
            return 1.0
        return float(self.pde.leading_coefficient / (self.collocation.domain.longest_side / 2) ** 0.5)

    @property
    def is_equation_overweighted(self) -> bool:
        return self.equation_weight > _MAX_ROW_WEIGHT

    @property
    def has_unbalanced_rows(self) -> bool:
        """Whether the units give the equation, or a derivative condition, a far too large or too small weight."""
        collocation = self.collocation
        if collocation.is_scaled or collocation.strategy.is_square:
            return False
        derivatives = np.linalg.norm(collocation.boundary.first, axis=1)[~collocation.is_dirichlet]
        weights = np.r_[self.equation_weight, derivatives]
        return bool(((weights > _MAX_ROW_WEIGHT) | (weights < _MIN_ROW_WEIGHT)).any())

    @property
    def baseline(self) -> float:
        """The minimum of |u| on the grid, as an estimate of the constant about which the solution varies."""
        return float(np.abs(self.fit.comparison.values).min()) if self.fit.comparison else 0.0

    @property
    def has_high_baseline(self) -> bool:
        return self.fit.comparison is not None and self.baseline > _HIGH_BASELINE_RATIO * self.fit.comparison.span

    @property
    def is_near_resonance(self) -> bool:
        return get_detuning(self.experiment.problem).is_near_resonance

    @cached_property
    def _spikes(self) -> Array:
        return find_off_grid_spikes(self.pde.source)

    @cached_property
    def _sampled_residual(self) -> tuple[Array, Array]:
        """Scattered points and spikes of the source (N, d), and |residual| there, normalised by its maximum (N,)."""
        points = np.vstack([sample_interior(self.collocation.domain), self._spikes])
        residuals = np.abs(self.fit.solved.residual(points))
        return points, residuals / (residuals.max() or 1.0)

    def _format_point(self, point: Array, digits: int = 3) -> str:
        """Format `point`, rounded to `digits` digits of the domain's size."""
        domain = self.collocation.domain
        decimals = digits - math.floor(math.log10(domain.longest_side))
        return format_point(np.round(point, decimals), domain)
