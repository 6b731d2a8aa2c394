"""Types and helpers common to all views: the tasks to run, and the report built from their results."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from core._util import InputError, Remedy
from core.experiment import Experiment
from core.stability import check_size, estimate_operations, is_within_limits
from dashboard.figures.chart import Chart, Series
from dashboard.workers import Task

DEFAULT_SIZES = {1: (9, 13, 21, 31, 41, 61), 2: (6, 8, 11, 16, 21), 3: (4, 5, 6, 7)}
_FLOPS = 1.5e10  # Assumed operations per second, for estimating a task's duration.

type LimitCheck = Callable[[Experiment], Experiment]
"""A function that returns its argument, or raises InputError if that experiment exceeds the host's limits."""


@dataclass(frozen=True)
class ViewTasks:
    """The worker tasks of a view.

    Each result is passed to `build_report` under its key in `tasks`. `error_messages` explain omitted tasks.
    `subject`, if set, is passed to `build_report` instead of the experiment.
    """

    tasks: Mapping[Hashable, Task]
    error_messages: Sequence[str] = ()
    subject: Any = None


@dataclass(frozen=True, eq=False)
class ViewReport:
    """The result of a view. All strings are plain text, not markup.

    Attributes
    ----------
    charts
        The first `main_chart_count` are always visible; the others only with Details.
    verdict, explanation
        The conclusion in a few words, and in a sentence for students.
    agrees
        Whether the measurements agree with the paper; None if undecided or if an assumption is not met.
    sentences
        Descriptions of the measurements that support the verdict.
    remedy
        A change of settings that satisfies an unmet assumption.
    caveat
        A sentence that is set if a modified experiment was measured.
    on_click
        Maps a click at chart coordinates (x, y) to an experiment, or None.
    """

    charts: dict[str, Chart] = field(default_factory=dict)
    verdict: str = ""
    explanation: str = ""
    agrees: bool | None = None
    sentences: Sequence[str] = ()
    remedy: Remedy | None = None
    caveat: str = ""
    on_click: Callable[[float, float], Experiment | None] | None = None
    main_chart_count: int = 2

    @property
    def has_curve(self) -> bool:
        """Whether one of the main charts has a line through at least two measured points."""
        return any(
            isinstance(layer, Series) and layer.marker and layer.dash and np.isfinite(layer.y).sum() > 1
            for chart in list(self.charts.values())[: self.main_chart_count]
            for layer in chart.layers
        )


@dataclass(frozen=True)
class TheoremView:
    """One question of the Stability tab, with the functions that evaluate it.

    `statement` is the claim of `source` in the paper, as plain text with LaTeX between dollar signs. `build_report`
    receives the results so far (at least one). `settings` names the settings that have an input widget in the view.
    If `uses_paper_space`, the view receives the experiment restricted to the paper's trial space.
    """

    question: str
    source: str
    statement: str
    plan_tasks: Callable[[Experiment, LimitCheck], ViewTasks]
    build_report: Callable[[Any, Mapping[Any, Any]], ViewReport]
    settings: tuple[str, ...] = ()
    uses_paper_space: bool = True


def select_sizes(experiment: Experiment, q: int) -> list[int]:
    """Return the sorted values of n at which to measure norms: the affordable defaults and `experiment.method.n`."""
    default_sizes = [n for n in DEFAULT_SIZES[experiment.dimension] if is_within_limits(experiment, q, n)]
    return sorted({*default_sizes, experiment.method.n})


def plan_refinement(
    experiment: Experiment, check_limits: LimitCheck, sizes: Iterable[int], create_task: Callable[[Experiment], Task]
) -> ViewTasks:
    """Plan a task, keyed by n, for each of `sizes` within the limits. Only the first error message is retained."""
    tasks: dict[Hashable, Task] = {}
    error_messages = []
    if experiment.has_fixed_nodes:
        sizes = [experiment.method.n]
    for n in sizes:
        try:
            tasks[n] = create_task(check_limits(experiment.with_settings({"n": n})))
        except InputError as error:
            error_messages.append(str(error))
    if experiment.has_fixed_nodes:
        error_messages.append("Your own nodes are fixed, so there is one size and no trend. A layout can be refined.")
    return ViewTasks(tasks, error_messages[:1])


def create_norms_task(function: Callable[..., Any], experiment: Experiment, *arguments: Any, q: int = 0) -> Task:
    """Return a task that factorizes norms up to H^(q+2). Raise InputError if `experiment` is too large."""
    check_size(experiment, q)
    memory = 8 * (q + 30) * experiment.size.centers**2
    return Task(function, (experiment, *arguments), 0.05 + estimate_operations(experiment, q) / _FLOPS, memory)


def describe_unmet_assumptions(reasons: Sequence[str]) -> list[str]:
    """Return a sentence listing the unmet assumptions, or [] if `reasons` is empty."""
    return [f"Outside the theorem's assumptions: {'; '.join(reasons)}."] if reasons else []
