"""Search for settings that reach a tolerance, by uniform or by adaptive refinement, whichever is cheaper.

A smooth single-scale solution converges fastest with a smooth kernel and a larger n; a multiscale one does not
improve. One solve at the enriched defaults distinguishes them, and the other strategy is the fallback.

The search first solves the unchanged experiment, then the enriched defaults. The minimum error so far decides the rest:

- Within 0.2% of the range (2% in 3-D), the solution has one scale. The search increases n with a smooth kernel and more
  layers of outer centres (`_SMOOTH_SETTINGS`). If that fails, it refines adaptively.
- If the error is larger or unknown, the search refines adaptively, with τ = 8 for a tolerance below 10⁻⁴ in 1-D and
  2-D. If that fails, it increases n, provided that some n could resolve the solution. A coefficient that varies without
  a jump gets the first-order system for this.

Each strategy stops at `_MAX_ENTRY_COUNT`, at the host's limits, or when the error stops decreasing.

With an exact solution the error is measured. Otherwise it is the smaller of two estimates. One is the distance from the
finite-element reference, plus that reference's error. The other is twice the change from the previous solve, or twice
the adaptive estimate, and is used only if the reference agrees within its uncertainty.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from core._util import progress
from core._util.arrays import Array
from core._util.messages import EDIT_REMEDY, Finding, format_scientific
from core._util.values import Number
from core.discretization.adaptive.steps import MAX_COLUMN_COUNT
from core.experiment import Experiment
from core.experiment.defaults import make_default_method
from core.experiment.method import SETTINGS
from core.refinement import solve, solve_steps
from core.solution import Solution
lazy from core.pde.checks.wellposed import compile_problem

TOLERANCE_SETTING = Number("Tolerance", "The largest error wanted, over the solution's range.", 1e-14, 0.1)
_SMOOTH_SETTINGS = {
    1: {"tau": 9, "outer_layers": 6},
    2: {"tau": 9, "outer_layers": 6},
    3: {"tau": 8, "outer_layers": 3},
}
"""The settings for a smooth solution, in each dimension. They gain three to five digits at the same n."""
_N_GROWTH_FACTORS = {1: 2.0, 2: 1.4, 3: 1.25}  # of n: each step about doubles the number of centres
_MAX_ENTRY_COUNT = 150_000_000  # the last step then takes under a minute on two cores
_MIN_CHANGE = 1e-11  # two solves may agree more closely than this by chance
_MULTISCALE_THRESHOLDS = {1: 2e-3, 2: 2e-3, 3: 2e-2}  # the enriched defaults do ten times better on a single scale
_MIN_REDUCTION, _MAX_STALL_COUNT = 4, 2  # stop after this many consecutive steps with a smaller error reduction
_MAX_STALLED_GROWTH, _MIN_COLUMN_COUNT = 3, 500  # stop if the columns grow by this factor without progress
_TIGHT_TOLERANCE, _SMOOTH_TAU = 1e-4, 8  # below this tolerance, adaptive refinement needs fewer columns at this τ


@dataclass(frozen=True)
class TuningResult:
    """The best `experiment` tried, and its estimated `error`, which is infinite if no estimate is available."""

    experiment: Experiment
    tolerance: float
    error: float
    finding: Finding
    """Reports the chosen settings and the error. It is a warning if the tolerance was not reached."""

    @property
    def is_converged(self) -> bool:
        return self.error <= self.tolerance


def tune_settings(experiment: Experiment, tolerance: float, max_centers: int | None = None) -> TuningResult:
    """Search for settings of `experiment` that reach `tolerance`, with at most `max_centers` centres."""
    return _SettingsSearch(experiment, tolerance, max_centers).run()


def solve_to_tolerance(experiment: Experiment, tolerance: float, symmetry: bool = True) -> Solution:
    """Solve with the settings that `tune_settings` finds, and add a finding that reports them and the error."""
    search = _SettingsSearch(experiment, tolerance, None, symmetry)
    tuning = search.run()
    solution = search.solution or solve(tuning.experiment, symmetry=symmetry)
    solution.estimated_error = tuning.error
    findings, warning_count = solution.accuracy_findings, len(solution.warnings)
    solution.accuracy_findings = (*findings[:warning_count], tuning.finding, *findings[warning_count:])
    return solution


class _SettingsSearch:
    """The state of one search. `best` has `min_error`; `solution` is its solution if it was solved last, else None."""

    def __init__(self, initial: Experiment, tolerance: float, max_centers: int | None, symmetry: bool = True) -> None:
        initial = initial.uniform if initial.is_automatic else initial  # the search chooses the refinement itself
        self.initial, self.max_centers, self.symmetry = initial, max_centers, symmetry
        self.tolerance = TOLERANCE_SETTING.read("tolerance", tolerance) or 0.0
        self.best, self.min_error = initial, math.inf
        self.solution: Solution | None = None
        self._default_method = make_default_method(initial.problem.domain, "enriched")
        self._base = Experiment(initial.problem, replace(self._default_method, n=3))
        self._previous_values: Array | None = None
        self._resolving_n, self._solve_count = 0.0, 0

    @property
    def is_converged(self) -> bool:
        return self.min_error <= self.tolerance

    def run(self) -> TuningResult:
        pde = compile_problem(self.initial.problem)
        if self.initial.is_adaptive or len(pde.source_singularities):
            self._refine_adaptively()
        else:
            self._try_experiment(self.initial)
            refinements = _iter_uniform_refinements(self._base, self._default_method.n, self.max_centers)
            default = next(refinements, self.initial)
            if default != self.initial and not self.is_converged:
                self._try_experiment(default)
            smooth = self._base.with_settings(_SMOOTH_SETTINGS[self.initial.dimension])
            if self.min_error <= _MULTISCALE_THRESHOLDS[self.initial.dimension]:
                self._refine_uniformly(smooth)
                self._refine_adaptively()
            else:
                self._refine_adaptively()
                if pde.flux is not None and not pde.flux.expression.is_Number and not pde.flux.jump_level_sets:
                    # The cells cannot resolve a curved layer in c, but the first-order system can.
                    self._refine_uniformly(self._base.with_settings({"form": "first-order"}))
                elif self._resolving_n < smooth.max_n and math.isfinite(self.min_error):
                    self._refine_uniformly(smooth)
        finding = _make_finding(self.initial, self.best, self.tolerance, self.min_error)
        return TuningResult(self.best, self.tolerance, self.min_error, finding)

    def _refine_uniformly(self, base: Experiment) -> None:
        stall_count, min_error = 0, math.inf
        for experiment in _iter_uniform_refinements(base, self._default_method.n, self.max_centers):
            if self.is_converged or stall_count == _MAX_STALL_COUNT:
                return
            error = self._try_experiment(experiment)
            stall_count = 0 if error < min_error / _MIN_REDUCTION else stall_count + 1
            min_error = min(min_error, error)

    def _refine_adaptively(self) -> None:
        """Run adaptive steps until one reaches the tolerance, or they stall or end.

        `refinement_tolerance` is set lower, so that the loop continues if its own estimate proves too optimistic.
        """
        if self.is_converged:
            return
        uses_default_tau = self.tolerance >= _TIGHT_TOLERANCE or self.initial.dimension == 3
        settings = {
            "n": min(self._default_method.n, self._base.max_n),
            "refinement": "adaptive",
            "refinement_tolerance": max(float(f"{self.tolerance / 10:.3g}"), TOLERANCE_SETTING.low),
            "tau": self._default_method.tau if uses_default_tau else _SMOOTH_TAU,
        }
        experiment = self._base.with_settings(settings)
        steps, stop_reason = solve_steps(experiment, self.max_centers or MAX_COLUMN_COUNT), None
        min_error, baseline_columns = math.inf, 0
        while not (stop_reason or self.is_converged):
            with self._begin_solve(f"trying adaptive refinement, solve {self._solve_count + 1}"):
                solution = next(steps)
            assert solution.step is not None
            stop_reason = solution.step.ending
            solution.diagnostics.experiment = experiment.with_settings({"refinement_steps": solution.step.number})
            error, columns = self._record_solution(solution), solution.weighted_system.shape[1]
            if error < min_error / 2 or math.isinf(error):
                min_error, baseline_columns = error, columns
            elif columns > _MAX_STALLED_GROWTH * max(baseline_columns, _MIN_COLUMN_COUNT):
                return
            del solution  # and its factorisation, before the next is made

    def _try_experiment(self, experiment: Experiment) -> float:
        with self._begin_solve(f"trying τ = {experiment.method.tau:g}, n = {experiment.method.n}"):
            return self._record_solution(solve(experiment, symmetry=self.symmetry))

    def _begin_solve(self, message: str) -> AbstractContextManager[None]:
        """Open a solve's progress stage. The solve count is unknown, so each takes a fifth of the remaining range."""
        remaining, self.solution = 0.8**self._solve_count, None
        self._solve_count += 1
        return progress.track_subtask(1 - remaining, remaining / 5, message)

    def _record_solution(self, solution: Solution) -> float:
        error = _estimate_error(solution, self._previous_values)
        if error < self.min_error or math.isinf(self.min_error):
            self.best, self.min_error, self.solution = solution.experiment, error, solution
        self._previous_values = solution.diagnostics.check_values
        if solution.comparison:
            self._resolving_n = solution.collocation.domain.longest_side / solution.comparison.layer_width
        return error


