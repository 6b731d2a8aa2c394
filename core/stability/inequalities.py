"""Theorem 2's constant, and the intervals of Theorem 3 and of the norm equivalence."""

from collections.abc import Sequence
from typing import NamedTuple

from core.stability.measurement import LOST_TO_ROUNDING, NUMERICALLY_ZERO, UNCONVERGED, Measurement
from core.stability.norms import SpaceNorms
from core.stability.quotients import Norm, QuotientMinimum, minimize_quotients

BAND = (0.25, 4.0)  # the bounds of Theorem 3


class EquivalenceInterval(NamedTuple):
    """The range of the quotient of two squared norms on the trial space."""

    low: Measurement
    high: Measurement

    @property
    def values(self) -> tuple[float, float]:
        return self.low.value, self.high.value

    @property
    def is_in_band(self) -> bool | None:
        """Whether the interval lies in `BAND`. None if an unreliable endpoint leaves that undecided."""
        if any(flag in (None, NUMERICALLY_ZERO) and not BAND[0] <= value <= BAND[1] for value, flag in self):
            return False
        return None if any(endpoint.flag in (LOST_TO_ROUNDING, UNCONVERGED) for endpoint in self) else True


def compute_stability_constants(space: SpaceNorms, cases: Sequence[tuple[Norm, int]]) -> list[QuotientMinimum]:
    """Compute C_q = min norm(u) / (h^(2q) ‖u‖² in H^(q+2)) for each (norm, q) in `cases`."""
    sobolev = {q: space.make_sobolev_norm(q + 2, space.h ** (2 * q)) for _, q in cases}
    return minimize_quotients([(norm, sobolev[q]) for norm, q in cases])


def compute_equivalence_intervals(pairs: Sequence[tuple[Norm, Norm]]) -> list[EquivalenceInterval]:
    """Compute the range of discrete / continuous over the trial space for each (discrete, continuous) in `pairs`."""
    # The maximum of a quotient is the reciprocal of the minimum of its inverse.
    inverted = [(denominator, numerator) for numerator, denominator in pairs]
    minima = [minimum.quotient for minimum in minimize_quotients([*pairs, *inverted])]
    lows, highs = minima[: len(pairs)], map(_invert_measurement, minima[len(pairs) :])
    return list(map(EquivalenceInterval, lows, highs, strict=True))


def find_min_gamma_in_band(gammas: Sequence[float], equivalences: Sequence[EquivalenceInterval]) -> float | None:
    """Return the smallest of the ascending `gammas` from which every interval lies in `BAND`, or None."""
    start = None
    for gamma, interval in zip(gammas, equivalences, strict=True):
        start = (start or gamma) if interval.is_in_band else None
    return start


def _invert_measurement(measurement: Measurement) -> Measurement:
    value, flag = measurement
    return Measurement(1 / value, flag) if value else Measurement(float("nan"), LOST_TO_ROUNDING)
