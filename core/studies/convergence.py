"""Convergence studies: the error at a sequence of sizes, and the rate fitted to the usable levels.

Adaptive refinement ignores n and has no single h. The levels are then its steps, and no rate is fitted.

The fit excludes a level for one of these reasons:

- *Unstable*: its amplification is above 3, so its error does not reflect the rate of a stable method.
- *Same h*: a larger n has the same h, or n hardly changes h along the entire curve, as with custom centres.
- *Unresolved*: its error is 20% or more.
- *Rounding floor*: its error is below about 1e-14, or below 15 times the rounding error of Σ αⱼΦ, or below 50 times
  that if the solve is damped. This floor is only estimated, so a level that lies on the fitted line is included.
- *Another floor*: its error is below 3 times the reference's error, or the error caused by noise or λ.
- *Flat*: the curve ends with a slope below 2, within 50 times the reference's error, and the level's error is
  below 3 times the finest level's.

Then the coarsest level is dropped while it deviates over 25% from the line through the others. No rate is fitted if the
finest level's error exceeds 3 times the minimum, even if that level is unstable. That includes noise, which grows
with n only if the fit is unstable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
lazy import pandas

from core._util.fitting import fit_power_law
from core._util.messages import InputError
from core.diagnostics.measures.perturbation import PerturbationEffects
from core.experiment import Experiment
from core.experiment.defaults import compute_enriched_n
from core.experiment.method import MAX_N, PAPER_EXPONENT
from core.linalg.factorization import MACHINE_EPSILON
from core.refinement import solve, solve_steps
from core.solution import Solution
from core.studies.callables import renew_callables
from core.studies.table import Column, Table, compute_observed_orders

_DEFAULT_SIZES = {1: (9, 13, 21, 31, 41, 61, 81), 2: (7, 11, 15, 21, 29, 41), 3: (5, 6, 7, 8, 9, 11)}  # h ratios ≈ √2
_SIZE_FRACTIONS = (0.25, 0.33, 0.43, 0.57, 0.75, 1)  # of the enriched space's default n
_MAX_ENTRY_COUNT = 40_000_000  # a few seconds without symmetry

UNRESOLVED, PREASYMPTOTIC, GROWING = "unresolved", "before the asymptotic range", "the error grows again"
ROUNDING_FLOOR, REFERENCE_FLOOR = "at the rounding floor", "at the reference's own error"
NOISE_FLOOR, REGULARIZATION_FLOOR = "at the noise's floor", "at the floor that λ sets"
FLAT, ADAPTIVE = "flat near the reference's own error", "adaptive refinement has no one h"
UNSTABLE, SAME_H, FIXED_NODES = "unstable", "n does not change h", "your nodes are fixed"
_MIN_H_EXPONENT = 0.25  # n controls h if h falls at least like n to minus this power; a grid has 1
_MIN_ERROR = 50 * MACHINE_EPSILON  # a solution in the trial space is accurate to a few units of rounding
_NEAR_REFERENCE_FACTOR = 50  # times the reference's estimated error, which has been up to 30 times too small
_FLAT_RATE_THRESHOLD = 2  # half of the minimum rate that the theory predicts
_FLOOR_FACTOR = 3  # a floor accounts for a third or more of an error within this factor of it
_UNRESOLVED_THRESHOLD = 0.2  # a relative error too large to indicate a rate
_MAX_FIT_DEVIATION = 1.25  # the factor by which the coarsest level may deviate from the line through the finer ones
_NONSMOOTH_CAUSES = ("singular-solution", "rough-data", "boundary-jump", "coefficient-jump", "leading-jump")
_GROWTH_FACTOR = 3  # no rate is fitted if the error is this many times that of a coarser level


@dataclass(frozen=True)
class Level:
    """One solve, with its relative L² error. `floor` names what limits the error, where that is no longer h."""

    n: int
    h: float
    error: float
    floor: str | None = None
    is_near_reference: bool = False
    """Whether the error is small enough to be the reference's, whose own error is only estimated."""
    columns: int = 0
    step: int | None = None
    """The step number under adaptive refinement, where `n` and `h` are meaningless."""
    is_singular: bool = False
    """Whether the problem's solution is not smooth, so that no rate is predicted."""
    is_unstable: bool = False
    """Whether the amplification is above 3."""

    @classmethod
    def from_solution(cls, solution: Solution) -> Level:
        error, reference = solution.error_l2, solution.comparison
        if error is None or reference is None:
            raise InputError("There is no exact solution or reference to measure convergence against.")
        floor, effects = None, PerturbationEffects(solution.diagnostics, order=2)
        noise_fraction, regularization_fraction = effects.noise_fraction, effects.regularization_fraction
        if solution.experiment.has_fixed_nodes:
            floor = FIXED_NODES
        elif _FLOOR_FACTOR * (noise_fraction + regularization_fraction) > 1:
            floor = NOISE_FLOOR if noise_fraction > regularization_fraction else REGULARIZATION_FLOOR
        elif solution.diagnostics.is_rounding_limited or error < _MIN_ERROR:
            floor = ROUNDING_FLOOR
        elif error < _FLOOR_FACTOR * reference.error:
            floor = REFERENCE_FLOOR
        return cls(
            n=solution.experiment.method.n,
            h=solution.fill_distance,
            error=error,
            floor=floor,
            is_near_reference=error < _NEAR_REFERENCE_FACTOR * reference.error,
            columns=solution.weighted_system.shape[1],
            step=solution.step.number if solution.step else None,
            is_singular=_is_singular(solution),
            is_unstable=solution.is_unstable,
        )


