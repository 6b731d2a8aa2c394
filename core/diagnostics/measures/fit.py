"""The errors of a solution, and the other measurements on which its verdict is based."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from core._util import threads
from core._util.arrays import Array, compute_rms
from core.diagnostics.measures.amplification import MAX_STABLE_AMPLIFICATION, Amplification
from core.diagnostics.measures.largest_error import LargestError, find_largest_error
from core.diagnostics.measures.residuals import Residuals, measure_residuals
from core.diagnostics.problem.reference_values import ReferenceValues, compute_relative_norm, get_reference_values
from core.discretization.adaptive.steps import RefinementStep
from core.discretization.solved import SolvedSystem
from core.experiment import Experiment
from core.geometry import ProbeGrid, compute_separation, make_probe_grid
from core.linalg.factorization import MACHINE_EPSILON
lazy from core.diagnostics.measures.best_error import compute_best_error
lazy from core.diagnostics.measures.worst_case import WorstCaseAnalysis

_ASSUMED_ERROR = 0.05  # used where there is neither an exact solution nor a reference


@dataclass(frozen=True)
class Spacing:
    """The fill distance and separation distance of a point set."""

    fill_distance: float
    separation: float

    @property
    def mesh_ratio(self) -> float:
        return self.fill_distance / self.separation


class FitDiagnostics:
    """The errors, residuals and stability measures of a solved system, each computed on first use.

    The errors are None without an exact solution or a reference. All points are along the domain's axes.
    """

    def __init__(
        self,
        experiment: Experiment,
        solved: SolvedSystem,
        step: RefinementStep | None = None,
        least_squares: FitDiagnostics | None = None,
    ) -> None:
        self.experiment, self.solved = experiment, solved
        self.weighted_system, self.collocation = solved.weighted_system, solved.collocation
        self.space, self.kernel = solved.space, solved.kernel
        self.step = step
        """Under adaptive refinement, which step this is, and whether it is the last."""
        self.least_squares = least_squares
        """For user-supplied coefficients, the diagnostics of the least-squares solution of the same system."""

    def with_unknowns(self, unknowns: Array) -> FitDiagnostics:
        """Return the diagnostics of another function of the same trial space."""
        return FitDiagnostics(self.experiment, self.solved.with_unknowns(unknowns), self.step)

    @cached_property
    def grid(self) -> ProbeGrid:
        """The regular points on which errors are measured."""
        return make_probe_grid(self.collocation.domain)

    @cached_property
    def grid_values(self) -> Array:
        """u at the points of the `grid`."""
        return self.space.evaluate_on_grid(self.collocation.domain, self.solved.u_coefficients)

    @cached_property
    def comparison(self) -> ReferenceValues | None:
        """The exact solution, or else the reference, or else None."""
        return get_reference_values(self.experiment.problem)

    @property
    def error_l2(self) -> float | None:
        """The relative ℓ² error on the `grid`, which is the paper's measure."""
        return self._compute_error(2)

    @property
    def error_max(self) -> float | None:
        """The maximum error on the `grid`, divided by the maximum magnitude of the reference values."""
        return self._compute_error(np.inf)

    @property
    def error_rms(self) -> float | None:
        """The absolute root mean square error on the `grid`."""
        return None if self.comparison is None else compute_rms(self._get_grid_errors(self.comparison)[0])

    @cached_property
    def misfit(self) -> float:
        """‖W^½ S (A α − b)‖, for b as it was solved: with any `noise`."""
        system = self.weighted_system
        residuals = system.compute_misfit(self.solved.unknowns) - system.noise
        return float(scipy.linalg.norm(system.weighted_scales * residuals, check_finite=False))

    @property
    def coefficient_norm(self) -> float:
        """‖α‖, over all columns of the system."""
        return float(scipy.linalg.norm(self.solved.unknowns))

    @cached_property
    def best_error_l2(self) -> float | None:
        """The least `error_l2` of any trial function. Raises InputError, with the reason, if it cannot be measured."""
        if self.comparison is None:
            return None
        return compute_best_error(self.solved, self.grid.points, self.comparison.values)

    @cached_property
    def worst_case_error(self) -> float:
        """The largest absolute L² error over all u of norm 1. Raises InputError as `best_error_l2` does."""
        return WorstCaseAnalysis(self.experiment, self.solved).compute_error()

    @cached_property
    def check_values(self) -> Array:
        """u at `ReferenceValues.points`: the grid points that have a reference value, then the check points."""
        if self.comparison is None:
            return self.grid_values
        return np.r_[self.grid_values[self.comparison.defined], self.solved(self.comparison.check_points)]

    @property
    def error_range(self) -> float | None:
        """The maximum error divided by the range of the reference values, or by their magnitude if constant."""
        return self.largest_error.error if self.largest_error else None

    @cached_property
    def largest_error(self) -> LargestError | None:
        """The maximum error and its location, by a local search from the check points and any cell midpoints."""
        starts = None if self.step is None else self.step.cells.midpoints
        return find_largest_error(self.experiment.problem, self.solved, self.check_values, starts)

    @property
    def error_h1(self) -> float | None:
        return self._sobolev_errors[0]

    @property
    def error_h2(self) -> float | None:
        return self._sobolev_errors[1]

    @cached_property
    def rounding_error(self) -> float:
        """An estimate of the relative error due to cancellation between the coefficients.

        Each of the N terms of Σ αⱼ Φ(x − xⱼ) is rounded. Independent errors sum to √N times that of an RMS term.
        In RBF-FD the cancellation is between a stencil's weights, of size h⁻². Its factor is empirical.
        """
        if self.weighted_system.is_sparse:
            return 0.01 * MACHINE_EPSILON * (self.collocation.domain.longest_side / self.fill_distance) ** 2
        centers = self.space.centers
        interior_centers = self.collocation.centers
        sample_point = interior_centers[
            0 if self.kernel.is_unbounded else len(interior_centers) // 2
        ]  # a growing kernel is largest from the edge
        widths = 1 if self.space.widths is None else self.space.widths
        distances = np.linalg.norm((centers - sample_point) / widths, axis=1)
        kernel_rms = compute_rms(self.kernel(distances))
        coefficient_rms = compute_rms(self.solved.unknowns[: len(centers)])
        solution_rms = compute_rms(self.grid_values if self.comparison is None else self.comparison.values)
        return MACHINE_EPSILON * kernel_rms * len(centers) ** 0.5 * coefficient_rms / (solution_rms or 1.0)

    @property
    def is_rounding_limited(self) -> bool:
        """Whether rounding error dominates the discretisation error."""
        error = self.error_l2
        is_damped = self.solved.factorization.lost_rank or self.solved.factorization.redundant
        margin = 50 if is_damped else 15
        return margin * self.rounding_error > (_ASSUMED_ERROR if error is None else error)

    @cached_property
    def residuals(self) -> Residuals:
        """The residuals against f and g without `noise`, by which the verdict finds the cause of an error."""
        return measure_residuals(self.weighted_system, self.solved.unknowns, compute_rms(self.grid_values))

    @cached_property
    def observed_residuals(self) -> Residuals:
        """The residuals against the data with their `noise`, by which a user could choose a setting."""
        if not self.collocation.scheme.noise:
            return self.residuals
        return measure_residuals(self.weighted_system, self.solved.unknowns, compute_rms(self.grid_values), True)

    @cached_property
    def amplification(self) -> float:
        """The RMS of Lv between the points Y over its RMS at Y, for the fit v to white noise. Near 1 is best."""
        return self._amplification.compute_rms()

    def evaluate_amplification(self, points: Array) -> Array:
        """Return the pointwise amplification (N,) at `points` (N, d)."""
        return self._amplification.evaluate(points)

    @property
    def amplification_peak(self) -> Array:
        """The point at which the amplification is largest."""
        return self._amplification.find_peak()

    @property
    def is_unstable(self) -> bool:
        return self.amplification > MAX_STABLE_AMPLIFICATION

    @property
    def fill_distance(self) -> float:
        """h, the fill distance of the centres."""
        return self.collocation.h

    @cached_property
    def center_spacing(self) -> Spacing:
        return Spacing(self.fill_distance, compute_separation(self.collocation.centers))

    @cached_property
    def collocation_spacing(self) -> Spacing:
        return Spacing(self.collocation.largest_interior_gap[0], compute_separation(self.collocation.sample.interior))

    @cached_property
    def _amplification(self) -> Amplification:
        return Amplification(self.solved)

    def _compute_error(self, order: float) -> float | None:
        if self.comparison is None:
            return None
        return compute_relative_norm(*self._get_grid_errors(self.comparison), order)

    def _get_grid_errors(self, reference: ReferenceValues) -> tuple[Array, Array]:
        """Return u minus the `reference` values, and those values, at the grid points that count for the errors."""
        # With corner functions, points where the boundary values jump are excluded. The paper's space includes them.
        included = reference.defined if self.collocation.enrichment.corners else slice(None)
        return (self.grid_values - reference.values)[included], reference.values[included]

    @cached_property
    @threads.allocate_threads()
    def _sobolev_errors(self) -> tuple[float | None, float | None]:
        """The relative errors in H¹ and H², with each multi-index counted once. They need an exact solution."""
        if self.comparison is None or not self.comparison.is_exact:
            return None, None
        d, points = self.kernel.dimension, self.grid.points
        computed, exact = (
            np.column_stack([value, gradient, hessian[:, *np.triu_indices(d)]])
            for value, gradient, hessian in (
                self.solved.derivatives(points),
                self.collocation.pde.evaluate_exact_jet(points),
            )
        )
        errors, up_to_gradient = computed - exact, slice(1 + d)
        return compute_relative_norm(errors[:, up_to_gradient], exact[:, up_to_gradient]), compute_relative_norm(
            errors, exact
        )
