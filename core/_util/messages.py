"""Input errors, findings, and the formatting of values in messages."""

import difflib
import math
import numbers
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

_SUPERSCRIPTS = str.maketrans("-.0123456789", "⁻·⁰¹²³⁴⁵⁶⁷⁸⁹")
_E_NOTATION = re.compile(r"(?<![\w.])(\d(?:\.\d+)?)e([-+]\d\d+)\b")  # as Python prints it


class InputError(ValueError):
    """Invalid input. The message is plain text that names the cause."""

    key: str = ""
    """The key whose value is invalid, if the error was created by `from_value`."""
    detail: str = ""
    """The message after "key = ". The page prefixes it with a control's label instead."""

    @classmethod
    def from_value(cls, key: str, detail: str) -> Self:
        """Create the error for an invalid value of `key`. `detail` starts with that value.

        >>> InputError.from_value("n", "2 is too small.")
        InputError('n = 2 is too small.')
        """
        error = cls(f"{key} = {detail}")
        error.key, error.detail = key, detail
        return error


@dataclass(frozen=True)
class Remedy:
    """A fix for a warning: the `settings` to change, as (key, value). If it is empty, the problem must be edited."""

    label: str
    settings: tuple[tuple[str, float | str], ...] = ()

    @property
    def flags(self) -> str:
        """The `settings` as command-line flags.

        >>> Remedy("", (("outer_centers", "on"), ("n", 31))).flags
        '--outer-centers on --n 31'
        """
        return " ".join(f"--{key.replace('_', '-')} {shlex.quote(str(value))}" for key, value in self.settings)


EDIT_REMEDY = Remedy("Edit the problem")
UNTESTED_REMEDY = Remedy("Solve it by itself for a remedy")
"""Placeholder for a remedy that requires a trial solve, when that solve is skipped."""


@dataclass(frozen=True)
class Finding:
    """A warning or a note about a solution.

    If `warning` is true, the solution cannot be trusted. `cause` is a short stable identifier, `headline` is a title,
    and `text` gives the cause and the remedy in full sentences.
    """

    cause: str
    headline: str
    text: str
    warning: bool = True
    remedy: Remedy | None = None
    observation: str = field(default="", repr=False)
    """The first part of `text`, if the finding was created by `from_observation`."""

    @classmethod
    def from_observation(
        cls, cause: str, headline: str, observation: str, consequence: str, warning: bool = True
    ) -> Self:
        """Join an `observation` about the problem and a `consequence` that may depend on the method."""
        return cls(cause, headline, f"{observation} {consequence}", warning, observation=observation)


def format_scientific(value: float, digits: int = 3) -> str:
    """Format `value` to `digits` significant digits, with a power of ten outside the range 0.01 to 1000.

    >>> format_scientific(7.458e-4), format_scientific(123.4, 2)
    ('7.46 × 10⁻⁴', '120')
    """
    if not math.isfinite(value):
        return "∞"
    rounded = f"{value:.{digits - 1}e}"
    if value == 0 or 0.01 <= abs(float(rounded)) < 1000:
        return f"{float(rounded):g}"
    mantissa, exponent = rounded.split("e")
    return f"{mantissa} × 10{to_superscript(int(exponent))}"


def replace_e_notation(text: str) -> str:
    """Rewrite each number in `text` from Python's e notation to a power of ten.

    >>> replace_e_notation("from 1e-09 to 1.333e+04, within 1.00e-04")
    'from 10⁻⁹ to 1.333 × 10⁴, within 10⁻⁴'
    """

    def format_match(match: re.Match[str]) -> str:
        mantissa, power = float(match[1]), f"10{to_superscript(int(match[2]))}"
        return power if mantissa == 1 else f"{mantissa:.15g} × {power}"

    return _E_NOTATION.sub(format_match, text)


def to_superscript(exponent: float) -> str:
    return f"{exponent:g}".translate(_SUPERSCRIPTS)


def format_percentage(fraction: float, of: str = "") -> str:
    """Format `fraction` as a percentage, or as a multiple from 2 up. `of` optionally names the reference quantity.

    >>> format_percentage(0.25), format_percentage(0.25, of="the range")
    ('25%', '25% of the range')
    >>> format_percentage(3), format_percentage(3, of="the range")
    ('3 times its size', '3 times the range')
    """
    if fraction >= 2:
        return f"{format_scientific(fraction, 2)} times {of or 'its size'}"
    text = f"{format_scientific(100 * fraction, 2)}%" if fraction >= 1e-4 else format_scientific(fraction, 2)
    return f"{text} of {of}" if of else text


def format_value(value: object) -> str:
    """Format any `value` for an error message, in at most 60 characters."""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value) if abs(int(value)) < 10**30 else "a huge number"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def make_unknown_name_error(category: str, name: object, choices: Iterable[str]) -> InputError:
    """Return the error for a `name` that is not in `choices`, with the closest match as a suggestion."""
    choices = list(choices)
    matches = difflib.get_close_matches(str(name).lower(), choices, 1)
    suggestion = f" Did you mean {matches[0]}?" if matches else ""
    return InputError(f"Unknown {category} {format_value(name)}.{suggestion} The choices are {', '.join(choices)}.")
