"""The values against which errors are measured: the exact solution, or a finite-element reference."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from core._util.arrays import Array, Mask, make_read_only
from core._util.messages import InputError
from core.diagnostics.problem import problem_cache
from core.diagnostics.problem.check_points import (
    CORNER_RADII,
    MAX_LAYER_POINTS,
    compute_corner_scale,
    sample_corner_arcs,
    sample_corner_bisector,
    sample_layers,
    sample_near_boundary,
)
from core.geometry import Domain, make_probe_grid
from core.geometry.probes import sample_interior
from core.pde.problem import Problem
lazy from core.pde.checks.wellposed import compile_problem
lazy from core.pde.features.corners import find_corners
lazy from core.pde.features.singularities import find_singular_points
lazy from core.pde.features.spikes import find_off_grid_spikes
lazy from core.reference import compute_reference
lazy from core.reference.neumann import NeumannBalance
lazy from core.reference.reference import Reference

_CONSTANT_RTOL = 1e-11  # a smaller ratio of range to magnitude is rounding error
_MIN_REGULAR_EXPONENT = 0.85  # the measured power of r; a smooth solution gives 1 or more, and an L-shape's 2/3
_MAX_CONVERGED_ERROR = 0.01  # relative L² difference between two references; at resonance it is of order 1
_MAX_CORNER_COUNT = 40  # only the corners with the smallest exponents get check points
_JUMP_RADIUS = 0.003  # fraction of the longest side: closer to a jump, finite-element values are unreliable

_LOG = logging.getLogger(__name__)

type Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class ReferenceValues:
    """The exact or reference solution, sampled on the probe grid (`values`) and at `check_points`."""

    is_exact: bool
    values: Array
    defined: Mask
    """The mask of the grid points that have a value: those not at a jump of the boundary values."""
    check_points: Array
    check_values: Array
    span: float
    """The solution's range; its magnitude if it is constant, and 1 if it is zero."""
    error: float
    """The estimated relative L² error of these values."""
    uncertainty: float
    """The estimated maximum error of these values, as a fraction of `span`."""
    singular_corners: Array
    """The corners (K, d) at which the sampled solution has an unbounded gradient."""
    layer_width: float
    """`span` over the maximum slope away from the corners: the length scale that a method must resolve."""
    domain: Domain
    jumps: Array
    """The points at which the boundary values jump: (K, d)."""

    @property
    def name(self) -> str:
        return "the exact solution" if self.is_exact else "a finite-element reference"

    @cached_property
    def points(self) -> Array:
        """The grid points in `defined`, followed by `check_points`."""
        return make_read_only(np.vstack([make_probe_grid(self.domain).points[self.defined], self.check_points]))

    @cached_property
    def point_values(self) -> Array:
        """The values at `points`."""
        return make_read_only(np.r_[self.values[self.defined], self.check_values])

    def is_defined_at(self, points: Array) -> Mask:
        """Return the mask of the `points` (N, d) that are far enough from `jumps` to measure an error."""
        return _is_far_from_jumps(self.jumps, points, self.domain)


@lru_cache(maxsize=16)
def get_reference_values(problem: Problem) -> ReferenceValues | None:
    """Return the cached reference values of `problem`, or None without an exact solution or a reference."""
    if problem.exact is not None:
        return _sample_exact(problem)
    return problem_cache.get_or_compute(_sample_finite_elements, problem)


def get_reference_function(problem: Problem) -> Function | None:
    """Return the function of points (N, d) that `get_reference_values` samples."""
    if problem.exact is not None:
        return compile_problem(problem).evaluate_exact
    reference = _get_reference(problem)
    return None if isinstance(reference, str) else reference


def get_reference_pair(problem: Problem) -> tuple[Function, Function | None]:
    """Return the function that `get_reference_values` samples, and the reference's coarser solution.

    Their difference estimates the reference's own error. For an exact solution, the second is None. Raise InputError
    if `problem` has neither an exact solution nor a reference.
    """
    if problem.exact is not None:
        return compile_problem(problem).evaluate_exact, None
    if isinstance(reference := _get_reference(problem), str):
        raise InputError(reference)
    return reference, reference.coarser


def explain_missing_reference(problem: Problem) -> str:
    """Return a sentence that explains why `get_reference_values(problem)` is None."""
    reference = _get_reference(problem)
    return reference if isinstance(reference, str) else "The finite-element reference could not be evaluated."


def get_neumann_balance(problem: Problem) -> NeumannBalance | None:
    """Return the total source and flux of a pure Neumann problem, or None without a reference."""
    reference = _get_reference(problem)
    return None if isinstance(reference, str) else reference.balance


def has_converged_reference(problem: Problem) -> bool:
    """Return whether the fine and coarse finite-element solutions agree, even if there is an exact solution."""
    reference = _get_reference(problem)
    return not isinstance(reference, str) and reference.error < _MAX_CONVERGED_ERROR


def is_cached(problem: Problem) -> bool:
    """Return whether `get_reference_values` needs no finite-element solve."""
    return problem.exact is not None or problem_cache.has_entry(_sample_finite_elements, problem)


def compute_relative_norm(difference: Array, reference: Array, order: float = 2) -> float:
    """Return ‖difference‖ / ‖reference‖. A `reference` of all zeros is replaced by ones."""
    scale = np.abs(reference).max() or 1.0
    norm = np.linalg.norm(reference.ravel() / scale, order) or np.linalg.norm(np.ones(reference.size), order)
    return float(np.linalg.norm(difference.ravel() / scale, order) / norm)


def _sample_exact(problem: Problem) -> ReferenceValues:
    exact = compile_problem(problem).exact_derivatives[()]
    spikes = find_off_grid_spikes(exact)
    return _sample_function(problem, exact, np.vstack([spikes, sample_layers(exact, problem.domain, spikes)]))


