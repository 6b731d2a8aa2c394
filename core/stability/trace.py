"""The conjectured inverse inequality on the boundary: ‖u‖ in H^(3/2) ≤ C h^(−3/2) ‖u‖ in L², for trial functions u.

Many trial functions are nearly zero on the boundary, and for those the quotient is one of rounding errors. So the
trial space is ordered by the size of the trace, ‖u‖ on ∂Ω over ‖u‖ on Ω, and C is measured down to several cut-offs.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from core._util.arrays import Array, iter_chunks
from core._util.messages import InputError
from core._util.threads import limit_threads
from core.geometry import Sample, make_gauss_sample
from core.stability.derivatives import iter_trial_derivatives
from core.stability.measurement import Measurement
from core.stability.norms import SpaceNorms
from core.stability.quotients import ENTRY_ERROR

CUTOFFS = tuple(10.0**-power for power in range(1, 11))
_ORDERS = {2: (8, 12), 3: (4, 5)}  # Gauss points: the rule, and a finer one to check it
_QUADRATURE_RTOL = 0.1  # only the constant's order of magnitude matters
_SAME_FACE_COSINE = np.cos(np.radians(25))  # normals further apart lie across a corner, or too far apart to matter


class TraceConstants(NamedTuple):
    """The trace operator's `singular_values`, relative to the largest, and the `constants` for the `CUTOFFS`."""

    h: float
    singular_values: Array
    constants: tuple[Measurement, ...]


@limit_threads(1)
def compute_inverse_constants(space: SpaceNorms) -> TraceConstants:
    if space.domain.dimension == 1:
        raise InputError("The boundary of an interval is two points, so there is no inverse inequality to measure.")
    coarse, fine = (_compute_cutoff_constants(space, order) for order in _ORDERS[space.domain.dimension])
    measurements = (
        Measurement.from_estimates(*pair, reference, _QUADRATURE_RTOL)
        for pair, (reference, _) in zip(fine[1], coarse[1], strict=True)
    )
    return TraceConstants(space.h, fine[0], tuple(measurements))


def compute_boundary_gram(space: SpaceNorms, order: int, basis: Array) -> Array:
    """Compute the H^(3/2) Gram matrix (k, k), face by face, of k functions with the expanded coefficients `basis`.

    ‖u‖² + ‖∇u‖² + ∬ |∇u(x) − ∇u(y)|² / |x − y|^d, with ∇ along the boundary. x and y use two different Gauss rules,
    and so never coincide.
    """
    x, y = (make_gauss_sample(space.domain, space.n, rule_order) for rule_order in (order, order + 1))
    values = _assemble_trace_matrix(space, x) @ basis
    x_gradients, y_gradients = (_compute_tangential_gradients(space, rule, basis) for rule in (x, y))
    x_weights, y_weights = x.boundary_weights.copy(), np.zeros(len(y.boundary_weights))
    gram = values.T @ values
    for chunk in iter_chunks(len(x_weights), len(y_weights)):
        same_face = x.boundary.normals[chunk] @ y.boundary.normals.T > _SAME_FACE_COSINE
        near = np.flatnonzero(same_face.any(axis=0))
        distances = cdist(x.boundary.points[chunk], y.boundary.points[near])
        coupling = np.outer(x.boundary_weights[chunk], y.boundary_weights[near])
        coupling /= np.where(same_face[:, near] & (distances > 0), distances**space.domain.dimension, np.inf)
        x_weights[chunk] += coupling.sum(axis=1)
        y_weights[near] += coupling.sum(axis=0)
        gradient_pairs = zip(x_gradients, y_gradients, strict=True)
        mixed = sum(first[chunk].T @ (coupling @ second[near]) for first, second in gradient_pairs)
        gram -= mixed + np.transpose(mixed)
    for weights, gradients in ((x_weights, x_gradients), (y_weights, y_gradients)):
        gram += sum(part.T @ (weights[:, None] * part) for part in gradients)
    return gram


def _compute_cutoff_constants(space: SpaceNorms, order: int) -> tuple[Array, list[tuple[float, float]]]:
    """Return the relative singular values, and for each cut-off the constant with its relative rounding error."""
    interior_norm = space.make_sobolev_norm(0)
    values = space.project_columns(_assemble_trace_matrix(space, make_gauss_sample(space.domain, space.n, order)))
    whitened = scipy.linalg.solve_triangular(interior_norm.r_factor, values.T, trans="T")
    directions, singular_values, _ = scipy.linalg.svd(whitened, full_matrices=False)
    counts = [int((singular_values >= cutoff * singular_values[0]).sum()) for cutoff in CUTOFFS]
    scaled_directions = directions[:, : counts[-1]] / singular_values[: counts[-1]]
    basis = scipy.linalg.solve_triangular(interior_norm.r_factor, scaled_directions)
    gram = compute_boundary_gram(space, order, space.expand_coefficients(basis))
    noise = ENTRY_ERROR * np.linalg.norm(values) / np.sqrt(space.column_count)
    estimates = []
    for count in counts:
        largest = scipy.linalg.eigvalsh(gram[:count, :count])[-1]
        rounding = max(noise * np.linalg.norm(basis[:, :count], axis=0).max(), interior_norm.rounding)
        estimates.append((space.h**1.5 * float(np.sqrt(abs(largest))), float(rounding)))
    return singular_values / singular_values[0], estimates


def _assemble_trace_matrix(space: SpaceNorms, rule: Sample) -> Array:
    (values,) = iter_trial_derivatives(space.kernel, space.domain, 0, rule.boundary.points, space.centers)
    return np.sqrt(rule.boundary_weights)[:, None] * values


def _compute_tangential_gradients(space: SpaceNorms, rule: Sample, basis: Array) -> Array:
    """Return the tangential gradients of the k functions in `basis` at the boundary points of `rule`: (d, N, k)."""
    matrices = iter_trial_derivatives(space.kernel, space.domain, 1, rule.boundary.points, space.centers)
    gradients = np.array([matrix @ basis for matrix in matrices])[::-1]  # the multi-indices start with the last axis
    normals = rule.boundary.normals.T[:, :, None]
    return gradients - normals * (normals * gradients).sum(axis=0)
