"""Linear differential expressions of order two at most, each frozen at a point."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core._util.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Functionals:
    """The maps u ↦ Σ second[k,i,j] ∂ᵢⱼu + Σ first[k,i] ∂ᵢu + zeroth[k] u, taken at points[k].

    Shapes: points (N, d), second (N, d, d) and symmetric, first (N, d), zeroth (N,).
    """

    points: Array
    second: Array
    first: Array
    zeroth: Array

    @classmethod
    def from_coefficients(
        cls, points: Array, second: Array | float = 0, first: Array | float = 0, zeroth: Array | float = 0
    ) -> Self:
        """Broadcast the coefficients over `points`. With only `zeroth=1`, the functionals are point evaluations."""
        count, d = points.shape
        return cls(
            points,
            np.broadcast_to(np.asarray(second, float), (count, d, d)),
            np.broadcast_to(np.asarray(first, float), (count, d)),
            np.broadcast_to(np.asarray(zeroth, float), (count,)),
        )

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Indices | Mask) -> Functionals:
        return Functionals(self.points[rows], self.second[rows], self.first[rows], self.zeroth[rows])

    @property
    def leading_magnitude(self) -> Array:
        """The absolute mean eigenvalue of the second-order part: (N,)."""
        return np.abs(np.trace(self.second, axis1=1, axis2=2)) / self.points.shape[1]

    @property
    def has_first_derivative(self) -> Mask:
        """A mask (N,). Among boundary conditions it is False exactly for the Dirichlet rows."""
        return np.asarray(self.first.any(axis=1))

    def estimate_magnitudes(self, length: float) -> Array:
        """Estimate each functional's magnitude on a function that varies by 1 over `length`: (N,), and never 0."""
        first_magnitude = np.linalg.norm(self.first, axis=1)
        magnitudes = self.leading_magnitude / length**2 + first_magnitude / length + np.abs(self.zeroth)
        return np.where(magnitudes > 0, magnitudes, 1.0)

    def scale_rows(self, factors: Array) -> Functionals:
        """Return the functionals multiplied row by row by `factors` (N,)."""
        second, first = self.second * factors[:, None, None], self.first * factors[:, None]
        return Functionals(self.points, second, first, self.zeroth * factors)

    def __call__(self, value: Array, gradient: Array, hessian: Array) -> Array:
        """Apply to a function given by its derivatives at the points, (N,), (N, d) and (N, d, d)."""
        return (self.second * hessian).sum((1, 2)) + (self.first * gradient).sum(1) + self.zeroth * value
