"""A piecewise polynomial that can be evaluated anywhere in its domain."""

from dataclasses import dataclass, replace

import numpy as np

from core._util.arrays import Array, Indices
from core.mesh import lagrange, maps
from core.mesh.elements import Elements


@dataclass(frozen=True, eq=False)
class PiecewisePolynomial:
    """The `constant` plus a polynomial of this `degree` on each element, with `values` (S, K) at its nodes.

    A point just outside the mesh takes the polynomial of the nearest element.
    """

    elements: Elements
    degree: int
    values: Array
    constant: float = 0.0

    def __call__(self, points: Array) -> Array:
        """Evaluate at `points`: (N, d) -> (N,)."""
        indices, local = self.elements.locate(np.asarray(points, float))
        return self.evaluate_local(indices, local[:, None])[:, 0]

    def gradient(self, points: Array) -> Array:
        """Evaluate the gradient at `points`: (N, d) -> (N, d). On an interface, it may be that of either side."""
        indices, local = self.elements.locate(np.asarray(points, float))
        tangents = self.elements.compute_tangents(local[:, None], indices)
        return self.evaluate_local_gradients(indices, local[:, None], tangents)[:, 0]

    def evaluate_local(self, indices: Indices | slice, local: Array) -> Array:
        """Return the values (S, Q) at `local` in the elements `indices`, both as for `Elements.map_points`."""
        return self.constant + lagrange.evaluate_polynomial(self.values[indices][..., None], self.degree, local)[..., 0]

    def evaluate_local_gradients(self, indices: Indices | slice, local: Array, tangents: Array) -> Array:
        """Return the gradients (S, Q, d) at `local`, where the elements' maps have these `tangents`."""
        local_gradients = lagrange.differentiate_polynomial(self.values[indices][..., None], self.degree, local)[..., 0]
        return maps.transform_gradients(tangents, local_gradients)

    def __add__(self, constant: float) -> PiecewisePolynomial:
        return replace(self, constant=self.constant + constant)

    def compute_surplus(self) -> Array:
        """Return each element's hierarchical surplus (S,), which estimates the error of degree `degree` − 1."""
        dimension = self.elements.corners.shape[2]
        return np.abs(self.values @ lagrange.build_surplus_matrix(dimension, self.degree).T).max(axis=1)

    def sample_elements(self) -> tuple[Array, Array, Array]:
        """Return a point in each element (S, d), off its centre and nodes; the value there; and the element's size."""
        weights = np.arange(1, self.elements.corners.shape[1] + 1) ** 2
        local = weights[None, 1:] / weights.sum()
        sizes = np.abs(maps.compute_determinants(self.elements.compute_tangents(local)))
        return self.elements.map_points(local)[:, 0], self.evaluate_local(slice(None), local)[:, 0], sizes[:, 0]
