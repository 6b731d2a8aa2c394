"""Worker tasks for the Stability tab."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core._util import Array, InputError, progress
from core.diagnostics import list_unmet_assumptions
from core.experiment import PAPER_EXPONENT, Experiment
from core.geometry import Boundary, make_probe_grid
from core.linalg import MACHINE_EPSILON
from core.pde import Problem
from core.refinement import solve
from core.stability import (
    EquivalenceInterval,
    LowerSum,
    Measurement,
    TraceConstants,
    compute_boundary_lower_sum,
    compute_equivalence_intervals,
    compute_interior_lower_sum,
    compute_inverse_constants,
    compute_stability_constants,
    get_space_norms,
)
from core.studies import Level
from dashboard.figures.raster import Raster, Slice
from dashboard.tasks.rasters import sample_raster
lazy from core.diagnostics import WorstCase, WorstCaseAnalysis

EXPONENTS = (0.0, 0.5, 1.0, PAPER_EXPONENT, 2.0, 2.5)


@dataclass(frozen=True, eq=False)
class TheoremConstants:
    """The stability constants at one size.

    `continuous` holds C_q for q = 0, 1, … from integrals, and `discrete` holds the same from sums over the points. For
    the chosen q, `by_exponent` holds C_q for each power p in ϑ = h⁻ᵖ, and `minimizer` samples the trial function that
    attains it. `boundary_weight` is the boundary's weight in the sums over that in the integrals.
    """

    h: float
    continuous: tuple[Measurement, ...]
    discrete: tuple[Measurement, ...]
    by_exponent: dict[float, Measurement]
    minimizer: Raster
    unmet_assumptions: tuple[str, ...]
    boundary_weight: float


@dataclass(frozen=True)
class EquivalenceIntervals:
    """Three ranges of the discrete norm² over the continuous one, on the experiment's own points.

    `raw` uses the unscaled weights, `scaled` the scaled ones, and `l2` is for the L² norm. `boundary_weight` is the
    boundary's weight in the scaled sums over that in the integrals.
    """

    raw: EquivalenceInterval
    scaled: EquivalenceInterval
    l2: EquivalenceInterval
    boundary_weight: float


@dataclass(frozen=True)
class Equivalences:
    """Per strategy, the range of the scaled discrete norm² over the continuous one. `fill_distance_ratio` is h_Y/h."""

    scaled: dict[str, EquivalenceInterval]
    fill_distance_ratio: float


@dataclass(frozen=True)
class TheoremSample:
    """The data of one uniform solve for the view of Theorem 1.

    `condition` is that of the normal equations. `errors[t]` is the error in H^t, for each t that can be measured.
    """

    h: float
    condition: Measurement
    errors: dict[int, Level]
    unmet_assumptions: tuple[str, ...]


type _OptionalWorstCase = WorstCase | None  # an alias, as a dataclass would force the lazy import


@dataclass(frozen=True, eq=False)
class WorstCaseSample:
    """The worst-case `error` of one solve, the `optimum` for its points, and on request the `worst_case` function.

    A value that could not be computed is NaN or None, and `failure` gives the reason.
    """

    h: float
    error: float
    optimum: float
    worst_case: _OptionalWorstCase
    failure: str


@dataclass(frozen=True, eq=False)
class LemmaSums:
    """The sums of Lemmas 1 and 2 at one value of C. `boundary` is None in 1-D.

    If `is_rounding_limited`, the residual is rounding error.
    """

    interior: LowerSum
    boundary: LowerSum | None
    residual: Raster
    is_rounding_limited: bool


def measure_constants(experiment: Experiment, q: int, max_order: int) -> TheoremConstants:
    """Measure the constants of the orders 0 to `max_order`, and that of order `q` for each exponent of ϑ."""
    space, collocation, method = get_space_norms(experiment), experiment.discretize(), experiment.method
    orders = range(max_order + 1)
    exponents = sorted({*EXPONENTS, method.boundary_exponent})
    energies = {p: space.make_energy_norm(p) for p in exponents}
    continuous = energies[method.boundary_exponent]
    _, discrete = space.make_discrete_norms(collocation)

    # A case is the norm in which the residual is measured, and an order. Each case is measured only once.
    by_order = [(norm, k) for norm in (continuous, discrete) for k in orders]
    by_exponent = [(norm, q) for norm in energies.values()]
    cases = list(dict.fromkeys([*by_order, *by_exponent]))
    progress.report(0.1, "factoring the norms")
    measured = dict(zip(cases, compute_stability_constants(space, cases), strict=True))
    coefficients = measured[continuous, q].coefficients
    return TheoremConstants(
        space.h,
        tuple(measured[continuous, k].quotient for k in orders),
        tuple(measured[discrete, k].quotient for k in orders),
        {p: measured[norm, q].quotient for p, norm in energies.items()},
        _sample_function(experiment.problem, lambda points: space.evaluate(points, coefficients)),
        tuple(list_unmet_assumptions(collocation)),
        space.measure_boundary_weight(collocation),
    )


def measure_equivalences(experiment: Experiment, strategies: tuple[str, ...]) -> Equivalences:
    space = get_space_norms(experiment)
    continuous = space.make_energy_norm(experiment.method.boundary_exponent)
    collocations = [experiment.with_settings({"weights": name}).discretize() for name in strategies]
    pairs = [(space.make_discrete_norms(collocation)[1], continuous) for collocation in collocations]
    ranges = compute_equivalence_intervals(pairs)
    return Equivalences(dict(zip(strategies, ranges, strict=True)), collocations[0].largest_interior_gap[0] / space.h)


def measure_intervals(experiment: Experiment) -> EquivalenceIntervals:
    space, collocation = get_space_norms(experiment), experiment.discretize()
    continuous = space.make_energy_norm(experiment.method.boundary_exponent)
    pairs = [(norm, continuous) for norm in space.make_discrete_norms(collocation)]
    pairs.append((space.make_discrete_l2_norm(collocation), space.make_sobolev_norm(0)))
    raw, scaled, l2 = compute_equivalence_intervals(pairs)
    return EquivalenceIntervals(raw, scaled, l2, space.measure_boundary_weight(collocation))


def measure_theorem_sample(experiment: Experiment) -> TheoremSample:
    solution = solve(experiment)
    errors = {}
    if solution.error_l2 is not None:
        level = Level.from_solution(solution)
        for t, error in enumerate((solution.error_l2, solution.error_h1, solution.error_h2)):
            if error is not None:
                errors[t] = Level(level.n, level.h, error, level.floor, is_unstable=level.is_unstable)
    condition = Measurement.from_estimates(solution.condition**2, MACHINE_EPSILON * solution.condition)
    return TheoremSample(solution.fill_distance, condition, errors, tuple(list_unmet_assumptions(solution.collocation)))


def measure_worst_case(experiment: Experiment, with_function: bool) -> WorstCaseSample:
    solution = solve(experiment)
    error, optimum, worst_case, failure = np.nan, np.nan, None, ""
    try:
        analysis = WorstCaseAnalysis(experiment, solution.solved)
        error = analysis.compute_error()
        worst_case = analysis.sample_worst_case() if with_function else None
        optimum = analysis.compute_optimal_error()
    except InputError as exception:
        failure = str(exception)
    return WorstCaseSample(solution.fill_distance, error, optimum, worst_case, failure)


def measure_traces(experiment: Experiment) -> TraceConstants:
    return compute_inverse_constants(get_space_norms(experiment))


def measure_sums(experiment: Experiment, factor: float) -> LemmaSums:
    """Solve `experiment`, and compute the lemmas' sums for the residual. `factor` is the lemmas' C."""
    solution = solve(experiment)
    domain, n, radius = experiment.problem.domain, experiment.method.n, factor * solution.fill_distance

    def compute_misfit(boundary: Boundary) -> Array:
        conditions, data = solution.collocation.pde.conditions(boundary)
        return conditions(*solution.solved.derivatives(conditions.points)) - data

    return LemmaSums(
        compute_interior_lower_sum(solution.solved.residual, domain, n, radius),
        compute_boundary_lower_sum(compute_misfit, domain, n, radius) if domain.dimension > 1 else None,
        _sample_function(experiment.problem, solution.solved.residual),
        solution.diagnostics.is_rounding_limited,
    )


def _sample_function(problem: Problem, function: Callable[[Array], Array]) -> Raster:
    """Return a raster with the one field "function". In 3-D, its slice passes through the maximum of |function|."""
    view_slice, points = Slice(), make_probe_grid(problem.domain).points
    if problem.domain.dimension == 3:
        view_slice = Slice.from_point(problem.domain, points[np.nanargmax(np.abs(function(points)))])
    return sample_raster(problem, view_slice, {"function": function})