@dataclass(frozen=True)
class Convergence:
    """The `levels` of a convergence study from coarse to fine, and the fitted `rate`, if there is one.

    `left_out` has an entry for each level: the reason why the fit excludes it, or None if it is included.
    """

    levels: tuple[Level, ...]
    left_out: tuple[str | None, ...]
    rate: float | None
    experiment: Experiment | None = field(default=None, compare=False, repr=False)
    """The argument of `convergence`, from which a plot takes the predicted rate."""

    def to_pandas(self) -> pandas.DataFrame:
        """Return a row per level: `n`, `h`, `error_l2`, its observed order, and `remarks` on exclusion or instability.

        Under adaptive refinement the rows have `step`, `n_columns` and `error_l2`.
        """
        return self._to_table().to_pandas()

    def to_latex(self) -> str:
        """Return the table of `to_pandas` as a LaTeX `tabular`, with any fitted rate beneath."""
        return self._to_table().to_latex(None if self.rate is None else {"error_l2_order": self.rate})

    def _repr_html_(self) -> str:
        return self._to_table().to_html(str(self))

    def _to_table(self) -> Table:
        errors = Column("error_l2", "Relative L² error", [level.error for level in self.levels], ".2e")
        if ADAPTIVE in self.left_out:
            steps = Column("step", "Step", [level.step for level in self.levels])
            columns = Column("n_columns", "Columns", [level.columns for level in self.levels])
            return Table([steps, columns, errors], [""] * len(self.levels))
        sizes = Column("n", "n", [level.n for level in self.levels])
        h = Column("h", "h", [level.h for level in self.levels], "#.3g")
        spacings = np.where([reason == SAME_H for reason in self.left_out], np.nan, h.values)
        orders = Column("error_l2_order", "Order", compute_observed_orders(spacings, errors.values).tolist(), "z.2f")
        return Table([sizes, h, errors, orders], list(map(_format_remark, self.levels, self.left_out, strict=True)))

    @property
    def exclusion_text(self) -> str:
        """The sizes excluded from the fit, with reasons, as in "n = 7, 11 (unresolved)". Empty if there are none."""
        sizes_by_reason: dict[str, list[str]] = {}
        for level, reason in zip(self.levels, self.left_out, strict=True):
            if reason:
                sizes_by_reason.setdefault(reason, []).append(str(level.n))
        return "; ".join(f"n = {', '.join(sizes)} ({reason})" for reason, sizes in sizes_by_reason.items())

    def __str__(self) -> str:
        if ADAPTIVE in self.left_out:
            first, last = self.levels[0], self.levels[-1]
            start = f"{first.error:.1e} with {first.columns:,} columns at step {first.step}"
            end = f"{last.error:.1e} with {last.columns:,} at step {last.step}"
            return f"No rate, as {ADAPTIVE}. The error goes from {start} to {end}."
        if any(level.floor == FIXED_NODES for level in self.levels):
            return f"No rate, as {FIXED_NODES}: n changes none of them."
        level_reasons = list(zip(self.levels, self.left_out, strict=True))
        sizes = [level.n for level, reason in level_reasons if reason is None]
        text = "No rate." if self.rate is None else f"Rate {self.rate:.2f} over n = {sizes[0]} to {sizes[-1]}."
        if self.exclusion_text:
            text += f" Left out: {self.exclusion_text}."
        if any(level.is_unstable and reason != UNSTABLE for level, reason in level_reasons):
            text += f" Unstable at n = {', '.join(str(level.n) for level in self.levels if level.is_unstable)}."
        return text


