"""Functions that are singular at one point outside the domain or on its boundary: a corner, or a hole's center."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core._util.arrays import Array, Indices, Mask
from core.pde.functionals import Functionals

_EXPONENT_DECIMALS = 14  # exponents that agree to so many decimals differ by rounding alone


class PowerTerm(NamedTuple):
    """w^p · conj(w)^q, times log w or log |w| if `log` is "w" or "|w|"."""

    p: float
    q: int = 0
    log: str = ""

    @property
    def degree(self) -> float:
        """The term grows as |w| to this power."""
        return self.p + self.q

    @property
    def parts(self) -> tuple[int, ...]:
        """Which of its real part (0) and its imaginary part (1) are trial functions.

        Of log w itself only the imaginary part, the angle, is used, as the real part is unbounded at the corner. Any
        other term with p = q is real, unless it has the factor log w.
        """
        if self.log == "w":
            return (0, 1) if self.degree else (1,)
        return (0,) if self.p == self.q else (0, 1)


def _compute_logarithm(w: np.ndarray) -> np.ndarray:
    return np.log(np.abs(w)) + 1j * np.angle(w)  # several times faster than the complex logarithm


@dataclass(frozen=True, eq=False)
class ComplexPowers:
    """The real and imaginary parts of `terms`, in w = ζ / (1 + κ ζ) with ζ = mapping · (x − origin).

    A power of w jumps where w is real and negative, which is on the real axis of ζ from 0 to −1/κ. So κ = 0 gives a
    branch cut to infinity, and κ > 0 a short one that fits into a hole or a notch. Near the origin w is about ζ.
    Within `tolerance` of the origin, where the derivatives may be unbounded, they and the functions are set to 0.

    Examples
    --------
    With w = x + iy, the root w^½ is 2 + i at (3, 4), and its two parts are harmonic.

    >>> root = ComplexPowers(np.zeros(2), np.array([1, 1j]), kappa=0.0, terms=(PowerTerm(0.5),), tolerance=0.0)
    >>> point = np.array([[3.0, 4.0]])
    >>> root.assemble(Functionals.from_coefficients(point, zeroth=1))
    array([[2., 1.]])
    >>> np.allclose(root.assemble(Functionals.from_coefficients(point, second=np.eye(2))), 0)
    True
    """

    name: ClassVar[str] = "singular"

    origin: Array
    mapping: NDArray[np.complex128]
    kappa: float
    terms: tuple[PowerTerm, ...]
    tolerance: float

    def __len__(self) -> int:
        return len(self._column_indices)

    def assemble(self, functionals: Functionals) -> Array:
        """Apply each functional to each function: (len(functionals), len(self)).

        With s = log w, a term without a logarithm is T = exp(p s + q s̄). Each derivative of T brings down a factor
        that is linear in p and q, so a functional takes T to F(p, q) T, where F is a quadratic polynomial.
        As T log w = ∂T/∂p, the functional takes that to (F s + ∂F/∂p) T, and likewise with q for log w̄.
        """
        zeta, w_over_zeta, at_origin = self._map_points(functionals.points)
        w = zeta * w_over_zeta
        log_w = _compute_logarithm(w)

        p, q, log_weight, conj_log_weight = self._exponents
        one, zero = np.ones(len(p)), np.zeros(len(p))
        factors = self._compute_factors(functionals, zeta, w_over_zeta)
        factor_count = factors.shape[1]
        monomials = np.array([one, p, q, p * p, q * q, p * q])
        values = factors @ monomials[:factor_count]  # F

        log_indices = np.flatnonzero(log_weight)
        if log_indices.size:
            p_derivatives = np.array([zero, one, zero, 2 * p, zero, q])
            q_derivatives = np.array([zero, zero, one, zero, 2 * q, p])
            slopes = log_weight * p_derivatives + conj_log_weight * q_derivatives
            logarithms = np.outer(log_w, log_weight[log_indices]) + np.outer(log_w.conj(), conj_log_weight[log_indices])
            values[:, log_indices] *= logarithms
            values[:, log_indices] += factors @ slopes[:factor_count, log_indices]

        values *= self._compute_powers(w, log_w).T  # T
        values[at_origin] = 0
        real_and_imaginary = values.view(float)
        return real_and_imaginary[:, self._column_indices]

    def evaluate_sum(self, points: Array, coefficients: Array, with_gradient: bool) -> Array:
        """Evaluate the linear combination at `points`, followed by its gradient if `with_gradient`: (1 or 3, N).

        The sum is the real part of G = Σ c T L, where c is a term's complex coefficient and L is 1 or its logarithm.
        G and its derivatives by s and s̄ are linear in the T, so they need no matrix of functions and points.
        """
        zeta, w_over_zeta, at_origin = self._map_points(points)
        w = zeta * w_over_zeta
        log_w = _compute_logarithm(w)

        part_coefficients = np.zeros(2 * len(self.terms))
        part_coefficients[self._column_indices] = coefficients
        c = part_coefficients.view(complex).conj()
        p, q, log_weight, conj_log_weight = self._exponents
        # Each row of these weights gives one of three sums, which are then multiplied by 1, s and s̄.
        value_weights = c * np.array([log_weight == 0, log_weight, conj_log_weight])
        derivative_weights = np.array([p * value_weights, q * value_weights])
        derivative_weights[:, 0] += value_weights[1:]
        weights = np.vstack([value_weights, *derivative_weights]) if with_gradient else value_weights
        weighted_sums = weights @ self._compute_powers(w, log_w)
        times_one, times_s, times_conjugate = weighted_sums.reshape(-1, 3, len(w)).swapaxes(0, 1)
        sums = times_one + times_s * log_w + times_conjugate * log_w.conj()

        if with_gradient:
            s_derivative, conj_derivative = sums[1:]
            sums[1:] = np.outer(self.mapping, (s_derivative + conj_derivative.conj()) * w_over_zeta / zeta)
        sums[:, at_origin] = 0
        return sums.real

    def to_arrays(self) -> dict[str, np.ndarray]:
        term, part = np.divmod(self._column_indices, 2)
        p, q, log_weight, conj_log_weight = self._exponents[:, term]
        return {
            "origins": np.tile(self.origin, (len(self), 1)),
            "mappings": np.tile(self.mapping, (len(self), 1)),
            "kappas": np.full(len(self), self.kappa),
            "powers": np.column_stack([p, q]),
            "logs": np.column_stack([log_weight, conj_log_weight]),
            "imaginary": part == 1,
        }

    def _map_points(self, points: Array) -> tuple[np.ndarray, np.ndarray, Mask]:
        """Return ζ and w / ζ at `points`, and a mask of the points at the origin, where ζ is set to 1."""
        offsets = np.ascontiguousarray(points.T) - self.origin[:, None]
        at_origin = np.logical_and.reduce(np.abs(offsets[self.mapping != 0]) <= self.tolerance)
        zeta = np.where(at_origin, 1, self.mapping @ offsets)
        return zeta, 1 / (1 + self.kappa * zeta), at_origin

    def _compute_powers(self, w: np.ndarray, log_w: np.ndarray) -> np.ndarray:
        """Return each term's w^p conj(w)^q: (len(terms), N). Terms whose p differ by integers share an exponential."""
        integer_parts = [round(term.p) for term in self.terms]
        integer_powers = {0: np.ones(len(w), complex)}
        for k in range(max(*integer_parts, *(term.q for term in self.terms))):
            integer_powers[k + 1] = integer_powers[k] * w
        for k in range(0, min(integer_parts), -1):
            integer_powers[k - 1] = integer_powers[k] * integer_powers[-1] if k else 1 / w

        powers = np.array([integer_powers[k] for k in integer_parts])
        fractional_powers = {}
        for power, (p, q, _), k in zip(powers, self.terms, integer_parts, strict=True):
            if fraction := round(p - k, _EXPONENT_DECIMALS):
                if fraction not in fractional_powers:
                    fractional_powers[fraction] = np.exp((p - k) * log_w)
                power *= fractional_powers[fraction]
            if q:
                power *= integer_powers[q].conj()
        return powers

    def _compute_factors(self, rows: Functionals, zeta: np.ndarray, w_over_zeta: np.ndarray) -> np.ndarray:
        """Return F's coefficients of 1, p, q, p², q², p q at each point; only the first if no row has a derivative."""
        if not (rows.second.any() or rows.first.any()):
            return rows.zeroth[:, None] + 0j
        # With m = mapping, the derivatives of s = log w are ∂ᵢs = slope · mᵢ and ∂ᵢⱼs = curvature · mᵢ mⱼ.
        slope = w_over_zeta / zeta
        curvature = -slope * slope * (1 + 2 * self.kappa * zeta)

        second = rows.second.reshape(len(rows), -1)
        square = second @ np.kron(self.mapping, self.mapping)  # Σ aᵢⱼ mᵢ mⱼ
        mixed = second @ np.kron(self.mapping, self.mapping.conj())  # Σ aᵢⱼ mᵢ m̄ⱼ
        p_factor = slope * (rows.first @ self.mapping) + curvature * square
        pp_factor = slope * slope * square
        pq_factor = 2 * np.abs(slope) ** 2 * mixed.real
        return np.column_stack([rows.zeroth, p_factor, p_factor.conj(), pp_factor, pp_factor.conj(), pq_factor])

    @cached_property
    def _exponents(self) -> Array:
        """(4, len(terms)): p, q, and the weights of log w and of log w̄ in each term's logarithm."""
        log_weights = {"": (0, 0), "w": (1, 0), "|w|": (0.5, 0.5)}
        return np.array([(term.p, term.q, *log_weights[term.log]) for term in self.terms], float).T

    @cached_property
    def _column_indices(self) -> Indices:
        """The indices of the trial functions in a row of interleaved real and imaginary parts of the terms."""
        return np.array([2 * k + part for k, term in enumerate(self.terms) for part in term.parts])


