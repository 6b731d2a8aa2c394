"""The polynomial tail of the trial space.

In the enriched space it represents a solution's baseline and trend, which kernels fit badly. The polyharmonic spline
has one in every space, of a degree that grows with τ.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np

from core._util.arrays import Array, Indices
from core.discretization.scheme import Scheme
from core.geometry import Domain
from core.kernels.radial import Kernel
from core.pde.functionals import Functionals

_ENRICHED_DEGREE = 2


def get_tail_degree(scheme: Scheme) -> int | None:
    """Return the degree of the polynomial tail: the higher of the kernel's and the enriched space's, or None."""
    kernel_degree = scheme.kernel.polynomial_degree
    return max(kernel_degree or 0, _ENRICHED_DEGREE) if "polynomials" in scheme.enrichment_options else kernel_degree


@dataclass(frozen=True, eq=False)
class Polynomials:
    """The monomials Π tᵢ^powers[j, i] up to a `degree`, in t = (x − origin) / lengths. The constant comes first."""

    name: ClassVar[str] = "polynomial"

    origin: Array
    lengths: Array
    degree: int = _ENRICHED_DEGREE

    @classmethod
    def from_domain(cls, domain: Domain, degree: int = _ENRICHED_DEGREE) -> Polynomials:
        """Return the monomials whose t spans [−1, 1] along each side of the bounding box of `domain`."""
        return cls(domain.midpoint, domain.side_lengths / 2, degree)

    @cached_property
    def powers(self) -> Indices:
        candidates = product(range(self.degree + 1), repeat=len(self.origin))
        return np.array([powers for powers in candidates if sum(powers) <= self.degree])

    def __len__(self) -> int:
        return len(self.powers)

    def assemble(self, functionals: Functionals) -> Array:
        """Apply each functional to each monomial: (len(functionals), len(self))."""
        terms: dict[tuple[int, ...], Array] = {(): functionals.zeroth}
        for i in range(len(self.origin)):
            terms[i,] = functionals.first[:, i]
            for j in range(i + 1):
                terms[i, j] = (1 if i == j else 2) * functionals.second[:, i, j]

        power_tables = self._tabulate_powers(functionals.points)
        transposed = np.zeros((len(self), len(functionals)))
        for axes, coefficient in terms.items():
            if coefficient.any():
                transposed += coefficient * self._differentiate_monomials(power_tables, axes)
        return transposed.T

    def evaluate_derivative(self, points: Array, multi_index: tuple[int, ...]) -> Array:
        """Return the partial derivative `multi_index` of each monomial at `points`: (N, len(self))."""
        axes = tuple(axis for axis, count in enumerate(multi_index) for _ in range(count))
        return self._differentiate_monomials(self._tabulate_powers(points), axes).T

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "origins": np.tile(self.origin, (len(self), 1)),
            "lengths": np.tile(self.lengths, (len(self), 1)),
            "powers": self.powers,
        }

    def _tabulate_powers(self, points: Array) -> list[Array]:
        """Return, for each axis i, the values of tᵢ⁰, tᵢ¹, … at `points`: (degree + 1, N)."""
        tables = []
        for t in ((points - self.origin) / self.lengths).T:
            table = np.ones((self.degree + 1, len(points)))
            for power in range(self.degree):
                table[power + 1] = table[power] * t
            tables.append(table)
        return tables

    def _differentiate_monomials(self, power_tables: list[Array], axes: tuple[int, ...]) -> Array:
        """Differentiate each monomial along each of `axes` in turn: (len(self), N)."""
        powers, factors = self.powers.copy(), np.ones((len(self), 1))
        for axis in axes:
            factors[:, 0] *= powers[:, axis] / self.lengths[axis]
            powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
        return math.prod(
            (table[exponents] for table, exponents in zip(power_tables, powers.T, strict=True)), start=factors
        )


def build_kernel_polynomials(kernel: Kernel, domain: Domain) -> tuple[Polynomials, ...]:
    """Return the families that `kernel` requires: a spline's polynomials, and none for any other."""
    return () if kernel.polynomial_degree is None else (Polynomials.from_domain(domain, kernel.polynomial_degree),)
