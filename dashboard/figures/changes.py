"""Differences between two experiments, formatted for legends and sentences."""

from typing import Any, NamedTuple

from core._util import AUTO, Choice, replace_e_notation
from core.experiment import SETTINGS, Experiment
from dashboard.figures.labels import format_option, is_setting_active

_UNPREFIXED_KEYS = ("kernel", "weights", "refinement")  # "Gaussian" needs no "kernel: " prefix
_MAX_LABEL_CHANGES = 2  # per legend entry; a third would overflow a half-width card
_MAX_TITLE_LENGTH = 32  # characters, for the same reason


class Change(NamedTuple):
    """A difference in `key`, with texts such as "τ = 5" and "τ = 7". A text is empty if the setting is inactive."""

    key: str
    old: str
    new: str
    new_value: str = ""
    """The "7" of "τ = 7", if `old` and `new` have the same prefix."""

    def __str__(self) -> str:
        """Format the change as "old → new".

        >>> print(Change("tau", "τ = 5", "τ = 7", "7"), Change("kernel", "Matérn", "Gaussian"), sep="; ")
        τ = 5 → 7; Matérn → Gaussian
        """
        return f"{self.old} → {self.new_value or self.new}" if self.old else self.new


class _SettingText(NamedTuple):
    """A formatted setting value, with an optional `prefix` such as "τ = "."""

    value: str = ""
    prefix: str = ""


def diff_experiments(old: Experiment, new: Experiment, titles: tuple[str, str] = ("", "")) -> list[Change]:
    """List the changed constants, then the changed settings.

    If the problems differ, that is the only change listed, as each has its own settings. `titles` are their titles.
    """
    before, after = ({constant.name: constant.value for constant in item.problem.constants} for item in (old, new))
    if before.keys() != after.keys() or old.problem.with_constants(**after) != new.problem:
        return [Change("problem", *_choose_problem_labels(old, new, titles))]
    changed_names = [name for name in before if before[name] != after[name]]
    changes = [
        _make_change("constant", _format_assignment(name, before[name]), _format_assignment(name, after[name]))
        for name in changed_names
    ]

    # Refinement type, kernel and weights are more informative than numeric settings, so they sort first.
    for key in sorted(SETTINGS, key=lambda key: key not in _UNPREFIXED_KEYS):
        if getattr(old.method, key) != getattr(new.method, key):
            texts = [_format_setting(key, item) for item in (old, new)]
            changes += [_make_change(key, *texts)] if any(item.value for item in texts) else []
    return changes


def _make_change(key: str, old: _SettingText, new: _SettingText) -> Change:
    return Change(key, old.prefix + old.value, new.prefix + new.value, new.value if old.prefix == new.prefix else "")


def format_curve_labels(changes: list[Change]) -> tuple[str, str]:
    """Return the pinned curve's label and the suffix for the current curve's label.

    The suffix omits the weights and the refinement type, which that label already contains.
    """
    old = [change.old for change in changes if change.old]
    new = [change.new for change in changes if change.new and change.key not in ("weights", "refinement")]
    fallback = "without " + ", ".join(new[:_MAX_LABEL_CHANGES]) if new else "the same"
    pinned_label = ", ".join(old[:_MAX_LABEL_CHANGES]) or fallback
    return pinned_label, "".join(f", {text}" for text in new[:_MAX_LABEL_CHANGES])


def _choose_problem_labels(old: Experiment, new: Experiment, titles: tuple[str, str]) -> tuple[str, str]:
    """Return distinct short labels for the two problems: `titles`, else their equations, else generic labels."""
    for names in (titles, (old.problem.equation, new.problem.equation)):
        first, second = (
            name if len(name) <= _MAX_TITLE_LENGTH else name[: _MAX_TITLE_LENGTH - 1] + "…" for name in names
        )
        if first and second and first != second:
            return first, second
    return "the problem before", "the problem as edited"


def format_named_value(key: str, value: Any, is_constant: bool = False) -> str:
    """Format the `value` of the numeric setting or the constant `key`, as in "τ = 5"."""
    text = _format_assignment(key if is_constant else _get_symbol(key), value)
    return text.prefix + text.value


def _get_symbol(key: str) -> str:
    return SETTINGS[key].symbol or _lowercase_initial(SETTINGS[key].label)


def _format_setting(key: str, experiment: Experiment) -> _SettingText:
    if not is_setting_active(key, experiment):
        return _SettingText()
    setting, value = SETTINGS[key], getattr(experiment.method, key)
    if key == "refinement_steps":
        return _SettingText("last step" if value is None else f"step {value}")
    if not isinstance(setting, Choice):
        return _format_assignment(_get_symbol(key), value)
    option = format_option(setting, value)
    if key == "refinement":
        return _SettingText(option.lower())
    if key == "space":
        return _SettingText(f"{option.lower()} space")
    if key in _UNPREFIXED_KEYS:
        return _SettingText(option)
    return _SettingText(_lowercase_initial(option), prefix=f"{_lowercase_initial(setting.label)}: ")


def _format_assignment(name: str, value: Any) -> _SettingText:
    if isinstance(value, tuple):
        return _SettingText(f"{len(value)} listed", prefix=f"{name}: ")
    text = AUTO if value is None else value if isinstance(value, str) else replace_e_notation(f"{value:g}")
    return _SettingText(text, prefix=f"{name} = ")


def _lowercase_initial(label: str) -> str:
    return label[0].lower() + label[1:]
