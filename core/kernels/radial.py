"""Radial kernels Φ(r) = φ(s), with s ∝ εr. All but the polyharmonic spline are normalised to Φ(0) = 1."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import ClassVar

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from core._util.arrays import Array

_INTEGER_TOLERANCE = 0.01  # a spline whose ν is this close to an integer would lose two digits as a plain power


@dataclass(frozen=True)
class Kernel(ABC):
    """A kernel is given by its `radial_derivative`; every derivative of Φ is a sum of these times monomials."""

    tau: float
    epsilon: float
    dimension: int

    label: ClassVar[str]
    help: ClassVar[str]
    uses_tau: ClassVar[bool] = False
    uses_epsilon: ClassVar[bool] = True
    """Whether the setting ε applies. If not, `epsilon` only makes r dimensionless."""
    is_unbounded: ClassVar[bool] = False
    """Whether Φ grows without bound. The other kernels decay from 1 towards 0."""
    value_at_zero: ClassVar[float] = 1.0
    """Φ(0)."""
    definition: ClassVar[str] = ""
    """The formula of a kernel that a plugin registered."""

    @abstractmethod
    def radial_derivative(self, k: int, s: Array) -> Array:
        """Return (1/s · d/ds)ᵏ φ at `s` > 0."""

    @property
    @abstractmethod
    def latex(self) -> str: ...

    @property
    def smoothness(self) -> float | None:
        """The order of the Sobolev space that the kernel reproduces: the predicted rate. None if there is none."""
        return None

    @property
    def polynomial_degree(self) -> int | None:
        """The degree of the polynomials that augment every trial space of this kernel, or None."""
        return None

    @staticmethod
    def compute_default_epsilon(n: int) -> float:
        """Return the automatic ε of the plain space times the domain's longest side, which has `n` centres."""
        return 10.0

    @property
    def conditioning_advice(self) -> str:
        """The advice to show when the translates are so nearly dependent that a quantity is lost to rounding."""
        setting_names = "τ or n" if self.uses_tau else "n"
        return f"Raise ε, or lower {setting_names}." if self.uses_epsilon else f"Lower {setting_names}."

    @property
    def scale(self) -> float:
        """The factor s / r between the distance and φ's argument."""
        return self.epsilon

    @property
    def curvature(self) -> float:
        """φ''(0), which is the limit of φ'/s at s = 0."""
        return float(self.radial_derivative(1, np.array(1e-30)))

    @property
    def second_radial_derivative_at_zero(self) -> float:
        """The limit of (1/s · d/ds)²φ at s = 0. It is finite only if `smoothness` is None or above 2 + d/2."""
        return float(self.radial_derivative(2, np.array(1e-30)))

    def __call__(self, r: ArrayLike) -> Array:
        s = self.scale * np.abs(np.asarray(r, float))
        return np.where(s < 1e-16, self.value_at_zero, self.radial_derivative(0, np.maximum(s, 1e-16)))

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


class Matern(Kernel):
    """Φ(r) = 2^(1−ν)/Γ(ν) · (εr)^ν K_ν(εr), with ν = τ − d/2 (Chen, Ling and Yun, section 2).

    >>> round(float(Matern(tau=2.5, epsilon=2, dimension=2)(0.5)), 6)  # (1 + s) exp(−s) at s = 1
    0.735759
    """

    label = "Matérn"
    help = "The paper's kernel: it reproduces the Sobolev space of order τ, for any real τ."
    uses_tau = True

    @property
    def nu(self) -> float:
        return self.tau - self.dimension / 2

    @property
    def smoothness(self) -> float:
        return self.tau

    @property
    def curvature(self) -> float:
        return -1 / (2 * (self.nu - 1))

    @property
    def second_radial_derivative_at_zero(self) -> float:
        return 1 / (4 * (self.nu - 1) * (self.nu - 2))

    def radial_derivative(self, k: int, s: Array) -> Array:
        order = self.nu - k
        return (-1) ** k * 2 ** (1 - self.nu) / math.gamma(self.nu) * s**order * scipy.special.kv(order, s)

    @property
    def latex(self) -> str:
        return (
            r"\Phi(r)=\frac{2^{1-\nu}}{\Gamma(\nu)}(\varepsilon r)^\nu K_\nu(\varepsilon r),\quad"
            rf"\nu=\tau-\tfrac d2={self.nu:g}"
        )


