"""A grid of experiments over up to three settings, and their outcomes."""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from core._util.arrays import Array, Mask
from core._util.messages import InputError
from core._util.values import Number
from core.experiment import Experiment
from core.studies.effects import check_settings_apply, check_systems_differ, depends_on_seed
from core.studies.quantities import QuantityKind, QuantitySpec, parse_quantities, validate_quantity
from core.studies.spreadsheet import VERDICT_COLUMNS
from core.studies.values import find_setting, format_setting_value, get_setting, parse_settings
from core.studies.work_units import Outcome, WorkUnit, group_experiments

type GridIndex = tuple[int, ...]
MAX_SOLVE_COUNT = 10_000  # hours on one machine
DEFAULT_SEED_COUNT = 5  # the minimum that gives a useful median and range
FIXED_COLUMNS = (*VERDICT_COLUMNS, "remarks", "seed", "h")
"""The columns that the tables of a study add to its settings and diagnostics."""
_L_CURVE_KEYS = ("misfit", "coefficient_norm")
_SEED_COUNT_SETTING = Number("Seeds", "", 1, 100, integer=True)


class StudyGrid:
    """The points of a study, and their outcomes. `Study` adds the rates, the tables and the files."""

    def __init__(
        self,
        experiment: Experiment,
        settings: Mapping[str, Any],
        diagnostics: QuantitySpec = "error_l2",
        seeds: int | str = DEFAULT_SEED_COUNT,
        max_solve_count: int = MAX_SOLVE_COUNT,
        apply_limits: Callable[[Experiment], Experiment] = lambda experiment: experiment,
    ) -> None:
        if not isinstance(experiment, Experiment):
            raise InputError('A study starts from an experiment, such as core.load("pde1").')
        if not isinstance(settings, Mapping) or len(settings) not in (1, 2, 3):
            raise InputError("A study varies one, two or three settings, each with its values.")
        self.experiment = experiment
        self.settings = parse_settings(experiment, settings)
        self.shape = tuple(map(len, self.settings.values()))
        self.quantities = parse_quantities(experiment.problem, diagnostics)
        """The label and kind of each of the `diagnostics`, which may include results."""
        self.diagnostics = tuple(self.quantities)
        self._check_column_names()
        self.outcomes: dict[Experiment, Outcome] = {}
        self.points: dict[GridIndex, tuple[Experiment, ...]] = {}
        """Each point's experiments, one for each seed; empty if the point was rejected."""
        self._rejected: dict[GridIndex, Outcome] = {}
        seed_count, solve_count = int(_SEED_COUNT_SETTING.read("seeds", seeds) or 1), math.prod(self.shape)
        for index in np.ndindex(self.shape):
            try:
                point = apply_limits(experiment.replace(**self.get_settings(index)))
                self.points[index] = _expand_seeds(point, 1 if self.find_setting("seed") else seed_count)
                solve_count += len(self.points[index]) - 1
            except InputError as error:
                self.points[index], self._rejected[index] = (), Outcome(failure=str(error))
            if solve_count > max_solve_count:
                raise InputError(
                    f"The study needs {solve_count:,} solves or more, and the limit is {max_solve_count:,}. "
                    "Use fewer values."
                )
        if not any(self.points.values()):
            raise InputError(next(iter(self._rejected.values())).failure)
        experiments = [first_experiment for _, first_experiment in self.first_experiments]
        check_settings_apply(self.settings, experiments, self.quantities.values())

    def find_setting(self, key: str) -> str | None:
        """Return the name in `settings` of the [method] setting `key`, such as "method.n". None if it is not varied."""
        return find_setting(self.experiment, self.settings, key)

    def _check_column_names(self) -> None:
        """Raise InputError if two columns of the study's tables would have one name."""
        columns = set(FIXED_COLUMNS) - ({"seed"} if self.find_setting("seed") else set())
        if self.find_setting("n"):
            columns |= {f"{name}_order" for name, quantity in self.quantities.items() if quantity.is_error}
        else:
            columns.remove("h")
        counts = Counter([*columns, *self.settings, *self.quantities])
        for name in (name for name, count in counts.items() if count > 1):
            if name in self.quantities and name in dict(self.experiment.problem.results):
                hint = f"Write results.{name} for the result."
            elif name in self.settings:
                hint = f"Write {'.'.join(self.experiment.resolve_name(name))} for what is varied."
            else:
                hint = "Give what is measured another name."
            raise InputError(f"The study's table has a column {name} already. {hint}")

    def check_results(self) -> None:
        """Run the checks that parse the formulas, which the page's server skips.

        Raises InputError for a result that is invalid at every point, or a setting whose values all give one system.
        """
        for quantity in self.quantities.values():
            failures = []
            for point in filter(None, self.points.values()):
                try:
                    validate_quantity(point[0].problem, quantity)
                    break
                except InputError as error:  # a point may lie outside the domain for some values of a constant
                    failures.append(error)
            else:
                raise failures[0]
        check_systems_differ(list(self.settings), self.first_experiments, self.quantities.values())

    @property
    def first_experiments(self) -> tuple[tuple[GridIndex, Experiment], ...]:
        """The index of each point that was not rejected, with the experiment of its first seed."""
        return tuple((index, point[0]) for index, point in self.points.items() if point)

    def make_units(self, with_verdict: bool = True) -> list[WorkUnit]:
        """Return the work units. `with_verdict=False` skips each verdict, which costs as much as a small solve."""
        keys = [item.key for item in self.quantities.values() if not item.function]
        functions = tuple(item for item in self.quantities.values() if item.function)
        experiments = (item for point in self.points.values() for item in point)
        return group_experiments(experiments, keys, functions=functions, with_verdict=with_verdict)

    def select_panel(self, panel_index: int) -> Self:
        """Return the study of the first two settings at the third's value `panel_index`. It shares `outcomes`."""
        panel = copy.copy(self)
        panel.settings, panel.shape = dict(list(self.settings.items())[:2]), self.shape[:2]
        panel.points = {index[:2]: point for index, point in self.points.items() if index[2] == panel_index}
        panel._rejected = {index[:2]: outcome for index, outcome in self._rejected.items() if index[2] == panel_index}
        return panel

    def arrange_curves(self, prefers_n: bool = False) -> Self:
        """Return this study with the setting that its curves run along first. The result shares `outcomes`.

        That is the first setting, but a choice yields to a number with over two values. n takes precedence if it has
        as many values or with `prefers_n`, and otherwise so does the λ of an L-curve. A varied `seed` is merged into
        the points, unless nothing else varies.
        """
        names = [name for name in self.settings if name != self.find_setting("seed")] or list(self.settings)
        numbers = [name for name in names if isinstance(get_setting(self.experiment, name), Number)]
        counts = {name: len(self.settings[name]) for name in numbers}
        first = next((name for name in numbers if name == names[0] or counts[name] > 2), names[0])
        size_name = self.find_setting("n") or ""
        if counts.get(size_name, 0) >= max(2, 0 if prefers_n else counts.get(first, 0)):
            first = size_name
        if self.l_curve_diagnostics and not prefers_n:
            first = self.find_setting("regularization") or first
        names.sort(key=lambda name: name != first)

        axes = [list(self.settings).index(name) for name in names]
        arranged = copy.copy(self)
        arranged.settings = {name: self.settings[name] for name in names}
        arranged.shape = tuple(self.shape[axis] for axis in axes)
        arranged.points = dict.fromkeys(np.ndindex(arranged.shape), ())
        for index, point in self.points.items():
            arranged.points[tuple(index[axis] for axis in axes)] += point
        rejected = {tuple(index[axis] for axis in axes): outcome for index, outcome in self._rejected.items()}
        arranged._rejected = {index: outcome for index, outcome in rejected.items() if not arranged.points[index]}
        return arranged

    @property
    def l_curve_diagnostics(self) -> tuple[str, ...]:
        """The names in `diagnostics` of `misfit` and `coefficient_norm` if λ varies and both are measured, else ()."""
        names = {quantity.key: name for name, quantity in self.quantities.items()}
        has_l_curve = self.find_setting("regularization") and names.keys() >= set(_L_CURVE_KEYS)
        return tuple(names[key] for key in _L_CURVE_KEYS) if has_l_curve else ()

    @property
    def seed_count(self) -> int:
        """The largest number of seeds at any point."""
        return max(1, *map(len, self.points.values()))

    def get_settings(self, index: GridIndex) -> dict[str, Any]:
        return {name: values[position] for (name, values), position in zip(self.settings.items(), index, strict=True)}

    def format_point(self, index: GridIndex) -> str:
        return ", ".join(f"{name} = {format_setting_value(value)}" for name, value in self.get_settings(index).items())

    def get_outcomes(self, index: GridIndex) -> list[Outcome]:
        """Return the outcomes available so far for the point at `index`, one for each seed."""
        if index in self._rejected:
            return [self._rejected[index]]
        return [self.outcomes[experiment] for experiment in self.points[index] if experiment in self.outcomes]

    def __getitem__(self, diagnostic: str) -> Array:
        return self._aggregate_seeds(diagnostic, np.nanmedian)

    def spread(self, diagnostic: str) -> tuple[Array, Array]:
        """Return the minimum and the maximum of `diagnostic` over the seeds."""
        return self._aggregate_seeds(diagnostic, np.nanmin), self._aggregate_seeds(diagnostic, np.nanmax)

    @property
    def warnings(self) -> dict[GridIndex, list[str]]:
        """The warning messages of each point that has any, one for each cause."""
        texts_by_index = {
            index: {finding.cause: finding.text for outcome in self.get_outcomes(index) for finding in outcome.warnings}
            for index in self.points
        }
        return {index: list(texts.values()) for index, texts in texts_by_index.items() if texts}

    @property
    def failures(self) -> dict[GridIndex, str]:
        """The error message of each point that failed or was rejected."""
        return {
            index: outcome.failure for index in self.points for outcome in self.get_outcomes(index) if outcome.failure
        }

    @property
    def sound(self) -> Mask:
        """Which points have been solved, with no warning and no failure."""
        flags = [bool(self.get_outcomes(index)) and not self.list_headlines(index) for index in self.points]
        return np.reshape(flags, self.shape)

    @property
    def unstable(self) -> Mask:
        """Which points have an amplification above 3. Such a point may still be `sound`."""
        flags = [any(outcome.is_unstable for outcome in self.get_outcomes(index)) for index in self.points]
        return np.reshape(flags, self.shape)

    def list_remarks(self, index: GridIndex) -> list[str]:
        """Return `list_headlines(index)`, then "Unstable" if applicable, then warnings on the theorems' constants."""
        outcomes = self.get_outcomes(index)
        remarks = self.list_headlines(index)
        if any(outcome.is_unstable for outcome in outcomes):
            remarks.append("Unstable")
        if self.measures_stability:
            remarks += dict.fromkeys(finding.headline for outcome in outcomes for finding in outcome.stability_warnings)
        return remarks

    @property
    def measures_stability(self) -> bool:
        return any(quantity.kind is QuantityKind.STABILITY for quantity in self.quantities.values())

    def list_headlines(self, index: GridIndex) -> list[str]:
        """Return "Failed" if a solve at `index` failed, then the distinct headlines of its warnings."""
        outcomes = self.get_outcomes(index)
        failed = ["Failed"] if any(outcome.failure for outcome in outcomes) else []
        return failed + list(dict.fromkeys(finding.headline for outcome in outcomes for finding in outcome.warnings))

    @property
    def compared_with(self) -> str | None:
        """The name of the exact or reference solution that the errors are measured against."""
        return next(filter(None, (outcome.compared_with for outcome in self.outcomes.values())), None)

    @property
    def uses_reference(self) -> bool:
        """Whether the errors are measured against finite elements, as there is no exact solution."""
        return self.compared_with is not None and self.experiment.problem.exact is None

    @property
    def summary(self) -> str:
        """A sentence with the number of completed points, and the count of each remark."""
        done_count = sum(len(self.get_outcomes(index)) >= len(point) for index, point in self.points.items())
        point_count = len(self.points)
        count_text = f"{point_count:,} point{'s' if point_count > 1 else ''}"
        if done_count != point_count:
            count_text = f"{done_count:,} of {point_count:,} points"
        remark_counts = Counter(headline for index in self.points for headline in self.list_remarks(index))
        remark_text = "; ".join(f"{number:,} × “{headline}”" for headline, number in remark_counts.most_common())
        if remark_text:
            return f"{count_text}: {remark_text}."
        return f"{count_text}, no warnings." if done_count else f"{count_text}."

    def _aggregate_seeds(self, diagnostic: str, statistic: Callable[..., Array]) -> Array:
        if diagnostic not in self.diagnostics:
            raise InputError(f"The study did not measure {diagnostic!r}, only {', '.join(self.diagnostics)}.")
        samples = np.full((*self.shape, self.seed_count), np.nan)
        for index in self.points:
            values = [outcome.values.get(self.quantities[diagnostic].key) for outcome in self.get_outcomes(index)]
            samples[index][: len(values)] = np.array(values, float)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # points with no value yet
            return statistic(samples, axis=-1)


def _expand_seeds(experiment: Experiment, count: int) -> tuple[Experiment, ...]:
    if not depends_on_seed(experiment):
        return (experiment,)
    seeds = ((experiment.method.seed + offset) % 2**32 for offset in range(count))
    return tuple(experiment.with_settings({"seed": seed}) for seed in seeds)
