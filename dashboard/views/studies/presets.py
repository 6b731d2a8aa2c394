"""Preset studies of the Studies tab, and default values for its form."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from core._util import Choice
from core.experiment import SETTINGS, Experiment
from core.pde import Problem
from core.studies import FIXED_COLUMNS, choose_refinement_sizes, get_setting, is_diagnostic, qualify_setting_name

_EPSILONS = (0.2, 0.5, 1, 2, 3, 5, 7, 10, 15, 25)  # These suit a domain of side 2, and are scaled for others.
_LOG_EPSILON_TOLERANCE = 0.1  # Near its minimum, the error hardly changes over this distance in log ε.
_DEFAULT_VALUES = {
    "tau": "3:7:5",
    "gamma": "1:4:7",
    "seed": "0:9:10",
    "boundary_exponent": "0:3:7",
    "q": "0, 1, 2",
    "theta": "0:4:9",
    "gauss_points": "2:8:7",
    "outer_layers": "1:5:5",
    "extra_points": "0:2000:5",
    "noise": "0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2",
    "regularization": "1e-12:1e-2:11:log",
    "refinement_steps": "0:4:5",
    "refinement_tolerance": "1e-2, 1e-3, 1e-4, 1e-5",
}
CHART_TYPE_KEY = "drawn"
"""The link key of the choice between "map" and "curves"."""
_L_CURVE_VALUES = "1e-10:1e-1:19:log, gcv"
_METHOD_TEXTS = {"its values": "plain, symmetric, rbf-fd", "panels": "weights", "their values": "kansa, trapezoid"}


class StudyPreset(NamedTuple):
    """The names of the varied settings and the diagnostics. `second` is empty if only one setting varies.

    `texts` overrides fields of the form, as (link key, text) pairs.
    """

    first: str
    second: str
    diagnostics: tuple[str, ...]
    texts: tuple[tuple[str, str], ...] = ()


TRADE_OFF = "ε trade-off"
SMOOTHNESS = "Columns against τ"
"""The preset for adaptive refinement, which overrides the settings that the other presets vary."""
STUDY_PRESETS = {
    TRADE_OFF: StudyPreset("epsilon", "", ("error_l2", "condition")),
    "ε–γ map": StudyPreset("epsilon", "gamma", ("error_l2",)),
    "Error against γ": StudyPreset("gamma", "weights", ("error_l2",)),
    "τ–ε map": StudyPreset("epsilon", "tau", ("error_l2", "condition")),
    "γ–n map": StudyPreset("gamma", "n", ("error_l2",), ((CHART_TYPE_KEY, "map"),)),
    "λ trade-off": StudyPreset("regularization", "", ("error_l2", "amplification")),
    "L-curve": StudyPreset("regularization", "", ("misfit", "coefficient_norm"), (("values", _L_CURVE_VALUES),)),
    "Methods": StudyPreset("n", "space", ("error_l2",), tuple(_METHOD_TEXTS.items())),
    SMOOTHNESS: StudyPreset("tau", "", ("error_range", "n_columns")),
}
RESULT_AGAINST_N, RESULT_AGAINST_CONSTANT = "Result against n", "Result against a constant"


def build_presets(experiment: Experiment) -> dict[str, StudyPreset]:
    """Return the presets for `experiment` by name: those of its first result, if any, then `STUDY_PRESETS`."""
    problem, result_presets = experiment.problem, {}
    for result, error in list(qualify_results(problem).values())[:1]:
        if not experiment.is_adaptive:
            result_presets[RESULT_AGAINST_N] = StudyPreset(qualify_setting_name(experiment, "n"), "", (result, error))
        if constants := experiment.constant_names:
            constant_name = qualify_varied_name(experiment, constants[0])
            result_presets[RESULT_AGAINST_CONSTANT] = StudyPreset(constant_name, "", (result,))
    return result_presets | {
        name: StudyPreset(
            qualify_setting_name(experiment, preset.first),
            qualify_setting_name(experiment, preset.second),
            tuple(qualify_diagnostic(problem, key) for key in preset.diagnostics),
            preset.texts,
        )
        for name, preset in STUDY_PRESETS.items()
    }


def qualify_results(problem: Problem) -> dict[str, tuple[str, str]]:
    """Map each result's name to the diagnostic names of its value and its error.

    The name is qualified if it could also denote a diagnostic, a setting, a constant or a table column.
    """
    reserved_names = {*SETTINGS, *FIXED_COLUMNS, *(constant.name for constant in problem.constants)}
    return {
        name: (f"results.{name}" if name in reserved_names or is_diagnostic(name) else name, f"error({name})")
        for name, _ in problem.results
    }


def qualify_diagnostic(problem: Problem, key: str) -> str:
    """Return `diagnostics.KEY` if `problem` has a result named `key`, else `key`."""
    return f"diagnostics.{key}" if key in dict(problem.results) else key


def qualify_varied_name(experiment: Experiment, name: str) -> str:
    """Return `constants.NAME` for a constant whose `name` also denotes a table column or a diagnostic, else `name`."""
    is_ambiguous = name in experiment.constant_names and (name in FIXED_COLUMNS or is_diagnostic(name))
    return f"constants.{name}" if is_ambiguous else name


def suggest_values(experiment: Experiment, name: str) -> str:
    """Return the default sweep values of the setting `name`, in the form's syntax."""
    setting = get_setting(experiment, name)
    table, name = experiment.resolve_name(name)
    if table == "constants":
        constant = next(constant for constant in experiment.problem.constants if constant.name == name)
        return f"{constant.low:.6g}:{constant.high:.6g}:7"
    if name == "weights":
        return "trapezoid, identity, random"
    if name == "epsilon":
        side = experiment.problem.domain.longest_side
        return ", ".join(f"{2 * epsilon / side:.2g}" for epsilon in _EPSILONS)
    if name == "tau" and experiment.is_adaptive:
        return "4:7:4"  # With a lower τ, refinement reaches the size limit.
    if name == "n":
        return ", ".join(map(str, choose_refinement_sizes(experiment)[:5]))
    if isinstance(setting, Choice):
        return ", ".join(option for option in setting.options if option != "custom")
    return _DEFAULT_VALUES.get(name, f"{setting.low:g}:{setting.high:g}:5")


def bisect_neighbors(values: Sequence[float], best: float) -> list[float]:
    """Return the geometric means of `best` and its two neighbors in `values`.

    A neighbor within `_LOG_EPSILON_TOLERANCE` of `best` on a logarithmic scale is skipped.
    """
    below, above = [value for value in values if value < best], [value for value in values if value > best]
    neighbors = [*sorted(below)[-1:], *sorted(above)[:1]]
    distant = [value for value in neighbors if abs(math.log(value / best)) > _LOG_EPSILON_TOLERANCE]
    return [float(f"{(value * best) ** 0.5:.3g}") for value in distant]
