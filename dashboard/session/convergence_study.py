"""Plan the solves of the convergence plot: uniform refinement at several n, for several weights or methods."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from operator import attrgetter
from typing import Self

from core._util import InputError
from core.discretization import PAPER_STRATEGIES
from core.experiment import ADAPTIVE_ONLY, Experiment, Method
from core.studies import Convergence, Level, choose_refinement_sizes, fit_rate
from dashboard.figures.curves import Refinements
from dashboard.figures.frame import Frame, MeasuredLevel
from dashboard.figures.methods import METHODS, OmittedCurve
from dashboard.session.dispatch import Batch
from dashboard.session.frame_cache import FrameCache
from dashboard.session.host_limits import enforce_limits
from dashboard.tasks.live import create_levels_task, estimate_cost
from dashboard.tasks.methods import solve_method_level
from dashboard.workers import Limits, Task

_UNIFORM_SETTINGS = {"refinement": "uniform"} | {name: getattr(Method(), name) for name in ADAPTIVE_ONLY}
_MAX_PLAN_COUNT = 256  # cached for all sessions: planning takes a quarter of the server's time for a slider move
_COARSE_SIZE_COUNT = 4  # enough for a first rate; at the finer sizes, the strategies share one assembly
_MAX_SOLVE_SECONDS = 2.5  # for a size that is solved only for comparison
_MAX_COST_RATIO = 4  # a slower comparison is still solved, up to this multiple of the time of the displayed solve


@dataclass(frozen=True)
class ConvergenceStudy:
    """The plan for one convergence plot: the `tasks` to solve, and the `cached_levels` of the selected `strategy`.

    `curves` has an entry for each weight strategy or method: the error messages of the sizes that have no task.
    """

    strategy: str = ""
    tasks: list[Task] = field(default_factory=list)
    cached_levels: list[MeasuredLevel] = field(default_factory=list)
    curves: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def from_frame(
        cls, frame: Frame, steps: Sequence[Frame], limits: Limits, cache: FrameCache, by_columns: bool, by_method: bool
    ) -> Self:
        """Plan the selected strategy from coarse to fine and, for a uniform `frame`, the paper's others after it.

        `steps` is an adaptive frame's run. `by_columns` means a plot of the maximum error against the column count.
        With `by_method`, the `METHODS` replace the other strategies.
        """
        strategy, tasks, cached_levels = frame.experiment.method.weights, [], []
        if not frame.reference_name:
            return cls(strategy)
        column_count = max((step.columns for step in steps), default=0)
        planned_tasks, curves = _plan_tasks(frame.experiment, column_count, limits, by_columns, by_method)
        for task in planned_tasks:
            if task.preferred and (cached := cache.get_frame(task.args[0])) and cached.level:
                cached_levels.append(cached.level)
            else:
                tasks.append(task)
        return cls(strategy, tasks, cached_levels, curves)

    def fit_refinements(self, batch: Batch) -> Refinements:
        """Fit each curve's convergence. `cached_levels` count only once `batch` has a result or has finished."""
        results = list(batch.results.values())
        if results or batch.finished:
            results += [{self.strategy: level} for level in self.cached_levels]
        return {
            name: _fit_curve([*messages, *(result[name] for result in results if name in result)])
            for name, messages in self.curves.items()
        }


@lru_cache(_MAX_PLAN_COUNT)
def _plan_tasks(
    experiment: Experiment, column_count: int, limits: Limits, by_columns: bool, by_method: bool
) -> tuple[list[Task], dict[str, list[str]]]:
    """Return a study's tasks and its `curves`, which must not be mutated. `column_count` is an adaptive run's."""
    strategy = experiment.method.weights
    other_strategies = tuple(name for name in PAPER_STRATEGIES if name != strategy and not by_method)
    if experiment.is_adaptive:
        try:
            experiment, other_strategies = experiment.with_settings(_UNIFORM_SETTINGS), ()
        except InputError:  # its n, which the adaptive run ignored, exceeds the size limit
            return [], {}

    # Measure the maximum error in the enriched space too, so that a later adaptive plot can reuse the solves.
    needs_max_error = by_columns or experiment.method.space == "enriched"
    experiments = []
    for n in _choose_sizes(experiment, column_count):
        with suppress(InputError):  # beyond the host's limit
            experiments.append(enforce_limits(limits, experiment.with_settings({"n": n})))

    # A sparse solve can reach sizes at which the other curves would take minutes.
    max_seconds = max(_MAX_SOLVE_SECONDS, _MAX_COST_RATIO * estimate_cost(experiment)[0])
    can_share = other_strategies and strategy in PAPER_STRATEGIES and not needs_max_error
    tasks = []
    for index, sized in enumerate(experiments):
        is_shared = can_share and index >= _COARSE_SIZE_COUNT and estimate_cost(sized)[0] <= _MAX_SOLVE_SECONDS
        for strategies in [PAPER_STRATEGIES] if is_shared else filter(None, [(strategy,), other_strategies]):
            with suppress(InputError):  # beyond the size limit for these strategies
                is_preferred = strategies == (strategy,)
                task = create_levels_task(sized, strategies, needs_max_error and is_preferred)
                tasks.append(replace(task, preferred=is_preferred, transient=not is_preferred))
    tasks.sort(key=attrgetter("transient"))

    strategy_names = {name for task in tasks for name in task.args[1]}
    curves: dict[str, list[str]] = {name: [] for name in (*PAPER_STRATEGIES, strategy) if name in strategy_names}
    if by_method:
        curves |= {name: [] for name in METHODS}
        for sized, (name, method) in product(experiments, METHODS.items()):
            try:
                compared = method.apply_to(sized)
                tasks.append(Task(solve_method_level, (compared, name), *estimate_cost(compared)))
            except InputError as error:
                curves[name].append(str(error))
    return [task for task in tasks if task.preferred or task.seconds <= max_seconds], curves


def _fit_curve(outcomes: Sequence[Level | str]) -> Convergence:
    """Fit the levels among `outcomes`. If all are error messages, return an `OmittedCurve` with the first."""
    levels = [outcome for outcome in outcomes if isinstance(outcome, Level)]
    return OmittedCurve((), (), None, reason=str(outcomes[0])) if outcomes and not levels else fit_rate(levels)


def _choose_sizes(uniform: Experiment, column_count: int) -> list[int]:
    """Return the default sizes, extended until uniform refinement has `column_count` columns."""
    sizes = choose_refinement_sizes(uniform)
    while sizes and uniform.estimate_size(sizes[-1]).columns < column_count:
        n = round(sizes[-1] * 2 ** (1 / uniform.dimension))  # for about twice the columns
        if n > uniform.max_n or estimate_cost(uniform.with_settings({"n": n}))[0] > _MAX_SOLVE_SECONDS:
            break
        sizes.append(n)
    return sizes