def _iter_uniform_refinements(base: Experiment, n: int, max_centers: int | None) -> Iterator[Experiment]:
    """Yield `base` at increasing sizes up to the limits, starting at `n` or at the largest allowed size if smaller."""
    max_n = 2
    for size in range(3, base.max_n + 1):
        estimate = base.estimate_size(size)
        if estimate.entries > _MAX_ENTRY_COUNT or estimate.centers > (max_centers or math.inf):
            break
        max_n = size
    n = min(n, max_n)
    while 3 <= n <= max_n:
        yield base.with_settings({"n": n})
        next_n = round((n - 1) * _N_GROWTH_FACTORS[base.dimension]) + 1
        n = max_n if 1.15 * n < max_n < next_n else max(next_n, n + 1)


def _estimate_error(solution: Solution, previous_values: Array | None) -> float:
    """Return an upper estimate of `error_range`, given the previous solve's values at the same points."""
    reference, distance = solution.comparison, solution.error_range
    if reference is None or distance is None or solution.accuracy.error is None:
        return math.inf
    if reference.is_exact or previous_values is None:
        return distance + reference.uncertainty
    if solution.step is not None:  # the loop's estimate can be somewhat low at a narrow peak
        change = 2 * solution.step.estimate
    else:  # the change bounds the error if that has at least halved; twice the change allows for a slower fall
        change = 2 * float(np.abs(solution.diagnostics.check_values - previous_values).max()) / reference.span
    change = max(change, _MIN_CHANGE)
    agrees = distance <= 2 * reference.uncertainty + change  # two solves may share an error that the reference lacks
    estimate = max(change, distance - 2 * reference.uncertainty) if agrees else math.inf
    return min(distance + reference.uncertainty, estimate)


def _make_finding(initial: Experiment, chosen: Experiment, tolerance: float, error: float) -> Finding:
    old, new = initial.method.to_table(), chosen.method.to_table()
    changes = ", ".join(f"{name} = {_format_setting(new[name])}" for name in SETTINGS if old[name] != new[name])
    settings = f"With {changes}" if changes else "With the settings as they were"
    error_text = "the error could not be estimated"
    if not math.isinf(error):
        error_text = f"the estimated error is {format_scientific(error, 2)}"
    if error <= tolerance:
        text = f"{settings}, {error_text}, within the tolerance of {tolerance:g}."
        return Finding("tolerance", "Tolerance reached", text, warning=False)
    text = f"No settings within the limits reach the tolerance of {tolerance:g}. {settings}, {error_text}."
    text += " Ask for less, or smooth the problem."
    return Finding("tolerance", "Tolerance not reached", text, remedy=EDIT_REMEDY)


def _format_setting(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
