"""Gradients, volumes, areas and normals from the Jacobian of an element's map.

The map takes the unit simplex to the element. Its derivative at a point is held as `tangents` (..., d, d), whose row i
is the derivative along local axis i. `Elements.compute_tangents` returns them.
"""

import numpy as np

from core._util.arrays import Array, Indices
from core.mesh import lagrange


def compute_determinants(matrices: Array) -> Array:
    """Compute the determinants of `matrices` (..., k, k). Up to 2 × 2, the formula is ten times as fast as LAPACK."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    if matrices.shape[-1] == 2:
        return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    return np.asarray(np.linalg.det(matrices))


def invert_matrices(matrices: Array) -> Array:
    if matrices.shape[-1] != 2:
        return np.asarray(np.linalg.inv(matrices), float)
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    adjugates = np.stack([d, -b, -c, a], axis=-1).reshape(matrices.shape)
    return adjugates / compute_determinants(matrices)[..., None, None]


def transform_gradients(tangents: Array, local_gradients: Array) -> Array:
    """Convert `local_gradients` (..., d), along the local axes, to global gradients (..., d)."""
    return np.asarray(np.einsum("...ij,...j->...i", invert_matrices(tangents), local_gradients, optimize=True))


def compute_measure_factors(tangents: Array, corners: Array) -> Array:
    """Return the ratio (P, Q) of a mapped simplex's measure to the unit simplex's, at Q points in P elements.

    The simplex has the local `corners` (k + 1, d), or (P, k + 1, d). So it may be a side, or a part of the element.
    """
    edges = corners[..., None, 1:, :] - corners[..., None, :1, :]
    if edges.shape[-2] == edges.shape[-1]:
        return np.abs(compute_determinants(edges) * compute_determinants(tangents))
    spans = edges @ tangents
    return np.sqrt(np.abs(compute_determinants(spans @ spans.swapaxes(2, 3))))


def compute_outward_normals(tangents: Array, opposite: Indices | int) -> Array:
    """Return the unit normals (P, Q, d) at Q points on the side of each element that lies `opposite` a vertex."""
    # Each gradient points towards its vertex.
    hat_gradients = lagrange.evaluate_basis_gradients(np.zeros(tangents.shape[-1]), 1).T
    inward = transform_gradients(tangents, hat_gradients[opposite][..., None, :])
    return np.asarray(-inward / np.linalg.norm(inward, axis=-1, keepdims=True))
