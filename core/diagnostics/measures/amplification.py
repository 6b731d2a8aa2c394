"""The amplification: the ratio of Lv between the points Y to Lv at Y, where v is the fit to white noise.

Least squares controls Lv only at the points. If the sums over Y are equivalent to integrals, which is the paper's
Theorem 3, that suffices, and the amplification is near 1. Otherwise the trial space contains functions that are small
at Y and large between, and the amplification grows exponentially with n.

Its square is a mean of the quotient (integral of (Lv)²) / (sum of (Lv)² over Y), over the fits to eight noise samples.
The reciprocal of the lower bound of `scaled_equivalence` is the maximum of that quotient over the trial space, with the
boundary rows included. Gaps in Y make both large; the amplification is smaller and far cheaper to compute.

It does not measure the effect of the boundary rows' scale ϑ, which is the subject of Theorem 2.

Examples
--------
>>> import core
>>> dense, sparse = (core.solve(core.load("pde1", gamma=gamma)) for gamma in (3, 1.5))
>>> dense.amplification < 1.5, sparse.amplification > 10_000
(True, True)
"""

import numpy as np

from core._util.arrays import Array, compute_rms
from core.discretization.factoring import find_weighted_symmetries
from core.discretization.probe_points import make_probe_points, sample_collocation_rows
from core.discretization.solved import SolvedSystem

MAX_STABLE_AMPLIFICATION = 3
"""A fit with a larger amplification is unstable. Sufficiently dense points give 0.9 to 1.5."""


class Amplification:
    """The fits of one system to white noise, normalised by the RMS of Lv at Y."""

    def __init__(self, solved: SolvedSystem) -> None:
        self._system, self._collocation = solved.weighted_system, solved.collocation
        self._fits = solved.refits.white_noise_fits
        self._rms_at_y = compute_rms(self._apply_operator(*sample_collocation_rows(self._collocation))) or 1.0

    def compute_rms(self) -> float:
        """Return the RMS of Lv between the points Y, divided by its RMS at Y."""
        return compute_rms(self.evaluate(self._make_probe_points()))

    def _make_probe_points(self) -> Array:
        return make_probe_points(self._system, find_weighted_symmetries(self._system))

    def find_peak(self) -> Array:
        """Return the probe point (d,) at which the amplification is largest."""
        points = self._make_probe_points()
        return points[self.evaluate(points).argmax()]

    def evaluate(self, points: Array) -> Array:
        """Return the pointwise amplification (N,) at `points` (N, d)."""
        quotients = self._apply_operator(points, self._collocation.compute_equation_scales(points)) / self._rms_at_y
        return np.sqrt(np.mean(quotients**2, axis=1))

    def _apply_operator(self, points: Array, scales: Array) -> Array:
        """Return `scales` times Lv at `points` for each of the k fits, shape (N, k)."""
        return scales[:, None] * self._system.apply_operator(points, self._fits)
