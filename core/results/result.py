"""A number with its error, and its text."""

import math
from dataclasses import dataclass

_UNCHECKED_DIGITS = 4  # as many as a diagnostic is shown with
_MAX_DIGITS = 12  # rounding in the sums leaves no more


@dataclass(frozen=True)
class Result:
    """The true value lies within `error` of `value`, as far as the exact solution or the reference can tell.

    `error` is None if nothing could check the value, and if the value is infinite or does not exist (NaN).
    """

    formula: str
    value: float
    error: float | None
    place: tuple[float, ...] | None = None
    """For a maximum or minimum, a point at which it is attained, in user coordinates."""
    note: str = ""
    """Why the value is not finite or not checked, or how an ambiguous index was read."""
    flux_meaning: str = ""
    """If the result contains a flux, its integrand, such as −50 ∂u/∂n."""

    @property
    def text(self) -> str:
        """The value to its significant digits, with its error, which is rounded up and includes the rounding.

        >>> Result("max(u)", 0.07367129, 3.2e-6).text, Result("max(u)", 520.0, 0.0).text
        ('0.073671 ± 0.000004', '520')
        >>> Result("flux(top)", 1234.5678, None).text, Result("flux(top)", 3.21987e-11, 2e-14).text
        ('1235 (not checked)', '(3.220 ± 0.003)e-11')
        """
        if not math.isfinite(self.value):
            label = "not defined" if math.isnan(self.value) else "infinite" if self.value > 0 else "minus infinite"
            return f"{label} ({self.note})" if self.note else label
        if self.error is None:
            return f"{self.value + 0.0:.{_UNCHECKED_DIGITS}g} (not checked{': ' if self.note else ''}{self.note})"
        if self.error <= abs(self.value) * 10.0**-_MAX_DIGITS:
            return f"{self.value + 0.0:.{_MAX_DIGITS}g}"
        return _format_with_error(self.value, self.error)

    def __str__(self) -> str:
        coordinates = ", ".join(f"{coordinate:.6g}" for coordinate in self.place or ())
        text = f"{self.text} at ({coordinates})" if coordinates else self.text
        return f"{text} ({self.note})" if self.note and self.error is not None else text

    def __repr__(self) -> str:
        return f"<Result {self.formula} = {self}>"

    def __float__(self) -> float:
        return self.value


def _format_with_error(value: float, error: float) -> str:
    """Return "value ± error", both rounded at the first significant digit of `error`."""
    last_exponent = math.floor(math.log10(error))
    unit = 10.0**last_exponent
    units = round(value / unit)
    error_units = math.ceil(error / unit + abs(value / unit - units) - 1e-9)
    first_exponent = last_exponent + len(str(max(abs(units), error_units))) - 1
    exponent = 0 if -5 < first_exponent < 6 else first_exponent
    decimals, scale = max(exponent - last_exponent, 0), 10.0 ** (last_exponent - exponent)
    text = f"{units * scale:.{decimals}f} ± {error_units * scale:.{decimals}f}"
    return f"({text})e{exponent}" if exponent else text
