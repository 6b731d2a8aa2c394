"""Work units: experiments that can share an assembly or a factorisation, solved and measured together."""

import logging
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from core._util.arrays import Array
from core._util.diskcache import DiskCache
from core._util.messages import Finding, InputError
from core.diagnostics.measures.amplification import MAX_STABLE_AMPLIFICATION
from core.diagnostics.verdict.metrics import DiagnosticMetrics
from core.diagnostics.verdict.verdict import assess_solution
from core.discretization.strategies import PluginStrategy
from core.experiment import Experiment
from core.experiment.files import to_table
from core.experiment.plugins import compute_plugin_fingerprint
from core.refinement import solve_batch
from core.solution import Solution
from core.stability import measure_stability
from core.studies import quantities
from core.studies.convergence import Level
from core.studies.quantities import FUNCTION_PREFIX, STABILITY_CONSTANTS, StudyQuantity

_MAX_UNIT_SIZE = 12  # experiments; more would delay progress reports and leave other workers idle
_ROW_INVARIANT_SETTINGS = {
    "weights": "identity",
    "seed": 0,
    "boundary_exponent": 0,
    "theta": 0,
    "q": 0,
    "noise": 0,
    "regularization": 0,
}
_logger = logging.getLogger("kansalab.studies")


@dataclass(frozen=True, eq=False)
class SampledSolution:
    """u and |u − reference| on the grid `axes`, NaN outside the domain."""

    axes: tuple[Array, ...]
    values: Array
    difference: Array


@dataclass(frozen=True, eq=False)
class Outcome:
    """The diagnostic `values` by key and the `warnings` of one solve, or its `failure` message.

    `stability_warnings` concern the constants of the theorems, if those were measured. `warnings` is empty unless
    `has_verdict`.
    """

    values: Mapping[str, float | None] = field(default_factory=dict)
    warnings: tuple[Finding, ...] = ()
    compared_with: str | None = None
    level: Level | None = None
    sampled_solution: SampledSolution | None = None
    failure: str = ""
    amplification: float | None = None
    stability_warnings: tuple[Finding, ...] = ()
    has_verdict: bool = True

    @property
    def is_unstable(self) -> bool:
        return self.amplification is not None and self.amplification > MAX_STABLE_AMPLIFICATION


type Outcomes = Mapping[Experiment, Outcome]


@dataclass(frozen=True)
class WorkUnit:
    """Experiments, and what to measure of each: the keys of `diagnostics` (see `quantities`), and user `functions`.

    `with_samples` requests each one's `SampledSolution`, and `with_verdict` its verdict.
    """

    experiments: tuple[Experiment, ...]
    diagnostics: tuple[str, ...]
    with_samples: bool = False
    functions: tuple[StudyQuantity, ...] = ()
    with_verdict: bool = True

    @property
    def cost(self) -> float:
        """An estimate proportional to the run time: a constant for each solve, plus one shared factorisation."""
        size = self.experiments[0].size
        return 1e9 * len(self.experiments) + size.entries * (1000 + (size.stencil_size or size.columns))

    def split_experiments(self) -> list[WorkUnit]:
        return [replace(self, experiments=(experiment,)) for experiment in self.experiments]


def group_experiments(
    experiments: Iterable[Experiment],
    diagnostics: Iterable[str],
    functions: tuple[StudyQuantity, ...] = (),
    with_verdict: bool = True,
) -> list[WorkUnit]:
    """Group `experiments` that may share work into units, cheapest first. `solve_batch` finds what is shared."""
    groups: dict[Hashable, list[Experiment]] = defaultdict(list)
    for experiment in dict.fromkeys(experiments):
        problem = experiment.problem
        constants = tuple(constant.value for constant in problem.constants if constant.name in problem.equation)
        method = experiment.method.with_settings(_ROW_INVARIANT_SETTINGS)
        groups[problem.domain, problem.equation, constants, method].append(experiment)
    names = tuple(diagnostics)
    units = [
        WorkUnit(tuple(members[start : start + _MAX_UNIT_SIZE]), names, functions=functions, with_verdict=with_verdict)
        for members in groups.values()
        for start in range(0, len(members), _MAX_UNIT_SIZE)
    ]
    return sorted(units, key=lambda unit: unit.cost)


def measure_unit(unit: WorkUnit) -> Iterator[tuple[Experiment, Outcome]]:
    """Yield one outcome for each experiment of `unit`.

    After a failure the rest are solved individually, so that only the experiment that caused it fails.
    """
    pending = dict.fromkeys(unit.experiments)
    try:
        for experiment, outcome in _measure_together(unit):
            del pending[experiment]
            yield experiment, outcome
    except Exception as error:
        if len(unit.experiments) == 1:
            yield pending.popitem()[0], Outcome(failure=_describe_failure(error))
    for single_unit in replace(unit, experiments=tuple(pending)).split_experiments():
        yield from measure_unit(single_unit)