@lru_cache(maxsize=4)
def _get_reference(problem: Problem) -> Reference | str:
    """Return `_solve_reference(problem)`, cached on disk and, as every solve evaluates it, in memory."""
    return problem_cache.get_or_compute(_solve_reference, problem)


def _solve_reference(problem: Problem) -> Reference | str:
    """Return the finite-element reference, or an error message.

    No exception propagates, as a failed check must not discard the solution.
    """
    try:
        return compute_reference(compile_problem(problem))
    except InputError as error:
        return str(error)
    except Exception as error:
        _LOG.debug("The finite-element reference failed.", exc_info=True)
        return f"The finite-element reference failed on this problem ({type(error).__name__})."


def _sample_finite_elements(problem: Problem) -> ReferenceValues | None:
    if isinstance(reference := _get_reference(problem), str):
        return None
    try:
        # An adapted mesh is dense at every feature of the solution, however small.
        points = np.random.default_rng(0).permutation(reference.field.sample_elements()[0])
        return _sample_function(problem, reference, points[problem.domain.contains(points)], reference)
    except Exception:
        _LOG.debug("The finite-element reference could not be evaluated.", exc_info=True)
        return None


def _sample_function(
    problem: Problem, function: Function, features: Array, reference: Reference | None = None
) -> ReferenceValues:
    """Choose the check points, and evaluate `function` there and on the probe grid.

    `features` (N, d) are points in the solution's layers and spikes. `reference` is None if `function` is the exact
    solution, and otherwise is `function` itself.
    """
    pde = compile_problem(problem)
    domain, corners = pde.domain, find_corners(pde)
    side, d, grid = domain.longest_side, domain.dimension, make_probe_grid(domain).points
    sharpest = sorted(corners, key=lambda corner: corner.exponent)[:_MAX_CORNER_COUNT]
    corner_arcs = [sample_corner_arcs(corner, domain) for corner in sharpest]
    jumps = find_singular_points(pde, "jump")
    features = features[_is_far_from_jumps(jumps, features, domain)]
    if singular_candidates := [corner for corner in corners if corner.exponent < _MIN_REGULAR_EXPONENT]:
        distances, nearest = KDTree([corner.point for corner in singular_candidates]).query(features)
        scales = np.array([compute_corner_scale(corner, domain) for corner in singular_candidates])
        features = features[distances > CORNER_RADII[1] * scales[nearest]]
    point_groups = [grid, sample_near_boundary(domain), sample_interior(domain)[::2], *(arc[0] for arc in corner_arcs)]
    point_groups += [sample_corner_bisector(corner, domain) for corner in sharpest]
    point_groups.append(features if reference is None else _subsample_points(features, function(features)))
    points = np.vstack(point_groups)
    defined, values = _is_far_from_jumps(jumps, points, domain), function(points)

    magnitude, value_range = np.abs(values[defined]).max(), np.ptp(values[defined])
    span = float(value_range if value_range > _CONSTANT_RTOL * magnitude else magnitude or 1.0)
    singular = [
        corner.point for corner, arc in zip(sharpest, corner_arcs, strict=True) if _is_singular(function, arc, span)
    ]
    corner_tree = KDTree(find_singular_points(pde, "corner", "jump"))
    is_smooth = corner_tree.query(points)[0] > 2 * CORNER_RADII[0] * side
    check_indices = np.flatnonzero(defined[len(grid) :]) + len(grid)
    max_error = 0.0 if reference is None else reference.estimate_max_error(np.vstack([points[defined], features]))
    return ReferenceValues(
        is_exact=reference is None,
        values=make_read_only(values[: len(grid)]),
        defined=make_read_only(defined[: len(grid)]),
        check_points=make_read_only(points[check_indices]),
        check_values=make_read_only(values[check_indices]),
        span=span,
        error=0.0 if reference is None else reference.error,
        uncertainty=max_error / span,
        singular_corners=np.reshape(singular, (-1, d)),
        layer_width=_estimate_layer_width(function, problem, points[check_indices][is_smooth[check_indices]], span),
        domain=domain,
        jumps=jumps,
    )


def _subsample_points(points: Array, values: Array) -> Array:
    """Return the first `MAX_LAYER_POINTS` of the shuffled `points`, and those with the minimum and maximum `values`."""
    return np.vstack([points[:MAX_LAYER_POINTS], points[[values.argmin(), values.argmax()]]])


def _is_far_from_jumps(jumps: Array, points: Array, domain: Domain) -> Mask:
    if not len(jumps):
        return np.ones(len(points), bool)
    return np.asarray(KDTree(jumps).query(points)[0] > _JUMP_RADIUS * domain.longest_side)


def _is_singular(function: Function, arc: Array, span: float) -> bool:
    """Return whether `function` varies across the wedge as r to a power below 1, by a measurable amount."""
    far, near = np.ptp(function(arc.reshape(-1, 2)).reshape(2, -1), axis=1)
    return bool(far > 1e-3 * span and near > far * (CORNER_RADII[1] / CORNER_RADII[0]) ** _MIN_REGULAR_EXPONENT)


def _estimate_layer_width(function: Function, problem: Problem, points: Array, span: float) -> float:
    """Return `span` over the maximum slope at `points`, from one-sided differences inside the domain."""
    domain, slopes = problem.domain, [0.0]
    step, values = 10 * domain.probe_offset, function(points)
    for offset in step * np.vstack([np.eye(domain.dimension), -np.eye(domain.dimension)]):
        if (inside := domain.contains(points + offset)).any():
            slopes.append(np.abs(function(points[inside] + offset) - values[inside]).max() / step)
    return float(span / max(slopes)) if max(slopes) else np.inf
