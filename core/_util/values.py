"""Setting types. Each parses and validates a value from a file, a flag or a widget."""

import math
import numbers
import re
from collections.abc import Mapping, Sized
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np

from core._util.arrays import Coordinates
from core._util.messages import InputError, format_value, make_unknown_name_error

AUTO = "auto"
GCV = "gcv"
MAX_LISTED_POINTS = 500_000
_CUSTOM_POINT_KEYS = {"centers": "added_centers", "collocation": "added_points"}
_SEQUENCE_TYPES = list | tuple | np.ndarray


@dataclass(frozen=True)
class Setting:
    label: str
    help: str
    symbol: str = field(default="", kw_only=True)
    """The symbol for legends, if any."""

    def read(self, name: str, value: Any) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Number(Setting):
    """A number from `low` to `high`. With `allows_auto`, "auto" is also valid, and is stored as None."""

    low: float
    high: float
    integer: bool = False
    allows_auto: bool = False
    keyword: str | None = field(default=None, kw_only=True)
    """A word that is valid in place of a number, and is stored as it is."""

    def read(self, name: str, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == self.keyword:
            return self.keyword
        if self.allows_auto and (value is None or (isinstance(value, str) and value.strip().lower() == AUTO)):
            return None
        number = _to_float(value)
        if not self.low <= number <= self.high or (self.integer and number % 1):
            value_text = format_value(number if isinstance(value, str) and not math.isnan(number) else value)
            kind = "a whole number" if self.integer else "a number"
            is_unparsable = isinstance(value, str) and math.isnan(number)
            reason = "cannot be read. It must be" if is_unparsable else "is outside its range:"
            bounds = f"from {format_value(self.low)} to {format_value(self.high)}"
            alternative = f", or {word}" if (word := AUTO if self.allows_auto else self.keyword) else ""
            raise InputError.from_value(name, f"{value_text} {reason} {kind} {bounds}{alternative}.")
        return int(number) if self.integer else number


@dataclass(frozen=True, eq=False)
class Choice(Setting):
    """A key of the registry `options`, whose entries have a `help` text."""

    options: Mapping[str, Any]
    has_plugins: bool = field(default=False, kw_only=True)
    aliases: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """The key of `options` for each alternative name. A plugin that has such a name takes precedence."""
    unsupported: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """The reason for rejecting each of these well-known names."""

    def read(self, name: str, value: Any) -> str:
        if isinstance(value, str):
            hyphenated = "-".join(value.lower().replace("_", " ").split())
            for key in (value.strip().lower(), hyphenated, self.aliases.get(hyphenated, "")):
                if key in self.options:
                    return key
            if reason := self.unsupported.get(hyphenated):
                raise InputError.from_value(name, f"{value.strip()} {reason}")
        if name in _CUSTOM_POINT_KEYS and not isinstance(value, str) and isinstance(value, Sized):
            raise InputError(
                f"{name} names a layout, such as grid or halton. For points of your own, write "
                f'{name}="custom" and {_CUSTOM_POINT_KEYS[name]}=points.'
            )
        hint = " If a plugin defines it, Kansa Lab must be started with that: --plugin FILE.py."
        raise InputError(f"{make_unknown_name_error(name, value, self.options)}{hint if self.has_plugins else ''}")


class Option(NamedTuple):
    """An entry of a `Choice` that has no behaviour."""

    label: str
    help: str


@dataclass(frozen=True, eq=False)
class Switch(Choice):
    """A choice of "on" or "off". It also accepts true and false."""

    options: Mapping[str, Any] = field(default_factory=lambda: {"on": Option("On", ""), "off": Option("Off", "")})

    def read(self, name: str, value: Any) -> str:
        return super().read(name, {"true": "on", "false": "off"}.get(str(value).strip().lower(), value))


@dataclass(frozen=True)
class PointList(Setting):
    """Points as a list of lists, or as text such as "0,1; 1,0"."""

    max_count: int = MAX_LISTED_POINTS

    def read(self, name: str, value: Any) -> Coordinates:
        if _is_parsed(value) and len(value) <= self.max_count:  # every change of a setting reads the points again
            return value
        rows = [row.split(",") for row in value.split(";") if row.strip()] if isinstance(value, str) else value
        if not isinstance(rows, _SEQUENCE_TYPES):
            detail = f"{format_value(value)} is not a list of points, such as [[0, 1], [1, 0]]."
            raise InputError.from_value(name, detail)
        if len(rows) > self.max_count:
            raise InputError(f"{name} has {len(rows):,} points; the limit is {self.max_count:,}.")
        points = tuple(tuple(map(_to_float, row if isinstance(row, _SEQUENCE_TYPES) else [row])) for row in rows)
        for row, point in zip(rows, points, strict=True):
            if not all(map(math.isfinite, point)):
                raise InputError(f"{name} has the point {format_value(row)}; its coordinates must be finite numbers.")
        return points


@dataclass(frozen=True)
class NumberList(Setting):
    """Numbers from `low` to `high`, as a list, a row or column vector, or text such as "1, 2.5"."""

    low: float
    high: float

    def read(self, name: str, value: Any) -> tuple[float, ...]:
        entries = re.findall(r"[^\s,;]+", value) if isinstance(value, str) else value
        array = np.array(entries if isinstance(entries, _SEQUENCE_TYPES) else None, object)
        if array.ndim == 0 or array.size not in array.shape:
            raise InputError.from_value(name, f"{format_value(value)} is not a list of numbers, such as [1, 2.5].")
        entry_setting = Number(self.label, self.help, self.low, self.high)
        return tuple(cast(float, entry_setting.read(f"{name}[{i}]", entry)) for i, entry in enumerate(array.flat))


def _is_parsed(value: Any) -> bool:
    """Return whether `value` is a tuple of tuples of finite floats."""
    if type(value) is not tuple or set(map(type, value)) != {tuple}:
        return False
    coordinates = list(chain.from_iterable(value))
    return set(map(type, coordinates)) == {float} and all(map(math.isfinite, coordinates))


def _to_float(value: Any) -> float:
    """Convert `value` to a float, or to NaN if it is not a number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return math.nan
    try:
        return float(value.replace("−", "-") if isinstance(value, str) else value)
    except ValueError, OverflowError:
        return math.nan
