"""A computed value with a flag that says why it is unreliable, if it is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core._util.fitting import fit_power_law

LOST_TO_ROUNDING = "lost to rounding"
NUMERICALLY_ZERO = "zero, as far as rounding can tell"
UNCONVERGED = "quadrature not converged"
TOLERANCE = 0.02
"""The relative error, from rounding or from quadrature, above which a value is flagged."""


class Measurement(NamedTuple):
    """A `value` and its `flag`, if any. The value is NaN if `LOST_TO_ROUNDING`, and 0 if `NUMERICALLY_ZERO`."""

    value: float
    flag: str | None = None

    @classmethod
    def from_estimates(
        cls, value: float, rounding: float, reference: float | None = None, rtol: float = TOLERANCE
    ) -> Measurement:
        """Flag `value` if it is lost to rounding or unconverged.

        `rounding` is its estimated relative rounding error, and `reference` is its value by another quadrature rule.
        """
        if not (rounding <= TOLERANCE and np.isfinite(value)):
            return cls(np.nan, LOST_TO_ROUNDING)
        is_converged = reference is None or abs(value - reference) <= rtol * reference
        return cls(float(value), None if is_converged else UNCONVERGED)


def fit_exponent(x: Sequence[float], measurements: Sequence[Measurement], count: int = 3) -> float | None:
    """Fit p in value ∝ xᵖ to the last `count` unflagged values. Return None for under three distinct `x`."""
    pairs = zip(x, measurements, strict=True)
    reliable = {round(abscissa, 12): value for abscissa, (value, flag) in pairs if not flag and value}
    fitted = fit_power_law(list(reliable)[-count:], list(reliable.values())[-count:])
    return fitted[0] if fitted else None
