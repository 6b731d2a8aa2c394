"""A kernel from a formula φ(s).

Near s = 0 the derivatives (1/s · d/ds)ᵏ φ cancel in floating point, so there they come from φ's power series.
"""

import math
from functools import lru_cache
from typing import Any, ClassVar

import mpmath
import numpy as np
import sympy

from core._util.arrays import Array
from core._util.messages import InputError
from core.kernels.radial import Kernel
from core.language import parse_formula
from core.language.expressions.formula import Formula

_TERM_COUNT = 32  # the series is then accurate to rounding up to a third of its radius of convergence
_COEFFICIENT_TOLERANCE = (
    1e-12  # relative to the neighbouring coefficients: a smaller one comes from the formula's rounded literals
)
_FAR_FIELD_RADIUS = 50  # beyond it, 0 · ∞ in a decaying formula is taken as 0
_MPMATH_FUNCTIONS: dict[str, Any] = {
    "add": lambda *terms: mpmath.fsum(terms),
    "mul": lambda *factors: mpmath.fprod(factors),
    "pow": mpmath.power,
    "abs": abs,
    "min": min,
    "max": max,
    "if": lambda test, a, b: a if test > 0.5 else b,
    "log2": lambda a: mpmath.log(a, 2),
    **dict.fromkeys(("heaviside", "positive"), lambda a: mpmath.mpf(int(a > 0))),
    **{f"arc{name}": getattr(mpmath, f"a{name}") for name in ("sin", "cos", "tan")},
    **{f"ar{name}": getattr(mpmath, f"a{name}") for name in ("sinh", "cosh", "tanh")},
}


class FormulaKernel(Kernel):
    """The base of the classes that `make_kernel_class` creates, one for each formula."""

    formula: ClassVar[Formula]
    series: ClassVar[Array]
    """φ's Taylor coefficients at 0, which are used for s < `series_radius`."""
    series_radius: ClassVar[float]

    @property
    def latex(self) -> str:
        return rf"\Phi(r)={self.formula.latex},\quad s=\varepsilon r"

    @property
    def smoothness(self) -> float | None:
        """The Sobolev order (m + d)/2, where sᵐ is the first odd power in φ's series. None if it has no odd power.

        That power sets how fast the Fourier transform decays, and the Matérn kernel of this order has the same one.
        """
        odd = np.flatnonzero(self.series[1::2])
        return (2 * int(odd[0]) + 1 + self.dimension) / 2 if len(odd) else None

    def radial_derivative(self, k: int, s: Array) -> Array:
        s, powers = np.asarray(s, float), np.flatnonzero(self.series)
        factors = np.array([math.prod(range(power, power - 2 * k, -2)) for power in powers], float)
        powers, terms = powers[factors != 0], (self.series[powers] * factors)[factors != 0]
        near_values = np.minimum(s, self.series_radius)[..., None] ** (powers - 2.0 * k) @ terms
        far_values = _differentiate_radially(self.formula, k)(np.maximum(s, self.series_radius)).reshape(s.shape)
        return np.where(
            s < self.series_radius,
            near_values,
            np.where(np.isfinite(far_values) | (s < _FAR_FIELD_RADIUS), far_values, 0.0),
        )


@lru_cache(maxsize=32)
def make_kernel_class(name: str, text: str) -> type[Kernel]:
    """Create the class of the kernel φ(s) = `text`.

    Raise InputError unless φ(0) = 1, φ has second derivatives at 0, and φ is finite for all s > 0.
    """
    formula, subject = parse_formula(text, ("s",), field=f"the kernel {name}"), f"The kernel {name}, {text},"
    if (
        abs((value_at_zero := float(mpmath.re(_evaluate_mpmath(formula, mpmath.mpf(10) ** -60, digits=300)))) - 1)
        > 1e-12
    ):
        advice = f" Divide it by {value_at_zero:.12g}." if 1e-12 < abs(value_at_zero) < 1e12 else ""
        raise InputError(f"{subject} must have φ(0) = 1, but has {round(value_at_zero, 12):.6g}.{advice}")
    series = _compute_taylor_series(formula)
    if series[1]:
        raise InputError(f"{subject} is too rough for second derivatives: its slope at s = 0 must be 0.")
    radii = (radius for radius in 2.0 ** -np.arange(1, 16) if _is_series_accurate(series, formula, radius))
    if (radius := next(radii, None)) is None:
        raise InputError(f"{subject} has no power series at s = 0: a logarithm or a non-integer power is too rough.")
    attributes = {"formula": formula, "series": series, "series_radius": radius, "definition": text}
    kernel_class = type(name, (FormulaKernel,), {"label": name, "help": f"φ(s) = {text}, from a plugin.", **attributes})
    s = np.geomspace(radius, 1e6, 400) * 2**0.5
    if len(invalid := s[~np.isfinite([kernel_class(0, 1, 1).radial_derivative(k, s) for k in range(3)]).all(axis=0)]):
        raise InputError(f"{subject} or one of its first two derivatives is not finite at s = {invalid[0]:.3g}.")
    return kernel_class


@lru_cache(maxsize=256)
def _differentiate_radially(formula: Formula, k: int) -> Formula:
    """Return the formula of (1/s · d/ds)ᵏ φ."""
    if not k:
        return formula
    return Formula(_differentiate_radially(formula, k - 1).differentiate(0).expression / sympy.Symbol("s"), ("s",))


def _compute_taylor_series(formula: Formula) -> Array:
    """Return φ's one-sided Taylor coefficients at s = 0.

    They are the divided differences at points 1e-20 apart, which are computed with hundreds of digits.
    """
    with mpmath.workdps(24 * _TERM_COUNT):
        nodes = [mpmath.mpf(k) / 10**20 for k in range(1, _TERM_COUNT + 1)]
        differences = [mpmath.re(_evaluate_mpmath(formula, node, mpmath.mp.dps)) for node in nodes]
        for order in range(1, _TERM_COUNT):  # Newton's divided differences
            for k in reversed(range(order, _TERM_COUNT)):
                differences[k] = (differences[k] - differences[k - 1]) / (nodes[k] - nodes[k - order])
        series = np.array([float(difference) for difference in differences])
    scale = max(abs(series[2]) ** 0.5, abs(series[4]) ** 0.25, 1e-6) if np.isfinite(series[:5]).all() else 1.0
    magnitudes = np.pad(np.abs(series), 1)
    with np.errstate(all="ignore"):
        return np.where(
            magnitudes[1:-1] < _COEFFICIENT_TOLERANCE * np.maximum(magnitudes[:-2] * scale, magnitudes[2:] / scale),
            0.0,
            series,
        )


def _is_series_accurate(series: Array, formula: Formula, radius: float) -> bool:
    """Return whether `series` agrees with `formula` to rounding, at `radius` and at a third of it."""
    with np.errstate(all="ignore"):
        values = [
            (np.polyval(series[::-1], s), _evaluate_mpmath(formula, mpmath.mpf(s), 40)) for s in (radius, radius / 3)
        ]
    return all(abs(approximate - exact) < 1e-14 for approximate, exact in values)


def _evaluate_mpmath(formula: Formula, s: Any, digits: int) -> Any:
    """Evaluate `formula` at `s` with a precision of `digits` decimal digits."""
    values: list[Any] = []
    with mpmath.workdps(digits):
        for name, operands in formula.instructions:
            if name in ("number", "variable"):
                values.append(mpmath.mpf(float(operands)) if name == "number" else s)
            else:
                values.append((_MPMATH_FUNCTIONS.get(name) or getattr(mpmath, name))(*(values[k] for k in operands)))
    return values[-1]