@dataclass(frozen=True, eq=False)
class PointSources:
    """1 / |mapping (x − origins[k])|, the 3-D analogue of log r. Several closely spaced sources act as multipoles."""

    name: ClassVar[str] = "source"

    origins: Array
    mapping: Array

    def __len__(self) -> int:
        return len(self.origins)

    def assemble(self, functionals: Functionals) -> Array:
        """Apply each functional to each source: (len(functionals), len(self)).

        Let δ be the offset from a source, G = mappingᵀ mapping, v = G δ and ρ² = δ·v. Then 1/ρ has the gradient −v/ρ³
        and the Hessian 3 v vᵀ/ρ⁵ − G/ρ³.
        """
        metric = self.mapping.T @ self.mapping
        offsets = functionals.points[:, None] - self.origins
        v = offsets @ metric
        squares = (v * offsets).sum(axis=2)
        inverse = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)  # 1/ρ²

        gradient_term = (v * functionals.first[:, None]).sum(axis=2)
        metric_term = (functionals.second * metric).sum(axis=(1, 2))
        cubic_numerator = gradient_term + metric_term[:, None]
        quintic_numerator = 3 * (v @ functionals.second * v).sum(axis=2)
        factors = functionals.zeroth[:, None] - cubic_numerator * inverse + quintic_numerator * inverse**2
        return np.sqrt(inverse) * factors

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"origins": self.origins, "mappings": np.tile(self.mapping, (len(self), 1, 1))}
