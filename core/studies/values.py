"""The settings that can be swept, and their values as a list or as text."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from core._util.messages import InputError, format_value, make_unknown_name_error
from core._util.values import AUTO, Choice, Number
from core.experiment import Experiment
from core.experiment.method import SETTINGS

type SettingValue = float | str | None
MAX_VALUE_COUNT = 1000
VALUES_SYNTAX = "a list such as 4, 5, 6; or FROM:TO:COUNT, with :log after it for equal ratios; or, for a choice, all"


def list_sweepable_settings(experiment: Experiment) -> dict[str, Number | Choice]:
    """Return the [method] keys that hold a number or a choice, then the constants, by their shortest names."""
    keys = [key for key, setting in SETTINGS.items() if isinstance(setting, Number | Choice)]
    names = [*(qualify_setting_name(experiment, key) for key in keys), *experiment.constant_names]
    return {name: get_setting(experiment, name) for name in names}


def qualify_setting_name(experiment: Experiment, key: str) -> str:
    """Return the shortest name of a [method] key: `method.KEY` if the problem has a constant `KEY`, else `KEY`."""
    return f"method.{key}" if experiment.find_constant(key) else key


def get_setting(experiment: Experiment, name: str) -> Number | Choice:
    """Return the label and range of the setting or constant `name`. Raises InputError if it cannot be varied."""
    table, key = experiment.resolve_name(name)
    if table == "constants":
        return Number(f"Constant {key}", "", -sys.float_info.max, sys.float_info.max)
    if not isinstance(setting := SETTINGS[key], Number | Choice):
        raise make_unknown_name_error("setting to sweep", name, list_sweepable_settings(experiment))
    return setting


def find_setting(experiment: Experiment, names: Iterable[str], key: str) -> str | None:
    """Return the element of `names` that denotes the [method] setting `key`, or None."""
    return next((name for name in names if experiment.resolve_name(name) == ("method", key)), None)


def parse_settings(experiment: Experiment, settings: Mapping[str, Any]) -> dict[str, tuple[SettingValue, ...]]:
    """Apply `parse_values` to each entry. Raises InputError for an ambiguous name, or both `n` and `method.n`."""
    for name in settings:
        if not isinstance(name, str):
            raise make_unknown_name_error("setting to sweep", name, list_sweepable_settings(experiment))
    values = {name: parse_values(experiment, name, raw_values) for name, raw_values in settings.items()}
    experiment.group_by_table(values)
    return values


def parse_values(experiment: Experiment, name: str, raw_values: Any) -> tuple[SettingValue, ...]:
    """Return the distinct `raw_values` in their input order, each validated against the range of the setting `name`.

    >>> import core
    >>> parse_values(core.load("pde1"), "epsilon", "1:100:3:log, auto")
    (1.0, 10.0, 100.0, None)
    """
    setting, values = get_setting(experiment, name), []
    if isinstance(raw_values, str):
        parts = [part.strip() for part in raw_values.split(",")]
        raw_values = (value for part in parts if part for value in _expand_range(name, setting, part))
    elif not isinstance(raw_values, Iterable) or getattr(raw_values, "ndim", 1) == 0:
        raw_values = [raw_values]
    for value in raw_values:
        values.append(setting.read(name, value))
        if len(values) > MAX_VALUE_COUNT:
            raise InputError(f"{name} has more values than the limit of {MAX_VALUE_COUNT:,}.")
    if not values:
        raise InputError(f"{name} has no values. Give {VALUES_SYNTAX}.")
    return tuple(dict.fromkeys(values))


def get_setting_value(experiment: Experiment, name: str) -> SettingValue:
    table, key = experiment.resolve_name(name)
    if table == "method":
        return getattr(experiment.method, key)
    return next(constant.value for constant in experiment.problem.constants if constant.name == key)


def get_setting_symbol(experiment: Experiment, name: str) -> str:
    """Return the symbol in the label of the setting `name`, such as the τ of "Smoothness τ", or else its name."""
    table, key = experiment.resolve_name(name)
    if table == "constants":
        return key
    symbol = next((word for word in SETTINGS[key].label.split() if len(word) == 1), key)
    return f"method.{key}" if experiment.find_constant(symbol) else symbol


def format_setting_value(value: SettingValue) -> str:
    return AUTO if value is None else value if isinstance(value, str) else format_value(value)


def _expand_range(name: str, setting: Number | Choice, text: str) -> Iterable[Any]:
    if isinstance(setting, Choice):
        return setting.options if text.lower() == "all" else [text]
    if ":" not in text:
        return [text]
    parts = [part.strip().lower() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]) or {AUTO, setting.keyword} & set(parts):
        raise InputError(f"{name} = {format_value(text)} is no range. Give {VALUES_SYNTAX}.")
    first, last = (setting.read(name, part) or 0 for part in parts[:2])
    count = Number("", "", 2, MAX_VALUE_COUNT, integer=True).read(f"The COUNT in {name}'s FROM:TO:COUNT", parts[2])
    if parts[3:] and min(first, last) <= 0:
        raise InputError(f"{name} = {format_value(text)} has equal ratios, so both its ends must be positive.")
    values = (np.geomspace if parts[3:] else np.linspace)(first, last, int(count or 0))
    if setting.integer:
        return values.round()
    rounded = [first, *(float(f"{value:.3g}") for value in values[1:-1]), last]
    can_round = parts[3:] and np.abs(rounded - values).max(initial=0) < np.abs(np.diff(values)).max() / 10
    return rounded if can_round else [float(f"{value:.12g}") for value in values]
