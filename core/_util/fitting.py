"""Fitting a power law."""

import numpy as np
from numpy.typing import ArrayLike


def fit_power_law(x: ArrayLike, y: ArrayLike) -> tuple[float, float] | None:
    """Return p and log C of the least-squares fit log y = log C + p log x, or None for under three distinct `x`.

    >>> round(fit_power_law([1, 2, 4], [3, 12, 48])[0], 9)
    2.0
    """
    if len(set(np.log(x).round(9))) < 3:  # two points fit any law
        return None
    power, constant = np.polyfit(np.log(x), np.log(y), 1)
    return float(power), float(constant)
