"""Classify a solution as sound, rough or wrong, by its maximum error divided by the range of the reference."""

import math
from dataclasses import dataclass

from core._util.messages import format_percentage
from core.diagnostics.measures.fit import FitDiagnostics

MAX_SOUND_ERROR = 5e-3
"""The maximum error of a sound solution. Values rounded to two digits of the range are then correct."""
WARNING_ERROR = 0.03
"""The error above which a solution gets a warning.

The margin to 5% covers the reference's own error and peaks between the check points.
"""
_MAX_UNCERTAINTY = 0.01  # of a trusted reference; with WARNING_ERROR, it bounds an error without warning by 5%
LARGE_RESIDUAL, _LARGE_BOUNDARY_RESIDUAL = 0.3, 0.05  # empirical thresholds of a wrong solution without a reference


@dataclass(frozen=True)
class Accuracy:
    """A solution's maximum error, as a fraction of the range.

    `error` is None without a trusted reference, and `is_wrong` is then inferred from the residual. `uncertainty` is
    the reference's own error.
    """

    error: float | None
    uncertainty: float
    is_wrong: bool
    description: str
    """The measurement, as the start of a sentence."""

    @classmethod
    def from_fit(cls, fit: FitDiagnostics) -> Accuracy:
        error, reference = fit.error_range, fit.comparison
        # An uncertain reference suffices to show a much larger error.
        max_uncertainty = max(_MAX_UNCERTAINTY, ((error or 0) - WARNING_ERROR) / 2)
        if error is None or reference is None or not reference.uncertainty <= max_uncertainty:
            if fit.step is not None and fit.least_squares is None:  # the estimate is of least squares' coefficients
                description = f"The residual suggests an error of {_format_range_fraction(fit.step.estimate)}"
                return cls(None, math.inf, fit.step.estimate > WARNING_ERROR, description)
            interior, boundary = fit.residuals.between, fit.residuals.boundary_between
            description = f"The equation is missed by {format_percentage(interior)}, "
            description += f"and the conditions by {format_percentage(boundary)}"
            return cls(None, math.inf, interior > LARGE_RESIDUAL or boundary > _LARGE_BOUNDARY_RESIDUAL, description)
        prefix = "The error is" if reference.is_exact else f"The answer differs from {reference.name} by"
        description = f"{prefix} up to {_format_range_fraction(error)}"
        return cls(error, reference.uncertainty, not error <= WARNING_ERROR, description)

    @property
    def is_sound(self) -> bool:
        return self.error is not None and self.error + self.uncertainty <= MAX_SOUND_ERROR

    @property
    def is_possibly_sound(self) -> bool:
        """Whether `error` is at most `MAX_SOUND_ERROR`, to within `uncertainty`."""
        return self.error is not None and self.error - self.uncertainty <= MAX_SOUND_ERROR

    @property
    def digits(self) -> int | None:
        """The number of correct digits of the range: 3 for an error of 0.1%."""
        if self.error is None:
            return None
        return 0 if self.is_wrong else math.floor(-math.log10(max(self.error + self.uncertainty, 1e-15)))


def _format_range_fraction(fraction: float) -> str:
    return format_percentage(fraction, of="the solution's range")