def convergence(experiment: Experiment, sizes: Sequence[int] | None = None) -> Convergence:
    """Solve at each n and fit the rate of the L² error in h.

    Under adaptive refinement there is one level for each step, with its `step` and `columns`, and no rate.

    Parameters
    ----------
    experiment
        From `load` or `loads`.
    sizes
        The values of n. By default, sizes that solve within seconds, and the experiment's n. Must be None under
        adaptive refinement.

    Returns
    -------
    Convergence
        The `levels`, the `rate` or None, and why any level is `left_out` of the fit.

    Raises
    ------
    InputError
        If a size exceeds the limits, or there is no exact or reference solution.

    Examples
    --------
    >>> import core
    >>> round(core.convergence(core.load("pde1", tau=4)).rate)
    4
    """
    experiment = renew_callables(experiment)
    if experiment.is_adaptive:
        if sizes is not None:
            raise InputError("Adaptive refinement has no n to vary. Leave out the sizes to get a level for each step.")
        solutions = solve_steps(experiment)
    else:
        sizes = choose_refinement_sizes(experiment) if sizes is None else sizes
        solutions = map(solve, [experiment.with_settings({"n": n}) for n in sizes])
    levels = list(map(Level.from_solution, solutions))  # map releases each solution immediately
    return replace(fit_rate(levels), experiment=experiment)


def _format_remark(level: Level, reason: str | None) -> str:
    if reason == UNSTABLE:
        return "Unstable; not in the fit"
    remarks = ["Unstable" if level.is_unstable else "", f"Not in the fit: {reason}" if reason else ""]
    return "; ".join(filter(None, remarks))


def predict_rate(experiment: Experiment, level: Level | None) -> float | None:
    """Return the rate τ of Theorem 1, or None where the theorem does not apply.

    It assumes least squares for the expanded equation in the paper's trial space, a Sobolev kernel, sufficiently
    weighted boundary rows and a smooth solution. On a domain with corners, only an exact solution can establish
    smoothness, and a solved `level` may still report a singularity.
    """
    strategy, method, problem = experiment.strategy, experiment.method, experiment.problem
    is_another_method = experiment.scheme.adds_columns or strategy.is_square or method.form != "expanded"
    is_another_method |= not experiment.space_kind.uses_kernel_translates
    is_another_method |= experiment.has_fixed_rows or bool(method.center_epsilons)
    has_weak_boundary = strategy.uses_exponent and method.boundary_exponent < PAPER_EXPONENT
    may_be_singular = not (problem.exact or problem.domain.is_smooth) or (level is not None and level.is_singular)
    if is_another_method or has_weak_boundary or may_be_singular:
        return None
    return experiment.kernel.smoothness


def _is_singular(solution: Solution) -> bool:
    """Whether the solution is known not to be smooth: at a corner, or because of the problem's formulas."""
    assert solution.comparison is not None
    causes = {finding.cause for finding in solution.collocation.pde.findings}
    return len(solution.comparison.singular_corners) > 0 or not causes.isdisjoint(_NONSMOOTH_CAUSES)


def choose_refinement_sizes(experiment: Experiment) -> list[int]:
    """Return values of n that each solve within seconds, extended to the experiment's n if that is larger."""
    if experiment.has_fixed_nodes:
        return [experiment.method.n]
    default_sizes = _DEFAULT_SIZES[experiment.dimension]
    if experiment.method.space == "enriched":  # which needs fewer centres across the domain, but has a thin one's n
        default_n = compute_enriched_n(experiment.problem.domain)
        default_sizes = tuple(dict.fromkeys(max(3, round(fraction * default_n)) for fraction in _SIZE_FRACTIONS))
    sizes = [n for n in default_sizes if n <= MAX_N and experiment.estimate_size(n).entries <= _MAX_ENTRY_COUNT]
    max_n, experiment_n = max(sizes, default=3), experiment.method.n
    intermediate = [2 * round((max_n * experiment_n) ** 0.5 / 2) + 1] if experiment_n > 1.6 * max_n else []
    return sizes + intermediate + ([experiment_n] if experiment_n > max_n else [])


