"""The host's resource limits, and the error messages for tasks that exceed them."""

import math
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import psutil

from core._util import InputError

_CGROUP_LIMIT_PATHS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def detect_usable_memory() -> int:
    """Return the bytes that all running tasks together may use: 85% of the machine's or its container's memory."""
    total = psutil.virtual_memory().total
    for path in _CGROUP_LIMIT_PATHS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return int(0.85 * total)


def _parse_size(text: str) -> int:
    """Parse a size such as "4GB" to bytes. A bare number is rejected, since it could mean bytes or gigabytes."""
    if not (match := re.fullmatch(r"([\d.]+) *([kmgt])(i?)b?", text.strip().lower())):
        raise ValueError(text)
    number, unit, binary = match.groups()
    return int(float(number) * (1024 if binary else 1000) ** ("kmgt".index(unit) + 1))


def _format_size(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 0.9995e9 else f"{size / 1e6:.3g} MB"


class LimitOption(NamedTuple):
    """The flag and environment variable for one field of `Limits`. `expected` describes a valid value."""

    name: str
    parse: Callable[[str], float]
    expected: str
    help_text: str
    maximum: float = 1e18

    @property
    def environment_variable(self) -> str:
        return f"KANSALAB_{self.name.upper()}"

    def parse_value(self, text: str, source: str) -> Any:
        """Parse and validate `text`. The InputError names `source`, a flag or an environment variable."""
        with suppress(ValueError, OverflowError):
            if 0 < (value := self.parse(text)) <= self.maximum:
                return value
        raise InputError(f"{source} is {text!r}, but must be {self.expected}.")


LIMIT_OPTIONS = (
    LimitOption(
        "workers", int, "a whole number from 1 to 64", "workers for small solves, and as many for other work", 64
    ),
    LimitOption("max_seconds", float, "a positive number of seconds", "the time that one task may take"),
    LimitOption("max_memory", _parse_size, "a size such as 500MB or 4GB", "the memory that one task may use"),
    LimitOption("cache_memory", _parse_size, "a size such as 500MB or 4GB", "the memory for results that are kept"),
    LimitOption("max_centers", int, "a positive whole number", "the most centres that the page accepts"),
)


@dataclass(frozen=True)
class Limits:
    """Resource limits, with sizes in bytes. `max_seconds` is the timeout of one task.

    The page enforces `max_centers`, and the pool enforces the rest.
    """

    workers: int = min(max(os.cpu_count() or 2, 2), 4)
    max_seconds: float = 3600.0
    max_memory: float = math.inf
    cache_memory: int = 256 * 10**6
    max_centers: int | None = None
    total_memory: int = field(default_factory=detect_usable_memory)

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        values = {}
        for option in LIMIT_OPTIONS:
            if text := environment.get(option.environment_variable):
                values[option.name] = option.parse_value(text, option.environment_variable)
        return cls(**values)

    @property
    def long_task_memory(self) -> float:
        """The bytes that long tasks may fill. The rest of the memory is left for small solves."""
        return 0.9 * self.total_memory

    def describe_violation(self, seconds: float, memory: float, running: bool = False) -> str | None:
        """Return an error message if a task's `seconds` or `memory` exceeds a limit, and otherwise None.

        Both are estimates, unless the task is `running`: then they are its usage so far.
        """
        if seconds > self.max_seconds:
            requirement = f"would take about {seconds:.0f} s,"
            limit = f"the time limit of {self.max_seconds:g} s (KANSALAB_MAX_SECONDS)"
        elif memory > min(self.max_memory, self.long_task_memory):
            requirement = f"would need about {_format_size(memory)},"
            limit = f"the {_format_size(self.long_task_memory)} of memory that this machine can spare"
            if self.max_memory < self.long_task_memory:
                limit = f"the memory limit of {_format_size(self.max_memory)} (KANSALAB_MAX_MEMORY)"
        else:
            return None
        predicate = "was stopped when it went" if running else requirement
        return f"This computation {predicate} beyond {limit}. Try a smaller n."