def load_cached_outcomes(unit: WorkUnit, cache: DiskCache | None) -> tuple[dict[Experiment, Outcome], WorkUnit]:
    """Return the cached outcomes that have everything `unit` requests, and a unit of the other experiments.

    A user function may have changed under the same name, so a unit with one is always measured again.
    """
    outcomes = {}
    if cache and not unit.functions:
        for experiment in filter(_is_cacheable, unit.experiments):
            if (cached := cache.get(_make_cache_key(experiment))) and _is_complete(cached, unit):
                outcomes[experiment] = cached
    uncached = tuple(experiment for experiment in unit.experiments if experiment not in outcomes)
    return outcomes, replace(unit, experiments=uncached)


def cache_outcome(experiment: Experiment, outcome: Outcome, cache: DiskCache | None) -> None:
    """Merge `outcome` into the cache entry of `experiment`. A failure is not cached, as its cause may be transient."""
    if cache and not outcome.failure and _is_cacheable(experiment):
        cached = cache.get(_make_cache_key(experiment)) or outcome
        values = {**cached.values, **outcome.values}
        merged = replace(
            outcome if outcome.has_verdict else cached,
            values={key: value for key, value in values.items() if not key.startswith(FUNCTION_PREFIX)},
            sampled_solution=outcome.sampled_solution or cached.sampled_solution,
            stability_warnings=outcome.stability_warnings or cached.stability_warnings,
        )
        cache.put(_make_cache_key(experiment), merged)


def _is_complete(outcome: Outcome, unit: WorkUnit) -> bool:
    """Whether `outcome` has everything that `unit` requests."""
    has_values = outcome.values.keys() >= set(unit.diagnostics)
    has_samples = outcome.sampled_solution is not None or not unit.with_samples
    return has_values and has_samples and (outcome.has_verdict or not unit.with_verdict)


def _is_cacheable(experiment: Experiment) -> bool:
    """Whether the cache key determines the outcome. It does not if a callable may have changed at unsampled points.

    The key holds a plugin's weights at the uniform points, which are all the points under uniform refinement only.
    """
    has_unknown_weights = isinstance(experiment.strategy, PluginStrategy) and experiment.method.refinement != "uniform"
    return not (has_unknown_weights or experiment.problem.callables)


def _make_cache_key(experiment: Experiment) -> str:
    table = to_table(experiment)
    table["problem"].pop("results", None)  # a result is cached under its formula, not its name
    return repr(table) + compute_plugin_fingerprint(experiment)


def _measure_together(unit: WorkUnit) -> Iterator[tuple[Experiment, Outcome]]:
    for index, solution in solve_batch(unit.experiments):
        outcome = _measure_solution(solution, unit)
        del solution  # it holds a factorisation, and the next one is made before this name is bound again
        yield unit.experiments[index], outcome


def _measure_solution(solution: Solution, unit: WorkUnit) -> Outcome:
    reference, sampled_solution = solution.comparison, None
    if unit.with_samples and reference:
        grid, values = solution.grid, solution.grid_values
        difference = abs(values - reference.values)
        sampled_solution = SampledSolution(grid.axes, grid.to_image(values), grid.to_image(difference))
    findings: tuple[Finding, ...] = ()
    if unit.with_verdict:
        findings = assess_solution(DiagnosticMetrics(solution.diagnostics, solution.accuracy, allow_trials=False))
    stability = measure_stability(solution.experiment) if STABILITY_CONSTANTS.keys() & unit.diagnostics else None
    evaluators = {key: partial(quantities.measure_quantity, solution, key, stability) for key in unit.diagnostics}
    for quantity in unit.functions:
        evaluators[quantity.key] = partial(quantities.call_user_function, quantity, solution)
    measured, failures = {}, []
    for key, compute_value in evaluators.items():  # one failure must not discard the other values
        try:
            measured[key] = compute_value()
        except InputError as error:
            failures.append(str(error))
    return Outcome(
        measured,
        warnings=tuple(finding for finding in findings if finding.warning),
        compared_with=reference.name if reference else None,
        level=Level.from_solution(solution) if reference else None,
        sampled_solution=sampled_solution,
        failure=" ".join(dict.fromkeys(failures)),
        amplification=solution.amplification,
        stability_warnings=tuple(finding for finding in stability.findings if finding.warning) if stability else (),
        has_verdict=unit.with_verdict,
    )


def _describe_failure(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory for this point. Lower n or γ."
    _logger.error("A point of a study failed.", exc_info=error)
    return f"The computation failed through a fault in Kansa Lab ({type(error).__name__}). The log has the details."