def fit_rate(levels: Sequence[Level]) -> Convergence:
    """Fit the least-squares slope of log error against log h, over the asymptotic range of `levels`."""
    if any(level.step is not None for level in levels):
        steps = tuple(sorted(set(levels), key=lambda level: (level.step or 0, level.columns)))
        return Convergence(steps, (ADAPTIVE,) * len(steps), None)
    sorted_levels = tuple(sorted(set(levels), key=lambda level: (-level.h, level.n)))
    plateau, repeated = _find_plateau_error(sorted_levels), _find_repeated_h(sorted_levels)
    reasons: list[str | None] = []
    for index, level in enumerate(sorted_levels):
        floor = SAME_H if index in repeated else level.floor or (ROUNDING_FLOOR if level.error == 0 else None)
        if floor is None and level.error < _FLOOR_FACTOR * plateau:
            floor = FLAT
        reasons.append(floor or (None if level.error < _UNRESOLVED_THRESHOLD else UNRESOLVED))
    growing = _find_growing_levels(sorted_levels, reasons)
    for index, level in enumerate(sorted_levels):
        if index in growing:
            reasons[index] = GROWING
        elif level.is_unstable and index not in repeated and level.floor != FIXED_NODES:
            reasons[index] = UNSTABLE
    if growing:
        return Convergence(sorted_levels, tuple(reasons), None)
    included = [index for index, reason in enumerate(reasons) if reason is None]
    h, error = np.array([[level.h, level.error] for level in sorted_levels]).reshape(-1, 2).T
    while finer_fit := fit_power_law(h[included[1:]], error[included[1:]]):
        deviation = abs(np.polyval(finer_fit, np.log(h[included[0]])) - np.log(error[included[0]]))
        if deviation <= np.log(_MAX_FIT_DEVIATION):
            break
        reasons[included.pop(0)] = PREASYMPTOTIC
    fit = fit_power_law(h[included], error[included])
    # The rounding floor is only estimated, so a level that stays on the fitted line has not reached it.
    for index in range(included[-1] + 1, len(sorted_levels)) if fit else ():
        assert fit is not None
        predicted = np.exp(np.polyval(fit, np.log(h[index])))
        if reasons[index] != ROUNDING_FLOOR or not _MIN_ERROR < error[index] <= _MAX_FIT_DEVIATION * predicted:
            break
        reasons[index] = None
        included.append(index)
        fit = fit_power_law(h[included], error[included])
    return Convergence(sorted_levels, tuple(reasons), None if fit is None else fit[0])


def _find_repeated_h(sorted_levels: Sequence[Level]) -> set[int]:
    """Return the indices of the levels whose h the next level repeats, or all indices if n hardly changes h."""
    sizes = [max(level.n, 1) for level in sorted_levels]
    if len(set(sizes)) > 1 and sorted_levels[0].h / sorted_levels[-1].h < (max(sizes) / min(sizes)) ** _MIN_H_EXPONENT:
        return set(range(len(sorted_levels)))
    return {index for index, (level, finer) in enumerate(pairwise(sorted_levels)) if math.isclose(level.h, finer.h)}


def _find_growing_levels(sorted_levels: Sequence[Level], reasons: Sequence[str | None]) -> list[int]:
    """Return the indices after the minimum error, if the last has `_GROWTH_FACTOR` times that error. Otherwise none."""
    candidates = [index for index, reason in enumerate(reasons) if reason is None]
    if not candidates:
        return []
    best = min(candidates, key=lambda index: sorted_levels[index].error)
    later = [index for index, level in enumerate(sorted_levels) if index > best and level.floor in (None, NOISE_FLOOR)]
    return later if later and sorted_levels[later[-1]].error > _GROWTH_FACTOR * sorted_levels[best].error else []


def _find_plateau_error(sorted_levels: Sequence[Level]) -> float:
    """Return the error at which the curve has flattened, if that may be the reference's error. Otherwise 0."""
    if len(sorted_levels) < 2 or not sorted_levels[-1].is_near_reference or sorted_levels[-1].error == 0:
        return 0.0
    coarser, finest = sorted_levels[-2:]
    gain = coarser.error / finest.error
    return finest.error if gain < (coarser.h / finest.h) ** _FLAT_RATE_THRESHOLD else 0.0
