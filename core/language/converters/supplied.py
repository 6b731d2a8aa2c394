"""Python objects that can replace a formula's text: a callable or a SymPy expression."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from core._util.arrays import Array
from core._util.messages import InputError, format_value
from core.language.converters.call_log import CALL_LOGS

_PROBE_COUNT = 32  # points at which every call is compared with an earlier one
_RANGE_TOLERANCE, _MAGNITUDE_TOLERANCE = 1e-5, 1e-9  # for rounding between two calls, as in an ill-conditioned fit


@dataclass(frozen=True)
class SympyDefinition:
    """A SymPy expression. `key` is its full serialization, which comparisons and caches use."""

    expression: Any = field(compare=False)
    key: str

    def __str__(self) -> str:
        return format_value(self.expression)


@dataclass(unsafe_hash=True)
class PythonFunction:
    """A callable that takes one array for each of the `coordinates`. Formulas refer to it by `name`.

    Equality and purity of callables are undecidable. So each instance has a random `key`, and equals only its copies.
    It also stores its values at a few probe points, re-evaluates them in every call, and raises if they have changed.
    """

    function: Callable[..., Any] = field(compare=False)
    name: str
    coordinates: tuple[str, ...]
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    _probes: tuple[Array, Array] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        self._probes = np.empty((0, len(self.coordinates))), np.empty(0)

    def __str__(self) -> str:
        return f"a callable of {', '.join(self.coordinates)}"

    def __call__(self, points: Array) -> Array:
        """Evaluate at `points`: (N, d) -> (N,). Values may be nan or inf. Any other failure raises InputError."""
        probe_points, expected = self._probes
        all_points = np.hstack([points.T, probe_points.T]).T
        try:
            all_values = self._evaluate(all_points)
        except InputError:
            CALL_LOGS.discard_log(self.key)  # a cached result may depend on the failure, which no log holds
            raise
        CALL_LOGS.record_call(self.key, all_points, all_values)
        values, actual = all_values[: len(points)], all_values[len(points) :]
        if len(expected):
            tolerance = _RANGE_TOLERANCE * np.ptp(expected) + _MAGNITUDE_TOLERANCE * np.abs(expected).max()
            if not (np.abs(actual - expected) <= tolerance).all():
                raise InputError(
                    f"The callable {self.name} no longer gives the values that it gave at the same points. If "
                    "something that it uses has changed, call pose again. Each value must depend on its own point only."
                )
        if len(expected) < _PROBE_COUNT and len(finite := np.flatnonzero(np.isfinite(values))) > len(expected):
            chosen = np.random.default_rng(0).permutation(finite)[:_PROBE_COUNT]
            self._probes = points[chosen], values[chosen]
        return values

    def require_unchanged(self) -> None:
        """Raise InputError if the values at the probe points have changed."""
        self(self._probes[0][:0])

    def matches_call_log(self) -> bool:
        """Return whether the calls were logged in `CALL_LOGS`, and every one of them still gives the same values."""
        try:
            return CALL_LOGS.replay_calls(self.key, self._evaluate, len(self.coordinates))
        except InputError:
            return False

    def _evaluate(self, points: Array) -> Array:
        if not len(points):
            return np.empty(0)
        usage = (
            f"It is called as {self.name}({', '.join(self.coordinates)}), with one array of shape (N,) for each "
            "coordinate, and must give N real numbers."
        )
        try:
            returned = self.function(*points.T.copy())
            values = returned if type(returned) is np.ndarray else np.ma.asarray(returned)
        except Exception as error:  # the user's own code, which may raise anything
            cause = f"{type(error).__name__}: {str(error).rstrip('.')}"
            raise InputError(
                f"The callable {self.name} raised {cause}. {usage} If it takes only single numbers, wrap it in "
                "numpy.vectorize."
            ) from error
        if values.dtype.kind not in "biufc":
            raise InputError(f"The callable {self.name} returned {format_value(returned)}. {usage}")
        if values.shape not in ((), (len(points),)):
            shape = f"the shape {values.shape} for N = {len(points)}"
            raise InputError(f"The callable {self.name} returned {shape}. {usage}")
        real = np.where(values.imag == 0, values.real, np.nan) if values.dtype.kind == "c" else values
        return np.broadcast_to(np.ma.filled(real.astype(float), np.nan), len(points))


PythonDefinition = SympyDefinition | PythonFunction  # no `type` statement, as `isinstance` takes these unions
Definition = str | PythonDefinition
"""What defines f, g, the exact solution or a named function."""
