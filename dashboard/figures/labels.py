"""Human-readable labels for durations and settings."""

import math

from core._util import Choice, Number
from core.experiment import ADAPTIVE_ONLY, USED_WHEN_ADAPTIVE, Experiment
from core.studies import SettingValue, format_setting_value


def format_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def format_option(setting: Choice, name: str) -> str:
    return getattr(setting.options[name], "label", name.replace("-", " ").capitalize())


def format_value_label(setting: Number | Choice, value: SettingValue) -> str:
    if isinstance(setting, Choice):
        return format_option(setting, str(value))
    return f"{value:.5g}" if isinstance(value, float) else format_setting_value(value)


def is_setting_active(name: str, experiment: Experiment) -> bool:
    """Return whether the kernel, trial space, nodes and refinement type of `experiment` use the setting `name`."""
    if name == "epsilon" and not experiment.uses_common_epsilon:
        return False
    if experiment.is_adaptive:
        return name in USED_WHEN_ADAPTIVE
    if name == "n":
        return experiment.uses_n
    if name in ("gamma", "transform"):
        return not experiment.has_fixed_nodes
    return name not in ADAPTIVE_ONLY and name not in experiment.space_kind.ignored_settings