class Wendland(Kernel):
    """The least smooth Wendland function whose Sobolev order (d + 1)/2 + k reaches τ."""

    label = "Wendland"
    help = "A piecewise polynomial that vanishes beyond r = 10/ε; its Sobolev order is τ rounded up to the next it has."
    uses_tau = True

    @property
    def k(self) -> int:
        return max(1, math.ceil(self.tau - (self.dimension + 1) / 2 - 1e-9))

    @property
    def smoothness(self) -> float:
        return (self.dimension + 1) / 2 + self.k

    @property
    def scale(self) -> float:
        return self.epsilon / 10  # about as wide as the Matérn kernel of the same ε

    def radial_derivative(self, k: int, s: Array) -> Array:
        power, pole, coefficients = _compute_wendland_terms(self.dimension // 2 + self.k + 1, self.k, k)
        clipped = np.minimum(s, 1)
        values = (1 - clipped) ** max(power, 0) * np.polyval([float(c) for c in coefficients[::-1]], clipped)
        return np.where(s < 1, values / clipped**pole, 0.0)

    @property
    def latex(self) -> str:
        power, _, coefficients = _compute_wendland_terms(self.dimension // 2 + self.k + 1, self.k, 0)
        terms = "".join(f"+{float(c):.5g}s" + (f"^{{{j}}}" if j > 1 else "") for j, c in enumerate(coefficients) if j)
        return rf"\Phi(r)=(1-s)_+^{{{power}}}(1{terms}),\quad s=\varepsilon r/10"


@cache
def _compute_wendland_terms(base: int, k: int, derivative: int) -> tuple[int, int, tuple[Fraction, ...]]:
    """Return the exact (p, j, c) with (1/s · d/ds)^`derivative` φ_{base,k} = (1 − s)ᵖ Σ cᵢ sⁱ / sʲ."""
    if derivative > 0:
        power, pole, c = _compute_wendland_terms(base, k, derivative - 1)
        # The product rule lowers p by 1 and raises j by 2. Any factors s of the new sum then cancel against sʲ.
        padded = (Fraction(0), *c, Fraction(0))
        c = tuple((i - pole) * padded[i + 1] - (power + i - 1 - pole) * padded[i] for i in range(len(c) + 1))
        pole += 2
        while pole and c[0] == 0:
            c, pole = c[1:], pole - 1
        return power - 1, pole, c
    if k == 0:
        return base, 0, (Fraction(1),)
    # φ_k' = −s φ_(k−1), up to a factor, fixes the coefficients from the highest down.
    power, _, previous = _compute_wendland_terms(base, k - 1, 0)
    coefficients = [Fraction(0)] * (k + 2)
    for i in range(k, -1, -1):
        coefficients[i] = ((previous[i - 1] if i else 0) + (i + 1) * coefficients[i + 1]) / (power + 1 + i)
    return power + 1, 0, tuple(value / coefficients[0] for value in coefficients[:-1])


class Gaussian(Kernel):
    label = "Gaussian"
    help = "Infinitely smooth, so τ plays no part and the theory claims no algebraic rate."
    latex = r"\Phi(r)=e^{-(\varepsilon r)^2}"

    def radial_derivative(self, k: int, s: Array) -> Array:
        return (-2.0) ** k * np.exp(-s * s)


class InverseMultiquadric(Kernel):
    label = "Inverse multiquadric"
    help = "Infinitely smooth with a slow decay; τ plays no part and the theory claims no algebraic rate."
    latex = r"\Phi(r)=\big(1+(\varepsilon r)^2\big)^{-1/2}"

    def radial_derivative(self, k: int, s: Array) -> Array:
        return math.prod(range(-1, -2 * k, -2)) * (1 + s * s) ** (-0.5 - k)


class InverseQuadratic(Kernel):
    label = "Inverse quadratic"
    help = "Infinitely smooth, and decays like 1/r²; τ plays no part and the theory claims no algebraic rate."
    latex = r"\Phi(r)=\big(1+(\varepsilon r)^2\big)^{-1}"

    @staticmethod
    def compute_default_epsilon(n: int) -> float:
        return Multiquadric.compute_default_epsilon(n)

    def radial_derivative(self, k: int, s: Array) -> Array:
        return (-2.0) ** k * math.factorial(k) * (1 + s * s) ** (-1.0 - k)


class Multiquadric(Kernel):
    label = "Multiquadric"
    help = "Kansa's own kernel. It grows with r and is infinitely smooth, so τ plays no part and no rate is claimed."
    latex = r"\Phi(r)=\sqrt{1+(\varepsilon r)^2}"
    is_unbounded = True

    @staticmethod
    def compute_default_epsilon(n: int) -> float:
        """The error converges only if ε times the spacing tends to 0; below 0.1, rounding error dominates."""
        return max(0.75 * math.sqrt(n), 0.1 * (n - 1))

    def radial_derivative(self, k: int, s: Array) -> Array:
        return math.prod(range(1, 1 - 2 * k, -2)) * (1 + s * s) ** (0.5 - k)


class Polyharmonic(Kernel):
    """φ(s) = s^(2ν), times log s if ν = τ − d/2 is an integer, augmented by the polynomials of degree up to ν.

    As ε → 0, the Matérn kernel's trial space tends to one of these splines. A power has no width, so there is no ε to
    choose: an `Experiment` makes s the distance over the domain's longest side.

    Notes
    -----
    As ν nears an integer k, s^(2ν) nears the polynomial s^(2k), whose translates are linearly dependent. So within
    0.01 of k the kernel is (s^(2ν) − s^(2k)) / (2ν − 2k), which tends to s^(2k) log s, and the degree is k.

    Examples
    --------
    >>> load_spline_experiment = Polyharmonic(tau=4.5, epsilon=1, dimension=2)
    >>> float(load_spline_experiment(2)), load_spline_experiment.polynomial_degree  # r⁷
    (128.0, 3)
    """

    label = "Polyharmonic spline"
    help = "A power of r with polynomials: the Matérn kernel's limit as ε → 0. It has the same τ, and no ε."
    uses_tau = True
    uses_epsilon = False
    is_unbounded = True
    value_at_zero = 0.0

    @property
    def smoothness(self) -> float:
        return self.tau

    @property
    def polynomial_degree(self) -> int:
        return self._integer_nu or math.floor(self._power / 2)

    @property
    def curvature(self) -> float:
        return 0.0

    @property
    def second_radial_derivative_at_zero(self) -> float:
        return -8 / (self._power - 4) if self._integer_nu == 2 else 0.0  # from the term s⁴ of the Notes

    def radial_derivative(self, k: int, s: Array) -> Array:
        if not self._integer_nu:
            return math.prod(self._power - 2 * step for step in range(k)) * s ** (self._power - 2 * k)
        # Each derivative is sᵖ (a L + b), where L = (s^excess − 1) / excess, or log s if there is no excess.
        power, excess = 2 * self._integer_nu, self._power - 2 * self._integer_nu
        a, b = 1.0, 0.0
        for _ in range(k):
            a, b = (power + excess) * a, power * b + a
            power -= 2
        return s ** float(power) * (a * scipy.special.boxcox(s, excess) + b)

    @property
    def latex(self) -> str:
        power, even = f"{self._power:.10g}", str(2 * self._integer_nu)
        if not self._integer_nu:
            formula = f"s^{{{power}}}"
        elif power == even:
            formula = rf"s^{{{even}}}\log s"
        else:
            formula = rf"\frac{{s^{{{power}}}-s^{{{even}}}}}{{{power}-{even}}}"
        return (
            rf"\Phi(r)={formula},\quad s=r/{1 / self.epsilon:.4g},\quad"
            rf"\text{{with polynomials of degree}}\le{self.polynomial_degree}"
        )

    @property
    def _power(self) -> float:
        return 2.0 * self.tau - self.dimension

    @property
    def _integer_nu(self) -> int:
        """The integer within `_INTEGER_TOLERANCE` of ν, else 0. It is never 1, as s² log s is not C²."""
        nearest = round(self._power / 2)
        return nearest if nearest > 1 and abs(self._power / 2 - nearest) < _INTEGER_TOLERANCE else 0


KERNELS: dict[str, type[Kernel]] = {
    "matern": Matern,
    "wendland": Wendland,
    "gaussian": Gaussian,
    "inverse-multiquadric": InverseMultiquadric,
    "inverse-quadratic": InverseQuadratic,
    "multiquadric": Multiquadric,
    "polyharmonic": Polyharmonic,
}
KERNEL_ALIASES = {"ga": "gaussian", "imq": "inverse-multiquadric", "iq": "inverse-quadratic", "mq": "multiquadric"}
UNSUPPORTED_KERNELS = dict.fromkeys(
    ("tps", "thin-plate", "thin-plate-spline"),
    "cannot solve a second-order equation: the second derivatives of the thin-plate spline r² log r are infinite at "
    "its centre. Use the kernel polyharmonic, with tau = 2 + d/2 for r⁴ log r (3 in 2-D), or tau = 1.5 + d/2 for r³.",
)
